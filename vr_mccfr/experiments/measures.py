"""Gives all solvers of one game one measure.

A run rates each point by a best response where that is affordable, and else by a match. The cost
depends on the solver and on its strategy, so it is known only afterwards. If every run of a game
ends on a best response, that is the measure, and any early matches are left out. Otherwise matches
are the measure, and the runs that lack them are repeated.
"""

from collections.abc import Mapping, Sequence

from vr_mccfr.experiments.runs import Point, Run

Finished = Mapping[int, list[Point]]  # from the number of a run to its points


def to_repeat(runs: Sequence[Run], finished: Finished) -> set[int]:
    """Returns the numbers of the runs that need matches, and lack some."""
    games = _games_by_matches(finished)
    return {
        k
        for k, points in finished.items()
        if runs[k].game_name in games
        and {p.iteration for p in points if p.by_matches} != {p.iteration for p in points}
    }


def shared(finished: Finished) -> list[Point]:
    """Returns the points that have their game's measure, in the order of the runs."""
    games = _games_by_matches(finished)
    points = (point for k in sorted(finished) for point in finished[k])
    return [point for point in points if point.by_matches == (point.game in games)]


def _games_by_matches(finished: Finished) -> set[str]:
    return {
        points[-1].game
        for points in finished.values()
        if points and all(p.by_matches for p in points if p.iteration == points[-1].iteration)
    }
