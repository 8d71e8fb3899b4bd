"""A baseline that is a small linear model, trained online from the samples.

A baseline may look at all of a history, the opponent's cards too. It only corrects the estimates,
and the strategy never sees it.
"""

import numpy as np

import vr_mccfr


class LinearBaseline(vr_mccfr.TextbookSolver):
    """Has weights for each player and each way to bet, over the information that anyone has."""

    rate = 0.2

    def __init__(self, game, **options):
        super().__init__(game, **options)
        self.weights = {}

    def model(self, state, player, action):
        """Returns the live weights for an action, and the features that they apply to."""
        players = range(self.game.num_players())
        features = np.concatenate([state.information_state_tensor(each) for each in players])
        moves = tuple(move.action for move in state.full_history() if move.player >= 0)
        weights = self.weights.setdefault((player, moves, action), np.zeros(len(features)))
        return weights, features

    def baseline(self, state, player, action):
        if state.is_chance_node():
            return 0.0
        weights, features = self.model(state, player, action)
        return weights @ features

    def learn_baseline(self, state, player, action, value):
        if not state.is_chance_node():
            weights, features = self.model(state, player, action)
            error = value - weights @ features
            weights += self.rate * error * features / (features @ features)  # a gradient step


class NoBaseline(vr_mccfr.TextbookSolver):
    """Plain outcome sampling."""

    def baseline(self, state, player, action):
        return 0.0


if __name__ == "__main__":
    from vr_mccfr.algorithms import exploitability

    for method in (NoBaseline, LinearBaseline):
        solver = method("kuhn_poker", plus=True)
        for _ in range(5_000):
            solver.iteration()
        variance = vr_mccfr.estimate_variance(solver, trajectories=20)
        print(f"{method.__name__}: variance {variance:.3f} ± {variance.standard_error:.3f}")
    print("Exploitability:", exploitability.exploitability(solver.game, solver.average_policy()))
