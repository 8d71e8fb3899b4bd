"""The average strategy of a run that goes on, worked out for one row at a time."""

from collections.abc import Callable

import numpy as np

from vr_mccfr.core import regrets
from vr_mccfr.core.regrets import Tables
from vr_mccfr.runtime.jit import Floats, indices, offsets


class LiveAverage:
    """Stands in for the array of `Backend.average` in `Index.lookup`, which reads one row of it.

    An exact average is brought up to date lazily, from the rows above. So a row's answer comes from
    small tables that hold just its ancestors, and is the same to the last bit.

    Args:
        tables: the run's own.
        exact: whether its averaging is.
        finish: what else the backend does to its average, given tables and their strategy.
    """

    def __init__(
        self,
        tables: Tables,
        exact: bool,
        finish: Callable[[Tables, Floats], None] = lambda tables, strategy: None,
    ) -> None:
        self._tables = tables
        self._exact = exact
        self._finish = finish

    def __getitem__(self, slots: slice) -> Floats:
        line = self._line_to(slots.start)
        strategy = regrets.average_of(line, self._exact)
        self._finish(line, strategy)
        return strategy[line.start[-2] :]

    def _line_to(self, slot: int) -> Tables:
        """Returns copies of the slot's row and of the rows above it, from the top down."""
        tables = self._tables
        players = int(tables.start[0])
        rows: list[int] = []
        while slot >= players and (self._exact or not rows):
            rows.append(int(tables.start.searchsorted(np.uint32(slot), "right")) - 1)
            slot = int(tables.parent[rows[-1]])
        chain = np.array(rows[::-1])
        first = tables.start[chain].tolist()
        end = tables.start[chain + 1].tolist()
        slots = [
            *range(players),
            *(s for ends in zip(first, end, strict=True) for s in range(*ends)),
        ]
        place = {slot: k for k, slot in enumerate(slots)}
        return Tables(
            start=offsets(np.subtract(end, first), first=players),
            parent=indices([place.get(slot, 0) for slot in tables.parent[chain].tolist()]),
            settled=tables.settled[chain],
            regret=tables.regret[slots],
            average=tables.average[slots],
            locked=tables.locked[chain] if len(tables.locked) else tables.locked,
        )
