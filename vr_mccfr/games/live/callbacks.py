"""The provider that asks pyspiel from Python. It serves any game, on any system."""

import ctypes
import dataclasses
import itertools
import struct
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import states
from vr_mccfr.games.live import cursors, providers
from vr_mccfr.games.live.cursors import (
    ACTOR,
    ARGUMENT_SHIFT,
    COUNT,
    FAILED,
    FIRST_CHILD,
    IS_LOCKED,
    KEY_BYTES,
    LAST_CHILD,
    NEXT_CHILD,
    ONLY_CHILD,
    START,
    Cursor,
)
from vr_mccfr.games.states import CHANCE, TERMINAL

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64)
_KIND = (1 << ARGUMENT_SHIFT) - 1  # the bits of a request, without its argument
ENCODING = "utf-8", "surrogatepass"  # of keys; it takes any Python string


class Questions(NamedTuple):
    """How to ask about a state. All but the first two may be left out."""

    key: KeyFunction
    in_python: bool  # whether the game is written in Python, and needs asking with care
    observation: KeyFunction | None = None  # for `SHOW`
    # From a state and its actor to the outcomes of a locked strategy, or to None.
    locked: Callable[[pyspiel.State, int], list[tuple[int, float]] | None] | None = None
    # For `GUESS`, from a state, a player and an action to a baseline.
    baseline: Callable[[pyspiel.State, int, int], float] | None = None
    meet: Callable[[pyspiel.State, int, str], None] | None = None  # for `MEET`, with actor and key


@dataclasses.dataclass
class _Failure:
    """What the serving generator leaves behind, since ctypes would swallow an exception."""

    error: BaseException | None = None
    state: pyspiel.State = None  # the top one, once it has been asked for


class Callbacks(providers.Provider):
    """Serves a cursor from a Python generator, whose `send` is the function that kernels call.

    A generator resumes inside its `try`. A plain function could be interrupted before it got there.
    """

    def __init__(self, game: pyspiel.Game, cursor: Cursor, questions: Questions) -> None:
        super().__init__(game, cursor, 0)
        self._questions = questions
        cursor[cursors.TAKE_LOCK] = _address(ctypes.pythonapi.PyGILState_Ensure)
        cursor[cursors.RETURN_LOCK] = _address(ctypes.pythonapi.PyGILState_Release)
        self.clear()

    def clear(self) -> None:
        """Starts a new generator, and so drops the old one's states."""
        failure = _Failure()
        server = _serve(self.game, self.cursor, self._questions, failure)
        next(server)
        callback = _Callback(server.send)
        # One statement, so that no interrupt leaves the address of a callback that is gone.
        self.cursor[cursors.SERVE], self._serving = _address(callback), (callback, server, failure)

    def error(self, moves: list[int]) -> BaseException:
        """Returns what the game or the user's function raised, or else why the state is unsound."""
        _, server, failure = self._serving
        if failure.error is None:
            server.close()
        if failure.error is None:
            failure.error = providers.unsound(self.game, failure.state)
        return providers.at_moves(failure.error, moves)


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class _Packers(dict[int, Callable[..., None]]):
    """From a count to the function that writes so many items. It makes room for them first."""

    def __init__(self, item: str, make_room: Callable[[int], None]) -> None:
        self._item = item
        self._make_room = make_room

    def __missing__(self, count: int) -> Callable[..., None]:
        layout = struct.Struct(
            self._item * count if len(self._item) > 1 else f"{count}{self._item}"
        )
        self._make_room(layout.size)
        self[count] = layout.pack_into
        return layout.pack_into


def _grow(cursor: Cursor, field: int, memory: bytearray, size: int) -> None:
    """Lets some memory hold so many bytes, and puts its address in a field of the cursor."""
    if size > len(memory):
        memory.extend(bytes(2 * size))
        cursor[field] = np.frombuffer(memory, np.uint8).ctypes.data


