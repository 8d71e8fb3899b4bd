"""The solver's options: their values, the named algorithms, and which combinations make sense."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.core import baselines
from vr_mccfr.runtime import errors

BaselineFunction = Callable[[pyspiel.State, int, int], float]  # of a state, player and action
KeyFunction = Callable[[pyspiel.State, int], str]  # of a state and a player
Options = Mapping[str, Any]

DEFAULT_MAX_HISTORIES = 2_000_000
NATIVE_MAX_HISTORIES = 50_000_000  # for the sequence form, where states are called natively
LARGE_WALK = 500_000  # histories; a smaller game is walked into a tree, which needs fewer kernels
MOST_BUCKETS = 2**15  # in one round
STORED = "stored"  # the option `locked` of a loaded run, whose locked strategies came from the file


@dataclasses.dataclass(frozen=True)
class Config:
    """A solver's resolved options. One that has no effect beside the others is None."""

    sampling: str = "public"
    baseline: str | BaselineFunction = "none"
    decay: float | None = 0.5
    bootstrap: bool = True
    regrets: str = "plain"
    averaging: str = "exact"
    sampling_policy: str | None = "uniform"
    epsilon: float | None = 0.6
    draws: str | None = "independent"
    backend: str = "compiled"
    infostate_key: KeyFunction | None = None
    max_histories: int = DEFAULT_MAX_HISTORIES
    max_memory_mb: float | None = None
    seed: int = 0
    alpha: float | None = None
    beta: float | None = None
    gamma: float | None = None
    threads: int = 1
    locked: Any = None
    verify: bool | None = None
    buckets: int | tuple[int, ...] | None = None
    batch: int = 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Fills in what older pickles lack: the exponents in 0.1, and the options added since."""
        added = {"verify": None, "buckets": None, "batch": 1}
        vars(self).update({**added, **EXPONENTS[state["regrets"]], **state})

    def most_iterations(self) -> float:
        """Returns how many iterations can run before a power of their count overflows."""
        beta = self.beta if self.beta is not None and math.isfinite(self.beta) else 0.0
        exponent = max((self.gamma or 0.0) + 1, -beta)  # The average sums the weights t^γ.
        return 1e300 ** (1 / exponent)

    def options(self) -> dict[str, Any]:
        """Returns every option by its name."""
        return {name: getattr(self, name) for name in OPTION_NAMES}


OPTION_NAMES = tuple(field.name for field in dataclasses.fields(Config))

# The regret rules, each with the exponents that it has and their defaults.
EXPONENTS: dict[str, Options] = {
    "plain": {},
    "plus": {"gamma": 1.0},
    "linear": {"gamma": 1.0},
    "discounted": {"alpha": 1.5, "beta": 0.0, "gamma": 2.0},
    "discounted+": {"alpha": 1.5, "gamma": 4.0},
    "predictive+": {"gamma": 2.0},
}
_MOST_EXPONENT = 100
_MOST_BATCH = 2**20

CHOICES = {
    "sampling": ("public", "outcome", "external", "chance", "full"),
    "baseline": tuple(baselines.KINDS),
    "regrets": tuple(EXPONENTS),
    "averaging": ("exact", "sampled"),
    "sampling_policy": ("uniform", "balanced", "on_policy"),
    "draws": ("independent", "stratified"),
    "backend": ("auto", "compiled", "hands", "graph", "cards", "streaming"),
}

PRESETS: dict[str, Options] = {
    "mccfr": {},
    "mccfr+": {"regrets": "plus"},
    "vr-mccfr": {"baseline": "infoset"},
    "vr-mccfr+": {"baseline": "infoset", "regrets": "plus"},
    "vr-mccfr+oracle": {"baseline": "oracle", "regrets": "plus"},
    "os-mccfr": {"sampling": "outcome", "sampling_policy": "on_policy"},
    "es-mccfr": {"sampling": "external", "sampling_policy": "on_policy"},
    "cs-mccfr": {"sampling": "chance", "sampling_policy": "on_policy"},
    "cfr": {"sampling": "full"},
    "cfr+": {"sampling": "full", "regrets": "plus"},
    "dcfr": {"sampling": "full", "regrets": "discounted"},
    "dcfr+": {"sampling": "full", "regrets": "discounted+"},
    "pcfr+": {"sampling": "full", "regrets": "predictive+"},
}
ALGORITHMS = ("auto", "fastest", *PRESETS)

_WITHOUT_PREDICTION = tuple(rule for rule in EXPONENTS if rule != "predictive+")
_SHARED = tuple(name for name in baselines.KINDS if name == "none" or baselines.is_shared(name))

# For each backend, the options that it limits: the values that it has, and the one to suggest.
_OFFERS: dict[str, dict[str, tuple[tuple[Any, ...], Any]]] = {
    "compiled": {},
    "hands": {
        "sampling": (("public", "full"), "public"),
        "baseline": (_SHARED, "infoset"),
        "averaging": (("exact",), "exact"),
        "infostate_key": ((), None),
    },
    "graph": {
        "sampling": (("outcome", "external", "full"), "outcome"),
        "baseline": ((*_SHARED, "history"), "history"),
        "averaging": (("exact",), "exact"),
        "sampling_policy": (("uniform", "on_policy"), "on_policy"),
        "infostate_key": ((), None),
    },
    "cards": {
        "sampling": (("full",), "full"),
        "averaging": (("exact",), "exact"),
        "infostate_key": ((), None),
    },
    "cards with buckets": {
        "sampling": (("outcome", "external"), "external"),
        "baseline": (_SHARED, "infoset"),
        "averaging": (("sampled",), "sampled"),
        "sampling_policy": (("uniform", "on_policy"), "on_policy"),
        "draws": (("independent",), "independent"),
        "regrets": (_WITHOUT_PREDICTION, "linear"),
        "infostate_key": ((), None),
        "locked": ((), None),
    },
    "streaming": {
        "sampling": (("outcome", "external", "chance"), "outcome"),
        "baseline": ((*_SHARED, "history", "a function"), "history"),
        "sampling_policy": (("uniform", "on_policy"), "on_policy"),
        "regrets": (_WITHOUT_PREDICTION, "plus"),
    },
}


def check(algorithm: str, options: Options) -> dict[str, Any]:
    """Checks each option alone, and returns those that are set: None means not set."""
    if algorithm not in ALGORITHMS:
        raise errors.unknown("algorithm", algorithm, ALGORITHMS)
    for name in options:
        if name not in OPTION_NAMES:
            raise errors.unknown("option", name, OPTION_NAMES)
    given = {name: _checked(name, value) for name, value in options.items() if value is not None}
    if given.get("backend") == "auto":
        del given["backend"]
    return given


def _checked(name: str, value: Any) -> Any:
    if name in ("baseline", "infostate_key") and callable(value):
        return value
    if name in CHOICES:
        if not isinstance(value, str) or value not in CHOICES[name]:
            raise errors.unknown(name, value, CHOICES[name])
        return value
    if name in ("decay", "epsilon"):
        return errors.positive_number(name, value, most=1)
    if name == "max_memory_mb":
        return errors.positive_number(name, value)
    if name in ("alpha", "beta", "gamma"):
        return _exponent(name, value)
    if name == "buckets":
        listed = isinstance(value, list | tuple | np.ndarray)
        return tuple(map(_bucket_count, value)) if listed else _bucket_count(value)
    if name == "locked":
        return value  # Only the game can tell whether it makes sense.
    if name in ("seed", "max_histories", "threads"):
        return errors.whole_number(name, value, least=0 if name == "seed" else 1)
    if name == "batch":
        return errors.whole_number(name, value, 1, _MOST_BATCH)
    if name in ("bootstrap", "verify"):
        return errors.true_or_false(name, value)
    raise ValueError(f"{name} must be a function (state, player) -> str, not {value!r}.")


def _bucket_count(value: object) -> int:
    if (count := errors.whole_number("buckets", value, least=1)) > MOST_BUCKETS:
        raise ValueError(f"buckets can be at most {MOST_BUCKETS:,} in a round, not {count:,}.")
    return count


def _exponent(name: str, value: Any) -> float:
    least = -_MOST_EXPONENT if name == "beta" else 0
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        infinite = name != "gamma" and (number == math.inf or (least and number == -math.inf))
        if least <= number <= _MOST_EXPONENT or infinite:
            return number
    more = "" if name == "gamma" else ", or infinite"
    raise ValueError(
        f"{name} must be a number from {least} to {_MOST_EXPONENT}{more}, not {value!r}."
    )


def combine(defaults: Options, given: Options) -> Config:
    """Lays the user's options over an algorithm's, or says why they do not go together.

    A default that the user's options leave without effect is dropped. A user's option never is.
    """
    options = Config().options() | dict(defaults) | dict(given)

    def drop(name: str, reason: str, neutral: Any = None) -> None:
        if given.get(name, neutral) != neutral:
            raise ValueError(f"{name}={given[name]!r} has no effect {reason}.")
        options[name] = neutral

    if options["sampling"] == "chance" and "sampling_policy" not in given:
        options["sampling_policy"] = "on_policy"
    if options["sampling"] == "full":
        reason = "with sampling='full', which samples nothing. Drop it, or use sampling="
        drop("baseline", reason + "'public'", "none")
        drop("bootstrap", reason + "'public'", True)
        for name in ("decay", "sampling_policy", "epsilon", "draws"):
            drop(name, reason + "'outcome'")
    if not baselines.kind(options["baseline"]).decays:
        drop("decay", f"with baseline={options['baseline']!r}. Drop it, or use baseline='infoset'")
    if (options["sampling"], options["sampling_policy"]) != ("outcome", "on_policy"):
        drop("epsilon", "unless sampling='outcome' and sampling_policy='on_policy'")
    exponents = EXPONENTS[options["regrets"]]
    for name in ("alpha", "beta", "gamma"):
        if name not in exponents:
            drop(name, f"with regrets={options['regrets']!r}. Drop it, or use regrets='discounted'")
        elif options[name] is None:
            options[name] = exponents[name]
    if options["backend"] != "streaming":
        drop("batch", "unless the game is streamed. Drop it, or use backend='streaming'", 1)
    _check_offered(options)
    if (options["sampling"], options["sampling_policy"]) == ("public", "on_policy"):
        raise ValueError(
            "sampling_policy='on_policy' needs one history to follow, and public sampling has "
            "many. Use sampling_policy='balanced', or sampling='outcome'."
        )
    return Config(**options)


def _check_offered(options: Options) -> None:
    """Raises `ValueError` for the first option whose value the backend does not have."""
    backend = options["backend"]
    bucketed = "" if options["buckets"] is None else " with buckets"
    if bucketed and backend != "cards":
        raise ValueError(f"buckets is not offered by the {backend} backend. Use backend='cards'.")
    for name, (values, instead) in _OFFERS[backend + bucketed].items():
        value = "a function" if callable(options[name]) else options[name]
        if value is None or value in values:
            continue
        shown = f"{name} as a function" if callable(options[name]) else f"{name}={value!r}"
        advice = f"Use {name}={instead!r}"
        if (backend + bucketed, name) == ("cards", "sampling"):
            advice += ", or pass buckets"
        raise ValueError(
            f"{errors.excerpt(shown, 80)} is not offered by the {backend} backend{bucketed}. "
            f"{advice}."
        )
