"""Public chance after the opening deal, and what each outcome says about the deal."""

import dataclasses
import functools
import itertools
import operator
import random
from collections.abc import Iterator

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.backends.verify import side_by_side
from vr_mccfr.backends.verify.side_by_side import ModelError
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import states
from vr_mccfr.games.deals import opening_deals
from vr_mccfr.games.deals.opening_deals import Deal, Moves, OpeningDeal
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.jit import Floats, Ints


@dataclasses.dataclass(eq=False)
class Board:
    """The public cards so far. Chance's consecutive moves count as one draw, as a flop does."""

    number: int
    moves: Moves  # of the latest draw
    shown: Moves  # of all the draws since the opening deal
    orders: int  # in how many orders the latest can come, which no player tells apart
    repeats: int  # the product of `orders` since the deal
    matrix: Floats  # [hands, hands] chance's reach, before the factors below
    factors: tuple[Floats, Floats]  # [hands] for each player

    def weight(self, deal: Deal) -> float:
        """Returns the probability that chance makes this deal and then this board."""
        first, second = self.factors
        return self.matrix.item(*deal) * first.item(deal[0]) * second.item(deal[1])

    def weights(self) -> Floats:
        """Returns [hands, hands] the `weight` of every deal."""
        return self.matrix * np.outer(*self.factors)

    def weights_with(self, player: int, hand: int) -> Floats:
        """Returns [the other's hands] the `weight` of each deal that gives the player this hand."""
        own = self.factors[player][hand]
        other = self.factors[1 - player]
        return self.matrix.take(hand, axis=player) * own * other

    @functools.cached_property
    def possible(self) -> tuple[Ints, Ints]:
        """For each player, the hands that they can have."""
        first, second = self.factors
        masses = first * (self.matrix @ second), second * (first @ self.matrix)
        return np.flatnonzero(masses[0]), np.flatnonzero(masses[1])

    @functools.cached_property
    def deals(self) -> list[Deal]:
        """The deals that are possible here, in ascending order."""
        return list(map(tuple, np.argwhere(self.weights()).tolist()))

    def draw(self, generator: random.Random) -> Deal:
        """Returns a random one of the deals that are possible here."""
        first, second = self.possible
        deal = int(generator.choice(first)), int(generator.choice(second))
        return deal if self.weight(deal) else self.with_hand(0, deal[0], generator.random())

    def with_hand(self, player: int, hand: int, share: float = 0.0) -> Deal:
        """Returns a possible deal with this hand, the one that lies `share` of the way through."""
        others = np.flatnonzero(self.weights_with(player, hand))
        other = int(others[int(share * len(others))])
        return (hand, other) if player == 0 else (other, hand)


@dataclasses.dataclass
class Draw:
    """The boards that can follow a chance node."""

    boards: list[Board]
    unordered: bool  # whether a board's moves are sorted
    inside: float  # the histories between the first move and the last, over all deals

    def __post_init__(self) -> None:
        self.numbers = {board.moves: k for k, board in enumerate(self.boards)}
        self.longest = max(map(len, self.numbers))


