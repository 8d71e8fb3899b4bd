"""When to rate a run that is to stop at a target.

Only a rating, which is a best response for each player, can tell whether the target is met, and in
a large game one costs as much as many iterations. So the schedule keeps a budget. Each iteration
earns as many seconds of *credit* as it costs, and a rating has to be paid for from that credit. If
an iteration costs 1 ms and a rating 2 s, the ratings are on average at least 2,000 iterations
apart, and the run spends at most about half of its time on them.

Costs come from counts and not from the clock, so that the seed decides where a run stops.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from vr_mccfr.backends.protocol import Backend, Judge

# Between two ratings a run grows by at least one part in so many, however little they cost.
_LEAST_GROWTH_DIVISOR = 16
# A target that is far off puts off the next rating by at most so many times the run's length.
_MOST_GROWTH = 2


class _Rated(NamedTuple):
    """The result of a rating, and when it was taken."""

    iterations: int
    distance: float  # from an equilibrium, in the unit of the target


class RatingSchedule:
    """Spaces the ratings so that a run spends no more time on them than on its iterations.

    `measure` converts a NashConv to the unit of the target.
    """

    def __init__(self, backend: Backend, measure: Callable[[float], float]) -> None:
        self._backend = backend
        self._measure = measure
        self._credit = 0.0  # the seconds that ratings may still spend
        self._credited_iterations = 0  # those whose cost has been added to the credit
        self._latest = _Rated(iterations=-1, distance=math.inf)
        self._is_first_rating = True  # of this call of `run`

    def begin(self) -> None:
        """Starts a call of `run`. Earlier iterations count toward its first rating only."""
        self._is_first_rating = True

    def wait(self, judge: Judge, target: float) -> int:
        """Returns how many iterations to run before asking again, or 0 if the target is met.

        It rates the average strategy if the credit covers that.
        """
        iterations = self._backend.iterations
        iteration_cost = self._backend.seconds_an_iteration()
        if self._latest.iterations == iterations and self._latest.distance <= target:
            return 0

        self._credit += (iterations - self._credited_iterations) * iteration_cost
        self._credited_iterations = iterations

        # While no strategy at all could be rated, the average is not worth working out.
        least_cost = judge.seconds(None)
        if least_cost > self._credit:
            return math.ceil((least_cost - self._credit) / iteration_cost)

        strategy = self._backend.average()
        cost = judge.seconds(strategy)
        if cost > self._credit:
            return self._put_off(cost, least_cost, iterations, iteration_cost)

        distance = self._measure(judge.rate(strategy).nash_conv)
        self._pay_for_rating(cost)
        self._latest = _Rated(iterations, distance)
        if distance <= target:
            return 0
        return _wait_after_miss(self._latest, target, cost)

    def _put_off(
        self, cost: float, least_cost: float, iterations: int, iteration_cost: float
    ) -> int:
        """Returns how many iterations to wait when this strategy's rating costs too much.

        The cost falls as the run learns, since a best response skips what is never played. So the
        run saves up for the present cost, but looks again once it is half as long again as now.

        Working out the average and its cost was not free. That is charged as `least_cost`, and the
        wait is long enough to earn it twice over.
        """
        until_affordable = (cost - self._credit) / iteration_cost
        self._credit -= least_cost
        shortest_wait = 2 * least_cost / iteration_cost
        return math.ceil(max(shortest_wait, min(until_affordable, iterations / 2)))

    def _pay_for_rating(self, cost: float) -> None:
        """The first rating of a call takes all the credit, which earlier calls may have earned."""
        if self._is_first_rating:
            self._credit = 0.0
        else:
            self._credit -= cost
        self._is_first_rating = False


def _wait_after_miss(rated: _Rated, target: float, cost: float) -> int:
    """Returns how many iterations to run after a rating that has missed the target.

    Exploitability seldom falls faster than 1/t². So a run that is at 4 times its target after
    1,000 iterations can hardly meet it before 2,000, and ratings until then would be wasted. Where
    their `cost` is 0, they are taken all the same.
    """
    shortest_wait = rated.iterations // _LEAST_GROWTH_DIVISOR
    hopeless_iterations = 0.0
    if cost:
        needed_growth = math.sqrt(rated.distance / target) - 1
        hopeless_iterations = rated.iterations * min(needed_growth, _MOST_GROWTH)
    return int(max(shortest_wait, hopeless_iterations)) + 1
