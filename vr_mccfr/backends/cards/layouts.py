"""Where a table keeps each hand's numbers: by board and column, or by bucket."""

import dataclasses
import functools
from typing import NamedTuple, Protocol

import numpy as np

from vr_mccfr.backends.cards.buckets.clustering import Buckets
from vr_mccfr.backends.cards.exact import decisions
from vr_mccfr.backends.cards.game import boards as dealing
from vr_mccfr.backends.cards.game import model as models
from vr_mccfr.backends.cards.game.model import Model, PokerRules
from vr_mccfr.backends.cards.lines import Board
from vr_mccfr.runtime import arrays, simd
from vr_mccfr.runtime.jit import Array, Ints, Reals, indices


class Cells(NamedTuple):
    """On one board, a hand's number for slot `s` is at `first[hand] + s * step` of a table."""

    first: Ints  # [hands of the range] negative for one that does not fit the board
    step: int


class Route(NamedTuple):
    """A board of real cards, as a traversal reaches it."""

    model: Model
    boards: list[int]  # the model's board on each street so far
    renaming: int  # which turns the real suits into the model's


class Layout(Protocol):
    """The meaning of a flat table of weights. A hand plays its actions in proportion to them."""

    @property
    def rules(self) -> PokerRules:
        """The game."""

    @property
    def size(self) -> int:
        """The number of cells in a table."""

    @property
    def nbytes(self) -> int:
        """The memory that the layout itself takes."""

    @property
    def whole_model(self) -> Model | None:
        """The model with every board, or None if boards have to be dealt as they are needed."""

    def definition(self) -> dict[str, Array]:
        """Returns the arrays that a file must hold for this layout to be made again."""

    def cells(self, board: Board, player: int) -> Cells:
        """Returns where the player's hands are on a board."""

    def route(self, board: Board) -> Route:
        """Returns a model that has this board and all that can follow it."""

    def tables(self, model: Model, strategy: Reals) -> decisions.Tables:
        """Returns a strategy in the form in which a traversal of a model reads it."""


@dataclasses.dataclass(frozen=True)
class ByBoard:
    """No abstraction: a table has a hand vector for each slot on each of the model's boards."""

    model: Model

    @property
    def rules(self) -> PokerRules:
        """The game."""
        return self.model.rules

    @property
    def size(self) -> int:
        """The number of cells in a table."""
        return self.model.cells

    @property
    def nbytes(self) -> int:
        """The memory that the layout itself takes."""
        return arrays.total_bytes((self.model.packed, self.model.boards.column_of))

    @property
    def whole_model(self) -> Model:
        """The model, which has every board."""
        return self.model

    def definition(self) -> dict[str, Array]:
        """Returns no arrays, since the game decides the layout."""
        return {}

    def cells(self, board: Board, player: int) -> Cells:
        """Returns where the player's hands are on a board."""
        model, boards, renaming = self.route(board)
        at = boards[-1], player
        renamed_hands = self.rules.renamings.hand[player][renaming]
        column = model.boards.column_of[at][renamed_hands]
        first = np.where(column < 0, -1, column + np.int64(model.packed.first_cell[at]))
        return Cells(first, int(model.packed.width[at]))

    def route(self, board: Board) -> Route:
        """Returns the whole model, and the boards that stand for this one in it.

        The model has the board with the least mask of each kind. So each round keeps, of the
        renamings that are still candidates, those that give its cards the least mask.
        """
        poker = self.rules.poker
        renamings = self.rules.renamings.card
        street = poker.board_sizes.index(len(board))
        renamed = renamings[:, list(board)]  # [renamings, cards]
        candidates = np.arange(len(renamings))
        boards = [0]
        for size in poker.board_sizes[1 : street + 1]:
            masks = poker.deck.masks(renamed[candidates, :size])
            least = int(masks.min())
            candidates = candidates[masks == least]
            boards.append(self._numbers[boards[-1], least])
        return Route(self.model, boards, int(candidates[0]))

    def tables(self, model: Model, strategy: Reals) -> decisions.Tables:
        """Returns the strategy as it is, or a copy of its part for a model of some flops."""
        if model is self.model:
            return decisions.tables_of(strategy)
        table = np.zeros(model.cells, strategy.dtype)
        for board, street in enumerate(model.boards.street.tolist()):
            in_whole_model = self.route(tuple(model.boards.cards(board))).boards[-1]
            for player in range(2):
                part = self.model.part(strategy, in_whole_model, street, player)
                model.part(table, board, street, player)[:] = part
        return decisions.tables_of(table)

    @functools.cached_property
    def _numbers(self) -> dict[tuple[int, int], int]:
        """From the board before and the mask of all the cards, to a board's number."""
        boards = self.model.boards
        numbers = {}
        for street, deals in enumerate(boards.streets[1:], start=1):
            parents = (boards.first[street - 1] + deals.parent).tolist()
            masks = self.rules.poker.deck.masks(deals.cards).tolist()
            keys = zip(parents, masks, strict=True)
            for number, key in enumerate(keys, start=int(boards.first[street])):
                numbers[key] = number
        return numbers


