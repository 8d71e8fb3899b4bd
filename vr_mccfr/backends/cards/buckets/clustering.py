"""Card abstraction: on each street, hands that are alike share a bucket, and so a strategy.

Hands are first sorted into *levels* of equity. Within a level, k-means finds *centres* among their
`features`, and a hand's bucket is the nearest one. A bucket forgets the buckets before it. The
levels and centres are whole numbers and are stored with a run, so it means the same everywhere.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import threadpoolctl

from vr_mccfr.backends.cards.buckets import board_sets, features
from vr_mccfr.backends.cards.buckets.board_sets import BoardSets
from vr_mccfr.backends.cards.buckets.features import FULL_EQUITY, Features, Hands, NextStreet
from vr_mccfr.backends.cards.game import suits
from vr_mccfr.core.config import MOST_BUCKETS
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.runtime import progress_bars, simd, thread_pool
from vr_mccfr.runtime.jit import ZERO, Array, Ints, Singles, kernel, signed, unsigned
from vr_mccfr.runtime.simd import WIDTH, load

_BOARDS_A_TASK = 32
_SAMPLED_BOARDS = 2_048
_SAMPLED_HANDS = 200_000
_DIMENSIONS = 24


class Centres(NamedTuple):
    """The buckets of one street. With none, no two hands share one unless suits alone differ."""

    level: Ints  # [buckets] the least equity of the bucket's level, in ascending order from 0
    features: Ints  # [buckets, 24]


@dataclasses.dataclass(frozen=True)
class Buckets:
    """The bucket of every hand on every board. Hands are numbered as in `hands`."""

    hands: Hands
    in_range: list[Ints]  # for each player, [hands of the range] their numbers here
    sets: list[BoardSets]  # for each street, like the next two
    centres: list[Centres]
    table: list[Ints]  # [kinds of board, hands]
    counts: Ints  # [streets] the number of buckets

    def of(self, street: int, cards: Ints, hands: Ints) -> Ints:
        """Returns the buckets of [boards, n] hands on [boards, cards] boards of a street."""
        kind, renaming = self.sets[street].find(cards[:, len(self.hands.board) :])
        return self.table[street][kind[:, None], self.hands.renamed[renaming[:, None], hands]]

    def definition(self) -> dict[str, Array]:
        """Returns the arrays from which `restore` gets these buckets again."""
        return {
            f"centres{street}": np.column_stack(centres).astype(np.int32)
            for street, centres in enumerate(self.centres)
        }


def defined_in(arrays: Mapping[str, Array]) -> bool:
    """Whether the arrays of a file include a `Buckets.definition`."""
    return "centres0" in arrays


def least_bytes(poker: Poker) -> float:
    """Returns about how much memory it takes to find a game's buckets, and to keep them."""
    deck = poker.deck
    order = len(suits.keeping_board(poker.deck, poker.board))
    left = deck.size - len(poker.board)
    sets = sum(math.comb(left, size - len(poker.board)) for size in poker.board_sizes)
    return sets * (5 + 4 * math.comb(left, poker.hole_cards) / order)


def find(poker: Poker, counts: Sequence[int], threads: int) -> Buckets:
    """Returns at most so many buckets for each street. They depend on nothing but the cards."""
    return _build(poker, threads, lambda street, *known: _fit(counts[street], *known))


def restore(poker: Poker, arrays: Mapping[str, Array]) -> Buckets:
    """Returns the buckets of a `Buckets.definition`. Raises `ValueError` if it is unsound."""

    def stored(street: int, *_: object) -> Centres:
        fields = arrays[f"centres{street}"].reshape(-1, 1 + _DIMENSIONS).astype(np.int64)
        if len(fields) > MOST_BUCKETS or fields[:1, 0].any() or (np.diff(fields[:, 0]) < 0).any():
            raise ValueError("its buckets are out of order")
        return Centres(fields[:, 0], fields[:, 1:])

    return _build(poker, thread_pool.cores(), stored)


