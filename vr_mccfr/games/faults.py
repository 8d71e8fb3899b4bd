"""Parameters under which a game of OpenSpiel's is not the game that its name says."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pyspiel

from vr_mccfr.games import own_names
from vr_mccfr.games.identity import instances
from vr_mccfr.games.poker import universal


class Fault(NamedTuple):
    """What is wrong, and how to get what was meant."""

    message: str
    playable: bool  # whether OpenSpiel can play every line of the game all the same


def of(game: pyspiel.Game) -> list[Fault]:
    """Returns the faults of a game, of those that it wraps, and of the one that it lies in."""
    layers = instances.layers(own_names.full_game(game))
    return [fault for parameters in layers for fault in _faults(parameters)]


def _faults(given: Mapping[str, Any]) -> Iterator[Fault]:
    """Yields the faults of one game's parameters, among which is its `name`."""
    name = given.get("name")
    if name == universal.NAME and given.get("potSize", 0) > 0:
        yield Fault(
            "OpenSpiel's potSize is broken: a hand that is checked down pays the blind, not the "
            "pot. For a given pot use vr_mccfr.poker.spot(board, ranges, pot=..., stack=...), or "
            "leave potSize out and set each player's blind to half of the pot.",
            playable=True,
        )
    betting = given.get("betting"), given.get("bettingAbstraction")
    if name == universal.NAME and betting == ("limit", "fullgame"):
        yield Fault(
            "OpenSpiel's limit poker is broken with bettingAbstraction=fullgame: it lists a raise "
            "as action 0, which folds. Use bettingAbstraction=fcpa, which is the whole game when "
            "the betting is limit.",
            playable=not any(universal.entries({"numRounds": 2, **given}, "maxRaises")),
        )
    if name == "goofspiel":
        all_but_one = given.get("num_cards", 13) - 1
        if all_but_one > 0 and given.get("num_turns") == all_but_one:
            yield Fault(
                "OpenSpiel's goofspiel never ends if num_turns is one below num_cards, since it "
                "plays the last card by itself. Leave num_turns out, or lower it.",
                playable=False,
            )
    players = given.get("players", 2)
    if name == "leduc_poker" and given.get("starting_player", 0) not in range(players):
        yield Fault(f"starting_player must be from 0 to {players - 1}.", playable=False)
