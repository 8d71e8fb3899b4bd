"""Locked strategies in a streamed run. To the sampler they are chance, so they have no rows."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import pyspiel

from vr_mccfr.backends import locks
from vr_mccfr.backends.protocol import Ask, Entry, Index, Lock
from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES, KeyFunction
from vr_mccfr.games import facts as game_facts
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Floats

Met = dict[tuple[int, str], Entry]


@dataclasses.dataclass
class Locked:
    key: KeyFunction
    lock: Lock | None  # None once `met` has all that is locked
    met: Met

    @classmethod
    def of(cls, facts: Facts, lock: Lock) -> "Locked":
        locked = cls(facts.key, lock, {})
        if not facts.unmodellable and facts.size.histories <= DEFAULT_MAX_HISTORIES:
            walk = states.decisions(facts.game)
            for state in itertools.islice(walk, DEFAULT_MAX_HISTORIES):
                locked.at(state, state.current_player())
            if next(walk, None) is None:
                locked.lock = None
        return locked

    def at(self, state: pyspiel.State, player: int) -> Entry | None:
        if self.lock is None:
            return self.met.get((player, self.key(state, player)))
        if player not in self.lock.players:
            return None
        key, odds = self.key(state, player), self.lock.ask(state)
        entry = self.met.get((player, key))
        if entry is None and odds is not None:
            actions = states.legal(state)
            names = states.action_names(state, player, actions)
            entry = self.met[player, key] = Entry(player, key, actions, names, odds)
        if not locks.agree(entry and entry.probabilities, odds):
            raise locks.peeks(state)
        return entry

    def outcomes(self, state: pyspiel.State, player: int) -> list[tuple[int, float]] | None:
        entry = self.at(state, player)
        if entry is None:
            return None
        return [pair for pair in zip(entry.actions, entry.probabilities, strict=True) if pair[1]]


class LockedIndex:
    """Answers from the lock, and else from the solver's rows."""

    complete = False
    verified: bool = True  # Streaming infers nothing about the game.
    doubt: str | None = None

    def __init__(self, rows: Index, locked: Locked, given: Any) -> None:
        self._rows, self._locked, self._given = rows, locked, given
        self.custom_key = rows.custom_key

    def __len__(self) -> int:
        return len(self._rows) + len(self._locked.met)

    def lookup(
        self, strategy: Floats, state: pyspiel.State, player: int, legal: list[int]
    ) -> list[float] | None:
        entry = self._locked.at(state, player)
        return entry.probabilities if entry else self._rows.lookup(strategy, state, player, legal)

    def entries(self, strategy: Floats, named: bool) -> Iterator[Entry]:
        return itertools.chain(self._rows.entries(strategy, named), list(self._locked.met.values()))

    def tabulate(self, ask: Ask, players: list[int], everywhere: bool = False) -> Floats:
        return self._rows.tabulate(ask, players, everywhere)

    def for_pickle(self) -> tuple[Callable[..., Index], tuple[Any, ...]]:
        met = [tuple(entry) for entry in self._locked.met.values()]
        return _unpickle, (self._rows.for_pickle(), met, self._locked.lock and self._given)


def met_of(entries: Any) -> Met:
    return {(fields[0], fields[1]): Entry(*fields) for fields in entries}


def _unpickle(game: pyspiel.Game, rows: Any, met: Any, given: Any) -> Index:
    index = rows[0](game, *rows[1])
    facts = game_facts.inspect(game, index.custom_key)
    return LockedIndex(index, Locked(facts.key, locks.of(facts, given), met_of(met)), given)
