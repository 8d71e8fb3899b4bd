"""From best responses below some flops to an interval for the exploitability.

Some bounds are *certain*: a flop that was not sampled gives the responder at least what the
strategy itself wins there, and at most the largest payoff. They are wide until few flops are left.

Where the flops are alike enough for a sample to speak for the rest, there are narrower ones. Only
the responder's play before the flop needs all flops, and that gives two estimates, each with
Student's interval:

- A responder that is fitted to the sampled flops gains from their luck, so on average it wins at
  least what the best one does. That is the upper bound.
- A responder that has not seen a flop can only do worse on it than the best one. One copies the
  strategy before the flop, and another is fitted to the other flops. The better is the lower bound.
"""

import math
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.cards.rating.flops import FirstStreet
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.runtime.jit import Floats

# The probability with which each estimate may fail. The two lower ones share theirs. The held-out
# responder wins only from many flops, where its interval is narrow anyway, so it gets the least.
_FITTED_TAIL = 0.025
_COPYING_TAIL = 0.022
_HELD_OUT_TAIL = 0.003
# From given ranges, an estimate needs so many flops, and ranges of so many hands of equal weight.
_FEWEST_FLOPS = 8
_LEAST_HANDS = 100
# One flop often stands out even then, as it does among the few of a small deck. The standard error
# then counts twice.
_CAUTION = 2.0
_MANY_FLOPS = 100


class Sample(NamedTuple):
    """The flops that were sampled, in an order in which neighbours are alike."""

    below: Floats  # [players, flops, deals, columns] as `flops.values_below` gives it
    chance: Floats  # [flops] the probability of each, with those that differ from it by suits
    population: int  # the number of flops that could have been sampled


def of(
    streets: list[FirstStreet], sample: Sample, most: float, poker: Poker
) -> tuple[float, float]:
    """Returns a 95% interval, which is a point if the sample is everything.

    Args:
        streets: each player's, before the flop.
        sample: the flops.
        most: the largest payoff.
        poker: the game.
    """
    totals = list(zip(streets, sample.below.sum(axis=1), strict=True))
    best = max(sum(float(s.value(s.best_plan(total), total)) for s, total in totals) / 2, 0.0)
    if len(sample.chance) == sample.population:
        return best, best
    low = max(sum(float(s.value(s.as_played, total)) for s, total in totals) / 2, 0.0)
    high = min(best + most * float(1 - sample.chance.sum()), most)
    if _speaks_for_the_rest(sample, poker):
        caution = 1.0 if poker.is_whole and sample.population >= _MANY_FLOPS else _CAUTION
        estimates = np.clip(_estimated(streets, sample, caution), low, high)
        return float(estimates.min()), float(estimates[1])
    return low, high


def _speaks_for_the_rest(sample: Sample, poker: Poker) -> bool:
    """Whether the flops that a sample has missed are unlikely to hold most of the exploitability.

    With aces against queens, all the play is on the two queens that are left, and a sample that
    misses them looks quite sure of itself.
    """
    if poker.is_whole:
        return len(sample.chance) >= (2 if sample.population >= _MANY_FLOPS else 4)
    shares = (weights / weights.sum() for weights in poker.weights)
    hands = min(1 / np.square(share).sum() for share in shares)
    return bool(len(sample.chance) >= _FEWEST_FLOPS and hands >= _LEAST_HANDS)


def _estimated(streets: list[FirstStreet], sample: Sample, caution: float) -> tuple[float, float]:
    from scipy.special import stdtrit  # noqa: PLC0415 - slow to import

    chance = sample.chance
    count = len(sample.chance)
    # [flops] what each responder wins, for each seat on average, if every flop were like this one.
    fitted, copying, held_out = np.zeros((3, count))
    for street, values in zip(streets, sample.below, strict=True):
        total = values.sum(axis=0)
        alike = values / chance[:, None, None]
        fitted += street.value(street.best_plan(total / chance.sum()), alike) / 2
        copying += street.value(street.as_played, alike) / 2
        for k, others in enumerate(chance.sum() - chance):
            plan = street.best_plan((total - values[k]) / others)
            held_out[k] += street.value(plan, alike[k]) / 2

    def bound(payoffs: Floats, tail: float) -> float:
        mean = np.average(payoffs, weights=chance)
        # Each texture has its share of the sample, so the luck is in how neighbours differ.
        variance = np.square(np.diff(chance * (payoffs - mean))).sum() / 2 / chance.sum() ** 2
        variance *= count / (count - 1) * (1 - count / sample.population)
        return float(mean + stdtrit(count - 1, tail) * caution * math.sqrt(variance))

    low = max(bound(copying, _COPYING_TAIL), bound(held_out, _HELD_OUT_TAIL))
    return low, bound(fitted, 1 - _FITTED_TAIL)
