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
        deal, dealt = opening.read(history) or (None, len(history))
        super().__init__(game, history, dealt)
        self.opening = opening
        self.dealt_in_full = deal is not None
        deals = _related([each for each, _ in opening.histories.values()], deal)
        self.related = {m: entry for m, entry in opening.histories.items() if entry[0] in deals}
        if self.deck and deal is not None:
            # If the hands use up the deck, no shared hand links two deals. Those come last, so
            # that the subgames which release 0.3 stored without them keep their actions.
            private = self._hole_cards * game.num_players()
            face_up = set(history[private:dealt])
            self.related |= {
                m: entry for m, entry in opening.histories.items() if set(m[private:]) == face_up
            }
        weighed = (_History(m, d, p * self._reach(m)) for m, (d, p) in self.related.items())
        self.histories = [each for each in weighed if each.reach > 0]
        self._holding = {pair: each for each in self.histories for pair in enumerate(each.deal)}
        self.possible = [np.zeros(count, bool) for count in opening.counts]
        for player, hand in self._holding:
            self.possible[player][hand] = True
        if self.deck:
            self.held = [np.zeros((count, self._hole_cards), int) for count in opening.counts]
            for (player, hand), each in self._holding.items():
                self.held[player][hand] = self.cards(each.moves)[player]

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

    def _reach(self, opening: Moves) -> float:
        """Chance's probability of the public moves after an opening; 0 if one is not legal."""
        if not self.deck:
            return states.chance_reach(states.replay(self.game, opening), self.public)
        private = opening[: self._hole_cards * self.game.num_players()]
        return self._reach_in_poker if set(self.board).isdisjoint(private) or not self.public else 0

    @functools.cached_property
    def _reach_in_poker(self) -> float:
        """It is the same for all hands that leave the board's cards in the deck."""
        opening = self.history[: len(self.history) - len(self.public)]
        return states.chance_reach(states.replay(self.game, opening), self.public)


def _related(deals: list[Deal], deal: Deal | None) -> set[Deal]:
    """The deals with the same cards face up as this one: those that shared hands link it to."""
    if deal is None:
        return set(deals)
    hands = set(enumerate(deal))
    found = set[Deal]()
    while more := {d for d in deals if d not in found and not hands.isdisjoint(enumerate(d))}:
        found |= more
        hands.update(pair for d in more for pair in enumerate(d))
    return found


class _OneMove(Deals, CardDeal):
    length = 1

    def __init__(self, start: ListedStart, weights: list[Floats]) -> None:
        odds = [
            each.reach * math.prod(own[hand] for own, hand in zip(weights, each.deal, strict=True))
            for each in start.histories
        ]
        self._start = start
        self._weights = weights
        self.sizes = (len(odds),)
        self._outcomes = hand_by_hand.as_outcomes(hand_by_hand.normalized(np.array(odds)))
        self._actions = {start.histories[action].moves: action for action, _ in self._outcomes}
        self._with_hand: dict[tuple[int, int], list[int]] = collections.defaultdict(list)
        for action in self._actions.values():
            for pair in enumerate(start.histories[action].deal):
                self._with_hand[pair].append(action)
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
        if (found := self._start.opening.read(history)) is None:
            return None
        deal, dealt = found
        if (rest := self._start.beyond(state, dealt, player)) is None:
            return None
        if (action := self._actions.get(tuple(history[:dealt]))) is not None:
            return [action, *rest]
        # The player cannot know that another's hand is out of its range.
        for action in self._with_hand.get((player, deal[player]), ()):
            if self._start.looks_like(state, self._in_full(action) + rest, player):
                return [action, *rest]
        return None

    def ranges(self) -> tuple[list[Ints], list[Floats]]:
        kept = [np.flatnonzero(own) for own in self._weights]
        held = [own[hands] for own, hands in zip(self._start.held, kept, strict=True)]
        return held, [own[hands] for own, hands in zip(self._weights, kept, strict=True)]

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
        return [*self._start.histories[action].moves, *self._start.public]
