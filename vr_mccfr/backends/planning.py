"""Builds the backend of a run, or the judge of a policy, on the first model that fits the game.

`choice.py` has the order in which they are tried, and each backend's folder has a `plan` module.
Whether poker fits also depends on how much memory is free.
"""

import contextlib
import importlib
import logging
from collections.abc import Iterable, Iterator
from typing import Protocol

from vr_mccfr.backends import auto, choice, locks
from vr_mccfr.backends.protocol import (
    Backend,
    DoesNotFitError,
    Index,
    Judge,
    NoBestResponseError,
    OverTheLimitError,
    Size,
    Stored,
    TooLargeError,
    UnfitError,
    no_best_response,
)
from vr_mccfr.backends.streaming import plan as streaming
from vr_mccfr.backends.verify import doubts
from vr_mccfr.core import config
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games.facts import Facts, inspect
from vr_mccfr.games.poker import reading
from vr_mccfr.runtime import thread_pool

_log = logging.getLogger(__name__)


class Modeller(Protocol):
    """A way to hold a whole game. Its functions raise `UnfitError` where it cannot."""

    def plan(self, facts: Facts, algorithm: str, given: Options) -> Backend:
        """Fills in the options that the user left open, and builds the backend."""

    def rebuild(self, facts: Facts, settings: Config, stored: Stored) -> Backend:
        """Returns a new backend for a checkpoint, whose options were resolved before."""

    def judge(self, facts: Facts, threads: int, verify: bool | None) -> tuple[Index, Judge]:
        """Returns just what it takes to rate a policy."""


# Each backend that holds a whole game, and its folder.
_MODELLERS = {"compiled": "tree", "hands": "hands", "graph": "graph", "cards": "cards"}


def plan(facts: Facts, algorithm: str, given: Options) -> Backend:
    """Returns a new run on the first backend that fits. It warns if the model is not verified."""
    if algorithm == "fastest":
        given = {"threads": thread_pool.cores(), **given}
    lock = locks.of(facts, given.get("locked"))
    backend = _choose(facts, algorithm, given)
    if lock is not None:
        backend.lock(lock)
    doubts.warn(facts, backend.index().doubt, backend.size.histories)
    auto.report_strata(backend.config)
    auto.report_uniform_external(algorithm, given, backend.config)
    return backend


def rebuild(facts: Facts, settings: Config, given: tuple[str, ...], stored: Stored) -> Backend:
    """Returns the backend of a checkpoint, ready to restore. It warns as `plan` does."""
    auto.report_strata(settings)
    if settings.backend == "streaming":
        return streaming.rebuild(facts, settings, given, _inferred_model)
    backend = _modeller(settings.backend).rebuild(facts, settings, stored)
    doubt = backend.index().doubt
    if doubts.is_wrong(doubt):
        backend.size = Size(None, None)
    doubts.warn(facts, doubt, backend.size.histories)
    return backend


def judge(facts: Facts, threads: int, verify: bool | None = None) -> tuple[Index, Judge]:
    """Returns the index and judge of the quickest model, with a warning if it is not verified.

    Raises `NoBestResponseError` if the game has no model.
    """
    causes: dict[str, Exception] = {}
    for name in choice.for_rating(facts, verify):
        try:
            index, found = _modeller(name).judge(facts, threads, verify)
        except UnfitError as error:
            causes[name] = error
        except NoBestResponseError as error:
            if facts.size.histories <= choice.CHEAP_WALK:
                raise
            causes[name] = error  # The graph may yet follow the tensors.
        else:
            doubts.warn(facts, index.doubt, found.histories)
            return index, found
    cause = causes[choice.WALKED]
    raise cause if isinstance(cause, NoBestResponseError) else no_best_response(facts.title, cause)


def walked_judge(facts: Facts) -> tuple[Index, Judge]:
    """Returns the index and judge of the walked tree, which follow the game's own strings.

    Raises `NoBestResponseError` if the game cannot be walked, or has no exact best response.
    """
    try:
        return _modeller(choice.WALKED).judge(facts, 1, None)
    except UnfitError as error:
        raise no_best_response(facts.title, error) from None


