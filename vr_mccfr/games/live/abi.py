"""Calls OpenSpiel's C++ states with no compiler, headers or linking. Nothing else knows the ABI.

It rests on four facts about the Linux wheels, which `check` tries:

1. pybind11 gives the `State*` of a Python state to any caller that names the same C++ ABI.
2. An object starts with the address of its vtable, and a virtual method has the same slot in every
   subclass. The library exports `KuhnState`'s vtable and methods, so slots can be found by name.
3. A method that returns a vector, a string or a `unique_ptr` builds it in the caller's memory. In
   libstdc++ a vector is (begin, end, capacity), and a string is (data, length, 16 bytes of its
   own), where `data` points to those bytes if it is short.
4. Code from LLVM's JIT can catch a C++ exception. One that nothing caught would end the process.

LLVM comes with Numba. It compiles one function, `serve`, which answers a cursor's requests.
"""

import ctypes
import functools
import threading
from typing import Any

import pyspiel
from llvmlite import binding, ir

from vr_mccfr.games.live import cursors
from vr_mccfr.games.live.cursors import Cursor
from vr_mccfr.games.states import CHANCE, TERMINAL

_ABI = b"system_libstdcpp_gxx_abi_1xxx_use_cxx11_abi_1"  # as pybind11 names it
_KUHN = "10open_spiel10kuhn_poker9KuhnState"
_METHODS = {
    "delete": f"_ZN{_KUHN}D0Ev",
    "Clone": f"_ZNK{_KUHN}5CloneEv",
    "ApplyAction": "_ZN10open_spiel5State11ApplyActionEl",
    "IsTerminal": f"_ZNK{_KUHN}10IsTerminalEv",
    "CurrentPlayer": f"_ZNK{_KUHN}13CurrentPlayerEv",
    "LegalActions": f"_ZNK{_KUHN}12LegalActionsEv",
    "ChanceOutcomes": f"_ZNK{_KUHN}14ChanceOutcomesEv",
    "Returns": f"_ZNK{_KUHN}7ReturnsEv",
    "InformationStateString": f"_ZNK{_KUHN}22InformationStateStringB5cxx11Ei",
}
_HISTORY_STRING = "_ZNK10open_spiel5State13HistoryStringB5cxx11Ev"  # It is not virtual.
_MOST_SLOTS = 64
_VTABLE_HEADER = 16  # bytes before the first slot

# The provider's own fields of a cursor. The stack is a chain of cells: (state, the cell below).
_TOP = cursors.PRIVATE
_ROOT_CELL = _TOP + 1  # two words; it is the bottom of the stack, and Python owns its state
_BY_HISTORY = _TOP + 3  # whether a key is the history, and not the information-state string
_OWNED_ITEMS = _TOP + 4  # memory that the last report points to, and that the next one frees
_OWNED_KEY = _TOP + 5
_RESULT = _TOP + 6  # three words, for a vector or a `unique_ptr`
_STRING = _TOP + 9  # four words

_WORD = ir.IntType(64)
_Serve = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
_COMPILING = threading.Lock()


class AbiError(Exception):
    """This OpenSpiel is not built as this module assumes. The message is a clause."""


def serve_address() -> int:
    """Returns the address of the function that serves cursors. Raises `AbiError`."""
    with _COMPILING:  # A second engine would replace the first, and free code that is in use.
        return _compiled()[1]


def attach(cursor: Cursor, root: pyspiel.State, by_history: bool) -> None:
    """Lets a new cursor start from a state, which the caller must keep and leave as it is."""
    cursor[_ROOT_CELL] = _state_address(root)
    cursor[_TOP] = cursor[_ROOT_CELL:].ctypes.data
    cursor[_BY_HISTORY] = by_history


def release(cursor: Cursor) -> None:
    """Frees all that a cursor holds, the latest state first."""
    _request(cursor, cursors.DROP)
    while cursor[_TOP] != cursor[_ROOT_CELL:].ctypes.data:
        _request(cursor, cursors.DROP)


def _request(cursor: Cursor, request: int) -> None:
    _Serve(int(cursor[cursors.SERVE]))(request, cursor.ctypes.data)


@functools.cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(pyspiel.__file__)  # the one that is loaded; a second copy would crash


