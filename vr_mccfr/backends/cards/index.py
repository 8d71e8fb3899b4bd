"""From a state of a poker game to its probabilities in a table, and from a table to its states.

An information state here is a public state (a `Line`) and a hand's number in the player's range.
The layout says where a table has its cells. pyspiel's states and strings are made only on demand.
"""

import functools
import itertools
import logging
import random
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.backends.cards import lines, stored
from vr_mccfr.backends.cards.game.betting import DEAL
from vr_mccfr.backends.cards.layouts import ByBucket, Layout
from vr_mccfr.backends.cards.lines import Line
from vr_mccfr.backends.protocol import LISTED_IN_FULL, Ask, Entry, Index
from vr_mccfr.games import loading, states
from vr_mccfr.games.poker.reading import Hand
from vr_mccfr.runtime import progress_bars
from vr_mccfr.runtime.jit import Array, Flags, Floats, Ints, Reals

# With more information states than this, a list has only those of some hands of self-play.
_MOST_LISTED = 50_000_000
_HANDS_LISTED = 2_000
_BOARDS_CACHED = 256  # pairs of a board and a player whose cells are remembered
_log = logging.getLogger(__name__)


class CardsIndex:
    """A strategy here holds weights, and a hand plays its actions in proportion to them."""

    custom_key = None
    follows_tensors = False
    verified = True
    doubt = None

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.rules = layout.rules
        self.bucketed = isinstance(layout, ByBucket)
        self.complete = len(self) <= LISTED_IN_FULL
        self._poker = self.rules.poker
        self._node = self.rules.betting.node
        self._cells_on = functools.lru_cache(maxsize=_BOARDS_CACHED)(layout.cells)

    def __len__(self) -> int:
        return self.rules.size.information_states or 0

    def locate(self, state: pyspiel.State, player: int) -> tuple[list[Line], int] | None:
        """Returns the public states up to the player's decision, and their hand's number."""
        held, moves = self._poker.split(state)
        try:
            path = lines.follow(self.rules, moves)
        except LookupError:
            raise ValueError(
                f"The state {states.where(state)} is not one of {loading.title(self._poker.game)}. "
                "Ask this policy at states of its own game."
            ) from None
        hand = self._poker.hand_number(player, held[player])
        if hand is None or self._node["actor"][path[-1].node] != player:
            return None
        return path, hand

    def cells(self, line: Line, hands: Ints | slice = slice(None)) -> Ints:
        """Returns [hands, actions] where a table has the weights of the player who acts."""
        actor, actions, _child, slot, *_ = self._node[line.node].tolist()  # as in `betting.NODE`
        first, step = self._cells_on(line.board, actor)
        return first[hands, None].clip(min=0) + step * np.arange(slot, slot + actions)

    def probabilities(
        self, strategy: Reals, line: Line, hands: Ints | slice = slice(None)
    ) -> Floats:
        """Returns [hands, actions] the acting player's strategy at a public state."""
        weights = strategy[self.cells(line, hands)].astype(float).clip(min=0)
        has_no_weight = weights.sum(axis=1, keepdims=True) == 0
        weights += has_no_weight  # Such a hand gets 1 for each action, and so plays uniformly.
        return weights / weights.sum(axis=1, keepdims=True)

    def reach(self, strategy: Reals, path: list[Line], player: int) -> Floats:
        """Returns [hands] the player's range at the end of a path: weights times own moves."""
        poker = self._poker
        possible = poker.partners(player, path[-1].board) >= 0
        reach = np.where(possible, poker.weights[player], 0.0)
        for line, onward in itertools.pairwise(path):
            if self._node["actor"][line.node] == player:
                action = onward.node - self._node["child"][line.node]
                reach *= self.probabilities(strategy, line)[:, action]
        return reach

    def opposing_mass(self, strategy: Reals, path: list[Line], player: int) -> Floats:
        """Returns [hands] how much of the opponent's range each hand can meet there."""
        meets = self._poker.can_meet.T if player else self._poker.can_meet
        return np.where(meets, self.reach(strategy, path, 1 - player), 0.0).sum(axis=1)

    def lookup(
        self, strategy: Reals, state: pyspiel.State, player: int, legal: list[int]
    ) -> list[float] | None:
        """Returns the probabilities of the legal actions, or None for a hand outside the range."""
        located = self.locate(state, player)
        if located is None:
            return None
        path, hand = located
        return self.probabilities(strategy, path[-1], slice(hand, hand + 1))[0].tolist()

    def entries(self, strategy: Reals, named: bool) -> Iterator[Entry]:
        """Yields the information states. Of a large game, only some: see docs/formats.md."""
        title = loading.title(self._poker.game)
        for player in range(2):
            listed_keys = set()
            for line, held, odds in self._listed(strategy, player):
                state = self._poker.state(held, line.moves)
                key = state.information_state_string(player)
                actions = states.legal(state)
                if key not in listed_keys:
                    listed_keys.add(key)
                    names = states.action_names(state, player, actions) if named else []
                    yield Entry(player, key, actions, names, odds)
        if len(self) > _MOST_LISTED:
            reason = f"it lists only what {_HANDS_LISTED:,} hands of self-play meet"
        elif self.rules.strings_merge:
            reason = "some stand for several lines of play, of which they give just one"
        else:
            return
        _log.warning(
            "A table of strings is not the whole policy for %s: %s. The policy itself answers "
            "everywhere, and a .json file of it loads whole.",
            title,
            reason,
        )

    def tabulate(self, ask: Ask, players: list[int], everywhere: bool = False) -> Reals:
        """Returns the answers of `ask` as a table, with NaN for none. No suits may be merged."""
        strategy = np.full(self.layout.size, np.nan, np.float32)
        for player in players:
            # The search is lazy, so it sees the answers so far and skips what they never reach.
            decisions = self._decisions(player, None if everywhere else strategy)
            self._ask(ask, player, decisions, strategy)
        return strategy

    def tabulate_along(self, ask: Ask, moves: tuple[int, ...]) -> Floats:
        """Returns the same for both players, only on the way to a public state and below it."""
        strategy = np.zeros(self.layout.size)
        for player in range(2):
            self._ask(ask, player, self._decisions(player, None, moves), strategy)
        return strategy

    def _ask(
        self, ask: Ask, player: int, decisions: Iterator[tuple[Line, Ints]], strategy: Reals
    ) -> None:
        """Fills in some decisions, which come depth first.

        To replay each from the start would be slow. So each hand has a stack of its decisions on
        the way to the present one, and a state is made from the latest of them if the opponent's
        cards are the same.
        """
        stacks: dict[int, list[tuple[tuple[int, ...], list[Hand], pyspiel.State]]] = {}
        with progress_bars.PatientBar(desc="Asking", unit=" states", unit_scale=True) as bar:
            for line, hands in decisions:
                deals = self._deals(player, line, hands)
                answers = []
                for hand, held in zip(hands.tolist(), deals, strict=True):
                    stack = stacks.setdefault(hand, [])
                    while stack:
                        earlier_moves, earlier_held, earlier_state = stack[-1]
                        if line.moves[: len(earlier_moves)] == earlier_moves:
                            break
                        stack.pop()
                    if stack and earlier_held == held:
                        state = earlier_state.clone()
                        for move in line.moves[len(earlier_moves) :]:
                            state.apply_action(move)
                    else:
                        state = self._poker.state(held, line.moves)
                    stack.append((line.moves, held, state.clone()))  # `ask` may change its own.
                    answers.append(ask(state))
                answered = [odds is not None for odds in answers]
                if any(answered):
                    strategy[self.cells(line, hands)[answered]] = list(filter(None, answers))
                bar.update(len(hands))

    def for_pickle(self) -> tuple[Callable[..., Index], tuple[Any, ...]]:
        """Returns a function and what to pass it, after the game, to get this index again."""
        return unpickle, stored.describe(self.layout)

    def as_tables(self) -> tuple[dict[str, Any], dict[str, Array]] | None:
        """Returns what a file needs to rebuild this index; None if `entries` says it all."""
        lists_all = self.complete and not self.rules.strings_merge
        return None if lists_all else stored.describe(self.layout)

    def _listed(
        self, strategy: Reals, player: int
    ) -> Iterator[tuple[Line, list[Hand], list[float]]]:
        """Yields the public state, both hands and the probabilities of each state to be listed.

        A small game lists all. A larger one lists those that the player's strategy reaches and does
        not play uniformly, and a vast one those that some self-play meets.
        """
        vast = len(self) > _MOST_LISTED
        if vast:
            decisions = self._in_self_play(strategy, player)
        else:
            decisions = self._decisions(player, None if self.complete else strategy)
        for line, hands in decisions:
            table = self.probabilities(strategy, line, hands).tolist()
            for held, odds in zip(self._deals(player, line, hands), table, strict=True):
                if self.complete or vast or min(odds) != max(odds):
                    yield line, held, odds

    def _deals(self, player: int, line: Line, hands: Ints) -> Iterator[list[Hand]]:
        """Yields both players' cards for each of the player's hands, with any opposing hand."""
        for pair in zip(hands, self._poker.partners(player, line.board, hands), strict=True):
            yield self._poker.cards_of(pair[::-1] if player else pair)

    def _decisions(
        self, player: int, strategy: Reals | None, along: tuple[int, ...] = ()
    ) -> Iterator[tuple[Line, Ints]]:
        """Yields the player's decisions from the top down, each with its hands.

        With a strategy, it yields only those that this leads to. It keeps to the moves `along`.
        """
        poker = self._poker
        fitting = functools.cache(lambda board: poker.partners(player, board) >= 0)

        def search(line: Line, reached: Flags) -> Iterator[tuple[Line, Ints]]:
            if line.moves[: len(along)] != along[: len(line.moves)]:
                return
            reached = reached & fitting(line.board)
            if not reached.any():
                return
            acts = self._node["actor"][line.node] == player
            if acts:
                yield line, np.flatnonzero(reached)
            for action, onward in enumerate(lines.following(self.rules, line)):
                if acts and strategy is not None:
                    takes_action = self.probabilities(strategy, line)[:, action] != 0
                    yield from search(onward, reached & takes_action)
                else:
                    yield from search(onward, reached)

        return search(Line(0, 0, poker.board, ()), np.ones(len(poker.hands[player]), bool))

    def _in_self_play(self, strategy: Reals, player: int) -> Iterator[tuple[Line, Ints]]:
        """Yields the player's decisions in some seeded playouts, each with [1] its hand."""
        poker = self._poker
        generator = random.Random(0)
        deals = np.argwhere(poker.can_meet)  # [deals, players] a hand of each range
        for _ in range(_HANDS_LISTED):
            deal = deals[generator.randrange(len(deals))]
            line = Line(0, 0, poker.board, ())
            taken = set(itertools.chain(*poker.cards_of(deal)))
            while True:
                actor = self._node["actor"][line.node]
                if actor == DEAL:
                    left = sorted(set(range(poker.deck.size)).difference(taken, line.board))
                    count = poker.board_sizes[line.street + 1] - len(line.board)
                    cards = tuple(sorted(generator.sample(left, count)))
                    line = lines.after_deal(self.rules, line, cards)
                elif actor >= 0:
                    hand = deal[actor, None]
                    if actor == player:
                        yield line, hand
                    odds = self.probabilities(strategy, line, hand)[0].tolist()
                    line = generator.choices(list(lines.following(self.rules, line)), odds)[0]
                else:  # a fold or a showdown
                    break


def unpickle(game: pyspiel.Game, facts: dict[str, Any], arrays: dict[str, Array]) -> CardsIndex:
    """Returns the index that `for_pickle` described."""
    return CardsIndex(stored.rebuild(game, facts, arrays))
