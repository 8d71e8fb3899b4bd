"""Assembles the public tree, a way to iterate on it, and the tables."""

from collections.abc import Iterator

import numpy as np

from vr_mccfr.backends import locks
from vr_mccfr.backends.hands import sampling, tables
from vr_mccfr.backends.hands.index import HandsIndex
from vr_mccfr.backends.hands.judge import HandsJudge
from vr_mccfr.backends.hands.model import Model
from vr_mccfr.backends.hands.traversal import Job
from vr_mccfr.backends.hands.traverser import Traverser
from vr_mccfr.backends.protocol import Judge, Lock, Saved, check_same, no_alternatives
from vr_mccfr.core import draws, regret_rules
from vr_mccfr.core.config import Config
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.runtime import arrays, errors, simd
from vr_mccfr.runtime.jit import Floats, bind, unsigned

_SECONDS_A_CELL = 2e-9  # set on the low side
_PASSES_A_CALL = 1_000


class HandsBackend:
    def __init__(self, model: Model, config: Config) -> None:
        self.model, self.config, self.size = model, config, model.size
        self.tables, self.passes = tables.new_tables(model, config), np.zeros(1, np.int64)
        self._index, self._rules = HandsIndex(model), Rules.of(config)
        self.rng = draws.new_generator(config.seed)
        self._state = self.tables.learned()
        self._traverser: Traverser | None = None
        self._asked = 0, 0
        if config.sampling == "full":
            self._traverser = Traverser(model, self.tables, config.threads, self.passes)
            return
        if config.draws == "stratified":
            self.rng = draws.staggered_generator(config.seed, 2)
        self.sampler = sampling.build(model, config)
        self.arguments = model.packed, self.sampler, self.tables, self._rules, self.rng, self.passes
        self._sample = bind(sampling.run, *self.arguments, 1)
        self._state |= {
            "baseline": self.sampler.baseline,
            "counter": self.rng.counter,
            "phase": self.rng.phase,
        }

    @property
    def iterations(self) -> int:
        return int(self.passes[0]) // 2

    def advance(self, iterations: int) -> None:
        if (traverser := self._traverser) is None:
            self._sample(*self.arguments, iterations)
            return
        # A prediction, or a negative regret's discount, changes even where the opponent never goes.
        prunes, nothing = self.config.regrets not in ("discounted", "predictive+"), np.zeros(0)
        end = 2 * (self.iterations + iterations)
        while (done := int(self.passes[0])) < end:
            numbers = range(done, min(end, done + _PASSES_A_CALL))
            first, *later = (regret_rules.weights_at(self._rules, n // 2 + 1) for n in numbers)
            traverser.run(Job(unsigned(done % 2), first, prunes, nothing, nothing), later)

    def seconds_an_iteration(self) -> float:
        """A traversal's cost falls as more is pruned, so this is the mean since the last call."""
        rows: float = len(self.model.tree.level)
        if self._traverser is not None:
            now = self._traverser.visits, self._traverser.jobs
            visits, jobs = np.subtract(now, self._asked).tolist()
            rows, self._asked = visits / jobs if jobs else len(self.model.tree), now
        return 2 * _SECONDS_A_CELL * rows * self.model.width

    def lock(self, lock: Lock) -> None:
        tables.lock(self.model, self.tables, locks.tabulate(self.model.facts, self._index, lock))

    def twin(self, config: Config) -> "HandsBackend":
        return HandsBackend(self.model, config)

    def index(self) -> HandsIndex:
        return self._index

    def average(self) -> Floats:
        return self._strategy(average=True)

    def current(self) -> Floats:
        return self._strategy(average=False)

    def judge(self) -> Judge:
        return HandsJudge(self.model, self.config.threads, self.tables.frozen)

    def alternatives(
        self, player: int, trajectories: int, rng: draws.RandomGenerator
    ) -> Iterator[Floats]:
        raise no_alternatives("hands")

    def nbytes(self) -> int:
        tree = tuple(vars(self.model.tree).values())
        return arrays.total_bytes((tree, self.model.packed, tuple(self._state.values())))

    def export(self) -> Saved:
        return Saved(
            {"model": self.model.fingerprint(), "passes": int(self.passes[0])}, self._state, {}
        )

    def restore(self, saved: Saved) -> None:
        passes = errors.whole_number("the iteration count", saved.facts["passes"], 0)
        check_same(saved.facts["model"], self.model.fingerprint())
        saved.copy_into(self._state)
        draws.check_phases(self.rng)
        self.passes[0] = passes

    def _strategy(self, average: bool) -> Floats:
        strategy = simd.aligned_zeros(self.model.cells)
        tables.write_strategy(self.model.packed, self.tables, average, strategy)
        return strategy
