"""Subgames of a game whose opening deal is large: one chance move picks each player's hand."""

import itertools
import math

import numpy as np
import pyspiel

from vr_mccfr.games import states
from vr_mccfr.games.deals.card_deals import Held, MoveForEach
from vr_mccfr.games.deals.hand_by_hand import HandByHand
from vr_mccfr.games.deals.opening_deals import Cards, Deal
from vr_mccfr.games.poker.ranges import hand_name
from vr_mccfr.games.subgames.hands import Hands
from vr_mccfr.games.subgames.start import Deals, Start, chance_moves
from vr_mccfr.runtime.jit import Floats

_MOST_DEALS = 20_000_000  # cells in the table of a subgame's deals


class ByHandStart(Start):
    """The public moves rule out the hands that hold a public card, and say nothing else.

    Args:
        game: the full game.
        history: the moves so far.
        hands: those of the game.
        replays: whether to try each hand against the public moves too. That is needed where a
            hand might make a move illegal.
    """

    def __init__(
        self, game: pyspiel.Game, history: list[int], hands: Hands, replays: bool = False
    ) -> None:
        super().__init__(game, history, min(len(history), hands.length))
        self.hands = hands
        self.held = hands.held
        self._replays = replays
        # For each player, [hands] the cards of each hand.
        self._cards = [list(map(tuple, held.tolist())) for held in hands.held]
        shown = self.public_cards(states.replay(game, history))
        self.possible = [np.isin(held, shown).sum(axis=1) == 0 for held in hands.held]
        # For each player, the hands that hold no public card.
        self._candidates = [
            list(itertools.compress(cards, possible))
            for cards, possible in zip(self._cards, self.possible, strict=True)
        ]
        # Such a hand must also leave one for each other player, and allow the public moves.
        for player, possible in enumerate(self.possible):
            for hand in np.flatnonzero(possible).tolist():
                if self._deal_with(player, hand) is None:
                    possible[hand] = False
                elif replays:
                    state = states.replay_if_legal(game, self.holding(player, hand))
                    possible[hand] = state is not None

    def holding(self, player: int, hand: int) -> list[int]:
        """Moves that lead here with a possible hand for the player."""
        held = self._deal_with(player, hand)
        assert held is not None
        return self.hands.moves(held) + self.public

    def deals(self, weights: list[Floats]) -> Deals:
        """A chance move for each player, whose action counts the hands that have some weight."""
        counts = [int(np.count_nonzero(weight)) for weight in weights]
        if math.prod(counts) > _MOST_DEALS:
            raise ValueError(
                f"The players have {' and '.join(f'{count:,}' for count in counts)} hands here, "
                f"which make over {_MOST_DEALS:,} deals. Narrow them with ranges=."
            )
        return _HandEach(self, weights)

    def state_with(self, held: Held) -> pyspiel.State:
        """A new state of the full game here, in which the players hold these cards or dice."""
        moves = self.hands.moves(held) + self.public
        if not self._replays:
            return states.replay(self.game, moves)
        state = states.replay_if_legal(self.game, moves)
        if state is None:
            raise ValueError(
                f"This subgame assumed that any cards can be dealt, but the moves {moves} are not "
                "legal. Solve the whole game, with locked= if part of it is settled."
            )
        return state

    def public_cards(self, state: pyspiel.State) -> list[int]:
        """The cards that a state of the full game has dealt since the hands."""
        return chance_moves(state)[self.hands.length :] if self.hands.one_deck else []

    def _deal_with(self, player: int, hand: int) -> Held | None:
        """Some hands for all players that can be held together, with this one among them.

        Each other player takes their first hand that fits. The result is None if one finds none.
        """
        given = self._cards[player][hand]
        held = []
        taken = set(given)
        for other, candidates in enumerate(self._candidates):
            fitting = filter(taken.isdisjoint, candidates) if self.hands.one_deck else candidates
            cards = given if other == player else next(iter(fitting), None)
            if cards is None:
                return None
            held.append(cards)
            taken.update(cards)
        return held


class _HandEach(Deals):
    """A chance move for each player, whose action is a place among their hands with some weight."""

    opening: HandByHand

    def __init__(self, start: ByHandStart, weights: list[Floats]) -> None:
        self._start = start
        held = []  # for each player, [hands with some weight, cards or dice]
        odds = []  # for each player, [hands with some weight]
        for cards, prior, weight in zip(start.hands.held, start.hands.prior, weights, strict=True):
            kept = np.flatnonzero(weight)
            held.append(cards[kept])
            odds.append((weight * prior)[kept])
        self.sizes = tuple(map(len, held))
        self._deal = MoveForEach(Cards(held, odds, start.state_with), start.hands.one_deck)
        self.opening = self._deal.opening
        if start.deck is not None:
            self.card_deal = self._deal

    def outcomes(self, dealt: Deal) -> list[tuple[int, float]]:
        return self.opening.outcomes(dealt)

    def state(self, dealt: Deal) -> pyspiel.State:
        return self._deal.state(dealt)

    def translate(self, state: pyspiel.State, player: int) -> list[int] | None:
        start = self._start
        history = states.moves_made(state)
        if len(history) < start.hands.length:
            return None
        rest = start.beyond(state, start.hands.length, player)
        if rest is None:
            return None
        pairs = zip(self._deal.numbers, start.hands.read(history), strict=True)
        # A hand that is out of its range gets -1.
        deal = [numbers.get(tuple(sorted(cards)), -1) for numbers, cards in pairs]
        if self.opening.in_ranges(deal):
            return deal + rest
        stand_in = self.opening.stand_in(deal, player, start.public_cards(state))
        return None if stand_in is None else stand_in + rest

    def name(self, dealt: Deal, action: int) -> str:
        if self._start.deck is None:
            return super().name(dealt, action)
        return hand_name(self._deal.listed[len(dealt)][action], self._start.deck)
