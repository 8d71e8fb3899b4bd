"""What the sections share: the form of a result, and ways to time.

So that a goal holds on any machine, many times are given in U, which is how long a fixed job of
OpenSpiel's takes on the same one (`unit`). Peak memory is that of a whole process, so whatever
reports it runs in a new one (`in_new_process`).
"""

import functools
import json
import re
import statistics
import subprocess
import sys
import time
import types
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pyspiel
from open_spiel.python.algorithms import exploitability

from vr_mccfr.experiments import contenders
from vr_mccfr.experiments.runs import advance, rater
from vr_mccfr.games.loading import GameLike
from vr_mccfr.solver import Solver

ENDLESS = 10**12  # iterations, for a run that only its seconds are to end
UNIT_ITERATIONS = 10**6  # those of the job that takes 1 U


class Figure(NamedTuple):
    """One measurement, with the goal that it should meet if it has one."""

    name: str
    value: float
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    def row(self) -> str:
        """Returns the figure as a line of a Markdown table."""
        goal = ""
        if self.at_least is not None:
            goal = f"≥ {self.at_least:g}" + ("" if self.value >= self.at_least else ", **missed**")
        if self.at_most is not None:
            goal = f"≤ {self.at_most:g}" + ("" if self.value <= self.at_most else ", **missed**")
        return f"| {self.name} | {number(self.value)} | {goal} | {self.detail} |"


def number(value: float) -> str:
    """Formats a number with three significant digits, or whole from 100 on."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def timed(action: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """Calls a function, and returns its result and the seconds that it took."""
    began = time.perf_counter()
    result = action(*arguments, **options)
    return result, time.perf_counter() - began


def seconds_of(action: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    """Calls a function, and returns only the seconds that it took."""
    _, seconds = timed(action, *arguments, **options)
    return seconds


def warm_solver(game: GameLike, algorithm: str = "auto", **options: Any) -> tuple[Solver, float]:
    """Returns a new solver and its set-up time, measured after its kernels are loaded."""
    Solver("kuhn_poker", algorithm, **options).run(1)
    return timed(Solver, game, algorithm, **options)


def rates(
    solvers: Mapping[str, contenders.AnySolver], seconds: float = 0.3, rounds: int = 9
) -> dict[str, float]:
    """Returns each solver's iterations a second: the best of several turns, to reduce noise."""
    best = dict.fromkeys(solvers, 0.0)
    for _ in range(rounds):
        for name, solver in solvers.items():
            done, spent = advance(solver, ENDLESS, seconds)
            best[name] = max(best[name], done / spent)
    return best


@functools.cache
def unit() -> float:
    """Returns U, the seconds that OpenSpiel's C++ takes for 10^6 iterations of phantom_ttt."""
    solver = contenders.PEERS["cpp-outcome"](pyspiel.load_game("phantom_ttt"), 0)
    _, seconds = advance(solver, UNIT_ITERATIONS, None)
    return seconds


def as_solver(iteration: Callable[[], object]) -> contenders.AnySolver:
    """Returns a stand-in for a solver, so that any function can be timed as its iteration."""
    return types.SimpleNamespace(iteration=iteration, average_policy=None)


def resident(field: str = "VmRSS") -> int:
    """Returns one of this process's memory figures from Linux's /proc, in bytes.

    `VmRSS` is what it holds now, and `VmHWM` the most that it has held.
    """
    kilobytes = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    assert kilobytes is not None
    return int(kilobytes[1]) * 1024


def peak_megabytes() -> float:
    """Returns the most memory that this process has held."""
    return resident("VmHWM") / 2**20


def open_spiel_exploitability(solver: Solver) -> float:
    """Rates the solver's average policy with OpenSpiel's module."""
    return exploitability.exploitability(solver.game, solver.average_policy())


def rate_now(game: pyspiel.Game, solver: contenders.AnySolver) -> float:
    """Rates any solver's average policy as an experiment would, and returns only the number."""
    _, value = rater(game, solver)()
    return value


def median_exploitability(game: str, spec: str, iterations: int) -> float:
    """Returns the median over five seeds, as rated by OpenSpiel's module."""
    values = []
    for seed in range(5):
        solver = contenders.build(spec, game, seed)
        solver.run(iterations)
        values.append(open_spiel_exploitability(solver))
    return statistics.median(values)


def in_new_process(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Calls a module-level function whose result is JSON. `options` go to `subprocess.run`."""
    module = function.__module__
    call = f"{module}.{function.__name__}(*{arguments})"
    program = f"import json, {module}; print(json.dumps({call}))"
    return json.loads(python(program, **options))


def python(program: str, **options: Any) -> str:
    """Runs a program in a new process, and returns what it printed."""
    root = Path(__file__).resolve().parents[2]  # so that the child finds this copy of the package
    command = [sys.executable, "-W", "ignore", "-c", program]
    return subprocess.run(
        command, cwd=root, stdout=subprocess.PIPE, text=True, check=True, **options
    ).stdout
