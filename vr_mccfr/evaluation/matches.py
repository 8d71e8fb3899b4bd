"""Rating a policy by play, where a best response is out of reach."""

import dataclasses
import math
import random
import statistics
from collections.abc import Sequence

import pyspiel
from open_spiel.python.policy import UniformRandomPolicy

from vr_mccfr.games import loading, states
from vr_mccfr.games.loading import GameLike
from vr_mccfr.policy import AnyPolicy
from vr_mccfr.runtime import errors


@dataclasses.dataclass(frozen=True)
class Match:
    """A policy's mean payoff in a game, and a 95% confidence interval for it."""

    mean: float
    low: float
    high: float
    games: int

    def __str__(self) -> str:
        return (
            f"{self.mean:+.4g} a game (95% interval {self.low:+.4g} to {self.high:+.4g}, "
            f"{self.games:,} games)"
        )


def head_to_head(
    game: GameLike,
    policy: AnyPolicy,
    opponent: AnyPolicy = None,
    *,
    games: int = 1000,
    seed: int = 0,
) -> Match:
    """Plays `policy` in each seat in turn, with `opponent` in all the others.

    Args:
        game: as for `Solver`. The policies must belong to its turn-based form.
        policy: any OpenSpiel policy, Python or C++.
        opponent: another such policy, or None for uniform play.
        games: how many to play, rounded up to at least two whole rotations.
        seed: seeds the players' and chance's draws.
    """
    from scipy.special import stdtrit  # noqa: PLC0415 - slow to import

    game = loading.load(game)
    opponent = UniformRandomPolicy(game) if opponent is None else opponent
    for name, candidate in (("policy", policy), ("opponent", opponent)):
        if not hasattr(candidate, "action_probabilities"):
            raise TypeError(f"{name} must be an OpenSpiel policy, such as solver.average_policy().")
    players = game.num_players()
    rotations = max(2, math.ceil(errors.whole_number("games", games, 1) / players))
    generator = random.Random(errors.whole_number("seed", seed, 0))

    def payoff(seat: int) -> float:
        seats = [policy if player == seat else opponent for player in range(players)]
        return play_out(game.new_initial_state(), seats, generator).returns()[seat]

    # Seats differ in value, so a whole rotation is the independent observation.
    means = [statistics.fmean(map(payoff, range(players))) for _ in range(rotations)]
    mean = statistics.fmean(means)
    student_t = float(stdtrit(rotations - 1, 0.975))  # It leaves 2.5% on each side.
    margin = student_t * statistics.stdev(means) / math.sqrt(rotations)
    return Match(mean, mean - margin, mean + margin, rotations * players)


def play_out(
    state: pyspiel.State, seats: Sequence[AnyPolicy], generator: random.Random
) -> pyspiel.State:
    """Plays to the end, asking each seat's `action_probabilities`. Returns the terminal state."""
    while not state.is_terminal():
        if state.is_chance_node():
            probabilities = dict(states.outcomes(state))
        else:
            probabilities = seats[state.current_player()].action_probabilities(state)
        actions = sorted(probabilities)  # C++ policies list them in no fixed order.
        action = generator.choices(actions, [probabilities[action] for action in actions])[0]
        if not state.is_chance_node() and action not in states.legal(state):
            raise ValueError(
                f"A policy chose action {action}, which is not legal after the moves "
                f"{states.history(state)}. Use a policy of this game."
            )
        state.apply_action(action)
    return state
