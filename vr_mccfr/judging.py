"""Setting up the exact best response for a solver, where there is one."""

from typing import Any

from vr_mccfr import planning, recall
from vr_mccfr.compiled.best_response import Judge
from vr_mccfr.compiled.tree import Tree
from vr_mccfr.compiled.walk import TooLargeError
from vr_mccfr.config import Config
from vr_mccfr.games import keys, loading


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
    if not real.recall[1]:
        raise _refusal(game, recall.CAUSE[0].lower() + recall.CAUSE[1:])
    return Judge(tree, real)
