"""Summaries of runs over their seeds."""

import collections
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vr_mccfr.experiments.runs import Point
from vr_mccfr.runtime.jit import Floats


class Curve(NamedTuple):
    """One solver's results at each iteration count, summarized over its seeds."""

    iteration: Floats  # [points] the iteration counts, in rising order
    seconds: Floats  # [points] the median time of solving
    low: Floats  # [points] the 5th percentile of the measure
    median: Floats  # [points] its median
    high: Floats  # [points] its 95th percentile
    nodes: Floats  # [points] the median of the nodes touched, or NaN where that is unknown


def by_seed(points: Iterable[Point], solver: str) -> list[list[Point]]:
    """Returns a list of one solver's points for each seed."""
    seeds = collections.defaultdict(list)
    for point in points:
        if point.solver == solver:
            seeds[point.seed].append(point)
    return list(seeds.values())


def curve(points: Iterable[Point], solver: str, measured: str = "value") -> Curve:
    """Summarizes a column of a solver's points, at the iterations that all of its seeds reached."""
    runs = [{point.iteration: point for point in run} for run in by_seed(points, solver)]
    counts = sorted(set(runs[0]).intersection(*runs))

    def column(name: str) -> Floats:
        """Returns one field of the points, as [seeds, points]. None becomes NaN."""
        return np.array([[getattr(run[count], name) for count in counts] for run in runs], float)

    low, median, high = np.percentile(column(measured), [5, 50, 95], axis=0)
    seconds = np.median(column("seconds"), axis=0)
    nodes = np.median(column("nodes"), axis=0)
    return Curve(np.array(counts, float), seconds, low, median, high, nodes)


def crossing(x: Iterable[float], y: Iterable[float], target: float) -> float:
    """Returns the x at which y first falls to the target, interpolated on log-log axes.

    It is infinite if y never does, since nothing is extrapolated. For example, a curve from
    (10, 1) to (1000, 0.01) crosses 0.1 at 100.
    """
    above = None  # the latest point that is still above the target
    for x_now, y_now in zip(x, y, strict=True):
        if y_now <= target:
            if above is None or y_now <= 0:  # There is no line to follow on log axes.
                return x_now
            x_above, y_above = above
            share_of_step = math.log(y_above / target) / math.log(y_above / y_now)
            return float(x_above * (x_now / x_above) ** share_of_step)
        above = (x_now, y_now)
    return math.inf
