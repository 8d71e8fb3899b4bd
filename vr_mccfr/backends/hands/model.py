"""Inferring a game's hands and public tree, checking them, and packing them for kernels."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends import audit
from vr_mccfr.backends.audit import Auditor
from vr_mccfr.backends.hands import checks, leaves, public_tree
from vr_mccfr.backends.hands.boards import Dealer
from vr_mccfr.backends.hands.leaves import Leaves
from vr_mccfr.backends.hands.patterns import Book
from vr_mccfr.backends.hands.public_tree import PublicTree
from vr_mccfr.backends.protocol import Limits, Size, UnfitError, check_modellable
from vr_mccfr.games import opening_deals
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.opening_deals import OpeningDeal
from vr_mccfr.runtime import arrays, progress_bars, simd
from vr_mccfr.runtime.jit import Floats, Indices, Ints, record_type, unsigned

_MOST_NODES, _MOST_CELLS, _BYTES_A_CELL = 5_000_000, 120_000_000, 20
_MOST_REPLAYS = 3_000_000
_MANY_DEALS = 5_000  # Beyond this, hands of cards are sorted, and not tried pair by pair.

NODE = record_type(
    child="u4",  # the first
    actions="u4",
    actor="i4",
    turn="u4",  # at a decision: its number among the decisions
    sequence="u4",  # at a decision: the row of the actor's previous move
)


class PackedModel(NamedTuple):
    """A table has a *row* of `width` numbers, one for each hand, for each edge of the public tree.

    Two more rows, at the end, are the players' empty sequences.
    """

    width: np.uint64
    node: Ints  # of NODE
    pattern: Indices  # [players, nodes]
    scale: Floats  # [players, nodes]
    leaves: Leaves


@dataclasses.dataclass(frozen=True)
class Model:
    facts: Facts
    opening: OpeningDeal
    tree: PublicTree
    size: Size
    walked: bool  # whether every history was checked
    packed: PackedModel

    @property
    def doubt(self) -> str | None:
        return None if self.walked else "its model was inferred, and checked only by playouts"

    @property
    def width(self) -> int:
        return int(self.packed.width)

    @property
    def cells(self) -> int:
        return (len(self.tree) + 2) * self.width

    @functools.cached_property
    def turns(self) -> int:
        return int((self.tree.actor >= 0).sum())

    @functools.cached_property
    def stack_height(self) -> int:
        """The most rows that the children along one path can take."""
        return int(np.maximum.reduceat(self.packed.node["actions"], self.tree.level[:-1]).sum()) + 2

    def ranges(self) -> Floats:
        """[players, width] 1 for each hand, and 0 for the padding."""
        return (np.arange(self.width) < self.packed.leaves.hands[:, None]).astype(float)

    def auditor(self) -> Auditor:
        return Auditor(self.facts, checks.Claims(self.opening, self.tree), self.facts.key)

    def fingerprint(self) -> int:
        tree, found = self.tree, self.packed.leaves
        shape = tree.first_child, tree.actor, tree.action, tree.pattern, found.ranked["number"]
        return arrays.fingerprint(shape, (tree.scale, found.matrix, found.ranked["weight"]))


def build(facts: Facts, limits: Limits) -> Model:
    """Raises `UnfitError`."""
    opening = _opening(facts)
    try:
        prior, ways = opening.tables()
    except opening_deals.NoOpeningError as error:
        raise UnfitError(str(error)) from None
    width = simd.padded(max(prior.shape))
    most = min(limits.nodes or _MOST_NODES, min(_MOST_CELLS, limits.bytes / _BYTES_A_CELL) // width)
    if facts.size.histories / ways.sum() > 3 * most:
        raise UnfitError(f"by estimate it has far more than {most:,.0f} public states")
    cards = opening.cards
    sortable = cards is not None and all(own.shape[1] in (1, 2) for own in cards.held)
    attempts: list[tuple[bool, int | None]] = [(False, None)]
    if facts.size.histories > audit.WALKABLE:
        attempts[:0] = [(False, 2), (False, 4)]
        if sortable and np.count_nonzero(prior) > _MANY_DEALS:
            attempts[:0] = [(True, 2), (True, 4)]
    with progress_bars.PatientBar(desc="Walking", unit=" public states", unit_scale=True) as bar:

        def after_nodes(count: int) -> None:
            if count > most:
                raise UnfitError(f"it has more than {most:,.0f} public states")
            bar.advance_to(count)

        while True:  # Each attempt assumes less than the last.
            by_cards, tail = attempts.pop(0)
            dealer = Dealer(opening, facts.key, by_cards, _MOST_REPLAYS)
            try:
                return _checked(
                    facts,
                    dealer,
                    public_tree.walk(dealer, Book(facts, dealer), tail, after_nodes),
                    width,
                )
            except audit.PayoffError:
                if not attempts:
                    raise


def _opening(facts: Facts) -> OpeningDeal:
    check_modellable(facts)
    if facts.players != 2:
        raise UnfitError("it does not have two players")
    if facts.size.vast:
        raise UnfitError("by estimate it has far too many public states")
    if facts.observation is None:
        raise UnfitError("it hides nothing, or has no strings for a player who is not acting")
    try:
        opening_deals.check_public(facts.game, facts.observation)
        return opening_deals.of(facts.game, facts.observation)
    except opening_deals.NoOpeningError as error:
        raise UnfitError(str(error)) from None


def _checked(facts: Facts, dealer: Dealer, tree: PublicTree, width: int) -> Model:
    size = _size(dealer, tree)
    walked = size.histories is not None and size.histories <= audit.WALKABLE
    if len(tree.patterns) * 2 * width**2 > _MOST_CELLS and dealer.cards is None:
        raise UnfitError("its payoffs follow too few patterns")
    model = Model(facts, dealer.opening, tree, size, walked, _pack(dealer, tree, width))
    if walked:
        model.auditor().walk()
    else:
        model.auditor().probe(checks.lines(dealer.opening, tree))
    return model


def _size(dealer: Dealer, tree: PublicTree) -> Size:
    each = [board.repeats * int(dealer.ways[board.weights() > 0].sum()) for board in tree.boards]
    nodes = np.bincount(tree.board, minlength=len(each)).tolist()
    histories = sum(a * b for a, b in zip(each, nodes, strict=True)) + dealer.opening.chance_nodes
    histories += sum(int(draw.inside) for draw in tree.draws.values())
    hands = np.array([list(map(len, board.possible)) for board in tree.boards])
    acts = tree.actor >= 0
    return Size(histories, int(hands[tree.board[acts], tree.actor[acts]].sum()))


def _pack(dealer: Dealer, tree: PublicTree, width: int) -> PackedModel:
    node = np.zeros(len(tree), NODE)
    node["child"], node["actions"] = tree.first_child[:-1], np.diff(tree.first_child)
    node["actor"], node["turn"] = tree.actor, np.maximum(np.cumsum(tree.actor >= 0) - 1, 0)
    for player in range(2):
        last = np.full(len(tree), len(tree) + player)
        for level in tree.levels()[1:]:
            above = tree.parent[level]
            last[level] = np.where(
                tree.actor[above] == player, np.arange(level.start, level.stop), last[above]
            )
        node["sequence"][tree.actor == player] = last[tree.actor == player]
    packed = leaves.pack(tree.patterns, dealer.cards, width)
    return PackedModel(unsigned(width), node, tree.pattern, tree.scale, packed)