def _symbol(name: str) -> int:
    try:
        return ctypes.cast(_library()[name], ctypes.c_void_p).value or 0
    except (AttributeError, OSError):
        raise AbiError("this build of OpenSpiel does not export its C++ methods") from None


def _state_address(state: pyspiel.State) -> int:
    new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    name_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    python = ctypes.pythonapi
    state_type = _symbol("_ZTIN10open_spiel5StateE")
    wanted = new_capsule(("PyCapsule_New", python))(state_type, b"St9type_info", None)
    conduit = getattr(state, "_pybind11_conduit_v1_", None)
    capsule = conduit and conduit(_ABI, wanted, b"raw_pointer_ephemeral")
    if capsule is None:
        raise AbiError("this build of OpenSpiel has another C++ ABI")
    name = name_of(("PyCapsule_GetName", python))(capsule)
    return int(pointer_of(("PyCapsule_GetPointer", python))(capsule, name))


def _slot(method: str) -> int:
    slots = (ctypes.c_void_p * _MOST_SLOTS).from_address(_symbol(f"_ZTVN{_KUHN}E") + _VTABLE_HEADER)
    address = _symbol(_METHODS[method])
    for slot in range(_MOST_SLOTS):
        if slots[slot] == address:
            return slot
    raise AbiError(f"{method} is not virtual in this build of OpenSpiel")


@functools.cache
def _compiled() -> tuple[Any, int]:
    """Returns LLVM's engine, which owns the machine code, and the address of `serve`."""
    code = _Code()
    _write_serve(code)
    binding.add_symbol("__gxx_personality_v0", _symbol("__gxx_personality_v0"))
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(opt=0, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(code.module)), machine)
    engine.finalize_object()
    return engine, int(engine.get_function_address("serve"))


class _Code(ir.IRBuilder):  # type: ignore[misc]
    """Writes `serve(request, cursor)`. Every value is a word, and addresses are too."""

    def __init__(self) -> None:
        module = ir.Module()
        serve = ir.Function(module, ir.FunctionType(ir.VoidType(), [_WORD, _WORD]), "serve")
        unwinder = ir.FunctionType(ir.IntType(32), [], var_arg=True)
        serve.attributes.personality = ir.Function(module, unwinder, "__gxx_personality_v0")
        serve.attributes.add("uwtable")
        self.request, self.cursor = serve.args
        entry = serve.append_basic_block()

        # Every call unwinds to this `catch (...) { return; }`, which leaves FAILED set.
        self._catch = serve.append_basic_block()
        super().__init__(self._catch)
        pointer = ir.IntType(8).as_pointer()
        caught = self.landingpad(ir.LiteralStructType([pointer, ir.IntType(32)]))
        caught.add_clause(ir.CatchClause(ir.Constant(pointer, None)))
        exception = self.ptrtoint(self.extract_value(caught, 0), _WORD)
        for name in ("__cxa_begin_catch", "__cxa_end_catch"):
            kind = ir.FunctionType(ir.VoidType(), [_WORD])
            self.call(self.inttoptr(_WORD(_symbol(name)), kind.as_pointer()), [exception])
        self.ret_void()
        self.position_at_end(entry)

    def word(self, address: Any, k: int) -> Any:
        return self.inttoptr(self.add(address, _WORD(8 * k)), _WORD.as_pointer())

    def read(self, address: Any, k: int = 0) -> Any:
        return self.load(self.word(address, k))

    def get(self, field: int) -> Any:
        return self.read(self.cursor, field)

    def set(self, field: int, value: Any) -> None:
        self.store(_WORD(value) if isinstance(value, int) else value, self.word(self.cursor, field))

    def equals(self, value: Any, constant: int) -> Any:
        return self.icmp_signed("==", value, _WORD(constant))

    def asks(self, bits: int) -> Any:
        return self.not_(self.equals(self.and_(self.request, _WORD(bits)), 0))

    def run(self, function: Any, *arguments: Any, into: int | None = None) -> Any:
        """Calls an address. With `into`, C++ builds its result in that field of the cursor."""
        result = _WORD if into is None else ir.VoidType()
        if into is not None:
            arguments = self.word(self.cursor, into), *arguments
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        returned = self.append_basic_block()
        callee = self.inttoptr(function, kind.as_pointer())
        marks = {} if into is None else {0: ["sret"]}
        value = self.invoke(callee, arguments, returned, self._catch, arg_attrs=marks)
        self.position_at_end(returned)
        return value

    def method(self, state: Any, name: str, *arguments: Any, into: int | None = None) -> Any:
        return self.run(self.read(self.read(state), _slot(name)), state, *arguments, into=into)

    def free(self, memory: Any) -> None:
        self.run(_WORD(_symbol("_ZdlPv")), memory)  # operator delete, which accepts 0

    def top_state(self) -> Any:
        return self.read(self.get(_TOP))


