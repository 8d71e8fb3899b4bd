"""Drawing curves: log axes, and lines that differ in dash as well as in color."""

import itertools
from collections.abc import Collection, Mapping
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
_X_LABELS = {"iteration": "Iterations", "nodes": "Nodes touched", "seconds": "Seconds of solving"}
AS_TYPED = {"parse_math": False, "usetex": False}  # for text that comes from the user

# The room that a legend takes.
_INCHES_A_CHARACTER = 0.085  # the width of a label's character
_INCHES_A_HANDLE = 0.9  # the width of the sample of a line beside a label
_INCHES_A_LINE = 0.22  # the height of a row of labels


def styles(labels: list[str]) -> dict[str, dict[str, Any]]:
    """Returns Matplotlib's keywords for each label's line: a color and a dash."""
    looks = zip(labels, itertools.cycle(_COLORS), itertools.cycle(_DASHES), strict=False)
    return {label: {"color": color, "linestyle": dash} for label, color, dash in looks}


def figure(rows: int = 1, columns: int = 1) -> tuple["Figure", Any]:
    """Returns a new figure, and its axes by row and column."""
    from matplotlib.figure import Figure  # noqa: PLC0415 - slow to import

    canvas = Figure(figsize=(4.5 + 2.5 * columns, 4.6 * rows), dpi=110, layout="constrained")
    strips = canvas.subfigures(rows, squeeze=False)[:, 0]  # Each has its own legend.
    grid = [strip.subplots(1, columns, squeeze=False, sharey=True)[0] for strip in strips]
    return canvas, grid


def draw(
    axes: "Axes", curves: Mapping[str, Curve], looks: Mapping[str, Any], x: str = "iteration"
) -> None:
    """Draws each curve's median, in a ribbon from the 5th to the 95th percentile.

    `looks` comes from `styles`, and `x` is `iteration`, `nodes` or `seconds`.
    """
    for label, curve in curves.items():
        at = getattr(curve, x)
        look = looks[label]
        axes.plot(at, curve.median, label=label, linewidth=2, **look)
        axes.fill_between(at, curve.low, curve.high, color=look["color"], alpha=0.2, linewidth=0)
    positive = any((curve.median > 0).any() for curve in curves.values())
    axes.set(xscale="log", yscale="log" if positive else "linear")
    axes.set_xlabel(_X_LABELS[x])
    if not any((getattr(curve, x) > 0).any() for curve in curves.values()):
        axes.set_xlim(1, 10)  # A log axis cannot find its own limits without data.
        note = "No solver counts them." if x == "nodes" else "The runs are too short."
        axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
    axes.grid(alpha=0.3)


def legend(axes: "Axes", labels: Collection[str]) -> None:
    """Adds a legend below the row of these axes, with one label for each line, exactly as typed.

    The figure grows by the legend's height. Matplotlib would leave out a label that starts with
    `_`, so the texts are set afterwards.
    """
    strip: Any = axes.figure
    canvas = strip.figure
    lines = axes.get_lines()
    entry_width = _INCHES_A_HANDLE + _INCHES_A_CHARACTER * max(map(len, labels))
    columns = max(1, min(len(lines), int(canvas.get_figwidth() / entry_width)))
    box = strip.legend(
        lines, ["-"] * len(lines), loc="outside lower center", ncols=columns, handlelength=3
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TYPED)
    canvas.set_figwidth(max(canvas.get_figwidth(), entry_width))
    canvas.set_figheight(canvas.get_figheight() + _INCHES_A_LINE * (len(lines) // columns))


def save(canvas: "Figure", path: Path) -> None:
    """Writes the figure as a PNG file, and beside it as a PDF."""
    import matplotlib  # noqa: PLC0415 - slow to import

    with files.replacing(path) as stream:
        canvas.savefig(stream, format="png", metadata={"Software": None})
    # Many publishers refuse Matplotlib's default, which is fonts of Type 3.
    true_type = matplotlib.rc_context({"pdf.fonttype": 42})
    with files.replacing(path.with_suffix(".pdf")) as stream, true_type:
        canvas.savefig(stream, format="pdf", metadata={"CreationDate": None})
