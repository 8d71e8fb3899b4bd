"""Drawing one sample on live pyspiel states, in the form that `update.learn` takes."""

import dataclasses
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import pyspiel

from vr_mccfr import games
from vr_mccfr.backends.streaming.locked import Locked
from vr_mccfr.backends.streaming.update import DEAL, Sampling
from vr_mccfr.core.config import BaselineFunction, KeyFunction
from vr_mccfr.core.sampling import EVERY_PLAYER, NOBODY
from vr_mccfr.games import states
from vr_mccfr.games.states import CHANCE, MOST_PAYOFF, TERMINAL

_MOST_STEPS = 5_000_000


class Sample(NamedTuple):
    """The lists that `update.learn` takes, whose module describes them."""

    steps: list[int]
    actions: list[int]
    numbers: list[float]
    moves: int  # at least the length of the new rows' trails
    locked: int  # how many of the steps that are listed as chance's are locked decisions


@dataclasses.dataclass
class Sampler:
    """Plays the game, and finds each information state's row by its key.

    This is the backend's inner loop, so it is written for speed, with few calls and local names.
    """

    game: pyspiel.Game
    key: KeyFunction
    baseline: BaselineFunction | None
    how: Sampling
    rows: list[dict[str, int]]  # for each player, from a key to its row
    names: list[tuple[str, ...]] | None  # of each row's actions, if the game cannot be replayed
    in_python: bool  # whether the game is written in Python, and needs asking with care
    origin: list[float]  # for each player, what is taken off the payoffs: `baselines.origin`
    locked: Locked | None = None
    key_characters: int = 0

    def sample(
        self,
        player: int,
        averaged: int,
        known: int,
        start: memoryview,
        regret: Any,
        draw: Callable[[], float],
    ) -> Sample:
        """Draws the sample for one pass.

        Args:
            player: the updating player, whose information states get rows.
            averaged: another player whose information states get rows, or -1.
            known: how many rows the tables have. New ones are numbered from here on.
            start: [rows + 1] each row's first slot.
            regret: [slots] a memoryview of the regrets.
            draw: returns the next random number.
        """
        key_of, rows, baseline, in_python = self.key, self.rows, self.baseline, self.in_python
        expanded, (own_epsilon, others_epsilon), _, has_baseline, _ = self.how
        external, every_player = expanded != NOBODY, expanded == EVERY_PLAYER
        locked = self.locked
        legal: Any
        steps: list[int] = []
        actions: list[int] = []
        numbers: list[float] = []
        pending: list[tuple[pyspiel.State, int, int, int, bool]] = []
        state, above, taken, depth = self.game.new_initial_state(), -1, 0, 0
        k, next_row, moves, locked_steps = -1, known, 0, 0
        corrects = False  # whether a baseline here could change a regret above
        while True:
            k += 1
            actor, row = states.actor(state) if in_python else int(state.current_player()), -1
            fixed = None
            if locked is not None and actor >= 0 and (fixed := locked.outcomes(state, actor)):
                actor = CHANCE
                locked_steps += 1
            if actor >= 0 and (
                legal := states.legal(state) if in_python else state.legal_actions()
            ):
                key = key_of(state, actor)
                row = rows[actor].get(key, -1)
                if row < 0 and (actor == player or actor == averaged):
                    row = rows[actor][key] = next_row
                    next_row += 1
                    self.key_characters += len(key)
                    if self.names is not None:
                        self.names.append(_names(state, actor, legal))
                if actor == player and has_baseline:  # Below a new row, nothing is learned yet.
                    corrects = row < known or baseline is not None
            elif actor == CHANCE and not corrects:
                if fixed or in_python:
                    action, sigma, xi = _deal(
                        fixed or states.outcomes(state), draw(), others_epsilon
                    )
                else:
                    action, sigma, xi = _quick_deal(state, draw(), others_epsilon)
                steps += (DEAL, -1, 1, above, taken)
                actions.append(action)
                numbers += (sigma, xi)
                above, taken, depth = k, 0, depth + 1
                state.apply_action(action)
                continue
            elif actor == CHANCE:
                legal, weights = zip(*(fixed or states.outcomes(state)), strict=False)
                numbers += weights
            else:
                steps += (TERMINAL, -1, 0, above, taken)
                returns = state.returns()
                if in_python or not math.hypot(*returns) <= MOST_PAYOFF:
                    returns = states.payoffs(state, len(rows))
                elif actor >= 0 and not state.is_terminal():
                    raise states.stuck(state)
                numbers.append(returns[player] - self.origin[player])
                moves += depth
                if not pending:
                    return Sample(steps, actions, numbers, moves, locked_steps)
                if k > _MOST_STEPS:
                    raise ValueError(
                        f"One pass has visited {_MOST_STEPS:,} histories, with no end in sight. "
                        "Use sampling='outcome'."
                    )
                state, above, taken, depth, corrects = pending.pop()
                continue
            count = len(legal)
            steps += (actor, row, count, above, taken)
            actions += legal
            if baseline is not None:
                numbers += _ask(baseline, state, player, legal)
            above = k
            depth += 1

            if external and (actor == player or (every_player and actor >= 0)):
                for a in range(count - 1, 0, -1):
                    pending.append((state.child(legal[a]), k, a, depth, corrects))
                taken = 0
            else:
                # This draws by the ξ of `core.sampling`, and the kernel computes ξ(h,a) there. It
                # first picks between exploring and playing, so that exploring reads no regrets.
                u, epsilon = draw(), own_epsilon if actor == player else others_epsilon
                total = 0.0
                if u < epsilon:
                    u /= epsilon
                else:
                    u = (u - epsilon) / (1 - epsilon)
                    if actor == CHANCE:
                        total = 1.0
                    elif 0 <= row < known:
                        first = start[row]
                        weights = regret[first : first + count].tolist()
                        for weight in weights:
                            if weight > 0.0:
                                total += weight
                if total > 0.0:
                    u *= total
                    for a, weight in enumerate(weights):
                        if weight > 0.0:
                            taken = a
                            u -= weight
                            if u < 0.0:
                                break
                else:
                    taken = int(u * count) if u < 1.0 else count - 1
            state.apply_action(legal[taken])


