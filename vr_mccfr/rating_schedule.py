"""When to rate a run that is to stop at a target.

Costs come from counts and not from the clock, so that the seed decides where a run stops.
"""

import math
from collections.abc import Callable

from vr_mccfr.backends.protocol import Backend, Judge


class RatingSchedule:
    """Spaces the ratings so that a run spends no more time on them than on its iterations.

    `measure` converts a NashConv to the unit of the target.
    """

    def __init__(self, backend: Backend, measure: Callable[[float], float]) -> None:
        self._backend = backend
        self._measure = measure
        self._credit, self._counted = 0.0, 0  # seconds left for ratings, as of that iteration
        self._latest = -1, math.inf  # the iteration and the result of a rating
        self._first = True

    def begin(self) -> None:
        """Starts a call of `run`. Earlier iterations count toward its first rating only."""
        self._first = True

    def wait(self, judge: Judge, target: float) -> int:
        """Returns how many iterations to run before asking again, or 0 if the target is met."""
        done = self._backend.iterations
        each = self._backend.seconds_an_iteration()
        if self._latest[0] == done and self._latest[1] <= target:
            return 0
        self._credit = self._credit + (done - self._counted) * each
        self._counted = done
        least = judge.seconds(None)
        if least > self._credit:
            return math.ceil((least - self._credit) / each)
        strategy = self._backend.average()
        if (cost := judge.seconds(strategy)) > self._credit:
            short = (cost - self._credit) / each
            self._credit -= least
            return math.ceil(max(2 * least / each, min(short, done / 2)))  # It falls as we learn.
        distance = self._measure(judge.rate(strategy).nash_conv)
        self._credit = 0.0 if self._first else self._credit - cost
        self._first = False
        self._latest = done, distance
        if distance <= target:
            return 0
        # Exploitability seldom falls faster than 1/t², so a far target can wait.
        hopeless = done * min(math.sqrt(distance / target) - 1, 2) if cost else 0
        return int(max(done // 16, hopeless)) + 1
