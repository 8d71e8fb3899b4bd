"""Drawing a grid in the usual colors: bets red, checks and calls green, and folds blue.

For a reader who cannot tell red from green, the green is far lighter than any red, a larger bet is
darker, and the actions keep one order in every cell and in the legend.
"""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colors, patheffects, style
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from vr_mccfr.poker.grids import Grid
from vr_mccfr.poker.situations import Move

_FOLD = "#4a90d9"
_CALL = "#8fd9a8"
_EMPTY = "#f0f0f0"
_INK = "#1a1a1a"
_FAINT = "#8c8c8c"
_BETS = colors.LinearSegmentedColormap.from_list("bets", ["#f0664f", "#c22525", "#7a0f1c"])
_SUITS = {"c": ("♣", "#1b7f3b"), "d": ("♦", "#1f5fbf"), "h": ("♥", "#c22525"), "s": ("♠", _INK)}
# Lengths are in cells of a full grid, which is 13 wide.
_WIDTH = 13
_MARGIN = 0.25
_INCHES = 0.5  # to a cell
_LINE = 0.45  # of the legend
_LEGEND_COLUMNS = 3
_LONGEST_LABEL = 24  # characters; with a longer one the legend has a column less
_FEWEST_ACROSS = 6  # A grid of fewer ranks has cells as large as with so many.
_LINE_POINTS = 860  # the characters in a line of text, times the size of their font


class Caption(NamedTuple):
    """The words around a grid."""

    title: str
    board: Sequence[str]
    above: Sequence[str]  # paragraphs under the title
    below: Sequence[str]  # paragraphs under the legend


@style.context("default")  # The user's TeX or fonts would fail on the labels and the suits.
def png(grid: Grid, moves: Sequence[Move], labels: Sequence[str], caption: Caption) -> bytes:
    """Returns the picture as a PNG file. `labels` has the legend's text for each move."""
    figure = Figure(dpi=110, facecolor="white")
    axes = figure.add_axes((0, 0, 1, 1))
    # From the largest bet down to a check or a call, and then a fold.
    order = sorted(range(len(moves)), key=lambda k: (-moves[k].raised, moves[k].word == "fold"))
    shades = _shades(moves)
    top = _draw_heading(axes, caption)
    top = _draw_cells(axes, top + 0.1, grid, order, shades)
    top = _draw_legend(axes, top + 0.2, [(labels[k], shades[k]) for k in order])
    top = _draw_paragraphs(axes, top + 0.05, caption.below, 8, "#555555")
    axes.set(xlim=(-_MARGIN, _WIDTH + _MARGIN), ylim=(top + _MARGIN / 2, -_MARGIN))
    axes.set_axis_off()
    figure.set_size_inches(_INCHES * (_WIDTH + 2 * _MARGIN), _INCHES * (top + 1.5 * _MARGIN))
    stream = io.BytesIO()
    figure.savefig(stream, format="png", metadata={"Software": None})
    return stream.getvalue()


def _shades(moves: Sequence[Move]) -> list[str]:
    """Returns each move's color."""
    sizes = sorted({move.raised for move in moves if move.raised})
    darkness = np.linspace(0, 1, len(sizes)) if len(sizes) > 1 else [0.3] * len(sizes)
    reds = {size: colors.to_hex(_BETS(at)) for size, at in zip(sizes, darkness, strict=True)}
    return [_FOLD if move.word == "fold" else reds.get(move.raised, _CALL) for move in moves]


def _draw_heading(axes: Axes, caption: Caption) -> float:
    """Like the other parts, it returns how far down the picture now reaches."""
    axes.text(0, 0.35, caption.title, size=14, weight="bold", color=_INK, va="center")
    for place, card in enumerate(caption.board):
        rank = card[0]
        symbol, color = _SUITS[card[1]]
        left = _WIDTH + 0.1 - 0.95 * (len(caption.board) - place)
        axes.add_patch(Rectangle((left, 0), 0.85, 0.7, facecolor="white", edgecolor=_FAINT))
        look = {"size": 13, "weight": "bold", "color": color, "ha": "center", "va": "center"}
        axes.text(left + 0.425, 0.37, rank + symbol, look)
    return _draw_paragraphs(axes, 0.8, caption.above, 10, _INK)


def _draw_cells(axes: Axes, top: float, grid: Grid, order: list[int], shades: list[str]) -> float:
    """Fills each cell from below as far as it is in the range, with a stripe for each action."""
    side = _WIDTH / max(len(grid.ranks), _FEWEST_ACROSS)
    blocks = []
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for (down, across), fill in np.ndenumerate(grid.fill):
        left = side * across
        upper = top + side * down
        inner = side - 0.05
        blocks.append(Rectangle((left, upper), inner, inner, facecolor=_EMPTY))
        start = left
        height = inner * fill
        for k in order:
            width = inner * grid.mix[down, across, k]
            corner = (start, upper + inner - height)
            blocks.append(Rectangle(corner, width, height, facecolor=shades[k]))
            start += width
        shown = height > 0.01
        axes.text(
            left + 0.07,
            upper + 0.08,
            grid.name(down, across),
            size=8.5 * math.sqrt(side),
            color=_INK if shown else _FAINT,
            va="top",
            path_effects=halo if shown else None,
        )
    faces = [block.get_facecolor() for block in blocks]
    axes.add_collection(PatchCollection(blocks, facecolors=faces, linewidths=0, antialiased=False))
    return top + side * len(grid.fill)


def _draw_legend(axes: Axes, top: float, entries: list[tuple[str, str]]) -> float:
    columns = _LEGEND_COLUMNS
    if max(len(label) for label, _ in entries) > _LONGEST_LABEL:
        columns -= 1
    for place, (label, shade) in enumerate(entries):
        down, across = divmod(place, columns)
        left = across * _WIDTH / columns
        upper = top + down * _LINE
        axes.add_patch(Rectangle((left, upper), 0.34, 0.34, facecolor=shade))
        axes.text(left + 0.45, upper + 0.19, label, size=9.5, color=_INK, va="center")
    return top + _LINE * math.ceil(len(entries) / columns)


def _draw_paragraphs(
    axes: Axes, top: float, paragraphs: Sequence[str], size: int, color: str
) -> float:
    for paragraph in paragraphs:
        for line in textwrap.wrap(paragraph, _LINE_POINTS // size):
            axes.text(0, top + 0.05, line, size=size, color=color, va="top")
            top += 0.04 * size
    return top
