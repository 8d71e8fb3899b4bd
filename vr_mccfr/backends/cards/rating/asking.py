"""The exact exploitability of a strategy that a user's function gives, a whole range at a time.

`flops.rate` builds a model for a few flops at a time. For each, the function is asked at every
decision on every board, and its answers are checked and written to a table.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyspiel
from numpy.typing import ArrayLike

from vr_mccfr.backends.cards.exact import decisions
from vr_mccfr.backends.cards.game import model as models
from vr_mccfr.backends.cards.game.betting import DEAL
from vr_mccfr.backends.cards.game.model import Model
from vr_mccfr.backends.cards.rating import flops
from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.games import states
from vr_mccfr.runtime import errors, memory, simd
from vr_mccfr.runtime.jit import Floats, Ints

# From a state and [hands, hole cards], to [hands, legal actions] probabilities.
RangeStrategy = Callable[[pyspiel.State, Ints], ArrayLike]
_TOLERANCE = 1e-5  # allows for probabilities in single precision


class _Nodes(NamedTuple):
    """Fields of `betting.NODE` as [nodes] lists, which Python reads more quickly than records."""

    actor: list[int]
    actions: list[int]
    child: list[int]
    slot: list[int]
    action: list[int]  # -1 at a root, which a deal leads to


def exploitability(
    game: pyspiel.Game, strategy: RangeStrategy, symmetric: bool, threads: int
) -> float:
    """Returns the mean of what the two best responses win. Raises `UnfitError` for the game."""
    rules = models.read(game, symmetric)
    every_flop, _ = flops.every_flop(rules)
    needed = models.least_bytes(rules, tables=2) / max(len(every_flop), 1)
    if needed > memory.available():
        raise UnfitError(
            f"its strategy below one flop takes {needed / 2**30:,.0f} GB. A subgame that starts on "
            "a later street, or fewer bet sizes, would shrink it"
        )
    source = functools.partial(_ask, strategy)
    return sum(flops.rate(rules, source, flops.RESPONSES, threads)) / 2


def _ask(strategy: RangeStrategy, model: Model) -> decisions.Tables:
    """Returns the strategy on all of a model's boards."""
    table = simd.aligned_zeros(model.cells)
    betting = model.rules.betting
    nodes = _Nodes(*(betting.node[field].tolist() for field in _Nodes._fields))
    lines = _betting_before(nodes)
    for board, street in enumerate(model.boards.street.tolist()):
        first, end = betting.first_subtree[street : street + 2]
        roots = betting.root[first:end].tolist()
        subtrees = [(root, lines[root]) for root in roots if nodes.actor[root] >= 0]
        _ask_on_board(strategy, model, table, board, subtrees, nodes)
    return decisions.tables_of(table)


def _betting_before(nodes: _Nodes) -> list[tuple[int, ...]]:
    """Returns [nodes] the actions that lead to each, with -1 for each deal."""
    lines: list[tuple[int, ...]] = [()] * len(nodes.actor)
    for number, first_child in enumerate(nodes.child):
        children = 1 if nodes.actor[number] == DEAL else nodes.actions[number]
        for child in range(first_child, first_child + children):
            lines[child] = (*lines[number], nodes.action[child])
    return lines


def _ask_on_board(
    strategy: RangeStrategy,
    model: Model,
    table: Floats,
    board: int,
    subtrees: list[tuple[int, tuple[int, ...]]],
    nodes: _Nodes,
) -> None:
    """Fills in one board's part of the table. `subtrees` has each root and its betting so far."""
    if not subtrees:
        return
    poker = model.rules.poker
    cards = model.boards.cards(board)
    held = poker.any_deal(cards)
    if held is None:
        return
    street = poker.board_sizes.index(len(cards))
    start = poker.state(held)
    new_cards = np.split(np.array(cards), poker.board_sizes)[1:]  # of each deal
    hands = []  # for each player, [columns, hole cards]
    parts = []  # for each player, [slots, columns] a view of the table
    for player, columns in enumerate(model.boards.count[board, :, 1].tolist()):
        leaders = model.boards.column["hand"][board, player, :columns]
        hands.append(poker.hands[player][leaders])
        hands[player].flags.writeable = False
        parts.append(model.part(table, board, street, player)[:, :columns])
    asked: list[dict[int, pyspiel.State]] = [{}, {}]  # each player's decisions, by first slot
    for root, line in subtrees:
        state = start.clone()
        deals = iter(new_cards)
        for action in line:
            moves = [action] if action >= 0 else next(deals).tolist()
            for move in moves:
                state.apply_action(move)
        stack = [(root, state)]
        while stack:
            number, state = stack.pop()
            actor = nodes.actor[number]
            actions = nodes.actions[number]
            first_child = nodes.child[number]
            slot = nodes.slot[number]
            for child in range(first_child, first_child + actions):
                if nodes.actor[child] >= 0:
                    stack.append((child, state.child(nodes.action[child])))
            asked[actor][slot] = state
            parts[actor][slot : slot + actions] = _shaped(strategy, state, hands[actor], actions).T
    for player in range(2):
        _check(model, parts[player], asked[player], hands[player])


def _shaped(strategy: RangeStrategy, state: pyspiel.State, hands: Ints, actions: int) -> Floats:
    """Returns [hands, actions] the strategy's answer. Raises `ValueError` for another shape."""
    answer = strategy(state, hands)
    try:
        array = np.asarray(answer)
        if array.shape == (len(hands), actions) and array.dtype.kind in "fiub":
            return array
        shown = f"an array of {array.dtype} with the shape {array.shape}"
    except (TypeError, ValueError):
        shown = errors.excerpt(repr(answer), 80)
    raise ValueError(
        f"The strategy returned {shown} {_place(state)}. It must return numbers with the shape "
        f"({len(hands)}, {actions}): a row for each hand, and a column for each legal action."
    )


def _check(model: Model, part: Floats, asked: dict[int, pyspiel.State], hands: Ints) -> None:
    """Raises `ValueError` unless each hand has probabilities at each of a player's decisions.

    `part` is [slots, hands], and `asked` has each decision's state under its first slot.
    """
    for first, end in itertools.pairwise([*sorted(asked), len(part)]):
        answer = part[first:end]
        error = np.abs(answer.sum(axis=0) - 1)
        if not (error.max() <= _TOLERANCE and answer.min() >= 0):  # NaN fails too.
            is_wrong = ~(error <= _TOLERANCE) | (answer.min(axis=0) < 0)
            hand = int(is_wrong.argmax())
            name = model.rules.poker.deck.names(hands[hand][::-1])
            raise ValueError(
                f"The strategy gave {answer[:, hand].tolist()} for the hand {name} "
                f"{_place(asked[first])}. Each row must hold probabilities that are not negative "
                "and sum to 1."
            )


def _place(state: pyspiel.State) -> str:
    player = max(state.current_player(), 0)
    return f"at {errors.excerpt(state.information_state_string(player))!r}, {states.where(state)}"