class Dealer:
    """Makes boards, and states for their deals, within a budget of replays."""

    def __init__(
        self, opening: OpeningDeal, key: KeyFunction, by_cards: bool, budget: float, trusted: bool
    ) -> None:
        """Starts with the empty board.

        Args:
            opening: the game's opening deal.
            key: names the information states.
            by_cards: whether to work out a draw from the cards held, and not replay each deal.
            budget: the most replays. Beyond it the methods raise `UnfitError`.
            trusted: whether a public move is known to be legal for every deal.
        """
        self.opening = opening
        self.cards = opening.cards if by_cards else None
        self._key = key
        self._budget = budget
        self._trusted = trusted
        prior, self.ways = opening.tables()  # [hands, hands] the histories of each deal
        factors = np.ones(len(prior)), np.ones(prior.shape[1])
        self.boards = [Board(0, (), (), 1, 1, prior, factors)]
        self._cached: dict[Moves, dict[Deal, pyspiel.State]] = {}
        self._legal: dict[Board, Moves] = {}

    def follow(self, state: pyspiel.State, path: Moves) -> pyspiel.State:
        """Applies public moves to a state, and returns it."""
        return side_by_side.follow(state, path, self._trusted)

    def state(self, deal: Deal, path: Moves) -> pyspiel.State:
        """Returns a new state after a deal and some public moves."""
        try:
            return self.follow(self.opening.state(deal), path)
        except opening_deals.NoOpeningError as error:
            raise ModelError(str(error)) from None

    def states(self, board: Board, path: Moves) -> Iterator[pyspiel.State]:
        """Yields a state for each of `board.deals`. Replays start at the latest chance node."""
        self.spend(len(board.deals))
        start = next((prefix for prefix in self._cached if path[: len(prefix)] == prefix), None)
        done = len(start or ())
        # The moves that the last such path shares with this one were legal for all these deals.
        alike = map(operator.eq, path, self._legal.get(board, ()))
        shared = max(done, sum(itertools.takewhile(bool, alike)))
        safe = path[done:shared]
        rest = path[shared:]
        for deal in board.deals:
            state = self.state(deal, ()) if start is None else self._cached[start][deal].clone()
            yield self.follow(side_by_side.follow(state, safe, trusted=True), rest)
        self._legal = {board: path}

    def draw(self, board: Board, path: Moves, deal: Deal) -> Draw:
        """Returns the boards that follow a chance node. `deal` is any that the board allows."""
        return self._each_deal(board, path) if self.cards is None else self._card(board, path, deal)

    def spend(self, replays: int) -> None:
        """Counts work for so many deals against the budget."""
        self._budget -= replays
        if self._budget < 0:
            raise UnfitError("it has too many deals to try each at its endings and its boards")

    def _each_deal(self, board: Board, path: Moves) -> Draw:
        known = dict(zip(board.deals, self.states(board, path), strict=True))
        self._cached = {path: known}
        runs: dict[Moves, Floats] = {}
        single = run_length(known[board.deals[0]]) == 1
        inside = 0.0
        found: list[tuple[Moves, float]]
        for deal, state in known.items():
            if states.actor(state) != CHANCE:
                raise ModelError(f"who moves {states.where(state)} depends on the deal")
            if single:
                found = [((action,), odds) for action, odds in states.outcomes(state)]
            else:
                nodes = list(opening_deals.chance_runs(state))
                found = [(run, odds) for run, odds, end in nodes if states.actor(end) != CHANCE]
                inside += (len(nodes) - len(found) - 1) * self.ways[deal] * board.repeats
                self.spend(len(nodes))
            for run, odds in found:
                if run not in runs:
                    runs[run] = np.zeros_like(board.matrix)
                runs[run][deal] = odds
        unordered = not single and self._ignores_order(known[board.deals[0]])
        groups: dict[Moves, list[Floats]] = {}
        for run in sorted(runs):
            groups.setdefault(tuple(sorted(run)) if unordered else run, []).append(runs[run])
        boards = [
            self._new(board, run, len(parts), board.matrix * sum(parts), board.factors)
            for run, parts in groups.items()
        ]
        return Draw(boards, unordered, inside)

    def _ignores_order(self, state: pyspiel.State) -> bool:
        ends = {
            run: end for run, _, end in opening_deals.chance_runs(state) if states.actor(end) >= 0
        }
        pairs = ((end, ends.get(run[::-1])) for run, end in ends.items() if run != run[::-1])
        first, second = next(pairs, (None, None))
        return second is not None and self._key(first, 0) == self._key(second, 0)

    def _card(self, board: Board, path: Moves, deal: Deal) -> Draw:
        """Draws one card from what is left of the deck, which the audit confirms."""
        assert self.cards is not None
        state = self.state(deal, path)
        held = self.cards.held
        if run_length(state) > 1:
            raise UnfitError("it has too many boards")
        left = [card for card, _ in states.outcomes(state)]
        boards = []
        for card in sorted({*left, *held[0][deal[0]].tolist(), *held[1][deal[1]].tolist()}):
            first, second = (
                f * (own != card).all(axis=1) for f, own in zip(board.factors, held, strict=True)
            )
            if first @ board.matrix @ second > 0:
                boards.append(
                    self._new(board, (card,), 1, board.matrix, (first / len(left), second))
                )
        return Draw(boards, False, 0.0)

    def _new(
        self, parent: Board, run: Moves, orders: int, matrix: Floats, factors: tuple[Floats, Floats]
    ) -> Board:
        shown = parent.shown + run
        repeats = parent.repeats * orders
        self.boards.append(Board(len(self.boards), run, shown, orders, repeats, matrix, factors))
        return self.boards[-1]


def run_length(state: pyspiel.State) -> int:
    """Returns how many moves chance makes in a row."""
    length = 0
    while states.actor(state) == CHANCE:
        state = state.child(states.outcomes(state)[0][0])
        length = length + 1
    return length
