"""The strength of a poker hand of up to seven cards, from its bit mask.

It follows the ACPC rules that OpenSpiel uses. A straight or a flush takes five cards, whatever the
deck, and the ace is also low only in A-2-3-4-5.

A *set of ranks* is a mask of 13 bits, with the deuce lowest. Of two sets of one size, the better is
the larger number. So a strength is three fields, from the highest bits down: the category, the set
of main ranks, and the set of kickers. K-K-9-9-A has two pair, the main ranks {K, 9} and the kicker
{A}. Whole arrays of hands are rated at once, by bit operations and tables.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.games.poker.cards import RANKS, Deck
from vr_mccfr.runtime.jit import Flags, Ints

CATEGORIES = (
    "high card",
    "pair",
    "two pair",
    "three of a kind",
    "straight",
    "flush",
    "full house",
    "four of a kind",
    "straight flush",
)
MOST_CARDS = 7
_RANKS = len(RANKS)
_MAIN_SHIFT = _RANKS
_CATEGORY_SHIFT = 2 * _RANKS
_FIVE_IN_A_ROW = 0b11111
_STRAIGHTS = 10  # from A-2-3-4-5 to T-J-Q-K-A

# Each table has an entry for every set of ranks.
_SETS = np.arange(1 << _RANKS, dtype=np.int32)


class _Category(NamedTuple):
    """How to score the hands of one category."""

    present: Ints  # [hands] not 0 where the hand makes it
    main: Ints  # [hands] the ranks that make it; for a straight, its height
    kickers: int  # how many further ranks count
    kickers_from: Ints  # [hands] the ranks among which they are chosen, without the main ones


def _without_lowest(ranks: Ints) -> Ints:
    """Drops the lowest rank of each set. Subtracting 1 clears that bit and keeps those above."""
    return ranks & (ranks - 1)


def _only_where(condition: Flags, ranks: Ints) -> Ints:
    """Empties each set where the condition fails. A product does that without a branch."""
    return ranks * condition


def _if_flush(suit: Ints) -> Ints:
    """Keeps the ranks of one suit in the hands that have five or more of them."""
    return _only_where(np.bitwise_count(suit) >= 5, suit)


def _highest() -> Ints:
    """[6, sets] the highest 0 to 5 ranks of each set."""
    table = np.tile(_SETS, (6, 1))
    for _ in range(_RANKS):
        too_many = np.bitwise_count(table) > np.arange(6)[:, None]
        table = np.where(too_many, _without_lowest(table), table)
    return table


def _straights() -> Ints:
    """[sets] 0 without a straight, and otherwise 1 for the lowest one up to 10 for the highest."""
    ace = _SETS >> (_RANKS - 1)
    with_low_ace = (_SETS << 1) | ace  # 14 bits, with the ace at both ends
    heights = []
    for low in range(_STRAIGHTS):
        has_run = ((with_low_ace >> low) & _FIVE_IN_A_ROW) == _FIVE_IN_A_ROW
        heights.append(np.where(has_run, low + 1, 0))
    return np.max(heights, axis=0).astype(np.int32)


_HIGHEST = _highest()
_STRAIGHT = _straights()


def strengths(deck: Deck, cards: Ints) -> Ints:
    """Returns a number for each set of cards along the last axis. The higher number wins."""
    return strengths_of_masks(deck.masks(cards))


def category(strength: Ints) -> Ints:
    """Returns each strength's place in `CATEGORIES`."""
    return strength >> _CATEGORY_SHIFT


def strengths_of_masks(masks: Ints) -> Ints:
    """Returns the strength of each of `Deck.masks`: its category, main ranks and kickers."""
    clubs, diamonds, hearts, spades = _ranks_by_suit(masks)
    # [hands] the ranks that occur at least once, twice, three times and four times
    once = clubs | diamonds | hearts | spades
    twice = (clubs & diamonds) | (hearts & spades) | ((clubs | diamonds) & (hearts | spades))
    thrice = (clubs & diamonds & (hearts | spades)) | (hearts & spades & (clubs | diamonds))
    quads = clubs & diamonds & hearts & spades
    # Of seven cards, at most one suit has five. So the sum is that suit's ranks, or is empty.
    flush = _if_flush(clubs) + _if_flush(diamonds) + _if_flush(hearts) + _if_flush(spades)
    trips = _HIGHEST[1].take(thrice)
    pairs = _HIGHEST[2].take(twice)
    full_house = _only_where(twice != trips, trips)  # Some other rank occurs twice too.
    straight = _STRAIGHT.take(once)
    straight_flush = _STRAIGHT.take(flush)
    # These follow "high card" in the order of `CATEGORIES`, so a better one overwrites a worse.
    categories = (
        _Category(twice, main=pairs, kickers=3, kickers_from=once),
        _Category(_without_lowest(pairs), main=pairs, kickers=1, kickers_from=once),
        _Category(trips, main=trips, kickers=2, kickers_from=once),
        _Category(straight, main=straight, kickers=0, kickers_from=once),
        _Category(flush, main=_HIGHEST[5].take(flush), kickers=0, kickers_from=once),
        _Category(full_house, main=trips, kickers=1, kickers_from=twice),
        _Category(quads, main=quads, kickers=1, kickers_from=once),
        _Category(straight_flush, main=straight_flush, kickers=0, kickers_from=once),
    )
    best = _HIGHEST[5].take(once)  # High card is category 0, with five kickers.
    for number, made in enumerate(categories, start=1):
        hands = np.flatnonzero(made.present != 0)
        main = made.main.take(hands).astype(np.int32)
        kickers = _HIGHEST[made.kickers].take(made.kickers_from.take(hands) & ~main)
        best[hands] = (number << _CATEGORY_SHIFT) | (main << _MAIN_SHIFT) | kickers
    return best.reshape(np.shape(masks))


def _ranks_by_suit(masks: Ints) -> Ints:
    """Returns [4, hands] the set of ranks in each suit.

    A mask has 16 bits for each suit, so its eight bytes are read as four 16-bit numbers.
    """
    by_hand = np.ascontiguousarray(masks, "<i8").reshape(-1).view("<i2").reshape(-1, 4)
    return np.ascontiguousarray(by_hand.T)
