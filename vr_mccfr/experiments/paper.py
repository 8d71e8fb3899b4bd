"""The paper's five plots, on Leduc poker, and the figures behind its claims."""

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from vr_mccfr.experiments import curves, plots
from vr_mccfr.experiments.curves import Curve
from vr_mccfr.experiments.runs import VARIANCE, Point, Run, log_spaced
from vr_mccfr.games import loading
from vr_mccfr.games.identity import records

GAME = "leduc_poker"
ORACLE = "VR-MCCFR+, oracle"
MAIN = {"MCCFR": "mccfr", "MCCFR+": "mccfr+", "VR-MCCFR": "vr-mccfr", "VR-MCCFR+": "vr-mccfr+"}
REDUCED = {
    "State baseline, no bootstrapping": "vr-mccfr+:baseline=state:bootstrap=False",
    "State baseline, bootstrapping": "vr-mccfr+:baseline=state",
    "State-action baseline, no bootstrapping": "vr-mccfr+:bootstrap=False",
}
_LONG = ", long"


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
    long = log_spaced(scale.long_iterations)
    lengths = {"MCCFR": tuple(sorted({*long, *log_spaced(scale.mccfr_iterations)})), "MCCFR+": long}
    runs = [
        Run(GAME, game, label + _LONG, MAIN[label], seed, marks)
        for label, marks in lengths.items()
        for seed in range(scale.long_runs)
    ]
    for seed in range(scale.runs):
        for label, spec in ({ORACLE: "vr-mccfr+oracle"} | MAIN | REDUCED).items():
            runs.append(Run(GAME, game, label, spec, seed, log_spaced(scale.iterations)))
    for seed in range(-(-scale.runs // 5)):  # The probe is slow, so a fifth as many.
        for label, spec in MAIN.items():
            marks = log_spaced(scale.iterations, 3)
            runs.append(Run(GAME, game, label, spec, seed, marks, None, scale.variance_window))
    return runs


def report(points: list[Point], output: Path) -> str:
    """Draws the plots, and returns the measurements as text."""
    rated = [point for point in points if point.measure != VARIANCE]
    probed = [point for point in points if point.measure == VARIANCE]
    line = {label: curves.curve(rated, label) for label in (*MAIN, ORACLE, *REDUCED)}
    long = {label: curves.curve(rated, label + _LONG) for label in ("MCCFR", "MCCFR+")}
    variance = {label: curves.curve(probed, label) for label in MAIN}
    reference = _joined(line["MCCFR"], long["MCCFR"])
    speedup = {label: _speedup(reference, line[label]) for label in ("VR-MCCFR", "VR-MCCFR+")}
    ablation = {label: line[label] for label in ("MCCFR", "VR-MCCFR", *REDUCED, "VR-MCCFR+")}
    looks = plots.styles([*MAIN, ORACLE, *REDUCED])
    looks[[*REDUCED][-1]] = {"color": "#000000", "linestyle": "--"}
    for name, title, y_label, lines in (
        ("convergence", "Convergence", "Exploitability", {n: line[n] for n in (*MAIN, ORACLE)}),
        ("speedup", "Speed-up over MCCFR", "MCCFR's iterations ÷ the method's", speedup),
        ("variance", "Variance of the estimates", "Variance of counterfactual values", variance),
        ("ablation", "VR-MCCFR+ with parts removed", "Exploitability", ablation),
        ("mccfr_plus", "MCCFR and MCCFR+", "Exploitability", long),
    ):
        canvas, ((axes,),) = plots.figure()
        plots.draw(axes, lines, looks)
        axes.set(title=f"{title}, Leduc poker", ylabel=y_label)
        plots.legend(axes, lines)
        plots.save(canvas, output / f"{name}.png")
    sections = {
        "Exploitability": line,
        "Exploitability, long runs": long,
        "Speed-up over MCCFR, as far as MCCFR was run": speedup,
        "Variance": variance,
    }
    return "\n".join(text for title, lines in sections.items() for text in _summary(title, lines))


def _joined(many: Curve, few: Curve) -> Curve:
    """The curve of many seeds, continued by the longer one of few."""
    beyond = few.iteration > many.iteration[-1]
    return Curve(*(np.append(a, b[beyond]) for a, b in zip(many, few, strict=True)))


def _speedup(reference: Curve, method: Curve) -> Curve:
    """Returns the reference's iterations over the method's, for equal exploitability.

    The curve ends where the method passes the lowest exploitability that the reference reached.
    """

    def ratio(levels: np.ndarray) -> np.ndarray:
        needed = [curves.crossing(reference.iteration, reference.median, level) for level in levels]
        return np.array(needed) / method.iteration

    low = ratio(method.high)
    median = ratio(method.median)
    high = ratio(method.low)
    # Early strategies can be worse than the first one. The reference has such a level at once,
    # so a ratio means something only from when the whole ribbon stays below it.
    ceiling = np.maximum.accumulate(method.high[::-1])[::-1]
    kept = np.isfinite(median) & (ceiling < reference.median[0])
    high = np.where(np.isfinite(high), high, np.nan)
    return Curve(*(part[kept] for part in method._replace(low=low, median=median, high=high)))


def _summary(title: str, lines: Mapping[str, Curve]) -> Iterator[str]:
    yield f"{title} (median at each iteration count)"
    for label, curve in lines.items():
        shown = (np.log10(curve.iteration) % 1 == 0) & (curve.iteration >= 1000)
        shown[-1:] = True
        pairs = zip(curve.iteration[shown], curve.median[shown], strict=True)
        yield f"  {label}: " + ", ".join(f"{value:.3g} at {at:.2g}" for at, value in pairs)
