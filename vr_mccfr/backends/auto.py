"""The options that `auto` and `fastest` pick. docs/performance.md has the measurements."""

import dataclasses
import warnings
from typing import Any

from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.core import config
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games.probing.playouts import SizeEstimate

# External sampling learns more in a second than outcome sampling, but only while a pass is short.
_LONGEST_EXTERNAL_PASS = 10_000
_LINES_AN_EXTERNAL_PASS = 4  # In a thin game, a longer pass is still little more than one line.
_LARGEST_STRATIFIED_BATCH = 1_024  # The time to spread its draws grows with its square.
_ONLY_FOR_SAMPLERS = {"baseline", "decay", "bootstrap", "sampling_policy", "epsilon", "draws"}


def traverses(algorithm: str, given: Options) -> bool:
    """Whether this is `fastest`, with no option that asks for sampling."""
    samples = given.get("sampling", "full") != "full" or _ONLY_FOR_SAMPLERS & given.keys()
    return algorithm == "fastest" and not samples


def named_sampling(algorithm: str, given: Options) -> str | None:
    """Returns the sampling that the options or the algorithm's name fix, or None if it is open."""
    return {**config.PRESETS.get(algorithm, {}), **given}.get("sampling")


def for_traversal(given: Options, has_chance: bool) -> Options:
    """Returns the defaults of a full traversal: discounting with deals, and prediction without."""
    if "beta" in given:
        return {"sampling": "full", "regrets": "discounted"}
    if has_chance or "alpha" in given:
        return {"sampling": "full", "regrets": "discounted+"}
    return {"sampling": "full"} | _rule(given, "predictive+", gamma=4.0)


def for_tree(algorithm: str, given: Options, by_public_states: bool, has_chance: bool) -> Options:
    """Returns an algorithm's defaults on the walked tree.

    With nothing hidden, a public state is one history, and the vector form gains nothing. Following
    play is then better, unless the tree is so thin that play never comes to its end. In the other
    cases `by_public_states` is true.
    """
    if algorithm in config.PRESETS:
        return config.PRESETS[algorithm]
    if traverses(algorithm, given):
        return for_traversal(given, has_chance)
    follows_play = "epsilon" in given or given.get("sampling_policy") == "on_policy"
    public = by_public_states and not follows_play
    sampling = given.get("sampling", "public" if public else "outcome")
    shared = {"sampling": sampling, "baseline": "history", "draws": "stratified"}
    if sampling in ("outcome", "external", "chance"):
        return shared | {"regrets": "linear", "sampling_policy": "on_policy"}
    decay = 1.0 if given.get("baseline", "history") == "history" else 0.5
    return shared | {"regrets": "plus", "sampling_policy": "balanced", "decay": decay}


def for_hands(algorithm: str, given: Options) -> Options:
    """Returns an algorithm's defaults on hands and a public tree."""
    if algorithm in config.PRESETS:
        return config.PRESETS[algorithm]
    if traverses(algorithm, given):
        return for_traversal(given, has_chance=True)
    shared = {"sampling": "public", "baseline": "infoset", "draws": "stratified"}
    return shared | {"sampling_policy": "balanced"} | _rule(given, "plus", gamma=2.0)


def for_graph(algorithm: str, given: Options, traversable: bool, has_chance: bool) -> Options:
    """Returns an algorithm's defaults on the graph, which may be too large to traverse."""
    if algorithm in config.PRESETS:
        return _with_trajectories(algorithm, given, "history")
    if traversable and traverses(algorithm, given):
        return for_traversal(given, has_chance)
    shared = {
        "sampling": "outcome",
        "baseline": "history",
        "decay": 0.1,
        "sampling_policy": "on_policy",
    }
    # Late iterates are noisy here, so an average that is flatter than linear measures better.
    return shared | _rule(given, "linear", gamma=0.5)


def for_cards(algorithm: str, given: Options) -> Options:
    """Returns the defaults for poker: full traversal, or with buckets one of the samplers."""
    if "buckets" not in given:
        if algorithm in config.PRESETS:
            return config.PRESETS[algorithm]
        return for_traversal(given, has_chance=True)
    if algorithm in config.PRESETS:
        return {"averaging": "sampled", **_with_trajectories(algorithm, given, "infoset")}
    sampling = given.get("sampling", "outcome" if "epsilon" in given else "external")
    # A baseline does not repay its cost where all of the player's own actions are tried.
    learns = sampling == "outcome" or "decay" in given
    return {
        "sampling": sampling,
        "baseline": "infoset" if learns else "none",
        "decay": 0.05,
        "sampling_policy": "on_policy",
        "averaging": "sampled",
        "regrets": "linear",
    }


