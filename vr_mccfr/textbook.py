"""VR-MCCFR on one page: the "Summary of the Full Algorithm" of Schmid et al. (AAAI 2019).

Monte Carlo CFR follows one action at each history, and takes the others to be worth 0. That is
right on average, but very noisy. VR-MCCFR takes each action to be worth its *baseline*, a guess
that it learns as it goes, and samples only the error of that guess. Any guess leaves the estimates
unbiased, and the true values leave them with no variance at all.

    solver = TextbookSolver("kuhn_poker", plus=True)
    for _ in range(10_000):
        solver.iteration()
    policy = solver.average_policy()

Start reading at `_traverse`. To try a method of your own, override any of the five methods below
it, as `examples/` does. They must leave their state as it is.
`vr_mccfr.Solver` has it compiled, and by default in the vector form of the paper's experiments.

The paper's symbols are these. A dict is always by action.

    h, a, ha   a history, an action there, and the history that follows
    i          the player whose regrets are being updated
    σ(h,a)     the strategy, or chance's probabilities
    ξ(h,a)     the probability that the sampler follows a at h
    q(h)       the probability that the sample comes to h, a product of ξ
    π₋ᵢ(h)     the probability that chance and the other players play to h, a product of σ
    b(h,a)     the baseline
    û          an estimate of player i's expected payoff
"""

import collections

import numpy as np
import pyspiel

from vr_mccfr.games import states
from vr_mccfr.games.loading import GameLike
from vr_mccfr.policy import Policy
from vr_mccfr.runtime import errors
from vr_mccfr.textbook_support import ByAction, Explorer, View, check_sample

# In a game that is hundreds of moves deep, 1/q(h) would overflow.
MOST_WEIGHT = 1e100


