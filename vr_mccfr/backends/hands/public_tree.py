"""Builds the public tree in one walk, which carries a few deals along as *probes*.

Leaves of one board and one kind are taken to have the same pattern, which is found at the first of
them. At the others, the probes give the scale and test that assumption. At each decision they must
agree on the legal moves. They change as the walk goes on.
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

_PROBES = 3  # carried at a time
_NODES_A_PROBE = 16  # The oldest probe is replaced at one in so many decisions, on average.
_REPORT_EVERY = 4096  # nodes
_DEEPEST = 4  # the most leaves of the last depth whose patterns are found anew, as a check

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


class _Walked:
    """The nodes in the order in which the walk meets them, which is depth first."""

    def __init__(self) -> None:
        # [nodes]
        self.depth = array("i")
        self.actor = array("i")
        self.children = array("i")  # how many it has
        self.action = array("i")  # the last move before it
        self.board = array("i")
        # [leaves, the finder's players] flattened
        self.pattern = array("I")
        self.scale = array("d")
        self.draws: dict[int, Draw] = {}  # of each chance node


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
    walked = _Walked()
    # What was found at one node, and serves all others of the same board and kind.
    patterns_of: dict[Hashable, list[Pattern]] = {}
    draw_of: dict[Hashable, Draw] = {}

    def new_probe(board: Board, path: Moves) -> Probe:
        deal = board.draw(generator)
        return deal, dealer.state(deal, path)

    def add_payoffs(board: Board, path: Moves, after_chance: bool, probes: list[Probe]) -> None:
        """Notes a leaf's pattern and scale, for each of the finder's players."""
        kind = board, finder.kind(path, after_chance)
        patterns = patterns_of.get(kind)
        if patterns is None:
            patterns = finder.identify(board, path, after_chance)
            patterns_of[kind] = patterns
        returns = [state.returns() for _, state in probes]
        for player, pattern in zip(players, patterns, strict=True):
            units = [pattern.at(deal) for deal, _ in probes]
            scale = scale_of(units, [payoffs[player] - offset for payoffs in returns])
            if scale is None:
                _, state = probes[0]
                raise PayoffError(f"its payoffs {states.where(state)} follow no pattern")
            if math.isnan(scale):  # The pattern is 0 for every probe, as in a tie.
                payoff = states.payoffs(dealer.state(pattern.example, path), 2)[player]
                scale = (payoff - offset) / pattern.at(pattern.example)
            walked.pattern.append(pattern.number)
            walked.scale.append(scale)

    # An entry is a node's depth, board and moves, whether chance moved last, and its probes.
    stack: list[tuple[int, Board, Moves, bool, list[Probe]]] = [
        (0, root, (), True, [new_probe(root, ()) for _ in range(_PROBES)])
    ]
    nodes = 0
    while stack:
        depth, board, path, after_chance, probes = stack.pop()
        first_deal, first_state = probes[0]
        actor = TERMINAL if first_state.is_terminal() else states.actor(first_state)
        if actor == TERMINAL:
            children = 0
            add_payoffs(board, path, after_chance, probes)
        elif actor == CHANCE:
            kind = board, path if tail is None else run_length(first_state)
            if kind not in draw_of:
                draw_of[kind] = dealer.draw(board, path, first_deal)
            draw = draw_of[kind]
            walked.draws[nodes] = draw
            children = len(draw.boards)
            for next_board in reversed(draw.boards):
                next_path = path + next_board.moves
                next_probes = []
                for deal, state in probes:
                    if next_board.weight(deal):
                        next_probes.append((deal, dealer.follow(state.clone(), next_board.moves)))
                    else:  # The board rules this deal out.
                        next_probes.append(new_probe(next_board, next_path))
                stack.append((depth + 1, next_board, next_path, True, next_probes))
        else:
            if generator.random() * _NODES_A_PROBE < 1:
                probes = [*probes[1:], new_probe(board, path)]
            legal = states.legal(first_state)
            for _, state in probes:
                if state is not first_state and states.as_list(state.legal_actions()) != legal:
                    raise ModelError(f"the legal moves {states.where(state)} depend on the deal")
            children = len(legal)
            for move in reversed(legal):
                next_probes = [(deal, state.child(move)) for deal, state in probes]
                stack.append((depth + 1, board, (*path, move), False, next_probes))
        walked.depth.append(depth)
        walked.actor.append(actor)
        walked.children.append(children)
        walked.action.append(path[-1] if path else 0)
        walked.board.append(board.number)
        nodes += 1
        if nodes % _REPORT_EVERY == 0:
            after_nodes(nodes)
    after_nodes(nodes)

    tree = _breadth_first(walked, finder)
    if tail is not None:
        _check_longest_lines(tree, finder)
    return tree


def _breadth_first(walked: _Walked, finder: PatternFinder) -> PublicTree:
    """Renumbers the nodes. A stable sort by depth puts each node's children side by side."""
    order = np.argsort(walked.depth, kind="stable")  # from a new number to the walk's
    new_number = np.argsort(order)  # and back
    nodes = len(order)
    players = len(finder.players)
    leaves = new_number[np.asarray(walked.actor) == TERMINAL]
    pattern = np.zeros((2, nodes), np.uint32)
    scale = np.zeros((2, nodes))
    # If the finder has only player 0, this fills in both. The other then gets the opposite payoffs.
    pattern[:, leaves] = np.reshape(walked.pattern, (-1, players)).T
    scale[:, leaves] = np.reshape(walked.scale, (-1, players)).T
    if players == 1:
        scale[1] *= -1
    children = np.asarray(walked.children)[order]
    return PublicTree(
        level=offsets(np.bincount(walked.depth)),
        first_child=offsets(children, first=1),
        parent=indices(np.append(0, np.repeat(np.arange(nodes), children))),
        actor=np.asarray(walked.actor, np.int8)[order],
        action=np.asarray(walked.action)[order],
        board=indices(walked.board)[order],
        pattern=pattern,
        scale=scale,
        boards=finder.dealer.boards,
        draws={int(new_number[node]): draw for node, draw in walked.draws.items()},
        patterns=finder.patterns,
        offset=finder.offset,
    )


def _check_longest_lines(tree: PublicTree, finder: PatternFinder) -> None:
    """Finds the patterns of the last few leaves anew, and raises `PayoffError` if they differ.

    A rule for long lines shows in the longest, perhaps for just one deal, which probes would miss.
    """
    first_of_last_depth = int(tree.level[-2])
    for node in range(max(len(tree) - _DEEPEST, first_of_last_depth), len(tree)):
        after_chance = not node or tree.actor[tree.parent[node]] == CHANCE
        patterns = finder.identify(tree.boards[tree.board[node]], tree.path(node), after_chance)
        for player, pattern in enumerate(patterns):
            if tree.scale[player, node] and pattern.number != tree.pattern[player, node]:
                raise PayoffError("the payoffs of its longest lines follow no pattern")
