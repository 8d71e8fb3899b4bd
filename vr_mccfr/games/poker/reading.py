"""Reading a two-player poker game's deck, ranges and board rounds, with nothing inferred.

The cards come from the game's parameters, and the betting from its own states.
"""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyspiel

from vr_mccfr.games import own_names, states
from vr_mccfr.games.deals.card_deals import Hand
from vr_mccfr.games.poker import evaluator, universal
from vr_mccfr.games.poker.cards import Deck
from vr_mccfr.games.poker.spot import SpotGame, SpotState
from vr_mccfr.runtime.jit import Flags, Floats, Ints

SLIVER = 2.0**-8  # of a range; a difference so small has lost a third of a float32's digits


class NotPokerError(ValueError):
    """The game is not poker of the kind that can be read. The message is a clause."""


@dataclasses.dataclass(frozen=True, eq=False)
class Poker:
    """A whole game of `universal_poker`, a subgame of one, or a spot.

    Each player is dealt a hand from their range. A deal's probability is in proportion to the
    product of the two weights, unless the hands share a card. All later moves are public.
    """

    game: pyspiel.Game
    deck: Deck
    board: tuple[int, ...]  # the public cards that were dealt before the game starts
    rounds: tuple[int, ...]  # the size of the board in each betting round of the whole game
    hands: list[Ints]  # for each player, [hands, hole cards]
    weights: list[Floats]  # for each player, [hands]
    is_whole: bool  # whether the hole cards are dealt one by one, and not from ranges
    forgets_order: bool  # whether its strings hide which of two board rounds brought a card

    @property
    def hole_cards(self) -> int:
        """The number of cards in a hand."""
        return int(self.hands[0].shape[1])

    @functools.cached_property
    def board_sizes(self) -> list[int]:
        """The size of the board at the start, and after each deal that is still to come."""
        return [len(self.board), *sorted({size for size in self.rounds if size > len(self.board)})]

    @functools.cached_property
    def masks(self) -> list[Ints]:
        """For each player, [hands] each hand's bit mask."""
        return [self.deck.masks(hands) for hands in self.hands]

    @functools.cached_property
    def can_meet(self) -> Flags:
        """[hands of player 0, hands of player 1] whether the two share no card."""
        return (self.masks[0][:, None] & self.masks[1]) == 0

    @functools.cached_property
    def total_weight(self) -> float:
        """The sum over all deals of the product of their two weights."""
        return float(self.weights[0] @ np.where(self.can_meet, self.weights[1], 0.0).sum(axis=1))

    @functools.cached_property
    def is_lopsided(self) -> bool:
        """Whether some hand blocks nearly all of the opposing range, by weight."""
        if blocks_nearly_all(self.can_meet, self.weights[1]):
            return True
        return blocks_nearly_all(self.can_meet.T, self.weights[0])

    def hand_number(self, player: int, hand: Iterable[int]) -> int | None:
        """Returns the place of a hand in the player's range, or None if it is not there."""
        return self._numbers[player].get(tuple(sorted(hand)))

    def partners(
        self, player: int, board: Sequence[int], hands: Ints | slice = slice(None)
    ) -> Ints:
        """Returns [hands] an opposing hand that fits each hand and the board; -1 if none does."""
        board_mask = self.deck.masks(np.array(board))
        fits = [(masks & board_mask) == 0 for masks in self.masks]  # for each player, [hands]
        can_meet = self.can_meet.T if player else self.can_meet
        meets = can_meet[hands] & fits[1 - player]  # [hands, opposing hands]
        has_partner = fits[player][hands] & meets.any(axis=1)
        return np.where(has_partner, meets.argmax(axis=1), -1)

    def any_deal(self, board: Sequence[int]) -> list[Hand] | None:
        """Returns a hand for each player that fits the board, or None if the ranges have none."""
        taken = int(self.deck.masks(np.array(board)))
        for first in np.flatnonzero((self.masks[0] & taken) == 0):
            fits = (self.masks[1] & (taken | self.masks[0][first])) == 0  # [hands of player 1]
            if fits.any():
                return self.cards_of((int(first), int(fits.argmax())))
        return None

    def cards_of(self, deal: Iterable[int]) -> list[Hand]:
        """Returns the cards of a deal that is given by a hand's number for each player."""
        return [tuple(hands[k].tolist()) for hands, k in zip(self.hands, deal, strict=True)]

    def state(self, held: Sequence[Hand], moves: Iterable[int] = ()) -> pyspiel.State:
        """Returns the state in which the players hold these hands, after some public moves."""
        opening = [*held[0], *held[1]] if self.is_whole else self.game.deal_moves(held)
        return states.replay(self.game, [*opening, *moves])

    def split(self, state: pyspiel.State) -> tuple[Sequence[Sequence[int]], list[int]]:
        """Returns each player's cards, and the public moves, at a state after the deal."""
        history = state.history()
        size = self.hole_cards
        if self.is_whole:
            return (history[:size], history[size : 2 * size]), history[2 * size :]
        held, dealt = self.game.dealt_cards(history)
        return held, history[dealt:]

    def opening_size(self) -> tuple[int, int]:
        """Returns the chance nodes that deal the hands, and the histories for each pair of them."""
        if not self.is_whole:
            return self.game.deal_size()
        # Before each hole card, there is a chance node for every order of the cards so far.
        chance_nodes = sum(math.perm(self.deck.size, dealt) for dealt in range(2 * self.hole_cards))
        return chance_nodes, self.hole_cards**2  # A hand of one or two cards has so many orders.

    @functools.cached_property
    def _numbers(self) -> list[dict[Hand, int]]:
        """For each player, the number of each hand by its cards."""
        return [{tuple(hand): k for k, hand in enumerate(hands.tolist())} for hands in self.hands]


