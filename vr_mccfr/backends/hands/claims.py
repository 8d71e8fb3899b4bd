"""What hands and a public tree claim about the game, in the form that `verify` compares."""

import functools
import random
from collections.abc import Callable, Iterator

import numpy as np

from vr_mccfr.backends.hands.public_tree import PublicTree
from vr_mccfr.backends.verify.side_by_side import Auditor, Claim, ModelError
from vr_mccfr.games import states
from vr_mccfr.games.deals import opening_deals
from vr_mccfr.games.deals.opening_deals import Deal, Moves, OpeningDeal
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.states import CHANCE, TERMINAL

# `probe` plays a line for every so many nodes, within these bounds.
_NODES_A_LINE = 150
_LEAST_LINES = 60
_MOST_LINES = 2_000
# The moves that `probe_further` may play, in a C++ game and in a Python one.
_FURTHER_MOVES = 100_000
_FURTHER_PYTHON_MOVES = 30_000
_CACHED_NODES = 2**14  # whose claims an auditor keeps

_DEALING = Claim(CHANCE, counted=False)  # during the opening deal
_DRAWING = Claim(CHANCE)  # at any later chance node

# The deal (None during the opening), the node, and chance's moves that are not yet a deal or board.
Place = tuple[Deal | None, int, Moves]


class HandsChecks:
    """The `doubts.Checks` of hands and a public tree."""

    assumption = (
        "that after the opening deal the legal moves do not depend on it, that both players see "
        "every move, and that endings with the same board and last moves pay in proportion"
    )

    def __init__(
        self, facts: Facts, opening: OpeningDeal, tree: PublicTree, histories: int, known: bool
    ) -> None:
        self._facts = facts
        self._opening = opening
        self._tree = tree
        self.histories = histories
        self.known = known

    def probe(self) -> None:
        """Compares lines through every depth, and lines to nodes that are picked from all."""
        count = min(max(len(self._tree) // _NODES_A_LINE, _LEAST_LINES), _MOST_LINES)
        lines = ([*dealing, *path] for dealing, path in self._lines(count))
        auditor(self._facts, self._opening, self._tree).probe(lines)

    def probe_further(self) -> None:
        """Compares each of many lines under two deals that differ in one move.

        They are dealt by the game, so a part that nobody sees varies too. One player usually has
        the same hand in both, and so must have the same information states.
        """
        check = auditor(self._facts, self._opening, self._tree)
        generator = random.Random(1)
        budget = _FURTHER_PYTHON_MOVES if self._facts.in_python else _FURTHER_MOVES
        for dealing, path in self._lines(self.histories):
            any_deal = [None] * len(dealing)  # The auditor picks a random move for each None.
            played, _ = check.play([*any_deal, *path])
            moves: list[int | None] = list(played)
            if dealing:
                moves[generator.randrange(min(len(dealing), len(moves)))] = None
                check.play(moves)
            budget -= 2 * len(moves) + 1
            if budget < 0:
                return

    def compare(self, report: Callable[[int], object]) -> None:
        """Compares every history, and the probability of every deal."""
        self.histories = auditor(self._facts, self._opening, self._tree).walk(report)
        if not isinstance(self._opening, opening_deals.Listed):  # That took them from the game.
            self._compare_deals()

    def _compare_deals(self) -> None:
        """Walks the game's opening, and compares each deal's probability with the model's."""
        expected = self._tree.boards[0].matrix
        prior = np.zeros_like(expected)
        stack = [(self._facts.game.new_initial_state(), Moves(), 1.0)]
        while stack:
            state, moves, reach = stack.pop()
            dealt = self._opening.read(moves)
            if dealt is not None:
                deal, _ = dealt
                prior[deal] += reach
            else:
                outcomes = states.outcomes(state)
                stack += [(state.child(a), (*moves, a), reach * odds) for a, odds in outcomes]
        if not np.allclose(prior, expected, rtol=1e-9, atol=0):
            raise ModelError("its deals do not have the probabilities of one shuffled deck")

    def _lines(self, count: int) -> Iterator[tuple[list[int], Moves]]:
        """Yields the moves of a deal, and the public moves from there to a node.

        The nodes are picked by turns from the whole tree, and from one depth after another.
        """
        tree = self._tree
        generator = random.Random(0)
        levels = self._tree.levels()
        for k in range(count):
            among = levels[k // 2 % len(levels)] if k % 2 else slice(0, len(tree))
            node = generator.randrange(among.start, among.stop)
            deal = tree.boards[tree.board[node]].draw(generator)
            yield self._opening.moves(deal), tree.path(node)


def auditor(facts: Facts, opening: OpeningDeal, tree: PublicTree) -> Auditor:
    """Returns a new auditor of the model."""
    return Auditor(facts, _Claims(opening, tree), facts.key)


class _Claims:
    """The `side_by_side.Claims` of hands. A row is named by its node and its player's hand.

    Every deal passes through the same nodes, so what a node says is cached.
    """

    def __init__(self, opening: OpeningDeal, tree: PublicTree) -> None:
        self._opening = opening
        self._tree = tree
        self._claim_at = functools.lru_cache(_CACHED_NODES)(functools.partial(_claim_at, tree))
        self._child = functools.lru_cache(_CACHED_NODES)(functools.partial(PublicTree.child, tree))

    def start(self) -> Place:
        return self._after_dealing(())

    def claim(self, place: Place) -> Claim:
        deal, node, _ = place
        return _DEALING if deal is None else self._claim_at(node)(deal)

    def after(self, place: Place, action: int) -> Place:
        deal, node, pending = place
        moves = (*pending, action)
        if deal is None:
            return self._after_dealing(moves)
        child = self._child(node, moves)
        if child is None:  # The draw goes on.
            return deal, node, moves
        return deal, child, ()

    def _after_dealing(self, moves: Moves) -> Place:
        """Returns the place after some of the opening's moves, or all of them."""
        dealt = self._opening.read(moves)
        if dealt is None:
            return None, 0, moves
        deal, _ = dealt
        return deal, 0, ()


def _claim_at(tree: PublicTree, node: int) -> Callable[[Deal], Claim]:
    """Returns a function that gives the claim at a node for any deal."""
    actor = int(tree.actor[node])
    if actor == CHANCE:
        return lambda deal: _DRAWING
    if actor != TERMINAL:
        actions = tree.actions(node)
        return lambda deal: Claim(actor, actions, (node, deal[actor]))
    board = tree.boards[tree.board[node]]
    root = tree.boards[0]
    offset = tree.offset
    patterns = [tree.patterns[number] for number in tree.pattern[:, node].tolist()]
    scaled = list(zip(tree.scale[:, node].tolist(), patterns, strict=True))

    def at_leaf(deal: Deal) -> Claim:
        payoffs = [offset + scale * pattern.at(deal) for scale, pattern in scaled]
        prior = root.weight(deal)
        # Chance's reach since the deal, for one of the orders in which the board can come.
        chance = board.weight(deal) / (board.repeats * prior) if prior else 0.0
        return Claim(TERMINAL, payoffs=payoffs, chance=chance)

    return at_leaf
