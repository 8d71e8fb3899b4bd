"""Robust sampling (Li et al. 2020), which lies between outcome and external sampling."""

import vr_mccfr


class RobustSampling(vr_mccfr.TextbookSolver):
    """Follows `k` of the updating player's actions, and one of anyone else's, as they play."""

    k = 2

    def sample(self, state, player, strategy):
        actions = list(strategy)
        if state.current_player() != player:
            action = self.rng.choice(actions, p=list(strategy.values()))
            return {action: strategy[action]}
        count = min(self.k, len(actions))
        # ξ is the probability that an action is among those drawn, not that of the whole draw.
        xi = count / len(actions)
        return dict.fromkeys(self.rng.choice(actions, count, replace=False), xi)


if __name__ == "__main__":
    from vr_mccfr.algorithms import exploitability

    solver = RobustSampling("leduc_poker")
    for _ in range(3_000):
        solver.iteration()
    print("Exploitability:", exploitability.exploitability(solver.game, solver.average_policy()))
