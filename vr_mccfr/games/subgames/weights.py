"""From what a user passes as `ranges` to a weight for each hand."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pyspiel

from vr_mccfr.games import loading, states
from vr_mccfr.games.poker.ranges import parse_ranges
from vr_mccfr.games.subgames.start import Start
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats


@runtime_checkable
class AnyPolicy(Protocol):
    """What we need of an OpenSpiel policy."""

    def action_probabilities(self, state: pyspiel.State) -> dict[int, float]:
        """The acting player's probability for each action."""


Ranges = AnyPolicy | Callable[[pyspiel.State, int], float] | Sequence[str] | None


class Earlier(NamedTuple):
    """The subgame whose ranges are carried on to a later one."""

    weights: list[Floats]  # for each player, [hands]
    later_moves: int  # how many moves lie between its start and the later one's


def weigh(start: Start, ranges: Ranges, earlier: Earlier | None) -> list[Floats]:
    """For each player, [hands] weights of which the largest is 1. An impossible hand has 0.

    Each possible hand starts with 1, or with its weight in the earlier subgame. That is multiplied
    by what `ranges` says of it: a policy's reach, a function's answer, or a range string's weight.
    A policy's reach counts only the moves since the earlier subgame's start.
    """
    weights = [possible.astype(float) for possible in start.possible]
    if earlier:
        weights = _products(weights, earlier.weights)
    if isinstance(ranges, AnyPolicy):
        if not start.hand_tells_all:
            raise ValueError(
                f"A policy gives no ranges in {loading.title(start.game)} here, since a player has "
                "seen more of the deal than their own hand. Start before that, or lock the policy "
                "in the whole game."
            )
        counted = earlier.later_moves if earlier else len(start.public)
        _ask_each(start, weights, lambda moves, p: _reach(start.game, ranges, moves, counted, p))
    elif callable(ranges):
        _ask_each(start, weights, lambda moves, p: _answer(start.game, ranges, moves, p))
    elif ranges is not None:
        weights = _products(weights, _read(start, ranges))
    for player, weight in enumerate(weights):
        if not weight.any():
            raise ValueError(
                f"The range of player {player} is empty: every hand that is possible here has "
                "weight 0. Give some hand a weight, or pick a spot that the policy reaches."
            )
    return [weight / weight.max() for weight in weights]


def from_file(start: Start, saved: Sequence[Sequence[float]]) -> list[Floats]:
    """Stored weights, once they are found to fit the game."""
    weights = [np.array(weight, float) for weight in saved]
    fits = len(weights) == len(start.possible) and all(
        weight.shape == possible.shape and np.isfinite(weight).all() and weight.min() >= 0
        for weight, possible in zip(weights, start.possible, strict=True)
    )
    if not fits:
        raise ValueError("The ranges of the saved subgame do not fit its game. Use another copy.")
    return weights


def _products(weights: list[Floats], factors: list[Floats]) -> list[Floats]:
    return [weight * factor for weight, factor in zip(weights, factors, strict=True)]


def _read(start: Start, texts: Sequence[str]) -> list[Floats]:
    """For each player, [hands] the weights in their range string."""
    if start.deck is None or not isinstance(texts, Sequence):
        raise ValueError(
            "ranges must be a policy or a function (state, player) -> weight, or in "
            "universal_poker and poker spots a range string for each player, not "
            f"{errors.excerpt(repr(texts))}."
        )
    hole_cards = start.held[0].shape[1]
    ranges = parse_ranges(texts, start.board, start.deck, hole_cards, players=len(start.held))
    return [
        np.array([typed.get(tuple(hand), 0.0) for hand in held.tolist()])
        for typed, held in zip(ranges, start.held, strict=True)
    ]


def _ask_each(start: Start, weights: list[Floats], ask: Callable[[list[int], int], float]) -> None:
    """Multiplies each weight above 0 by the answer for moves that give the player that hand."""
    for player, weight in enumerate(weights):
        for hand in np.flatnonzero(weight).tolist():
            weight[hand] *= ask(start.holding(player, hand), player)


def _answer(
    game: pyspiel.Game, ask: Callable[[pyspiel.State, int], float], moves: list[int], player: int
) -> float:
    state = states.replay(game, moves)
    return _checked(ask(state.clone(), player), state, player)


def _reach(
    game: pyspiel.Game, policy: AnyPolicy, moves: list[int], counted: int, player: int
) -> float:
    """The policy's probability of the player's own actions among the last `counted` moves."""
    first = len(moves) - counted
    state = states.replay(game, moves[:first])
    reach = 1.0
    for move in moves[first:]:
        if state.current_player() == player:
            reach *= _checked(policy.action_probabilities(state).get(move, 0.0), state, player)
        state.apply_action(move)
    return reach


def _checked(weight: object, state: pyspiel.State, player: int) -> float:
    if isinstance(weight, numbers.Real | np.bool_) and 0 <= float(weight) < math.inf:
        return float(weight)
    raise ValueError(
        f"The range of player {player} has the weight {weight!r} {states.where(state)}. Weights "
        "must be finite numbers, and not negative."
    )
