"""The games whose source was read, and found to meet a backend's assumptions.

Their models count as verified without a comparison of every history. They are some of OpenSpiel's
own C++ games, with the parameters admitted here, and our poker spots. In
`tests/backends/test_known_games.py` every history of small members is compared, over each parameter
that changes the rules.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pyspiel

from vr_mccfr.games import loading, states
from vr_mccfr.games.poker import universal
from vr_mccfr.games.poker.spot import SpotGame
from vr_mccfr.games.probing import replays
from vr_mccfr.games.subgames.game import Subgame

Parameters = Mapping[str, Any]


class Known(NamedTuple):
    """The backend whose assumptions a game meets, and the parameters for which it does."""

    backend: str
    reviewed: str  # the parameters that it had when its source was read
    admits: Callable[[Parameters], bool] = lambda parameters: True
    # On the graph: whether only the tensors, and not the strings, name its information states.
    follows_tensors: Callable[[Parameters], bool] = lambda parameters: False


def _is_plain_poker(rules: Parameters) -> bool:
    limit = rules["betting"] == "limit"
    abstraction = rules["bettingAbstraction"]
    return (
        not (rules["potSize"] or rules["boardCards"] or rules["handReaches"])
        and min(rules["blind"]) > 0
        and not (limit and abstraction in ("fchpa", "fullgame"))
    )


GAMES = {
    # In these four, the bets never depend on the cards or dice, and a string is the player's own
    # hand and all public moves. A subgame only deals anew, so it inherits that.
    #
    # The last two moves say whether someone folded, and so whether the cards count.
    "kuhn_poker": Known("hands", "players"),
    # Likewise. With action_mapping, two actions can be one move, which no string tells apart.
    "leduc_poker": Known(
        "hands",
        "action_mapping players starting_player suit_isomorphism",
        lambda p: not p["action_mapping"],
    ),
    # The last bid decides who wins. From ten faces on, a string could stand for several rolls.
    "liars_dice": Known(
        "hands",
        "bidding_rule dice_sides numdice players",
        lambda p: p["dice_sides"] <= 9 or p["numdice"] == 1,
    ),
    # Showdowns come from our evaluator. The parameters left out start in the middle of a game, or
    # give one raise two actions. The strings list the board as a set, so they forget which card
    # came when: `fits_hands` also asks that at most one round has cards to come.
    "universal_poker": Known(
        "hands",
        "betting bettingAbstraction blind boardCards calcOddsNumSims firstPlayer handReaches "
        "maxRaises numBoardCards numHoleCards numPlayers numRanks numRounds numSuits potSize "
        "raiseSize stack",
        _is_plain_poker,
    ),
    # In these two, the players' views give the whole grid. A string is the player's view and own
    # moves. With reveal-numturns it adds the number of moves, which the observation shows too.
    "phantom_ttt": Known("graph", "gameversion obstype"),
    # Classical dark hex has that number in its strings alone. With one row or one column, OpenSpiel
    # misses a win.
    "dark_hex": Known(
        "graph",
        "board_size gameversion num_cols num_rows obstype",
        lambda p: min(p["num_rows"], p["num_cols"]) > 1,
        lambda p: (p["gameversion"], p["obstype"]) == ("cdh", "reveal-nothing"),
    ),
    # The observations show each ship and each cell that was shot at. They do not show which cell
    # was shot at again, nor that a ship sank, which with one ship ends the game.
    "battleship": Known(
        "graph",
        "allow_repeated_shots board_height board_width loss_multiplier num_shots ship_sizes "
        "ship_values",
        lambda p: ";" not in p["ship_sizes"] and not p["allow_repeated_shots"],
    ),
    # The observations give the hands, the points, the prizes left and a pending bid. Without
    # imp_info the strings forget the order of the bids. From ten cards on, prizes run together.
    "goofspiel": Known(
        "graph",
        "egocentric imp_info num_cards num_turns players points_order returns_type",
        lambda p: p["imp_info"] and p["num_cards"] <= 9,
    ),
}


def is_listed(game: pyspiel.Game) -> bool:
    """Whether the game, with its parameters, is known to fit some backend."""
    return fits_hands(game) or _entry(game, "graph") is not None


def fits_hands(game: pyspiel.Game) -> bool:
    """Whether the game, or the game of which it is a subgame, meets the assumptions of `hands`."""
    full, history = _start(game)
    if type(full) is SpotGame:  # A subclass may have other rules.
        # Its betting never sees the cards, and its strings list each move and later card in order.
        return True
    if full.num_players() != 2 or _entry(full, "hands") is None:
        return False
    if (poker := poker_parameters(game)) is None:
        return True
    # At most one round may still have board cards to come.
    state = states.replay(full, history)
    dealt = sum(move.player == states.CHANCE for move in state.full_history())
    shown = max(dealt - 2 * poker["numHoleCards"], 0)
    board_sizes = set(itertools.accumulate(poker["numBoardCards"]))
    return sum(size > shown for size in board_sizes) <= 1


def fits_graph(game: pyspiel.Game, follows_tensors: bool) -> bool:
    """Whether positions and information states follow from the game's observation strings alone."""
    entry = _entry(game, "graph")
    if entry is None:
        return False
    known, parameters = entry
    return known.follows_tensors(parameters) == follows_tensors


def poker_parameters(game: pyspiel.Game) -> Parameters | None:
    """Returns `universal.rules` for OpenSpiel's own poker or a subgame of it, and else None."""
    full, _ = _start(game)
    name, parameters = _identify(full)
    return parameters if name == universal.NAME else None


def _start(game: pyspiel.Game) -> tuple[pyspiel.Game, list[int]]:
    """Returns the full game, and the moves in it after which this game starts."""
    return (game.full_game, game.history) if type(game) is Subgame else (game, [])


def _entry(game: pyspiel.Game, backend: str) -> tuple[Known, Parameters] | None:
    """Returns the game's entry in `GAMES` and its parameters, if they fit this backend."""
    name, parameters = _identify(game)
    known = GAMES.get(name)
    if known is None or known.backend != backend or not known.admits(parameters):
        return None
    # A later OpenSpiel may add a parameter. Its default keeps the game as it was reviewed.
    defaults = loading.unconverted(game).get_type().parameter_specification
    added = parameters.keys() - known.reviewed.split()
    as_reviewed = all(parameters[new] == defaults.get(new) for new in added)
    return (known, parameters) if as_reviewed else None


def _identify(game: pyspiel.Game) -> tuple[str, Parameters]:
    """Returns a listed game's name and all its parameters. One that borrows a name gets none."""
    original = loading.unconverted(game)
    kind = original.get_type()
    if kind.short_name in GAMES and not replays.is_python(game):
        registered = next(k for k in pyspiel.registered_games() if k.short_name == kind.short_name)
        if kind.parameter_specification.keys() == registered.parameter_specification.keys():
            if universal.is_universal_poker(original):
                return kind.short_name, universal.rules(original)
            return kind.short_name, kind.parameter_specification | original.get_parameters()
    return "", {}
