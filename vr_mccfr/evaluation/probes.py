"""Draws a sample's alternatives on pyspiel's own states, for solvers that hold no game tree.

A probe is a `TextbookSolver` that plays, samples and guesses as another solver does, and learns
nothing. It first draws one sample from the root, and notes the player's decisions on the way. Then
it starts again many times from each of those, with the same weight π₋ᵢ(h) / q(h). Each such draw is
an *alternative*: it gives another estimate v̂(I,a), and `variance.py` takes their variance.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.core import sampling
from vr_mccfr.games import facts, states
from vr_mccfr.runtime.jit import Floats
from vr_mccfr.solver import Solver, engine_of
from vr_mccfr.textbook import TextbookSolver
from vr_mccfr.textbook_support import ByAction, Explorer


class _Decision(NamedTuple):
    """A history of a sample at which the updating player acts."""

    line: list[pyspiel.State]  # from the root to that history
    weight: float  # π₋ᵢ(h) / q(h)


class Probe(TextbookSolver):
    """The part that does not depend on which solver is measured."""

    def __init__(self, game: pyspiel.Game, seed: int, solver: Solver | None = None) -> None:
        key = None if solver is None else solver.config.infostate_key
        super().__init__(Explorer(facts.inspect(game, key), seed), seed=seed)
        self._line: list[pyspiel.State] = []  # from the root to the history that is being visited
        self._start_length = 0  # of the line at which the present draw started; 1 at the root
        self._decisions: list[_Decision] = []  # those of the present draw, if it is from the root

    def alternatives(self, player: int, trajectories: int) -> Iterator[tuple[str, Floats]]:
        """Draws a sample, and yields each decision's key with [trajectories, actions] estimates."""
        self._decisions = []
        self._draw([self._explorer.root()], player, 1.0)
        for line, weight in list(self._decisions):
            estimates = [self._estimates(line, player, weight) for _ in range(trajectories)]
            _, _, key = self._explorer.info_state(line[-1])
            yield key, np.array(estimates)

    def learn_baseline(self, state: pyspiel.State, player: int, action: int, value: float) -> None:
        """Learns nothing."""

    def _estimates(self, line: list[pyspiel.State], player: int, weight: float) -> list[float]:
        """Returns each v̂(I,a) from a new draw below a decision. That is its regret plus v̂(I)."""
        self._decisions = []
        self._explorer.drop_states()
        value = self._draw(line, player, weight)
        _, regrets = self._new_regrets[-1]  # They are listed on the way up, so its own are last.
        return [regret + weight * value for regret in regrets.values()]

    def _draw(self, line: list[pyspiel.State], player: int, weight: float) -> float:
        """Samples on from the last history h of a line, and returns û(h)."""
        self._line = line[:-1]
        self._start_length = len(line)
        self._new_regrets = []
        return self._traverse(line[-1], player, weight, average_weight=0.0)

    def _traverse(
        self, state: pyspiel.State, player: int, weight: float, average_weight: float
    ) -> float:
        """Traverses as the textbook does, while it keeps the line and notes the decisions."""
        self._line.append(state)
        from_the_root = self._start_length == 1
        if from_the_root and states.actor(state) == player:
            self._decisions.append(_Decision(list(self._line), weight))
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
    solvers_generator = solver.rng
    solver.rng = probe.rng
    try:
        yield probe
    finally:
        solver.rng = solvers_generator


class OfStreamed(Probe):
    """Follows a streamed solver's options, and reads its tables."""

    def __init__(self, solver: Solver, seed: int) -> None:
        if solver.config.locked is not None:
            raise ValueError(
                "estimate_variance cannot take a streamed solver with locks. Use a game that is "
                "small enough for backend='compiled'."
            )
        super().__init__(solver.game, seed, solver)
        self._backend = engine_of(solver).backend
        self._policy = solver.current_policy()
        self._expanded = sampling.EXPANDED[solver.config.sampling]
        self._exploration = sampling.Exploration.of(solver.config)

        # The backend gives all of a state's baselines at once, so the latest answer is kept.
        self._latest_state: pyspiel.State | None = None
        self._latest_player = 0
        self._latest_baselines: ByAction = {}

    @functools.cached_property
    def _origin(self) -> list[float]:
        """Where each player's baselines start. Exporting copies a table, so this waits."""
        return self._backend.export().facts["origin"]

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
        below_the_start = len(self._line) > self._start_length
        if below_the_start and not self._backend.config.bootstrap:
            return self._origin[player]
        if state is not self._latest_state or player != self._latest_player:
            self._latest_baselines = self._backend.baselines(state, player, self._line[:-1])
            self._latest_state = state
            self._latest_player = player
        return self._latest_baselines[action]
