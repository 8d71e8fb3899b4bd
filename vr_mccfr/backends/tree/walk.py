"""The one walk through pyspiel, which records every history in depth-first order."""

import dataclasses
import math
from array import array
from collections.abc import Callable

import pyspiel

from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import CHANCE, keys, states
from vr_mccfr.games.facts import Facts

_REPORT_EVERY = 20_000
# Keys grow with the depth, so a deep game can fill the memory with few histories.
_MOVES_A_HISTORY, _LEAST_MOVES = 25, 5_000_000


@dataclasses.dataclass
class Walk:
    """A *menu* is a list of actions: an information state's, or a chance node's.

    Menu 0 is the terminals' empty one. Other menus are numbered as they are met.
    """

    rows: list[dict[str, int]]  # for each player, key -> menu
    depth: "array[int]"  # [histories]
    menu: "array[int]"  # [histories]
    payoff: "array[float]"  # [terminals * players]
    seen: "array[int]"  # [decisions * players] a number for what each sees, if asked for
    actor: "array[int]"  # [menus] the player; CHANCE for chance and for terminals
    actions: list[list[int]]  # [menus]
    chance: dict[tuple[tuple[int, float], ...], int]  # distribution -> menu
    trail: "array[int]"  # [menus * 2] the range of `moves` that first led to the menu
    moves: "array[int]"


def walk(
    facts: Facts,
    key: KeyFunction,
    observation: KeyFunction | None,
    max_histories: int,
    report: Callable[[int], object] | None = None,
) -> Walk:
    """Walks the whole game. `observation` is asked for every player at every decision."""
    players, loose = range(facts.players), facts.in_python
    record = Walk(
        rows=[{} for _ in players],
        depth=array("I"),
        menu=array("I"),
        payoff=array("d"),
        seen=array("i"),
        actor=array("h", [CHANCE]),
        actions=[[]],
        chance={},
        trail=array("I", [0, 0]),
        moves=array("i"),
    )
    rows, menus, chance = record.rows, record.actions, record.chance
    add_depth, add_menu, add_seen = record.depth.append, record.menu.append, record.seen.append
    sights: list[dict[str, int]] = [{} for _ in players]
    shared_lists: dict[tuple[int, ...], list[int]] = {}
    root = facts.game.new_initial_state()
    opening = len(root.history())

    def new_menu(state: pyspiel.State, player: int, actions: list[int]) -> int:
        record.actor.append(player)
        record.trail.append(len(record.moves))
        if player != CHANCE:
            record.moves.extend(state.history()[opening:])
            if len(record.moves) > max(_MOVES_A_HISTORY * max_histories, _LEAST_MOVES):
                raise UnfitError(f"it is too deep for max_histories={max_histories:,}")
        record.trail.append(len(record.moves))
        menus.append(shared_lists.setdefault(tuple(actions), actions))
        return len(menus) - 1

    stack = [(root, 0)]
    histories, next_report = 1, _REPORT_EVERY
    while stack:
        state, depth = stack.pop()
        add_depth(depth)
        if state.is_terminal():
            add_menu(0)
            returns = state.returns()
            sound = not loose and math.isfinite(sum(returns))
            record.payoff.extend(returns if sound else states.payoffs(state, facts.players))
            continue
        player = states.actor(state) if loose else int(state.current_player())
        if player == CHANCE:
            outcomes = tuple(states.outcomes(state, facts.impossible_outcomes))
            menu = chance.get(outcomes)
            if menu is None:
                menu = chance[outcomes] = new_menu(state, CHANCE, [a for a, _ in outcomes])
            actions = menus[menu]
        else:
            name, actions = key(state, player), state.legal_actions()
            if loose or not actions:
                actions = list(states.legal(state))
            menu = rows[player].get(name)
            if menu is None:
                menu = rows[player][name] = new_menu(state, player, actions)
            elif menus[menu] != actions:
                raise keys.action_mismatch(player, name, menus[menu], actions)
            if observation is not None:
                for other, known in enumerate(sights):
                    reuse = other == player and observation is key
                    sight = name if reuse else observation(state, other)
                    add_seen(known.setdefault(sight, len(known)))
        add_menu(menu)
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
