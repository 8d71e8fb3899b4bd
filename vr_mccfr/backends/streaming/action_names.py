"""The names of each row's actions, for a game whose moves do not lead to the same states again.

Any other game is asked for them when they are wanted, at a state that is replayed.
"""

import sys

import pyspiel

from vr_mccfr.backends.streaming import tape
from vr_mccfr.backends.streaming.tape import Batch
from vr_mccfr.backends.strings import key_table
from vr_mccfr.backends.strings.index import InfoStates
from vr_mccfr.backends.strings.key_table import KeyTable
from vr_mccfr.games import states


class ActionNames:
    """Takes the names as a sample meets a new key, and files them once that key has a row."""

    def __init__(self) -> None:
        self.by_row: list[tuple[str, ...]] = []
        self.by_key: dict[tuple[int, str], tuple[str, ...]] = {}  # under the player and the key
        self._filed = [0, 0]  # what the key table had `used` when its rows were last filed

    @classmethod
    def of(cls, listed: InfoStates, keys: KeyTable) -> "ActionNames":
        """Returns those of a checkpoint's rows."""
        names = cls()
        names._filed = keys.used.tolist()
        names.by_row = [tuple(row) for row in listed.names]
        if not listed.names:  # The run was saved before its hidden draws were noticed.
            for row in range(len(listed)):
                names.by_row.append(tuple(map(str, listed.action[listed.slots(row)])))
        return names

    def meet(self, state: pyspiel.State, player: int, key: str) -> None:
        """Notes the names at a state whose key has no row."""
        if (player, key) not in self.by_key:
            names = states.action_names(state, player, states.legal(state))
            self.by_key[player, key] = tuple(map(sys.intern, names))

    def catch_up(self, keys: KeyTable, batch: Batch) -> None:
        """Files the names of the rows that have been added. An interrupt here does no harm."""
        known, end = keys.used.tolist()
        if self._filed[key_table.KEYS] < known:
            first_row, first_word = self._filed
            for row, name in enumerate(key_table.keys_in(keys.word[first_word:end]), first_row):
                if row == len(self.by_row):
                    self.by_row.append(self.by_key[name])
                self.by_key.pop(name, None)
            self._filed = [known, end]
        if batch.progress[tape.SAMPLES] == 0:
            self.by_key.clear()
