"""In place of `open_spiel.python.algorithms.discounted_cfr`."""

import pyspiel
from open_spiel.python.algorithms import discounted_cfr

from vr_mccfr.algorithms import _base
from vr_mccfr.algorithms._traverser import DropInTraverser

__all__ = ["DCFRSolver", "LCFRSolver"]


class DCFRSolver(DropInTraverser):
    """Discounted CFR (Brown and Sandholm 2019). The exponents may change between iterations."""

    def __init__(
        self, game: pyspiel.Game, alpha: float = 3 / 2, beta: float = 0, gamma: float = 2
    ) -> None:
        super().__init__(game, "dcfr", alpha=alpha, beta=beta, gamma=gamma)
        self.alpha = alpha
        self.beta = beta
        self.gamma = gamma

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration: a pass for each player in turn."""
        config = self._vr_solver.config
        if (self.alpha, self.beta, self.gamma) != (config.alpha, config.beta, config.gamma):
            _base.retune(self._vr_solver, alpha=self.alpha, beta=self.beta, gamma=self.gamma)
        super().evaluate_and_update_policy()

    def _vr_open_spiels(self, game: pyspiel.Game) -> discounted_cfr.DCFRSolver:
        return discounted_cfr.DCFRSolver(game, self.alpha, self.beta, self.gamma)


class LCFRSolver(DCFRSolver):
    """Linear CFR, in which iteration t weighs t."""

    def __init__(self, game: pyspiel.Game) -> None:
        super().__init__(game, alpha=1, beta=1, gamma=1)
