"""Variance-reduced Monte Carlo CFR (Schmid et al., AAAI 2019) for OpenSpiel."""

from vr_mccfr import poker
from vr_mccfr.compat import old_names
from vr_mccfr.drop_in import AverageType, ExternalSamplingSolver, OutcomeSamplingSolver
from vr_mccfr.evaluation.matches import head_to_head
from vr_mccfr.evaluation.variance import estimate_variance
from vr_mccfr.experiments.comparison import compare
from vr_mccfr.games.subgames.game import subgame
from vr_mccfr.policy import load_policy
from vr_mccfr.solver import Solver
from vr_mccfr.textbook import TextbookSolver

old_names.register()

__version__ = "0.3.0"

__all__ = [
    "AverageType",
    "ExternalSamplingSolver",
    "OutcomeSamplingSolver",
    "Solver",
    "TextbookSolver",
    "compare",
    "estimate_variance",
    "head_to_head",
    "load_policy",
    "poker",
    "subgame",
]
