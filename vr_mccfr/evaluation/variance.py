"""The paper's variance measurement ("Observed Variance")."""

import collections
import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from vr_mccfr.core.draws import new_generator
from vr_mccfr.evaluation import probes
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats
from vr_mccfr.solver import Solver, engine_of
from vr_mccfr.textbook import TextbookSolver

# For a player, samples a pass. Yields each information state of theirs that it visits, with
# [trajectories, actions] estimates from there.
Alternatives = Callable[[int], Iterable[tuple[str, Floats]]]


class Variance(float):
    """The mean variance of an estimate v̂(I,a), over the actions of the visited information states.

    Attributes:
        standard_error: that of this figure, from how the iterations differ. It is NaN for one.
        by_state: the same mean at each information state that was visited, under its string.
    """

    standard_error: float
    by_state: dict[str, float]


def estimate_variance(
    solver: Any, *, trajectories: int = 1000, iterations: int = 100, seed: int = 0
) -> Variance:
    """Measures the variance of the solver's counterfactual values, v̂(I,a) of equation 11.

    Samples an iteration as the solver would. At each information set that it visits, samples other
    ways to go on from there, and takes the variance of each action's estimate. Returns the mean of
    those variances. The solver learns nothing, and its generator does not move.

    Args:
        solver: a compiled or streamed `Solver`, a drop-in class or a `TextbookSolver`.
        trajectories: how many alternatives to sample for each information set.
        iterations: how many sampled iterations to average over.
        seed: seeds this function's own draws, which are independent whatever the solver's are.
    """
    trajectories = errors.whole_number("trajectories", trajectories, 2, 10**7)
    iterations = errors.whole_number("iterations", iterations, 1)
    seed = errors.whole_number("seed", seed, 0)
    solver = behind(solver)
    if isinstance(solver, TextbookSolver):
        with probes.of_textbook(solver, seed) as probe:
            alternatives = functools.partial(probe.alternatives, trajectories=trajectories)
            return _measure(alternatives, solver.game.num_players(), iterations)
    if not isinstance(solver, Solver):
        raise TypeError(
            "estimate_variance needs a Solver, a TextbookSolver or a class of vr_mccfr.algorithms, "
            f"not {type(solver).__name__}."
        )
    if solver.config.sampling == "full":  # It draws nothing, so more would tell nothing new.
        trajectories = 2
        iterations = 2
    engine = engine_of(solver)
    with engine.lock:
        if solver.config.backend == "streaming":
            draw = probes.OfStreamed(solver, seed).alternatives
        else:
            draw = functools.partial(engine.backend.alternatives, rng=new_generator(seed))
        alternatives = functools.partial(draw, trajectories=trajectories)
        return _measure(alternatives, solver.game.num_players(), iterations)


def behind(solver: Any) -> Any:
    """Returns the `Solver` that a class of `vr_mccfr.algorithms` holds, or else the argument."""
    return getattr(solver, "_vr_solver", solver)


def can_measure(solver: Any) -> bool:
    """Returns whether `estimate_variance` takes this solver."""
    solver = behind(solver)
    if not isinstance(solver, Solver):
        return isinstance(solver, TextbookSolver)
    config = solver.config
    return config.backend == "compiled" or (config.backend == "streaming" and config.locked is None)


def _measure(alternatives: Alternatives, players: int, iterations: int) -> Variance:
    """Returns the mean variance over every action of every visit to an information state."""
    sums = np.zeros(iterations)  # [iterations] the sum of the actions' variances
    counts = np.zeros(iterations)  # [iterations] how many actions those were
    by_state = collections.defaultdict(list)
    for iteration in range(iterations):
        for player in range(players):
            for key, estimates in alternatives(player):
                variances = estimates.var(axis=0, ddof=1)  # [actions]
                sums[iteration] += variances.sum()
                counts[iteration] += len(variances)
                by_state[key].append(variances.mean())
    total_count = max(counts.sum(), 1)
    result = Variance(sums.sum() / total_count)
    result.by_state = {key: float(np.mean(means)) for key, means in by_state.items()}
    result.standard_error = math.nan
    if iterations > 1:
        # The mean is a ratio of two sums over independent iterations. To first order, its error is
        # the sum of these residuals over the total count.
        residuals = sums - result * counts
        spread_of_sum = np.std(residuals, ddof=1) * math.sqrt(iterations)
        result.standard_error = float(spread_of_sum / total_count)
    return result
