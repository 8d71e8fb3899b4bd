"""The betting tree and the boards together, packed for kernels.

`read` gives a game's `PokerRules`, which take little memory and say how much the rest would take.
`build` adds the boards, and decides where a table keeps each *cell*: the number for one action of
one column on one board.
"""

import dataclasses
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.backends.cards.game import betting as bettings
from vr_mccfr.backends.cards.game import boards as dealing
from vr_mccfr.backends.cards.game import counting, suits
from vr_mccfr.backends.cards.game.betting import DEAL, Betting
from vr_mccfr.backends.cards.game.boards import Boards, StreetBoards
from vr_mccfr.backends.cards.game.suits import Renamings
from vr_mccfr.backends.protocol import Size, UnfitError
from vr_mccfr.games.poker import reading
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.runtime import arrays, simd
from vr_mccfr.runtime.jit import (
    Floats,
    Indices,
    Ints,
    Reals,
    Records,
    indices,
    record_type,
    unsigned,
)

# The hand vectors of one group should fit in a core's own cache. On earlier streets, which are
# visited far less, a larger group lets more of the subtrees below it be traversed together.
_NUMBERS_A_GROUP = 24_000
_LEAST_NODES_A_GROUP = 32
_NODES_AN_EARLY_GROUP = 400

_TINY = 2.0**-40  # A range with no weight above this is scaled up.
BYTES_A_CELL = 4  # Tables are float32.

# Neighbouring subtrees of one street, which a traversal takes together.
GROUP = record_type(
    first_node="u8",
    end_node="u8",
    first_subtree="u8",
    end_subtree="u8",
    first_child="u8",  # among the groups of the next street
    end_child="u8",
    street="u8",
    chance="f8",  # the probability of the street's new cards, given all that were dealt before
)


@dataclasses.dataclass(frozen=True)
class PokerRules:
    """All that is known of a poker game before any board is dealt."""

    poker: Poker
    betting: Betting
    renamings: Renamings

    @functools.cached_property
    def size(self) -> Size:
        """The game's exact size."""
        return counting.size(self.poker, self.betting)

    @functools.cached_property
    def scale(self) -> list[float]:
        """For each player, a power of two that brings tiny weights within single precision."""
        largest = [float(weights.max()) for weights in self.poker.weights]
        return [1.0 if most > _TINY else 2.0 ** -math.frexp(most)[1] for most in largest]

    @functools.cached_property
    def strings_merge(self) -> bool:
        """Whether one information-state string can stand for states that a table keeps apart."""
        return self.poker.forgets_order or self.betting.has_aliases

    def least_work(self) -> float:
        """Returns the fewest pairs of a node and a column that one player's pass can visit."""
        _, columns = dealing.least_counts(self.poker, self.renamings)
        return float(np.diff(self.betting.first_node) @ np.mean(columns, axis=1))

    def fingerprint(self) -> int:
        """Returns a number that differs if the tables of two games would not mean the same."""
        poker = self.poker
        node = self.betting.node
        shape = np.array([*poker.deck, *sorted(poker.board), *poker.board_sizes])
        exact = shape, *poker.hands, self.renamings.card, node["actor"], node["action"]
        return arrays.fingerprint(
            (part.astype(np.int64) for part in exact), (node["payoff"], *poker.weights)
        )


def read(game: pyspiel.Game, symmetric: bool, most_nodes: int | None = None) -> PokerRules:
    """Reads a game's cards and walks its betting. Raises `UnfitError` if it cannot."""
    try:
        poker = reading.read(game)
    except reading.NotPokerError as error:
        raise UnfitError(str(error)) from None
    betting = bettings.walk(poker, most_nodes or bettings.MOST_NODES)
    return PokerRules(poker, betting, suits.of(poker, symmetric))


