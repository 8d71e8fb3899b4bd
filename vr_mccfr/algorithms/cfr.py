"""In place of `open_spiel.python.algorithms.cfr`."""

import pyspiel
from open_spiel.python.algorithms import cfr

from vr_mccfr.algorithms._traverser import DropInTraverser

__all__ = ["CFRPlusSolver", "CFRSolver"]


class CFRSolver(DropInTraverser):
    """Counterfactual regret minimization."""

    def __init__(self, game: pyspiel.Game) -> None:
        super().__init__(game, "cfr")

    def _vr_open_spiels(self, game: pyspiel.Game) -> cfr.CFRSolver:
        return cfr.CFRSolver(game)


class CFRPlusSolver(DropInTraverser):
    """CFR with regret matching+ and a linearly weighted average."""

    def __init__(self, game: pyspiel.Game) -> None:
        super().__init__(game, "cfr+")

    def _vr_open_spiels(self, game: pyspiel.Game) -> cfr.CFRPlusSolver:
        return cfr.CFRPlusSolver(game)
