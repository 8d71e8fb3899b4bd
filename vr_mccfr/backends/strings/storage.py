"""Rows that are found by strings, and their tables, as members of a checkpoint.

keys0, rows0, ...   for each player, the keys, and the row of each
start, action       where each row's slots start, and the game's action at each slot
parent              for each row, the slot of its player's previous move
regret, average     for each slot; `settled` says how far each row's average is up to date
trail, moves        for each row, a range of `moves` that leads from the root to it
names               for each row, those of its actions, in a game that cannot be replayed
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vr_mccfr.backends.protocol import Saved
from vr_mccfr.backends.strings.index import InfoStates
from vr_mccfr.core.regrets import Tables
from vr_mccfr.runtime.jit import Array

_MISFIT = "its tables do not fit together"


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


def entries(saved: Saved, players: int) -> Iterator[tuple[int, str]]:
    """Yields each row's player and key in turn, or raises `ValueError`. Call it only once."""
    numbers = [saved.arrays[f"rows{player}"] for player in range(players)]
    every_number = np.concatenate(numbers)
    are_in_order = all(np.all(own[:-1] < own[1:]) for own in numbers)
    if not are_in_order or not np.array_equal(np.sort(every_number), np.arange(len(every_number))):
        raise ValueError(_MISFIT)
    owners = np.repeat(np.arange(players), list(map(len, numbers)))[np.argsort(every_number)]
    keys = [iter(saved.lists[f"keys{player}"]) for player in range(players)]
    for player in owners.data:
        if not isinstance(key := next(keys[player], None), str):
            raise ValueError(_MISFIT)
        yield player, key
    if any(map(list, keys)):
        raise ValueError(_MISFIT)


def unpack(
    saved: Saved, rows: Sequence[Mapping[str, int]], ordered: bool
) -> tuple[InfoStates, Tables]:
    """Returns the information states and tables that `pack` stored, or raises `ValueError`.

    Kernels do not check their indices, so every one that comes from the file is checked here.

    Args:
        saved: the checkpoint.
        rows: its `entries`, for each player.
        ordered: whether each row must come after its parent, as an exact average needs.
    """
    arrays = saved.arrays
    players = len(rows)
    stored = (
        name for name in Tables._fields if name in arrays or name not in Tables._field_defaults
    )
    tables = Tables(**{name: arrays[name] for name in stored})
    trail = arrays["trail"].reshape(-1, 2)
    names = list(saved.lists["names"])
    states = InfoStates(
        rows, tables.start, arrays["action"], trail, arrays["moves"], names, trusted=False
    )
    start = tables.start
    count = len(states)
    fits = (
        # The first slots are the players' empty sequences, and each row has an action.
        start[0] == players
        and np.all(start[:-1] < start[1:])
        # These have an item for each row, and these for each slot.
        and {len(tables.parent), len(tables.settled), len(trail), sum(map(len, rows))} == {count}
        and {len(tables.regret), len(tables.average), len(states.action)} == {start[-1]}
        # Each index lies within its array.
        and np.all(tables.parent < (start[:-1] if ordered else start[-1]))
        and np.all(trail <= len(states.moves))
        # Either no action has a name, or each has.
        and len(names) in (0, count)
        and all(len(own) == size for own, size in zip(names, np.diff(start), strict=False))
    )
    if not fits:
        raise ValueError(_MISFIT)
    return states, tables
