"""Holds a whole game for full traversal or for rating: as a tree, or if large as a `Model`."""

import math

from vr_mccfr.backends.protocol import UnfitError, check_modellable
from vr_mccfr.backends.strings.index import StringIndex
from vr_mccfr.backends.tree import flat
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.backends.tree.judge import TreeJudge, index_of, judge_for
from vr_mccfr.backends.tree.large import model as large
from vr_mccfr.backends.tree.large.judge import LargeJudge
from vr_mccfr.backends.tree.large.model import Model
from vr_mccfr.backends.tree.large.reading import ForgetsError
from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES, LARGE_WALK
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Flags

_LEAST_BYTES_A_HISTORY = 60  # in a tree


def most_in_a_tree(max_histories: int | None, max_memory_mb: float | None) -> int:
    """Returns the most histories that a tree may have, under the user's options."""
    limit = max_histories or DEFAULT_MAX_HISTORIES
    if max_memory_mb is None:
        return limit
    return min(limit, int(max_memory_mb * 2**20 / _LEAST_BYTES_A_HISTORY))


def walk(
    facts: Facts, threads: int, max_histories: int | None, max_memory_mb: float | None = None
) -> Tree | Model:
    """Walks a game under the solver's key, or raises `UnfitError`.

    Imperfect recall, a user's key and a user's game in Python need a tree, and so have its limit.
    """
    check_modellable(facts)
    tree_limit = most_in_a_tree(max_histories, max_memory_mb)
    if not large.can_take(facts) or (max_histories or math.inf) <= LARGE_WALK:
        return flat.of_game(facts, facts.key, tree_limit)
    if facts.size.histories <= LARGE_WALK:
        try:
            return flat.of_game(facts, facts.key, min(tree_limit, DEFAULT_MAX_HISTORIES))
        except UnfitError:
            pass  # The estimate was too low, or memory is short.
    try:
        if not facts.size.vast and facts.forgets:
            raise ForgetsError
        limit = large.most_histories(facts, max_histories)
        return large.build(facts, limit, threads, (max_memory_mb or math.inf) * 2**20)
    except ForgetsError:
        return flat.of_game(facts, facts.key, tree_limit)


def index_for(facts: Facts, game: Tree | Model) -> StringIndex:
    """Returns the index of what `walk` has given."""
    return game.index() if isinstance(game, Model) else index_of(facts, game)


def judge_of(
    facts: Facts, game: Tree | Model, threads: int, locked: Flags | None = None
) -> TreeJudge | LargeJudge:
    """Returns its judge, or raises `NoBestResponseError`. `locked` has a flag for each row."""
    if isinstance(game, Model):
        return LargeJudge(game, threads, locked)
    return judge_for(facts, game, locked)
