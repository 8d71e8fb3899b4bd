"""A leaf's payoffs as a multiple of one of a few hand-by-hand patterns."""

import dataclasses
import math
import random
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.backends.audit import ModelError, PayoffError
from vr_mccfr.backends.hands import ranking
from vr_mccfr.backends.hands.boards import Board, Dealer, follow
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.opening_deals import Deal, Moves
from vr_mccfr.runtime.jit import Floats

_SAMPLES = 100  # of the deals, where they are too many to try


@dataclasses.dataclass(eq=False)
class Pattern:
    """A table, or an order of the hands: +1 for the higher, 0 for a tie and -1 for the lower.

    With neither, it is 1 for every deal.
    """

    number: int
    board: Board
    example: Deal  # at which it is not 0
    table: list[list[float]] | None = None
    ranks: tuple[list[int], list[int]] | None = None

    def at(self, deal: Deal) -> float:
        if self.table is not None:
            return self.table[deal[0]][deal[1]]
        if self.ranks is None:
            return 1.0
        first, second = self.ranks[0][deal[0]], self.ranks[1][deal[1]]
        return float((first > second) - (first < second))


class Book:
    """The patterns so far. A constant-sum game needs only the first player's, less half the sum."""

    def __init__(self, facts: Facts, dealer: Dealer) -> None:
        self.patterns: list[Pattern] = []
        self.players = range(1 if facts.constant_sum else 2)
        self.offset = (facts.game.utility_sum() or 0.0) / 2 if facts.constant_sum else 0.0
        self._dealer, self._generator = dealer, random.Random(0)
        self._tables: dict[tuple[int, bytes], Pattern] = {}
        self._of_board: dict[int, list[Pattern]] = {}

    def identify(self, board: Board, path: Moves) -> list[Pattern]:
        """The patterns of the leaf at the end of a path, one for each of `players`."""
        dealer = self._dealer
        if dealer.cards is None:
            ends = dealer.states(board, path)
        else:
            deals = (board.draw(self._generator) for _ in range(_SAMPLES))
            ends = {deal: dealer.state(deal, path) for deal in deals}
        payoffs = np.array([state.returns() for state in ends.values()]) - self.offset
        if not (np.isfinite(payoffs).all() and all(state.is_terminal() for state in ends.values())):
            for state in ends.values():  # One of them raises.
                _returns(state)
        find = self._table if dealer.cards is None else self._order
        return [
            find(board, path, player, list(ends), payoffs[:, player]) for player in self.players
        ]

    def _table(
        self, board: Board, path: Moves, player: int, deals: list[Deal], payoffs: Floats
    ) -> Pattern:
        example = int(np.abs(payoffs).argmax())
        unit = payoffs / payoffs[example] if payoffs[example] else np.ones(len(deals))
        key = board.number, (unit.round(13) + 0.0).tobytes()
        if key not in self._tables:
            table = np.zeros_like(board.matrix)
            table[tuple(np.transpose(deals))] = unit
            self._tables[key] = self._new(board, deals[example], table=table.tolist())
        return self._tables[key]

    def _order(
        self, board: Board, path: Moves, player: int, deals: list[Deal], payoffs: Floats
    ) -> Pattern:
        def fits(pattern: Pattern) -> bool:
            return scale_of([pattern.at(deal) for deal in deals], payoffs.tolist()) is not None

        known = self._of_board.setdefault(board.number, [])
        if not known:
            known.append(self._new(board, deals[0]))
        if (found := next(filter(fits, known), None)) is not None:
            return found
        cards = self._dealer.cards
        assert cards is not None

        def compare(first: ranking.Hand, second: ranking.Hand) -> float:
            end = follow(cards.state([sorted(first), sorted(second)]), path)
            return _returns(end)[player] - self.offset

        held = [list(map(frozenset, own.tolist())) for own in cards.held]
        hands = [held[seat][hand] for seat in (0, 1) for hand in board.possible[seat].tolist()]
        if len(set(map(len, hands))) > 1:
            raise PayoffError("its players hold different numbers of cards")
        hands = list(dict.fromkeys(hands))
        self._generator.shuffle(hands)
        rank = ranking.ranks(hands, compare)
        ranks = [rank.get(hand, 0) for hand in held[0]], [rank.get(hand, 0) for hand in held[1]]
        known.append(self._new(board, deals[int(np.abs(payoffs).argmax())], ranks=ranks))
        if not fits(known[-1]):
            raise PayoffError("its showdowns do not put the hands in an order")
        return known[-1]

    def _new(self, board: Board, example: Deal, **form: Any) -> Pattern:
        self.patterns.append(Pattern(len(self.patterns), board, example, **form))
        return self.patterns[-1]


def scale_of(units: Sequence[float], payoffs: Sequence[float]) -> float | None:
    """The factor from the units to the payoffs. NaN if all are 0, and None if there is none."""
    scale = math.nan
    for unit, payoff in zip(units, payoffs, strict=True):
        if unit and scale != scale:
            scale = payoff / unit
        elif not abs((unit and unit * scale) - payoff) <= 1e-12 * abs(payoff):
            return None
    return scale


def _returns(state: pyspiel.State) -> list[float]:
    if not state.is_terminal():
        raise ModelError(f"whether the game ends {states.where(state)} depends on the deal")
    return states.payoffs(state, 2)
