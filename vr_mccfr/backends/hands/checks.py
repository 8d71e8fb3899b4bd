"""Hands and a public tree as a model for the auditor, and the lines on which to check it."""

import random
from collections.abc import Iterator
from typing import NamedTuple

from vr_mccfr.backends.audit import Claim
from vr_mccfr.backends.hands.public_tree import PublicTree
from vr_mccfr.games.opening_deals import Deal, Moves, OpeningDeal
from vr_mccfr.games.states import CHANCE, TERMINAL

_LEAST_LINES, _MOST_LINES, _NODES_A_LINE = 60, 2_000, 150


class Place(NamedTuple):
    deal: Deal | None  # None during the opening
    node: int
    pending: Moves  # chance's moves that do not yet make a deal or a board


class Claims:
    def __init__(self, opening: OpeningDeal, tree: PublicTree) -> None:
        self._opening, self._tree = opening, tree

    def start(self) -> Place:
        found = self._opening.read(())
        return Place(found[0] if found else None, 0, ())

    def claim(self, place: Place) -> Claim:
        tree, (deal, node, _) = self._tree, place
        if deal is None:
            return Claim(CHANCE, counted=False)
        actor = int(tree.actor[node])
        if actor == CHANCE:
            return Claim(CHANCE)
        if actor != TERMINAL:
            actions = tree.action[tree.first_child[node] : tree.first_child[node + 1]].tolist()
            return Claim(actor, actions, (node, deal[actor]))
        board, scales = tree.boards[tree.board[node]], tree.scale[:, node].tolist()
        units = [tree.patterns[number].at(deal) for number in tree.pattern[:, node].tolist()]
        payoffs = [tree.offset + scale * unit for scale, unit in zip(scales, units, strict=True)]
        chance = board.weight(deal) / (board.repeats * tree.boards[0].weight(deal))
        return Claim(TERMINAL, payoffs=payoffs, chance=chance)

    def after(self, place: Place, action: int) -> Place:
        deal, node, moves = place.deal, place.node, (*place.pending, action)
        if deal is None:
            found = self._opening.read(moves)
            return Place(found[0], 0, ()) if found else Place(None, 0, moves)
        child = self._tree.child(node, moves)
        return Place(deal, node, moves) if child is None else Place(deal, child, ())


def lines(opening: OpeningDeal, tree: PublicTree) -> Iterator[list[int]]:
    """Through nodes of every depth, and through as many more that are picked from all."""
    generator, levels = random.Random(0), tree.levels()
    for k in range(min(max(len(tree) // _NODES_A_LINE, _LEAST_LINES), _MOST_LINES)):
        among = levels[k // 2 % len(levels)] if k % 2 else slice(0, len(tree))
        node = generator.randrange(among.start, among.stop)
        yield [*opening.moves(tree.boards[tree.board[node]].draw(generator)), *tree.path(node)]
