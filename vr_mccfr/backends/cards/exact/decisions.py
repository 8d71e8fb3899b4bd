"""What happens at one decision, for all hands at once: regret matching, averaging and learning.

Hand vectors are named by where they start in a traversal's array `vectors`. Those of a decision's
actions lie `Decision.step` apart.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vr_mccfr.core import regret_rules, regrets
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.runtime import simd
from vr_mccfr.runtime.jit import ONE, ZERO, Indices, Reals, Unsigned, inlined, unsigned
from vr_mccfr.runtime.simd import WIDTH, Vector, like, load, store


class Tables(NamedTuple):
    """The strategy of a pass, and what it learns. All that are not in use are empty."""

    play: Reals  # [cells] what each action is played in proportion to: regrets, or an average
    average: Reals  # [cells] the cumulative weight of each action
    cumulative: Reals  # [cells] the regrets, where those in `play` include a prediction
    locked: Reals  # [cells] 1 where `play` holds a strategy that must stay, and 0 elsewhere
    # [boards, players, stride] with buckets, `play` is laid out by bucket instead, and this says
    # where the slots of each column's bucket start.
    bucket: Indices


def tables_of(play: Reals, locked: Reals | None = None, bucket: Indices | None = None) -> Tables:
    """Returns the tables of a pass that only rates a strategy."""
    nothing = np.zeros(0, play.dtype)
    bucket = np.zeros((0, 2, 0), np.uint32) if bucket is None else bucket
    return Tables(play, nothing, nothing, nothing if locked is None else locked, bucket)


class Decision(NamedTuple):
    """Where a decision's numbers are."""

    cell: Unsigned  # of its first action in a table; the others follow
    width: Unsigned  # the length of a hand vector
    step: Unsigned  # in `vectors`, from one action's hand vector to the next one's


class ReachPlaces(NamedTuple):
    """The hand vectors of a decision on the way down. The last two are its first action's."""

    before: Unsigned  # the player's range at the decision
    after: Unsigned  # their range after the action
    sigma: Unsigned  # the action's probability


class ValuePlaces(NamedTuple):
    """The hand vectors of a decision on the way up. The first two are its first action's."""

    sigma: Unsigned  # the action's probability
    values: Unsigned  # its counterfactual values
    out: Unsigned  # those of the decision


def _unrolled(function: Callable[..., None]) -> Callable[..., None]:
    """Compiles a function apart for two, three and four actions, which doubles its speed."""
    body = inlined(function)

    @inlined
    def call(actions: Unsigned, *arguments: Any) -> None:
        if actions == 2:
            body(unsigned(2), *arguments)
        elif actions == 3:
            body(unsigned(3), *arguments)
        elif actions == 4:
            body(unsigned(4), *arguments)
        else:
            body(unsigned(actions), *arguments)

    return call


@_unrolled
def narrow_range(
    actions: Unsigned,
    decision: Decision,
    play: Reals,
    vectors: Reals,
    before: Unsigned,
    after: Unsigned,
) -> None:
    """Writes the opponent's range after each of their actions."""
    for h in range(ZERO, decision.width, WIDTH):
        total = _positive_sum(actions, decision, play, vectors, h)
        reach = load(vectors, before + h)
        for a in range(actions):
            sigma = _matched(actions, decision, play, vectors, a * decision.width + h, total)
            store(vectors, after + a * decision.step + h, reach * sigma)


@inlined
def match(
    actions: Unsigned, decision: Decision, play: Reals, vectors: Reals, sigma: Unsigned
) -> None:
    """Writes the probability of each of the player's actions."""
    count = unsigned(actions)
    for h in range(ZERO, decision.width, WIDTH):
        total = _positive_sum(count, decision, play, vectors, h)
        for a in range(count):
            probability = _matched(count, decision, play, vectors, a * decision.width + h, total)
            store(vectors, sigma + a * decision.step + h, probability)


@_unrolled
def add_to_average(
    actions: Unsigned,
    decision: Decision,
    tables: Tables,
    weights: Weights,
    vectors: Reals,
    at: ReachPlaces,
) -> None:
    """Does what `match` does, and adds the player's range after each action to the average."""
    before, after, sigma = at
    for h in range(ZERO, decision.width, WIDTH):
        total = _positive_sum(actions, decision, tables.play, vectors, h)
        reach = load(vectors, before + h)
        for a in range(actions):
            k = a * decision.width + h
            child = a * decision.step + h
            probability = _matched(actions, decision, tables.play, vectors, k, total)
            store(vectors, sigma + child, probability)
            store(vectors, after + child, reach * probability)
            cell = decision.cell + k
            old = load(tables.average, cell)
            new = old + like(tables.average, reach * probability) * weights.average
            store(tables.average, cell, _unless_locked(tables.locked, cell, new, old, tables.play))


