"""Public chance after the opening deal, and what each outcome says about the deal.

How likely a public card is depends on the private hands. In Leduc poker, it cannot be one that a
player holds. So each board has chance's reach for every deal, and the dealer finds that in one of
two ways. It replays every deal to the chance node and asks pyspiel, which gives each board a matrix
of its own. Or it goes by the cards held: then all boards share the opening's matrix, and differ
only in a factor for each hand.
"""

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

    number: int  # its place in `Dealer.boards`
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
        own_factor = self.factors[player][hand]
        opp_factors = self.factors[1 - player]
        return self.matrix.take(hand, axis=player) * own_factor * opp_factors

    @functools.cached_property
    def possible(self) -> tuple[Ints, Ints]:
        """For each player, the hands that they can have."""
        first, second = self.factors
        first_marginal = first * (self.matrix @ second)
        second_marginal = second * (first @ self.matrix)
        return np.flatnonzero(first_marginal), np.flatnonzero(second_marginal)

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
        self.numbers = {board.moves: k for k, board in enumerate(self.boards)}  # places in `boards`
        self.longest = max(map(len, self.numbers))  # the most moves that a board takes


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
        empty = Board(0, moves=(), shown=(), orders=1, repeats=1, matrix=prior, factors=factors)
        self.boards = [empty]
        # Each of these holds only its latest entry.
        self._cached: dict[Moves, dict[Deal, pyspiel.State]] = {}  # the states at a chance node
        self._legal: dict[Board, Moves] = {}  # a path that was replayed for all of a board's deals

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
        shared = max(done, _common_length(path, self._legal.get(board, ())))
        safe = path[done:shared]
        rest = path[shared:]
        for deal in board.deals:
            state = self.state(deal, ()) if start is None else self._cached[start][deal].clone()
            side_by_side.follow(state, safe, trusted=True)
            yield self.follow(state, rest)
        self._legal = {board: path}

    def draw(self, board: Board, path: Moves, deal: Deal) -> Draw:
        """Returns the boards that follow a chance node. `deal` is any that the board allows."""
        if self.cards is None:
            return self._draw_by_replays(board, path)
        return self._draw_by_cards(board, path, deal)

    def spend(self, replays: int) -> None:
        """Counts work for so many deals against the budget."""
        self._budget -= replays
        if self._budget < 0:
            raise UnfitError("it has too many deals to try each at its endings and its boards")

    def _draw_by_replays(self, board: Board, path: Moves) -> Draw:
        """Asks the game what can come after each deal. A *run* is chance's moves in a row."""
        state_of = dict(zip(board.deals, self.states(board, path), strict=True))
        self._cached = {path: state_of}
        example = state_of[board.deals[0]]
        one_move = run_length(example) == 1
        odds_of: dict[Moves, Floats] = {}  # [hands, hands] a run's probability after each deal
        inside = 0.0
        runs: list[tuple[Moves, float]]
        for deal, state in state_of.items():
            if states.actor(state) != CHANCE:
                raise ModelError(f"who moves {states.where(state)} depends on the deal")
            if one_move:
                runs = [((action,), odds) for action, odds in states.outcomes(state)]
            else:
                nodes = list(opening_deals.chance_runs(state))
                runs = [(run, odds) for run, odds, end in nodes if states.actor(end) != CHANCE]
                midway = len(nodes) - len(runs) - 1  # neither the ends nor the start
                inside += midway * self.ways[deal] * board.repeats
                self.spend(len(nodes))
            for run, odds in runs:
                if run not in odds_of:
                    odds_of[run] = np.zeros_like(board.matrix)
                odds_of[run][deal] = odds

        unordered = not one_move and self._ignores_order(example)
        orders_of: dict[Moves, list[Floats]] = {}  # the odds of each run that gives one board
        for run in sorted(odds_of):
            moves = tuple(sorted(run)) if unordered else run
            orders_of.setdefault(moves, []).append(odds_of[run])
        boards = [
            self._new(board, moves, len(orders), board.matrix * sum(orders), board.factors)
            for moves, orders in orders_of.items()
        ]
        return Draw(boards, unordered, inside)

    def _ignores_order(self, state: pyspiel.State) -> bool:
        """Whether player 0 cannot tell a run from its reverse, going by the first run tried."""
        ends = {
            run: end for run, _, end in opening_deals.chance_runs(state) if states.actor(end) >= 0
        }
        for run, end in ends.items():
            reverse = run[::-1]
            if reverse != run:
                return reverse in ends and self._key(end, 0) == self._key(ends[reverse], 0)
        return False

    def _draw_by_cards(self, board: Board, path: Moves, deal: Deal) -> Draw:
        """Draws one card from what is left of the deck, which the audit confirms."""
        assert self.cards is not None
        state = self.state(deal, path)
        held = self.cards.held
        if run_length(state) > 1:
            raise UnfitError("it has too many boards")
        left = [card for card, _ in states.outcomes(state)]
        # Under another deal, the cards of this one could come too.
        deck = {*left, *held[0][deal[0]].tolist(), *held[1][deal[1]].tolist()}
        boards = []
        for card in sorted(deck):
            # A hand that holds the card gets the factor 0.
            first = board.factors[0] * (held[0] != card).all(axis=1)
            second = board.factors[1] * (held[1] != card).all(axis=1)
            if first @ board.matrix @ second > 0:
                factors = first / len(left), second
                boards.append(self._new(board, (card,), 1, board.matrix, factors))
        return Draw(boards, unordered=False, inside=0.0)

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


def _common_length(first: Moves, second: Moves) -> int:
    """Returns for how many moves from the start two paths are the same."""
    alike = map(operator.eq, first, second)
    return sum(itertools.takewhile(bool, alike))
