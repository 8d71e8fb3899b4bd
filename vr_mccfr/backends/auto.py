"""The options that `auto` picks. docs/performance.md has the measurements behind them."""

from vr_mccfr.core.config import Options
from vr_mccfr.games.playouts import Size

# External sampling learns more in a second than outcome sampling, but only while a pass is short.
_LONGEST_EXTERNAL_PASS = 1_000


def for_tree(given: Options, hidden_information: bool) -> Options:
    """For a compiled game. With nothing hidden, a public state is one history and gains nothing."""
    follows_play = "epsilon" in given or given.get("sampling_policy") == "on_policy"
    public = hidden_information and not follows_play
    sampling = given.get("sampling", "public" if public else "outcome")
    shared = {"sampling": sampling, "baseline": "history", "draws": "stratified"}
    if sampling in ("outcome", "external"):
        return shared | {"regrets": "linear", "sampling_policy": "on_policy"}
    decay = 1.0 if given.get("baseline", "history") == "history" else 0.5
    return shared | {"regrets": "plus", "sampling_policy": "balanced", "decay": decay}


def for_stream(given: Options, size: Size) -> Options:
    """For a streamed game."""
    short = size.external_pass <= _LONGEST_EXTERNAL_PASS and not size.vast
    external = short and "epsilon" not in given
    return {
        "sampling": "external" if external else "outcome",
        "baseline": "infoset",
        "decay": 0.1,
        "regrets": "linear",
        "sampling_policy": "on_policy",
    }
