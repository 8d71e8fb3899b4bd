"""Where a subgame starts, and the deal with which it opens."""

import abc
import collections

import numpy as np
import pyspiel

from vr_mccfr.games import keys, own_names, states
from vr_mccfr.games.deals.card_deals import CardDeal
from vr_mccfr.games.deals.opening_deals import Deal, OpeningDeal
from vr_mccfr.games.poker import universal
from vr_mccfr.games.poker.cards import Deck
from vr_mccfr.games.poker.spot import SpotGame
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.jit import Flags, Floats, Ints


class Start(abc.ABC):
    """The public part of a history, and the hands that the players may hold there.

    A game numbers its hands in one way, wherever a subgame of it starts.

    Attributes:
        game: the full game.
        history: the moves that were given, the deal included.
        public: the moves after the deal.
        possible: for each player, [hands] whether the public moves allow each hand.
        deck: that of `universal_poker` or of a poker spot. It is None in other games.
        held: with a deck, for each player [hands, hole cards] card numbers, low card first.
        board: with a deck, the public cards so far.
        hand_tells_all: whether each player, when acting on the way here, knew nothing of the deal
            but their own hand.
        assumption: what could not be checked in full, as a clause, if there is any such thing.
    """

    possible: list[Flags]
    held: list[Ints]
    hand_tells_all = True
    assumption: str | None = None

    def __init__(self, game: pyspiel.Game, history: list[int], dealt: int) -> None:
        self.game = game
        self.history = history
        self.public = history[dealt:]
        self.deck: Deck | None = None
        self.board: tuple[int, ...] = ()
        if isinstance(game, SpotGame):
            self.deck = Deck()
            self.board = states.replay(game, history).board
        elif universal.is_universal_poker(game):
            self.deck = universal.deck(game)
            private = game.num_players() * universal.hole_cards(game)
            self.board = tuple(chance_moves(states.replay(game, history))[private:])

    @abc.abstractmethod
    def holding(self, player: int, hand: int) -> list[int]:
        """Moves that lead here with a possible hand for the player."""

    @abc.abstractmethod
    def deals(self, weights: list[Floats]) -> "Deals":
        """The opening of the subgame in which each player's hands have these [hands] weights."""

    def beyond(self, state: pyspiel.State, dealt: int, player: int) -> list[int] | None:
        """The moves that a state of the full game has after this start. None if it has not passed.

        Cards that chance deals one after another may come in any order that looks the same. So a
        state with the flop 2h Jh Qs has passed the start Qs Jh 2h, if the player cannot tell the
        two apart.

        Args:
            state: of the full game.
            dealt: the number of moves in its opening deal.
            player: the one to whom the order must look the same.
        """
        history = states.moves_made(state)
        moves = history[dealt:]
        end = len(self.public)
        if moves[:end] == self.public:
            return moves[end:]
        missing = collections.Counter(self.public) - collections.Counter(moves)
        if missing:
            return None
        actors = [entry.player for entry in own_names.ask(state, "full_history")][-len(moves) :]
        # Swap the moves into the start's order, but only within a run of chance's moves.
        for place, wanted in enumerate(self.public):
            other = place
            while moves[other] != wanted:
                other += 1
                if other == len(moves) or not actors[place] == actors[other] == CHANCE:
                    return None
            moves[place], moves[other] = moves[other], moves[place]
        reordered = history[:dealt] + moves
        return moves[end:] if self.looks_like(state, reordered, player) else None

    def looks_like(self, state: pyspiel.State, moves: list[int], player: int) -> bool:
        """Whether the moves are legal, and the player cannot tell their end from the state."""
        other = states.replay_if_legal(self.game, moves)
        key = keys.key_function(self.game, None)
        return other is not None and key(other, player) == key(state, player)


class Deals(abc.ABC):
    """A subgame's first chance moves.

    Attributes:
        sizes: for each of those moves, a bound on its actions.
        opening: the same deals, where a backend would be slow to list them.
        card_deal: the same by their cards, if the moves deal poker's hole cards and no others.
    """

    sizes: tuple[int, ...]
    opening: OpeningDeal | None = None
    card_deal: CardDeal | None = None

    @abc.abstractmethod
    def outcomes(self, dealt: Deal) -> list[tuple[int, float]]:
        """Chance's next moves, and their probabilities."""

    @abc.abstractmethod
    def state(self, dealt: Deal) -> pyspiel.State:
        """The state of the full game at the start. The caller must not change it."""

    @abc.abstractmethod
    def translate(self, state: pyspiel.State, player: int) -> list[int] | None:
        """A history of the subgame that looks to the player as a state of the full game does."""

    def name(self, dealt: Deal, action: int) -> str:
        """What chance's next move is called."""
        return f"Deal {action}"


class OpenStart(Start):
    """Nothing is hidden, so each player has one hand and chance deals nothing."""

    def __init__(self, game: pyspiel.Game, history: list[int]) -> None:
        super().__init__(game, history, 0)
        self.possible = [np.ones(1, bool)] * game.num_players()

    def holding(self, player: int, hand: int) -> list[int]:
        """The only history that leads here."""
        return self.history

    def deals(self, weights: list[Floats]) -> Deals:
        """An opening without moves."""
        return _NoDeal(self)


class _NoDeal(Deals):
    sizes = ()

    def __init__(self, start: Start) -> None:
        self._start = start
        self._state = states.replay(start.game, start.history)

    def outcomes(self, dealt: Deal) -> list[tuple[int, float]]:
        return []

    def state(self, dealt: Deal) -> pyspiel.State:
        return self._state

    def translate(self, state: pyspiel.State, player: int) -> list[int] | None:
        return self._start.beyond(state, 0, player)


def chance_moves(state: pyspiel.State) -> list[int]:
    """The moves that chance has made so far."""
    return [
        entry.action for entry in own_names.ask(state, "full_history") if entry.player == CHANCE
    ]
