"""Stops a walk that would pass `max_histories` or fill the memory, as early as it can tell."""

import functools
import math

from vr_mccfr.backends.protocol import OverTheLimitError, TooLargeError, UnfitError
from vr_mccfr.backends.strings import key_table
from vr_mccfr.backends.tree.large.reading import Reader
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.live import native
from vr_mccfr.games.probing import census
from vr_mccfr.runtime import memory

_NEARLY = 20  # A game of up to so many times the limit is told what it would take.
_ROUGH_MARGIN = 10  # standard errors of the playouts' estimate, which can be far too low
_SURPRISE = 2  # A walk that goes so many times further than the playouts said calls for a census.
_LEAST_SURPRISE = 3_000_000  # histories

# For the guesses at time and memory. The bytes are those of a solver with its judge.
_SECONDS_A_HISTORY = 1e-6
_SECONDS_THROUGH_PYTHON = 4e-6
_LEAVES_A_HISTORY = 0.6
_FEWEST_LEAVES_A_HISTORY = 0.2
_BYTES_A_ROW = 250
_BYTES_A_SLOT = 150
_COPIES_OF_KEYS = 3  # while the threads' notes are joined


class WalkLimits:
    """Its checks raise `UnfitError`.

    Args:
        facts: the game's.
        histories: the most that it may have.
        room: the most bytes that it may take.
        is_known_to_fit: whether `histories` is its very size, which no close estimate may doubt.
    """

    def __init__(self, facts: Facts, histories: int, room: float, is_known_to_fit: bool) -> None:
        self._facts = facts
        self._histories = histories
        self._room = room
        self._is_known_to_fit = is_known_to_fit
        self._bytes_a_leaf = 4 * (facts.players + 1) + facts.players / 4

    def check_before(self) -> None:
        """Refuses a game if estimates show that a walk would be in vain."""
        size = self._facts.size
        if size.histories > _NEARLY * self._histories * (_NEARLY if self._is_known_to_fit else 1):
            raise UnfitError(
                f"by estimate it has far more than max_histories={self._histories:,} histories"
            )
        fitting = self._room / (_FEWEST_LEAVES_A_HISTORY * self._bytes_a_leaf)
        if size.histories + _ROUGH_MARGIN * size.error > min(self._histories, fitting):
            self._check_census()

    def check_during(self, walked: int, readers: list[Reader]) -> None:
        """Stops a walk that has come to so many histories, with these notes."""
        if walked > self._histories:
            raise self._over_the_limit()
        if walked > max(_SURPRISE * self._facts.size.histories, _LEAST_SURPRISE):
            self._check_census()
        if (needed := sum(map(self._bytes_for, readers))) > self._room:
            raise self._no_room(f"its first {walked:,} histories need", needed)

    @functools.cached_property
    def _census(self) -> census.Census:
        if self._facts.in_python:  # It is too slow for one, so the playouts must do.
            rough = self._facts.size.histories
            return census.Census(rough / 3, rough, 3 * rough)
        return census.take(self._facts.game)

    def _check_census(self) -> None:
        at_least, histories, _ = self._census
        if at_least > self._histories and not self._is_known_to_fit:
            raise self._over_the_limit()
        needed = at_least * _FEWEST_LEAVES_A_HISTORY * self._bytes_a_leaf
        if needed > self._room:
            raise self._no_room(f"its {histories:.2g} histories, by estimate, need over", needed)

    def _bytes_for(self, reader: Reader) -> float:
        """Returns about the most memory that what a reader has found will take."""
        keys = key_table.counted_bytes(reader.notes.keys) + reader.moves.nbytes
        outcomes = key_table.counted_bytes(reader.notes.outcomes)
        tables = _BYTES_A_ROW * len(reader.rows) + _BYTES_A_SLOT * len(reader.actions)
        return self._bytes_a_leaf * reader.leaf_count + _COPIES_OF_KEYS * (keys + outcomes) + tables

    def _over_the_limit(self) -> UnfitError:
        histories = max(self._census.mean, self._histories)
        at_most = max(1.1 * histories, self._census.high)
        digit = 10 ** math.floor(math.log10(at_most))
        enough = math.ceil(at_most / digit) * digit
        each = _SECONDS_THROUGH_PYTHON if native.obstacle(self._facts) else _SECONDS_A_HISTORY
        needed = histories * _LEAVES_A_HISTORY * self._bytes_a_leaf
        return OverTheLimitError(
            f"it has more than max_histories={self._histories:,} histories, about {histories:.2g} "
            f"by estimate. With max_histories={enough:.0e}, expect a walk of about "
            f"{histories * each:,.0f} s on one core, and {memory.shown(needed)} or more"
        )

    def _no_room(self, subject: str, needed: float) -> TooLargeError:
        need = f"{subject} {memory.shown(needed)}, and there is room for {memory.shown(self._room)}"
        return TooLargeError(need, "Free some memory, raise max_memory_mb, or sample the game")