def _serve(
    game: pyspiel.Game, cursor: Cursor, questions: Questions, failure: _Failure
) -> Generator[None, int, None]:
    """Answers requests for ever. It runs once for each history, so it makes few calls.

    All of a state's children are made at once, the last one first. A game with a hidden generator
    draws in that order, so stored runs depend on it.
    """
    key_of, in_python, observation, locked, baseline, meet = questions
    report: Any = cursor.data  # A memoryview is several times quicker than an array.
    items = bytearray()
    text = bytearray()

    def make_room(size: int) -> None:
        _grow(cursor, cursors.ITEMS, items, size)

    def write_key(key: str) -> None:
        encoded = key.encode(*ENCODING)
        _grow(cursor, cursors.KEY, text, len(encoded) + 1)
        text[: len(encoded)] = encoded
        report[KEY_BYTES] = len(encoded)

    write_key("")
    actions_packer = _Packers("q", make_room)
    outcomes_packer = _Packers("qd", make_room)
    numbers_packer = _Packers("d", make_room)
    flattened = itertools.chain.from_iterable
    players = game.num_players()
    waiting: list[pyspiel.State] = []  # children that are still to be visited
    state: pyspiel.State = None
    kept: list[pyspiel.State] = []  # the first state, since in some games copies point into it
    listed: Any = []  # the top state's actions or outcomes
    actor = TERMINAL
    key = ""
    try:
        while True:
            request = yield
            kind = request & _KIND
            if kind == ONLY_CHILD:
                state.apply_action(request >> ARGUMENT_SHIFT)
            elif kind == NEXT_CHILD or kind == LAST_CHILD:
                state = waiting.pop()
            elif kind == FIRST_CHILD:
                later = _actions(cursor, actor, listed)[:0:-1]
                waiting += map(state.child, later)
                state.apply_action(request >> ARGUMENT_SHIFT)
            elif kind == START:
                state = game.new_initial_state()
                kept[:] = [state]
            else:
                player = request >> ARGUMENT_SHIFT
                if kind == cursors.SHOW and observation:
                    write_key(observation(state, player))
                elif kind == cursors.GUESS and baseline:
                    guesses = _guesses(baseline, state, player, _actions(cursor, actor, listed))
                    numbers_packer[len(guesses)](items, 0, *guesses)
                elif kind == cursors.MEET and meet:
                    meet(state, actor, key)
                report[FAILED] = 0
                continue

            if in_python:
                actor = states.actor(state)
            else:
                actor = TERMINAL if state.is_terminal() else int(state.current_player())
            if locked is not None:
                listed = locked(state, actor) if 0 <= actor < players else None
                report[IS_LOCKED] = listed is not None
            if locked is not None and listed is not None:
                actor = CHANCE
                outcomes_packer[len(listed)](items, 0, *flattened(listed))
            elif 0 <= actor < players:
                listed = states.legal(state) if in_python else state.legal_actions()
                try:
                    actions_packer[len(listed)](items, 0, *listed)
                except struct.error:  # A Python game may list its actions as floats.
                    listed = list(map(int, listed))
                    actions_packer[len(listed)](items, 0, *listed)
                key = key_of(state, actor) if listed else ""
                if key.isascii() and len(key) <= len(text):
                    report[KEY_BYTES] = length = len(key)
                    text[:length] = key.encode()
                else:
                    write_key(key)
            elif actor == CHANCE:
                listed = states.outcomes(state, True) if in_python else state.chance_outcomes()
                outcomes_packer[len(listed)](items, 0, *flattened(listed))
            elif actor == TERMINAL:
                listed = states.payoffs(state, players) if in_python else state.returns()
                numbers_packer[len(listed)](items, 0, *listed)
            else:
                listed = []  # The kernel refuses this actor.
            report[ACTOR] = actor
            report[COUNT] = len(listed)
            report[FAILED] = 0
    except GeneratorExit:
        failure.state = state
    except BaseException as error:  # Ctrl-C too
        failure.error = error
        yield


def _actions(cursor: Cursor, actor: int, listed: list[Any]) -> list[int]:
    """Returns the actions that the kernel has kept of what was listed."""
    if actor != CHANCE:
        return listed
    keeps_impossible = cursor[cursors.KEEPS_IMPOSSIBLE]
    return [action for action, probability in listed if probability > 0 or keeps_impossible]


def _guesses(
    baseline: Callable[[pyspiel.State, int, int], float],
    state: pyspiel.State,
    player: int,
    actions: list[int],
) -> list[float]:
    """Stands apart, since a comprehension would turn the loop's variables into slower cells."""
    return [baseline(state, player, action) for action in actions]