class TextbookSolver:
    """Variance-reduced outcome sampling in plain Python, to read and to subclass.

    Args:
        game: a `pyspiel.Game`, a game string or a file, as for `Solver`.
        decay: α, the rate at which a baseline moves toward each new sample.
        plus: whether this is VR-MCCFR+, with regret matching+ and a linear average.
        seed: seeds `rng`.

    Attributes:
        game: the turn-based game that is solved.
        iterations: how many have been run.
        nodes_touched: the decisions and endings that all passes have visited.
        rng: a NumPy generator, for `sample` to draw from.
    """

    def __init__(
        self, game: GameLike, *, decay: float = 0.5, plus: bool = False, seed: int = 0
    ) -> None:
        self._decay = errors.positive_number("decay", decay, most=1)
        self._plus = errors.true_or_false("plus", plus)
        self.rng = np.random.default_rng(errors.whole_number("seed", seed, 0))
        self._explorer = Explorer.of(game, seed)
        self.game = self._explorer.game
        self.iterations = 0
        self.nodes_touched = 0
        self._regrets: dict[View, ByAction] = {}  # R(I,a)
        self._average: dict[View, ByAction] = {}  # σ(I,a), summed with weights
        self._baselines: dict[View, ByAction] = collections.defaultdict(dict)  # b(Iᵢ(h),a)
        self._new_regrets: list[tuple[pyspiel.State, ByAction]] = []  # those of this pass

    def iteration(self) -> None:
        """Runs one iteration: a pass for each player in turn (step 1)."""
        for player in range(self.game.num_players()):
            self._new_regrets = []
            self._traverse(self._explorer.root(), player, weight=1.0, average_weight=1.0)
            # The regrets wait until now, so that one strategy serves the whole pass.
            for state, regrets in self._new_regrets:
                self.add_regrets(state, regrets)
        self._new_regrets = []
        self.iterations += 1

    def _traverse(
        self, state: pyspiel.State, player: int, weight: float, average_weight: float
    ) -> float:
        """Samples on the way down (step 2), learns on the way up (step 3), and returns û(h).

        Args:
            state: the history h.
            player: the player i.
            weight: π₋ᵢ(h) / q(h).
            average_weight: the same, with only chance and the next player in the numerator.
        """
        actor = states.actor(state)
        if actor != states.CHANCE:
            self.nodes_touched += 1
        if actor == states.TERMINAL:
            return self._explorer.payoff(state, player)  # step 3a

        if actor == states.CHANCE:
            strategy = dict(states.outcomes(state))
        else:
            strategy = self.strategy(state)  # step 3b
            self._explorer.remember(state, strategy)

        # This pass tries all of i's moves, so it can come wherever the next player can. That makes
        # it the pass in which to average that player's strategy.
        next_player = (player + 1) % self.game.num_players()
        if actor == next_player:
            self._add_to_average(state, strategy, average_weight)

        # Equation 9, for an action that is not followed: û(h,a) = b(h,a).
        action_values = {action: self.baseline(state, player, action) for action in strategy}

        followed = self.sample(state, player, strategy)  # step 2
        check_sample(state, followed, strategy)
        for action, xi in followed.items():
            others_share = 1.0 if actor == player else strategy[action]
            next_players_share = strategy[action] if actor in (next_player, states.CHANCE) else 1.0
            child_value = self._traverse(
                self._explorer.child(state, action),
                player,
                weight=min(weight * others_share / xi, MOST_WEIGHT),
                average_weight=min(average_weight * next_players_share / xi, MOST_WEIGHT),
            )
            # Step 3c, equation 9: û(h,a) = b(h,a) + (û(ha) - b(h,a)) / ξ(h,a).
            baseline = action_values[action]
            action_values[action] = baseline + (child_value - baseline) / xi
            self.learn_baseline(state, player, action, child_value)  # step 3e

        # Equation 10: û(h) = Σ σ(h,a) û(h,a).
        value = sum(strategy[action] * action_values[action] for action in strategy)
        self._explorer.check_value(state, value)

        if actor == player:
            # Step 3d, equation 11: v̂(I,a) = π₋ᵢ(h) / q(h) · û(h,a). Its regret is v̂(I,a) - v̂(I).
            regrets = {action: weight * (action_values[action] - value) for action in strategy}
            self._new_regrets.append((state, regrets))
        return value  # step 3f

    def strategy(self, state: pyspiel.State) -> ByAction:
        """Returns σ where a player acts: regret matching (equation 4)."""
        regrets = self._regrets.get(self._explorer.info_state(state))
        return _in_proportion(regrets or dict.fromkeys(states.legal(state), 0.0))

    def sample(self, state: pyspiel.State, player: int, strategy: ByAction) -> ByAction:
        """Returns the actions to follow, each with its ξ: one, uniformly, as in the paper.

        A sampler may follow any number of actions, at chance nodes too. ξ is the probability that
        it would follow this one, whichever others it follows. For unbiased regrets, each action of
        `player`, and each that `strategy` plays, must have some probability.
        """
        actions = list(strategy)
        action = actions[int(self.rng.random() * len(actions))]
        return {action: 1 / len(actions)}

    def baseline(self, state: pyspiel.State, player: int, action: int) -> float:
        """Returns b(h,a), a guess at the player's payoff after an action, whoever takes it.

        The paper keeps one for each action at each *augmented* information state, Iᵢ(h), which is
        what the player knows at h even if it is someone else's turn. It starts at 0.
        """
        learned = self._baselines.get(self._explorer.view(state, player))
        return learned.get(action, 0.0) if learned else 0.0

    def learn_baseline(self, state: pyspiel.State, player: int, action: int, value: float) -> None:
        """Learns from û(ha), the `value` of an action that was followed: b ← (1 - α) b + α û."""
        learned = self._baselines[self._explorer.view(state, player)]
        learned[action] = (1 - self._decay) * learned.get(action, 0.0) + self._decay * value

    def add_regrets(self, state: pyspiel.State, regrets: ByAction) -> None:
        """Adds one history's regrets to those of its information state (equation 3)."""
        totals = self._regrets.setdefault(self._explorer.info_state(state), {})
        for action, regret in regrets.items():
            total = totals.get(action, 0.0) + regret
            totals[action] = max(total, 0.0) if self._plus else total

    def _add_to_average(self, state: pyspiel.State, strategy: ByAction, weight: float) -> None:
        if self._plus:
            weight *= self.iterations + 1
        totals = self._average.setdefault(self._explorer.info_state(state), {})
        for action, probability in strategy.items():
            totals[action] = totals.get(action, 0.0) + weight * probability

    def average_policy(self) -> Policy:
        """Returns a snapshot of the average strategy, which is the one that converges."""
        averages = self._average.items()
        return self._explorer.policy({key: _in_proportion(totals) for key, totals in averages})

    def current_policy(self) -> Policy:
        """Returns a snapshot of `strategy`, at the information states that have been met."""
        examples = self._explorer.examples()
        return self._explorer.policy({key: self.strategy(state) for key, state in examples})


def _in_proportion(weights: ByAction) -> ByAction:
    """Returns probabilities in proportion to the positive weights, or uniform if there are none."""
    total = sum(weight for weight in weights.values() if weight > 0)
    if total == 0:
        return dict.fromkeys(weights, 1 / len(weights))
    return {action: max(weight, 0.0) / total for action, weight in weights.items()}
