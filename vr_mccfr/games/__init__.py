"""What the solver needs to know about a pyspiel game, and no algorithm.

Start with `loading`, which turns a user's argument into a turn-based game, and `facts`, which
inspects that game for the choice of a backend. This file holds a few short questions about a game.

    states, keys    ask a state for its actions, chances and payoffs; name its information state
    moves           reads moves as people type them, such as `call` or `bet 94`
    probing/        learns from playouts how large a game is, and whether replays agree
    identity/       tells whether two games are the same, and names a game in a file
    deals/          the private deal with which a game opens
    subgames/       games that start in the middle of another
    poker/          cards, hand strength, ranges, bet sizes and spots
    gambit/         reads `.efg` and `.nfg` files

The other modules are small aids: for OpenSpiel's odd games (`faults`, `noise`), for games written
in Python (`forwarding`, `observers`, `own_names`), and for the text of files (`decoding`).
"""

import math

import pyspiel

from vr_mccfr.core.config import BaselineFunction
from vr_mccfr.games import states


def is_sampled_stochastic(game: pyspiel.Game) -> bool:
    """Whether the game deals from a hidden generator, so that no walk or replay repeats."""
    return bool(game.get_type().chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC)


def has_exploitability(game: pyspiel.Game) -> bool:
    """Whether the game is two-player constant-sum, where regret minimization finds equilibria."""
    kinds = (pyspiel.GameType.Utility.ZERO_SUM, pyspiel.GameType.Utility.CONSTANT_SUM)
    return game.num_players() == 2 and game.get_type().utility in kinds


def has_perfect_information(game: pyspiel.Game) -> bool:
    """Whether the game says that every player sees every move that has been made."""
    return bool(game.get_type().information == pyspiel.GameType.Information.PERFECT_INFORMATION)


def in_measure(game: pyspiel.Game, nash_conv: float) -> float:
    """Converts a NashConv into the quantity that `measure_name` names."""
    return nash_conv / 2 if has_exploitability(game) else nash_conv


def measure_name(game: pyspiel.Game) -> str:
    """Returns the name of the figure by which this game's strategies are rated."""
    return "exploitability" if has_exploitability(game) else "NashConv"


def ask_baseline(
    function: BaselineFunction, state: pyspiel.State, player: int, action: int
) -> float:
    """Calls a user's baseline function, and checks that its answer is a finite number."""
    value = function(state, player, action)
    try:
        if math.fabs(value) <= states.MOST_PAYOFF:
            return float(value)
    except (TypeError, OverflowError):
        pass
    raise ValueError(
        f"The baseline function returned {value!r} for player {player} and action {action} "
        f"{states.where(state)}. It must return a finite number of at most {states.MOST_PAYOFF:g} "
        "in size, at chance nodes too."
    )
