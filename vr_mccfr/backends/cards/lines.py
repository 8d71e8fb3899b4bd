"""Following public moves through the betting tree, and listing where they can lead."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from vr_mccfr.backends.cards.game.betting import DEAL
from vr_mccfr.backends.cards.game.model import PokerRules

Board = tuple[int, ...]  # its cards by round, and in ascending order within each new round


class Line(NamedTuple):
    """A public state: a node of the betting tree, on a board of real cards."""

    node: int
    street: int
    board: Board
    moves: tuple[int, ...]  # that lead here, after the hands are dealt


def follow(rules: PokerRules, moves: Iterable[int]) -> list[Line]:
    """Returns the public states along some moves. Raises `LookupError` for an illegal one."""
    poker = rules.poker
    betting = rules.betting
    left = iter(moves)
    path = [Line(0, 0, poker.board, ())]
    for move in left:
        node, street, board, before = path[-1]
        if betting.node["actor"][node] == DEAL:
            count = poker.board_sizes[street + 1] - len(board)
            cards = sorted([move, *itertools.islice(left, count - 1)])
            possible = set(cards).intersection(range(poker.deck.size)).difference(board)
            if len(possible) < count:
                raise LookupError(cards)
            path.append(after_deal(rules, path[-1], tuple(cards)))
        else:
            actions = betting.actions(node)
            if move not in actions:
                raise LookupError(move)
            child = betting.children(node)[actions.index(move)]
            path.append(Line(child, street, board, (*before, move)))
    return path


def after_deal(rules: PokerRules, line: Line, cards: Board) -> Line:
    """Returns the public state after these cards come at a deal."""
    root = int(rules.betting.node["child"][line.node])
    return Line(root, line.street + 1, line.board + cards, line.moves + cards)


def following(rules: PokerRules, line: Line) -> Iterator[Line]:
    """Yields the public states one step on: one for each action, or for each set of new cards."""
    poker = rules.poker
    betting = rules.betting
    if betting.node["actor"][line.node] != DEAL:
        children = betting.children(line.node)
        for child, action in zip(children, betting.actions(line.node), strict=True):
            yield Line(child, line.street, line.board, (*line.moves, action))
    elif betting.node["actor"][betting.node["child"][line.node]] >= 0:  # Else both are all-in.
        left = sorted(set(range(poker.deck.size)).difference(line.board))
        count = poker.board_sizes[line.street + 1] - len(line.board)
        for cards in itertools.combinations(left, count):
            yield after_deal(rules, line, cards)
