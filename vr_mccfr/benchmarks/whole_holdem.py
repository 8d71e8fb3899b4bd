"""Sampling over buckets on whole games of hold'em, and how exploitable the result is."""

import dataclasses
from collections.abc import Iterator

from vr_mccfr.benchmarks import figures
from vr_mccfr.benchmarks.figures import Figure, in_new_process, number, rates, timed, unit
from vr_mccfr.benchmarks.poker import MBB_A_CHIP
from vr_mccfr.experiments.contenders import PEERS
from vr_mccfr.solver import Solver, engine_of

_LIMIT_MBB_A_CHIP = 100


def bucket_speed() -> Iterator[Figure]:
    """Measures set-up, memory and the rate of external sampling, beside OpenSpiel's."""
    for game in ("limit_holdem", "no_limit_holdem", "no_limit_holdem(bettingAbstraction=fchpa)"):
        setup, rate, peak = in_new_process(_speed, game)
        detail = f"{setup:.1f} s; U is {unit():.1f} s"
        yield Figure(f"Set-up in U, {game}", setup / unit(), detail, at_most=1.5)
        detail = f"{number(rate['one'])} and {number(rate['cpp'])} a second"
        goal = 25
        yield Figure("One thread ÷ cpp-external", rate["one"] / rate["cpp"], detail, goal)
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
            engine = engine_of(solver)
            cells = []
            for limit in ({"iterations": 10**6}, {"seconds": 5}):
                engine.switch_to(engine.run._replace(backend=engine.backend.twin(solver.config)))
                solver.run(**limit)  # type: ignore[arg-type]
                cells.append(f"{solver.exploitability() * MBB_A_CHIP:.0f}")
            yield f"| {sampling}, baseline `{baseline}` | {' | '.join(cells)} |"


def limit_holdem() -> Iterator[Figure]:
    """Trains limit hold'em for 20 U, set-up included, and bounds it for another 20 U."""
    low, high, peak, detail = in_new_process(_train, 20 * unit())
    yield Figure(
        "Exploitability in mbb is at most", high, f"{detail}; U is {unit():.1f} s", at_most=550
    )
    yield Figure("That bound ÷ the lower one", high / low, f"{low:.0f} mbb", at_most=1.5)
    yield Figure("Peak MB", peak, at_most=3072)


def _warm() -> None:
    solver = Solver("limit_holdem(numRanks=3,maxRaises=1 1 1 1)", "fastest", buckets=3)
    solver.run(10)
    solver.exploitability_bounds(flops=2)


def _speed(game: str) -> tuple[float, dict[str, float], float]:
    _warm()
    two, setup = timed(Solver, game, "fastest")
    two.run(seconds=3)
    peak = figures.peak_megabytes()
    one = Solver("kuhn_poker")
    engine = engine_of(two)
    alone = engine.backend.twin(dataclasses.replace(two.config, threads=1))
    alone.restore(engine.backend.export())
    engine_of(one).switch_to(engine.run._replace(backend=alone))
    solvers = {"one": one, "two": two, "cpp": PEERS["cpp-external"](two.game, 0)}
    return setup, rates(solvers, seconds=1, rounds=4), peak


def _train(seconds: float) -> tuple[float, float, float, str]:
    _warm()
    solver, setup = timed(Solver, "limit_holdem", "fastest")
    solver.run(seconds=seconds - setup)
    bounds = solver.exploitability_bounds(seconds=seconds)
    detail = (
        f"{solver.iterations:,} iterations; buckets={solver.config.buckets}; {bounds.flops} flops"
    )
    low, high = (each * _LIMIT_MBB_A_CHIP for each in (bounds.low, bounds.high))
    return low, high, figures.peak_megabytes(), detail
