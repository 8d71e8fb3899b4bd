"""Setting up the exact best response on a walked tree, where there is one."""

import numpy as np

from vr_mccfr.backends.protocol import UnfitError, no_best_response
from vr_mccfr.backends.tree import flat
from vr_mccfr.backends.tree.best_response import TreeJudge
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.games.facts import Facts


def judge_for(facts: Facts, max_histories: int, tree: Tree | None = None) -> TreeJudge:
    """Responders use the game's own information states, whatever key the solver uses."""
    if facts.own_key is None:
        raise no_best_response(facts.title, "it does not say what its players know")
    try:
        if tree is None:
            tree = flat.of_game(facts, facts.key, max_histories)
        abstract = facts.custom_key is not None
        real = flat.of_game(facts, facts.own_key, 10 * len(tree)) if abstract else tree
    except UnfitError as error:
        raise no_best_response(facts.title, error) from None
    judge = TreeJudge(facts.title, tree, real)
    if not real.recall[1]:  # Refuse now, unless what is forgotten seems never to matter.
        generator, start = np.random.default_rng(0), tree.infostates.start
        for _ in range(3):
            weights, strategy = generator.random(start[-1]) ** 4, tree.uniform[: start[-1]].copy()
            totals = np.repeat(np.add.reduceat(weights, start[:-1]), np.diff(start))
            strategy[start[0] :] = weights[start[0] :] / totals
            judge.nash_conv(strategy)
    return judge
