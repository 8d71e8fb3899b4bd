"""Builds the public tree in one walk, which carries a few deals along.

Leaves of one board and one kind are taken to have the same pattern, which is found at the first of
them. At the others, the carried deals give the scale and test that assumption. They change as the
walk goes on.
"""

import dataclasses
import itertools
import math
import random
from array import array
from collections.abc import Callable, Hashable

import numpy as np
import pyspiel

from vr_mccfr.backends.hands.boards import Board, Draw, run_length
from vr_mccfr.backends.hands.patterns import Pattern, PatternFinder, scale_of
from vr_mccfr.backends.verify.side_by_side import ModelError, PayoffError
from vr_mccfr.games import states
from vr_mccfr.games.deals.opening_deals import Deal, Moves
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.jit import Floats, Indices, Ints, indices, offsets

_PROBES = 3
_NODES_A_PROBE = 16
_REPORT_EVERY = 4096
_DEEPEST = 4

Probe = tuple[Deal, pyspiel.State]  # a deal that is carried along, and its state at the node


@dataclasses.dataclass(frozen=True, eq=False)
class PublicTree:
    """The moves that both players see.

    Nodes are numbered breadth first. A number also stands for the edge that leads there.
    """

    level: Indices  # [depths + 1] the first node of each depth
    first_child: Indices  # [nodes + 1] a node's children end where the next one's begin
    parent: Indices  # [nodes] the node above, and 0 for the root
    actor: Ints  # [nodes] the player, `CHANCE` or `TERMINAL`
    action: Ints  # [nodes] the action that leads here, where the parent is a decision
    board: Indices  # [nodes] a place in `boards`
    pattern: Indices  # [players, nodes] at a leaf, a place in `patterns`
    scale: Floats  # [players, nodes] at a leaf, the factor from the pattern to the payoffs
    boards: list[Board]
    draws: dict[int, Draw]  # of each chance node
    patterns: list[Pattern]
    offset: float  # what each payoff has beside its pattern

    def __len__(self) -> int:
        return len(self.actor)

    def levels(self) -> list[slice]:
        """Returns the nodes of each depth, from the root down."""
        return [slice(*ends) for ends in itertools.pairwise(self.level.tolist())]

    def actions(self, node: int) -> list[int]:
        """Returns the legal actions at a decision."""
        return self.action[self.first_child[node] : self.first_child[node + 1]].tolist()

    def path(self, node: int) -> Moves:
        """Returns the moves from the opening deal to a node."""
        moves: Moves = ()
        while node:
            above = self.parent[node]
            dealt = self.actor[above] == CHANCE
            step = self.boards[self.board[node]].moves if dealt else (int(self.action[node]),)
            moves = step + moves
            node = above
        return moves

    def child(self, node: int, moves: Moves) -> int | None:
        """Returns the node after one action or one draw, or None if the draw is not complete.

        Raises `LookupError` for moves that the node does not have.
        """
        first = int(self.first_child[node])
        if node not in self.draws:
            actions = self.actions(node)
            if moves[0] not in actions:
                raise LookupError(moves)
            return first + actions.index(moves[0])
        draw = self.draws[node]
        number = draw.numbers.get(tuple(sorted(moves)) if draw.unordered else moves)
        if number is None and len(moves) >= draw.longest:
            raise LookupError(moves)
        return None if number is None else first + number


def walk(finder: PatternFinder, after_nodes: Callable[[int], object]) -> PublicTree:
    """Returns the public tree, or raises `ModelError`.

    Args:
        finder: finds the patterns, and has the dealer. Unless its `tail` is None, chance nodes of
            one board are also taken to draw alike, if they draw as many times.
        after_nodes: is called now and then with the number of nodes so far, and may raise.
    """
    dealer = finder.dealer
    tail = finder.tail
    players = finder.players
    offset = finder.offset
    generator = random.Random(0)
    root = dealer.boards[0]
    depths, actors, counts, actions, boards = (array("i") for _ in range(5))
    numbers = array("I")
    scales = array("d")
    known: dict[Hashable, list[Pattern]] = {}
    draws: dict[Hashable, Draw] = {}
    draw_at: dict[int, Draw] = {}

    def probe(board: Board, path: Moves) -> Probe:
        deal = board.draw(generator)
        return deal, dealer.state(deal, path)

    def leaf(board: Board, path: Moves, after_chance: bool, probes: list[Probe]) -> None:
        context = board, finder.kind(path, after_chance)
        if (patterns := known.get(context)) is None:
            patterns = known[context] = finder.identify(board, path, after_chance)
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

    stack: list[tuple[int, Board, Moves, bool, list[Probe]]] = [
        (0, root, (), True, [probe(root, ()) for _ in range(_PROBES)])
    ]
    while stack:
        depth, board, path, after_chance, probes = stack.pop()
        state = probes[0][1]
        actor = TERMINAL if state.is_terminal() else states.actor(state)
        count = 0
        if actor == TERMINAL:
            leaf(board, path, after_chance, probes)
        elif actor == CHANCE:
            context = board, path if tail is None else run_length(state)
            if context not in draws:
                draws[context] = dealer.draw(board, path, probes[0][0])
            draw = draw_at[len(actors)] = draws[context]
            count = len(draw.boards)
            for below in reversed(draw.boards):
                onward = path + below.moves
                kept = [
                    (deal, dealer.follow(each.clone(), below.moves))
                    if below.weight(deal)
                    else probe(below, onward)
                    for deal, each in probes
                ]
                stack.append((depth + 1, below, onward, True, kept))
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
                stack.append((depth + 1, board, (*path, move), False, kept))
        depths.append(depth)
        actors.append(actor)
        counts.append(count)
        actions.append(path[-1] if path else 0)
        boards.append(board.number)
        if len(actors) % _REPORT_EVERY == 0:
            after_nodes(len(actors))
    after_nodes(len(actors))

    order = np.argsort(depths, kind="stable")
    position = np.argsort(order)
    ends = np.asarray(actors) == TERMINAL
    pattern = np.zeros((2, len(order)), np.uint32)
    scale = np.zeros((2, len(order)))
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
        patterns=finder.patterns,
        offset=offset,
    )
    if tail is not None:
        _check_longest_lines(tree, finder)
    return tree


def _check_longest_lines(tree: PublicTree, finder: PatternFinder) -> None:
    """A rule for long lines shows in the longest, perhaps for just one deal."""
    for node in range(max(len(tree) - _DEEPEST, int(tree.level[-2])), len(tree)):
        after_chance = not node or tree.actor[tree.parent[node]] == CHANCE
        patterns = finder.identify(tree.boards[tree.board[node]], tree.path(node), after_chance)
        for player, pattern in enumerate(patterns):
            if tree.scale[player, node] and pattern.number != tree.pattern[player, node]:
                raise PayoffError("the payoffs of its longest lines follow no pattern")
