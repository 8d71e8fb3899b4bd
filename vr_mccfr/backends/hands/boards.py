"""Public chance after the opening deal, and what each outcome says about the deal."""

import dataclasses
import functools
import random
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.backends.audit import ModelError
from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import opening_deals, states
from vr_mccfr.games.opening_deals import Deal, Moves, OpeningDeal
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.jit import Floats, Ints


@dataclasses.dataclass(eq=False)
class Board:
    """All that chance has shown. Its consecutive moves count as one, as a flop does."""

    number: int
    moves: Moves  # the latest of them
    orders: int  # in how many orders those can come, which no player tells apart
    repeats: int  # the product of `orders` since the deal
    matrix: Floats  # [hands, hands] chance's reach, before the factors below
    factors: tuple[Floats, Floats]  # [hands] for each player

    def weight(self, deal: Deal) -> float:
        return float(self.matrix[deal] * self.factors[0][deal[0]] * self.factors[1][deal[1]])

    def weights(self) -> Floats:
        return self.matrix * np.outer(*self.factors)

    def row(self, player: int, hand: int) -> Floats:
        """[the other's hands] chance's reach, where the player has this hand."""
        own, other = self.factors[player][hand], self.factors[1 - player]
        return self.matrix.take(hand, axis=player) * own * other

    @functools.cached_property
    def possible(self) -> tuple[Ints, Ints]:
        """For each player, the hands that they can have."""
        first, second = self.factors
        masses = first * (self.matrix @ second), second * (first @ self.matrix)
        return np.flatnonzero(masses[0]), np.flatnonzero(masses[1])

    @functools.cached_property
    def deals(self) -> list[Deal]:
        return list(map(tuple, np.argwhere(self.weights()).tolist()))

    def draw(self, generator: random.Random) -> Deal:
        """Any deal that is possible here."""
        first, second = self.possible
        deal = int(generator.choice(first)), int(generator.choice(second))
        return deal if self.weight(deal) else self.with_hand(0, deal[0], generator.random())

    def with_hand(self, player: int, hand: int, share: float = 0.0) -> Deal:
        others = np.flatnonzero(self.row(player, hand))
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
        self, opening: OpeningDeal, key: KeyFunction, by_cards: bool, budget: float
    ) -> None:
        self.opening, self.cards = opening, opening.cards if by_cards else None
        self._key, self._budget = key, budget
        prior, self.ways = opening.tables()
        self.boards = [Board(0, (), 1, 1, prior, (np.ones(len(prior)), np.ones(prior.shape[1])))]
        self._cached: dict[Moves, dict[Deal, Any]] = {}

    def state(self, deal: Deal, path: Moves) -> Any:
        return follow(self.opening.state(deal), path)

    def states(self, board: Board, path: Moves) -> dict[Deal, Any]:
        """One for each deal. Replays start at the latest chance node, if that is on the way."""
        self._spend(len(board.deals))
        for prefix, known in self._cached.items():
            if path[: len(prefix)] == prefix:
                rest = path[len(prefix) :]
                return {deal: follow(known[deal].clone(), rest) for deal in board.deals}
        return {deal: self.state(deal, path) for deal in board.deals}

    def draw(self, board: Board, path: Moves, deal: Deal) -> Draw:
        """`deal` is any that the board allows."""
        return self._each_deal(board, path) if self.cards is None else self._card(board, path, deal)

    def _each_deal(self, board: Board, path: Moves) -> Draw:
        known = self.states(board, path)
        self._cached = {path: known}
        runs: dict[Moves, Floats] = {}
        single, inside = run_length(known[board.deals[0]]) == 1, 0.0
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
                self._spend(len(nodes))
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
        """One card from what is left of the deck, which the audit confirms."""
        assert self.cards is not None
        state, held = self.state(deal, path), self.cards.held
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
        repeats = parent.repeats * orders
        self.boards.append(Board(len(self.boards), run, orders, repeats, matrix, factors))
        return self.boards[-1]

    def _spend(self, replays: int) -> None:
        self._budget -= replays
        if self._budget < 0:
            raise UnfitError("its payoffs and its boards follow too few patterns")


def follow(state: pyspiel.State, path: Moves) -> Any:
    for move in path:
        state.apply_action(move)
    return state


def run_length(state: pyspiel.State) -> int:
    """How many moves chance makes in a row."""
    length = 0
    while states.actor(state) == CHANCE:
        state, length = state.child(states.outcomes(state)[0][0]), length + 1
    return length
