"""Copies whole strategies between an index and a table of strings, without visiting any state."""

import dataclasses
import itertools
from collections.abc import Iterable

import numpy as np
from open_spiel.python.policy import TabularPolicy

from vr_mccfr.backends.protocol import FIRST_MARK, Index
from vr_mccfr.backends.strings.index import InfoStates
from vr_mccfr.runtime.jit import Floats, Ints

_SUM_TOLERANCE = 1e-6  # how far from 1 the probabilities in a table's row may add up


def slot_numbers(index: Index) -> Floats:
    """Returns a [slots] stand-in for a strategy, which holds `FIRST_MARK` plus each slot's number.

    Listing its entries shows where the index keeps each action.
    """
    unfilled = index.tabulate(lambda state: None, [])  # It asks for no player.
    return np.arange(len(unfilled), dtype=float) + FIRST_MARK


@dataclasses.dataclass(frozen=True)
class Listing:
    """The rows of a complete index, flattened into one *cell* for each action of each row.

    Cells are the common ground between layouts: a strategy, a `TabularPolicy` and another index's
    strategy can each be read into them by one gather. For a row of two actions, then a forced move
    for which the index has no slot, then another row of two, the arrays could be:

        first  [0, 2, 3]
        row    [0, 0,  1, 2, 2]
        slot   [2, 3, -1, 0, 1]
    """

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
        marks = []  # [cells] `FIRST_MARK` plus the slot, or the probability 1 of a forced move
        stand_in = slot_numbers(index)
        for entry in index.entries(stand_in, named=False):
            players.append(entry.player)
            keys.append(entry.information_state)
            sizes.append(len(entry.actions))
            actions += entry.actions
            marks += entry.probabilities
        counts = np.array(sizes, np.int64)
        row = np.repeat(np.arange(len(keys)), counts)
        action = np.array(actions, np.int64)
        first = np.cumsum(counts) - counts
        slot = np.array(marks, np.int64) - FIRST_MARK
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
        missing = itertools.repeat(-1)  # the default of each `get`
        rows = self._by_row(map(table.state_lookup.get, self.keys, missing))
        return None if (rows < 0).any() else rows[self.row]

    def read_table(self, table: TabularPolicy) -> Floats | None:
        """Returns a table's [cells] probabilities, or None if a row is missing or invalid."""
        rows = self.rows_in(table)
        array = np.asarray(table.action_probability_array)
        if rows is None or array.ndim != 2 or self.action.max(initial=0) >= array.shape[1]:
            return None
        cells = array[rows, self.action].astype(float)
        if not (cells >= 0).all():
            return None
        row_sums = np.bincount(self.row, weights=cells)
        return cells if (abs(row_sums - 1) <= _SUM_TOLERANCE).all() else None

    def read_strings(self, states: InfoStates, strategy: Floats) -> Floats:
        """Returns the [cells] probabilities of a strategy that is laid out by `states`.

        They are uniform where `states` has no such row.
        """
        pairs = zip(self.players, self.keys, strict=True)
        rows_there = self._by_row(states.rows[player].get(key, -1) for player, key in pairs)
        row_there = rows_there[self.row]  # [cells] the cell's row in `states`, or -1
        # The cells whose row it has. One from `len(states)` on was met after the strategy was made.
        known = np.flatnonzero((row_there >= 0) & (row_there < len(states)))

        actions_in_row = np.bincount(self.row)
        cells = 1 / actions_in_row[self.row]
        place_in_row = known - self.first[self.row[known]]
        cells[known] = strategy[states.start[row_there[known]] + place_in_row]
        return cells

    def _by_row(self, one_a_row: Iterable[int]) -> Ints:
        """Returns a [rows] array of these numbers."""
        return np.fromiter(one_a_row, np.int64, len(self.keys))