@_unrolled
def learn(
    actions: Unsigned,
    decision: Decision,
    tables: Tables,
    weights: Weights,
    vectors: Reals,
    at: ValuePlaces,
) -> None:
    """Writes the decision's value under the strategy, and adds each action's regret."""
    sigma, values, out = at
    for h in range(ZERO, decision.width, WIDTH):
        mean = _expectation(actions, decision, vectors, sigma + h, values + h)
        store(vectors, out + h, mean)
        for a in range(actions):
            regret = like(tables.play, load(vectors, values + a * decision.step + h) - mean)
            cell = decision.cell + a * decision.width + h
            old = load(tables.play, cell)
            new = regrets.next_regret(tables, weights, cell, old, regret)
            store(tables.play, cell, _unless_locked(tables.locked, cell, new, old, tables.play))


@inlined
def follow(
    actions: Unsigned, decision: Decision, locked: Reals, vectors: Reals, at: ValuePlaces
) -> None:
    """Writes the decision's value under the strategy. Given `locked`, free hands best respond."""
    sigma, values, out = at
    for h in range(ZERO, decision.width, WIDTH):
        value = _expectation(actions, decision, vectors, sigma + h, values + h)
        if len(locked):
            best = _highest(actions, decision, vectors, values + h)
            value = _unless_locked(locked, decision.cell + h, best, value, vectors)
        store(vectors, out + h, value)


@_unrolled
def combine(
    actions: Unsigned,
    decision: Decision,
    responds: bool,
    vectors: Reals,
    values: Unsigned,
    out: Unsigned,
) -> None:
    """Writes the best action's value, or at the opponent's decision the sum of them all.

    The opponent's probabilities are already in their actions' counterfactual values.
    """
    # One of the two loops is empty.
    for h in range(ZERO, decision.width if responds else ZERO, WIDTH):
        store(vectors, out + h, _highest(actions, decision, vectors, values + h))
    for h in range(ZERO, ZERO if responds else decision.width, WIDTH):
        total = load(vectors, values + h)
        for a in range(ONE, actions):
            total += load(vectors, values + a * decision.step + h)
        store(vectors, out + h, total)


@inlined
def has_mass(vectors: Reals, reach: Unsigned, width: Unsigned) -> bool:
    """Returns whether a range has any hand left."""
    h = ZERO
    while h < width and simd.total(load(vectors, reach + h)) == 0.0:
        h += WIDTH
    return bool(h < width)


@inlined
def clear(vectors: Reals, at: Unsigned, width: Unsigned) -> None:
    """Sets a hand vector to 0."""
    for h in range(ZERO, unsigned(width), WIDTH):
        store(vectors, at + h, like(vectors, 0.0))


@inlined
def _positive_sum(
    actions: Unsigned, decision: Decision, play: Reals, vectors: Reals, h: Unsigned
) -> Vector:
    """Returns the sum of the actions' positive weights, for the eight columns from `h` on."""
    total = simd.maximum(like(vectors, load(play, decision.cell + h)), 0.0)
    for a in range(ONE, actions):
        total += simd.maximum(
            like(vectors, load(play, decision.cell + a * decision.width + h)), 0.0
        )
    return total


@inlined
def _matched(
    actions: Unsigned, decision: Decision, play: Reals, vectors: Reals, k: Unsigned, total: Vector
) -> Vector:
    """Returns the probabilities for the eight cells from the decision's `k`th on."""
    return regret_rules.matched(like(vectors, load(play, decision.cell + k)), total, float(actions))


@inlined
def _expectation(
    actions: Unsigned, decision: Decision, vectors: Reals, sigma: Unsigned, values: Unsigned
) -> Vector:
    mean = load(vectors, sigma) * load(vectors, values)
    for a in range(ONE, actions):
        mean += load(vectors, sigma + a * decision.step) * load(vectors, values + a * decision.step)
    return mean


@inlined
def _highest(actions: Unsigned, decision: Decision, vectors: Reals, values: Unsigned) -> Vector:
    best = load(vectors, values)
    for a in range(ONE, actions):
        best = simd.maximum(best, load(vectors, values + a * decision.step))
    return best


@inlined
def _unless_locked(
    locked: Reals, cell: Unsigned, free: Vector, fixed: Vector, room: Reals
) -> Vector:
    """Returns `fixed` in the locked cells and `free` in the others, in the precision of `room`."""
    if len(locked) == 0:
        return free
    mask = like(room, load(locked, cell))
    return free * (1.0 - mask) + fixed * mask
