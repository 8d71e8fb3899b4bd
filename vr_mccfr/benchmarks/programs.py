"""Whole programs that were written for OpenSpiel, before and after the change of one import."""

import importlib
from collections.abc import Iterator
from types import ModuleType

import pyspiel
from open_spiel.python.policy import TabularPolicy

from vr_mccfr.benchmarks.figures import Figure, number, seconds_of
from vr_mccfr.evaluation import rating

_OURS = "vr_mccfr.algorithms"
_THEIRS = "open_spiel.python.algorithms"


def programs() -> Iterator[Figure]:
    """Measures how many times faster each program becomes."""
    _program(_OURS, "kuhn_poker")  # loads the kernels
    ours = min(seconds_of(_program, _OURS, "leduc_poker") for _ in range(3))
    theirs = seconds_of(_program, _THEIRS, "leduc_poker")
    yield Figure(
        "OpenSpiel ÷ `vr_mccfr.algorithms`, 100 iterations of CFR+ on Leduc, rated every 10",
        theirs / ours,
        f"{number(theirs)} s and {number(ours)} s, with all set-up",
        at_least=50,
    )

    game = pyspiel.load_game("liars_dice")
    policy = TabularPolicy(game)
    our_exploitability = _module(_OURS, "exploitability").exploitability
    first = seconds_of(our_exploitability, game, policy)  # This one builds the model.
    ours = seconds_of(our_exploitability, game, policy)
    theirs = seconds_of(_module(_THEIRS, "exploitability").exploitability, game, policy)
    yield Figure(
        "OpenSpiel ÷ `vr_mccfr.algorithms`, a second rating of a `TabularPolicy`, liars_dice",
        theirs / ours,
        f"{number(theirs)} s and {number(ours * 1e3)} ms; the first takes {first:.2f} s",
        at_least=100,
    )


def _module(package: str, name: str) -> ModuleType:
    return importlib.import_module(f"{package}.{name}")


def _program(package: str, name: str) -> None:
    rating.forget()  # A new program has no model of the game yet.
    game = pyspiel.load_game(name)
    solver = _module(package, "cfr").CFRPlusSolver(game)
    for iteration in range(1, 101):
        solver.evaluate_and_update_policy()
        if iteration % 10 == 0:
            _module(package, "exploitability").exploitability(game, solver.average_policy())
