"""Drawing curves: log axes, and lines that differ in dash as well as in color."""

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from vr_mccfr.experiments.curves import Curve
from vr_mccfr.storage import files

# Okabe and Ito's palette, which stays distinct under the common kinds of color blindness.
_COLORS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#000000", "#CC79A7", "#56B4E9")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
AS_TYPED = {"parse_math": False, "usetex": False}  # for text that comes from the user


def styles(labels: list[str]) -> dict[str, dict[str, Any]]:
    looks = zip(labels, itertools.cycle(_COLORS), itertools.cycle(_DASHES), strict=False)
    return {label: {"color": color, "linestyle": dash} for label, color, dash in looks}


def figure(rows: int = 1, columns: int = 1) -> tuple[Any, Any]:
    from matplotlib.figure import Figure  # noqa: PLC0415 - slow to import

    canvas = Figure(figsize=(5 + 2 * columns, 4.2 * rows), dpi=110, layout="constrained")
    return canvas, canvas.subplots(rows, columns, squeeze=False, sharey="row")


def draw(
    axes: Any, curves: Mapping[str, Curve], looks: Mapping[str, Any], x: str = "iteration"
) -> None:
    """Medians, each in a ribbon from the 5th to the 95th percentile."""
    for label, curve in curves.items():
        at, look = getattr(curve, x), looks[label]
        axes.plot(at, curve.median, label=label, linewidth=2, **look)
        axes.fill_between(at, curve.low, curve.high, color=look["color"], alpha=0.2, linewidth=0)
    positive = any((curve.median > 0).any() for curve in curves.values())
    axes.set(xscale="log", yscale="log" if positive else "linear")
    axes.set_xlabel({"iteration": "Iterations", "seconds": "Seconds of solving"}[x])
    if not any(curve.median.size for curve in curves.values()):
        axes.set_xlim(1, 10)  # A log axis cannot find its own limits without data.
        axes.text(0.5, 0.5, "The runs are too short.", ha="center", transform=axes.transAxes)
    axes.grid(alpha=0.3)


def legend(axes: Any, labels: Iterable[str]) -> None:
    """Matplotlib would leave out a label that starts with `_`, so the texts are set afterwards."""
    lines = axes.get_lines()
    box = axes.legend(lines, ["-"] * len(lines), handlelength=3)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TYPED)


def save(canvas: Any, path: Path) -> None:
    with files.replacing(path) as stream:
        canvas.savefig(stream, format="png", metadata={"Software": None})
