"""What Python holds behind a cursor, and how long it lets a kernel play."""

import abc
import contextlib

import numpy as np
import pyspiel

from vr_mccfr.games import states
from vr_mccfr.games.live import cursors
from vr_mccfr.games.live.cursors import Cursor

_CALL_SECONDS = 0.05


class Provider(abc.ABC):
    """Owns the states of one cursor. It must outlive every call of a kernel on that cursor."""

    def __init__(self, game: pyspiel.Game, cursor: Cursor, serve: int) -> None:
        self.game = game
        self.cursor = cursor
        cursor[:] = 0
        cursor[cursors.SERVE] = serve
        cursor[cursors.ADDRESS] = cursor.ctypes.data
        cursor[cursors.PLAYERS] = game.num_players()

    @abc.abstractmethod
    def clear(self) -> None:
        """Frees the states, and forgets any failure. The next request must be `START`."""

    @abc.abstractmethod
    def error(self, moves: list[int]) -> BaseException:
        """Returns what to raise after a failure at the state that these moves lead to."""


def new_cursors(count: int) -> Cursor:
    """Returns [count, SIZE] cursors that no provider serves yet."""
    return np.zeros((count, cursors.SIZE), np.int64)


def unsound(game: pyspiel.Game, state: pyspiel.State) -> Exception:
    """Returns the error for a state that `cursors.move` has refused."""
    try:
        actor, _ = states.choices(state)
        if actor == states.TERMINAL:
            states.payoffs(state, game.num_players())
        elif not states.CHANCE <= actor < game.num_players():
            return states.unknown_player(state, actor, game.num_players())
    except Exception as error:  # Whatever the game's own code raises.
        return error
    return states.UnsoundGameError(
        f"The game gives no sound answer {states.where(state)}, or not the same one twice. Its "
        "actions must be below 2^31, and its probabilities and payoffs finite."
    )


def at_moves(error: BaseException, moves: list[int]) -> BaseException:
    """Returns an error from inside a game, made to name the state. Its type stays as it is."""
    if not isinstance(error, Exception) or states.AFTER_THE_MOVES in str(error):
        return error
    place = f"This was {states.after(moves)}."
    if type(error) is pyspiel.SpielError:
        error.args = (f"{str(error).rstrip()}\n{place}",)
    else:  # A program may rely on the arguments of an error of its own.
        with contextlib.suppress(Exception):
            error.add_note(place)
    return error


class Pace:
    """The number of histories that a kernel may visit in one call, which Ctrl-C has to wait for.

    A history takes from 0.1 µs to a second, so the number follows the clock. No result depends on
    it, since a kernel goes on where it has paused.
    """

    def __init__(self) -> None:
        self.histories = 64

    def adjust(self, seconds: float) -> None:
        """Takes the time of a call that has used up its histories."""
        factor = min(_CALL_SECONDS / max(seconds, 1e-9), 4.0)
        self.histories = max(1, int(self.histories * factor))
