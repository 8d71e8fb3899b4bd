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
        """Returns the [actions] probabilities of the row that has these slots."""
        line = self._line_to(slots.start)
        strategy = regrets.average_of(line, self._exact)
        self._finish(line, strategy)
        last_row_start = line.start[-2]
        return strategy[last_row_start:]

    def _line_to(self, slot: int) -> Tables:
        """Returns copies of the slot's row and of the rows above it, from the top down.

        They are laid out as any tables are, after a slot for each player's empty sequence. A
        sampled average needs no rows above, and gets none.
        """
        tables = self._tables
        players = int(tables.start[0])
        rows_upward: list[int] = []
        while slot >= players:  # The climb ends at an empty sequence.
            row = int(tables.start.searchsorted(np.uint32(slot), "right")) - 1  # the slot's row
            rows_upward.append(row)
            if not self._exact:
                break
            slot = int(tables.parent[row])

        rows = np.array(rows_upward[::-1])
        firsts = tables.start[rows].tolist()
        ends = tables.start[rows + 1].tolist()
        slots = list(range(players))  # for each slot of the copy, the one in the run's tables
        for first, end in zip(firsts, ends, strict=True):
            slots += range(first, end)
        new_slot = {old: new for new, old in enumerate(slots)}
        # Under a sampled average the copy may lack the parent, which is then never read.
        parents = [new_slot.get(old, 0) for old in tables.parent[rows].tolist()]
        return Tables(
            start=offsets(np.subtract(ends, firsts), first=players),
            parent=indices(parents),
            settled=tables.settled[rows],
            regret=tables.regret[slots],
            average=tables.average[slots],
            locked=tables.locked[rows] if len(tables.locked) else tables.locked,
        )