def _inferred_model(facts: Facts, threads: int, verify: bool | None) -> tuple[Index, Judge] | None:
    """Returns the index and judge for a streamed game that cannot be walked, if it has any."""
    if facts.draws_once:
        return None
    facts = inspect(facts.game) if facts.custom_key else facts
    for name in choice.INFERRED:
        with contextlib.suppress(UnfitError):
            index, found = _modeller(name).judge(facts, threads, verify)
            doubts.warn(facts, index.doubt, found.histories)
            return index, found
    return None


def _choose(facts: Facts, algorithm: str, given: Options) -> Backend:
    if "buckets" in given:
        given = {"backend": choice.CARDS, **given}
    if given.get("batch", 1) > 1:
        given = {"backend": "streaming", **given}
    if "backend" in given:
        return _as_asked(facts, algorithm, given)

    causes: dict[str, UnfitError] = {}  # why each backend that was tried has refused
    for name in _in_turn(choice.for_solving(facts, algorithm, given), causes):
        try:
            return _modeller(name).plan(facts, algorithm, given)
        except UnfitError as error:
            causes[name] = error
        if name == choice.WALKED:
            facts = _after_a_walk(facts)
        is_raised = given.get("max_histories", 0) > config.DEFAULT_MAX_HISTORIES
        if is_raised and isinstance(causes[name], OverTheLimitError):
            _log.warning(
                "%s. Other models may now try up to so many nodes, which can take far longer.",
                _not_compiled(facts, causes[name]),
            )
        is_too_large = isinstance(causes[name], TooLargeError)
        if is_too_large and not choice.may_stream(facts, algorithm, given):
            raise _does_not_fit(facts, causes[name])
    cause = causes[choice.WALKED]
    backend = _stream(facts, algorithm, given, _not_compiled(facts, cause))
    if isinstance(cause, OverTheLimitError):
        _log.warning("%s is sampled, and not traversed: %s.", facts.title, cause)
    return backend


def _in_turn(names: Iterable[str], causes: dict[str, UnfitError]) -> Iterator[str]:
    """Yields the names, and brings the walk forward once a model has missed a rare rule.

    Such a rule could mislead the next model too, and a walk infers nothing.
    """
    for name in names:
        if name not in causes:
            yield name
        if isinstance(causes[name], doubts.RareRuleError) and choice.WALKED not in causes:
            yield choice.WALKED


def _as_asked(facts: Facts, algorithm: str, given: Options) -> Backend:
    """Returns a run on the backend that the user named, or raises `ValueError`."""
    name = given["backend"]
    if name == "streaming":
        return _stream(facts, algorithm, given, "backend='streaming' does not walk the game")
    try:
        return _modeller(name).plan(facts, algorithm, given)
    except TooLargeError as error:
        raise _does_not_fit(facts, error) from None
    except UnfitError as error:
        if name == choice.WALKED:
            advice = f"Use backend='streaming'{streaming.or_raise_limits(_after_a_walk(facts))}"
            raise ValueError(f"{_not_compiled(facts, error)}. {advice}.") from None
        option = "buckets" if "buckets" in given else "backend"
        raise ValueError(
            f"{facts.title} does not fit backend={name!r}: {error}. Leave {option} out, and one "
            "that fits is chosen."
        ) from None


def _after_a_walk(facts: Facts) -> Facts:
    """Returns the facts anew where a walk may have shown that the game draws in secret."""
    return inspect(facts.game, facts.custom_key) if facts.users_code else facts


def _not_compiled(facts: Facts, cause: Exception) -> str:
    return f"{facts.title} cannot be compiled: {cause}"


def _does_not_fit(facts: Facts, cause: Exception) -> DoesNotFitError:
    return DoesNotFitError(f"{facts.title} does not fit in memory: {cause}.")


def _stream(facts: Facts, algorithm: str, given: Options, reason: str) -> Backend:
    backend = streaming.plan(facts, algorithm, given, reason, _inferred_model)
    if reading.is_poker(facts.game) and facts.size.histories > config.DEFAULT_MAX_HISTORIES:
        with contextlib.suppress(reading.NotPokerError):
            reading.read(facts.game)
            _log.warning(
                "%s is streamed, and will seldom meet an information state twice. With an option "
                "such as buckets=1000, like hands share a strategy, and learn far sooner.",
                facts.title,
            )
    return backend


def _modeller(name: str) -> Modeller:
    """Imported on first use, so that a small game starts as soon as it can."""
    return importlib.import_module(f"vr_mccfr.backends.{_MODELLERS[name]}.plan")
