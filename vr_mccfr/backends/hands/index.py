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
        self._start = len(states.history(self._game.new_initial_state()))
        self._small = len(self) <= LISTED_IN_FULL
        self.complete = self._small and not doubts.is_wrong(self.doubt)

    def __len__(self) -> int:
        return self._model.size.information_states or 0

    def locate(self, state: pyspiel.State, player: int, legal: list[int]) -> tuple[int, int] | None:
        """Returns the public node and the player's hand; None after an outcome of probability 0."""
        tree = self._model.tree
        history = states.history(state)[self._start :]
        if (found := self._model.opening.read(history)) is None:
            return None
        node = 0
        pending = tuple[int, ...]()
        try:
            for move in history[found[1] :]:
                pending += (move,)
                if (child := tree.child(node, pending)) is not None:
                    node = child
                    pending = ()
            if tree.actor[node] == player and tree.actions(node) == legal:
                return node, found[0][player]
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
        found = self.locate(state, player, legal)
        return None if found is None else strategy[self.cells(*found)].tolist()

    def entries(self, strategy: Floats, named: bool) -> Iterator[Entry]:
        """Walks the rows; in a large game, only those that are reached and not played uniformly."""
        model = self._model
        for player in range(2):
            for cells, deal, path in self._rows(player, None if self._small else strategy):
                odds = strategy[cells].tolist()
                if self._small or min(odds) != max(odds):
                    state = self._state(player, deal, path, model.opening.state)
                    if state is not None and len(actions := states.legal(state)) == len(odds):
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
        own = deal[player]
        root = self._model.tree.boards[0]
        others = map(int, np.flatnonzero(root.weights_with(player, own)))
        deals = ((other, own) if player else (own, other) for other in others)
        for each in itertools.chain([deal], deals):
            with contextlib.suppress(side_by_side.ModelError, NoOpeningError):
                if states.actor(state := side_by_side.follow(dealt(each), path, False)) == player:
                    return state
        return None

    def cells(self, node: int, hand: int) -> slice:
        """Returns where a table has the slots of a public decision and a hand."""
        first, end = self._model.tree.first_child[node : node + 2].tolist()
        return slice(first * self._model.width + hand, end * self._model.width, self._model.width)

    def _rows(self, player: int, strategy: Floats | None) -> Iterator[tuple[slice, Deal, Moves]]:
        """Yields rows from the top down. With a strategy, only those that it can lead to."""
        model = self._model
        tree = self._model.tree
        reached = np.ones((len(tree) + 2, model.width), bool)
        partners: dict[tuple[int, int], Deal] = {}
        for node in map(int, np.flatnonzero(tree.actor == player)):
            board = tree.boards[tree.board[node]]
            here = reached[model.packed.node["sequence"][node]]
            hands = board.possible[player]
            hands = hands[here[hands]].tolist()
            path = tree.path(node) if hands else ()
            for hand in hands:
                if (board.number, hand) not in partners:
                    partners[board.number, hand] = board.with_hand(player, hand)
                yield self.cells(node, hand), partners[board.number, hand], path
            if strategy is not None:
                children = slice(*tree.first_child[node : node + 2])
                reached[children] = here & (strategy.reshape(reached.shape)[children] != 0)


def unpickle(
    game: pyspiel.Game, fingerprint: int, marked: bool = False, doubt: str | None = None
) -> Index:
    """Returns the index of a pickled policy. The arguments are as in `protocol.Stored`."""
    return HandsIndex(doubts.unpickle(reopen, game, fingerprint, marked, doubt))
