"""The provider that calls OpenSpiel's C++ states directly, and when it may be used."""

import contextlib
import ctypes
import functools
import os
import platform
import subprocess
import sys
import weakref

import llvmlite
import pyspiel

from vr_mccfr import games
from vr_mccfr.games import keys, loading, states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.identity import instances, records
from vr_mccfr.games.live import abi, cursors, providers
from vr_mccfr.games.live.cursors import Cursor
from vr_mccfr.runtime import errors

SWITCH = "VR_MCCFR_NATIVE"  # the environment variable that turns native calls off when it is 0

# With any other versions a wrong guess could crash, so a child process tries them first.
_TESTED_MACHINES = ("x86_64",)
_TESTED_OPEN_SPIEL = ("2.0", "2.0.2")
_TESTED_LLVMLITE = ("0.43", "0.50")
_CHILD_SECONDS = 120

# These wrappers call only the game inside them. Others may hold a Python policy, or keep a cache.
_WRAPPERS = ("misere", "zerosum", loading.WRAPPER)
# Playing these changes the game or a global, so two threads could crash them. The games that
# declare a hidden generator are turned away before this list is read.
_CHANGING = ("colored_trails", "havannah", "twixt", "y")


class Native(providers.Provider):
    """Serves a cursor with no Python at all, so that several can run at once.

    Args:
        facts: of a game that `obstacle` admits.
        cursor: the one to serve.
        own_game: whether to play a copy of the game. Each state counts a reference to its game,
            and two threads that share that count slow each other down.
    """

    def __init__(self, facts: Facts, cursor: Cursor, own_game: bool = False) -> None:
        super().__init__(_copy(facts.game) if own_game else facts.game, cursor, abi.serve_address())
        self._key = facts.key
        cursor[cursors.MAY_SKIP] = True
        root = self.game.new_initial_state()
        abi.attach(cursor, root, by_history=facts.key is keys.history_key)
        weakref.finalize(self, _release, cursor, root).atexit = False

    def clear(self) -> None:
        """Frees the states."""
        abi.release(self.cursor)

    def error(self, moves: list[int]) -> BaseException:
        """Plays the moves again through pyspiel, which turns a C++ exception into one of Python."""
        try:
            with errors.muted_open_spiel():  # It has printed the message once already.
                state = states.replay(self.game, moves)
                actor, _ = states.choices(state)
                if 0 <= actor < self.game.num_players():
                    for player in (actor, *range(self.game.num_players())):
                        self._key(state, player)
                error = providers.unsound(self.game, state)
        except Exception as raised:  # Whatever the game's own code raises.
            error = raised
        return providers.at_moves(error, moves)


def _release(cursor: Cursor, root: pyspiel.State) -> None:
    """Takes the root only to keep it alive, since in some games the copies point into it."""
    abi.release(cursor)


