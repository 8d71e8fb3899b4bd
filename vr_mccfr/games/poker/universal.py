"""OpenSpiel's `universal_poker`: its rules, the usual games by name, and what crashes it."""

import functools
import itertools
import operator
import re
from typing import Any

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
# The parameters that list a number for each player or round, and ACPC's value for one left out.
LISTS = {
    "blind": ("numPlayers", 0),
    "stack": ("numPlayers", 2**31 - 1),
    "raiseSize": ("numRounds", 0),
    "firstPlayer": ("numRounds", 1),
    "maxRaises": ("numRounds", 255),
    "numBoardCards": ("numRounds", 0),
}
_BOUNDS = {
    "numPlayers": (2, 10),
    "numRounds": (1, 4),
    "numSuits": (1, 4),
    "numRanks": (1, 13),
    "numHoleCards": (1, 3),
}
_MOST_BOARD_CARDS = 7
_MOST_LIMIT_PLAYERS = 4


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
    count = parameters[LISTS[name][0]]
    default = LISTS[name][1]
    return [*_numbers(parameters.get(name, "")), *[default] * count][:count]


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
    own = rules(game)
    return next((name for name in NAMED_GAMES if _named_rules(name) == own), None)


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
    players = given["numPlayers"]
    needed = {"blind", "numBoardCards", "raiseSize" if limit else "stack"}
    if not given["stack"]:
        needed.discard("stack")
    for name in sorted(needed | (LISTS.keys() & parameters.keys() if in_full else set())):
        (count, default) = LISTS[name]
        listed = _numbers(given[name])
        if len(listed) < given[count]:
            raise ValueError(
                f"{name} needs a number for each of the {given[count]} {count[3:].lower()}, and "
                f"has {len(listed)}."
            )
        if in_full and max(listed) > (most := 255 if default == 255 else 10**9):
            raise ValueError(f"The numbers of {name} can be at most {most:,}.")
    blinds = entries(given, "blind")
    board = sum(entries(given, "numBoardCards"))
    cards = board + players * given["numHoleCards"]
    size = given["numSuits"] * given["numRanks"]
    stacks = blinds if limit else entries(given, "stack")
    faults = {
        f"firstPlayer must name players from 1 to {players}.": any(
            not 1 <= first <= players for first in entries(given, "firstPlayer")
        ),
        "Some blind must be above 0.": max(blinds) <= 0,
        "No blind may be above its player's stack.": any(map(operator.gt, blinds, stacks)),
        "Some player must have chips left after the blinds.": not limit and blinds == stacks,
        f"numBoardCards can sum to {_MOST_BOARD_CARDS} at most.": board > _MOST_BOARD_CARDS,
        f"The game deals {cards} cards from a deck of {size}. Deal fewer.": cards > size,
        f"OpenSpiel's poker needs stacks for over {_MOST_LIMIT_PLAYERS} players, so it must be "
        "nolimit.": players > _MOST_LIMIT_PLAYERS and (limit or not given["stack"]),
    }
    if fault := next(filter(faults.get, faults), None):
        raise ValueError(fault)


def _numbers(text: str) -> list[int]:
    """Those up to the first word that does not begin with one, as C reads them."""
    found = (re.match(r"[-+]?[0-9]{1,20}", word) for word in text.split())
    return [int(number[0]) for number in itertools.takewhile(bool, found) if number]


@functools.cache
def _defaults() -> Parameters:
    return dict(pyspiel.load_game(NAME).get_type().parameter_specification)


@functools.cache
def _named_rules(name: str) -> Parameters:
    return rules(pyspiel.load_game(NAMED_GAMES[name]))
