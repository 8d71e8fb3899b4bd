"""A streamed run after a warm start, whose rows wait under their keys until a sample meets them.

A key alone does not say whose row it is or what its actions are. Only a state does. All that this
takes is here, so that an ordinary pass knows nothing of it.
"""

import dataclasses

import pyspiel

from vr_mccfr.backends.streaming import store
from vr_mccfr.backends.streaming.backend import StreamingBackend
from vr_mccfr.backends.streaming.store import MOVES, ROWS
from vr_mccfr.core.config import Config
from vr_mccfr.games import states
from vr_mccfr.runtime.jit import Floats

Rows = dict[str, tuple[Floats, Floats]]  # from a key to its regrets and the weights of its average


class _MetWaitingRow(Exception):
    """Stops a sample at a waiting row, so that the row can be added and the sample drawn again."""

    def __init__(self, state: pyspiel.State, player: int, key: str) -> None:
        super().__init__(key)
        self.state = state
        self.player = player
        self.key = key


class WaitingBackend(StreamingBackend):
    """A streamed backend with rows that no sample has met. `wait_for` makes one."""

    waiting: Rows

    def one_pass(self) -> None:
        """Does a pass, or else adds the first waiting row that its sample meets."""
        try:
            super().one_pass()
        except _MetWaitingRow as met:
            self._add_row(met.state, met.player, met.key)

    def twin(self, config: Config) -> StreamingBackend:
        """Returns a new backend that has learned nothing, and waits for the same rows."""
        twin = super().twin(config)
        wait_for(twin, dict(self.waiting))
        return twin

    def watch(self) -> None:
        """Makes the sampler stop at the keys that are still waiting."""
        key_of = self._facts.key
        waiting = self.waiting

        def watched_key(state: pyspiel.State, player: int) -> str:
            if (key := key_of(state, player)) in waiting:
                raise _MetWaitingRow(state, player, key)
            return key

        self._sampler.key = watched_key if waiting else key_of

    def _add_row(self, state: pyspiel.State, player: int, key: str) -> None:
        """Moves a waiting row into the tables."""
        facts = self._facts
        sampler = self._sampler
        (regrets, weights) = self.waiting[key]
        actions = states.legal(state)
        check_size(key, len(regrets), len(actions))
        names = tuple(states.action_names(state, player, actions))
        opening = len(states.history(facts.game.new_initial_state())) if facts.replayable else 0
        moves = states.history(state)[opening:]

        self._adopt(new := store.with_room(self.store, 1, len(actions), len(moves)))
        tables = new.tables
        row = self._used[ROWS]
        first_move = self._used[MOVES]
        tables.start[row + 1] = tables.start[row] + len(actions)
        tables.parent[row] = player
        slots = slice(*tables.start[row : row + 2])
        new.action[slots] = actions
        tables.regret[slots] = regrets
        tables.average[slots] = weights
        new.trail[row] = first_move, first_move + len(moves)
        new.moves[first_move : first_move + len(moves)] = moves

        sampler.rows[player][key] = row
        sampler.key_characters += len(key)
        if sampler.names is not None:
            sampler.names.append(names)
        self._used[MOVES] += len(moves)
        self._used[ROWS] += 1
        del self.waiting[key]
        self.watch()


def wait_for(backend: StreamingBackend, rows: Rows) -> None:
    """Makes these the rows that a streamed backend waits for.

    The backend turns into a `WaitingBackend` in place, since a solver and its judge refer to it.
    """
    if rows:  # They have no parents, which an exact average needs.
        backend.retune(dataclasses.replace(backend.config, averaging="sampled"))
        backend.__class__ = WaitingBackend
    if isinstance(backend, WaitingBackend):
        backend.waiting = rows
        backend.watch()


def check_size(key: str, given: int, legal: int) -> None:
    """Raises `ValueError` unless a written row has as many actions as the game has there."""
    if given != legal:
        raise ValueError(
            f"The table has {given} actions at {key!r}, and the game has {legal}. Use a table "
            "that was made for this game."
        )
