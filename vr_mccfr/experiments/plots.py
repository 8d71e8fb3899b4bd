"""Drawing curves: log axes, and lines that differ in dash as well as in color."""

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vr_mccfr.experiments.curves import Curve
from vr_mccfr.storage import files

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of color blindness.
_COLORS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#000000", "#CC79A7", "#56B4E9")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
AS_TYPED = {"parse_math": False, "usetex": False}  # for text that comes from the user


def styles(labels: list[str]) -> dict[str, dict[str, Any]]:
    """Returns Matplotlib's keywords for each label's line: a color and a dash."""
    looks = zip(labels, itertools.cycle(_COLORS), itertools.cycle(_DASHES), strict=False)
    return {label: {"color": color, "linestyle": dash} for label, color, dash in looks}


def figure(rows: int = 1, columns: int = 1) -> tuple["Figure", Any]:
    """Returns a new figure, and a [rows, columns] array of its axes."""
    from matplotlib.figure import Figure  # noqa: PLC0415 - slow to import

    canvas = Figure(figsize=(5 + 2 * columns, 4.2 * rows), dpi=110, layout="constrained")
    return canvas, canvas.subplots(rows, columns, squeeze=False, sharey="row")


def draw(
    axes: "Axes", curves: Mapping[str, Curve], looks: Mapping[str, Any], x: str = "iteration"
) -> None:
    """Draws each curve's median, in a ribbon from the 5th to the 95th percentile.

    `looks` comes from `styles`, and `x` is `iteration` or `seconds`.
    """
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


def legend(axes: "Axes", labels: Iterable[str]) -> None:
    """Adds a legend with one label for each line, exactly as typed.

    Matplotlib would leave out a label that starts with `_`, so the texts are set afterwards.
    """
    lines = axes.get_lines()
    box = axes.legend(lines, ["-"] * len(lines), handlelength=3)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TYPED)


def save(canvas: "Figure", path: Path) -> None:
    """Writes the figure as a PNG file."""
    with files.replacing(path) as stream:
        canvas.savefig(stream, format="png", metadata={"Software": None})
