"""Choosing a backend for a game, from its facts and the user's options.

Each backend's folder has a `plan` module. The choice goes by the game's shape and the options,
never by its name, the clock or the machine.
"""

import importlib
from typing import Protocol

from vr_mccfr.backends import locks
from vr_mccfr.backends.protocol import Backend, Index, Judge, UnfitError, no_best_response
from vr_mccfr.backends.streaming import plan as streaming
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games.facts import Facts, inspect
from vr_mccfr.runtime import thread_pool

# A walk this short costs less than inferring a model and checking it, and infers nothing.
_CHEAP_WALK = 100_000


class Modeller(Protocol):
    """A way to hold a whole game. Its functions raise `UnfitError` where it cannot."""

    def plan(self, facts: Facts, algorithm: str, given: Options) -> Backend:
        """Fills in the options that the user left open, and builds the backend."""

    def rebuild(self, facts: Facts, settings: Config) -> Backend:
        """A new backend for options that were resolved before."""

    def judge(self, facts: Facts, threads: int, verify: bool | None) -> tuple[Index, Judge]:
        """Just what it takes to rate a policy."""


_MODELLERS = {"compiled": "tree", "hands": "hands", "graph": "graph"}  # and their folders


def plan(facts: Facts, algorithm: str, given: Options) -> Backend:
    if algorithm == "fastest":
        given = {"threads": thread_pool.cores(), **given}
    lock = locks.of(facts, given.get("locked"))
    backend = _choose(facts, algorithm, given)
    if lock is not None:
        backend.lock(lock)
    return backend


def rebuild(facts: Facts, settings: Config, given: tuple[str, ...]) -> Backend:
    if settings.backend == "streaming":
        return streaming.rebuild(facts, settings, given)
    return _modeller(settings.backend).rebuild(facts, settings)


def judge(facts: Facts, threads: int, verify: bool | None = None) -> tuple[Index, Judge]:
    """By the quickest model of the game. Raises `NoBestResponseError` if there is none."""
    causes = {}
    for name in _order(facts, hurry=True):
        try:
            return _modeller(name).judge(facts, threads, verify)
        except UnfitError as error:
            causes[name] = error
    raise no_best_response(facts.title, causes["compiled"])


def walked_judge(facts: Facts) -> tuple[Index, Judge]:
    """Returns the index and judge of the walked tree, which follow the game's own strings.

    Raises `NoBestResponseError` if the game cannot be walked, or has no exact best response.
    """
    try:
        return _modeller("compiled").judge(facts, 1, None)
    except UnfitError as error:
        raise no_best_response(facts.title, error) from None


def _choose(facts: Facts, algorithm: str, given: Options) -> Backend:
    asked = given.get("backend")
    if asked == "streaming":
        return streaming.plan(facts, algorithm, given, "backend='streaming' does not walk the game")
    causes = {}
    for name in [asked] if asked else _order(facts, hurry=algorithm == "fastest"):
        try:
            return _modeller(name).plan(facts, algorithm, given)
        except UnfitError as error:
            causes[name] = error
        if facts.in_python and name == "compiled":  # The walk may have shown a hidden draw.
            facts = inspect(facts.game, facts.custom_key)
    if asked not in (None, "compiled"):
        raise ValueError(
            f"{facts.title} does not fit backend={asked!r}: {causes[asked]}. Leave backend out, "
            "and one that fits is chosen."
        )
    reason = f"{facts.title} cannot be compiled: {causes['compiled']}"
    if asked:
        raise ValueError(f"{reason}. Use backend='streaming'{streaming.or_raise_limits(facts)}.")
    return streaming.plan(facts, algorithm, given, reason)


def _order(facts: Facts, hurry: bool) -> list[str]:
    walked, *inferred = _MODELLERS
    costly = hurry and not facts.unmodellable and facts.size.histories > _CHEAP_WALK
    return [*inferred, walked] if costly else [walked, *inferred]


def _modeller(name: str) -> Modeller:
    """Imported on first use, so that a small game starts as soon as it can."""
    return importlib.import_module(f"vr_mccfr.backends.{_MODELLERS[name]}.plan")
