"""What both ways to learn a poker strategy share: float32 tables, and lending out the average."""

import abc
import math
import weakref
from collections.abc import Callable

import numpy as np

from vr_mccfr.backends.base import ModelBackend
from vr_mccfr.backends.cards import stored
from vr_mccfr.backends.cards.index import CardsIndex
from vr_mccfr.backends.cards.layouts import Layout
from vr_mccfr.backends.cards.rating.judge import CardsJudge
from vr_mccfr.backends.protocol import Saved
from vr_mccfr.core.config import Config
from vr_mccfr.runtime import arrays, interrupts, simd
from vr_mccfr.runtime.jit import Array, Reals, Singles

# An iteration's weight t^γ can pass the range of float32. Each time it has grown by so many bits,
# the average so far and all later weights are scaled down by as many.
_BITS_A_RESCALING = 64


class CardsBackend(ModelBackend, abc.ABC):
    """Holds the tables, each under its name in a checkpoint. One that is not in use is empty."""

    def __init__(self, layout: Layout, config: Config, **more_cells: int) -> None:
        super().__init__(config, players=2)
        self.size = layout.rules.size
        self._index = CardsIndex(layout)
        cells = {"regret": layout.size, "average": layout.size, **more_cells}
        self.tables: dict[str, Singles] = {
            name: simd.aligned_zeros(count, np.float32) for name, count in cells.items()
        }
        self._lent: list[Callable[[], Singles | None]] = []  # weak references to snapshots

    def advance(self, iterations: int) -> None:
        """Runs more iterations. Ctrl-C takes effect between two steps."""
        end = self.passes_after(iterations)
        if any(snapshot() is not None for snapshot in self._lent):
            copy = simd.aligned_zeros(len(self.tables["average"]), np.float32)
            copy[:] = self.tables["average"]
            self.tables["average"] = copy
        self._lent = []
        while self.passes[0] < end:
            with interrupts.postponed(firmly=True):  # Half of a pass must never be saved.
                self._step(end)

    def index(self) -> CardsIndex:
        """Returns the index of the tables, which never changes."""
        return self._index

    def average(self) -> Reals:
        """Returns the average's weights. They are copied only if the run goes on while in use."""
        snapshot = self.tables["average"][:]
        self._lent = [lent for lent in self._lent if lent() is not None]
        self._lent.append(weakref.ref(snapshot))
        return snapshot

    def current(self) -> Reals:
        """Returns a copy of the regrets, which the index plays by regret matching."""
        return self.tables["regret"].copy()

    def judge(self) -> CardsJudge:
        """Returns a judge that responds in the real game."""
        return CardsJudge(self._index, self.config.threads, self.tables.get("locked"))

    def nbytes(self) -> int:
        """Returns the memory of the tables and of their layout."""
        return arrays.total_bytes(tuple(self.tables.values())) + self._index.layout.nbytes

    def fingerprint(self) -> int:
        """Returns a number that differs between two games whose tables differ in meaning."""
        return self._index.rules.fingerprint()

    def learned(self) -> dict[str, Array]:
        """Returns the tables that are in use."""
        return {f"cards_{name}": table for name, table in self.tables.items() if len(table)}

    def export(self) -> Saved:
        """Returns the tables, with what it takes to lay them out again."""
        saved = super().export()
        facts, buckets = stored.describe(self._index.layout)
        return Saved({**saved.facts, **facts}, {**saved.arrays, **buckets}, {})

    @abc.abstractmethod
    def _step(self, end: int) -> None:
        """Does a little work toward so many passes in all, and counts it."""

    def _average_scale(self, before: int, iteration: int) -> float:
        """Returns the factor for the average's weights up to `iteration`.

        If that is less than it was at iteration `before`, it scales down the average so far.
        """
        old = self._rescalings(before)
        new = self._rescalings(iteration)
        if new > old:
            self.tables["average"] *= np.float32(2.0 ** (_BITS_A_RESCALING * (old - new)))
            locked = self.tables.get("locked", ())
            if len(locked):  # A locked strategy is in both tables, and must not fade.
                np.copyto(self.tables["average"], self.tables["regret"], where=np.equal(locked, 1))
        return 2.0 ** (-_BITS_A_RESCALING * new)

    def _rescalings(self, iteration: int) -> int:
        """Returns how often the average has been scaled down by an iteration."""
        bits = self.rules.gamma * math.log2(max(iteration, 1))
        return int(bits // _BITS_A_RESCALING)
