"""Sampling over buckets on whole games of hold'em, and how exploitable the result is."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from vr_mccfr.benchmarks import figures
from vr_mccfr.benchmarks.figures import Figure, in_new_process, number, rates, timed, unit
from vr_mccfr.benchmarks.poker import MBB_A_CHIP
from vr_mccfr.experiments.contenders import PEERS
from vr_mccfr.solver import Solver, engine_of

_LIMIT_MBB_A_CHIP = 100  # in limit hold'em


def bucket_speed() -> Iterator[Figure]:
    """Measures set-up, memory and the rate of external sampling, beside OpenSpiel's."""
    for game in ("limit_holdem", "no_limit_holdem", "no_limit_holdem(bettingAbstraction=fchpa)"):
        setup, rate, peak = in_new_process(_speed, game)
        detail = f"{setup:.1f} s; U is {unit():.1f} s"
        yield Figure(f"Set-up in U, {game}", setup / unit(), detail, at_most=1.5)
        detail = f"{number(rate['one'])} and {number(rate['cpp'])} a second"
        yield Figure("One thread ÷ cpp-external", rate["one"] / rate["cpp"], detail, at_least=25)
        yield Figure("Two threads ÷ one", rate["two"] / rate["one"], at_least=1.5)
        yield Figure("Peak MB", peak, at_most=3072)


def bucket_choice() -> Iterator[str]:
    """Compares the samplers and their baselines on flop hold'em, where a rating is exact."""
    yield "| 200 buckets, mbb | after 10⁶ iterations | after 5 s |\n|---|---|---|"
    _warm()
    for sampling in ("external", "outcome"):
        for baseline in ("none", "infoset"):
            solver = Solver(
                "flop_holdem", "fastest", buckets=200, sampling=sampling, baseline=baseline
            )
            by_iterations = _mbb_of_a_new_run(solver, iterations=10**6)
            by_time = _mbb_of_a_new_run(solver, seconds=5)
            yield f"| {sampling}, baseline `{baseline}` | {by_iterations:.0f} | {by_time:.0f} |"


def _mbb_of_a_new_run(solver: Solver, **limit: Any) -> float:
    """Starts the solver afresh on the buckets that it has, runs it, and rates it."""
    engine = engine_of(solver)
    untrained = engine.backend.twin(solver.config)
    engine.switch_to(engine.run._replace(backend=untrained))
    solver.run(**limit)
    return solver.exploitability() * MBB_A_CHIP


def limit_holdem() -> Iterator[Figure]:
    """Trains limit hold'em for 20 U, set-up included, and bounds it for another 20 U."""
    low, high, peak, detail = in_new_process(_train, 20 * unit())
    yield Figure(
        "Exploitability in mbb is at most", high, f"{detail}; U is {unit():.1f} s", at_most=550
    )
    yield Figure("That bound ÷ the lower one", high / low, f"{low:.0f} mbb", at_most=1.5)
    yield Figure("Peak MB", peak, at_most=3072)


def _warm() -> None:
    """Loads the kernels, on a tiny game."""
    solver = Solver("limit_holdem(numRanks=3,maxRaises=1 1 1 1)", "fastest", buckets=3)
    solver.run(10)
    solver.exploitability_bounds(flops=2)


def _speed(game: str) -> tuple[float, dict[str, float], float]:
    """Returns the seconds of set-up, the iterations a second, and the peak MB.

    The rates are ours on `one` thread and on `two`, and that of OpenSpiel's `cpp` solver.
    """
    _warm()
    two, setup = timed(Solver, game, "fastest")
    two.run(seconds=3)
    peak = figures.peak_megabytes()
    one = _copy_on_one_thread(two)
    solvers = {"one": one, "two": two, "cpp": PEERS["cpp-external"](two.game, 0)}
    return setup, rates(solvers, seconds=1, rounds=4), peak


def _copy_on_one_thread(solver: Solver) -> Solver:
    """Returns a solver that goes on from this one's tables, with no second set-up of buckets."""
    copy = Solver("kuhn_poker")  # Any cheap game will do, since its whole run is replaced.
    engine = engine_of(solver)
    backend = engine.backend.twin(dataclasses.replace(solver.config, threads=1))
    backend.restore(engine.backend.export())
    engine_of(copy).switch_to(engine.run._replace(backend=backend))
    return copy


def _train(seconds: float) -> tuple[float, float, float, str]:
    """Returns the lower and the upper bound in mbb, the peak MB, and a line about the run."""
    _warm()
    solver, setup = timed(Solver, "limit_holdem", "fastest")
    solver.run(seconds=seconds - setup)
    bounds = solver.exploitability_bounds(seconds=seconds)
    detail = (
        f"{solver.iterations:,} iterations; buckets={solver.config.buckets}; {bounds.flops} flops"
    )
    low = bounds.low * _LIMIT_MBB_A_CHIP
    high = bounds.high * _LIMIT_MBB_A_CHIP
    return low, high, figures.peak_megabytes(), detail
