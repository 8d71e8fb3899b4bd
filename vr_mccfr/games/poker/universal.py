"""OpenSpiel's `universal_poker`: its rules, the usual games by name, and what crashes it."""

import functools
import operator
import re
from typing import Any, NamedTuple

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
Parameters = dict[str, Any]  # of a game, by name


class _List(NamedTuple):
    """A parameter that lists a number for each player or for each round."""

    length: str  # the parameter that says how many numbers it needs
    default: int  # ACPC's value for a number that is left out
    most: int = 10**9  # the largest number that a full check accepts


LISTS = {
    "blind": _List("numPlayers", default=0),
    "stack": _List("numPlayers", default=2**31 - 1),
    "raiseSize": _List("numRounds", default=0),
    "firstPlayer": _List("numRounds", default=1),
    "maxRaises": _List("numRounds", default=255, most=255),
    "numBoardCards": _List("numRounds", default=0),
}
# The least and the greatest value of each parameter that is one number.
_BOUNDS = {
    "numPlayers": (2, 10),
    "numRounds": (1, 4),
    "numSuits": (1, 4),
    "numRanks": (1, 13),
    "numHoleCards": (1, 3),
}
_MOST_BOARD_CARDS = 7  # over all rounds
_MOST_LIMIT_PLAYERS = 4  # in a game without stacks


def is_universal_poker(game: pyspiel.Game) -> bool:
    """Whether this is OpenSpiel's own game, and not one in Python that borrows its name."""
    return game.get_type().short_name == NAME and not instances.has_python_class(game)


def deck(game: pyspiel.Game) -> Deck:
    """The deck of a `universal_poker` game."""
    parameters = game.get_parameters()
    return Deck(parameters["numSuits"], parameters["numRanks"])


def hole_cards(game: pyspiel.Game) -> int:
    """How many cards each player of a `universal_poker` game is dealt."""
    return int(game.get_parameters()["numHoleCards"])


def entries(parameters: Parameters, name: str) -> list[int]:
    """One of `LISTS` as ACPC's code reads it: a number for each player or for each round."""
    length = parameters[LISTS[name].length]
    padded = _numbers(parameters.get(name, "")) + [LISTS[name].default] * length
    return padded[:length]


def rules(game: pyspiel.Game) -> Parameters:
    """The parameters that decide how a `universal_poker` game plays, however they were written."""
    given = _defaults() | game.get_parameters()
    unused = ("calcOddsNumSims", "stack" if given["betting"] == "limit" else "raiseSize")
    return {
        name: entries(given, name) if name in LISTS else value
        for name, value in given.items()
        if name not in unused
    }


def short_name(game: pyspiel.Game) -> str | None:
    """The name in `NAMED_GAMES` of the game, if it has one."""
    if not is_universal_poker(game):
        return None
    game_rules = rules(game)
    return next((name for name in NAMED_GAMES if _named_rules(name) == game_rules), None)


def check_parameters(parameters: Parameters, in_full: bool = False) -> None:
    """Raises `ValueError` for parameters on which ACPC's code would end the whole process.

    With `in_full` it also refuses what that code would quietly complete or cut down.
    """
    given = _defaults() | parameters
    if any(type(given[name]) is not type(default) for name, default in _defaults().items()):
        return  # OpenSpiel refuses these itself.
    for name, (least, most) in _BOUNDS.items():
        if not least <= given[name] <= most:
            raise ValueError(f"{name} must be from {least} to {most}, not {given[name]}.")
    limit = given["betting"] == "limit"
    lists = {"blind", "numBoardCards"}
    if limit:
        lists.add("raiseSize")
    elif given["stack"]:
        lists.add("stack")
    if in_full:
        lists |= LISTS.keys() & parameters.keys()
    for name in sorted(lists):
        _check_list(given, name, in_full)
    _check_playable(given, limit)


def _check_list(given: Parameters, name: str, in_full: bool) -> None:
    """Raises if one of `LISTS` is too short or, with `in_full`, has too large a number."""
    form = LISTS[name]
    listed = _numbers(given[name])
    if len(listed) < given[form.length]:
        counted = form.length.removeprefix("num").lower()  # "players" or "rounds"
        raise ValueError(
            f"{name} needs a number for each of the {given[form.length]} {counted}, and "
            f"has {len(listed)}."
        )
    if in_full and max(listed) > form.most:
        raise ValueError(f"The numbers of {name} can be at most {form.most:,}.")


def _check_playable(given: Parameters, limit: bool) -> None:
    """Raises if the players, their chips and the cards do not fit together."""
    players = given["numPlayers"]
    if any(not 1 <= first <= players for first in entries(given, "firstPlayer")):
        raise ValueError(f"firstPlayer must name players from 1 to {players}.")

    blinds = entries(given, "blind")
    if max(blinds) <= 0:
        raise ValueError("Some blind must be above 0.")
    if not limit:
        stacks = entries(given, "stack")
        if any(map(operator.gt, blinds, stacks)):
            raise ValueError("No blind may be above its player's stack.")
        if blinds == stacks:
            raise ValueError("Some player must have chips left after the blinds.")

    board = sum(entries(given, "numBoardCards"))
    if board > _MOST_BOARD_CARDS:
        raise ValueError(f"numBoardCards can sum to {_MOST_BOARD_CARDS} at most.")
    cards = board + players * given["numHoleCards"]
    deck_size = given["numSuits"] * given["numRanks"]
    if cards > deck_size:
        raise ValueError(f"The game deals {cards} cards from a deck of {deck_size}. Deal fewer.")

    if players > _MOST_LIMIT_PLAYERS and (limit or not given["stack"]):
        raise ValueError(
            f"OpenSpiel's poker needs stacks for over {_MOST_LIMIT_PLAYERS} players, so it must be "
            "nolimit."
        )


def _numbers(text: str) -> list[int]:
    """Those up to the first word that does not begin with one, as C reads them."""
    numbers = []
    for word in text.split():
        digits = re.match(r"[-+]?[0-9]{1,20}", word)
        if not digits:
            break
        numbers.append(int(digits[0]))
    return numbers


@functools.cache
def _defaults() -> Parameters:
    return dict(pyspiel.load_game(NAME).get_type().parameter_specification)


@functools.cache
def _named_rules(name: str) -> Parameters:
    return rules(pyspiel.load_game(NAMED_GAMES[name]))