# These two stand apart because a comprehension would turn the loop's variables into slower cells.
def _ask(
    baseline: BaselineFunction, state: pyspiel.State, player: int, legal: list[int]
) -> list[float]:
    return [games.ask_baseline(baseline, state, player, action) for action in legal]


def _names(state: pyspiel.State, player: int, legal: list[int]) -> tuple[str, ...]:
    return tuple(map(sys.intern, states.action_names(state, player, legal)))


def _quick_deal(state: pyspiel.State, u: float, uniform: float) -> tuple[int, float, float]:
    """Does `_deal` at a C++ state. Most deals are even, which is quick to check and to draw."""
    listed = state.chance_outcomes()
    if (count := len(listed)) and abs(count * (sigma := listed[0][1]) - 1) < 1e-15:
        for _, other in listed:
            if other != sigma:
                break
        else:
            return listed[int(u * count)][0], sigma, 1 / count if uniform else sigma
    return _deal(states.possible(state, listed), u, uniform)


def _deal(outcomes: list[tuple[int, float]], u: float, uniform: float) -> tuple[int, float, float]:
    """Draws a chance outcome, uniformly or by its probability. Returns it with its σ and ξ."""
    if uniform:
        return *outcomes[int(u * len(outcomes))], 1 / len(outcomes)
    for action, sigma in outcomes:
        u -= sigma
        if u < 0.0:
            return action, sigma, sigma
    action, sigma = max(outcomes, key=lambda outcome: outcome[1])  # Rounding left a sliver.
    return action, sigma, sigma
