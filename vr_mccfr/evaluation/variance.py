"""The paper's variance measurement ("Observed Variance")."""

import numpy as np

from vr_mccfr.core.draws import new_generator
from vr_mccfr.runtime import errors
from vr_mccfr.solver import Solver, engine_of


def estimate_variance(
    solver: Solver, *, trajectories: int = 1000, iterations: int = 1, seed: int = 0
) -> float:
    """Measures the variance of the solver's counterfactual values, v̂(I,a) of equation 11.

    Samples an iteration as the solver would. At each information set that it visits, samples other
    ways to go on from there, and takes the variance of each action's estimate. Returns the mean of
    those variances. The solver learns nothing, and its generator does not move.

    Args:
        solver: a solver with the compiled backend.
        trajectories: how many alternatives to sample for each information set.
        iterations: how many sampled iterations to average over.
        seed: seeds this function's own draws, which are independent whatever the solver's are.
    """
    trajectories = errors.whole_number("trajectories", trajectories, 2, 10**7)
    iterations = errors.whole_number("iterations", iterations, 1)
    rng = new_generator(errors.whole_number("seed", seed, 0))
    engine = engine_of(solver)
    with engine.lock:
        variances = [
            values.var(axis=0, ddof=1)
            for _ in range(iterations)
            for player in range(solver.game.num_players())
            for values in engine.backend.alternatives(player, trajectories, rng)
        ]
    return float(np.concatenate(variances).mean()) if variances else 0.0
