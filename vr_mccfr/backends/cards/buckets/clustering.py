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

_BOARDS_A_TASK = 32  # whose features are in memory at once, on one thread
# A street's centres are fitted to at most so many hands, on so many boards.
_SAMPLED_HANDS = 200_000
_SAMPLED_BOARDS = 2_048
_DIMENSIONS = features.OF_HAND + features.OF_BOARD
# With more pairs of a kind of board and a hand than this, a street's hands are not kept apart.
_MOST_PAIRS_APART = 48 * MOST_BUCKETS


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
    renamings = len(suits.keeping_board(deck, poker.board))
    left = deck.size - len(poker.board)
    sets = sum(math.comb(left, size - len(poker.board)) for size in poker.board_sizes)
    bytes_a_set = 5  # its kind and its renaming
    bytes_a_kind = 4 * math.comb(left, poker.hole_cards)  # each hand's bucket and equity
    return sets * (bytes_a_set + bytes_a_kind / renamings)


def find(poker: Poker, counts: Sequence[int], threads: int) -> Buckets:
    """Returns at most so many buckets for each street. They depend on nothing but the cards."""

    def fitted(street: int, hands: Hands, sets: BoardSets, later: NextStreet | None) -> Centres:
        return _fit(counts[street], hands, sets, later)

    return _build(poker, threads, fitted)


def restore(poker: Poker, arrays: Mapping[str, Array]) -> Buckets:
    """Returns the buckets of a `Buckets.definition`. Raises `ValueError` if it is unsound."""

    def stored(street: int, *_: object) -> Centres:
        fields = arrays[f"centres{street}"].reshape(-1, 1 + _DIMENSIONS).astype(np.int64)
        level = fields[:, 0]
        ascends_from_0 = not level[:1].any() and (np.diff(level) >= 0).all()
        if len(level) > MOST_BUCKETS or not ascends_from_0:
            raise ValueError("its buckets are out of order")
        return Centres(level, fields[:, 1:])

    return _build(poker, thread_pool.cores(), stored)


def _build(
    poker: Poker,
    threads: int,
    choose: Callable[[int, Hands, BoardSets, NextStreet | None], Centres],
) -> Buckets:
    """Puts every hand in a bucket, with the centres that `choose` gives for each street.

    It goes from the last street to the first, since each one's equity needs the next one's.
    """
    deck = poker.deck
    renamings = suits.keeping_board(deck, poker.board)
    cards = deck.hands(poker.hole_cards, poker.board)
    hands = Hands(deck, poker.board, cards, suits.renamed_hands(deck, renamings, cards))
    sizes = [size - len(poker.board) for size in poker.board_sizes]
    all_sets = [board_sets.every(deck, poker.board, renamings, size) for size in sizes]
    pool = thread_pool.ThreadPool(threads)
    later = None
    all_centres: list[Centres] = []
    tables: list[Ints] = []
    counts: list[int] = []
    total = sum(len(sets.cards) for sets in all_sets)
    with progress_bars.PatientBar(
        desc="Bucketing", total=total, unit=" boards", unit_scale=True
    ) as bar:

        def report(boards_of_street: int) -> None:
            bar.advance_to(sum(map(len, tables)) + boards_of_street)

        for street in reversed(range(len(all_sets))):
            sets = all_sets[street]
            centres = choose(street, hands, sets, later)
            table, later = _sort_all(hands, sets, later, centres, pool, report)
            count = len(centres.level)
            if count == 0:
                table = _apart(hands, sets)
                count = int(table.max()) + 1
            all_centres.insert(0, centres)
            tables.insert(0, table)
            counts.insert(0, count)
    in_range = [suits.places(masks, among=deck.masks(cards)) for masks in poker.masks]
    return Buckets(hands, in_range, all_sets, all_centres, tables, np.array(counts))


