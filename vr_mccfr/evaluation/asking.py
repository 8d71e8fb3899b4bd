"""Asking a policy state by state: its answers, what they would cost, and whether they agree."""

import contextlib
import random
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pyspiel

from vr_mccfr.backends import locks
from vr_mccfr.backends.protocol import Ask, Index
from vr_mccfr.games import loading, states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.probing import line_of_play
from vr_mccfr.policy import AnyPolicy
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats

_CHECKED_IN_FULL = 2_000  # histories
_PLAYOUTS = 200
_PROBES = 40


class Cost(NamedTuple):
    """An estimate of what it takes to ask a policy at every information state that it reaches."""

    seconds: float  # of one answer, with the moves that lead to its state
    share: float  # of the game that the players' own moves leave in reach


def asker(policy: AnyPolicy, simultaneous: bool) -> Ask:
    """Returns a function that asks the policy at a turn-based state, and checks the answer.

    If `simultaneous`, the policy is shown the matching state of the original game.
    """

    def answer(state: pyspiel.State) -> Any:
        if not simultaneous:
            return policy.action_probabilities(state)
        original = state.simultaneous_game_state().clone()
        player = state.current_player()
        if not original.is_simultaneous_node():
            return policy.action_probabilities(original)
        if type(policy).action_probabilities is pyspiel.Policy.action_probabilities:
            return dict(pyspiel.Policy.get_state_policy(policy, original, player))
        return policy.action_probabilities(original, player)

    def ask(state: pyspiel.State) -> list[float] | None:
        try:
            probabilities = answer(state)
        except KeyError as error:
            raise _no_answer(state, f": it lacks the key {errors.excerpt(error)}") from error
        if probabilities is None or (isinstance(probabilities, Mapping) and not probabilities):
            raise _no_answer(state, "")
        with contextlib.suppress(AttributeError, TypeError, ValueError):  # reported just below
            probabilities = {
                int(action): float(probability) for action, probability in probabilities.items()
            }
        return locks.distribution(state, probabilities)

    return ask


def _no_answer(state: pyspiel.State, cause: str) -> ValueError:
    return ValueError(
        f"The policy has no answer for player {state.current_player()} {states.where(state)}"
        f"{cause}. Pass a policy for all players of {loading.title(state.get_game())}."
    )


def cost(facts: Facts, ask: Ask, seconds: float) -> Cost:
    """Estimates the cost of asking from a few playouts, which stop after about `seconds`."""
    generator = random.Random(0)
    began = time.perf_counter()
    answers = 0
    # Knuth's estimates of the asked player's decisions: those that the policy reaches, and all.
    reached = 1.0
    everything = 1.0
    width = full_width = 1.0  # what the line so far stands for, in each of the two

    def choose(state: pyspiel.State, actor: int, actions: list[int]) -> int:
        nonlocal answers, reached, everything, width, full_width
        played = actions
        if actor == asked:
            played = _played(actions, ask(state))
            answers += 1
            reached += width
            everything += full_width
        width *= len(played)
        full_width *= len(actions)
        return generator.choice(played)

    for probe in range(_PROBES):
        asked = probe % facts.players
        width = full_width = 1.0
        line_of_play.moves(facts.game.new_initial_state(), choose)
        if time.perf_counter() - began > seconds:
            break
    return Cost((time.perf_counter() - began) / max(answers, 1), reached / everything)


def disagreement(
    facts: Facts, index: Index, strategy: Floats, ask: Ask, histories: int
) -> pyspiel.State | None:
    """Returns a state at which `ask` differs from the strategy, or None if none is found.

    Each row of the strategy was filled by asking at one of its states, so a difference means that
    the policy uses more than its player knows. A rating rests on the lines where all but one player
    follow the policy. All of those are searched in a small game, and a sample of them in a large
    one.
    """
    lines = _every_line if histories <= _CHECKED_IN_FULL else _some_lines
    for state, listed in lines(facts, index, strategy):
        if not locks.agree(listed, ask(state)):
            return state
    return None


def _every_line(
    facts: Facts, index: Index, strategy: Floats
) -> Iterator[tuple[pyspiel.State, list[float]]]:
    stack: list[tuple[pyspiel.State, int | None]] = [(facts.game.new_initial_state(), None)]
    ancestors = []  # In some games a child points into their memory.
    while stack:
        state, responder = stack.pop()
        ancestors.append(state)
        actor, actions = states.choices(state)
        listed = None
        if actor >= 0 and actor != responder:
            listed = index.lookup(strategy, state, actor, actions)
        if listed is not None:
            yield state, listed
        for k, action in enumerate(actions):
            if listed is None or listed[k] > 0:
                stack.append((state.child(action), responder))
            elif responder is None:
                stack.append((state.child(action), actor))


def _some_lines(
    facts: Facts, index: Index, strategy: Floats
) -> Iterator[tuple[pyspiel.State, list[float]]]:
    def followed(state: pyspiel.State, actor: int, actions: list[int]) -> list[float] | None:
        if actor < 0 or actor == responder:
            return None
        return index.lookup(strategy, state, actor, actions)

    choose = line_of_play.by_odds(random.Random(0), followed)
    met = set()
    for playout in range(_PLAYOUTS):
        responder = playout % max(facts.players, 2)
        for state, actor, actions, _ in line_of_play.steps(facts.game.new_initial_state(), choose):
            history = tuple(states.history(state))
            listed = None if history in met else followed(state, actor, actions)
            if listed is not None:
                met.add(history)
                yield state, listed


def _played(actions: list[int], probabilities: list[float] | None) -> list[int]:
    return (
        actions
        if probabilities is None
        else [a for a, p in zip(actions, probabilities, strict=True) if p > 0]
    )
