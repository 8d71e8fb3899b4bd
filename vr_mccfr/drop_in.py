"""Presets under the names of OpenSpiel's solvers, so that one import upgrades a program."""

from typing import Any

from open_spiel.python.algorithms.external_sampling_mccfr import AverageType

from vr_mccfr.algorithms._hooks import Guarded
from vr_mccfr.games.loading import GameLike
from vr_mccfr.solver import Solver

__all__ = ["AverageType", "ExternalSamplingSolver", "OutcomeSamplingSolver"]


class OutcomeSamplingSolver(Solver, Guarded):
    """Outcome sampling with a learned baseline: `Solver(game, "auto", sampling="outcome")`."""

    def __init__(self, game: GameLike, **options: Any) -> None:
        super().__init__(game, "auto", sampling="outcome", **options)


class ExternalSamplingSolver(Solver, Guarded):
    """External sampling with a learned baseline: `Solver(game, "auto", sampling="external")`.

    `average_type` is OpenSpiel's `AverageType`, Python or C++. `SIMPLE` is the sampled average.
    `FULL`, the default here because it costs nothing, is the exact one wherever that is defined.
    """

    def __init__(
        self, game: GameLike, average_type: Any = AverageType.FULL, **options: Any
    ) -> None:
        averaging = {"averaging": averaging_of(average_type)}
        super().__init__(game, "auto", sampling="external", **(averaging | options))


def averaging_of(average_type: Any) -> str | None:
    """Returns the option `averaging` for OpenSpiel's `AverageType`, Python or C++."""
    kind = getattr(average_type, "name", None)
    if kind not in ("SIMPLE", "FULL"):
        raise ValueError(f"average_type must be AverageType.SIMPLE or .FULL, not {average_type!r}.")
    return "sampled" if kind == "SIMPLE" else None
