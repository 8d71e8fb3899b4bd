"""Summaries of runs over their seeds."""

import collections
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vr_mccfr.experiments.runs import Point
from vr_mccfr.runtime.jit import Floats


class Curve(NamedTuple):
    iteration: Floats
    seconds: Floats  # the median
    low: Floats  # the 5th percentile
    median: Floats
    high: Floats  # the 95th


def by_seed(points: Iterable[Point], solver: str) -> list[list[Point]]:
    seeds = collections.defaultdict(list)
    for point in points:
        if point.solver == solver:
            seeds[point.seed].append(point)
    return list(seeds.values())


def curve(points: Iterable[Point], solver: str) -> Curve:
    """Covers the iteration counts that all of the solver's seeds reached."""
    seeds = [{point.iteration: point for point in run} for run in by_seed(points, solver)]
    marks = sorted(set(seeds[0]).intersection(*seeds))
    values = np.array([[seed[mark].value for mark in marks] for seed in seeds])
    seconds = np.median([[seed[mark].seconds for mark in marks] for seed in seeds], axis=0)
    return Curve(np.array(marks, float), seconds, *np.percentile(values, [5, 50, 95], axis=0))


def crossing(x: Iterable[float], y: Iterable[float], target: float) -> float:
    """Where a curve first falls to the target, read off log-log axes between two measurements.

    Infinite if it never does: nothing is extrapolated.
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
