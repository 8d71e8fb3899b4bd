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
_MANY_FLOPS = 100  # A game with fewer has a small deck.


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
    # What each seat wins if it best responds below the sampled flops, and the others pay nothing.
    responding = []  # with a best response before the flop too
    copying = []  # with the strategy's own play before the flop
    for street, total in zip(streets, sample.below.sum(axis=1), strict=True):
        responding.append(float(street.value(street.best_plan(total), total)))
        copying.append(float(street.value(street.as_played, total)))
    best = max(sum(responding) / 2, 0.0)
    if len(sample.chance) == sample.population:
        return best, best
    unsampled = float(1 - sample.chance.sum())
    certain_low = max(sum(copying) / 2, 0.0)
    certain_high = min(best + most * unsampled, most)
    if not _speaks_for_the_rest(sample, poker):
        return certain_low, certain_high
    caution = 1.0 if poker.is_whole and sample.population >= _MANY_FLOPS else _CAUTION
    estimates = np.clip(_estimated(streets, sample, caution), certain_low, certain_high)
    return float(estimates.min()), float(estimates[1])  # The low end must not pass the high one.


def _speaks_for_the_rest(sample: Sample, poker: Poker) -> bool:
    """Whether the flops that a sample has missed are unlikely to hold most of the exploitability.

    With aces against queens, all the play is on the two queens that are left, and a sample that
    misses them looks quite sure of itself.
    """
    if poker.is_whole:
        fewest_flops = 2 if sample.population >= _MANY_FLOPS else 4
        return len(sample.chance) >= fewest_flops
    shares = (weights / weights.sum() for weights in poker.weights)
    # A range of n hands with equal weights has 1 / Σ share² = n.
    hands = min(1 / np.square(share).sum() for share in shares)
    return bool(len(sample.chance) >= _FEWEST_FLOPS and hands >= _LEAST_HANDS)


def _estimated(streets: list[FirstStreet], sample: Sample, caution: float) -> tuple[float, float]:
    """Returns the lower and the upper estimate. `caution` multiplies their standard errors."""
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
        for flop, chance_of_others in enumerate(chance.sum() - chance):
            plan = street.best_plan((total - values[flop]) / chance_of_others)
            held_out[flop] += street.value(plan, alike[flop]) / 2

    def bound(payoffs: Floats, tail: float) -> float:
        """Returns the `tail` quantile of Student's distribution for the mean over all flops."""
        mean = np.average(payoffs, weights=chance)
        # Each texture has its share of the sample, so the luck is in how neighbours differ.
        variance = np.square(np.diff(chance * (payoffs - mean))).sum() / 2 / chance.sum() ** 2
        variance *= count / (count - 1) * (1 - count / sample.population)
        return float(mean + stdtrit(count - 1, tail) * caution * math.sqrt(variance))

    low = max(bound(copying, _COPYING_TAIL), bound(held_out, _HELD_OUT_TAIL))
    return low, bound(fitted, 1 - _FITTED_TAIL)
