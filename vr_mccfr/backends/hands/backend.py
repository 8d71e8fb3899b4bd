"""Assembles the public tree, a way to iterate on it, and the tables."""

import dataclasses

import numpy as np
import pyspiel

from vr_mccfr.backends import locks
from vr_mccfr.backends.base import ModelBackend, regrets_of_row
from vr_mccfr.backends.hands import sampling, tables
from vr_mccfr.backends.hands.index import HandsIndex
from vr_mccfr.backends.hands.judge import HandsJudge
from vr_mccfr.backends.hands.model import Model
from vr_mccfr.backends.hands.traversal import Job
from vr_mccfr.backends.hands.traverser import HandsTraverser
from vr_mccfr.backends.protocol import Judge, Lock, Saved
from vr_mccfr.core import draws, regret_rules
from vr_mccfr.core.config import Config
from vr_mccfr.games import states
from vr_mccfr.runtime import arrays, simd
from vr_mccfr.runtime.jit import Array, Floats, bind, unsigned

_SECONDS_A_CELL = 2e-9  # for one hand at one node, set on the low side
_PASSES_A_CALL = 1_000  # the most that the traverser is handed at once


class HandsBackend(ModelBackend):
    """CFR on a public tree with a vector of hands, by full traversal or by public sampling."""

    def __init__(self, model: Model, config: Config) -> None:
        super().__init__(config, players=2)
        if config.locked is not None:  # A lock can make any range lopsided.
            careful_leaves = model.packed.leaves._replace(careful=True)
            model = dataclasses.replace(model, packed=model.packed._replace(leaves=careful_leaves))
        self.model = model
        self.size = model.size
        self._index = HandsIndex(model)
        self.tables = tables.new_tables(model, config)
        self._learned = self.tables.learned()
        self._traverser: HandsTraverser | None = None
        # The traverser's counts at the last guess of a cost.
        self._visits_before = 0
        self._jobs_before = 0
        if config.sampling == "full":
            self._traverser = HandsTraverser(model, self.tables, config.threads, self.passes)
            return
        if config.draws == "stratified":
            rng = draws.staggered_generator(config.seed, players=2)
        else:
            rng = draws.new_generator(config.seed)
        sampler = sampling.build(model, config)
        self.arguments = (  # of `sampling.run`, but for the last
            model.packed,
            sampler,
            self.tables,
            self.rules,
            rng,
            self.passes,
            self.touched,
        )
        self._sample = bind(sampling.run, *self.arguments, 1)
        self._learned |= {"baseline": sampler.baseline, **rng.state()}

    def advance(self, iterations: int) -> None:
        """Runs more iterations. An interrupt leaves the backend between two passes."""
        if self._traverser is None:
            self._sample(*self.arguments, iterations)
            return
        # A prediction, or a negative regret's discount, changes even where the opponent never goes.
        prunes = self.config.regrets not in ("discounted", "predictive+")
        empty = np.zeros(0)
        end = self.passes_after(iterations)
        while (done := int(self.passes[0])) < end:
            passes = range(done, min(end, done + _PASSES_A_CALL))
            # Pass n is player n % 2's, in iteration n // 2 + 1.
            weights = [regret_rules.weights_at(self.rules, n // 2 + 1) for n in passes]
            first = Job(unsigned(done % 2), weights[0], prunes, strategy=empty, choice=empty)
            self._traverser.run(first, later=weights[1:])

    def seconds_an_iteration(self) -> float:
        """Returns a low guess at an iteration's cost, from counts alone.

        A traversal's cost falls as more is pruned, so this is the mean since the last call.
        """
        nodes: float = len(self.model.tree.level)  # that a pass visits; a sample is one path
        if self._traverser is not None:
            visits = self._traverser.visits - self._visits_before
            jobs = self._traverser.jobs - self._jobs_before
            nodes = visits / jobs if jobs else len(self.model.tree)
            self._visits_before = self._traverser.visits
            self._jobs_before = self._traverser.jobs
        return 2 * _SECONDS_A_CELL * nodes * self.model.width

    def lock(self, lock: Lock) -> None:
        """Fixes the strategies that the lock answers for."""
        strategy, self.unasked = locks.tabulate(self.model.facts, self._index, lock)
        tables.lock(self.model, self.tables, strategy)

    def decisions_and_endings(self) -> int:
        """Returns the game's number of them."""
        return int(self.model.counted().sum())

    def regrets(self, state: pyspiel.State, player: int) -> list[float] | None:
        """Returns the cumulative regrets where a player acts, or None if the state has no row."""
        located = self._index.locate(state, player, states.legal(state))
        if located is None:
            return None
        node, hand = located
        turn = int(self.model.packed.node["turn"][node])
        row = turn * self.model.width + hand
        regrets = regrets_of_row(self.tables, row, self._index.cells(node, hand), state)
        discount = self.tables.discount
        if len(discount):  # The row may be owed the discounts of iterations that skipped it.
            now = discount[self.model.turns + player]
            regrets *= np.exp(now - discount[turn])
        return regrets.tolist()

    def twin(self, config: Config) -> "HandsBackend":
        """Returns a new backend on the same model, which has learned nothing."""
        return HandsBackend(self.model, config)

    def index(self) -> HandsIndex:
        """Returns the index that finds each information state in a strategy."""
        return self._index

    def average(self) -> Floats:
        """Returns a new array with the average strategy."""
        return self._strategy(average=True)

    def current(self) -> Floats:
        """Returns a new array with the strategy that regret matching plays now."""
        return self._strategy(average=False)

    def judge(self) -> Judge:
        """Returns a judge that rates strategies by exact best responses."""
        return HandsJudge(self.model, self.config.threads, self.tables.locked)

    def nbytes(self) -> int:
        """Returns the memory that counts toward `max_memory_mb`."""
        tree = tuple(vars(self.model.tree).values())
        return arrays.total_bytes((tree, self.model.packed, tuple(self._learned.values())))

    def fingerprint(self) -> int:
        """Returns a checksum of the model."""
        return self.model.fingerprint()

    def restore(self, saved: Saved) -> None:
        """Takes over a saved state. Raises `ValueError` if a missed discount would be a gain."""
        super().restore(saved)
        discount = self.tables.discount
        if len(discount):
            actors = self.model.tree.actor[self.model.tree.actor >= 0]
            if np.any(discount[-2:][actors] - discount[:-2] > 1):  # The 1 is far above rounding.
                raise ValueError("its tables do not fit together: discount is out of range")

    def learned(self) -> dict[str, Array]:
        """Returns the live arrays that a run changes, under their names in a checkpoint."""
        return self._learned

    def _strategy(self, average: bool) -> Floats:
        strategy = simd.aligned_zeros(self.model.cells)
        tables.write_strategy(self.model.packed, self.tables, average, strategy)
        return strategy
