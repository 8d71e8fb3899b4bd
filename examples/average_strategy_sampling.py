"""Average-strategy sampling (Gibson et al. 2012), which seldom tries what it has seldom played."""

import collections

import vr_mccfr


class AverageStrategySampling(vr_mccfr.TextbookSolver):
    """Follows each of the updating player's actions by a draw of its own, so perhaps none."""

    epsilon = 0.05  # the least probability
    tau = 10.0  # An action with over 1/τ of the average strategy is always followed.
    beta = 100.0  # So is any action, until its information state has had about so many visits.

    def __init__(self, game, **options):
        super().__init__(game, **options)
        self.played = collections.defaultdict(collections.Counter)  # how often, by action

    def sample(self, state, player, strategy):
        if state.current_player() != player:
            action = self.rng.choice(list(strategy), p=list(strategy.values()))
            return {action: strategy[action]}
        played = self.played[player, state.information_state_string()]
        followed = {}
        for action in strategy:
            share = (self.beta + self.tau * played[action]) / (self.beta + played.total())
            xi = min(max(share, self.epsilon), 1.0)
            if self.rng.random() < xi:
                followed[action] = xi
        return followed

    def learn_baseline(self, state, player, action, value):
        """Also counts the opponent's moves, which are sampled as often as they are played."""
        super().learn_baseline(state, player, action, value)
        actor = state.current_player()
        if actor >= 0 and actor != player:
            self.played[actor, state.information_state_string()][action] += 1


if __name__ == "__main__":
    from vr_mccfr.algorithms import exploitability

    solver = AverageStrategySampling("kuhn_poker")
    for _ in range(5_000):
        solver.iteration()
    print("Nodes touched:", solver.nodes_touched)
    print("Exploitability:", exploitability.exploitability(solver.game, solver.average_policy()))
