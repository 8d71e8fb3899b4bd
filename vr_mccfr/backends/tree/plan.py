"""Fills in the options for a walked tree, and builds its backend."""

import dataclasses
import math

from vr_mccfr.backends import auto, recall
from vr_mccfr.backends.base import saved_origin
from vr_mccfr.backends.protocol import (
    Backend,
    Index,
    Judge,
    Limits,
    OverTheLimitError,
    Saved,
    Stored,
    other_model,
)
from vr_mccfr.backends.tree import flat, whole_game
from vr_mccfr.backends.tree.backend import TreeBackend, needs_public_tree
from vr_mccfr.backends.tree.large import model as large
from vr_mccfr.backends.tree.large.backend import LargeBackend
from vr_mccfr.backends.tree.large.reading import ForgetsError
from vr_mccfr.core import baselines, config
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games.facts import Facts


def plan(facts: Facts, algorithm: str, given: Options) -> Backend:
    """Walks the game, and returns a new run on its tree. Raises `UnfitError`."""

    def resolve(by_public_states: bool) -> Config:
        defaults = auto.for_tree(algorithm, given, by_public_states, facts.has_chance)
        return auto.with_draws(config.combine(defaults, given), given)

    settings = resolve(by_public_states=True)
    cap = settings.max_memory_mb
    if settings.sampling == "full":
        tree = whole_game.walk(facts, settings.threads, given.get("max_histories"), cap)
        if isinstance(tree, large.Model):
            return LargeBackend(tree, settings)
    else:
        limit = whole_game.most_in_a_tree(settings.max_histories, cap)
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
    assert stored.saved is not None
    if "histories" in stored.saved.facts:
        return _rebuild_large(facts, settings, stored.saved)
    tree = flat.of_game(facts, facts.key, settings.max_histories, needs_public_tree(settings))
    return TreeBackend(facts, tree, settings, saved_origin(stored.saved, facts.players))


def _rebuild_large(facts: Facts, settings: Config, saved: Saved) -> Backend:
    histories = saved.facts["histories"]
    if settings.sampling != "full" or not isinstance(histories, int) or histories < 1:
        raise other_model()
    most_bytes = (settings.max_memory_mb or math.inf) * 2**20
    try:
        model = large.build(facts, histories, settings.threads, most_bytes, is_known_to_fit=True)
    except (ForgetsError, OverTheLimitError):
        raise other_model() from None
    return LargeBackend(model, settings)


def judge(facts: Facts, threads: int, verify: bool | None) -> tuple[Index, Judge]:
    """Walks the game to rate policies, which leaves nothing to verify."""
    game = whole_game.walk(facts, threads, None)
    return whole_game.index_for(facts, game), whole_game.judge_of(facts, game, threads)
