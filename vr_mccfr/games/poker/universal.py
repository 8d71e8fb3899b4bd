"""OpenSpiel's `universal_poker`: its rules, the usual games by name, and its broken settings."""

import functools

import pyspiel

from vr_mccfr.games.identity import instances
from vr_mccfr.games.poker.cards import Deck

NAME = "universal_poker"
NAMED_GAMES = {
    "flop_holdem": (
        "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=100 50,raiseSize=100 100,"
        "firstPlayer=2 1,maxRaises=3 4,numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3,"
        "bettingAbstraction=fcpa)"
    ),
    "limit_holdem": pyspiel.hulh_game_string("fcpa"),
    "no_limit_holdem": pyspiel.hunl_game_string("fcpa"),
}
Rules = dict[str, int | str | tuple[str, ...]]


def is_universal_poker(game: pyspiel.Game) -> bool:
    """Whether this is OpenSpiel's own game, and not one in Python that borrows its name."""
    return game.get_type().short_name == NAME and not instances.is_python(game)


def deck(game: pyspiel.Game) -> Deck:
    """The deck of a `universal_poker` game."""
    parameters = game.get_parameters()
    return Deck(parameters["numSuits"], parameters["numRanks"])


def hole_cards(game: pyspiel.Game) -> int:
    """How many cards each player of a `universal_poker` game is dealt."""
    return int(game.get_parameters()["numHoleCards"])


def rules(game: pyspiel.Game) -> Rules:
    """The parameters that decide how a `universal_poker` game plays, however they were written."""
    given = game.get_type().parameter_specification | game.get_parameters()
    unused = ("calcOddsNumSims", "stack" if given["betting"] == "limit" else "raiseSize")
    found = {name: value for name, value in given.items() if name not in unused}
    rounds, players = given["numRounds"], given["numPlayers"]
    # ACPC's value for an entry that is left out, and how many entries count.
    lists = {"blind": ("0", players), "stack": (str(2**31 - 1), players)}
    lists |= {"firstPlayer": ("1", rounds), "maxRaises": ("255", rounds)}
    lists |= {"raiseSize": ("0", rounds), "numBoardCards": ("0", rounds)}
    for name in lists.keys() & found.keys():
        default, count = lists[name]
        found[name] = tuple([*found[name].split(), *[default] * count][:count])
    return found


def short_name(game: pyspiel.Game) -> str | None:
    """The name in `NAMED_GAMES` of the game, if it has one."""
    if not is_universal_poker(game):
        return None
    own = rules(game)
    return next((name for name, text in NAMED_GAMES.items() if rules(_named(text)) == own), None)


def check_settings(game: pyspiel.Game) -> None:
    """Raises `ValueError` for the two settings under which OpenSpiel's game is not poker."""
    parameters = game.get_parameters()
    if parameters.get("potSize", 0) > 0:
        raise ValueError(
            "OpenSpiel's potSize is broken: a hand that is checked down pays the blind, not the "
            "pot. For a given pot use vr_mccfr.poker.spot(board, ranges, pot=..., stack=...), or "
            "leave potSize out and set each player's blind to half of the pot."
        )
    if (parameters["betting"], parameters["bettingAbstraction"]) == ("limit", "fullgame"):
        raise ValueError(
            "OpenSpiel's limit poker is broken with bettingAbstraction=fullgame: it lists a raise "
            "as action 0, which folds. Use bettingAbstraction=fcpa, which is the whole game when "
            "the betting is limit."
        )


_named = functools.cache(pyspiel.load_game)
