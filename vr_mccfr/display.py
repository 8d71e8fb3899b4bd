"""How results are shown: a policy as a table, and the mark on a figure that may be wrong."""

from html import escape

from vr_mccfr.backends.protocol import Entry

MAX_ROWS = 60  # the most information states that a printed policy shows
UNVERIFIED = " (unverified)"
BUCKETS = (
    "This strategy is over buckets, an abstraction in which like hands play alike. It is no "
    "equilibrium of the real game."
)
_HEADINGS = ("player", "information state", "strategy")


def marked(label: str, verified: bool) -> str:
    """Returns the label of a figure, with a mark if the model behind it is not verified."""
    return label if verified else label + UNVERIFIED


def doubt_line(doubt: str) -> str:
    """Returns the sentence that explains the mark, from an index's `doubt`."""
    return f"Unverified: {doubt}."


def caption(game: str, shown: int, total: int, verified: bool) -> str:
    """Returns the heading of a table that shows some of a policy's information states."""
    heading = marked(f"Policy for {game}", verified)
    if shown == total:
        return f"{heading}: {total:,} information states"
    return f"{heading}: {shown} of {total:,} information states; save() writes all"


def text(heading: str, entries: list[Entry]) -> str:
    """Returns a table in plain text, with a line for each information state."""
    rows = [_HEADINGS, *map(_cells, entries)]
    width = max(len(key) for _, key, _ in rows)
    lines = [f"{player:<6}  {key:<{width}}  {strategy}" for player, key, strategy in rows]
    return "\n".join([heading, *lines])


def html(heading: str, entries: list[Entry]) -> str:
    """Returns the same table in HTML, for notebooks."""

    def row(tag: str, cells: tuple[str, ...]) -> str:
        parts = (f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(parts)}</tr>"

    body = "".join(row("td", _cells(entry)) for entry in entries)
    return f"<table><caption>{escape(heading)}</caption>{row('th', _HEADINGS)}{body}</table>"


def _cells(entry: Entry) -> tuple[str, str, str]:
    """Returns a row's text under each of `_HEADINGS`, with no line breaks."""
    info_state = " / ".join(entry.information_state.strip().splitlines())
    names = [" ".join(name.split()) for name in entry.names]
    pairs = zip(names, entry.probabilities, strict=True)
    strategy = "  ".join(f"{name} {probability:.3f}" for name, probability in pairs)
    return str(entry.player), info_state, strategy
