"""The one walk through pyspiel, which records every history in depth-first order."""

import dataclasses
import math
from array import array
from collections.abc import Callable

import pyspiel

from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.states import CHANCE

_REPORT_EVERY = 20_000
# Keys grow with the depth, so a deep game can fill the memory with few histories.
_MOVES_A_HISTORY, _LEAST_MOVES = 25, 5_000_000


@dataclasses.dataclass
class Walk:
    """What a walk records. Each information state or chance distribution has a list of actions.

    List 0 is the terminals' empty one. The others are numbered as they are met.
    """

    rows: list[dict[str, int]]  # for each player, from a key to its list
    depth: "array[int]"  # [histories]
    action_list: "array[int]"  # [histories]
    payoff: "array[float]"  # [terminals * players]
    seen: "array[int]"  # [decisions * players] a number for what each sees, if asked for
    actor: "array[int]"  # [lists] the player; CHANCE for chance and for terminals
    actions: list[list[int]]  # [lists]
    chance: dict[tuple[tuple[int, float], ...], int]  # from a distribution to its list
    trail: "array[int]"  # [lists * 2] the range of `moves` that first led to the list
    moves: "array[int]"  # those of all trails, end to end


def walk(
    facts: Facts,
    key: KeyFunction,
    observation: KeyFunction | None,
    max_histories: int,
    report: Callable[[int], object] | None = None,
) -> Walk:
    """Walks the whole game, or raises `UnfitError` if it has more than `max_histories`.

    `observation` is asked for every player at every decision. `report` gets the number of histories
    now and then.
    """
    players, in_python = range(facts.players), facts.in_python
    record = Walk(
        rows=[{} for _ in players],
        depth=array("I"),
        action_list=array("I"),
        payoff=array("d"),
        seen=array("i"),
        actor=array("h", [CHANCE]),
        actions=[[]],
        chance={},
        trail=array("I", [0, 0]),
        moves=array("i"),
    )
    rows, lists, chance = record.rows, record.actions, record.chance
    add_depth, add_list, add_seen = (
        record.depth.append,
        record.action_list.append,
        record.seen.append,
    )
    sights: list[dict[str, int]] = [{} for _ in players]
    shared_lists: dict[tuple[int, ...], list[int]] = {}
    root = facts.game.new_initial_state()
    opening = len(states.history(root))

    def new_list(state: pyspiel.State, player: int, actions: list[int]) -> int:
        record.actor.append(player)
        record.trail.append(len(record.moves))
        if player != CHANCE:
            record.moves.extend(states.history(state)[opening:])
            if len(record.moves) > max(_MOVES_A_HISTORY * max_histories, _LEAST_MOVES):
                raise UnfitError(f"it is too deep for max_histories={max_histories:,}")
        record.trail.append(len(record.moves))
        lists.append(shared_lists.setdefault(tuple(actions), actions))
        return len(lists) - 1

    stack = [(root, 0)]
    histories, next_report = 1, _REPORT_EVERY
    while stack:
        state, depth = stack.pop()
        add_depth(depth)
        if state.is_terminal():
            add_list(0)
            returns = state.returns()
            sound = not in_python and math.hypot(*returns) <= states.MOST_PAYOFF
            record.payoff.extend(returns if sound else states.payoffs(state, facts.players))
            continue
        player = states.actor(state) if in_python else int(state.current_player())
        if player == CHANCE:
            outcomes = tuple(states.outcomes(state, facts.impossible_outcomes))
            number = chance.get(outcomes)
            if number is None:
                number = chance[outcomes] = new_list(state, CHANCE, [a for a, _ in outcomes])
            actions = lists[number]
        else:
            name, actions = key(state, player), state.legal_actions()
            if in_python or not actions:
                actions = list(states.legal(state))
            number = rows[player].get(name)
            if number is None:
                number = rows[player][name] = new_list(state, player, actions)
            elif lists[number] != actions:
                raise states.action_mismatch(player, name, lists[number], actions)
            if observation is not None:
                for other, known in enumerate(sights):
                    reuse = other == player and observation is key
                    sight = name if reuse else observation(state, other)
                    add_seen(known.setdefault(sight, len(known)))
        add_list(number)
        histories += len(actions)
        if histories > max_histories:
            raise UnfitError(f"it has more than max_histories={max_histories:,} histories")
        if report is not None and histories > next_report:
            report(histories)
            next_report += _REPORT_EVERY
        depth += 1
        for action in actions[:0:-1]:
            stack.append((state.child(action), depth))
        state.apply_action(actions[0])
        stack.append((state, depth))
    return record