def blocks_nearly_all(meets: Flags, weights: Floats, sliver: float = SLIVER) -> bool:
    """Whether some hand meets only a sliver of the weights. `meets` is [hands, opposing hands].

    Showdowns find what a hand meets by taking what it blocks from the whole range. That is quick,
    and it leaves only rounding error where the two are nearly equal.
    """
    met = np.where(meets, weights, 0.0).sum(axis=1)
    return bool(np.any((met > 0) & (met < sliver * weights.sum())))


def is_poker(game: pyspiel.Game) -> bool:
    """Whether the game is `universal_poker`, a spot, or a subgame that deals cards of either."""
    return universal.is_universal_poker(game) or bool(own_names.our(game, "deals_cards", False))


def is_spot(game: pyspiel.Game) -> bool:
    """Whether the game is a spot, or a subgame of one."""
    return isinstance(own_names.full_game(game), SpotGame)


def read(game: pyspiel.Game) -> Poker:
    """Reads a game. Raises `NotPokerError` with the reason if it is of another kind."""
    if not is_poker(game):
        raise NotPokerError("it is not universal_poker, a subgame of it, or a poker spot")
    if game.num_players() != 2:
        raise NotPokerError("it does not have two players")
    is_whole = universal.is_universal_poker(game)
    rounds: tuple[int, ...]
    if is_spot(game):
        deck = Deck()
        hole_cards = 2
        rounds = (3, 4, 5)
    else:
        deck, hole_cards, rounds = _parameters(own_names.full_game(game))
    if is_whole:
        board = ()
        hands = [deck.hands(hole_cards)] * 2
        weights = [np.ones(len(held)) for held in hands]
    else:
        board = tuple(game.board)
        hands, weights = game.card_ranges()
    deals_to_come = len({size for size in rounds if size > len(board)})
    forgets = deals_to_come > 1 and not is_spot(game)
    return Poker(game, deck, board, rounds, list(hands), list(weights), is_whole, forgets)


def stake(state: pyspiel.State) -> float:
    """Returns what the winner of a showdown takes from the loser at this state."""
    if isinstance(state, SpotState):
        return float(min(state.stakes()))
    spent = re.findall(r"\[PlayerContribution: (\d+) (\d+)\]", state.observation_string(0))
    return float(min(map(int, spent[0])))


def _parameters(game: pyspiel.Game) -> tuple[Deck, int, tuple[int, ...]]:
    """Returns the deck, the number of hole cards and the size of the board in each round."""
    given = universal.rules(game)
    for name in ("potSize", "boardCards", "handReaches"):
        if given[name]:
            raise NotPokerError(f"it sets {name}")
    deck = universal.deck(game)
    hole_cards = universal.hole_cards(game)
    rounds = tuple(itertools.accumulate(given["numBoardCards"]))
    if hole_cards not in (1, 2):
        raise NotPokerError("its hands do not have one or two cards")
    if hole_cards + rounds[-1] > evaluator.MOST_CARDS:
        raise NotPokerError(f"its showdowns have over {evaluator.MOST_CARDS} cards a player")
    if 2 * hole_cards + rounds[-1] > deck.size:
        raise NotPokerError("its deck is too small for its cards")
    return deck, hole_cards, rounds
