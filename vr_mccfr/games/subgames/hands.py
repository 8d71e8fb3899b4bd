"""The hands of a game whose opening deal is too large to list: cards from one deck, or dice."""

import collections
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.games import states
from vr_mccfr.games.deals.card_deals import Held
from vr_mccfr.games.deals.opening_deals import Drawn, NoOpeningError
from vr_mccfr.games.poker import universal
from vr_mccfr.games.poker.spot import SpotGame
from vr_mccfr.runtime.jit import Floats, Ints

_MOST_ROLLS = 50_000  # different hands of dice for one player


class Hands(NamedTuple):
    """Each player's hands, and how the full game deals them."""

    held: list[Ints]  # for each player, [hands, cards or dice] in ascending order
    prior: list[Floats]  # for each player, [hands] in proportion to how often each is dealt
    one_deck: bool  # whether they are cards, which two players cannot share
    length: int  # the number of moves in the deal
    moves: Callable[[Held], list[int]]  # the moves that deal given hands
    read: Callable[[Sequence[int]], Held]  # the hands that a history has dealt


def of_spot(game: SpotGame) -> Hands:
    """The hands in a poker spot's ranges."""
    held, weights = game.card_ranges()

    def read(history: Sequence[int]) -> Held:
        cards, _ = game.dealt_cards(history)
        return cards

    return Hands(held, weights, one_deck=True, length=2, moves=game.deal_moves, read=read)


def of_universal_poker(game: pyspiel.Game) -> Hands:
    """Every set of hole cards. The game deals all of one player's, and then the next player's."""
    if game.get_parameters().get("handReaches"):
        raise NoOpeningError("its handReaches make it a subgame already")
    deck = [card for card, _ in states.outcomes(game.new_initial_state())]
    held = np.array(list(itertools.combinations(deck, universal.hole_cards(game))))
    players = game.num_players()
    return _in_turn([held] * players, [np.ones(len(held))] * players, one_deck=True)


def of_liars_dice(game: pyspiel.Game) -> Hands:
    """Every roll, sorted as the game sorts it, and weighed by the number of its orders."""
    parameters = game.get_parameters()
    sides = parameters["dice_sides"]
    dice = parameters["numdice"]
    if math.comb(sides + dice - 1, dice) > _MOST_ROLLS:
        raise NoOpeningError(f"a player has over {_MOST_ROLLS:,} possible hands", too_large=True)
    rolls = list(itertools.combinations_with_replacement(range(sides), dice))
    orders = np.array([_orders(roll) for roll in rolls])
    players = game.num_players()
    return _in_turn([np.array(rolls)] * players, [orders / orders.max()] * players, one_deck=False)


def of_drawn(opening: Drawn) -> Hands:
    """The hands that playouts have found in some other game of cards."""
    cards = opening.cards
    return Hands(
        cards.held,
        cards.weight,
        one_deck=True,
        length=opening.length,
        moves=opening.dealing,
        read=opening.hands,
    )


def _orders(roll: Sequence[int]) -> float:
    """The number of orders in which these dice can fall: 3 for (1, 1, 4)."""
    repeats = collections.Counter(roll).values()
    return math.factorial(len(roll)) / math.prod(map(math.factorial, repeats))


def _in_turn(held: list[Ints], prior: list[Floats], one_deck: bool) -> Hands:
    """For a game that deals one card or die with each move, to one player after another."""
    size = held[0].shape[1]
    players = range(len(held))
    return Hands(
        held,
        prior,
        one_deck,
        length=size * len(held),
        moves=lambda hands: [int(move) for hand in hands for move in hand],
        read=lambda history: [history[size * player : size * (player + 1)] for player in players],
    )
