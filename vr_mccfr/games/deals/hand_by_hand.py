"""An opening deal in which one chance move gives each player a whole hand."""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Self

import numpy as np
import pyspiel

from vr_mccfr.games.deals.opening_deals import Cards, Deal, OpeningDeal
from vr_mccfr.runtime.jit import Floats


class HandByHand(OpeningDeal):
    """Chance's move for each player is the number of the hand, so a deal is its own history.

    Args:
        joint: [hands, ..., hands] a number in proportion to each deal's probability, with an axis
            for each player. The attribute of this name holds the probabilities themselves.
        state: gives a state after a deal.
        cards: the hands' cards, if they come from one deck.
    """

    def __init__(
        self, joint: Floats, state: Callable[[Deal], pyspiel.State], cards: Cards | None = None
    ) -> None:
        self.joint = normalized(joint)
        self._state = state
        self.cards = cards
        players = joint.ndim
        # [hands] the probability of each hand of player 0
        self._first = self.joint.sum(axis=tuple(range(1, players)))
        # Chance moves at the root, and after each way to deal to some players but not yet to all.
        self.chance_nodes = 1
        if players > 1:
            self.chance_nodes += int(np.count_nonzero(self._first))
        for dealt in range(2, players):
            can_occur = self.joint.any(axis=tuple(range(dealt, players)))
            self.chance_nodes += int(np.count_nonzero(can_occur))

    @classmethod
    def of_cards(cls, cards: Cards) -> Self:
        """The deal of hands that cannot share a card."""
        return cls(cards.joint(), functools.partial(_state_of_cards, cards), cards)

    def tables(self) -> tuple[Floats, Floats]:
        """[hands, ..., hands] each deal's probability, and 1 where that is above 0."""
        return self.joint, (self.joint > 0).astype(float)

    def moves(self, deal: Deal) -> list[int]:
        """The only history of the deal."""
        return list(deal)

    def read(self, history: Sequence[int]) -> tuple[Deal, int] | None:
        """The deal that a history starts with, and the number of players."""
        players = self.joint.ndim
        return (tuple(history[:players]), players) if len(history) >= players else None

    def state(self, deal: Deal) -> pyspiel.State:
        """A new state after the deal."""
        return self._state(deal)

    def outcomes(self, dealt: Deal) -> list[tuple[int, float]]:
        """The next player's hands and their probabilities, given the hands of those before."""
        if not dealt:
            return as_outcomes(self._first)
        below = self.joint[dealt]  # [the next player's hands, ..., the last player's hands]
        return as_outcomes(below.reshape(len(below), -1).sum(axis=1))

    def in_ranges(self, deal: Sequence[int]) -> bool:
        """Whether each number is that of one of its player's hands."""
        return all(0 <= hand < count for hand, count in zip(deal, self.joint.shape, strict=True))

    def stand_in(
        self, deal: Sequence[int], player: int, board: Collection[int]
    ) -> list[int] | None:
        """A deal that can occur with this board, and in which the player's hand is the same.

        A player cannot know that another's hand is out of its range, so a strategy must answer
        there too. The result is None if the player's own hand cannot occur.
        """
        if not 0 <= deal[player] < self.joint.shape[player]:
            return None
        odds = self.joint.take([deal[player]], axis=player)  # The player's axis has length 1.
        if self.cards:
            for other, held in enumerate(self.cards.held):
                if other != player:
                    avoids_board = ~np.isin(held, list(board)).any(axis=1)  # [other's hands]
                    along_other = [-1 if axis == other else 1 for axis in range(odds.ndim)]
                    odds = odds * avoids_board.reshape(along_other)
        if not odds.any():
            return None
        likeliest = list(map(int, np.unravel_index(odds.argmax(), odds.shape)))
        likeliest[player] = deal[player]
        return likeliest


def normalized(odds: Floats) -> Floats:
    """The probabilities of deals, from numbers in proportion to them."""
    if not odds.any():
        raise ValueError(
            "The ranges leave no deal: their hands cannot be held together. Widen a range."
        )
    return odds / odds.sum()


def as_outcomes(odds: Floats) -> list[tuple[int, float]]:
    """Chance's outcomes: the place of each number above 0, and its share of their sum."""
    possible = np.flatnonzero(odds)
    return list(zip(possible.tolist(), (odds[possible] / odds.sum()).tolist(), strict=True))


def _state_of_cards(cards: Cards, deal: Deal) -> pyspiel.State:
    return cards.state([held[hand].tolist() for held, hand in zip(cards.held, deal, strict=True)])
