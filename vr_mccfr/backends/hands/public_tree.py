"""The one walk of the public tree, which carries a few deals along.

Leaves that have the same board and the same last moves are taken to have the same pattern. The
first is found by trying every deal. At the others, the carried deals give the scale and test the
assumption, and they change as the walk goes on.
"""

import dataclasses
import itertools
import math
import random
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np

from vr_mccfr.backends.audit import ModelError, PayoffError
from vr_mccfr.backends.hands.boards import Board, Dealer, Draw, follow, run_length
from vr_mccfr.backends.hands.patterns import Book, Pattern, scale_of
from vr_mccfr.games import states
from vr_mccfr.games.opening_deals import Deal, Moves
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.jit import Floats, Indices, Ints, indices, offsets

_PROBES, _NODES_A_PROBE, _REPORT_EVERY, _DEEPEST = 3, 16, 4096, 4


@dataclasses.dataclass(frozen=True)
class PublicTree:
    """Nodes are numbered breadth first. A number also stands for the edge that leads there."""

    level: Indices  # [depths + 1] the first node of each depth
    first_child: Indices  # [nodes + 1]
    parent: Indices  # [nodes]
    actor: Ints  # [nodes]
    action: Ints  # [nodes] where the parent is a decision
    board: Indices  # [nodes]
    pattern: Indices  # [players, nodes] at leaves
    scale: Floats  # [players, nodes] at leaves
    boards: list[Board]
    draws: dict[int, Draw]  # of each chance node
    patterns: list[Pattern]
    offset: float  # what each payoff has beside its pattern

    def __len__(self) -> int:
        return len(self.actor)

    def levels(self) -> list[slice]:
        return [slice(*ends) for ends in itertools.pairwise(self.level.tolist())]

    def path(self, node: int) -> Moves:
        moves: Moves = ()
        while node:
            above = self.parent[node]
            dealt = self.actor[above] == CHANCE
            step = self.boards[self.board[node]].moves if dealt else (int(self.action[node]),)
            moves, node = step + moves, above
        return moves

    def child(self, node: int, moves: Moves) -> int | None:
        """None if the moves are only the start of chance's. `LookupError` for unknown ones."""
        first = int(self.first_child[node])
        if node not in self.draws:
            actions = self.action[first : self.first_child[node + 1]].tolist()
            if moves[0] not in actions:
                raise LookupError(moves)
            return first + actions.index(moves[0])
        draw = self.draws[node]
        number = draw.numbers.get(tuple(sorted(moves)) if draw.unordered else moves)
        if number is None and len(moves) >= draw.longest:
            raise LookupError(moves)
        return None if number is None else first + number


def walk(
    dealer: Dealer, book: Book, tail: int | None, after_nodes: Callable[[int], object]
) -> PublicTree:
    """`tail` is how many last moves fix a pattern. With None, every deal is tried at every leaf."""
    generator, root = random.Random(0), dealer.boards[0]
    depths, actors, counts, actions, boards = (array("i") for _ in range(5))
    numbers, scales, players, offset = array("I"), array("d"), book.players, book.offset
    known: dict[Any, list[Pattern]] = {}
    draws: dict[Any, Draw] = {}
    draw_at: dict[int, Draw] = {}

    def probe(board: Board, path: Moves) -> tuple[Deal, Any]:
        deal = board.draw(generator)
        return deal, dealer.state(deal, path)

    def leaf(board: Board, path: Moves, probes: list[tuple[Deal, Any]]) -> None:
        context = board, path if tail is None else path[-tail:]
        if (patterns := known.get(context)) is None:
            patterns = known[context] = book.identify(board, path)
        returns = [state.returns() for _, state in probes]
        for player, pattern in zip(players, patterns, strict=True):
            units = [pattern.at(deal) for deal, _ in probes]
            scale = scale_of(units, [payoffs[player] - offset for payoffs in returns])
            if scale is None:
                raise PayoffError(f"its payoffs {states.where(probes[0][1])} follow no pattern")
            if math.isnan(scale):
                payoff = states.payoffs(dealer.state(pattern.example, path), 2)[player]
                scale = (payoff - offset) / pattern.at(pattern.example)
            numbers.append(pattern.number)
            scales.append(scale)

    stack: list[tuple[int, Board, Moves, Any]] = [
        (0, root, (), [probe(root, ()) for _ in range(_PROBES)])
    ]
    while stack:
        depth, board, path, probes = stack.pop()
        state = probes[0][1]
        actor, count = TERMINAL if state.is_terminal() else states.actor(state), 0
        if actor == TERMINAL:
            leaf(board, path, probes)
        elif actor == CHANCE:
            context = board, path if tail is None else run_length(state)
            if context not in draws:
                draws[context] = dealer.draw(board, path, probes[0][0])
            draw = draw_at[len(actors)] = draws[context]
            count = len(draw.boards)
            for below in reversed(draw.boards):
                onward = path + below.moves
                kept = [
                    (deal, follow(each.clone(), below.moves))
                    if below.weight(deal)
                    else probe(below, onward)
                    for deal, each in probes
                ]
                stack.append((depth + 1, below, onward, kept))
        else:
            if generator.random() * _NODES_A_PROBE < 1:
                probes = [*probes[1:], probe(board, path)]
            legal = states.legal(state)
            for _, other in probes:
                if other is not state and states.as_list(other.legal_actions()) != legal:
                    raise ModelError(f"the legal moves {states.where(other)} depend on the deal")
            count = len(legal)
            for move in reversed(legal):
                kept = [(deal, each.child(move)) for deal, each in probes]
                stack.append((depth + 1, board, (*path, move), kept))
        depths.append(depth)
        actors.append(actor)
        counts.append(count)
        actions.append(path[-1] if path else 0)
        boards.append(board.number)
        if len(actors) % _REPORT_EVERY == 0:
            after_nodes(len(actors))
    after_nodes(len(actors))

    order = np.argsort(depths, kind="stable")
    position, ends = np.argsort(order), np.asarray(actors) == TERMINAL
    pattern, scale = np.zeros((2, len(order)), np.uint32), np.zeros((2, len(order)))
    pattern[:, position[ends]] = np.reshape(numbers, (-1, len(players))).T
    scale[:, position[ends]] = np.reshape(scales, (-1, len(players))).T
    if len(players) == 1:
        scale[1] *= -1
    children = np.asarray(counts)[order]
    tree = PublicTree(
        level=offsets(np.bincount(depths)),
        first_child=offsets(children, first=1),
        parent=indices(np.append(0, np.repeat(np.arange(len(order)), children))),
        actor=np.asarray(actors, np.int8)[order],
        action=np.asarray(actions)[order],
        board=indices(boards)[order],
        pattern=pattern,
        scale=scale,
        boards=dealer.boards,
        draws={int(position[node]): draw for node, draw in draw_at.items()},
        patterns=book.patterns,
        offset=offset,
    )
    if tail is not None:  # A rule for long lines shows in the longest, perhaps for just one deal.
        for node in range(max(len(tree) - _DEEPEST, int(tree.level[-2])), len(tree)):
            found = book.identify(tree.boards[tree.board[node]], tree.path(node))
            for player in players:
                if scale[player, node] and found[player].number != pattern[player, node]:
                    raise PayoffError("the payoffs of its longest lines follow no pattern")
    return tree
