"""Turns the opponent's range at a leaf into the counterfactual value of each hand.

In general that is a matrix times the range, which costs a step for each pair of hands. Poker with
many deals takes a sweep over the hands in order of rank instead. It keeps the opponent's total
reach so far, and for each card the reach of their hands that hold it. A hand *meets* those that
share no card with it. Their reach is the total less the sums of its two cards, except that its
*twin*, the opponent's hand with both of those cards, must be taken away only once.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.hands.patterns import Pattern
from vr_mccfr.games.deals.opening_deals import Cards
from vr_mccfr.games.poker.reading import blocks_nearly_all
from vr_mccfr.runtime import simd
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Flags,
    Floats,
    Indices,
    Ints,
    Record,
    Records,
    Unsigned,
    inlined,
    record_type,
    unsigned,
)
from vr_mccfr.runtime.simd import WIDTH

_SLIVER = 2.0**-16  # of a range; a hand that meets less is counted with no subtraction

HAND = record_type(
    number="u4",  # its place in a hand vector
    rank="u4",  # the higher wins
    twin="u4",  # the opponent's hand with the same cards
    low="u2",  # its lower card
    high="u2",  # and its higher one
    weight="f8",  # its factor in chance's reach
    twin_weight="f8",  # 0 if there is no twin
)


class Leaves(NamedTuple):
    """Patterns times chance's reach: all as matrices, or all as hands in order of rank."""

    matrix: Floats  # [patterns, players, the other's hands, own hands] flattened
    hands: Indices  # [players] how many each has
    ranked: Records  # [patterns, players, hands] of HAND
    ordered: Flags  # [patterns] whether ranks matter
    deck: int  # a bound on the numbers of the cards
    careful: bool = False  # whether to look for hands that block nearly all of a range


def pack(patterns: list[Pattern], cards: Cards | None, width: int) -> Leaves:
    """Packs the patterns: as hands in order of rank if they have `cards`, else as matrices."""
    hands = np.array(patterns[0].board.matrix.shape, np.uint32)
    if cards is None:
        return _as_matrices(patterns, hands, width)
    return _as_ranked_hands(patterns, cards, hands, width)


def _as_matrices(patterns: list[Pattern], hands: Indices, width: int) -> Leaves:
    flat = simd.aligned_zeros(len(patterns) * 2 * width * width)
    for pattern, matrices in zip(patterns, flat.reshape(-1, 2, width, width), strict=True):
        weighted = np.multiply(pattern.table, pattern.board.weights())  # type: ignore[arg-type]
        matrices[0, : hands[1], : hands[0]] = weighted.T
        matrices[1, : hands[0], : hands[1]] = weighted
    return Leaves(flat, hands, ranked=np.zeros((0, 2, 0), HAND), ordered=np.zeros(0, bool), deck=0)


def _as_ranked_hands(patterns: list[Pattern], cards: Cards, hands: Indices, width: int) -> Leaves:
    held, deck = _two_cards_each(cards)
    ranked = np.zeros((len(patterns), 2, width), HAND)
    for player in range(2):
        count = len(held[player])
        twin = _twins(held[player], held[1 - player])
        has_twin = twin >= 0
        for pattern, listed in zip(patterns, ranked[:, player, :count], strict=True):
            weights = _weights(pattern, cards)
            listed["number"] = range(count)
            listed["rank"] = pattern.ranks[player] if pattern.ranks else 0
            listed["low"] = held[player][:, 0]
            listed["high"] = held[player][:, 1]
            listed["weight"] = weights[player]
            listed["twin"] = np.where(has_twin, twin, 0)
            listed["twin_weight"] = np.where(has_twin, weights[1 - player][twin], 0.0)
            listed[:] = listed[np.argsort(listed["rank"], kind="stable")]
    ordered = np.array([pattern.ranks is not None for pattern in patterns])
    return Leaves(simd.aligned_zeros(0), hands, ranked, ordered, deck, _needs_care(cards))


def _two_cards_each(cards: Cards) -> tuple[list[Ints], int]:
    """Numbers the held cards from 0. Returns each player's [hands, 2], and a bound on the numbers.

    A lone card gets a stand-in for a second, so that two hands that share it are twins.
    """
    in_use = np.unique(np.concatenate([hands.ravel() for hands in cards.held]))
    held = []
    for hands in cards.held:
        numbers = np.searchsorted(in_use, hands)
        if numbers.shape[1] != 2:
            numbers = np.hstack([numbers, numbers + len(in_use)])
        held.append(numbers)
    return held, 2 * len(in_use)


def _twins(hands: Ints, opp_hands: Ints) -> Ints:
    """Returns [hands] the number of the opponent's hand with the same cards, or -1 if none."""
    number_of = {tuple(hand): k for k, hand in enumerate(opp_hands.tolist())}
    return np.array([number_of.get(tuple(hand), -1) for hand in hands.tolist()])


def _needs_care(cards: Cards) -> bool:
    """Whether some hand meets so little of a range that a subtraction would lose it in rounding."""
    meets = cards.joint() > 0
    first, second = cards.weight
    return blocks_nearly_all(meets, second) or blocks_nearly_all(meets.T, first)


