"""Locked strategies in a streamed run. To the sampler they are chance, so they have no rows."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pyspiel

from vr_mccfr.backends import locks
from vr_mccfr.backends.protocol import Ask, Entry, Index, Lock
from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES, KeyFunction
from vr_mccfr.games import facts as game_facts
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Floats

Met = dict[tuple[int, str], Entry]  # from a player and a key to the locked strategy there


@dataclasses.dataclass
class Locked:
    """A lock, and the answers that it has given so far."""

    key: KeyFunction
    lock: Lock | None  # None once `met` has all that is locked
    met: Met

    @classmethod
    def of(cls, facts: Facts, lock: Lock) -> "Locked":
        """Takes a lock. If the game is small, it asks everywhere at once, so a file can hold it."""
        locked = cls(facts.key, lock, {})
        if not facts.unmodellable and facts.size.histories <= DEFAULT_MAX_HISTORIES:
            walk = states.decisions(facts.game)
            for state in itertools.islice(walk, DEFAULT_MAX_HISTORIES):
                locked.at(state, state.current_player())
            if next(walk, None) is None:
                locked.lock = None
        return locked

    def at(self, state: pyspiel.State, player: int) -> Entry | None:
        """Returns the locked strategy at a state, or None if the player is free there.

        Raises `ValueError` if the lock gave another answer for the same information state.
        """
        if self.lock is not None and player not in self.lock.players:
            return None
        key = self.key(state, player)
        entry = self.met.get((player, key))
        if entry is not None and entry.actions != (legal := states.legal(state)):
            raise states.action_mismatch(player, key, entry.actions, legal)
        if self.lock is None:
            return entry
        odds = self.lock.ask(state)
        if entry is None and odds is not None:
            actions = states.legal(state)
            names = states.action_names(state, player, actions)
            entry = self.met[player, key] = Entry(player, key, actions, names, odds)
        if not locks.agree(entry and entry.probabilities, odds):
            raise locks.peeks(state)
        return entry

    def outcomes(self, state: pyspiel.State, player: int) -> list[tuple[int, float]] | None:
        """Returns the same as `at`, in the form of chance's outcomes."""
        entry = self.at(state, player)
        if entry is None:
            return None
        return [pair for pair in zip(entry.actions, entry.probabilities, strict=True) if pair[1]]


class LockedIndex:
    """An index that answers from the lock, and else from the solver's rows.

    `given` is the option `locked` as the user passed it.
    """

    complete = False
    follows_tensors = False
    bucketed = False
    verified: bool = True  # Streaming infers nothing about the game.
    doubt: str | None = None

    def __init__(self, rows: Index, locked: Locked, given: object) -> None:
        self._rows = rows
        self._locked = locked
        self._given = given
        self.custom_key = rows.custom_key

    def __len__(self) -> int:
        return len(self._rows) + len(self._locked.met)

    def lookup(
        self, strategy: Floats, state: pyspiel.State, player: int, legal: list[int]
    ) -> list[float] | None:
        """Returns the probabilities of the legal actions, or None where there is no row."""
        entry = self._locked.at(state, player)
        return entry.probabilities if entry else self._rows.lookup(strategy, state, player, legal)

    def entries(self, strategy: Floats, named: bool) -> Iterator[Entry]:
        """Yields the solver's rows, and then the locked ones that have been met."""
        return itertools.chain(self._rows.entries(strategy, named), list(self._locked.met.values()))

    def tabulate(self, ask: Ask, players: list[int], everywhere: bool = False) -> Floats:
        """Returns the strategy over the solver's own rows that plays as `ask` does."""
        return self._rows.tabulate(ask, players, everywhere)

    def for_pickle(self) -> tuple[Callable[..., Index], tuple[Any, ...]]:
        """Returns a function and what to pass it, after the game, to get this index again."""
        met = [tuple(entry) for entry in self._locked.met.values()]
        return _unpickle, (self._rows.for_pickle(), met, self._locked.lock and self._given)


def met_of(entries: Iterable[Sequence[Any]]) -> Met:
    """Returns the answers of a lock, from the fields of the entries that were stored."""
    met = {(fields[0], fields[1]): Entry(*fields) for fields in entries}
    for entry in met.values():
        entry.check()
    return met


def _unpickle(
    game: pyspiel.Game,
    rows: tuple[Callable[..., Index], tuple[Any, ...]],
    met: list[tuple[Any, ...]],
    given: object,
) -> Index:
    index = rows[0](game, *rows[1])
    facts = game_facts.inspect(game, index.custom_key)
    return LockedIndex(index, Locked(facts.key, locks.of(facts, given), met_of(met)), given)
