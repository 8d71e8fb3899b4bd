"""A strategy as a table, for terminals and notebooks."""

from html import escape

from vr_mccfr.backends.protocol import Entry

MAX_ROWS = 60
_HEADINGS = ("player", "information state", "strategy")


def text(game: str, entries: list[Entry], total: int) -> str:
    rows = [_HEADINGS, *map(_cells, entries)]
    width = max(len(key) for _, key, _ in rows)
    lines = [f"{player:<6}  {key:<{width}}  {strategy}" for player, key, strategy in rows]
    return "\n".join([_caption(game, entries, total), *lines])


def html(game: str, entries: list[Entry], total: int) -> str:
    def row(tag: str, cells: tuple[str, ...]) -> str:
        parts = (f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(parts)}</tr>"

    body = "".join(row("td", _cells(entry)) for entry in entries)
    caption = escape(_caption(game, entries, total))
    return f"<table><caption>{caption}</caption>{row('th', _HEADINGS)}{body}</table>"


def _caption(game: str, entries: list[Entry], total: int) -> str:
    if len(entries) == total:
        return f"Policy for {game}: {total:,} information states"
    return f"Policy for {game}: {len(entries)} of {total:,} information states; save() writes all"


def _cells(entry: Entry) -> tuple[str, str, str]:
    pairs = zip(entry.names, entry.probabilities, strict=True)
    strategy = "  ".join(f"{' '.join(name.split())} {p:.3f}" for name, p in pairs)
    return str(entry.player), " / ".join(entry.information_state.strip().splitlines()), strategy