def _write_serve(code: _Code) -> None:
    argument = code.ashr(code.request, _WORD(cursors.ARGUMENT_SHIFT))
    code.free(code.get(_OWNED_KEY))
    code.set(_OWNED_KEY, 0)
    with code.if_then(code.asks(cursors.DROP | cursors.APPLY)):
        code.free(code.get(_OWNED_ITEMS))
        code.set(_OWNED_ITEMS, 0)

    top = code.get(_TOP)
    below = code.read(top, 1)
    with code.if_then(code.and_(code.asks(cursors.DROP), code.not_(code.equals(below, 0)))):
        code.set(_TOP, below)
        state = code.read(top)
        code.free(top)
        with code.if_then(code.not_(code.equals(state, 0))):  # It is 0 if Clone has thrown.
            code.method(state, "delete")
    with code.if_then(code.asks(cursors.COPY)):
        parent = code.top_state()
        cell = code.run(_WORD(_symbol("_Znwm")), _WORD(16))  # operator new
        code.store(_WORD(0), code.word(cell, 0))
        code.store(code.get(_TOP), code.word(cell, 1))
        code.set(_TOP, cell)
        code.method(parent, "Clone", into=_RESULT)
        code.store(code.get(_RESULT), code.word(cell, 0))
    with code.if_then(code.asks(cursors.APPLY)):
        code.method(code.top_state(), "ApplyAction", argument)
    has_moved = code.asks(cursors.COPY | cursors.APPLY)
    with code.if_then(code.and_(has_moved, code.not_(code.asks(cursors.QUIET)))):
        _write_report(code, code.top_state())
    with code.if_then(code.asks(cursors.SHOW)):
        _write_key(code, code.top_state(), argument)
    code.set(cursors.FAILED, 0)
    code.ret_void()


def _write_report(code: _Code, state: Any) -> None:
    def list_items(method: str, item_bytes: int) -> None:
        code.method(state, method, into=_RESULT)
        begin = code.get(_RESULT)
        code.set(_OWNED_ITEMS, begin)
        code.set(cursors.ITEMS, begin)
        code.set(
            cursors.COUNT, code.udiv(code.sub(code.get(_RESULT + 1), begin), _WORD(item_bytes))
        )

    code.set(cursors.COUNT, 0)
    code.set(cursors.ACTOR, TERMINAL)
    with code.if_then(code.not_(code.trunc(code.method(state, "IsTerminal"), ir.IntType(1)))):
        player = code.trunc(code.method(state, "CurrentPlayer"), ir.IntType(32))
        code.set(cursors.ACTOR, code.sext(player, _WORD))
    actor = code.get(cursors.ACTOR)
    with code.if_then(code.equals(actor, TERMINAL)):
        list_items("Returns", 8)
    with code.if_then(code.equals(actor, CHANCE)):
        list_items("ChanceOutcomes", 16)
    with code.if_then(code.icmp_unsigned("<", actor, code.get(cursors.PLAYERS))):
        list_items("LegalActions", 8)
        _write_key(code, state, actor)


def _write_key(code: _Code, state: Any, player: Any) -> None:
    with code.if_else(code.equals(code.get(_BY_HISTORY), 0)) as (by_string, by_history):
        with by_string:
            code.method(state, "InformationStateString", player, into=_STRING)
        with by_history:
            code.run(_WORD(_symbol(_HISTORY_STRING)), state, into=_STRING)
    data = code.get(_STRING)
    code.set(cursors.KEY, data)
    code.set(cursors.KEY_BYTES, code.get(_STRING + 1))
    own_bytes = code.ptrtoint(code.word(code.cursor, _STRING + 2), _WORD)
    code.set(_OWNED_KEY, code.select(code.icmp_unsigned("==", data, own_bytes), _WORD(0), data))