def _build(
    poker: Poker,
    threads: int,
    choose: Callable[[int, Hands, BoardSets, NextStreet | None], Centres],
) -> Buckets:
    """Goes from the last street to the first, since each one's equity needs the next one's."""
    deck = poker.deck
    renamings = suits.keeping_board(poker.deck, poker.board)
    cards = deck.hands(poker.hole_cards, poker.board)
    hands = Hands(deck, poker.board, cards, suits.renamed_hands(deck, renamings, cards))
    sizes = [size - len(poker.board) for size in poker.board_sizes]
    sets = [board_sets.every(deck, poker.board, renamings, size) for size in sizes]
    pool = thread_pool.ThreadPool(threads)
    later = None
    centres: list[Centres] = []
    tables: list[Ints] = []
    total = sum(len(each.cards) for each in sets)
    with progress_bars.PatientBar(
        desc="Bucketing", total=total, unit=" boards", unit_scale=True
    ) as bar:
        for street in reversed(range(len(sets))):
            centres.insert(0, choose(street, hands, sets[street], later))
            done = sum(map(len, tables))
            table, later = _sort_all(
                hands,
                sets[street],
                later,
                centres[0],
                pool,
                lambda count, done=done: bar.advance_to(done + count),  # type: ignore[misc]
            )
            tables.insert(0, table if len(centres[0].level) else _apart(hands, sets[street]))
    in_range = [suits.places(masks, among=deck.masks(cards)) for masks in poker.masks]
    counts = [len(each.level) or int(t.max()) + 1 for each, t in zip(centres, tables, strict=True)]
    return Buckets(hands, in_range, sets, centres, tables, np.array(counts))


