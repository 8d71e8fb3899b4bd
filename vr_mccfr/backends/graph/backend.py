"""Assembles the graph, a way to iterate on it, and the tables."""

import numpy as np
import pyspiel

from vr_mccfr.backends import locks, trimming
from vr_mccfr.backends.base import ModelBackend, regrets_of_row
from vr_mccfr.backends.graph import sampling, traversal
from vr_mccfr.backends.graph.index import GraphIndex
from vr_mccfr.backends.graph.judge import GraphJudge
from vr_mccfr.backends.graph.learning import Learner
from vr_mccfr.backends.graph.model import Model
from vr_mccfr.backends.protocol import Judge, Lock, Size
from vr_mccfr.core import draws, regret_rules, regrets
from vr_mccfr.core.config import Config
from vr_mccfr.core.regrets import Tables
from vr_mccfr.games import states
from vr_mccfr.runtime import arrays
from vr_mccfr.runtime.jit import Array, Floats, bind

# The most histories for which a full traversal is chosen unasked, and the average is not trimmed.
TRAVERSABLE = 200_000_000
# Costs, set on the low side.
_SECONDS_A_STEP = 10e-9  # of a sample, from one node to the next
_SECONDS_A_VISIT = 5e-9  # of a traversal to a history, or of the update to a slot
# A pass is guessed to visit one in so many histories.
_HISTORIES_A_STEP = 100  # of those in a plain pass of external sampling
_HISTORIES_A_VISIT = 4  # of the whole game's, in a full traversal


class GraphBackend(ModelBackend):
    """CFR on a graph of merged positions, by full traversal or by sampling."""

    def __init__(self, model: Model, config: Config) -> None:
        super().__init__(config, model.facts.players)
        self.model = model
        self._index = GraphIndex(model)
        self.tables = regrets.new_tables(model.start, model.parent, config)
        self.size = Size(model.histories, model.counts.information_states)
        self.scheme = _Traversing(self) if config.sampling == "full" else _Sampling(self)

    def advance(self, iterations: int) -> None:
        """Runs more iterations. An interrupt leaves the backend between two passes."""
        self.scheme.advance_to(self.passes_after(iterations))

    def seconds_an_iteration(self) -> float:
        """Returns a low guess at an iteration's cost, from counts alone."""
        return self.scheme.seconds()

    def decisions_and_endings(self) -> int:
        """Returns the game's number of them."""
        graph = self.model.graph
        is_decision = graph.actor >= 0
        from_node_on = graph.fold(np.ones(len(graph)), np.add, own=is_decision)
        return int(from_node_on[0])

    def regrets(self, state: pyspiel.State, player: int) -> list[float] | None:
        """Returns the cumulative regrets where a player acts, or None if the state has no row."""
        if (slots := self._index.slots(state, player, states.legal(state))) is None:
            return None
        row = int(np.searchsorted(self.tables.start, slots.start))
        return regrets_of_row(self.tables, row, slots, state).tolist()

    def twin(self, config: Config) -> "GraphBackend":
        """Returns a new backend on the same model, which has learned nothing."""
        return GraphBackend(self.model, config)

    def index(self) -> GraphIndex:
        """Returns the index that finds each information state in a strategy."""
        return self._index

    def average(self) -> Floats:
        """Returns a new array with the average strategy, trimmed if the game is very large."""
        strategy = regrets.average_of(self.tables, exact=True)
        self.trim(self.tables, strategy)
        return strategy

    def trim(self, tables: Tables, strategy: Floats) -> None:
        """Drops the least likely actions from the average of some rows, in a very large game."""
        if self.model.histories > TRAVERSABLE:
            trimming.trim(tables, strategy, self.iterations)

    def current(self) -> Floats:
        """Returns a new array with the strategy that regret matching plays now."""
        return regrets.current_of(self.tables)

    def lock(self, lock: Lock) -> None:
        """Fixes the strategies that the lock answers for."""
        strategy, self.unasked = locks.tabulate(self.model.facts, self._index, lock)
        tables = self.tables
        regrets.lock(tables.regret, tables.locked, tables.start[:-1], strategy)
        self.refresh()

    def judge(self) -> Judge:
        """Returns a judge that rates strategies by exact best responses."""
        return GraphJudge(self.model, self.config.threads, self.tables.locked)

    def nbytes(self) -> int:
        """Returns the memory that counts toward `max_memory_mb`."""
        graph = tuple(vars(self.model.graph).values())
        return arrays.total_bytes((graph, self.model.packed, self.tables, self.scheme.arrays))

    def fingerprint(self) -> int:
        """Returns a checksum of the model."""
        return self.model.fingerprint()

    def learned(self) -> dict[str, Array]:
        """Returns the live arrays that a run changes, under their names in a checkpoint."""
        return self.tables.learned() | self.scheme.state

    def refresh(self) -> None:
        """Recomputes the strategy that a full traversal keeps."""
        self.scheme.refresh()


