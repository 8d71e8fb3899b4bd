"""In place of `open_spiel.python.algorithms.external_sampling_mccfr`."""

from typing import Any

import pyspiel
from open_spiel.python.algorithms.external_sampling_mccfr import AverageType

from vr_mccfr.algorithms._sampler import DropInSampler
from vr_mccfr.drop_in import averaging_of

__all__ = ["AverageType", "ExternalSamplingSolver"]


class ExternalSamplingSolver(DropInSampler):
    """External sampling with a learned baseline.

    Without `seed`, NumPy's global generator supplies one.
    """

    _HONOURED = DropInSampler._HONOURED | {"_average_type"}

    def __init__(
        self, game: pyspiel.Game, average_type: Any = AverageType.SIMPLE, *, seed: int | None = None
    ) -> None:
        self._average_type = average_type  # A program may set this between iterations.
        self._vr_average_type = average_type  # the one that the `Solver` was built for
        super().__init__(game, seed, sampling="external", averaging=averaging_of(average_type))

    def _vr_follow_settings(self) -> None:
        if self._average_type is not self._vr_average_type:
            self._vr_table.rebuild(averaging=averaging_of(self._average_type))
            self._vr_average_type = self._average_type
