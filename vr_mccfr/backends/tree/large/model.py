"""Walks a large game on threads into its sequence form, within limits of size and memory."""

import contextlib
import dataclasses
import functools
import zlib

import numpy as np

from vr_mccfr.backends.protocol import check_modellable
from vr_mccfr.backends.strings import key_table
from vr_mccfr.backends.strings.index import StringIndex
from vr_mccfr.backends.tree import walk as tree_walk
from vr_mccfr.backends.tree.large import joining
from vr_mccfr.backends.tree.large.leaves import Leaves
from vr_mccfr.backends.tree.large.limits import WalkLimits
from vr_mccfr.backends.tree.large.reading import Reader
from vr_mccfr.backends.tree.schemes.sequence_form import Sequences
from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES, NATIVE_MAX_HISTORIES
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.live import native, pieces, walking
from vr_mccfr.runtime import arrays, memory, progress_bars
from vr_mccfr.runtime.jit import Floats
from vr_mccfr.runtime.thread_pool import ThreadPool

_HISTORIES_A_PIECE = 100_000
_PIECES_A_THREAD = 16
_MOST_PIECES = 2_000


@dataclasses.dataclass(frozen=True)
class Model:
    """A game with perfect recall, by its sequences and its leaves."""

    facts: Facts
    rows: joining.Rows
    sequences: Sequences
    leaves: Leaves
    chance: Floats  # [outcomes] chance's reach, without the payoffs
    histories: int
    terminals: int
    calls: str  # how the walk called the states

    def index(self) -> StringIndex:
        """Returns the index that finds each information state by its key."""
        return StringIndex.of(self.facts, self.rows.infostates, True, self.rows.parent)

    @functools.cached_property
    def fingerprint(self) -> int:
        """A checksum that is equal for two walks of one game."""
        states = self.rows.infostates
        words = self.rows.keys.word[: self.rows.keys.used[key_table.WORDS]]
        shape = states.start, states.action, self.rows.parent, words, self.leaves.own
        digest = arrays.fingerprint(shape, [])
        # Outcomes that differ in a last digit on another machine may be numbered otherwise there.
        with np.errstate(over="ignore"):
            bits = self.leaves.weight.astype(np.float32).view(np.uint32)
        of_outcome = functools.reduce(lambda mixed, own: mixed * np.uint32(0x9E3779B1) + own, bits)
        for some in np.array_split(self.leaves.outcome, 1 + len(self.leaves.outcome) // 2**20):
            digest = zlib.crc32(of_outcome[some].data, digest)
        return digest


def most_histories(facts: Facts, given: int | None) -> int:
    """Returns the limit on a game's sequence form, given the user's `max_histories`."""
    if given is not None:
        return given
    return DEFAULT_MAX_HISTORIES if native.obstacle(facts) else NATIVE_MAX_HISTORIES


def can_take(facts: Facts) -> bool:
    """Whether a game can go without a tree, which a user's code or key is checked against."""
    return not (facts.unmodellable or facts.users_code or facts.custom_key is not None)


def build(
    facts: Facts, limit: int, threads: int, most_bytes: float, is_known_to_fit: bool = False
) -> Model:
    """Walks a game of at most `limit` histories.

    Raises `UnfitError` if it is too large, and `ForgetsError` under imperfect recall. Where the
    limit is the game's size as a checkpoint has it, only a far larger estimate refuses it.
    """
    check_modellable(facts)
    limits = WalkLimits(facts, limit, min(most_bytes, memory.available()), is_known_to_fit)
    limits.check_before()
    pool = ThreadPool(threads if tree_walk.obstacle(facts) is None else 1)
    provider, calls = tree_walk.provider_for(facts, facts.key)
    walkers = {0: walking.Walker(provider)}
    readers = [Reader(facts.players) for _ in range(pool.size)]
    parts: list[pieces.Piece] = [[]]
    if pool.size > 1:
        wanted = max(int(facts.size.histories / _HISTORIES_A_PIECE), _PIECES_A_THREAD * pool.size)
        parts = pieces.split(facts.game, min(wanted, _MOST_PIECES), facts.impossible_outcomes)

    def walked() -> int:
        return sum(reader.histories for reader in readers)

    def walk(thread: int, number: int) -> None:
        if thread not in walkers:  # The first thread is walking while the others copy the game.
            own, _ = tree_walk.provider_for(facts, facts.key, own_game=True)
            walkers[thread] = walking.Walker(own)
        with contextlib.closing(walkers[thread].walk(parts[number])) as chunks:
            for chunk in chunks:
                readers[thread].read(chunk, number, pieces.repeated(parts[number]))
                limits.check_during(walked(), readers)
                if pool.cancelled:
                    return
                if pool.size == 1:  # Only the calling thread may draw.
                    bar.advance_to(walked())

    with progress_bars.PatientBar(desc="Walking", unit=" histories", unit_scale=True) as bar:
        pool.share(walk, len(parts), lambda _: bar.advance_to(walked()))
    rows, slot_of = joining.join_rows(readers, facts.players)
    sequences, sequence_of = joining.sequences_of(rows)
    by_reader = [sequence_of[slots] for slots in slot_of]
    leaves, chance = joining.join_leaves(readers, by_reader, sequences, pool)
    terminals = sum(reader.leaf_count for reader in readers)
    return Model(facts, rows, sequences, leaves, chance, walked(), terminals, calls)
