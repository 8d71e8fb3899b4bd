"""The paper's estimator, equations 9 to 11, and its rule for learning a baseline.

Every sampling scheme of every backend builds its backward pass from these functions. The
numbers are those of Schmid et al., AAAI 2019. At a history h, σ(h,a) is the strategy, ξ(h,a) the
probability of sampling the action a, q(h) that of sampling h, and b(h,a) the baseline.
"""

from vr_mccfr.runtime.jit import inlined


@inlined
def corrected(baseline: float, child_value: float, xi: float) -> float:
    """Returns equation 9 for the sampled action: û(h,a) = b + (û(ha) - b) / ξ(h,a).

    For any other action, û(h,a) = b. With b = 0 this is equation 7, plain MCCFR.
    """
    return baseline + (child_value - baseline) * (1 / xi)  # one division serves a whole vector


@inlined
def history_value(
    expected_baseline: float,
    sigma: float,
    baseline: float,
    child_value: float,
    xi: float,
    bootstrap: bool,
) -> float:
    """Returns equation 10, û(h) = Σ_a σ(h,a) û(h,a), at a history where one action was sampled.

    `expected_baseline` is Σ_a σ(h,a) b(h,a); `sigma`, `baseline` and `xi` are the sampled
    action's. Without bootstrapping, the value passed up is the uncorrected one of equation 8.
    """
    if bootstrap:
        return expected_baseline + sigma / xi * (child_value - baseline)
    return sigma / xi * child_value


@inlined
def counterfactual(reach_ratio: float, action_value: float) -> float:
    """Returns equation 11, v̂(I,a) = π₋ᵢ(h) / q(h) · û(h,a). `reach_ratio` is π₋ᵢ(h) / q(h)."""
    return reach_ratio * action_value


@inlined
def decayed(baseline: float, child_value: float, decay: float) -> float:
    """Returns the decaying mean of "Choice of Baselines": b ← (1 - α) b + α û(ha).

    The target is the child's value. Aiming at the corrected û(h,a) diverges once α/ξ passes 2.
    """
    return baseline + decay * (child_value - baseline)