def _sort_all(
    hands: Hands,
    sets: BoardSets,
    later: NextStreet | None,
    centres: Centres,
    pool: thread_pool.ThreadPool,
    report: Callable[[int], object],
) -> tuple[Ints, NextStreet]:
    """Returns [kinds, hands] the buckets of a street, and its equities for the street before."""
    kinds = len(sets.cards)
    table = np.zeros((kinds, len(hands.cards)), np.int16)
    equity = np.zeros(table.shape, np.int16)
    # [equities] the buckets of each equity's level are those from `first` up to `end`.
    end = np.searchsorted(centres.level, np.arange(FULL_EQUITY + 1), "right")
    level = np.append(0, centres.level)[end]  # that of the bucket before `end`
    first = np.searchsorted(centres.level, level)
    # [features, buckets], with a margin for a SIMD load at the end.
    points = np.pad(centres.features, ((0, int(WIDTH)), (0, 0))).astype(np.float32).T
    in_use = features.AT_SHOWDOWN if later is None else features.OF_HAND
    hand_centres = np.ascontiguousarray(points[:in_use])
    board_centres = points[features.OF_HAND :]

    def work(_: int, task: int) -> None:
        part = slice(task * _BOARDS_A_TASK, (task + 1) * _BOARDS_A_TASK)
        described = features.describe(hands, sets.cards[part], later)
        equity[part] = described.equity
        boards = np.vstack([described.of_board, described.of_board[:1]])  # with a line to work in
        from_board = sum(
            np.square(boards[:, k, None] - feature) for k, feature in enumerate(board_centres)
        )
        _nearest(described, first, end, hand_centres, np.asarray(from_board), table[part])

    tasks = math.ceil(kinds / _BOARDS_A_TASK)
    pool.share(work, tasks, lambda done: report(min(done * _BOARDS_A_TASK, kinds)))
    return table, NextStreet(sets, equity)


@kernel
def _nearest(
    described: Features, first: Ints, end: Ints, centres: Singles, from_board: Singles, table: Ints
) -> None:
    """Writes each hand's bucket to `table`, trying eight centres at a time.

    `first` and `end` give, for each equity, the buckets of its level. `centres` is [features of a
    hand, buckets], and `from_board` [boards, buckets] has the squared distance in the rest. Its one
    extra line is room to work in.

    Distances are whole numbers. So the key `distance * MOST_BUCKETS + bucket` is least for the
    nearest centre, and for the first of several that are equally near.
    """
    for board in range(len(table)):
        for hand in range(table.shape[1]):
            equity = described.equity[board, hand]
            point = described.of_hand[board, hand]
            least = 1 << 62  # above every key
            if equity < 0:
                continue
            for bucket in range(unsigned(first[equity]), unsigned(end[equity]), WIDTH):
                distance = load(from_board[board], bucket)
                for k in range(unsigned(len(centres))):
                    gap = load(centres[k], bucket) - point[k]
                    distance += gap * gap
                simd.store(from_board[len(table)], ZERO, distance)
                for k in range(min(WIDTH, unsigned(end[equity]) - bucket)):
                    key = signed(from_board[len(table), k]) * MOST_BUCKETS + signed(bucket + k)
                    least = min(least, key)
            table[board, hand] = least % MOST_BUCKETS


def _apart(hands: Hands, sets: BoardSets) -> Ints:
    """Returns [kinds, hands] a bucket of its own for each hand, up to suits; 0 if it does not fit.

    Of the hands that differ only by a renaming which keeps the board, the first is their leader.
    The leaders are numbered through all boards, and each hand takes its leader's number.
    """
    deck = hands.deck
    count = len(hands.cards)
    renamings = suits.keeping_board(deck, hands.board)
    taken = deck.masks(sets.cards)
    keeps = deck.masks(renamings[:, sets.cards]) == taken  # [renamings, kinds]
    leader = np.where(keeps[:, :, None], hands.renamed[:, None], count).min(axis=0)
    fits = deck.masks(hands.cards) & taken[:, None] == 0
    leads = fits & (leader == np.arange(count))
    number = np.cumsum(leads).reshape(fits.shape) - 1
    return np.where(fits, np.take_along_axis(number, leader, axis=1), 0)


