"""Subgames of a game whose opening deal is small: one chance move picks a whole history of it."""

import collections
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.games import states
from vr_mccfr.games.deals import hand_by_hand
from vr_mccfr.games.deals.card_deals import CardDeal
from vr_mccfr.games.deals.opening_deals import Deal, Listed, Moves
from vr_mccfr.games.poker import universal
from vr_mccfr.games.poker.ranges import Hand
from vr_mccfr.games.subgames.start import Deals, Start
from vr_mccfr.runtime.jit import Floats, Ints


class _History(NamedTuple):
    """One way in which the opening deal can go."""

    moves: Moves
    deal: Deal
    reach: float  # chance's probability of it and of the public moves


class ListedStart(Start):
    """Each history of the opening deal is tried against the public moves.

    Attributes:
        opening: that of the full game.
        related: its histories with the same cards face up as the given one has.
        dealt_in_full: whether the given history is past that opening.
        histories: those of them that allow the public moves.
    """

    def __init__(self, game: pyspiel.Game, history: list[int], opening: Listed) -> None:
        # A history that ends within the opening has no deal yet, and no public moves.
        deal, dealt = opening.read(history) or (None, len(history))
        super().__init__(game, history, dealt)
        self.opening = opening
        self.dealt_in_full = deal is not None
        self.related = self._related_histories(deal, history[:dealt])

        self.histories: list[_History] = []
        for moves, (related_deal, probability) in self.related.items():
            reach = probability * self._reach(moves)
            if reach > 0:
                self.histories.append(_History(moves, related_deal, reach))

        # For each player and possible hand, the last of those histories that deals it.
        self._holding: dict[tuple[int, int], _History] = {}
        for listed in self.histories:
            for player, hand in enumerate(listed.deal):
                self._holding[player, hand] = listed
        self.possible = [np.zeros(count, bool) for count in opening.counts]
        for player, hand in self._holding:
            self.possible[player][hand] = True
        if self.deck:
            self.held = [np.zeros((count, self._hole_cards), int) for count in opening.counts]
            for (player, hand), listed in self._holding.items():
                self.held[player][hand] = self.cards(listed.moves)[player]

    def holding(self, player: int, hand: int) -> list[int]:
        """Moves that lead here with a possible hand for the player."""
        return [*self._holding[player, hand].moves, *self.public]

    def deals(self, weights: list[Floats]) -> Deals:
        """One chance move, whose action is a place in `histories`."""
        return _OneMove(self, weights)

    def cards(self, moves: Moves) -> list[Hand]:
        """Each player's hole cards in an opening history of `universal_poker`."""
        size = self._hole_cards
        players = range(self.game.num_players())
        return [tuple(sorted(moves[size * player : size * (player + 1)])) for player in players]

    @functools.cached_property
    def _hole_cards(self) -> int:
        return universal.hole_cards(self.game)

    def _related_histories(
        self, deal: Deal | None, given: list[int]
    ) -> dict[Moves, tuple[Deal, float]]:
        """The entries of `opening.histories` with the same cards face up as the given moves."""
        histories = self.opening.histories
        linked = _linked_deals([other for other, _ in histories.values()], deal)
        related = {
            moves: (other, odds) for moves, (other, odds) in histories.items() if other in linked
        }
        if self.deck and deal is not None:
            # If the hands use up the deck, no shared hand links two deals. Those come last, so
            # that the subgames which release 0.3 stored without them keep their actions.
            private = self._hole_cards * self.game.num_players()
            face_up = set(given[private:])
            for moves, entry in histories.items():
                if set(moves[private:]) == face_up:
                    related[moves] = entry
        return related

    def _reach(self, opening: Moves) -> float:
        """Chance's probability of the public moves after an opening; 0 if one is not legal."""
        if not self.deck:
            return states.chance_reach(states.replay(self.game, opening), self.public)
        private = opening[: self._hole_cards * self.game.num_players()]
        if self.public and not set(self.board).isdisjoint(private):
            return 0
        return self._reach_in_poker

    @functools.cached_property
    def _reach_in_poker(self) -> float:
        """It is the same for all hands that leave the board's cards in the deck."""
        opening = self.history[: len(self.history) - len(self.public)]
        return states.chance_reach(states.replay(self.game, opening), self.public)