def _weights(pattern: Pattern, cards: Cards) -> list[Floats]:
    """Returns [hands] factors whose product is chance's reach, for two hands that share no card."""
    board = pattern.board
    first, second = pattern.example
    unit = board.matrix[first, second] / (cards.weight[0][first] * cards.weight[1][second])
    return [unit * cards.weight[0] * board.factors[0], cards.weight[1] * board.factors[1]]


@inlined
def evaluate(
    leaves: Leaves,
    pattern: Unsigned,
    player: Unsigned,
    scale: float,
    width: Unsigned,
    reach: Floats,
    source: Unsigned,
    value: Floats,
    target: Unsigned,
    sums: Floats | None,
) -> None:
    """Writes the value of each of the player's hands at a leaf to the hand vector `value[target:]`.

    The opponent's reach is the hand vector `reach[source:]`. `sums` is [deck] room for card sums.
    A model with matrices may pass None, so that Numba does not compile the rest.
    """
    if sums is None or len(leaves.ranked) == 0:
        base = (unsigned(pattern) * unsigned(2) + player) * width * width
        for h in range(ZERO, width, WIDTH):
            even = simd.splat(0.0)  # Two sums hide the latency of one.
            odd = simd.splat(0.0)
            for other in range(ZERO, unsigned(leaves.hands[ONE - player]), unsigned(2)):
                at = base + other * width + h
                even += reach[source + other] * simd.load(leaves.matrix, at)
                odd += reach[source + other + ONE] * simd.load(leaves.matrix, at + width)
            simd.store(value, target + h, (even + odd) * scale)
        return

    for h in range(ZERO, width, WIDTH):
        simd.store(value, target + h, simd.splat(0.0))
    own_hands = leaves.ranked[pattern, player, : leaves.hands[player]]
    opp_hands = leaves.ranked[pattern, ONE - player, : leaves.hands[ONE - player]]
    opp_reach = reach[source:]
    values = value[target:]
    ordered = leaves.ordered[pattern]
    sign = scale if player == 0 else -scale  # The pattern is +1 where player 0 ranks higher.
    if ordered:  # A showdown: add what each hand beats, and take away what beats it.
        _add_weaker(own_hands, opp_hands, opp_reach, values, sums, sign, 1)
        _add_weaker(own_hands[::-1], opp_hands[::-1], opp_reach, values, sums, -sign, -1)
        if not leaves.careful:
            return

    # Find all that each hand meets. A fold pays on that, and a careful leaf looks for slivers.
    sums[:] = 0.0
    total = 0.0
    for k in range(len(opp_hands)):
        total += _count(opp_hands[k], opp_reach, sums)
    for k in range(len(own_hands)):
        hand = own_hands[k]
        met = total - sums[hand.low] - sums[hand.high] + hand.twin_weight * opp_reach[hand.twin]
        if leaves.careful and met < _SLIVER * total:
            summed = _one_by_one(hand, opp_hands, opp_reach, ordered)
            values[hand.number] = (sign if ordered else scale) * hand.weight * summed
        elif not ordered:
            values[hand.number] = scale * hand.weight * met


@inlined
def _one_by_one(hand: Record, opp_hands: Records, opp_reach: Floats, ordered: bool) -> float:
    """Sums the reach that a hand meets, or else what it beats less what beats it."""
    total = 0.0
    for other in opp_hands:
        low = other.low
        high = other.high
        if low != hand.low and low != hand.high and high != hand.low and high != hand.high:
            payoff = _showdown(hand, other) if ordered else 1.0
            total += other.weight * opp_reach[other.number] * payoff
    return total


@inlined
def _showdown(hand: Record, other: Record) -> float:
    """Returns 1 if the first hand wins, 0 for a tie, and -1 if it loses."""
    if hand.rank > other.rank:
        return 1.0
    return 0.0 if hand.rank == other.rank else -1.0


@inlined
def _add_weaker(
    own_hands: Records,
    opp_hands: Records,
    opp_reach: Floats,
    values: Floats,
    card_sums: Floats,
    scale: float,
    direction: int,
) -> None:
    """For each own hand, adds the reach of those that come before it and share no card with it.

    Both lists are in order of rank: ascending if `direction` is 1, and descending if it is -1.
    """
    card_sums[:] = 0.0
    total = 0.0
    j = ZERO
    for k in range(len(own_hands)):
        hand = own_hands[k]
        rank = direction * np.int64(hand.rank)
        while j < len(opp_hands) and direction * np.int64(opp_hands[j].rank) < rank:
            total += _count(opp_hands[j], opp_reach, card_sums)
            j += ONE
        met = total - card_sums[hand.low] - card_sums[hand.high]
        values[hand.number] += scale * hand.weight * met


@inlined
def _count(hand: Record, opp_reach: Floats, card_sums: Floats) -> float:
    """Adds the weighted reach of an opponent's hand to the sums of its cards, and returns it."""
    mass: float = hand.weight * opp_reach[hand.number]
    card_sums[hand.low] += mass
    card_sums[hand.high] += mass
    return mass
