"""What the two backends of a walked game share: tables over rows that are found by their keys."""

import abc

import numpy as np
import pyspiel

from vr_mccfr.backends import locks
from vr_mccfr.backends.base import ModelBackend, regrets_of_row
from vr_mccfr.backends.protocol import Lock
from vr_mccfr.backends.strings.index import InfoStates, StringIndex
from vr_mccfr.backends.tree import driver
from vr_mccfr.core import regrets
from vr_mccfr.core.config import Config
from vr_mccfr.core.regrets import Tables
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Floats, Indices, Ints


class WalkedBackend(ModelBackend):
    """A run that has a row for every information state of its game.

    Args:
        facts: the game's.
        index: finds the rows.
        parent: [rows] a slot of the player's previous move.
        uniform: [slots] the first strategy. Any of chance's slots follow the players'.
        config: the resolved options.
        most_visits: the most rows that one pass can list, if that is more than there are.
    """

    def __init__(
        self,
        facts: Facts,
        index: StringIndex,
        parent: Indices,
        uniform: Floats,
        config: Config,
        most_visits: int = 0,
    ) -> None:
        super().__init__(config, facts.players)
        self._facts = facts
        self._index = index
        self._tables = regrets.new_tables(index.states.start, parent, config)
        visited = np.zeros(max(most_visits, len(index)), np.uint32)
        self.work = driver.Pass(
            uniform.copy(), np.zeros(index.states.start[-1]), visited, self.touched
        )

    @abc.abstractmethod
    def histories_by_row(self) -> Ints:
        """Returns [rows] how many histories each information state has."""

    def lock(self, lock: Lock) -> None:
        """Fixes the strategies that the lock answers for."""
        strategy, self.unasked = locks.tabulate(self._facts, self._index, lock)
        tables = self._tables
        regrets.lock(tables.regret, tables.locked, tables.start[:-1], strategy)
        self.refresh()

    def index(self) -> StringIndex:
        """Returns the index that finds each information state in a strategy."""
        return self._index

    def infostates(self) -> InfoStates:
        """Returns the game's information states, under their keys."""
        return self._index.states

    def tables(self) -> Tables:
        """Returns the live tables."""
        return self._tables

    def average(self) -> Floats:
        """Returns a new array with the average strategy."""
        return regrets.average_of(self._tables, self.rules.exact_average)

    def current(self) -> Floats:
        """Returns a new array with the strategy that regret matching plays now."""
        return regrets.current_of(self._tables)

    def regrets(self, state: pyspiel.State, player: int) -> list[float] | None:
        """Returns the cumulative regrets where a player acts, or None if the state has no row."""
        rows = self._index.states
        if (row := rows.find(player, self._facts.key(state, player))) is None:
            return None
        return regrets_of_row(self._tables, row, rows.slots(row), state).tolist()

    def refresh(self) -> None:
        """Recomputes the strategy that the kernels keep beside the regrets."""
        regrets.current_strategy(self._tables, self.work.strategy)