class PackedModel(NamedTuple):
    """A table has a hand vector for each board and each slot of the player on that board's street.

    That of slot `s` starts at `first_cell[board, player] + s * width[board, player]`.
    """

    stride: np.uint64  # the length of the longest hand vector
    node: Records  # [nodes] of `betting.NODE`
    source: Indices  # [nodes, players] the player's latest move in the subtree, or else its root
    root: Indices  # [subtrees + 1] as in `Betting`
    group: Records  # [groups] of GROUP
    group_slots: Indices  # [groups, players, 2] the player's first slot, and the one after the last
    first_child: Indices  # [boards + 1] as in `Boards`
    hands: Indices  # [boards, players] how many fit the board
    width: Indices  # [boards, players] the length of a hand vector
    first_cell: Ints  # [boards, players] where the hand vectors start in a table
    weight: Floats  # [players, stride] of each hand in the range
    hand: Records  # [boards, players, stride] of `boards.HAND`
    column: Records  # [boards, players, stride] of `boards.COLUMN`
    tie: Records  # [boards, players, stride] of `boards.TIE`


@dataclasses.dataclass(frozen=True)
class Model:
    """A game on some of its boards, or on all of them."""

    rules: PokerRules
    boards: Boards
    packed: PackedModel
    cells: int  # the numbers in one table

    @functools.cached_property
    def work(self) -> int:
        """The pairs of a node and a column that one player's pass visits."""
        nodes = np.diff(self.rules.betting.first_node)
        return int(nodes[self.boards.street] @ self.boards.width.mean(axis=1))

    def part(self, table: Reals, board: int, street: int, player: int) -> Reals:
        """Returns [slots, width] a player's part of a table on one board of a street, as a view."""
        slots = self.rules.betting.slots[street, player]
        width = int(self.packed.width[board, player])
        first = int(self.packed.first_cell[board, player])
        return table[first : first + slots * width].reshape(slots, width)

    def start_weights(self, player: int) -> Floats:
        """Returns [stride] what turns the player's values at the start into an expected payoff."""
        poker = self.rules.poker
        column = self.boards.column_of[0, player]
        weights = poker.weights[player] / poker.total_weight / self.rules.scale[1 - player]
        return np.bincount(column[: len(weights)], weights, self.boards.stride).astype(float)

    def group_of(self, node: int) -> int:
        """Returns the group that has this node."""
        return int(np.searchsorted(self.packed.group["first_node"], unsigned(node), "right")) - 1


def build(rules: PokerRules, deals: list[StreetBoards] | None = None) -> Model:
    """Returns the model on the boards that `boards.deal` has listed; by default, on all."""
    poker = rules.poker
    betting = rules.betting
    deals = dealing.deal(poker, rules.renamings) if deals is None else deals
    boards = dealing.build(poker, rules.renamings, deals)
    cells = (betting.slots[boards.street] * boards.width).ravel()  # for each board and player
    group = _groups(betting, boards.stride)
    group["chance"] = np.take(_chances(poker), group["street"].astype(int))
    weight = np.zeros((2, boards.stride))
    for player, weights in enumerate(poker.weights):
        weight[player, : len(weights)] = weights * rules.scale[player]
    packed = PackedModel(
        stride=unsigned(boards.stride),
        node=betting.node,
        source=_sources(betting),
        root=indices(betting.root),
        group=group,
        group_slots=_group_slots(betting, group),
        first_child=indices(boards.first_child),
        hands=indices(boards.count[:, :, 0]),
        width=indices(boards.width),
        first_cell=(np.cumsum(cells) - cells).astype(np.uint64).reshape(-1, 2),
        weight=weight,
        hand=boards.hand,
        column=boards.column,
        tie=boards.tie,
    )
    return Model(rules, boards, packed, int(cells.sum()))


def least_cells(rules: PokerRules) -> float:
    """Returns a lower bound on the length of a table."""
    _, columns = dealing.least_counts(rules.poker, rules.renamings)
    return float((rules.betting.slots * columns).sum())


def least_bytes(rules: PokerRules, tables: int) -> float:
    """Returns a close lower bound on the memory of a model with so many float32 tables."""
    boards, columns = dealing.least_counts(rules.poker, rules.renamings)
    return _bytes(rules, tables, rules.betting.slots, boards, columns)


