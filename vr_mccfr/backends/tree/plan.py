"""Filling in the options for a walked tree, and building its backend."""

import dataclasses

from vr_mccfr.backends import auto, recall
from vr_mccfr.backends.protocol import Backend, UnfitError
from vr_mccfr.backends.tree import flat
from vr_mccfr.backends.tree.backend import TreeBackend, needs_public_tree
from vr_mccfr.core import config
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games.facts import Facts

_LEAST_BYTES_A_HISTORY = 60


def plan(facts: Facts, algorithm: str, given: Options) -> Backend:
    def resolve(hidden_information: bool) -> Config:
        preset = config.PRESETS.get(algorithm)
        defaults = auto.for_tree(given, hidden_information) if preset is None else preset
        return config.combine(defaults, given)

    settings = resolve(hidden_information=True)
    limit, cap = settings.max_histories, settings.max_memory_mb
    if cap is not None:
        limit = min(limit, int(cap * 2**20 / _LEAST_BYTES_A_HISTORY))
    tree = flat.of_game(facts, facts.key, limit, needs_public_tree(settings))
    settings = resolve(hidden_information=len(tree.infostates) < (tree.actor >= 0).sum())
    if not tree.recall[1]:
        recall.report_imperfect(given.get("averaging"))
        settings = dataclasses.replace(settings, averaging="sampled")
    backend = TreeBackend(facts, tree, settings)
    if cap is not None and backend.nbytes() > cap * 2**20:
        raise UnfitError(f"it needs {backend.nbytes() / 2**20:.3g} MB, and the limit is {cap:g}")
    return backend


def rebuild(facts: Facts, settings: Config, given: tuple[str, ...]) -> Backend:
    tree = flat.of_game(facts, facts.key, settings.max_histories, needs_public_tree(settings))
    return TreeBackend(facts, tree, settings)
