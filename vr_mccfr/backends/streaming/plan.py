"""Fills in the options for a streamed game, and builds its backend."""

import dataclasses
import logging

import numpy as np

from vr_mccfr import games
from vr_mccfr.backends import auto, recall
from vr_mccfr.backends.protocol import Backend
from vr_mccfr.backends.streaming import history_table
from vr_mccfr.backends.streaming.backend import Outset, StreamingBackend
from vr_mccfr.backends.streaming.judge import FindModel
from vr_mccfr.core import baselines, config
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.live import native
from vr_mccfr.games.probing import playouts
from vr_mccfr.runtime.jit import Floats

_LONGEST_PASS = 1e6
# The batches of `fastest`. A pass that branches is longer, and the next one misses more of it.
_OUTCOME_BATCH = 16
_BRANCHING_BATCH = 8
_log = logging.getLogger(__name__)


def plan(
    facts: Facts, algorithm: str, given: Options, reason: str, find_model: FindModel
) -> Backend:
    """Returns a new streamed run. `reason` says why no other backend took the game."""
    branches = auto.named_sampling(algorithm, given) in ("external", "chance")
    # Playouts cannot see the size of a hidden deal, so ask only if the user's choice depends on it.
    blind = not facts.replayable and not branches
    size = playouts.UNKNOWN if blind else facts.size
    defaults = dict(auto.for_stream(algorithm, given, size, facts.replayable))
    asks_python = callable(given.get("baseline")) or "locked" in given
    if algorithm == "fastest" and not asks_python and native.obstacle_in_game(facts) is None:
        # It is the same on any machine, so that the results are too.
        is_outcome = given.get("sampling", defaults["sampling"]) == "outcome"
        defaults["batch"] = _OUTCOME_BATCH if is_outcome else _BRANCHING_BATCH
    try:
        settings = config.combine(defaults | {"backend": "streaming"}, given)
    except ValueError as error:
        if "backend" in given:
            raise
        raise ValueError(f"{reason}. {str(error)[:-1]}{or_raise_limits(facts)}.") from None
    settings = auto.with_draws(settings, given)
    _check_branching(facts, settings.sampling, size)
    if not facts.replayable and not games.is_sampled_stochastic(facts.game):
        _log.warning(
            "%s draws random numbers without a chance node, so it is sampled, and has no exact "
            "best response. Declare ChanceMode.SAMPLED_STOCHASTIC, or list the draws as chance "
            "outcomes.",
            facts.title,
        )
    auto.report_fallback(algorithm, given, settings, reason)
    if not blind and facts.forgets:
        recall.report_imperfect(given.get("averaging"))
        settings = dataclasses.replace(settings, averaging="sampled")
    origin = np.zeros(facts.players)
    if baselines.kind(settings.baseline).decays:
        origin = _origin(facts, [] if blind else facts.play.payoffs)
    outset = Outset(origin, history_table.nearly_fits(size.histories, settings.max_memory_mb))
    return StreamingBackend(facts, settings, tuple(given), outset, find_model)


def rebuild(
    facts: Facts, settings: Config, given: tuple[str, ...], find_model: FindModel
) -> Backend:
    """Returns a backend for a checkpoint. `given` names the options that the user set."""
    outset = Outset(np.zeros(facts.players), False)  # The checkpoint has it.
    return StreamingBackend(facts, settings, tuple(given), outset, find_model)


def _check_branching(facts: Facts, sampling: str, size: playouts.SizeEstimate) -> None:
    """Raises `ValueError` if a pass that follows several actions could not be carried out."""
    if sampling == "outcome":
        return
    if not facts.copyable:
        raise ValueError(
            f"{sampling.capitalize()} sampling copies states, and those of {facts.title} cannot be "
            "copied. Use sampling='outcome'."
        )
    whole_game = sampling == "chance" and not size.has_chance
    if (size.histories if whole_game else size.external_pass) > _LONGEST_PASS:
        raise ValueError(
            f"One pass of {sampling} sampling would visit over {_LONGEST_PASS:,.0f} histories of "
            f"{facts.title}. Use sampling='outcome'."
        )


def _origin(facts: Facts, endings: list[list[float]]) -> Floats:
    """Returns [players] `baselines.origin`, by the game's bounds or by [endings, players] payoffs.

    The bounds are for all players at once, and may be loose. So the playouts decide for a player
    whose payoffs in them lie further from 0 than from each other.
    """
    declared = baselines.nearest_to_zero([facts.payoff_bounds] * facts.players)
    if not endings:
        return np.nan_to_num(declared, posinf=0.0, neginf=0.0)
    payoffs = np.transpose(endings)
    seen = baselines.nearest_to_zero(payoffs)
    spread = np.ptp(payoffs, axis=1)
    is_offset = (spread > 0) & (np.abs(seen) > spread)
    return np.where(is_offset | (declared != 0), seen, 0.0)


def or_raise_limits(facts: Facts) -> str:
    """Returns the advice to raise the limits, as the end of a sentence, if that could help."""
    return ", or raise max_histories and max_memory_mb" if not facts.unmodellable else ""
