"""Draws a sample's alternatives on pyspiel's own states, for solvers that hold no game tree.

A probe is a `TextbookSolver` that plays, samples and guesses as another solver does, and learns
nothing.
"""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np
import pyspiel

from vr_mccfr.core import sampling
from vr_mccfr.games import facts, states
from vr_mccfr.runtime.jit import Floats
from vr_mccfr.solver import Solver, engine_of
from vr_mccfr.textbook import TextbookSolver
from vr_mccfr.textbook_support import ByAction, Explorer


class Probe(TextbookSolver):
    """The part that does not depend on which solver is measured."""

    def __init__(self, game: pyspiel.Game, seed: int, solver: Solver | None = None) -> None:
        key = None if solver is None else solver.config.infostate_key
        super().__init__(Explorer(facts.inspect(game, key), seed), seed=seed)
        self._line: list[pyspiel.State] = []  # from the root to the history that is being visited
        self._top = 0  # the depth at which the present draw has started
        self._decisions: list[tuple[list[pyspiel.State], float]] = []  # each one's line and weight

    def alternatives(self, player: int, trajectories: int) -> Iterator[tuple[str, Floats]]:
        """Draws a sample, and yields each decision's key with [trajectories, actions] estimates."""
        self._decisions = []
        self._draw([self._explorer.root()], player, 1.0)
        for line, weight in list(self._decisions):
            estimates = [self._estimates(line, player, weight) for _ in range(trajectories)]
            yield self._explorer.info_state(line[-1])[-1], np.array(estimates)

    def learn_baseline(self, state: pyspiel.State, player: int, action: int, value: float) -> None:
        """Learns nothing."""

    def _estimates(self, line: list[pyspiel.State], player: int, weight: float) -> list[float]:
        """Returns each v̂(I,a) from a new draw below a decision. That is its regret plus v̂(I)."""
        self._decisions = []
        self._explorer.drop_states()
        value = self._draw(line, player, weight)
        _, regrets = self._new_regrets[-1]
        return [regret + weight * value for regret in regrets.values()]

    def _draw(self, line: list[pyspiel.State], player: int, weight: float) -> float:
        self._line = line[:-1]
        self._top = len(line)
        self._new_regrets = []
        return self._traverse(line[-1], player, weight, average_weight=0.0)

    def _traverse(
        self, state: pyspiel.State, player: int, weight: float, average_weight: float
    ) -> float:
        self._line.append(state)
        if self._top == 1 and states.actor(state) == player:
            self._decisions.append((list(self._line), weight))
        value = super()._traverse(state, player, weight, average_weight)
        self._line.pop()
        return value


class _OfTextbook(Probe):
    def __init__(self, source: TextbookSolver, seed: int) -> None:
        super().__init__(source.game, seed)
        self._source = source

    def strategy(self, state: pyspiel.State) -> ByAction:
        return self._source.strategy(state)

    def sample(self, state: pyspiel.State, player: int, strategy: ByAction) -> ByAction:
        return self._source.sample(state, player, strategy)

    def baseline(self, state: pyspiel.State, player: int, action: int) -> float:
        return self._source.baseline(state, player, action)


@contextlib.contextmanager
def of_textbook(solver: TextbookSolver, seed: int) -> Iterator[Probe]:
    """Yields a probe that calls the solver's own methods. Those draw from the probe's generator."""
    probe = _OfTextbook(solver, seed)
    own_generator = solver.rng
    solver.rng = probe.rng
    try:
        yield probe
    finally:
        solver.rng = own_generator


class OfStreamed(Probe):
    """Follows a streamed solver's options, and reads its tables."""

    def __init__(self, solver: Solver, seed: int) -> None:
        if solver.config.locked is not None:
            raise ValueError(
                "estimate_variance cannot take a streamed solver with locks. Use a game that is "
                "small enough for backend='compiled'."
            )
        super().__init__(solver.game, seed, solver)
        self._run = engine_of(solver).backend
        self._policy = solver.current_policy()
        self._expanded = sampling.EXPANDED[solver.config.sampling]
        self._exploration = sampling.Exploration.of(solver.config)
        self._baselines_here: tuple[pyspiel.State | None, int, ByAction] = (None, 0, {})

    @functools.cached_property
    def _origin(self) -> list[float]:
        """Where each player's baselines start. Exporting copies a table, so this waits."""
        return self._run.export().facts["origin"]

    def strategy(self, state: pyspiel.State) -> ByAction:
        """Returns the solver's current strategy."""
        return self._policy.action_probabilities(state)

    def sample(self, state: pyspiel.State, player: int, strategy: ByAction) -> ByAction:
        """Draws as the solver does."""
        actor = states.actor(state)
        if sampling.follows_all(self._expanded, actor, player):
            return dict.fromkeys(strategy, 1.0)
        epsilon = sampling.epsilon_at(self._exploration, actor == player)
        sigma = np.array(list(strategy.values()))
        taken, xi = sampling.choose(self.rng.random(), epsilon, sigma, 0, len(sigma), None, 0)
        return {list(strategy)[taken]: xi}

    def baseline(self, state: pyspiel.State, player: int, action: int) -> float:
        """Returns the solver's. Without bootstrapping, it corrects only where regrets are taken."""
        if not self._run.config.bootstrap and len(self._line) > self._top:
            return self._origin[player]
        known_at, known_for, values = self._baselines_here
        if known_at is not state or known_for != player:
            values = self._run.baselines(state, player, self._line[:-1])
            self._baselines_here = state, player, values
        return values[action]
