"""Fills in the options for a walked tree, and builds its backend."""

import dataclasses

from vr_mccfr.backends import auto, recall
from vr_mccfr.backends.base import saved_origin
from vr_mccfr.backends.protocol import Backend, Index, Judge, Limits, Stored
from vr_mccfr.backends.tree import flat
from vr_mccfr.backends.tree.backend import TreeBackend, needs_public_tree
from vr_mccfr.backends.tree.judge import index_of, judge_for
from vr_mccfr.core import baselines, config
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games.facts import Facts

_LEAST_BYTES_A_HISTORY = 60


def plan(facts: Facts, algorithm: str, given: Options) -> Backend:
    """Walks the game, and returns a new run on its tree. Raises `UnfitError`."""

    def resolve(by_public_states: bool) -> Config:
        defaults = auto.for_tree(algorithm, given, by_public_states, facts.has_chance)
        return auto.with_draws(config.combine(defaults, given), given)

    settings = resolve(by_public_states=True)
    limit = settings.max_histories
    cap = settings.max_memory_mb
    if cap is not None:
        limit = min(limit, int(cap * 2**20 / _LEAST_BYTES_A_HISTORY))
    tree = flat.of_game(facts, facts.key, limit, needs_public_tree(settings))
    hides = len(tree.infostates) < (tree.actor >= 0).sum()
    settings = resolve(by_public_states=hides or tree.is_thin())
    if not tree.recall[1]:
        recall.report_imperfect(given.get("averaging"))
        settings = dataclasses.replace(settings, averaging="sampled")
    origin = baselines.origin(settings.baseline, tree.payoff[:, tree.terminal])
    backend = TreeBackend(facts, tree, settings, origin)
    if cap is not None:
        Limits.of(given).check(backend.nbytes())
    return backend


def rebuild(facts: Facts, settings: Config, stored: Stored) -> Backend:
    """Walks the game again for a checkpoint."""
    tree = flat.of_game(facts, facts.key, settings.max_histories, needs_public_tree(settings))
    assert stored.saved is not None
    return TreeBackend(facts, tree, settings, saved_origin(stored.saved, facts.players))


def judge(facts: Facts, threads: int, verify: bool | None) -> tuple[Index, Judge]:
    """Walks the game to rate policies. That takes one thread, and leaves nothing to verify."""
    tree = flat.of_game(facts, facts.key, config.DEFAULT_MAX_HISTORIES)
    return index_of(facts, tree), judge_for(facts, tree)
