"""The paper's five plots, on Leduc poker, and the figures behind its claims.

`plan` lists the runs, `runner.run_all` carries them out, and `report` draws their points:

    convergence   the four `MAIN` methods, and VR-MCCFR+ with the true values as its baseline
    speedup       MCCFR's iterations over a method's, for equal exploitability
    variance      that of the `MAIN` methods' estimates of counterfactual values
    ablation      the `REDUCED` methods, which are VR-MCCFR+ with parts removed
    mccfr_plus    MCCFR and MCCFR+ over much longer runs
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from vr_mccfr.experiments import curves, plots
from vr_mccfr.experiments.curves import Curve
from vr_mccfr.experiments.runs import VARIANCE, Point, Run, log_spaced
from vr_mccfr.games import loading
from vr_mccfr.games.identity import records
from vr_mccfr.runtime.jit import Floats

GAME = "leduc_poker"
ORACLE = "VR-MCCFR+, oracle"
# From a curve's label to its solver.
MAIN = {"MCCFR": "mccfr", "MCCFR+": "mccfr+", "VR-MCCFR": "vr-mccfr", "VR-MCCFR+": "vr-mccfr+"}
REDUCED = {
    "State baseline, no bootstrapping": "vr-mccfr+:baseline=state:bootstrap=False",
    "State baseline, bootstrapping": "vr-mccfr+:baseline=state",
    "State-action baseline, no bootstrapping": "vr-mccfr+:bootstrap=False",
}
_LONG = ", long"  # ends the label of a long run
_RUNS_PER_VARIANCE_RUN = 5  # Measuring the variance is slow, so it gets fewer seeds.


@dataclasses.dataclass(frozen=True)
class Scale:
    """How many runs to make, and how long. `reproduce --help` explains each field."""

    runs: int = 5
    iterations: int = 10**6
    long_runs: int = 1  # of MCCFR and of MCCFR+
    long_iterations: int = 10**8
    mccfr_iterations: int = 10**8  # for the speed-up, if that is further
    variance_window: int = 10


PAPER_SCALE = Scale(runs=100, long_runs=100, mccfr_iterations=250_000_000, variance_window=100)


def plan(scale: Scale) -> list[Run]:
    """Returns the runs behind the plots, longest first so that no core waits at the end."""
    game = records.for_pickle(loading.load(GAME))
    runs = []

    long_marks = log_spaced(scale.long_iterations)
    mccfr_marks = tuple(sorted({*long_marks, *log_spaced(scale.mccfr_iterations)}))
    for label, marks in (("MCCFR", mccfr_marks), ("MCCFR+", long_marks)):
        for seed in range(scale.long_runs):
            runs.append(Run(GAME, game, label + _LONG, MAIN[label], seed, marks))

    methods = {ORACLE: "vr-mccfr+oracle"} | MAIN | REDUCED
    for seed in range(scale.runs):
        for label, spec in methods.items():
            runs.append(Run(GAME, game, label, spec, seed, log_spaced(scale.iterations)))

    window = scale.variance_window
    for seed in range(math.ceil(scale.runs / _RUNS_PER_VARIANCE_RUN)):
        for label, spec in MAIN.items():
            marks = log_spaced(scale.iterations, per_decade=3)
            runs.append(Run(GAME, game, label, spec, seed, marks, variance_window=window))
    return runs


def report(points: list[Point], output: Path) -> str:
    """Draws the plots, and returns the measurements as text."""
    rated = [point for point in points if point.measure != VARIANCE]
    probed = [point for point in points if point.measure == VARIANCE]
    labels = [*MAIN, ORACLE, *REDUCED]
    exploitability = {label: curves.curve(rated, label) for label in labels}
    long = {label: curves.curve(rated, label + _LONG) for label in ("MCCFR", "MCCFR+")}
    variance = {label: curves.curve(probed, label) for label in MAIN}
    mccfr = _joined(exploitability["MCCFR"], long["MCCFR"])
    speedup = {label: _speedup(mccfr, exploitability[label]) for label in ("VR-MCCFR", "VR-MCCFR+")}
    convergence = {label: exploitability[label] for label in (*MAIN, ORACLE)}
    ablation = {
        label: exploitability[label] for label in ("MCCFR", "VR-MCCFR", *REDUCED, "VR-MCCFR+")
    }

    looks = plots.styles(labels)
    # The palette has run out by the last label, which would get MCCFR's color in the same plot.
    looks[labels[-1]] = {"color": "#000000", "linestyle": "--"}
    for name, title, y_label, lines in (
        ("convergence", "Convergence", "Exploitability", convergence),
        ("speedup", "Speed-up over MCCFR", "MCCFR's iterations ÷ the method's", speedup),
        ("variance", "Variance of the estimates", "Variance of counterfactual values", variance),
        ("ablation", "VR-MCCFR+ with parts removed", "Exploitability", ablation),
        ("mccfr_plus", "MCCFR and MCCFR+", "Exploitability", long),
    ):
        canvas, grid = plots.figure()
        axes = grid[0][0]
        plots.draw(axes, lines, looks)
        axes.set(title=f"{title}, Leduc poker", ylabel=y_label)
        plots.legend(axes, lines)
        plots.save(canvas, output / f"{name}.png")

    sections = {
        "Exploitability": exploitability,
        "Exploitability, long runs": long,
        "Speed-up over MCCFR, as far as MCCFR was run": speedup,
        "Variance": variance,
    }
    return "\n".join(text for title, lines in sections.items() for text in _summary(title, lines))


def _joined(many: Curve, few: Curve) -> Curve:
    """The curve of many seeds, continued by the longer one of few."""
    beyond = few.iteration > many.iteration[-1]
    fields = zip(many, few, strict=True)
    return Curve(*(np.append(early, late[beyond]) for early, late in fields))


def _speedup(reference: Curve, method: Curve) -> Curve:
    """Returns the reference's iterations over the method's, for equal exploitability.

    The curve ends where the method passes the lowest exploitability that the reference reached.
    """

    def ratio(levels: Floats) -> Floats:
        """From [points] exploitabilities of the method to speed-ups; infinite if never matched."""
        needed = [curves.crossing(reference.iteration, reference.median, level) for level in levels]
        return np.array(needed) / method.iteration

    # The more exploitable the method is, the lower its speed-up, so the ribbon's edges swap.
    low = ratio(method.high)
    median = ratio(method.median)
    high = ratio(method.low)
    high = np.where(np.isfinite(high), high, np.nan)
    speedup = method._replace(low=low, median=median, high=high)

    # Early strategies can be worse than the first one. The reference has such a level at once,
    # so a ratio means something only from when the whole ribbon stays below it.
    stays_below = _highest_from_each_on(method.high) < reference.median[0]
    kept = np.isfinite(median) & stays_below
    return Curve(*(field[kept] for field in speedup))


def _highest_from_each_on(values: Floats) -> Floats:
    """Returns the maximum of each value and all later ones: [2, 3, 1] gives [3, 3, 1]."""
    return np.maximum.accumulate(values[::-1])[::-1]


def _summary(title: str, lines: Mapping[str, Curve]) -> Iterator[str]:
    """Yields a heading, and each curve's median at the powers of ten from 1,000 and at its end."""
    yield f"{title} (median at each iteration count)"
    for label, curve in lines.items():
        is_power_of_ten = np.log10(curve.iteration) % 1 == 0
        shown = is_power_of_ten & (curve.iteration >= 1000)
        shown[-1:] = True  # This is a slice because the curve may be empty.
        pairs = zip(curve.iteration[shown], curve.median[shown], strict=True)
        yield f"  {label}: " + ", ".join(f"{value:.3g} at {at:.2g}" for at, value in pairs)
