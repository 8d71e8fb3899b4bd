"""From a state to its public node and hand, and back."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.backends import audit
from vr_mccfr.backends.hands import model as models
from vr_mccfr.backends.hands.boards import follow
from vr_mccfr.backends.hands.model import Model
from vr_mccfr.backends.protocol import LISTED_IN_FULL, Ask, Entry, Index, Limits, check_same
from vr_mccfr.games import facts, states
from vr_mccfr.games.opening_deals import Deal, Moves
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.jit import Floats


class HandsIndex:
    custom_key = None

    def __init__(self, model: Model) -> None:
        self._model, self._game = model, model.facts.game
        self.doubt, self.verified = model.doubt, model.doubt is None
        self._start = len(self._game.new_initial_state().history())
        self.complete = len(self) <= LISTED_IN_FULL

    def __len__(self) -> int:
        return self._model.size.information_states or 0

    def locate(self, state: pyspiel.State, player: int, legal: list[int]) -> tuple[int, int] | None:
        """The public node and the player's hand; None after an outcome of probability 0."""
        tree, history = self._model.tree, state.history()[self._start :]
        if (found := self._model.opening.read(history)) is None:
            return None
        node, pending = 0, tuple[int, ...]()
        try:
            for move in history[found[1] :]:
                pending += (move,)
                if (child := tree.child(node, pending)) is not None:
                    node, pending = child, ()
            actions = tree.action[tree.first_child[node] : tree.first_child[node + 1]].tolist()
            if tree.actor[node] == player and actions == legal:
                return node, found[0][player]
        except LookupError:
            if tree.actor[node] == CHANCE:
                return None
        cause = f"it has no such turn of player {player} {states.where(state)}"
        raise audit.wrong_model(self._model.facts.title, cause)

    def lookup(
        self, strategy: Floats, state: pyspiel.State, player: int, legal: list[int]
    ) -> list[float] | None:
        found = self.locate(state, player, legal)
        return None if found is None else strategy[self._cells(*found)].tolist()

    def entries(self, strategy: Floats, named: bool) -> Iterator[Entry]:
        """Of a large game, lists the rows that their player reaches and does not play uniformly."""
        model = self._model
        for player in range(2):
            for cells, deal, path in self._rows(player, None if self.complete else strategy):
                odds = strategy[cells].tolist()
                if self.complete or min(odds) != max(odds):
                    state = follow(model.opening.state(deal), path)
                    actions = states.legal(state)
                    names = states.action_names(state, player, actions) if named else []
                    yield Entry(player, model.facts.key(state, player), actions, names, odds)

    def tabulate(self, ask: Ask, players: list[int], everywhere: bool = False) -> Floats:
        strategy = np.full(self._model.cells, np.nan)
        for player in players:
            for cells, deal, path in self._rows(player, None if everywhere else strategy):
                state = states.replay(self._game, [*self._model.opening.moves(deal), *path])
                if (odds := ask(state)) is not None:
                    strategy[cells] = odds
        return strategy

    def for_pickle(self) -> tuple[Callable[..., Index], tuple[Any, ...]]:
        return unpickle, (self._model.fingerprint(),)

    def _cells(self, node: int, hand: int) -> slice:
        first, end = self._model.tree.first_child[node : node + 2].tolist()
        return slice(first * self._model.width + hand, end * self._model.width, self._model.width)

    def _rows(self, player: int, strategy: Floats | None) -> Iterator[tuple[slice, Deal, Moves]]:
        """From the top down. With a strategy, only the rows that it can lead to."""
        model, tree = self._model, self._model.tree
        reached = np.ones((len(tree) + 2, model.width), bool)
        partners: dict[tuple[int, int], Deal] = {}
        for node in map(int, np.flatnonzero(tree.actor == player)):
            board, here = (
                tree.boards[tree.board[node]],
                reached[model.packed.node["sequence"][node]],
            )
            hands = board.possible[player]
            hands = hands[here[hands]].tolist()
            path = tree.path(node) if hands else ()
            for hand in hands:
                if (board.number, hand) not in partners:
                    partners[board.number, hand] = board.with_hand(player, hand)
                yield self._cells(node, hand), partners[board.number, hand], path
            if strategy is not None:
                children = slice(*tree.first_child[node : node + 2])
                reached[children] = here & (strategy.reshape(reached.shape)[children] != 0)


def unpickle(game: pyspiel.Game, fingerprint: int) -> Index:
    model = models.build(facts.inspect(game), Limits.none())
    check_same(fingerprint, model.fingerprint())
    return HandsIndex(model)
