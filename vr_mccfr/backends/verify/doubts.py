"""Decides how far an inferred model is checked, and says what doubt remains.

A model is *verified* if every history was compared with pyspiel, or if its game is one of
`known_games`. Otherwise it carries a *doubt*: a clause that says why it is not.
"""

import warnings
from collections.abc import Callable
from typing import Protocol, TypeVar

import pyspiel

from vr_mccfr.backends.protocol import (
    Limits,
    Stored,
    UnfitError,
    UnverifiedWarning,
    no_best_response,
)
from vr_mccfr.backends.verify import side_by_side
from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES
from vr_mccfr.games.facts import Facts, inspect
from vr_mccfr.runtime import progress_bars

_WRONG = "it was solved on a wrong model"  # Files store this start of a doubt, so it must stay.
# Roughly what it takes to compare one history, in a C++ game and in a Python one.
_SECONDS_A_HISTORY = 1e-5
_PYTHON_SECONDS_A_HISTORY = 5e-5
_SECONDS_IN = {"years": 31_557_600, "days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}


class RareRuleError(UnfitError):
    """Only the full comparison found a model wrong. A walk costs less than to infer another."""


class _Doubted(Protocol):
    @property
    def doubt(self) -> str | None: ...


Model = TypeVar("Model", bound=_Doubted)


class Checks(Protocol):
    """The ways to check one model. Each method raises `side_by_side.ModelError` at a difference."""

    histories: int  # as the model counts them
    known: bool  # whether the game is known to meet the assumptions
    assumption: str  # a clause

    def probe(self) -> None:
        """Compares a few thousand lines, which is enough to find most models wrong."""

    def probe_further(self) -> None:
        """Looks for the rare rules that `probe` tends to miss."""

    def compare(self, report: Callable[[int], object]) -> None:
        """Compares every history, and calls `report` with their number so far."""


def assess(checks: Checks, limits: Limits) -> str | None:
    """Checks a model as far as the options ask, and returns its doubt. Raises `ModelError`."""
    compares = _compares(checks, limits)
    if not compares or checks.histories > side_by_side.WALKABLE:
        checks.probe()
    if compares:
        _compare(checks, limits)
    if compares or checks.known:
        return None
    checks.probe_further()
    return f"its model was inferred and checked only by playouts, and assumes {checks.assumption}"


def reassess(checks: Checks, stored: Stored) -> str | None:
    """Does the same for a model from a file, whose mark stands unless every history is compared."""
    if not stored.marked or _compares(checks, stored.limits):
        return assess(checks, stored.limits)
    checks.probe()
    return None if checks.known else stored.doubt


def unpickle(
    reopen: Callable[[Facts, Stored], Model],
    game: pyspiel.Game,
    fingerprint: int,
    marked: bool,
    doubt: str | None,
) -> Model:
    """Builds the model of a pickled policy again. A mark in the pickle is taken as it stands."""
    facts = inspect(game)
    limits = Limits.of({"verify": False if marked else None})
    model = reopen(facts, Stored(fingerprint, marked, doubt, limits))
    warn(facts, model.doubt, None)
    return model


def wrong(cause: object) -> str:
    """Returns the doubt of a stored model that has turned out to differ from its game."""
    return f"{_WRONG}: {cause}"


def is_wrong(doubt: str | None) -> bool:
    """Whether a doubt says that the model is wrong, and not merely unverified."""
    return doubt is not None and doubt.startswith(_WRONG)


def check_ratable(facts: Facts, doubt: str | None) -> None:
    """Raises `NoBestResponseError` for a wrong model, on which no figure means anything."""
    if is_wrong(doubt):
        raise no_best_response(
            f"this run on {facts.title}",
            doubt,
            "Solve the game again, or rate solver.average_policy() with "
            "vr_mccfr.algorithms.exploitability.nash_conv",
        )


def warn(facts: Facts, doubt: str | None, histories: int | None) -> None:
    """Gives the one warning for a model that is not verified, which has so many histories.

    With None for their number, as for a policy, which has no figures, only a wrong model warns.
    """
    if is_wrong(doubt):
        message = (
            f"What is stored for {facts.title} opens, but {doubt}. Its policy is unchanged, and "
            "may be far from an equilibrium. Solve the game again."
        )
    elif doubt is None or histories is None:
        return
    else:
        seconds = _PYTHON_SECONDS_A_HISTORY if facts.in_python else _SECONDS_A_HISTORY
        message = (
            f"The figures for {facts.title} are unverified: {doubt}. A rare rule that breaks this "
            f"would make them wrong. verify=True compares all {histories:,} histories with the "
            f"game, which takes roughly {_duration(seconds * histories)}."
        )
    warnings.warn(message, UnverifiedWarning, stacklevel=4)


def _compare(checks: Checks, limits: Limits) -> None:
    """Compares every history. Raises `RareRuleError` for a wrong model if a walk should follow."""
    options = {
        "desc": "Verifying",
        "total": checks.histories,
        "unit": " histories",
        "unit_scale": True,
    }
    try:
        with progress_bars.PatientBar(forced=bool(limits.verify), **options) as bar:
            checks.compare(bar.advance_to)
    except side_by_side.ModelError as error:
        most_walked = limits.nodes or DEFAULT_MAX_HISTORIES
        if limits.may_walk and side_by_side.WALKABLE < checks.histories <= most_walked:
            raise RareRuleError(str(error)) from None
        raise


def _compares(checks: Checks, limits: Limits) -> bool:
    """Whether to compare every history.

    Unless `verify` decides, that is done in a small game, and in an unknown one of a size to walk.
    """
    if limits.verify is not None:
        return limits.verify
    if checks.histories <= side_by_side.WALKABLE:
        return True
    most_walked = limits.nodes or DEFAULT_MAX_HISTORIES
    return not checks.known and checks.histories <= most_walked


def _duration(seconds: float) -> str:
    """Returns a time in the largest unit of which it has at least two."""
    for unit, length in _SECONDS_IN.items():
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return "a second"