def exact_bytes(rules: PokerRules, deals: list[StreetBoards], tables: int, slots: Ints) -> float:
    """Returns the same exactly, from the boards and [streets, players] the slots of a betting."""
    columns = [dealing.total_widths(rules.poker, rules.renamings, street) for street in deals]
    return _bytes(rules, tables, slots, [len(street.parent) for street in deals], columns)


def _bytes(
    rules: PokerRules, tables: int, slots: Ints, boards: list[float], columns: list[list[float]]
) -> float:
    """`boards` is [streets], and `columns` is [streets, players] for all of a street's boards."""
    stride = simd.padded(max(map(len, rules.poker.hands)))
    layout = 2 * stride * dealing.BYTES_A_HAND * sum(boards)
    return layout + BYTES_A_CELL * tables * float((slots * columns).sum())


def _sources(betting: Betting) -> Indices:
    """Returns [nodes, players] the node at which each player's range last changed.

    That is the node after their latest move in the subtree, or else its root. Such a node points
    to itself, and any other to its parent. Each turn of the loop doubles how far a pointer reaches.
    """
    node = betting.node
    numbers = np.arange(len(node))
    mover = node["actor"][node["parent"]]
    sources = []
    for player in range(2):
        source = np.where((mover == player) | (mover == DEAL), numbers, node["parent"])
        further = source[source]
        while not np.array_equal(source, further):
            source = further
            further = source[source]
        sources.append(source)
    return indices(np.transpose(sources))


def _groups(betting: Betting, stride: int) -> Records:
    """Returns [groups] of GROUP, all but their `chance`.

    The first street is one group. The subtrees that follow the deals of a group are cut into runs
    with a bounded number of nodes, and those are its children.
    """
    root = betting.root
    # [nodes + 1] the subtree that follows the first deal from each node on. Subtree 0 follows none.
    next_subtree = 1 + np.append(0, np.cumsum(betting.node["actor"] == DEAL))
    nodes_a_last_group = max(_NUMBERS_A_GROUP // stride, _LEAST_NODES_A_GROUP)
    spans = [(0, 1, 0)]  # each group's first subtree, the one after its last, and its street
    first_child = []
    end_child = []
    for first_subtree, end_subtree, street in spans:  # The list grows meanwhile.
        next_is_last = street + 2 == betting.streets
        most_nodes = nodes_a_last_group if next_is_last else _NODES_AN_EARLY_GROUP
        start = int(next_subtree[root[first_subtree]])
        end = int(next_subtree[root[end_subtree]])
        first_child.append(len(spans))
        while start < end:
            stop = int(np.searchsorted(root, root[start] + most_nodes, "right")) - 1
            stop = min(max(stop, start + 1), end)  # A subtree is never split, however large.
            spans.append((start, stop, street + 1))
            start = stop
        end_child.append(len(spans))
    group = np.zeros(len(spans), GROUP)
    group["first_subtree"], group["end_subtree"], group["street"] = np.transpose(spans)
    group["first_node"] = root[group["first_subtree"]]
    group["end_node"] = root[group["end_subtree"]]
    group["first_child"] = first_child
    group["end_child"] = end_child
    return group


def _chances(poker: Poker) -> list[float]:
    """Returns [streets] the probability of a set of new cards, given both hands and the board."""
    left = poker.deck.size - 2 * poker.hole_cards
    chances = [1.0]
    for before, after in itertools.pairwise(poker.board_sizes):
        chances.append(1 / math.comb(left - before, after - before))
    return chances


def _group_slots(betting: Betting, group: Records) -> Indices:
    """Returns [groups, players, 2] a player's first slot in each group, and the end of them."""
    acts = betting.node["actor"][:, None] == np.arange(2)
    actions = np.where(acts, betting.node["actions"][:, None], 0)  # [nodes, players]
    before_node = np.vstack([[0, 0], np.cumsum(actions, axis=0, dtype=np.int64)])
    before_street = before_node[betting.first_node[group["street"]]]
    first = before_node[group["first_node"]] - before_street
    end = before_node[group["end_node"]] - before_street
    return indices(np.stack([first, end], axis=2))
