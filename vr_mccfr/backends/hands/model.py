"""Infers a game's hands and public tree, checks them, and packs them for kernels.

To replay every deal at every leaf would cost as much as to walk the game. So `build` first assumes
that leaves with the same board and the same last few moves pay in proportion. Each time a payoff
proves that wrong, it makes another `Attempt` that assumes less.
"""

import contextlib
import dataclasses
import functools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.hands import leaves, public_tree, showdowns
from vr_mccfr.backends.hands.boards import Dealer
from vr_mccfr.backends.hands.claims import HandsChecks
from vr_mccfr.backends.hands.leaves import Leaves
from vr_mccfr.backends.hands.patterns import PatternFinder
from vr_mccfr.backends.hands.public_tree import PublicTree
from vr_mccfr.backends.protocol import (
    Limits,
    Size,
    Stored,
    UnfitError,
    check_modellable,
)
from vr_mccfr.backends.verify import doubts, known_games, side_by_side
from vr_mccfr.games.deals import opening_deals
from vr_mccfr.games.deals.opening_deals import OpeningDeal
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.poker import reading
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime import arrays, progress_bars, simd
from vr_mccfr.runtime.jit import Floats, Indices, Ints, Records, record_type, unsigned

MOST_NODES = 5_000_000  # of the public tree, unless `max_histories` is given
_ESTIMATE_SLACK = 3  # how many times an estimate of the nodes may exceed their limit
_MOST_CELLS = 120_000_000  # bounds the numbers in a table, and those in all patterns' matrices
_BYTES_A_CELL = 20  # over all tables, for `max_memory_mb`
_MOST_REPLAYS = 3_000_000  # the dealer's budget
_MOST_REPLAYS_IF_ASKED = 30_000_000  # likewise, if the user named the backend or asked to verify
_MANY_DEALS = 5_000  # Beyond this, poker's hands are sorted by strength, and not tabled in pairs.

NODE = record_type(
    child="u4",  # the first
    actions="u4",  # how many children it has
    actor="i4",  # the player, `CHANCE` or `TERMINAL`
    turn="u4",  # at a decision: its number among the decisions
    sequence="u4",  # at a decision: the edge of the actor's previous move
)


class PackedModel(NamedTuple):
    """The model as kernels read it.

    A table has a *hand vector* of `width` numbers, one for each hand, for each edge of the public
    tree. Two more, at the end, are the players' empty sequences.
    """

    width: np.uint64
    node: Records  # [nodes] of NODE
    pattern: Indices  # [players, nodes] as in `PublicTree`
    scale: Floats  # [players, nodes] likewise
    leaves: Leaves


@dataclasses.dataclass(frozen=True)
class Model:
    """A game as an opening deal of hands, and then a tree of public moves."""

    facts: Facts
    opening: OpeningDeal
    tree: PublicTree
    size: Size
    histories_a_node: list[int]  # [boards] how many a public node with this board stands for
    packed: PackedModel
    doubt: str | None = None  # why it is not verified

    @property
    def width(self) -> int:
        """The length of a hand vector, which is padded to whole SIMD vectors."""
        return int(self.packed.width)

    @property
    def cells(self) -> int:
        """The length of a table: a hand vector for each edge and each empty sequence."""
        return (len(self.tree) + 2) * self.width

    @functools.cached_property
    def turns(self) -> int:
        """The number of public nodes at which a player acts."""
        return int((self.tree.actor >= 0).sum())

    @functools.cached_property
    def stack_height(self) -> int:
        """The most hand vectors that the children along one path can take."""
        widest = np.maximum.reduceat(self.packed.node["actions"], self.tree.level[:-1])  # [depths]
        return int(widest.sum()) + 2

    def counted(self) -> Ints:
        """Returns [nodes] the decisions and endings that each stands for."""
        histories = np.array(self.histories_a_node, np.int64)[self.tree.board]
        return np.where(self.tree.actor == CHANCE, 0, histories)

    def ranges(self) -> Floats:
        """Returns [players, width] 1 for each hand, and 0 for the padding."""
        return (np.arange(self.width) < self.packed.leaves.hands[:, None]).astype(float)

    def checks(self, known: bool) -> HandsChecks:
        """Returns the ways to compare the model with its game, which may be `known` to fit."""
        return HandsChecks(self.facts, self.opening, self.tree, self.size.histories or 0, known)

    def fingerprint(self) -> int:
        """Returns a number that is equal for two builds of one model."""
        tree = self.tree
        ranked = self.packed.leaves.ranked
        exact = tree.first_child, tree.actor, tree.action, tree.pattern, ranked["number"]
        rounded = tree.scale, self.packed.leaves.matrix, ranked["weight"]
        return arrays.fingerprint(exact, rounded)


