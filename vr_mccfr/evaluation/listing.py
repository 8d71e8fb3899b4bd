"""Copies whole strategies between an index and a table of strings, without visiting any state."""

import dataclasses
import itertools
from collections.abc import Iterable

import numpy as np
from open_spiel.python.policy import TabularPolicy

from vr_mccfr.backends.protocol import FIRST_MARK, Index
from vr_mccfr.backends.strings.index import InfoStates
from vr_mccfr.runtime.jit import Floats, Ints


def slot_numbers(index: Index) -> Floats:
    """Returns a [slots] stand-in for a strategy, which holds `FIRST_MARK` plus each slot's number.

    Listing its entries shows where the index keeps each action.
    """
    return np.arange(len(index.tabulate(lambda state: None, [])), dtype=float) + FIRST_MARK


@dataclasses.dataclass(frozen=True)
class Listing:
    """The rows of a complete index, flattened into one *cell* for each action of each row."""

    players: list[int]  # [rows] the player who acts
    keys: list[str]  # [rows] the information-state string
    first: Ints  # [rows] the row's first cell
    row: Ints  # [cells] the cell's row
    action: Ints  # [cells] the cell's action, as pyspiel numbers it
    slot: Ints  # [cells] the cell's slot in a strategy; -1 for a forced move that has none
    slots: int  # the length of a strategy

    @classmethod
    def of(cls, index: Index) -> "Listing":
        """Lists every row of the index."""
        players = []
        keys = []
        sizes = []
        actions = []
        marked = []
        stand_in = slot_numbers(index)
        for entry in index.entries(stand_in, named=False):
            players.append(entry.player)
            keys.append(entry.information_state)
            sizes.append(len(entry.actions))
            actions += entry.actions
            marked += entry.probabilities
        counts = np.array(sizes, np.int64)
        row = np.repeat(np.arange(len(keys)), counts)
        action = np.array(actions, np.int64)
        first = np.cumsum(counts) - counts
        slot = np.array(marked, np.int64) - FIRST_MARK
        return cls(players, keys, first, row, action, slot, len(stand_in))

    def cells(self, strategy: Floats) -> Floats:
        """Returns the [cells] probabilities of a [slots] strategy."""
        return np.where(self.slot < 0, 1.0, strategy[self.slot])

    def strategy(self, cells: Floats) -> Floats:
        """Returns the [slots] strategy that has these [cells] probabilities."""
        strategy = np.zeros(self.slots + 1)  # Forced moves land in the spare slot.
        strategy[self.slot] = cells
        return strategy[:-1]

    def rows_in(self, table: TabularPolicy) -> Ints | None:
        """Returns [cells] each cell's row in the table, or None if the table lacks a string."""
        rows = self._numbers(map(table.state_lookup.get, self.keys, itertools.repeat(-1)))
        return None if (rows < 0).any() else rows[self.row]

    def read_table(self, table: TabularPolicy) -> Floats | None:
        """Returns a table's [cells] probabilities, or None if a row is missing or invalid."""
        rows = self.rows_in(table)
        array = np.asarray(table.action_probability_array)
        if rows is None or array.ndim != 2 or self.action.max(initial=0) >= array.shape[1]:
            return None
        cells = array[rows, self.action].astype(float)
        sound = (cells >= 0).all() and (abs(np.bincount(self.row, cells) - 1) <= 1e-6).all()
        return cells if sound else None

    def read_strings(self, states: InfoStates, strategy: Floats) -> Floats:
        """Returns the [cells] probabilities of a strategy that is laid out by `states`.

        They are uniform where `states` has no such row.
        """
        pairs = zip(self.players, self.keys, strict=True)
        rows = self._numbers(states.rows[player].get(key, -1) for player, key in pairs)[self.row]
        known = np.flatnonzero((rows >= 0) & (rows < len(states)))
        cells = 1 / np.bincount(self.row)[self.row]
        cells[known] = strategy[states.start[rows[known]] + (known - self.first[self.row[known]])]
        return cells

    def _numbers(self, one_a_row: Iterable[int]) -> Ints:
        return np.fromiter(one_a_row, np.int64, len(self.keys))