def _sort_all(
    hands: Hands,
    sets: BoardSets,
    later: NextStreet | None,
    centres: Centres,
    pool: thread_pool.ThreadPool,
    report: Callable[[int], object],
) -> tuple[Ints, NextStreet]:
    """Returns [kinds, hands] the buckets of a street, and its equities for the street before."""
    table, equity = (np.zeros((len(sets.cards), len(hands.cards)), np.int16) for _ in range(2))
    each_equity = np.arange(FULL_EQUITY + 1)
    end = np.searchsorted(centres.level, each_equity, "right")
    first = np.searchsorted(centres.level, np.append(0, centres.level)[end])
    points = np.pad(centres.features, ((0, int(WIDTH)), (0, 0))).astype(np.float32).T
    of_hand = np.ascontiguousarray(points[: 8 if later is None else 16])
    of_board = points[16:]

    def work(_: int, task: int) -> None:
        some = slice(task * _BOARDS_A_TASK, (task + 1) * _BOARDS_A_TASK)
        found = features.describe(hands, sets.cards[some], later)
        equity[some] = found.equity
        boards = np.vstack([found.of_board, found.of_board[:1]])
        from_board = sum(np.square(boards[:, k, None] - each) for k, each in enumerate(of_board))
        _nearest(found, first, end, of_hand, np.asarray(from_board), table[some])

    pool.share(
        work,
        -(-len(table) // _BOARDS_A_TASK),
        lambda done: report(min(done * _BOARDS_A_TASK, len(table))),
    )
    return table, NextStreet(sets, equity)


@kernel
def _nearest(
    found: Features, first: Ints, end: Ints, centres: Singles, from_board: Singles, table: Ints
) -> None:
    """Writes each hand's bucket to `table`, trying eight centres at a time.

    `first` and `end` give, for each equity, the buckets of its level. `centres` is [features of a
    hand, buckets], and `from_board` [boards, buckets] has the squared distance in the rest. Its one
    extra line is room to work in.
    """
    for board in range(len(table)):
        for hand in range(table.shape[1]):
            equity = found.equity[board, hand]
            point = found.of_hand[board, hand]
            least = 1 << 62
            if equity < 0:
                continue
            for bucket in range(unsigned(first[equity]), unsigned(end[equity]), WIDTH):
                distance = load(from_board[board], bucket)
                for k in range(unsigned(len(centres))):
                    gap = load(centres[k], bucket) - point[k]
                    distance += gap * gap
                simd.store(from_board[len(table)], ZERO, distance)
                for k in range(min(WIDTH, unsigned(end[equity]) - bucket)):
                    least = min(
                        least, signed(from_board[len(table), k]) * MOST_BUCKETS + signed(bucket + k)
                    )
            table[board, hand] = least % MOST_BUCKETS


def _apart(hands: Hands, sets: BoardSets) -> Ints:
    """[kinds, hands] a number for each hand on each board, up to suits; 0 if it does not fit."""
    deck = hands.deck
    renamings = suits.keeping_board(hands.deck, hands.board)
    taken = deck.masks(sets.cards)
    keeps = deck.masks(renamings[:, sets.cards]) == taken
    leader = np.where(keeps[:, :, None], hands.renamed[:, None], len(hands.cards)).min(axis=0)
    fits = deck.masks(hands.cards) & taken[:, None] == 0
    number = np.cumsum(fits & (leader == np.arange(len(hands.cards)))).reshape(fits.shape) - 1
    return np.take_along_axis(number, leader, axis=1) * fits


def _fit(count: int, hands: Hands, sets: BoardSets, later: NextStreet | None) -> Centres:
    """Finds the centres of at most `count` buckets from a fixed sample of boards and hands."""
    from scipy.cluster import vq  # noqa: PLC0415 - slow to import

    few = len(sets.cards) * len(hands.cards) <= 48 * MOST_BUCKETS
    if few and _apart(hands, sets).max() < count:
        return Centres(np.zeros(0, np.int64), np.zeros((0, _DIMENSIONS), np.int64))
    equity, points = _sample(hands, sets, later)
    # Strong hands play for larger pots, so they get finer levels.
    order = np.argsort(equity, kind="stable")
    mass = np.cumsum(16 + 48 * equity[order].astype(np.int64) ** 4 // FULL_EQUITY**4)
    wanted = min(count, round(math.sqrt(2.5 * count)))
    edges = equity[order[np.searchsorted(mass, mass[-1] * np.arange(1, wanted) // wanted)]]
    edges = np.union1d([0], edges[edges > equity.min()])
    level = np.searchsorted(edges, equity, "right") - 1
    centres = list[list[int]]()
    for k, edge in enumerate(edges.tolist()):
        share = (count - len(centres)) // (len(edges) - k)
        members = points[level == k]
        distinct = members[np.sort(np.unique(members, axis=0, return_index=True)[1])]
        if len(distinct) > share:
            guess = distinct[np.arange(share) * len(distinct) // share]
            with threadpoolctl.threadpool_limits(1, "blas"):  # It would take every core.
                distinct, _ = vq.kmeans(members, guess, thresh=0.05)
        centres += [[edge, *centre] for centre in np.rint(distinct).astype(int).tolist()]
    return Centres(np.array(centres)[:, 0], np.array(centres)[:, 1:])


def _sample(hands: Hands, sets: BoardSets, later: NextStreet | None) -> tuple[Ints, Singles]:
    """Returns [hands] equities and [hands, 24] features, on boards as often as they are dealt."""
    generator, deck = np.random.RandomState(0), hands.deck  # whose numbers will never change
    left = np.setdiff1d(np.arange(deck.size), hands.board)
    drawn = left[generator.rand(_SAMPLED_BOARDS, len(left)).argsort()[:, : sets.cards.shape[1]]]
    kinds, repeats = np.unique(sets.find(drawn)[0], return_counts=True)
    equities = []
    points = []
    for first in range(0, len(kinds), _BOARDS_A_TASK):
        some = slice(first, first + _BOARDS_A_TASK)
        found = features.describe(hands, sets.cards[kinds[some]], later)
        each = min(_SAMPLED_HANDS // _SAMPLED_BOARDS, len(hands.cards))
        board = np.repeat(np.arange(len(found.equity)), repeats[some] * each)
        hand = generator.randint(len(hands.cards), size=len(board))
        board, hand = (index[found.equity[board, hand] >= 0] for index in (board, hand))
        equities.append(found.equity[board, hand])
        points.append(np.hstack([found.of_hand[board, hand], found.of_board[board]]))
    return np.concatenate(equities), np.concatenate(points)
