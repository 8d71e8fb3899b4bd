"""Asking a policy state by state: its answers, what they would cost, and whether they agree.

A judge rates a strategy, which is a flat array. A policy whose table cannot be copied has to be
asked at one state of each row to fill that array. `asker` wraps the policy for that, `cost`
estimates beforehand how long it would take, and `disagreement` checks afterwards that the policy
answers alike at a row's other states.
"""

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

_CHECKED_IN_FULL = 2_000  # the most histories of a game in which `disagreement` tries every line
_PLAYOUTS = 200  # the lines that it tries in a larger game
_PROBES = 40  # the most playouts behind an estimate of `cost`

# A state, and the probabilities that the strategy lists for its legal actions.
_Listed = tuple[pyspiel.State, list[float]]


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
        is_cpp = type(policy).action_probabilities is pyspiel.Policy.action_probabilities
        if is_cpp:  # Its `action_probabilities` takes no player.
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
    """Estimates the cost of asking from a few playouts, which stop after about `seconds`.

    Each playout asks for one player, and draws uniformly from the actions that the policy plays
    there, and from all actions elsewhere. It counts that player's decisions by Knuth's estimator:
    a decision stands for as many as the product of the numbers of choices on the way to it. The
    share compares that count with the one in which every legal action is a choice.
    """
    generator = random.Random(0)
    began = time.perf_counter()
    answers = 0
    # The decisions counted in all playouts so far.
    decisions_in_reach = 1.0
    all_decisions = 1.0
    # How many histories the present one stands for, in each of those two counts.
    width_in_reach = 1.0
    full_width = 1.0

    def choose(state: pyspiel.State, actor: int, actions: list[int]) -> int:
        nonlocal answers, decisions_in_reach, all_decisions, width_in_reach, full_width
        played = actions
        if actor == asked_player:
            played = _played(actions, ask(state))
            answers += 1
            decisions_in_reach += width_in_reach
            all_decisions += full_width
        width_in_reach *= len(played)
        full_width *= len(actions)
        return generator.choice(played)

    for probe in range(_PROBES):
        asked_player = probe % facts.players
        width_in_reach = 1.0
        full_width = 1.0
        line_of_play.moves(facts.game.new_initial_state(), choose)
        if time.perf_counter() - began > seconds:
            break
    elapsed = time.perf_counter() - began
    return Cost(seconds=elapsed / max(answers, 1), share=decisions_in_reach / all_decisions)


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


def _every_line(facts: Facts, index: Index, strategy: Floats) -> Iterator[_Listed]:
    """Yields every decision that a rating rests on, with the strategy's probabilities there.

    The first player to take an action of probability 0 becomes the line's *responder*, and is free
    from then on. The other players keep to the strategy, and only their decisions are yielded.
    """
    # A state, and the responder of the line that leads to it, if it has one yet.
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


def _some_lines(facts: Facts, index: Index, strategy: Floats) -> Iterator[_Listed]:
    """Yields the decisions of some playouts, each once, with the strategy's probabilities there.

    The players take turns at being the responder, who moves at random while the others follow the
    strategy. In a game of one player, every other playout has no responder.
    """

    def followed(state: pyspiel.State, actor: int, actions: list[int]) -> list[float] | None:
        if actor < 0 or actor == responder:
            return None
        return index.lookup(strategy, state, actor, actions)

    choose = line_of_play.by_odds(random.Random(0), followed)
    yielded = set()
    for playout in range(_PLAYOUTS):
        responder = playout % max(facts.players, 2)
        for state, actor, actions, _ in line_of_play.steps(facts.game.new_initial_state(), choose):
            history = tuple(states.history(state))
            if history in yielded:
                continue
            listed = followed(state, actor, actions)
            if listed is not None:
                yielded.add(history)
                yield state, listed


def _played(actions: list[int], probabilities: list[float] | None) -> list[int]:
    """Returns the actions that have some probability, or all of them if there is no answer."""
    if probabilities is None:
        return actions
    pairs = zip(actions, probabilities, strict=True)
    return [action for action, probability in pairs if probability > 0]