class Attempt(NamedTuple):
    """One way to infer a model."""

    finder: type[PatternFinder]
    tail: int | None  # as in `PatternFinder`
    by_cards: bool = False  # these two as in `Dealer`
    trusted: bool = False


def build(facts: Facts, limits: Limits) -> Model:
    """Returns the first model that passes its checks. Raises `UnfitError`."""
    opening = opening_of(facts)
    *earlier, last = attempts(facts, opening)
    for attempt in earlier:
        with contextlib.suppress(side_by_side.PayoffError):
            return _checked(facts, opening, attempt, limits)
    return _checked(facts, opening, last, limits)


def attempts(facts: Facts, opening: OpeningDeal) -> Iterator[Attempt]:
    """Yields the ways to infer a model. Each assumes less than the one before, and costs more."""
    known = known_games.fits_hands(facts.game)
    shortcuts = tails(facts)
    if showdowns.can_evaluate(facts):
        by_cards = len(shortcuts) > 1 and has_many_deals_of_cards(opening)
        yield Attempt(showdowns.PokerFinder, shortcuts[0], by_cards, known)
    # Poker is known only with the evaluator, since last moves can mistake a card for a fold.
    is_poker = reading.is_spot(facts.game) or known_games.poker_parameters(facts.game)
    known = known and not is_poker
    yield from (Attempt(PatternFinder, tail, trusted=known) for tail in shortcuts)


def tails(facts: Facts) -> list[int | None]:
    """Returns the numbers of last moves to try. A small game needs no such shortcut."""
    return [2, 4, None] if facts.size.histories > side_by_side.WALKABLE else [None]


def has_many_deals_of_cards(opening: OpeningDeal) -> bool:
    """Whether hands are of one or two cards, and make so many deals that sorting them pays."""
    cards = opening.cards
    sortable = cards is not None and all(hands.shape[1] in (1, 2) for hands in cards.held)
    return sortable and int(np.count_nonzero(opening.tables()[0])) > _MANY_DEALS


