"""Choosing a backend for a game, and filling in the options that the user left open."""

import contextvars
import dataclasses
import warnings
from typing import Any

from tqdm import tqdm

from vr_mccfr import auto, config, games, recall
from vr_mccfr.backend import Backend
from vr_mccfr.compiled import backend as compiled
from vr_mccfr.compiled import tree as trees
from vr_mccfr.compiled import walk
from vr_mccfr.compiled.walk import TooLargeError
from vr_mccfr.config import Config, KeyFunction, Options
from vr_mccfr.games import keys, loading, playouts
from vr_mccfr.streaming.backend import StreamingBackend

# The commands turn this on.
SHOW_WALKS = contextvars.ContextVar("show_walks", default=False)

_ESTIMATE_SLACK = 3  # Walk unless the estimate is this many times the limit.
_LEAST_BYTES_A_HISTORY = 60
_LONGEST_PASS = 1e6


def plan(game: Any, algorithm: str, given: Options) -> Backend:
    key = keys.key_function(game, given.get("infostate_key"))
    reason = "backend='streaming' does not walk the game"
    if given.get("backend") != "streaming":
        try:
            return _compile(game, key, algorithm, given)
        except TooLargeError as error:
            reason = f"{loading.title(game)} cannot be compiled: {error}"
        if "backend" in given:
            raise ValueError(f"{reason}. Use backend='streaming'{_or_raise_limits(game)}.")
    return _stream(game, key, algorithm, given, reason)


def rebuild(game: Any, settings: Config, averaging_given: bool) -> Backend:
    """A new backend for options that were resolved before."""
    key = keys.key_function(game, settings.infostate_key)
    if settings.backend == "streaming":
        return StreamingBackend(
            loading.private_copy(game, settings.seed), key, settings, averaging_given
        )
    tree = walk_game(game, key, settings.max_histories, compiled.needs_public_tree(settings))
    return compiled.CompiledBackend(game, tree, settings)


def walk_game(game: Any, key: KeyFunction, limit: int, observe: bool = False) -> trees.Tree:
    """Raises `TooLargeError`, without a walk if a few playouts show that it is hopeless."""
    if games.is_sampled_stochastic(game):
        raise TooLargeError("it deals from a hidden generator, so a walk would show only one deal")
    if playouts.estimate_size(game, _ESTIMATE_SLACK * limit).histories > _ESTIMATE_SLACK * limit:
        raise TooLargeError(f"by estimate it has far more than max_histories={limit:,} histories")
    observation = keys.observation_function(game) if observe else None
    quiet = not SHOW_WALKS.get()
    with tqdm(desc="Walking", unit=" histories", unit_scale=True, delay=1, disable=quiet) as bar:
        record = walk.walk(game, key, observation, limit, lambda count: bar.update(count - bar.n))
    return trees.flatten(record)


def _compile(game: Any, key: KeyFunction, algorithm: str, given: Options) -> Backend:
    def resolve(hidden_information: bool) -> Config:
        preset = config.PRESETS.get(algorithm)
        defaults = auto.for_tree(given, hidden_information) if preset is None else preset
        return config.combine(defaults, given)

    settings = resolve(hidden_information=True)
    limit, cap = settings.max_histories, settings.max_memory_mb
    if cap is not None:
        limit = min(limit, int(cap * 2**20 / _LEAST_BYTES_A_HISTORY))
    tree = walk_game(game, key, limit, compiled.needs_public_tree(settings))
    settings = resolve(hidden_information=len(tree.infostates) < (tree.actor >= 0).sum())
    if not tree.recall[1]:
        recall.report_imperfect(given.get("averaging"))
        settings = dataclasses.replace(settings, averaging="sampled")
    backend = compiled.CompiledBackend(game, tree, settings)
    if cap is not None and backend.nbytes() > cap * 2**20:
        raise TooLargeError(f"it needs {backend.nbytes() / 2**20:.3g} MB, and the limit is {cap:g}")
    return backend


def _stream(game: Any, key: KeyFunction, algorithm: str, given: Options, reason: str) -> Backend:
    probed = loading.private_copy(game, 0)
    # Playouts cannot see the size of a hidden deal, so ask only if the user's choice depends on it.
    blind = games.is_sampled_stochastic(game) and given.get("sampling") != "external"
    size = playouts.UNKNOWN if blind else playouts.estimate_size(probed)
    defaults = dict(config.PRESETS.get(algorithm, auto.for_stream(given, size)))
    falls_back = algorithm != "auto" and "sampling" not in defaults | dict(given)
    if falls_back:
        defaults |= {"sampling": "outcome", "sampling_policy": "on_policy"}
        if defaults.get("baseline") == "oracle":
            defaults["baseline"] = "infoset"
    try:
        settings = config.combine(defaults | {"backend": "streaming"}, given)
    except ValueError as error:
        if "backend" in given:
            raise
        raise ValueError(f"{reason}. {str(error)[:-1]}{_or_raise_limits(game)}.") from None
    if settings.sampling == "external" and size.external_pass > _LONGEST_PASS:
        raise ValueError(
            f"One pass of external sampling would visit over {_LONGEST_PASS:,.0f} histories of "
            f"{loading.title(game)}. Use sampling='outcome'."
        )
    if falls_back:
        warnings.warn(
            f"{reason}. So {algorithm!r} falls back to outcome sampling, with "
            f"baseline={settings.baseline!r} and sampling_policy={settings.sampling_policy!r}.",
            stacklevel=4,
        )
    if playouts.shows_imperfect_recall(probed, key, size):
        recall.report_imperfect(given.get("averaging"))
        settings = dataclasses.replace(settings, averaging="sampled")
    return rebuild(game, settings, "averaging" in given)


def _or_raise_limits(game: Any) -> str:
    return "" if games.is_sampled_stochastic(game) else ", or raise max_histories and max_memory_mb"
