"""How a poker spot or a subgame deals the players' hands, by their cards."""

import abc
import functools
from collections.abc import Sequence

import numpy as np
import pyspiel

from vr_mccfr.games.deals.hand_by_hand import HandByHand
from vr_mccfr.games.deals.opening_deals import Cards
from vr_mccfr.runtime.jit import Floats, Ints

Hand = tuple[int, ...]  # its cards, the lowest first
Held = Sequence[Sequence[int]]  # the cards or dice of each player


class CardDeal(abc.ABC):
    """Translates between the cards that the players hold and the chance moves that deal them."""

    length: int  # the number of those moves

    @abc.abstractmethod
    def ranges(self) -> tuple[list[Ints], list[Floats]]:
        """For each player the [hands, hole cards] cards, low card first, and the [hands] weights.

        A deal's probability is proportional to the product of its weights, unless a card is shared.
        """

    @abc.abstractmethod
    def moves(self, held: Held) -> list[int]:
        """The chance moves that give each player these cards."""

    @abc.abstractmethod
    def hands(self, moves: Sequence[int]) -> list[Hand]:
        """The cards that these chance moves give each player."""

    @abc.abstractmethod
    def size(self) -> tuple[int, int]:
        """The number of chance nodes in the deal, and of its histories for each pair of hands."""

    @abc.abstractmethod
    def state_with(self, held: Held) -> pyspiel.State:
        """A new state of the full game at the start, with these cards in or out of the ranges."""


class MoveForEach(CardDeal):
    """One chance move for each player, whose action is the place of the hand in their range.

    Args:
        cards: the ranges, and the state after a deal.
        one_deck: whether the hands are cards, which two players cannot share, and not dice.
        every_hand: if given, those of them that lie outside a range are numbered after it. Chance
            never deals them.

    Attributes:
        opening: the probabilities of the deals.
        listed: for each player, the hand that each move deals.
        numbers: for each player, the move that deals each hand.
    """

    def __init__(
        self, cards: Cards, one_deck: bool = True, every_hand: Sequence[Hand] = ()
    ) -> None:
        self._cards = cards
        self.length = len(cards.held)
        self.listed: list[list[Hand]] = []
        self.numbers: list[dict[Hand, int]] = []
        for held in cards.held:
            in_range = map(tuple, held.tolist())
            hands = list(dict.fromkeys([*in_range, *every_hand]))  # each once, the range first
            self.listed.append(hands)
            self.numbers.append({hand: move for move, hand in enumerate(hands)})
        if one_deck:
            self.opening = HandByHand.of_cards(cards)
        else:
            joint = functools.reduce(np.multiply.outer, cards.weight)
            self.opening = HandByHand(joint, self.state)

    def ranges(self) -> tuple[list[Ints], list[Floats]]:
        """Each player's hands and their weights."""
        return self._cards.held, self._cards.weight

    def moves(self, held: Held) -> list[int]:
        """The number of each player's hand."""
        by_player = zip(self.numbers, held, strict=True)
        return [numbers[tuple(sorted(cards))] for numbers, cards in by_player]

    def hands(self, moves: Sequence[int]) -> list[Hand]:
        """The hands with these numbers."""
        return [hands[move] for hands, move in zip(self.listed, moves, strict=True)]

    def size(self) -> tuple[int, int]:
        """The number of chance nodes, and 1, since a deal has one history."""
        return self.opening.chance_nodes, 1

    def state_with(self, held: Held) -> pyspiel.State:
        """A new state with these hands."""
        return self._cards.state(held)

    def state(self, moves: Sequence[int]) -> pyspiel.State:
        """A new state after these moves."""
        return self.state_with(self.hands(moves))


class DealsCards:
    """What spots and subgames share: their `card_deal`, and its answers under the game's names."""

    card_deal: CardDeal | None  # None unless two poker players get their hole cards, and no more

    @property
    def deals_cards(self) -> bool:
        """Whether the game starts by dealing two poker hands. The methods below need that."""
        return self.card_deal is not None

    def card_ranges(self) -> tuple[list[Ints], list[Floats]]:
        """Each player's hands and their weights."""
        return self._known_deal().ranges()

    def deal_moves(self, held: Held) -> list[int]:
        """The chance moves that give each player these cards."""
        return self._known_deal().moves(held)

    def dealt_cards(self, history: Sequence[int]) -> tuple[list[Hand], int]:
        """Each player's cards in a history that is past the deal, and the length of the deal."""
        deal = self._known_deal()
        return deal.hands(history[: deal.length]), deal.length

    def deal_size(self) -> tuple[int, int]:
        """The number of chance nodes in the deal, and of its histories for each pair of hands."""
        return self._known_deal().size()

    def state_with(self, held: Held) -> pyspiel.State:
        """The state of the full game at the start, with any cards that are not on the board."""
        return self._known_deal().state_with(held)

    def _known_deal(self) -> CardDeal:
        if self.card_deal is None:
            raise ValueError(f"The {self} does not start by dealing two poker hands.")
        return self.card_deal
