"""Assembles the graph, a way to iterate on it, and the tables."""

from collections.abc import Iterator

import numpy as np

from vr_mccfr.backends import locks, trimming
from vr_mccfr.backends.graph import sampling, traversal
from vr_mccfr.backends.graph.index import GraphIndex
from vr_mccfr.backends.graph.judge import GraphJudge
from vr_mccfr.backends.graph.learning import Learner
from vr_mccfr.backends.graph.model import Model
from vr_mccfr.backends.protocol import Judge, Lock, Saved, Size, check_same, no_alternatives
from vr_mccfr.core import draws, regret_rules, regrets
from vr_mccfr.core.config import Config
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.runtime import arrays, errors
from vr_mccfr.runtime.jit import Floats, Ints, bind

TRAVERSABLE = 200_000_000  # histories
# Costs, set on the low side.
_SECONDS_A_STEP, _SECONDS_A_VISIT = 10e-9, 5e-9


class GraphBackend:
    def __init__(self, model: Model, config: Config) -> None:
        self.model, self.config, self._index = model, config, GraphIndex(model)
        self.tables = regrets.new_tables(model.start, model.parent, config)
        self._players, self._rules = model.facts.players, Rules.of(config)
        self.size = Size(model.histories, model.counts.information_states)
        self.passes = np.zeros(1, np.int64)
        self.engine = (_Traversing if config.sampling == "full" else _Sampling)(self)

    @property
    def iterations(self) -> int:
        return int(self.passes[0]) // self._players

    def advance(self, iterations: int) -> None:
        self.engine.advance(iterations)

    def seconds_an_iteration(self) -> float:
        return self.engine.seconds()

    def twin(self, config: Config) -> "GraphBackend":
        return GraphBackend(self.model, config)

    def index(self) -> GraphIndex:
        return self._index

    def average(self) -> Floats:
        strategy = regrets.average_of(self.tables, exact=True)
        if self.model.histories > TRAVERSABLE:
            trimming.trim(self.tables, strategy, self.iterations)
        return strategy

    def current(self) -> Floats:
        return regrets.current_of(self.tables)

    def lock(self, lock: Lock) -> None:
        regrets.lock(self.tables, locks.tabulate(self.model.facts, self._index, lock))
        self.engine.refresh()

    def judge(self) -> Judge:
        return GraphJudge(self.model, self.config.threads, self.tables.locked)

    def alternatives(
        self, player: int, trajectories: int, rng: draws.RandomGenerator
    ) -> Iterator[Floats]:
        raise no_alternatives("graph")

    def nbytes(self) -> int:
        graph = tuple(vars(self.model.graph).values())
        return arrays.total_bytes((graph, self.model.packed, self.tables, self.engine.arrays))

    def export(self) -> Saved:
        facts = {"model": self.model.fingerprint(), "passes": int(self.passes[0])}
        return Saved(facts, self.tables.learned() | self.engine.state, {})

    def restore(self, saved: Saved) -> None:
        passes = errors.whole_number("the iteration count", saved.facts["passes"], 0)
        check_same(saved.facts["model"], self.model.fingerprint())
        saved.copy_into(self.tables.learned() | self.engine.state)
        self.passes[0] = passes
        self.engine.refresh()


class _Sampling:
    def __init__(self, backend: GraphBackend) -> None:
        model, config = backend.model, backend.config
        sampler = sampling.build(model, config)
        sequences = model.facts.players * len(model.graph) * (config.draws == "stratified")
        self._dice = rng = draws.new_generator(config.seed, sequences)
        self.arrays = model.packed, sampler, backend.tables, Rules.of(config), rng, backend.passes
        self.state = {"baseline": sampler.baseline, "counter": rng.counter, "phase": rng.phase}
        self._run, self._model = bind(sampling.run, *self.arrays, 1), model

    def advance(self, iterations: int) -> None:
        self._run(*self.arrays, iterations)

    def seconds(self) -> float:
        model = self._model
        steps = model.facts.players * len(model.graph.level)
        if self.arrays[1].external:
            steps = max(steps, int(model.facts.size.external_pass / 100))
        return _SECONDS_A_STEP * steps

    def refresh(self) -> None:
        draws.check_phases(self._dice)


class _Traversing:
    def __init__(self, backend: GraphBackend) -> None:
        model = self._model = backend.model
        self._tables, self._passes = backend.tables, backend.passes
        self._rules = Rules.of(backend.config)
        self._traverser = traversal.Traverser(model, backend.config.threads)
        self.arrays = self._strategy, self._value = backend.current(), np.zeros(model.counts.slots)
        rows = np.searchsorted(model.start[:-1], model.packed.layout.span[: model.facts.players])
        self._learner = Learner(self._tables, self._passes, rows, self._traverser.pool)
        self.state: dict[str, Ints] = {}

    def advance(self, iterations: int) -> None:
        players = self._model.facts.players
        for _ in range(iterations * players - self._passes[0] % players):
            done, player = divmod(int(self._passes[0]), players)
            weights = regret_rules.weights_at(self._rules, done + 1)
            try:
                self._traverser.spread(*self.arrays, [(player, self._model.histories / 4)])
                self._learner.learn(player, weights, *self.arrays)
            except BaseException:
                self._value[:] = 0.0
                raise

    def seconds(self) -> float:
        visits = sum(self._traverser.visits(self._strategy))
        return _SECONDS_A_VISIT * (visits + len(self._value))

    def refresh(self) -> None:
        regrets.current_strategy(self._tables, self._strategy)