def _copy(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the same C++ game made anew, or else itself, which is only slower."""
    with contextlib.suppress(ValueError):
        copy = records.rebuild(records.for_writing(game), None, "A thread's game")
        if str(copy) == str(game) and _is_plain_cpp(loading.unconverted(copy)):
            return copy
    return game


def obstacle(facts: Facts) -> str | None:
    """Returns a clause that says why a game's states cannot be called natively here, or None."""
    if reason := obstacle_in_game(facts):
        return reason
    if os.environ.get(SWITCH) == "0":
        return f"{SWITCH} is 0"
    return _obstacle_in_system()


def described(reason: str | None) -> str:
    """Returns the words for how states are called, given the result of `obstacle`."""
    return "natively" if reason is None else f"through Python, since {reason}"


def obstacle_in_game(facts: Facts) -> str | None:
    """Returns the part of `obstacle` that is the same on every machine."""
    if facts.in_python:
        return "the game is written in Python"
    if facts.custom_key is not None:
        return "infostate_key is a Python function"
    if facts.key is not keys.string_key and facts.key is not keys.history_key:
        return "the game's information states are named in Python"
    if not facts.replayable or facts.draws_once:
        return "the game draws random numbers of its own"
    if not _is_plain_cpp(loading.unconverted(facts.game)):
        return "the game is not known to be safe to call from a kernel"
    return None


def _is_plain_cpp(game: pyspiel.Game) -> bool:
    """Whether playing the game runs only C++, and changes nothing but its states."""
    name = game.get_type().short_name
    if instances.has_python_class(game) or name in _CHANGING:
        return False
    wrapped = [value for value in game.get_parameters().values() if isinstance(value, dict)]
    if not wrapped:  # A wrapper that hides what it wraps has a name that is not registered.
        return name in _standing_alone() and not games.is_sampled_stochastic(game)
    if name not in _WRAPPERS:
        return False
    try:
        with errors.muted_open_spiel():
            return _is_plain_cpp(pyspiel.load_game(pyspiel.game_parameters_to_string(wrapped[0])))
    except pyspiel.SpielError:
        return False


def _standing_alone() -> set[str]:
    """Returns the names of the registered games that wrap no other."""
    loadable = (kind.short_name for kind in pyspiel.registered_games() if kind.default_loadable)
    return {*loadable, "efg_game", "nfg_game", "repeated_poker"}


@functools.cache
def _obstacle_in_system() -> str | None:
    if sys.platform != "linux":
        return "native calls need Linux"
    is_tested = (
        platform.machine() in _TESTED_MACHINES
        and getattr(pyspiel, "__version__", None) in _TESTED_OPEN_SPIEL
        and llvmlite.__version__.rpartition(".")[0] in _TESTED_LLVMLITE
    )
    if not is_tested and not _passes_in_a_child():
        return "native calls have failed their check with this build of OpenSpiel"
    try:
        self_check(with_exception=False)
    except abi.AbiError as error:
        return str(error)
    except Exception as error:  # LLVM may refuse the code, or the system may refuse to run it.
        return f"native calls could not be compiled ({errors.excerpt(str(error), 80)})"
    return None


def _passes_in_a_child() -> bool:
    program = f"from {__name__} import self_check; self_check(with_exception=True)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    try:
        child = subprocess.run(
            [sys.executable, "-c", program],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_CHILD_SECONDS,
            check=False,
        )
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return False
    return child.returncode == 0


def self_check(with_exception: bool) -> None:
    """Plays two games both ways, and raises `AbiError` if any answer differs.

    Kuhn poker's strings are short, and Leduc's are long. The exception prints a message.
    """
    for name in ("kuhn_poker", "leduc_poker"):
        root = pyspiel.load_game(name).new_initial_state()
        (cursor,) = providers.new_cursors(1)
        cursor[cursors.SERVE] = abi.serve_address()
        cursor[cursors.ADDRESS] = cursor.ctypes.data
        cursor[cursors.PLAYERS] = 2
        abi.attach(cursor, root, by_history=False)
        state = root.clone()
        agrees = cursors.move(cursor, cursors.START) and _reports(cursor, state)
        while agrees and not state.is_terminal():
            action = state.legal_actions()[-1]
            state.apply_action(action)
            request = cursors.request(cursors.FIRST_CHILD, action)
            agrees = cursors.move(cursor, request) and _reports(cursor, state)
        if agrees and with_exception:
            no_such_player = cursors.request(cursors.SHOW, 2)
            agrees = not cursors.ask(cursor, no_such_player)
        abi.release(cursor)
        if not agrees:
            raise abi.AbiError("native calls give other answers than this build of OpenSpiel")


def _reports(cursor: Cursor, state: pyspiel.State) -> bool:
    """Whether a cursor's report is true of a state."""
    actor, actions = states.choices(state)
    items = range(cursor[cursors.COUNT])
    if actor != cursor[cursors.ACTOR]:
        return False
    if actor == states.TERMINAL:
        return bool([cursors.number(cursor, k) for k in items] == state.returns())
    if [cursors.action(cursor, a) for a in items] != actions:
        return False
    if actor == states.CHANCE:
        return [cursors.probability(cursor, a) for a in items] == [
            probability for _, probability in state.chance_outcomes()
        ]
    key = ctypes.string_at(int(cursor[cursors.KEY]), int(cursor[cursors.KEY_BYTES]))
    return bool(key == state.information_state_string(actor).encode())
