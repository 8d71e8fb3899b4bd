"""The index from a player's information-state key to a row of the tables."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from vr_mccfr import errors
from vr_mccfr.jit import Indices, Ints

# Bytes that a key costs beyond its characters: the string object, its entry and its row number.
KEY_OVERHEAD = 140


class Entry(NamedTuple):
    """One information state of a policy, as it is shown and exported."""

    player: int
    information_state: str
    actions: list[int]
    names: list[str]
    probabilities: list[float]


@dataclasses.dataclass(frozen=True)
class InfoStates:
    """The information states that a solver had met at one moment.

    A streaming solver goes on adding to `rows`, so entries from `len(self)` on do not count.
    """

    rows: Sequence[dict[str, int]]  # for each player, in the order of the rows
    start: Indices  # [rows + 1] a row's first slot
    action: Ints  # [slots]
    # Only a state can name its actions, so each row remembers one way to reach it...
    trail: Indices  # [rows, 2] a range of `moves`
    moves: Ints
    # ...except in games that cannot be replayed, whose rows list their names.
    names: Sequence[Sequence[str]] = ()

    def __len__(self) -> int:
        return len(self.start) - 1

    def frozen(self) -> "InfoStates":
        """A copy that shares no dictionary with a solver."""
        rows = [dict(self.of_player(player)) for player in range(len(self.rows))]
        return dataclasses.replace(self, rows=rows, names=self.names[: len(self)])

    def key_bytes(self) -> int:
        return sum(len(key) + KEY_OVERHEAD for rows in self.rows for key in rows)

    def __iter__(self) -> Iterator[tuple[int, str, int]]:
        """Yields (player, key, row), one player after another."""
        for player in range(len(self.rows)):
            for key, row in self.of_player(player):
                yield player, key, row

    def of_player(self, player: int) -> Iterator[tuple[str, int]]:
        rows, count = self.rows[player], len(self)
        pairs = ((key, rows[key]) for key in list(rows) if key in rows)
        return itertools.takewhile(lambda pair: pair[1] < count, pairs)

    def slots(self, row: int) -> slice:
        return slice(self.start[row], self.start[row + 1])

    def find(self, player: int, key: str) -> int | None:
        row = self.rows[player].get(key)
        return row if row is not None and row < len(self) else None

    def replay(self, game: Any, row: int) -> Any:
        """A state of the row."""
        state = game.new_initial_state()
        for move in self.moves[slice(*self.trail[row])].tolist():
            state.apply_action(move)
        return state

    def action_names(self, game: Any, player: int, row: int) -> Sequence[str]:
        if self.names:
            return self.names[row]
        state = self.replay(game, row)
        return [state.action_to_string(player, a) for a in self.action[self.slots(row)].tolist()]

    def translate(self, strategy: Any, target: "InfoStates") -> Any:
        """The same strategy over the slots of `target`, uniform where this index has no row."""
        sizes = np.diff(target.start)
        translated = np.concatenate([np.ones(target.start[0]), np.repeat(1 / sizes, sizes)])
        for player, key, row in target:
            if (own_row := self.find(player, key)) is not None:
                translated[target.slots(row)] = strategy[self.slots(own_row)]
        return translated


def action_mismatch(player: int, key: str, first: Sequence[int], now: Sequence[int]) -> ValueError:
    return ValueError(
        f"The information-state key {errors.excerpt(key)!r} of player {player} merges states with "
        f"different legal actions: {errors.excerpt(list(first))} and {errors.excerpt(list(now))}. "
        "Pass an infostate_key that tells them apart, for example by adding "
        "str(state.legal_actions()) to the key."
    )
