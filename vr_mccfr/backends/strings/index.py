"""The index of the backends that find a player's row by its information-state key."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import Ask, Entry, Index
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import keys
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.states import action_mismatch, action_names, choices, replay, replay_if_legal
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats, Indices, Ints

# Bytes that a key costs beyond its characters: the string object, its entry and its row number.
_KEY_OVERHEAD = 140


@dataclasses.dataclass(frozen=True)
class InfoStates:
    """The information states that a solver had met at one moment."""

    rows: Sequence[Mapping[str, int]]  # for each player, from a key to its row, in the rows' order
    start: Indices  # [rows + 1] a row's first slot
    action: Ints  # [slots] the game's number for it
    # Only a state can name its actions, so each row remembers one way to reach it...
    trail: Indices  # [rows, 2] a range of `moves`
    moves: Ints  # those of all trails, end to end
    # ...except in games that cannot be replayed, whose rows list their names.
    names: Sequence[Sequence[str]] = ()
    trusted: bool = True  # False if the trails come from a file, since pyspiel checks no move

    def __len__(self) -> int:
        return len(self.start) - 1

    def frozen(self) -> "InfoStates":
        """Returns the same in plain dictionaries, with nothing that a solver goes on adding to."""
        rows = [dict(rows.items()) for rows in self.rows]
        return dataclasses.replace(self, rows=rows, names=self.names[: len(self)])

    def key_bytes(self) -> int:
        """Returns about how much memory the keys and their dictionaries take."""
        return sum(len(key) + _KEY_OVERHEAD for rows in self.rows for key in rows)

    def __iter__(self) -> Iterator[tuple[int, str, int]]:
        """Yields (player, key, row), one player after another."""
        for player in range(len(self.rows)):
            for key, row in self.of_player(player):
                yield player, key, row

    def of_player(self, player: int) -> Iterator[tuple[str, int]]:
        """Yields (key, row) for one player, in the order of the rows."""
        return iter(self.rows[player].items())

    def slots(self, row: int) -> slice:
        """Returns the range of a row's slots."""
        return slice(self.start[row], self.start[row + 1])

    def uniform(self) -> Floats:
        """Returns [slots] the strategy that plays all of a row's actions alike."""
        counts = np.diff(self.start)
        return np.concatenate([np.ones(self.start[0]), np.repeat(1 / counts, counts)])

    def find(self, player: int, key: str) -> int | None:
        """Returns the row of a player's key, or None if it has none."""
        return self.rows[player].get(key)

    def replay(self, game: pyspiel.Game, row: int) -> pyspiel.State:
        """Returns a state of the row. Raises `ValueError` if a file's trail leads to none."""
        moves = self.moves[slice(*self.trail[row])].tolist()
        if self.trusted:
            return replay(game, moves)
        state = replay_if_legal(game, moves)
        if state is None or choices(state)[1] != self.action[self.slots(row)].tolist():
            raise ValueError(
                f"This run's file is damaged: the moves {errors.excerpt(moves, 60)} do not lead to "
                "the information state that it says. Use another copy of it."
            )
        return state

    def action_names(self, game: pyspiel.Game, player: int, row: int) -> Sequence[str]:
        """Returns the game's names for a row's actions."""
        if self.names:
            return self.names[row]
        actions = self.action[self.slots(row)].tolist()
        return action_names(self.replay(game, row), player, actions)


@dataclasses.dataclass(frozen=True)
class StringIndex:
    """A `protocol.Index` that finds a state's row by computing its key."""

    game: pyspiel.Game
    states: InfoStates
    key: KeyFunction
    custom_key: KeyFunction | None = None  # the same as `key`, if that is the user's function
    complete: bool = False  # whether every information state of the game has a row
    parent: Indices | None = None  # [rows] the sequence that leads to each, if there is just one
    strings: list[str] | None = None  # [rows] what to show, where the keys are tensors
    verified: bool = True  # whether the rows are known to be the game's information states
    doubt: str | None = None  # why they may not be
    bucketed: bool = False  # whether the rows were copied from a strategy over buckets

    @classmethod
    def of(
        cls, facts: Facts, states: InfoStates, complete: bool, parent: Indices | None = None
    ) -> "StringIndex":
        """Returns the index of some information states, under the solver's key."""
        return cls(facts.game, states, facts.key, facts.custom_key, complete, parent)

    @property
    def follows_tensors(self) -> bool:
        """Whether the keys are the game's tensors."""
        return self.strings is not None

    def __len__(self) -> int:
        return len(self.states)

    def lookup(
        self, strategy: Floats, state: pyspiel.State, player: int, legal: list[int]
    ) -> list[float] | None:
        """Returns the probabilities of the legal actions, or None where there is no row."""
        key = self.key(state, player)
        row = self.states.find(player, key)
        if row is None:
            return None
        slots = self.states.slots(row)
        if (listed := self.states.action[slots].tolist()) != legal:
            raise action_mismatch(player, key, listed, legal)
        return strategy[slots].tolist()

    def entries(self, strategy: Floats, named: bool) -> Iterator[Entry]:
        """Yields the rows, one player after another. Actions have names only if `named`."""
        states = self.states
        for player, key, row in states:
            slots = states.slots(row)
            names = list(states.action_names(self.game, player, row)) if named else []
            shown, tensor = (key, None) if self.strings is None else (self.strings[row], key)
            actions = states.action[slots].tolist()
            yield Entry(player, shown, actions, names, strategy[slots].tolist(), tensor)

    def tabulate(self, ask: Ask, players: list[int], everywhere: bool = False) -> Floats:
        """Returns the strategy of these players that plays as `ask` does, with NaN elsewhere.

        Unless `everywhere`, rows that a player's own answers never lead to may go unasked.
        """
        states = self.states
        strategy = np.full(states.start[-1], np.nan)
        reached = np.ones(len(strategy), bool)
        for player in players:
            for _, row in states.of_player(player):
                slots = states.slots(row)
                if not (everywhere or self.parent is None or reached[self.parent[row]]):
                    reached[slots] = False
                elif (odds := ask(states.replay(self.game, row))) is not None:
                    strategy[slots] = odds
                    reached[slots] = odds
        return strategy

    def for_pickle(self) -> tuple[Callable[..., Index], tuple[Any, ...]]:
        """Returns a function and what to pass it, after the game, to get this index again."""
        rows = vars(self.states.frozen()), self.custom_key, self.complete, self.strings
        return unpickle, (*rows, self.verified, self.doubt, self.bucketed)


def unpickle(
    game: pyspiel.Game,
    states: dict[str, Any],
    custom_key: KeyFunction | None,
    complete: bool = False,
    strings: list[str] | None = None,
    verified: bool = True,
    doubt: str | None = None,
    bucketed: bool = False,
) -> Index:
    """Returns the index that `for_pickle` described. Older pickles pass fewer arguments."""
    key = keys.key_function(game, custom_key) if strings is None else keys.tensor_key
    rows = InfoStates(**states)
    return StringIndex(
        game, rows, key, custom_key, complete, None, strings, verified, doubt, bucketed
    )
