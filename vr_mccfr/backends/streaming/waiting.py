"""The rows of a warm start, which wait under their keys until a sample meets them.

A key alone does not say whose row it is or what its actions are. Only a state does. So a sample
that comes to such a key is stopped, the row is added, and the sample is drawn again.
"""

import pyspiel

from vr_mccfr.backends.streaming import store
from vr_mccfr.backends.streaming.store import MOVES, ROWS, Store
from vr_mccfr.backends.strings import key_table
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Floats

Rows = dict[str, tuple[Floats, Floats]]  # from a key to its regrets and the weights of its average


class MetWaitingRow(BaseException):
    """Stops a sample at a waiting row. It is no error, so no handler of errors sees it."""

    def __init__(self, state: pyspiel.State, player: int, key: str) -> None:
        super().__init__(key)
        self.state = state
        self.player = player
        self.key = key


def watched(key_of: KeyFunction, rows: Rows) -> KeyFunction:
    """Returns the same function, but one that raises `MetWaitingRow` at the keys of these rows."""

    def watched_key(state: pyspiel.State, player: int) -> str:
        key = key_of(state, player)
        if key in rows:
            raise MetWaitingRow(state, player, key)
        return key

    return watched_key if rows else key_of


def with_row(facts: Facts, old: Store, met: MetWaitingRow, row: tuple[Floats, Floats]) -> Store:
    """Returns the store with a waiting row added. The old one must not be used again."""
    regrets, weights = row
    actions = states.legal(met.state)
    check_size(met.key, len(regrets), len(actions))
    moves = states.moves_made(met.state) if facts.replayable else states.history(met.state)

    new = store.with_room(old, steps=1, actions=len(actions), moves=len(moves), words=0)
    tables = new.tables
    number = int(new.used[ROWS])
    first_move = new.used[MOVES]
    tables.start[number + 1] = tables.start[number] + len(actions)
    tables.parent[number] = met.player
    slots = slice(*tables.start[number : number + 2])
    new.action[slots] = actions
    tables.regret[slots] = regrets
    tables.average[slots] = weights
    new.trail[number] = first_move, first_move + len(moves)
    new.moves[first_move : first_move + len(moves)] = moves

    new = new._replace(keys=key_table.extended(new.keys, [(met.player, met.key)], tables.start))
    new.used[[ROWS, MOVES]] += 1, len(moves)
    return new


def check_size(key: str, given: int, legal: int) -> None:
    """Raises `ValueError` unless a written row has as many actions as the game has there."""
    if given != legal:
        raise ValueError(
            f"The table has {given} actions at {key!r}, and the game has {legal}. Use a table "
            "that was made for this game."
        )
