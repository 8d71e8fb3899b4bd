"""Finds a leaf's payoffs as a multiple of one of a few hand-by-hand patterns.

Kuhn poker has two. A fold pays the same for every deal, and a showdown pays the higher card. Its
five endings differ only in the pattern and in the factor, which is called the *scale*.
"""

import dataclasses
import math
from collections.abc import Hashable, Sequence

import numpy as np
import pyspiel

from vr_mccfr.backends.hands.boards import Board, Dealer
from vr_mccfr.backends.verify.side_by_side import ModelError
from vr_mccfr.games import own_names, states
from vr_mccfr.games.deals.opening_deals import Deal, Moves
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Floats

_DECIMALS = 13  # Two tables that agree to so many are one pattern.
_TOLERANCE = 1e-12  # the relative error with which a payoff still fits a pattern

Ranks = tuple[list[int], list[int]]  # for each player, [hands] the higher rank wins


@dataclasses.dataclass(eq=False)
class Pattern:
    """A table, or an order of the hands: +1 for the higher, 0 for a tie and -1 for the lower.

    With neither, it is 1 for every deal.
    """

    number: int  # its place in `PatternFinder.patterns`
    board: Board
    example: Deal  # at which it is not 0
    table: list[list[float]] | None = None  # [hands, hands]
    ranks: Ranks | None = None

    def at(self, deal: Deal) -> float:
        """Returns the pattern's value for one deal."""
        if self.table is not None:
            return self.table[deal[0]][deal[1]]
        if self.ranks is None:
            return 1.0
        first = self.ranks[0][deal[0]]
        second = self.ranks[1][deal[1]]
        return float((first > second) - (first < second))


class PatternFinder:
    """Finds each pattern by replaying every deal to a leaf, and keeps those found so far.

    A constant-sum game needs only the first player's payoffs, less half the sum.
    """

    def __init__(self, facts: Facts, dealer: Dealer, tail: int | None) -> None:
        """`tail` is how many last moves are taken to fix a pattern, or None for all the moves."""
        self.patterns: list[Pattern] = []
        self.players = range(1 if facts.constant_sum else 2)  # those whose payoffs are needed
        self.offset = 0.0  # what each payoff has beside its pattern
        if facts.constant_sum:
            self.offset = (own_names.ask(facts.game, "utility_sum") or 0.0) / 2
        self.dealer = dealer
        self.tail = tail
        self._tables: dict[tuple[int, bytes], Pattern] = {}  # by board and content

    def kind(self, path: Moves, after_chance: bool) -> Hashable:
        """Returns what a leaf has in common with those of its board that share its patterns."""
        return path if self.tail is None else path[-self.tail :]

    def identify(self, board: Board, path: Moves, after_chance: bool) -> list[Pattern]:
        """Returns the patterns of the leaf at the end of a path, one for each of `players`."""
        ends = self.dealer.states(board, path)
        payoffs = np.array([final_payoffs(state) for state in ends]) - self.offset
        return [self.from_table(board, payoffs[:, player]) for player in self.players]

    def from_table(self, board: Board, payoffs: Floats) -> Pattern:
        """Returns the pattern of which `payoffs`, one for each of `board.deals`, are a multiple."""
        example = int(np.abs(payoffs).argmax())
        unit = payoffs / payoffs[example] if payoffs[example] else np.ones(len(payoffs))
        rounded = (
            unit.round(_DECIMALS) + 0.0
        )  # The sum turns -0.0, which has other bytes, into 0.0.
        key = board.number, rounded.tobytes()
        if key not in self._tables:
            table = np.zeros_like(board.matrix)
            table[board.weights() != 0] = unit
            self._tables[key] = self.add(board, board.deals[example], table=table.tolist())
        return self._tables[key]

    def add(
        self,
        board: Board,
        example: Deal,
        table: list[list[float]] | None = None,
        ranks: Ranks | None = None,
    ) -> Pattern:
        """Numbers a new pattern, and returns it."""
        self.patterns.append(Pattern(len(self.patterns), board, example, table, ranks))
        return self.patterns[-1]


def scale_of(units: Sequence[float], payoffs: Sequence[float]) -> float | None:
    """Returns the factor from the units to the payoffs: NaN if all are 0, and None if none fits."""
    scale = math.nan
    for unit, payoff in zip(units, payoffs, strict=True):
        if unit and scale != scale:  # It is still NaN, so this unit sets it.
            scale = payoff / unit
            continue
        expected = unit * scale if unit else 0.0
        if not abs(expected - payoff) <= _TOLERANCE * abs(payoff):  # A NaN fails too.
            return None
    return scale


def final_payoffs(state: pyspiel.State) -> list[float]:
    """Returns the payoffs at a leaf. Raises `ModelError` if the game goes on for this deal."""
    if not state.is_terminal():
        raise ModelError(f"whether the game ends {states.where(state)} depends on the deal")
    return states.payoffs(state, 2)