def _linked_deals(deals: list[Deal], deal: Deal | None) -> set[Deal]:
    """The deals with the same cards face up as this one: those that shared hands link it to.

    A hand is all that its player has seen, so two deals that give some player the same hand have
    the same cards face up. The set grows by such links until it has no more.
    """
    if deal is None:
        return set(deals)
    hands = set(enumerate(deal))  # each player with each hand that a linked deal gives them
    linked = set[Deal]()
    while True:
        more = {
            other
            for other in deals
            if other not in linked and not hands.isdisjoint(enumerate(other))
        }
        if not more:
            return linked
        linked |= more
        hands.update(pair for other in more for pair in enumerate(other))


class _OneMove(Deals, CardDeal):
    """One chance move, whose action is a place in the start's `histories`.

    Its probability is in proportion to that history's reach times the weights of its hands.
    """

    length = 1

    def __init__(self, start: ListedStart, weights: list[Floats]) -> None:
        odds = []  # [histories]
        for listed in start.histories:
            hand_weights = (weight[hand] for weight, hand in zip(weights, listed.deal, strict=True))
            odds.append(listed.reach * math.prod(hand_weights))
        self._start = start
        self._weights = weights
        self.sizes = (len(odds),)
        self._outcomes = hand_by_hand.as_outcomes(hand_by_hand.normalized(np.array(odds)))
        # The action of each history that has a probability above 0.
        self._actions = {start.histories[action].moves: action for action, _ in self._outcomes}
        # For each player and hand, those of the actions that deal it.
        self._with_hand: dict[tuple[int, int], list[int]] = collections.defaultdict(list)
        for action in self._actions.values():
            for player, hand in enumerate(start.histories[action].deal):
                self._with_hand[player, hand].append(action)
        moves = start.histories[0].moves
        if start.deck is not None:
            has_only_hole_cards = len(moves) == sum(map(len, start.cards(moves)))
            if start.dealt_in_full or has_only_hole_cards:
                self.card_deal = self

    def outcomes(self, dealt: Deal) -> list[tuple[int, float]]:
        return list(self._outcomes)

    def state(self, dealt: Deal) -> pyspiel.State:
        return states.replay(self._start.game, self._in_full(dealt[0]))

    def translate(self, state: pyspiel.State, player: int) -> list[int] | None:
        history = states.moves_made(state)
        opening = self._start.opening.read(history)
        if opening is None:
            return None
        deal, dealt = opening
        rest = self._start.beyond(state, dealt, player)
        if rest is None:
            return None
        action = self._actions.get(tuple(history[:dealt]))
        if action is not None:
            return [action, *rest]
        # The player cannot know that another's hand is out of its range.
        for action in self._with_hand.get((player, deal[player]), ()):
            if self._start.looks_like(state, self._in_full(action) + rest, player):
                return [action, *rest]
        return None

    def ranges(self) -> tuple[list[Ints], list[Floats]]:
        held = []
        weights = []
        for cards, weight in zip(self._start.held, self._weights, strict=True):
            kept = np.flatnonzero(weight)
            held.append(cards[kept])
            weights.append(weight[kept])
        return held, weights

    def moves(self, held: Sequence[Sequence[int]]) -> list[int]:
        return [self._by_cards[tuple(tuple(sorted(cards)) for cards in held)]]

    def hands(self, moves: Sequence[int]) -> list[Hand]:
        return self._start.cards(self._start.histories[moves[0]].moves)

    def state_with(self, held: Sequence[Sequence[int]]) -> pyspiel.State:
        start = self._start
        private = [int(card) for cards in held for card in cards]
        return states.replay(start.game, private + start.history[len(private) :])

    def size(self) -> tuple[int, int]:
        return 1, len(self._actions) // len(self._by_cards)

    @functools.cached_property
    def _by_cards(self) -> dict[tuple[Hand, ...], int]:
        """The first action that deals each pair of hands."""
        return {tuple(self.hands([action])): action for action in reversed(self._actions.values())}

    def _in_full(self, action: int) -> list[int]:
        """The moves of the full game for which the action stands."""
        return [*self._start.histories[action].moves, *self._start.public]
