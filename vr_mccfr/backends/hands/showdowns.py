"""The patterns of poker, from the hand evaluator and with no replay."""

import re
from collections.abc import Hashable

import numpy as np
import pyspiel

from vr_mccfr.backends.hands.boards import Board, Dealer
from vr_mccfr.backends.hands.patterns import Pattern, PatternFinder
from vr_mccfr.backends.verify import known_games
from vr_mccfr.games import own_names
from vr_mccfr.games.deals.opening_deals import Moves
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.poker import evaluator, reading
from vr_mccfr.games.poker.cards import Deck
from vr_mccfr.runtime.jit import Ints

_FOLD = 0  # the action's number
_CARDS_SEEN = re.compile(r"\[Private: (\w*)\]\[Public: (\w*)\]")  # in an information state


def can_evaluate(facts: Facts) -> bool:
    """Whether the game is poker with no more cards in a showdown than the evaluator takes."""
    poker = known_games.poker_parameters(facts.game)
    return reading.is_spot(facts.game) or (
        poker is not None
        and poker["numHoleCards"] + sum(poker["numBoardCards"]) <= evaluator.MOST_CARDS
    )


class PokerFinder(PatternFinder):
    """A fold pays the same for every deal, and a showdown pays the stronger hand.

    The patterns are orders of the hands if the dealer goes by cards, and otherwise tables.
    """

    def __init__(self, facts: Facts, dealer: Dealer, tail: int | None) -> None:
        super().__init__(facts, dealer, tail)
        poker = known_games.poker_parameters(facts.game)
        self._deck = Deck() if poker is None else Deck(poker["numSuits"], poker["numRanks"])
        self._key = facts.key
        self._is_spot = poker is None
        self._masks = [self._seen_by(player) for player in range(2)]  # for each player, [hands]
        self._of_board: dict[tuple[int, bool], Pattern] = {}  # by board, and whether it is a fold

    def kind(self, path: Moves, after_chance: bool) -> Hashable:
        """Returns whether the leaf is a fold."""
        return not after_chance and path[-1:] == (_FOLD,)

    def identify(self, board: Board, path: Moves, after_chance: bool) -> list[Pattern]:
        """Returns the first player's pattern, which is all that a zero-sum game needs."""
        is_fold = bool(self.kind(path, after_chance))
        key = board.number, is_fold
        if key not in self._of_board:
            self._of_board[key] = self._fold(board) if is_fold else self._showdown(board)
        return [self._of_board[key]]

    def _fold(self, board: Board) -> Pattern:
        if self.dealer.cards is None:
            return self.from_table(board, np.ones(len(board.deals)))
        any_hand = int(board.possible[0][0])
        return self.add(board, example=board.with_hand(0, any_hand))

    def _showdown(self, board: Board) -> Pattern:
        first, second = self._ranks(board)
        possible = board.weights() != 0  # [hands, hands]
        if self.dealer.cards is None:
            self.dealer.spend(len(board.deals))
            result = np.sign(first[:, None] - second)
            return self.from_table(board, result[possible].astype(float))
        (constant,) = self.identify(board, (_FOLD,), after_chance=False)
        decided = possible & (first[:, None] != second)
        if not decided.any():  # Every deal ties, so any pattern serves, with the scale 0.
            return constant
        example = divmod(int(decided.argmax()), len(second))  # the first deal that is no tie
        return self.add(board, example, ranks=(first.tolist(), second.tolist()))

    def _ranks(self, board: Board) -> list[Ints]:
        """Returns for each player [hands] ranks from 0 up. A hand that is impossible has 0."""
        public = self._deck.masks(np.array(board.shown, int))
        strengths = [
            evaluator.strengths_of_masks(masks[hands] | public)
            for masks, hands in zip(self._masks, board.possible, strict=True)
        ]
        levels = np.unique(np.concatenate(strengths))
        ranks = [np.zeros(len(masks), int) for masks in self._masks]
        for rank, hands, strength in zip(ranks, board.possible, strengths, strict=True):
            rank[hands] = np.searchsorted(levels, strength)
        return ranks

    def _seen_by(self, player: int) -> Ints:
        """Returns [hands] a mask of the cards that the player sees once the opening is dealt."""
        root = self.dealer.boards[0]
        masks = np.zeros(root.matrix.shape[player], np.int64)
        for hand in root.possible[player].tolist():
            state = self.dealer.state(root.with_hand(player, hand), ())
            masks[hand] = self._deck.masks(np.array(self._cards_seen(state, player), int))
        return masks

    def _cards_seen(self, state: pyspiel.State, player: int) -> list[int]:
        if self._is_spot:
            full = own_names.full_state(state)
            hole_cards = full.get_game().dealt_cards(full.history())[0]
            return [*hole_cards[player], *full.board]
        names = "".join(_CARDS_SEEN.findall(self._key(state, player))[0])
        return [self._deck.number(name) for name in re.findall("..", names)]
