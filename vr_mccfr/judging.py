"""Setting up the exact best response for a solver, where there is one."""

from typing import Any

import numpy as np

from vr_mccfr import planning
from vr_mccfr.compiled.best_response import Judge
from vr_mccfr.compiled.tree import Tree
from vr_mccfr.compiled.walk import TooLargeError
from vr_mccfr.config import Config
from vr_mccfr.games import keys, loading
from vr_mccfr.jit import Floats


class NoBestResponseError(ValueError):
    """The game is too large, or its information states allow no exact best response."""


def _refusal(game: Any, cause: str) -> NoBestResponseError:
    return NoBestResponseError(
        f"There is no exact best response for {loading.title(game)}: {cause}. Rate the policy "
        "with vr_mccfr.head_to_head instead."
    )


def judge_for(game: Any, config: Config, tree: Tree | None = None) -> Judge:
    """Responders use the game's own information states, whatever key the solver uses."""
    own_key = keys.own_key(game)
    if own_key is None:
        raise _refusal(game, "it does not say what its players know")
    try:
        if tree is None:
            key = keys.key_function(game, config.infostate_key)
            tree = planning.walk_game(game, key, config.max_histories)
        real = (
            tree
            if config.infostate_key is None
            else planning.walk_game(game, own_key, 10 * len(tree))
        )
    except TooLargeError as error:
        raise _refusal(game, str(error)) from None
    judge = Judge(tree, real)
    if not real.recall[1]:  # Refuse now, unless what is forgotten seems never to matter.
        generator, start = np.random.default_rng(0), tree.infostates.start
        for _ in range(3):
            weights, strategy = generator.random(start[-1]) ** 4, tree.uniform[: start[-1]].copy()
            totals = np.repeat(np.add.reduceat(weights, start[:-1]), np.diff(start))
            strategy[start[0] :] = weights[start[0] :] / totals
            nash_conv(game, judge, strategy)
    return judge


def nash_conv(game: Any, judge: Judge, strategy: Floats) -> float:
    value = judge.nash_conv(strategy)
    if value is None:
        raise _refusal(game, "a player forgets something that matters (imperfect recall)")
    return value
