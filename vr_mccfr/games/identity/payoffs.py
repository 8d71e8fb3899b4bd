"""Judging tables of payoffs up to rounding."""

from collections.abc import Sequence

import numpy as np
import pyspiel
from numpy.typing import ArrayLike

from vr_mccfr.runtime.jit import Floats

ROUNDING = 1e-9  # The relative difference up to which two numbers are one.
_SIX_DECIMALS = 1e-6
_FLOAT_DUST = 1e-15  # What 0.1 + 0.2 - 0.3 leaves, as a share of the largest number.
_Utility = pyspiel.GameType.Utility


def close(first: ArrayLike, second: ArrayLike) -> bool:
    """Whether two arrays have the same shape, and the same numbers up to rounding."""
    one = np.asarray(first, float)
    other = np.asarray(second, float)
    if one.shape != other.shape:
        return False
    dust = _FLOAT_DUST * np.abs(one[np.isfinite(one)]).max(initial=0)
    return bool(np.allclose(one, other, rtol=ROUNDING, atol=dust, equal_nan=True))


def classify(columns: Sequence[Floats] | Floats) -> tuple[pyspiel.GameType.Utility, float | None]:
    """Returns the utility type and any constant sum, from [players, endings] payoffs.

    Files often round to six decimals, which is forgiven unless the stakes are that small too.
    """
    first, *rest = columns
    with np.errstate(over="ignore", invalid="ignore"):
        total = first.copy()  # [endings] the sum over the players
        stakes = np.ptp(first)  # the widest spread of one player's payoffs
        size = np.abs(first).max()  # of the largest payoff
        identical = bool(rest)
        for column in rest:
            total += column
            stakes = max(stakes, np.ptp(column))
            size = max(size, np.abs(column).max())
            identical = identical and np.array_equal(column, first)
        slack = _SIX_DECIMALS * min(stakes, 1) + _FLOAT_DUST * size
        if np.abs(total).max() <= slack:
            return _Utility.ZERO_SUM, 0.0
        if np.abs(total - total[0]).max() <= slack:
            return _Utility.CONSTANT_SUM, float(total[0])
    utility = _Utility.IDENTICAL if identical else _Utility.GENERAL_SUM
    return utility, None
