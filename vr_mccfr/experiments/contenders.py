"""The solvers that an experiment can run: ours, OpenSpiel's, and the user's own."""

import ast
import contextlib
import importlib
import inspect
from collections.abc import Callable
from typing import Any

import pyspiel

from vr_mccfr.core import config
from vr_mccfr.runtime import errors
from vr_mccfr.solver import Solver

_STEP_NAMES = ("iteration", "run_iteration", "evaluate_and_update_policy")


def _python_peer(module: str, name: str) -> Callable[[Any, int], Any]:
    def build(game: pyspiel.Game, seed: int) -> Any:  # These draw from NumPy's global generator.
        return getattr(importlib.import_module(f"open_spiel.python.algorithms.{module}"), name)(
            game
        )

    return build


PEERS: dict[str, Callable[[Any, int], Any]] = {
    "python-outcome": _python_peer("outcome_sampling_mccfr", "OutcomeSamplingSolver"),
    "python-external": _python_peer("external_sampling_mccfr", "ExternalSamplingSolver"),
    "python-cfr": _python_peer("cfr", "CFRSolver"),
    "python-cfr+": _python_peer("cfr", "CFRPlusSolver"),
    "cpp-outcome": lambda game, seed: pyspiel.OutcomeSamplingMCCFRSolver(game, seed=seed),
    "cpp-external": lambda game, seed: pyspiel.ExternalSamplingMCCFRSolver(game, seed=seed),
    "cpp-cfr": lambda game, seed: pyspiel.CFRSolver(game),
    "cpp-cfr+": lambda game, seed: pyspiel.CFRPlusSolver(game),
}


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """Splits `algorithm:option=value:...`, and checks all that needs no game."""
    name, *settings = spec.strip().split(":")
    if name not in (*config.ALGORITHMS, *PEERS):
        raise errors.unknown("solver", name, (*config.ALGORITHMS, *PEERS))
    if name in PEERS:
        if settings:
            raise ValueError(f"{name} is OpenSpiel's and takes no options. Write it alone.")
        return name, {}
    options: dict[str, Any] = {}
    for setting in settings:
        option, equals, value = setting.partition("=")
        if not equals or option == "seed":
            raise ValueError(
                f"Cannot use {setting!r} in {spec!r}. Write option=value, for any option but seed."
            )
        options[option] = value
        if value != "none":
            with contextlib.suppress(ValueError, SyntaxError):
                options[option] = ast.literal_eval(value.capitalize())
    given = config.check(name, options)
    if name in config.PRESETS and given.get("backend", "compiled") == "compiled":
        config.combine(config.PRESETS[name], {k: v for k, v in given.items() if k != "epsilon"})
    return name, given


def is_built(spec: Any) -> bool:
    """Whether this is a solver already, and not a way to make one."""
    return hasattr(spec, "average_policy") and not isinstance(spec, type)


def build(spec: Any, game: pyspiel.Game, seed: int) -> Any:
    if isinstance(spec, str):
        name, options = parse(spec)
        return (
            PEERS[name](game, seed) if name in PEERS else Solver(game, name, seed=seed, **options)
        )
    if is_built(spec):
        return spec
    takes_seed = isinstance(spec, type) and issubclass(spec, Solver)
    with contextlib.suppress(ValueError):  # C++ classes have no signature.
        takes_seed |= "seed" in inspect.signature(spec).parameters
    return spec(game, seed=seed) if takes_seed else spec(game)


def stepper(solver: Any) -> Callable[[], object]:
    for name in _STEP_NAMES:
        if hasattr(solver, name) and hasattr(solver, "average_policy"):
            return getattr(solver, name)
    raise TypeError(f"{type(solver).__name__} needs iteration() and average_policy() methods.")


def identity(spec: Any) -> str:
    """Checks a solver, and names it for `settings.json`."""
    if isinstance(spec, str):
        parse(spec)
        return spec
    if not callable(spec) and not is_built(spec):
        raise TypeError(
            f"{errors.excerpt(repr(spec))} is no solver. Pass a name such as 'vr-mccfr+', a "
            "function of the game, or an object with iteration() and average_policy()."
        )
    named = spec if hasattr(spec, "__qualname__") else type(spec)
    return f"the user's {named.__qualname__}"