def _fit(count: int, hands: Hands, sets: BoardSets, later: NextStreet | None) -> Centres:
    """Finds the centres of at most `count` buckets from a fixed sample of boards and hands.

    It returns none if each hand can have a bucket of its own. Otherwise each level gets an even
    share of the buckets that the levels below it have left.
    """
    from scipy.cluster import vq  # noqa: PLC0415 - slow to import

    few = len(sets.cards) * len(hands.cards) <= _MOST_PAIRS_APART
    if few and _apart(hands, sets).max() < count:
        return Centres(np.zeros(0, np.int64), np.zeros((0, _DIMENSIONS), np.int64))
    equity, points = _sample(hands, sets, later)
    edges = _level_edges(equity, count)
    level = np.searchsorted(edges, equity, "right") - 1
    levels: list[int] = []
    centres: list[list[int]] = []
    for k, edge in enumerate(edges.tolist()):
        share = (count - len(centres)) // (len(edges) - k)
        members = points[level == k]
        _, first_places = np.unique(members, axis=0, return_index=True)
        chosen = members[np.sort(first_places)]  # each distinct point, in the sample's order
        if len(chosen) > share:
            guess = chosen[np.arange(share) * len(chosen) // share]
            with threadpoolctl.threadpool_limits(1, "blas"):  # It would take every core.
                chosen, _ = vq.kmeans(members, guess, thresh=0.05)
        levels += [edge] * len(chosen)
        centres += np.rint(chosen).astype(int).tolist()
    return Centres(np.array(levels), np.array(centres))


def _level_edges(equity: Ints, buckets: int) -> Ints:
    """Returns [levels] the least equity of each, from 0 up, given [hands] a sample of equities.

    The levels have about equal weight. Strong hands play for larger pots, so they weigh up to four
    times as much as weak ones, and get finer levels.
    """
    ascending = equity[np.argsort(equity, kind="stable")]
    weight = 16 + 48 * ascending.astype(np.int64) ** 4 // FULL_EQUITY**4
    weight_so_far = np.cumsum(weight)
    levels = min(buckets, round(math.sqrt(2.5 * buckets)))
    cuts = weight_so_far[-1] * np.arange(1, levels) // levels
    edges = ascending[np.searchsorted(weight_so_far, cuts)]
    return np.union1d([0], edges[edges > equity.min()])


def _sample(hands: Hands, sets: BoardSets, later: NextStreet | None) -> tuple[Ints, Singles]:
    """Returns [hands] equities and [hands, 24] features, on boards as often as they are dealt."""
    generator = np.random.RandomState(0)  # whose numbers will never change
    left = np.setdiff1d(np.arange(hands.deck.size), hands.board)
    shuffles = generator.rand(_SAMPLED_BOARDS, len(left)).argsort()
    drawn = left[shuffles[:, : sets.cards.shape[1]]]  # [sampled boards, cards]
    drawn_kinds, _ = sets.find(drawn)
    kinds, repeats = np.unique(drawn_kinds, return_counts=True)
    hands_a_board = min(_SAMPLED_HANDS // _SAMPLED_BOARDS, len(hands.cards))
    equities = []
    points = []
    for first in range(0, len(kinds), _BOARDS_A_TASK):
        part = slice(first, first + _BOARDS_A_TASK)
        described = features.describe(hands, sets.cards[kinds[part]], later)
        board = np.repeat(np.arange(len(described.equity)), repeats[part] * hands_a_board)
        hand = generator.randint(len(hands.cards), size=len(board))
        fits = described.equity[board, hand] >= 0
        board = board[fits]
        hand = hand[fits]
        equities.append(described.equity[board, hand])
        points.append(np.hstack([described.of_hand[board, hand], described.of_board[board]]))
    return np.concatenate(equities), np.concatenate(points)
