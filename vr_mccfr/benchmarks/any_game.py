"""Exact solving and rating of games that have none of our shapes. Each runs in a new process."""

from collections.abc import Iterator

import pyspiel
from open_spiel.python import policy

from vr_mccfr.algorithms import exploitability
from vr_mccfr.benchmarks.figures import (
    Figure,
    in_new_process,
    peak_megabytes,
    seconds_of,
    timed,
    unit,
)
from vr_mccfr.solver import Solver

LEDUC = "leduc_poker(players=3)"
POKER = (
    "universal_poker(betting=limit,numPlayers=3,numRounds=2,blind=1 1 1,raiseSize=2 4,"
    "firstPlayer=1 1,maxRaises=2 2,numSuits=2,numRanks=6,numHoleCards=1,numBoardCards=0 1)"
)


def sequence_form() -> Iterator[Figure]:
    """Measures the time from a game string to a rating, and to a target. It takes some minutes."""
    in_new_process(_solve, LEDUC, 1.0)  # These three fill the cache of kernels.
    in_new_process(_rate_uniform)
    in_new_process(_rate_twice)

    value, ours = in_new_process(_rate_uniform)
    game = pyspiel.load_game(LEDUC)
    expected, theirs = timed(pyspiel.nash_conv, game, pyspiel.UniformRandomPolicy(game), True)
    detail = f"{value:.10f} in {ours:.2f} s, and {expected:.10f} in {theirs:.0f} s"
    yield Figure(
        "Sooner than pyspiel.nash_conv, three-player Leduc", theirs / ours, detail, at_least=30
    )

    first, second = in_new_process(_rate_twice)
    detail = f"{second:.3f} s and {first:.2f} s"
    yield Figure("A streamed run's second rating ÷ its first", second / first, detail, at_most=0.1)

    for name, text, target, limit, most_units, most_megabytes in (
        ("three-player poker", POKER, 0.01, None, 0.6, 700),
        ("four-player Leduc", "leduc_poker(players=4)", 0.1, 400_000_000, 15, 5_000),
    ):
        detail, seconds, megabytes = in_new_process(_solve, text, target, limit)
        yield Figure(
            f"U to NashConv {target}, {name}", seconds / unit(), detail, at_most=most_units
        )
        yield Figure(f"Peak MB, {name}", megabytes, at_most=most_megabytes)


def _rate_uniform() -> tuple[float, float]:
    """Returns the NashConv of uniform play, and the seconds that it took."""

    def rate() -> float:
        game = pyspiel.load_game(LEDUC)
        return float(exploitability.nash_conv(game, policy.UniformRandomPolicy(game)))

    return timed(rate)


def _rate_twice() -> tuple[float, float]:
    """Returns the seconds of a streamed run's first rating, and of one after more iterations."""
    solver = Solver(LEDUC, backend="streaming", threads=2)
    solver.run(2_000)
    first = seconds_of(solver.nash_conv)
    solver.run(2_000)
    return first, seconds_of(solver.nash_conv)


def _solve(game: str, target: float, limit: int | None = None) -> tuple[str, float, float]:
    """Returns what came of a run to a target, its seconds with the set-up, and its peak MB."""
    solver, set_up = timed(Solver, game, "fastest", max_histories=limit)
    seconds = set_up + seconds_of(solver.run, target=target)
    detail = (
        f"{solver.size.histories:,} histories; NashConv {solver.nash_conv():.4g} after "
        f"{solver.iterations} iterations and {seconds:.1f} s, of which {set_up:.1f} were set-up"
    )
    return detail, seconds, peak_megabytes()