def infer(facts: Facts, opening: OpeningDeal, attempt: Attempt, limits: Limits) -> Model:
    """Returns a model that is yet to be checked. Raises `UnfitError`."""
    budget = _MOST_REPLAYS_IF_ASKED if limits.insists or limits.verify else _MOST_REPLAYS
    dealer = Dealer(opening, facts.key, attempt.by_cards, budget, attempt.trusted)
    width = simd.padded(max(dealer.ways.shape))
    most_cells = min(_MOST_CELLS, limits.bytes / _BYTES_A_CELL)
    most_nodes = min(limits.nodes or MOST_NODES, most_cells // width)
    likely_nodes = facts.size.histories / dealer.ways.sum()
    if likely_nodes > _ESTIMATE_SLACK * most_nodes:
        raise UnfitError(f"by estimate it has far more than {most_nodes:,.0f} public states")
    if attempt.finder is PatternFinder and 2 * np.count_nonzero(dealer.ways) > budget:
        raise UnfitError("it has too many deals to try each at its endings")
    with progress_bars.PatientBar(desc="Walking", unit=" public states", unit_scale=True) as bar:

        def after_nodes(count: int) -> None:
            if count > most_nodes:
                raise UnfitError(f"it has more than {most_nodes:,.0f} public states")
            bar.advance_to(count)

        tree = public_tree.walk(attempt.finder(facts, dealer, attempt.tail), after_nodes)
    matrix_cells = len(tree.patterns) * 2 * width**2
    if matrix_cells > _MOST_CELLS and dealer.cards is None:
        raise UnfitError("its payoffs follow too few patterns")
    histories_a_node = [
        board.repeats * int(dealer.ways[board.weights() > 0].sum()) for board in tree.boards
    ]
    size = _size(dealer, tree, histories_a_node)
    return Model(facts, opening, tree, size, histories_a_node, _pack(dealer, tree, width))


def reassessed(model: Model, known: bool, stored: Stored) -> Model:
    """Returns a model from a file with its doubt, which may be that it is wrong."""
    doubt = stored.doubt
    if not doubts.is_wrong(doubt):
        try:
            doubt = doubts.reassess(model.checks(known), stored)
        except side_by_side.ModelError as error:
            doubt = doubts.wrong(error)
    return dataclasses.replace(model, doubt=doubt)


def _checked(facts: Facts, opening: OpeningDeal, attempt: Attempt, limits: Limits) -> Model:
    model = infer(facts, opening, attempt, limits)
    checks = model.checks(attempt.trusted)
    doubt = doubts.assess(checks, limits)
    size = model.size._replace(histories=checks.histories)
    return dataclasses.replace(model, size=size, doubt=doubt)


def opening_of(facts: Facts) -> OpeningDeal:
    """Returns the game's private deal. Raises `UnfitError` if it cannot be one of hands."""
    check_modellable(facts)
    if facts.players != 2:
        raise UnfitError("it does not have two players")
    if facts.size.vast:
        raise UnfitError("by estimate it has far too many public states")
    if facts.observation is None:
        raise UnfitError("it hides nothing, or has no strings for a player who is not acting")
    try:
        opening_deals.check_public(facts.game, facts.observation)
        opening = opening_deals.of(facts.game, facts.observation)
        opening.tables()  # It raises if they would be too large.
    except opening_deals.NoOpeningError as error:
        raise UnfitError(str(error)) from None
    return opening


def _size(dealer: Dealer, tree: PublicTree, histories_a_node: list[int]) -> Size:
    """Counts the game's histories and information states, as the model has them."""
    nodes = np.bincount(tree.board, minlength=len(histories_a_node)).tolist()  # [boards]
    at_nodes = sum(map(operator.mul, histories_a_node, nodes))
    inside_draws = sum(int(draw.inside) for draw in tree.draws.values())
    histories = dealer.opening.chance_nodes + at_nodes + inside_draws
    hands = np.array([list(map(len, board.possible)) for board in tree.boards])  # [boards, players]
    decisions = tree.actor >= 0
    information_states = int(hands[tree.board[decisions], tree.actor[decisions]].sum())
    return Size(histories, information_states)


def _pack(dealer: Dealer, tree: PublicTree, width: int) -> PackedModel:
    node = np.zeros(len(tree), NODE)
    node["child"] = tree.first_child[:-1]
    node["actions"] = np.diff(tree.first_child)
    node["actor"] = tree.actor
    node["turn"] = np.maximum(np.cumsum(tree.actor >= 0) - 1, 0)
    for player in range(2):
        acts = tree.actor == player
        node["sequence"][acts] = _sequences(tree, player)[acts]
    packed_leaves = leaves.pack(tree.patterns, dealer.cards, width)
    return PackedModel(unsigned(width), node, tree.pattern, tree.scale, packed_leaves)


def _sequences(tree: PublicTree, player: int) -> Ints:
    """Returns [nodes] the edge of the player's latest move, or else their empty sequence."""
    sequence = np.full(len(tree), len(tree) + player)
    for level in tree.levels()[1:]:
        parent = tree.parent[level]
        edge = np.arange(level.start, level.stop)
        sequence[level] = np.where(tree.actor[parent] == player, edge, sequence[parent])
    return sequence
