"""Chooses a backend for a game, from its facts and the user's options.

Each backend's folder has a `plan` module. A solver's backend follows from the game's shape and the
options, never from the clock. Only poker's also depends on how much memory is free.
"""

import contextlib
import importlib
import logging
from collections.abc import Iterable, Iterator
from typing import Protocol

from vr_mccfr.backends import auto, locks
from vr_mccfr.backends.protocol import (
    Backend,
    DoesNotFitError,
    Index,
    Judge,
    NoBestResponseError,
    Size,
    Stored,
    TooLargeError,
    UnfitError,
    no_best_response,
)
from vr_mccfr.backends.streaming import plan as streaming
from vr_mccfr.backends.verify import doubts, known_games
from vr_mccfr.core import config
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games import faults
from vr_mccfr.games.facts import Facts, inspect
from vr_mccfr.games.poker import reading
from vr_mccfr.runtime import thread_pool

# A walk this short costs less than inferring a model and checking it, and infers nothing.
_CHEAP_WALK = 100_000
_log = logging.getLogger(__name__)


class Modeller(Protocol):
    """A way to hold a whole game. Its functions raise `UnfitError` where it cannot."""

    def plan(self, facts: Facts, algorithm: str, given: Options) -> Backend:
        """Fills in the options that the user left open, and builds the backend."""

    def rebuild(self, facts: Facts, settings: Config, stored: Stored) -> Backend:
        """Returns a new backend for a checkpoint, whose options were resolved before."""

    def judge(self, facts: Facts, threads: int, verify: bool | None) -> tuple[Index, Judge]:
        """Returns just what it takes to rate a policy."""


# Each backend that holds a whole game, and its folder. The walked tree comes first.
_MODELLERS = {"compiled": "tree", "hands": "hands", "graph": "graph", "cards": "cards"}
_GENERAL = ("compiled", "hands", "graph")  # those that take games of any name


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
    names = _order(facts, hurry=True)
    causes = dict[str, Exception]()
    if verify is not False and not known_games.is_listed(facts.game):
        names = _walk_first(names)  # It costs less than to compare a model with every history.
    for name in names:
        try:
            index, found = _modeller(name).judge(facts, threads, verify)
        except UnfitError as error:
            causes[name] = error
        except NoBestResponseError as error:
            if facts.size.histories <= _CHEAP_WALK:
                raise
            causes[name] = error  # The graph may yet follow the tensors.
        else:
            doubts.warn(facts, index.doubt, found.histories)
            return index, found
    cause = causes["compiled"]
    raise cause if isinstance(cause, NoBestResponseError) else no_best_response(facts.title, cause)


def walked_judge(facts: Facts) -> tuple[Index, Judge]:
    """Returns the index and judge of the walked tree, which follow the game's own strings.

    Raises `NoBestResponseError` if the game cannot be walked, or has no exact best response.
    """
    try:
        return _modeller("compiled").judge(facts, 1, None)
    except UnfitError as error:
        raise no_best_response(facts.title, error) from None


def _inferred_model(facts: Facts, threads: int, verify: bool | None) -> tuple[Index, Judge] | None:
    """Returns the index and judge for a streamed game that cannot be walked, if it has any."""
    if facts.draws_once:
        return None
    facts = inspect(facts.game) if facts.custom_key else facts
    for name in _GENERAL[1:]:
        with contextlib.suppress(UnfitError):
            index, found = _modeller(name).judge(facts, threads, verify)
            doubts.warn(facts, index.doubt, found.histories)
            return index, found
    return None


def _choose(facts: Facts, algorithm: str, given: Options) -> Backend:
    if "buckets" in given:
        given = {"backend": "cards", **given}
    asked = given.get("backend")
    if asked == "streaming":
        return _stream(facts, algorithm, given, "backend='streaming' does not walk the game")
    causes = {}
    names = iter([asked]) if asked else _candidates(facts, algorithm, given)
    while name := next(names, None):
        try:
            return _modeller(name).plan(facts, algorithm, given)
        except UnfitError as error:
            causes[name] = error
            if isinstance(error, doubts.RareRuleError):
                names = iter(_walk_first(names))
        if facts.users_code and name == "compiled":  # The walk may have shown a hidden draw.
            facts = inspect(facts.game, facts.custom_key)
        if isinstance(causes[name], TooLargeError) and (
            asked or not _may_stream(facts, algorithm, given)
        ):
            raise DoesNotFitError(f"{facts.title} does not fit in memory: {causes[name]}.")
    if asked not in (None, "compiled"):
        option = "buckets" if "buckets" in given else "backend"
        raise ValueError(
            f"{facts.title} does not fit backend={asked!r}: {causes[asked]}. Leave {option} out, "
            "and one that fits is chosen."
        )
    reason = f"{facts.title} cannot be compiled: {causes['compiled']}"
    if asked:
        raise ValueError(f"{reason}. Use backend='streaming'{streaming.or_raise_limits(facts)}.")
    return _stream(facts, algorithm, given, reason)


def _candidates(facts: Facts, algorithm: str, given: Options) -> Iterator[str]:
    """Poker goes to `cards` first under `fastest`, and last under an algorithm that traverses.

    So other algorithms keep their backends. A spot goes to `cards` first under any.
    """
    if faults.of(facts.game):  # Only a run that cannot stream may infer a model of it.
        yield from _GENERAL[:1] if _may_stream(facts, algorithm, given) else _GENERAL
        return
    is_poker = reading.is_poker(facts.game)
    first = is_poker and (auto.traverses(algorithm, given) or reading.is_spot(facts.game))
    if first:
        yield "cards"
    names = _order(facts, hurry=algorithm == "fastest")
    if reading.is_spot(facts.game) and facts.size.histories > _CHEAP_WALK:
        names.sort(key=lambda name: name != "hands")  # Its states are in Python, and slow to walk.
    yield from names
    if is_poker and not first and not _may_stream(facts, algorithm, given):
        yield "cards"


def _may_stream(facts: Facts, algorithm: str, given: Options) -> bool:
    return auto.named_sampling(algorithm, given) != "full" and not reading.is_spot(facts.game)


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


def _order(facts: Facts, hurry: bool) -> list[str]:
    walked, *inferred = _GENERAL
    costly = hurry and not facts.unmodellable and facts.size.histories > _CHEAP_WALK
    return [*inferred, walked] if costly else [walked, *inferred]


def _walk_first(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: name != "compiled")


def _modeller(name: str) -> Modeller:
    """Imported on first use, so that a small game starts as soon as it can."""
    return importlib.import_module(f"vr_mccfr.backends.{_MODELLERS[name]}.plan")