def for_stream(algorithm: str, given: Options, size: SizeEstimate, replayable: bool) -> Options:
    """Returns an algorithm's defaults for a streamed game of this estimated size.

    Unless it is `replayable`, its moves do not tell its histories apart, so records would mix them.
    """
    if algorithm in config.PRESETS:
        return _with_trajectories(algorithm, given, "infoset")
    longest = max(_LONGEST_EXTERNAL_PASS, _LINES_AN_EXTERNAL_PASS * size.depth)
    short = size.external_pass <= longest and not size.vast
    external = short and "epsilon" not in given
    # A user's function may follow the draws, as the baselines of `_against_strata` do.
    stratifies = replayable and not callable(given.get("baseline"))
    stratifies &= given.get("batch", 1) <= _LARGEST_STRATIFIED_BATCH
    return {
        "sampling": "external" if external else "outcome",
        "baseline": "history" if replayable else "infoset",
        "draws": "stratified" if stratifies else "independent",
        "decay": 0.1,
        "regrets": "linear",
        "sampling_policy": "on_policy",
    }


def resolve(backend: str, defaults: Options, given: Options) -> Config:
    """Returns a backend's settings.

    Options that it cannot honour raise `UnfitError`, so that the next backend is tried.
    """
    try:
        return with_draws(config.combine(dict(defaults) | {"backend": backend}, given), given)
    except ValueError as error:
        if "backend" in given:
            raise
        raise UnfitError(str(error)) from None


def with_draws(settings: Config, given: Options) -> Config:
    """Returns the settings, with independent draws where stratified ones were only a default."""
    if settings.draws == "stratified" and "draws" not in given and _against_strata(settings):
        return dataclasses.replace(settings, draws="independent")
    return settings


def report_strata(settings: Config) -> None:
    """Warns of stratified draws beside options with which they may not converge."""
    if settings.draws == "stratified" and (option := _against_strata(settings)):
        warnings.warn(
            f"Stratified draws are not independent of the past, and beside {option} they may "
            "converge to a wrong answer. Use draws='independent'.",
            stacklevel=4,
        )


def report_uniform_external(algorithm: str, given: Options, settings: Config) -> None:
    """Warns if a named algorithm's external sampling is not the usual one, unless by choice."""
    chosen = "sampling_policy" in given
    if (settings.sampling, settings.sampling_policy) == ("external", "uniform") and not chosen:
        warnings.warn(
            f"{algorithm!r} samples the opponents and chance uniformly, which converges more "
            "slowly than external sampling as it is usually defined. For that, use 'es-mccfr' or "
            "pass sampling_policy='on_policy'; to keep this one, sampling_policy='uniform'.",
            stacklevel=4,
        )


def _against_strata(settings: Config) -> str | None:
    """Names the options beside which stratified draws were seen to stall, or returns None.

    Each draw follows from the last. A baseline that mixes the values of several edges follows the
    last draw too, and so does one that learns from uncorrected values. The two then correlate, and
    bias the estimates. Rules that soon forget negative regrets slow external sampling down.
    """
    mixes = settings.baseline == "state" or (
        settings.baseline == "infoset" and settings.sampling != "public"
    )
    if mixes:
        return f"baseline={settings.baseline!r} and sampling={settings.sampling!r}"
    if not settings.bootstrap and settings.baseline != "none":
        return "bootstrap=False"
    if settings.sampling in ("external", "chance") and settings.regrets not in ("plain", "linear"):
        return f"regrets={settings.regrets!r} and sampling={settings.sampling!r}"
    return None


def report_fallback(algorithm: str, given: Options, settings: Config, reason: str) -> None:
    """Warns if a named algorithm cannot use the paper's vector form. `reason` says why not."""
    if _falls_back(algorithm, given):
        warnings.warn(
            f"{reason}. So {algorithm!r} falls back to outcome sampling, with "
            f"baseline={settings.baseline!r} and sampling_policy={settings.sampling_policy!r}.",
            stacklevel=5,
        )


def _rule(given: Options, regrets: str, gamma: float) -> dict[str, Any]:
    """A rule that the user names keeps its own exponents."""
    return {} if "regrets" in given else {"regrets": regrets, "gamma": gamma}


def _falls_back(algorithm: str, given: Options) -> bool:
    return algorithm in config.PRESETS and named_sampling(algorithm, given) is None


def _with_trajectories(algorithm: str, given: Options, instead_of_oracle: str) -> Options:
    """Returns a named algorithm's defaults where there are no public states to sample."""
    preset = dict(config.PRESETS[algorithm])
    if _falls_back(algorithm, given):
        preset |= {"sampling": "outcome", "sampling_policy": "on_policy"}
        if preset.get("baseline") == "oracle":
            preset["baseline"] = instead_of_oracle
    return preset
