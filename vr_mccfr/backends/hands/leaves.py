"""Turns the opponent's range at a leaf into the counterfactual value of each hand."""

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
    counts = np.array(patterns[0].board.matrix.shape, np.uint32)
    if cards is None:
        flat = simd.aligned_zeros(len(patterns) * 2 * width * width)
        for pattern, both in zip(patterns, flat.reshape(-1, 2, width, width), strict=True):
            weighted = np.multiply(pattern.table, pattern.board.weights())  # type: ignore[arg-type]
            both[0, : counts[1], : counts[0]] = weighted.T
            both[1, : counts[0], : counts[1]] = weighted
        return Leaves(flat, counts, np.zeros((0, 2, 0), HAND), np.zeros(0, bool), 0)
    # A lone card gets a stand-in for a second, so that two hands that share it are twins.
    names = np.unique(np.concatenate([own.ravel() for own in cards.held]))
    held = [np.searchsorted(names, own) for own in cards.held]
    held = [own if own.shape[1] == 2 else np.hstack([own, own + len(names)]) for own in held]
    ranked = np.zeros((len(patterns), 2, width), HAND)
    for player, (own, other) in enumerate(zip(held, held[::-1], strict=True)):
        numbers = {tuple(hand): k for k, hand in enumerate(other.tolist())}
        twin = np.array([numbers.get(tuple(hand), -1) for hand in own.tolist()])
        for pattern, listed in zip(patterns, ranked[:, player, : len(own)], strict=True):
            weights = _weights(pattern, cards)
            listed["number"], listed["rank"] = (
                range(len(own)),
                pattern.ranks[player] if pattern.ranks else 0,
            )
            listed["low"], listed["high"], listed["weight"] = *own.T, weights[player]
            listed["twin"], listed["twin_weight"] = (
                twin.clip(0),
                weights[1 - player][twin] * (twin >= 0),
            )
            listed[:] = listed[np.argsort(listed["rank"], kind="stable")]
    ordered = np.array([pattern.ranks is not None for pattern in patterns])
    meets = cards.joint() > 0
    careful = blocks_nearly_all(meets, cards.weight[1]) or blocks_nearly_all(
        meets.T, cards.weight[0]
    )
    return Leaves(simd.aligned_zeros(0), counts, ranked, ordered, 2 * len(names), careful)


def _weights(pattern: Pattern, cards: Cards) -> list[Floats]:
    """Returns [hands] factors whose product is chance's reach, for two hands that share no card."""
    board = pattern.board
    (first, second) = pattern.example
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

    The opponent's reach is the hand vector `reach[source:]`. `sums` is [deck] room to work in.
    A model with matrices may pass None, so that Numba does not compile the rest.
    """
    if sums is None or len(leaves.ranked) == 0:
        base = (unsigned(pattern) * unsigned(2) + player) * width * width
        for h in range(ZERO, width, WIDTH):
            even, odd = simd.splat(0.0), simd.splat(0.0)  # Two sums hide the latency of one.
            for other in range(ZERO, unsigned(leaves.hands[ONE - player]), unsigned(2)):
                at = base + other * width + h
                even += reach[source + other] * simd.load(leaves.matrix, at)
                odd += reach[source + other + ONE] * simd.load(leaves.matrix, at + width)
            simd.store(value, target + h, (even + odd) * scale)
        return
    for h in range(ZERO, width, WIDTH):
        simd.store(value, target + h, simd.splat(0.0))
    own = leaves.ranked[pattern, player, : leaves.hands[player]]
    others = leaves.ranked[pattern, ONE - player, : leaves.hands[ONE - player]]
    ranges = reach[source:]
    values = value[target:]
    ordered = leaves.ordered[pattern]
    sign = scale if player == 0 else -scale  # The pattern is +1 where player 0 ranks higher.
    if ordered:
        _add_weaker(own, others, ranges, values, sums, sign, 1)
        _add_weaker(own[::-1], others[::-1], ranges, values, sums, -sign, -1)
        if not leaves.careful:
            return
    sums[:] = 0.0
    total = 0.0
    for k in range(len(others)):
        total += _count(others[k], ranges, sums)
    for k in range(len(own)):
        hand = own[k]  # Its twin has both of its cards, and must be taken away only once.
        met = total - sums[hand.low] - sums[hand.high] + hand.twin_weight * ranges[hand.twin]
        if leaves.careful and met < _SLIVER * total:
            summed = _one_by_one(hand, others, ranges, ordered)
            values[hand.number] = (sign if ordered else scale) * hand.weight * summed
        elif not ordered:
            values[hand.number] = scale * hand.weight * met


@inlined
def _one_by_one(hand: Record, others: Records, ranges: Floats, ordered: bool) -> float:
    """Sums the reach that a hand meets, or else what it beats less what beats it."""
    total = 0.0
    for other in others:
        low = other.low
        high = other.high
        if low != hand.low and low != hand.high and high != hand.low and high != hand.high:
            wins = 1.0 if hand.rank > other.rank else 0.0 if hand.rank == other.rank else -1.0
            total += other.weight * ranges[other.number] * (wins if ordered else 1.0)
    return total


@inlined
def _add_weaker(
    own: Records,
    others: Records,
    ranges: Floats,
    values: Floats,
    sums: Floats,
    scale: float,
    direction: int,
) -> None:
    """For each own hand, adds the reach of those that come before it and share no card with it."""
    sums[:] = 0.0
    total = 0.0
    j = ZERO
    for k in range(len(own)):
        hand = own[k]
        while j < len(others) and direction * np.int64(others[j].rank) < direction * np.int64(
            hand.rank
        ):
            total += _count(others[j], ranges, sums)
            j += ONE
        values[hand.number] += scale * hand.weight * (total - sums[hand.low] - sums[hand.high])


@inlined
def _count(hand: Record, ranges: Floats, sums: Floats) -> float:
    mass: float = hand.weight * ranges[hand.number]
    sums[hand.low] += mass
    sums[hand.high] += mass
    return mass
