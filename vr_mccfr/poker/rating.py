"""The exact exploitability of a poker strategy that is not a table, such as a network."""

from collections.abc import Callable

import pyspiel
from numpy.typing import ArrayLike

from vr_mccfr.backends import poker_tools
from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.games import loading
from vr_mccfr.runtime import errors, thread_pool
from vr_mccfr.runtime.jit import Ints


def exploitability(
    game: loading.GameLike,
    strategy: Callable[[pyspiel.State, Ints], ArrayLike],
    *,
    symmetric: bool = False,
    threads: int | None = None,
) -> float:
    """Returns what a best response wins from a strategy, in chips, as the mean over both seats.

    Args:
        game: two-player `universal_poker`, a subgame of it, or a spot.
        strategy: a function `(state, hands)` that returns [hands, legal actions] probabilities for
            the player who acts. `state` has the right betting and board, and its hole cards mean
            nothing. `hands` is an [n, hole cards] array of card numbers, low card first. It is
            called on this thread, once for each decision on each board.
        symmetric: promises that renaming the suits does not change the strategy. It is then asked
            about one board, and one hand, of each kind.
        threads: the most cores to use for the best responses; by default, all.
    """
    if not callable(strategy) or hasattr(strategy, "action_probabilities"):
        raise TypeError(
            "strategy must be a function (state, hands) -> [hands, legal actions] probabilities, "
            f"not {type(strategy).__name__}. For an OpenSpiel policy, use "
            "vr_mccfr.algorithms.exploitability."
        )
    if symmetric not in (True, False):
        raise ValueError(f"symmetric must be True or False, not {symmetric!r}.")
    count = thread_pool.cores() if threads is None else errors.whole_number("threads", threads, 1)
    game = loading.load(game)
    try:
        return poker_tools.exploitability(game, strategy, bool(symmetric), count)
    except UnfitError as error:
        raise ValueError(f"{loading.title(game)} cannot be rated by ranges: {error}.") from None
