"""The solver's options: their values, the named algorithms, and which combinations make sense."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vr_mccfr.core import baselines, errors

BaselineFunction = Callable[[Any, int, int], float]
KeyFunction = Callable[[Any, int], str]
Options = Mapping[str, Any]

DEFAULT_MAX_HISTORIES = 2_000_000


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

    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in OPTION_NAMES}


OPTION_NAMES = tuple(field.name for field in dataclasses.fields(Config))

CHOICES = {
    "sampling": ("public", "outcome", "external", "full"),
    "baseline": tuple(baselines.KINDS),
    "regrets": ("plain", "plus", "linear"),
    "averaging": ("exact", "sampled"),
    "sampling_policy": ("uniform", "balanced", "on_policy"),
    "draws": ("independent", "stratified"),
    "backend": ("auto", "compiled", "streaming"),
}

PRESETS: dict[str, Options] = {
    "mccfr": {},
    "mccfr+": {"regrets": "plus"},
    "vr-mccfr": {"baseline": "infoset"},
    "vr-mccfr+": {"baseline": "infoset", "regrets": "plus"},
    "vr-mccfr+oracle": {"baseline": "oracle", "regrets": "plus"},
    "cfr": {"sampling": "full"},
    "cfr+": {"sampling": "full", "regrets": "plus"},
}
ALGORITHMS = ("auto", *PRESETS)

_BY_EDGE = tuple(name for name, kind in baselines.KINDS.items() if kind.layout == baselines.EDGE)

# Values that need the whole tree, each with the nearest one that does not.
_COMPILED_ONLY = {
    "sampling": (("public", "full"), "outcome"),
    "baseline": (_BY_EDGE, "infoset"),
    "sampling_policy": (("balanced",), "on_policy"),
    "draws": (("stratified",), "independent"),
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
    if name in ("seed", "max_histories"):
        return errors.whole_number(name, value, least=0 if name == "seed" else 1)
    if name == "bootstrap" and isinstance(value, bool | np.bool_):
        return bool(value)
    wanted = "True or False" if name == "bootstrap" else "a function (state, player) -> str"
    raise ValueError(f"{name} must be {wanted}, not {value!r}.")


def combine(defaults: Options, given: Options) -> Config:
    """Lays the user's options over an algorithm's, or says why they do not go together.

    A default that the user's options leave without effect is dropped. A user's option never is.
    """
    options = Config().options() | dict(defaults) | dict(given)

    def drop(name: str, reason: str, neutral: Any = None) -> None:
        if given.get(name, neutral) != neutral:
            raise ValueError(f"{name}={given[name]!r} has no effect {reason}.")
        options[name] = neutral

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
    if options["backend"] == "streaming":
        for name, (values, instead) in _COMPILED_ONLY.items():
            if options[name] in values:
                raise ValueError(
                    f"{name}={options[name]!r} needs the whole game tree, which the streaming "
                    f"backend does not have. Use {name}={instead!r}."
                )
    if (options["sampling"], options["sampling_policy"]) == ("public", "on_policy"):
        raise ValueError(
            "sampling_policy='on_policy' needs one history to follow, and public sampling has "
            "many. Use sampling_policy='balanced', or sampling='outcome'."
        )
    return Config(**options)
