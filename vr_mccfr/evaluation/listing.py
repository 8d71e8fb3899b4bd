"""Where a strategy keeps each action of each key, so that whole tables move without a state."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from vr_mccfr.backends.protocol import FIRST_MARK, Index
from vr_mccfr.backends.string_index import InfoStates
from vr_mccfr.runtime.jit import Floats, Ints


def marks(index: Index) -> Floats:
    """A stand-in for a strategy, whose entries show their slots in place of probabilities."""
    return np.arange(len(index.tabulate(lambda state: None, [])), dtype=float) + FIRST_MARK


def slots_of(marked: Any) -> Ints:
    """The slots behind some of the `marks`, with -1 for a forced move that has none."""
    return np.asarray(marked, np.int64) - FIRST_MARK


@dataclasses.dataclass(frozen=True)
class Listing:
    """The rows of a complete index. A *cell* is one action of one row."""

    players: list[int]  # [rows]
    keys: list[str]  # [rows]
    first: Ints  # [rows] the row's first cell
    row: Ints  # [cells]
    action: Ints  # [cells]
    slot: Ints  # [cells] -1 for a forced move that has none
    slots: int

    @classmethod
    def of(cls, index: Index) -> "Listing":
        players, keys, sizes, actions, marked, stand_in = [], [], [], [], [], marks(index)
        for entry in index.entries(stand_in, named=False):
            players.append(entry.player)
            keys.append(entry.information_state)
            sizes.append(len(entry.actions))
            actions += entry.actions
            marked += entry.probabilities
        counts = np.array(sizes, np.int64)
        row, action = np.repeat(np.arange(len(keys)), counts), np.array(actions, np.int64)
        first = np.cumsum(counts) - counts
        return cls(players, keys, first, row, action, slots_of(marked), len(stand_in))

    def cells(self, strategy: Floats) -> Floats:
        return np.where(self.slot < 0, 1.0, strategy[self.slot])

    def strategy(self, cells: Floats) -> Floats:
        strategy = np.zeros(self.slots + 1)  # Forced moves land in the spare slot.
        strategy[self.slot] = cells
        return strategy[:-1]

    def rows_in(self, table: Any) -> Ints | None:
        """[cells] the rows of a `TabularPolicy`; None unless it has every key."""
        rows = self._numbers(map(table.state_lookup.get, self.keys, itertools.repeat(-1)))
        return None if (rows < 0).any() else rows[self.row]

    def read_table(self, table: Any) -> Floats | None:
        """The cells of a `TabularPolicy`; None unless each row is there and is a distribution."""
        rows, array = self.rows_in(table), np.asarray(table.action_probability_array)
        if rows is None or array.ndim != 2 or self.action.max(initial=0) >= array.shape[1]:
            return None
        cells = array[rows, self.action].astype(float)
        sound = (cells >= 0).all() and (abs(np.bincount(self.row, cells) - 1) <= 1e-6).all()
        return cells if sound else None

    def read_keyed(self, states: InfoStates, strategy: Floats) -> Floats:
        """The cells of a strategy for the same game and keys, uniform where it has no row."""
        pairs = zip(self.players, self.keys, strict=True)
        rows = self._numbers(states.rows[player].get(key, -1) for player, key in pairs)[self.row]
        known = np.flatnonzero((rows >= 0) & (rows < len(states)))
        cells = 1 / np.bincount(self.row)[self.row]
        cells[known] = strategy[states.start[rows[known]] + (known - self.first[self.row[known]])]
        return cells

    def _numbers(self, one_a_row: Any) -> Ints:
        return np.fromiter(one_a_row, np.int64, len(self.keys))
