"""The strength of a poker hand of up to seven cards, from its bit mask.

It follows the ACPC rules that OpenSpiel uses. A straight or a flush takes five cards, whatever the
deck, and the ace is also low only in A-2-3-4-5.
"""

import numpy as np

from vr_mccfr.games.poker.cards import RANKS, Deck
from vr_mccfr.runtime.jit import Ints

CATEGORIES = (
    *("high card", "pair", "two pair", "three of a kind", "straight", "flush", "full house"),
    *("four of a kind", "straight flush"),
)
MOST_CARDS = 7
_RANKS = len(RANKS)

# Each table has an entry for every set of ranks, which is a mask of 13 bits.
_SETS = np.arange(1 << _RANKS, dtype=np.int32)


def _highest() -> Ints:
    """[6, sets] the highest 0 to 5 ranks of each set."""
    table = np.tile(_SETS, (6, 1))
    for _ in range(_RANKS):
        too_many = np.bitwise_count(table) > np.arange(6)[:, None]
        table = np.where(too_many, table & (table - 1), table)  # drops the lowest rank
    return table


def _straights() -> Ints:
    """[sets] 0 without a straight, and otherwise 1 for the lowest one up to 10 for the highest."""
    with_low_ace = _SETS << 1 | _SETS >> (_RANKS - 1)
    runs = [np.where(with_low_ace >> low & 31 == 31, low + 1, 0) for low in range(10)]
    return np.max(runs, axis=0).astype(np.int32)


_HIGHEST = _highest()
_STRAIGHT = _straights()


def strengths(deck: Deck, cards: Ints) -> Ints:
    """Returns a number for each set of cards along the last axis. The higher number wins."""
    return strengths_of_masks(deck.masks(cards))


def category(strength: Ints) -> Ints:
    """Returns each strength's place in `CATEGORIES`."""
    return strength >> 2 * _RANKS


def strengths_of_masks(masks: Ints) -> Ints:
    """Returns the strength of each of `Deck.masks`: its category, main ranks and kickers."""
    by_suit = np.ascontiguousarray(masks, "<i8").reshape(-1).view("<i2").reshape(-1, 4)
    a, b, c, d = np.ascontiguousarray(by_suit.T)
    # The ranks that occur at least once, twice, three times and four times.
    once = a | b | c | d
    twice = a & b | c & d | (a | b) & (c | d)
    thrice = a & b & (c | d) | c & d & (a | b)
    quads = a & b & c & d
    flush = sum(suit * (np.bitwise_count(suit) >= 5) for suit in (a, b, c, d))
    trips = _HIGHEST[1].take(thrice)
    pairs = _HIGHEST[2].take(twice)
    straight = _STRAIGHT.take(once)
    straight_flush = _STRAIGHT.take(flush)
    best = _HIGHEST[5].take(once)
    for number, (present, main, rest, kickers) in enumerate(
        (
            (twice, pairs, once, 3),
            (pairs & (pairs - 1), pairs, once, 1),
            (trips, trips, once, 2),
            (straight, straight, once, 0),
            (flush, _HIGHEST[5].take(flush), once, 0),
            (trips * (twice != trips), trips, twice, 1),
            (quads, quads, once, 1),
            (straight_flush, straight_flush, once, 0),
        ),
        start=1,
    ):
        at = np.flatnonzero(present != 0)
        ranks = main.take(at).astype(np.int32)
        best[at] = (
            number << 2 * _RANKS | ranks << _RANKS | _HIGHEST[kickers].take(rest.take(at) & ~ranks)
        )
    return best.reshape(np.shape(masks))
