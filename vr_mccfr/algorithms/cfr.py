"""In place of `open_spiel.python.algorithms.cfr`."""

import pyspiel

from vr_mccfr.algorithms._traverser import Traverser

__all__ = ["CFRPlusSolver", "CFRSolver"]


class CFRSolver(Traverser):
    """Counterfactual regret minimization."""

    def __init__(self, game: pyspiel.Game) -> None:
        super().__init__(game, "cfr")


class CFRPlusSolver(Traverser):
    """CFR with regret matching+ and a linearly weighted average."""

    def __init__(self, game: pyspiel.Game) -> None:
        super().__init__(game, "cfr+")
