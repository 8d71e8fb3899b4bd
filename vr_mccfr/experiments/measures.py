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
        number
        for number, points in finished.items()
        if runs[number].game_name in games and _lacks_a_match(points)
    }


def shared(finished: Finished) -> list[Point]:
    """Returns the points that have their game's measure, in the order of the runs."""
    games = _games_by_matches(finished)
    points = (point for number in sorted(finished) for point in finished[number])
    return [point for point in points if point.by_matches == (point.game in games)]


def _games_by_matches(finished: Finished) -> set[str]:
    """Returns the games whose measure is the payoff in a match."""
    return {points[-1].game for points in finished.values() if points and _ends_on_a_match(points)}


def _ends_on_a_match(points: list[Point]) -> bool:
    """Whether a run has nothing but a match at its last iteration, which may have two points."""
    last = points[-1].iteration
    return all(point.by_matches for point in points if point.iteration == last)


def _lacks_a_match(points: list[Point]) -> bool:
    """Whether a run was rated at some iteration without playing a match there."""
    rated_at = {point.iteration for point in points}
    played_at = {point.iteration for point in points if point.by_matches}
    return played_at != rated_at
