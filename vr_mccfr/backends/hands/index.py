"""Finds the public node and the hand of a state, and a state for a node and a hand."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.backends.hands.model import Model
from vr_mccfr.backends.hands.reopening import reopen
from vr_mccfr.backends.protocol import LISTED_IN_FULL, Ask, Entry, Index
from vr_mccfr.backends.verify import doubts, side_by_side
from vr_mccfr.games import states
from vr_mccfr.games.deals.opening_deals import Deal, Moves, NoOpeningError
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.jit import Floats


class HandsIndex:
    """The `Index` of a model of hands. A row is a public decision and a hand of its player."""

    custom_key = None
    follows_tensors = False
    bucketed = False

    def __init__(self, model: Model) -> None:
        self._model = model
        self._game = model.facts.game
        self.doubt = model.doubt
        self.verified = model.doubt is None
        self._moves_at_root = len(states.history(self._game.new_initial_state()))
        self._small = len(self) <= LISTED_IN_FULL
        self.complete = self._small and not doubts.is_wrong(self.doubt)

    def __len__(self) -> int:
        return self._model.size.information_states or 0

    def locate(self, state: pyspiel.State, player: int, legal: list[int]) -> tuple[int, int] | None:
        """Returns the public node and the player's hand; None after an outcome of probability 0."""
        tree = self._model.tree
        history = states.history(state)[self._moves_at_root :]
        dealt = self._model.opening.read(history)
        if dealt is None:
            return None
        deal, dealing_moves = dealt
        node = 0
        pending: Moves = ()  # since the node; a draw can take several
        try:
            for move in history[dealing_moves:]:
                pending += (move,)
                if (child := tree.child(node, pending)) is not None:
                    node = child
                    pending = ()
            if tree.actor[node] == player and tree.actions(node) == legal:
                return node, deal[player]
        except LookupError:
            if tree.actor[node] == CHANCE:
                return None
        if doubts.is_wrong(self.doubt):
            return None
        cause = f"it has no such turn of player {player} {states.where(state)}"
        raise side_by_side.wrong_model(self._model.facts.title, cause)

    def lookup(
        self, strategy: Floats, state: pyspiel.State, player: int, legal: list[int]
    ) -> list[float] | None:
        """Returns the probabilities of the legal actions, or None where there is no row."""
        located = self.locate(state, player, legal)
        return None if located is None else strategy[self.cells(*located)].tolist()

    def entries(self, strategy: Floats, named: bool) -> Iterator[Entry]:
        """Walks the rows; in a large game, only those that are reached and not played uniformly."""
        model = self._model
        for player in range(2):
            for cells, deal, path in self._rows(player, None if self._small else strategy):
                odds = strategy[cells].tolist()
                if not self._small and min(odds) == max(odds):
                    continue
                state = self._state(player, deal, path, model.opening.state)
                if state is None:
                    continue
                actions = states.legal(state)
                if len(actions) == len(odds):  # Otherwise the model is wrong here.
                    names = states.action_names(state, player, actions) if named else []
                    yield Entry(player, model.facts.key(state, player), actions, names, odds)

    def tabulate(self, ask: Ask, players: list[int], everywhere: bool = False) -> Floats:
        """Returns the strategy in which these players play as `ask` does, or NaN for no answer."""

        def dealt(deal: Deal) -> pyspiel.State:
            return states.replay(self._game, self._model.opening.moves(deal))

        strategy = np.full(self._model.cells, np.nan)
        for player in players:
            for cells, deal, path in self._rows(player, None if everywhere else strategy):
                state = self._state(player, deal, path, dealt)
                if state is not None and (odds := ask(state)) is not None:
                    strategy[cells] = odds
        return strategy

    def for_pickle(self) -> tuple[Callable[..., Index], tuple[Any, ...]]:
        """Returns `unpickle` and its arguments: the model is built again, and keeps its mark."""
        return unpickle, (self._model.fingerprint(), True, self.doubt)

    def _state(
        self, player: int, deal: Deal, path: Moves, dealt: Callable[[Deal], pyspiel.State]
    ) -> pyspiel.State | None:
        """Returns a state of a row. If the model is wrong for this deal, others may serve."""
        if self.verified:
            return side_by_side.follow(dealt(deal), path, trusted=True)
        hand = deal[player]
        root = self._model.tree.boards[0]
        opp_hands = map(int, np.flatnonzero(root.weights_with(player, hand)))
        deals = ((hand, opp_hand) if player == 0 else (opp_hand, hand) for opp_hand in opp_hands)
        for candidate in itertools.chain([deal], deals):
            with contextlib.suppress(side_by_side.ModelError, NoOpeningError):
                state = side_by_side.follow(dealt(candidate), path, trusted=False)
                if states.actor(state) == player:
                    return state
        return None

    def cells(self, node: int, hand: int) -> slice:
        """Returns where a table has the slots of a public decision and a hand."""
        first, end = self._model.tree.first_child[node : node + 2].tolist()
        width = self._model.width
        return slice(first * width + hand, end * width, width)

    def _rows(self, player: int, strategy: Floats | None) -> Iterator[tuple[slice, Deal, Moves]]:
        """Yields each row's slots, and a deal and public moves that lead to it, from the top down.

        With a strategy, it yields only the rows that this can lead to. It reads a row's
        probabilities after yielding it, so the caller may fill them in.
        """
        model = self._model
        tree = self._model.tree
        reached = np.ones((len(tree) + 2, model.width), bool)  # [sequences, hands]
        deal_of: dict[tuple[int, int], Deal] = {}  # a possible one, by board and hand
        for node in map(int, np.flatnonzero(tree.actor == player)):
            board = tree.boards[tree.board[node]]
            reaches_node = reached[model.packed.node["sequence"][node]]
            possible = board.possible[player]
            hands = possible[reaches_node[possible]].tolist()
            path = tree.path(node) if hands else ()
            for hand in hands:
                if (board.number, hand) not in deal_of:
                    deal_of[board.number, hand] = board.with_hand(player, hand)
                yield self.cells(node, hand), deal_of[board.number, hand], path
            if strategy is not None:
                children = slice(*tree.first_child[node : node + 2])
                played = strategy.reshape(reached.shape)[children] != 0
                reached[children] = reaches_node & played


def unpickle(
    game: pyspiel.Game, fingerprint: int, marked: bool = False, doubt: str | None = None
) -> Index:
    """Returns the index of a pickled policy. The arguments are as in `protocol.Stored`."""
    return HandsIndex(doubts.unpickle(reopen, game, fingerprint, marked, doubt))
