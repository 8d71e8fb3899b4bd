"""The regret rules (equation 3 and its variants) and regret matching (equation 4).

The functions of regrets take plain numbers or SIMD vectors. With d(t, x) = t^x / (t^x + 1):

    plain        R ← R + r
    linear       R ← R + t·r
    plus         R ← [R + r]⁺
    discounted   R ← R + r, then scaled by d(t, α) where positive and by d(t, β) elsewhere
    discounted+  R ← [R + r]⁺ · d(t, α), which plays as [R · d(t-1, α) + r]⁺ does
    predictive+  R ← [R + r]⁺, and play is in proportion to [R + r]⁺ with the same r again
"""

from typing import NamedTuple

from vr_mccfr.core.config import Config
from vr_mccfr.runtime.jit import Ints, inlined
from vr_mccfr.runtime.scalar_or_vector import Value
from vr_mccfr.runtime.simd import maximum, unless_positive


class Rules(NamedTuple):
    """The options that kernels read."""

    plus: bool  # whether negative regrets are dropped
    linear_regrets: bool  # whether iteration t's regret weighs t
    discounts: bool  # whether α and β apply
    alpha: float
    beta: float
    gamma: float  # iteration t weighs t^γ in the average
    exact_average: bool
    bootstrap: bool  # whether a history passes up equation 10, and not equation 8
    predictive: bool  # whether the baseline is; predictive regrets show in `Tables.cumulative`
    decay: float  # 0 for a baseline that is not a decaying mean

    @classmethod
    def of(cls, config: Config) -> "Rules":
        """Returns the rules for a solver's options."""
        return cls(
            plus=config.regrets in ("plus", "discounted+", "predictive+"),
            linear_regrets=config.regrets == "linear",
            discounts=config.alpha is not None,
            alpha=config.alpha or 0.0,
            beta=config.beta or 0.0,
            gamma=config.gamma or 0.0,
            exact_average=config.averaging == "exact",
            bootstrap=config.bootstrap,
            predictive=config.baseline == "predictive",
            decay=config.decay or 0.0,
        )


class Weights(NamedTuple):
    """What one iteration multiplies things by."""

    regret: float  # its own regret, r
    positive: float  # the sum R + r, where that is positive
    negative: float  # and elsewhere
    average: float  # its strategy


@inlined
def weights_at(rules: Rules, iteration: int) -> Weights:
    """Returns the weights of an iteration. Iterations count from 1."""
    t = float(iteration)
    positive = 1.0
    negative = 1.0
    if rules.discounts:
        positive = 1 / (1 + t**-rules.alpha)
        negative = 1 / (1 + t**-rules.beta)
    if rules.plus:
        negative = 0.0
    return Weights(t if rules.linear_regrets else 1.0, positive, negative, _power(t, rules.gamma))


@inlined
def _power(t: float, gamma: float) -> float:
    """Returns t^γ. A general power would cost a quick sampler a tenth of its time."""
    if gamma == 0:
        return 1.0
    if gamma == 1:
        return t
    if gamma == 2:
        return t * t
    return t**gamma


@inlined
def next_weights(rules: Rules, passes: Ints, players: int) -> Weights:
    """Returns the weights for the pass that follows the `passes[0]` that have ended."""
    return weights_at(rules, passes[0] // players + 1)


@inlined
def accumulated(weights: Weights, cumulative: Value, regret: Value) -> Value:
    """Equation 3: returns the cumulative regret after one more iteration, under any rule."""
    summed = cumulative + weights.regret * regret
    gain = maximum(summed, 0.0)
    return gain * weights.positive + (summed - gain) * weights.negative


@inlined
def predicted(cumulative: Value, regret: Value) -> Value:
    """Returns what predictive regret matching plays by: it expects the last regret again."""
    return maximum(cumulative + regret, 0.0)


@inlined
def matched(cumulative: Value, total: Value, actions: float) -> Value:
    """Equation 4: an action's probability, where `total` sums the positive regrets of its row."""
    floor = unless_positive(total)  # With no positive regret, a unit each gives uniform play.
    return maximum(cumulative, floor) / (total + floor * actions)
