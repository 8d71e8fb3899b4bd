"""Rows that are found by strings, and their tables, as members of a checkpoint."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from vr_mccfr.backends.protocol import Saved
from vr_mccfr.backends.strings.index import InfoStates
from vr_mccfr.core.regrets import Tables
from vr_mccfr.runtime.jit import Array


def pack(
    facts: Mapping[str, Any], more: dict[str, Array], states: InfoStates, tables: Tables
) -> Saved:
    """Returns a backend's part of a checkpoint: its facts, `more` arrays, its rows and tables."""
    arrays = more | {"start": tables.start, "parent": tables.parent} | tables.learned()
    arrays |= {"action": states.action, "trail": states.trail, "moves": states.moves}
    lists: dict[str, Iterable[Any]] = {"names": states.names}
    for player, rows in enumerate(states.rows):
        lists[f"keys{player}"] = rows
        arrays[f"rows{player}"] = np.fromiter(rows.values(), np.uint32)
    return Saved(facts, arrays, lists)


def unpack(saved: Saved, players: int, ordered: bool) -> tuple[InfoStates, Tables]:
    """Returns the rows and tables that `pack` stored, or raises `ValueError`.

    Kernels do not check their indices, so every one that comes from the file is checked here.
    With `ordered`, each row must come after its parent, as an exact average needs.
    """
    arrays = saved.arrays
    numbers = [arrays[f"rows{player}"] for player in range(players)]
    rows = [
        dict(zip(saved.lists[f"keys{player}"], map(int, own), strict=True))
        for player, own in enumerate(numbers)
    ]
    present = (
        name for name in Tables._fields if name in arrays or name not in Tables._field_defaults
    )
    tables = Tables(**{name: arrays[name] for name in present})
    trail = arrays["trail"].reshape(-1, 2)
    names = list(saved.lists["names"])
    states = InfoStates(
        rows, tables.start, arrays["action"], trail, arrays["moves"], names, trusted=False
    )
    start = tables.start
    count = len(states)
    fits = (
        start[0] == players
        and np.all(start[:-1] < start[1:])
        and {len(tables.parent), len(tables.settled), len(trail), sum(map(len, rows))} == {count}
        and {len(tables.regret), len(tables.average), len(states.action)} == {start[-1]}
        and np.all(tables.parent < (start[:-1] if ordered else start[-1]))
        and np.all(trail <= len(states.moves))
        and np.array_equal(np.sort(np.concatenate(numbers)), np.arange(count))
        and all(isinstance(key, str) for key in itertools.chain(*rows))
        and len(names) in (0, count)
        and all(len(own) == size for own, size in zip(names, np.diff(start), strict=False))
    )
    if not fits:
        raise ValueError("its tables do not fit together")
    return states, tables