@dataclasses.dataclass(frozen=True)
class ByBucket:
    """A table is [streets][players][buckets][slots], so one deal reads few stretches of it."""

    rules: PokerRules
    buckets: Buckets

    @functools.cached_property
    def first(self) -> Ints:
        """[streets, players] where the part of the table starts."""
        sizes = self.rules.betting.slots * self.buckets.counts[:, None]
        return np.cumsum(sizes).reshape(sizes.shape) - sizes

    @property
    def size(self) -> int:
        """The number of cells in a table, with a margin for a SIMD load at its end."""
        return int(self.rules.betting.slots.sum(axis=1) @ self.buckets.counts) + int(simd.WIDTH)

    @property
    def nbytes(self) -> int:
        """The memory that the layout itself takes."""
        kinds = tuple((sets.kind, sets.renaming) for sets in self.buckets.sets)
        return arrays.total_bytes((tuple(self.buckets.table), kinds))

    @property
    def whole_model(self) -> None:
        """None, since all boards together may not fit in memory."""

    def definition(self) -> dict[str, Array]:
        """Returns the centres of the buckets."""
        return dict(self.buckets.definition())

    def start(self, street: int, player: int, bucket: Ints) -> Ints:
        """Returns where the slots of some buckets start."""
        slots = self.rules.betting.slots[street, player]
        return self.first[street, player] + bucket.astype(np.int64) * slots

    def cells(self, board: Board, player: int) -> Cells:
        """Returns where the player's hands are on a board."""
        poker = self.rules.poker
        street = poker.board_sizes.index(len(board))
        cards = np.array([board], np.int64)
        bucket = self.buckets.of(street, cards, self.buckets.in_range[player][None])[0]
        fits = poker.masks[player] & poker.deck.masks(cards) == 0
        return Cells(first=np.where(fits, self.start(street, player, bucket), -1), step=1)

    def route(self, board: Board) -> Route:
        """Returns a new model that has just this board, and all that can follow it."""
        poker = self.rules.poker
        sizes = poker.board_sizes[: poker.board_sizes.index(len(board)) + 1]
        new_cards = np.split(np.array(board, np.int64), sizes)[1:-1]  # of each deal so far
        only = [cards[None] for cards in new_cards]
        model = models.build(self.rules, dealing.deal(poker, self.rules.renamings, only))
        return Route(model, boards=list(range(len(sizes))), renaming=0)

    def tables(self, model: Model, strategy: Reals) -> decisions.Tables:
        """Returns the strategy, with the bucket of each column on each of the model's boards."""
        boards = model.boards
        start = np.zeros(boards.column.shape, np.int64)  # [boards, players, stride]
        for street, deals in enumerate(boards.streets):
            on_street = slice(boards.first[street], boards.first[street + 1])
            for player in range(2):
                leaders = boards.column["hand"][on_street, player]
                hands = self.buckets.in_range[player][leaders]
                bucket = self.buckets.of(street, deals.cards, hands)
                start[on_street, player] = self.start(street, player, bucket)
        return decisions.tables_of(strategy, bucket=indices(start))
