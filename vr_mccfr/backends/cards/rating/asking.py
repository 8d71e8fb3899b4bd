"""The exact exploitability of a strategy that a user's function gives, a whole range at a time."""

import functools
from collections.abc import Callable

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


def exploitability(
    game: pyspiel.Game, strategy: RangeStrategy, symmetric: bool, threads: int
) -> float:
    """Returns the mean of what the two best responses win. Raises `UnfitError` for the game."""
    rules = models.read(game, symmetric)
    needed = models.least_bytes(rules, tables=2) / max(len(flops.every_flop(rules)[0]), 1)
    if needed > memory.available():
        raise UnfitError(
            f"its strategy below one flop takes {needed / 2**30:,.0f} GB. A subgame that starts on "
            "a later street, or fewer bet sizes, would shrink it"
        )
    return sum(flops.rate(rules, functools.partial(_ask, strategy), flops.RESPONSES, threads)) / 2


def _ask(strategy: RangeStrategy, model: Model) -> decisions.Tables:
    table = simd.aligned_zeros(model.cells)
    betting = model.rules.betting
    fields = betting.node[["actor", "actions", "child", "slot", "action"]].tolist()
    lines: list[tuple[int, ...]] = [()] * len(fields)  # the betting before each node
    for number, (actor, actions, child, _, _) in enumerate(fields):
        for below in range(child, child + actions + (actor == DEAL)):
            lines[below] = (*lines[number], fields[below][-1])  # A root has -1, for a deal.
    for board, street in enumerate(model.boards.street.tolist()):
        roots = betting.root[slice(*betting.first_subtree[street : street + 2])].tolist()
        subtrees = [(root, lines[root]) for root in roots if fields[root][0] >= 0]
        _ask_on_board(strategy, model, table, board, subtrees, fields)
    return decisions.tables_of(table)


def _ask_on_board(
    strategy: RangeStrategy,
    model: Model,
    table: Floats,
    board: int,
    subtrees: list[tuple[int, tuple[int, ...]]],
    fields: list[tuple[int, ...]],
) -> None:
    """Fills in one board's part of the table. `subtrees` has each root and its betting so far."""
    poker = model.rules.poker
    cards = model.boards.cards(board)
    if not subtrees or (held := poker.any_deal(cards)) is None:
        return
    street = poker.board_sizes.index(len(cards))
    dealt = poker.state(held)
    hands = []
    parts = []
    for player, count in enumerate(model.boards.count[board, :, 1].tolist()):
        hands.append(poker.hands[player][model.boards.column["hand"][board, player, :count]])
        hands[-1].flags.writeable = False
        parts.append(model.part(table, board, street, player)[:, :count])
    asked: list[list[tuple[int, list[int]]]] = [[], []]  # each decision's first slot and history
    for root, line in subtrees:
        state = dealt.clone()
        deals = iter(np.split(np.array(cards), poker.board_sizes)[1:])
        for action in line:
            for move in [action] if action >= 0 else next(deals).tolist():
                state.apply_action(move)
        stack = [(root, state)]
        while stack:
            number, state = stack.pop()
            actor, actions, child, slot, _ = fields[number]
            for below in range(child, child + actions):
                if fields[below][0] >= 0:
                    stack.append((below, state.child(fields[below][-1])))
            asked[actor].append((slot, state))
            parts[actor][slot : slot + actions] = _shaped(strategy, state, hands[actor], actions).T
    for player, part in enumerate(parts):
        if asked[player]:
            slots, seen = zip(*sorted(asked[player], key=lambda pair: pair[0]), strict=True)
            _check(model, part, slots, seen, hands[player])


def _shaped(strategy: RangeStrategy, state: pyspiel.State, hands: Ints, actions: int) -> Floats:
    answer = strategy(state, hands)
    try:
        array = np.asarray(answer)
        if array.shape == (len(hands), actions) and array.dtype.kind in "fiub":
            return array
        found = f"an array of {array.dtype} with the shape {array.shape}"
    except (TypeError, ValueError):
        found = errors.excerpt(repr(answer), 80)
    raise ValueError(
        f"The strategy returned {found} {_place(state)}. It must return numbers with the shape "
        f"({len(hands)}, {actions}): a row for each hand, and a column for each legal action."
    )


def _check(
    model: Model, part: Floats, slots: tuple[int, ...], seen: tuple[pyspiel.State, ...], hands: Ints
) -> None:
    """`part` is [slots, hands], and `slots` has the first slot of each state that was asked."""
    ends = (*slots[1:], len(part))
    for first, end, state in zip(slots, ends, seen, strict=True):
        answer = part[first:end]
        error = np.abs(answer.sum(axis=0) - 1)
        if not (error.max() <= _TOLERANCE and answer.min() >= 0):
            hand = int((~(error <= _TOLERANCE) | (answer.min(axis=0) < 0)).argmax())
            raise ValueError(
                f"The strategy gave {answer[:, hand].tolist()} for the hand "
                f"{model.rules.poker.deck.names(hands[hand][::-1])} {_place(state)}. Each row must "
                "hold probabilities that are not negative and sum to 1."
            )


def _place(state: pyspiel.State) -> str:
    player = max(state.current_player(), 0)
    return f"at {errors.excerpt(state.information_state_string(player))!r}, {states.where(state)}"
