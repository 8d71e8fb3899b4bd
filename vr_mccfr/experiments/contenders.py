"""The solvers that an experiment can run: ours, OpenSpiel's, and the user's own."""

import ast
import functools
import importlib
import inspect
import numbers
from collections.abc import Callable
from typing import Any, TypeAlias

import pyspiel

from vr_mccfr.core import config
from vr_mccfr.evaluation.variance import behind
from vr_mccfr.runtime import errors
from vr_mccfr.solver import Solver
from vr_mccfr.textbook import TextbookSolver

# Any object with `average_policy()` and one of the methods below: ours, OpenSpiel's or the user's.
AnySolver: TypeAlias = Any
# How a user names a solver: a string for `parse`, a class or function of the game, or a solver.
Spec: TypeAlias = Any

_STEP_NAMES = ("iteration", "run_iteration", "evaluate_and_update_policy")


def _python_peer(module: str, name: str) -> Callable[[pyspiel.Game, int], AnySolver]:
    def build(game: pyspiel.Game, seed: int) -> AnySolver:
        # These take no seed. They draw from NumPy's global generator, which the run has seeded.
        algorithm = importlib.import_module(f"open_spiel.python.algorithms.{module}")
        return getattr(algorithm, name)(game)

    return build


# OpenSpiel's solvers, each as a function of the game and the seed.
PEERS: dict[str, Callable[[pyspiel.Game, int], AnySolver]] = {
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
    """Splits `algorithm:option=value:...` into a name and options, and checks them."""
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
        options[option] = _option_value(value)
    given = config.check(name, options)
    if name in config.PRESETS and given.get("backend", "compiled") == "compiled":
        # Combining raises for options that do not go together, and so before any run starts.
        but_epsilon = {option: value for option, value in given.items() if option != "epsilon"}
        config.combine(config.PRESETS[name], but_epsilon)
    return name, given


def _option_value(text: str) -> Any:
    """Reads a Python literal such as `0.25` or `false`, and leaves any other text a string."""
    if text == "none":  # This is a choice, as in `baseline=none`, and not Python's None.
        return text
    try:
        return ast.literal_eval(text.capitalize())
    except (ValueError, SyntaxError):
        return text


def is_built(spec: Spec) -> bool:
    """Returns whether this is a solver already, and not a way to make one."""
    return hasattr(spec, "average_policy") and not isinstance(spec, type)


def sets_threads(spec: Spec) -> bool:
    """Returns whether this is a name with the option `threads`."""
    if not isinstance(spec, str):
        return False
    _, options = parse(spec)
    return "threads" in options


def is_verified(solver: AnySolver) -> bool:
    """Returns False for one of our solvers on a model that is not verified, and else True."""
    ours = behind(solver)
    return not isinstance(ours, Solver) or ours.verified


def nodes_touched(solver: AnySolver) -> int | None:
    """Returns the solver's count of nodes, or None if it keeps none."""
    count = getattr(behind(solver), "nodes_touched", None)
    return int(count) if isinstance(count, numbers.Integral) else None


def build(spec: Spec, game: pyspiel.Game, seed: int) -> AnySolver:
    """Returns the solver that `spec` stands for, with the seed if it takes one."""
    if isinstance(spec, str):
        name, options = parse(spec)
        if name in PEERS:
            return PEERS[name](game, seed)
        return Solver(game, name, seed=seed, **options)
    if is_built(spec):
        return spec
    return spec(game, seed=seed) if takes_seed(spec) else spec(game)


def takes_seed(spec: Spec) -> bool:
    """Whether a class or function can be given `seed`. One of ours may pass it on unnamed."""
    maker = spec.func if isinstance(spec, functools.partial) else spec
    if isinstance(maker, type) and issubclass(maker, Solver):
        return True
    try:
        parameters = inspect.signature(spec).parameters
    except ValueError:  # C++ classes have no signature.
        return False
    passes_on = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    is_textbook = isinstance(maker, type) and issubclass(maker, TextbookSolver)
    return "seed" in parameters or (passes_on and is_textbook)


def stepper(solver: AnySolver) -> Callable[[], object]:
    """Returns the solver's method that runs one iteration, under any of OpenSpiel's names."""
    for name in _STEP_NAMES:
        if hasattr(solver, name) and hasattr(solver, "average_policy"):
            return getattr(solver, name)
    raise TypeError(f"{type(solver).__name__} needs iteration() and average_policy() methods.")


def identity(spec: Spec) -> str:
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
