"""Rows of a warm start, which wait under their keys until a sample brings a state of theirs."""

import pyspiel

from vr_mccfr.backends.streaming import store
from vr_mccfr.backends.streaming.store import MOVES, ROWS, Store
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Floats

Rows = dict[str, tuple[Floats, Floats]]  # from a key to its regrets and the weights of its average


class Waking(Exception):
    """Stops a sample at a dormant row, so that the row can be added and the sample drawn again."""

    def __init__(self, facts: Facts, state: pyspiel.State, player: int, key: str) -> None:
        super().__init__(key)
        self.player, self.key, self.actions = player, key, states.legal(state)
        self.names = tuple(states.action_names(state, player, self.actions))
        opening = len(facts.game.new_initial_state().history()) if facts.replayable else 0
        self.moves = state.history()[opening:]


def watching(facts: Facts, dormant: Rows) -> KeyFunction:
    def key(state: pyspiel.State, player: int) -> str:
        if (name := facts.key(state, player)) in dormant:
            raise Waking(facts, state, player, name)
        return name

    return key


def check_size(key: str, given: int, legal: int) -> None:
    if given != legal:
        raise ValueError(
            f"The table has {given} actions at {key!r}, and the game has {legal}. Use a table "
            "that was made for this game."
        )


def with_row(old: Store, met: Waking, regrets: Floats, weights: Floats) -> Store:
    """Writes the next row, which counts once `used` says so. It has no parent to settle with."""
    check_size(met.key, len(regrets), len(met.actions))
    new = store.with_room(old, 1, len(met.actions), len(met.moves))
    tables, row, moves = new.tables, new.used[ROWS], new.used[MOVES]
    tables.start[row + 1], tables.parent[row] = tables.start[row] + len(regrets), met.player
    slots = slice(*tables.start[row : row + 2])
    new.action[slots], tables.regret[slots], tables.average[slots] = met.actions, regrets, weights
    new.trail[row] = moves, moves + len(met.moves)
    new.moves[moves : moves + len(met.moves)] = met.moves
    return new