class _Sampling:
    """Iterates by outcome or external sampling."""

    def __init__(self, backend: GraphBackend) -> None:
        model = backend.model
        config = backend.config
        sampler = sampling.build(model, config)
        # Stratified draws follow one sequence of numbers for each updating player and node.
        sequences = model.facts.players * len(model.graph) if config.draws == "stratified" else 0
        rng = draws.new_generator(config.seed, sequences)
        self.arrays = (  # the arguments of `sampling.run`, but for the last
            model.packed,
            sampler,
            backend.tables,
            backend.rules,
            rng,
            backend.passes,
            backend.touched,
        )
        self.state = {"baseline": sampler.baseline, **rng.state()}  # for a checkpoint
        self._external = sampler.external
        self._model = model
        self._passes = backend.passes
        self._run = bind(sampling.run, *self.arrays, 1)

    def advance_to(self, passes: int) -> None:
        """Runs whole iterations, up to this count of passes."""
        iterations = (passes - int(self._passes[0])) // self._model.facts.players
        self._run(*self.arrays, iterations)

    def seconds(self) -> float:
        """Returns a low guess at an iteration's cost."""
        model = self._model
        steps = model.facts.players * len(model.graph.level)
        if self._external:
            steps = max(steps, int(model.facts.size.external_pass / _HISTORIES_A_STEP))
        return _SECONDS_A_STEP * steps

    def refresh(self) -> None:
        """Does nothing, since a sampler reads the regrets themselves."""


class _Traversing:
    """Iterates by full traversal."""

    def __init__(self, backend: GraphBackend) -> None:
        model = backend.model
        self._model = model
        self._tables = backend.tables
        self._passes = backend.passes
        self._rules = backend.rules
        self._traverser = traversal.GraphTraverser(model, backend.config.threads)
        self._strategy = backend.current()  # [slots]
        self._value = np.zeros(model.counts.slots)  # [slots] of one pass; all 0 between passes
        self.arrays = self._strategy, self._value
        slot_ranges = model.packed.layout.span[: model.facts.players]  # [players, 2]
        row_ranges = np.searchsorted(model.start[:-1], slot_ranges)
        self._learner = Learner(self._tables, self._passes, row_ranges, self._traverser.pool)
        self.state: dict[str, Array] = {}  # A checkpoint needs nothing beside the tables.

    def advance_to(self, passes: int) -> None:
        """Runs passes, up to this count of them."""
        players = self._model.facts.players
        likely_visits = self._model.histories / _HISTORIES_A_VISIT
        while self._passes[0] < passes:
            iterations_done, player = divmod(int(self._passes[0]), players)
            weights = regret_rules.weights_at(self._rules, iterations_done + 1)
            try:
                self._traverser.spread(self._strategy, self._value, [(player, likely_visits)])
                self._learner.learn(player, weights, self._strategy, self._value)
            except BaseException:
                self._value[:] = 0.0  # An interrupted traversal must not count toward the next.
                raise

    def seconds(self) -> float:
        """Returns a low guess at an iteration's cost, under the present strategy."""
        visits = sum(self._traverser.visits(self._strategy))
        return _SECONDS_A_VISIT * (visits + len(self._value))

    def refresh(self) -> None:
        """Recomputes the strategy from the regrets."""
        regrets.current_strategy(self._tables, self._strategy)
