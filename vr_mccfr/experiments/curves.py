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
    seeds = [{point.iteration: point for point in run} for run in by_seed(points, solver)]
    counts = sorted(set(seeds[0]).intersection(*seeds))

    def column(name: str) -> Floats:
        return np.array([[getattr(seed[count], name) for count in counts] for seed in seeds], float)

    low, median, high = np.percentile(column(measured), [5, 50, 95], axis=0)
    seconds = np.median(column("seconds"), axis=0)
    nodes = np.median(column("nodes"), axis=0)
    return Curve(np.array(counts, float), seconds, low, median, high, nodes)


def crossing(x: Iterable[float], y: Iterable[float], target: float) -> float:
    """Returns the x at which y first falls to the target, interpolated on log-log axes.

    It is infinite if y never does, since nothing is extrapolated.
    """
    before = None
    for here, value in zip(x, y, strict=True):
        if value <= target:
            if before is None or value <= 0:
                return here
            share = math.log(before[1] / target) / math.log(before[1] / value)
            return float(before[0] * (here / before[0]) ** share)
        before = here, value
    return math.inf
