"""External sampling (Lanctot et al. 2009), with the paper's baseline.

Only `sample` changes. The solver corrects for whatever it follows, so no equation does.
"""

import vr_mccfr


class ExternalSampling(vr_mccfr.TextbookSolver):
    """Follows all of the updating player's actions, and one of anyone else's, as they play."""

    def sample(self, state, player, strategy):
        if state.current_player() == player:
            return dict.fromkeys(strategy, 1.0)
        action = self.rng.choice(list(strategy), p=list(strategy.values()))
        return {action: strategy[action]}


if __name__ == "__main__":
    from vr_mccfr.algorithms import exploitability

    solver = ExternalSampling("kuhn_poker")
    for _ in range(5_000):
        solver.iteration()
    print("Nodes touched:", solver.nodes_touched)
    print("Exploitability:", exploitability.exploitability(solver.game, solver.average_policy()))
