"""What a few thousand playouts say about a game's graph, before it is built."""

import collections
import itertools
import math
import random
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from vr_mccfr.backends.graph.positions import Digest, MergeRule, View, shortened
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import own_names
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime import errors

_PLAYOUTS = 2_000
_STEPS = 40_000
_PYTHON_STEPS = 10_000
_FEW_NODES = 20_000
_FEW_REPEATS = 5
_CHARACTERS_A_STEP = 1_000  # Longer strings take longer to make, so they use up more of the steps.
_LONGEST_TEXT = 10_000  # characters; to ask for more at every state would take too long


class Survey(NamedTuple):
    """The rule by which to merge a game's states, and the graph that it seems to give."""

    rule: MergeRule
    nodes: float  # by estimate, as are the edges
    edges: float
    fault: str | None  # why the graph would fail its checks, if that shows already


class _Line(NamedTuple):
    views: list[View]  # of the state before each move
    keys: list[Hashable]  # its actor's information state
    moves: list[int]
    returns: tuple[float, ...] | None  # None if it was cut short


def take(facts: Facts, sight: KeyFunction, most_nodes: float = math.inf) -> Survey:
    """Plays the game at random, and returns what that shows.

    The state's text guards against facts that no observation shows. But in many games it lists the
    whole history, so it is used only if the states merge nearly as well with it.

    A user's game may be slow, so its playouts end as soon as they suggest over `most_nodes`.
    """
    with errors.muted_open_spiel():
        affordable = not _has_long_text(facts)
        lines = list[_Line]()
        plain = list[_Line]()
        for line in _lines(facts, MergeRule(sight, with_text=affordable)):
            without_text = [(actor, choices, *sights) for actor, choices, _, *sights in line.views]
            lines.append(line)
            plain.append(line._replace(views=without_text))
            if facts.users_code and len(lines) % 50 == 0 and _size(plain)[0] > most_nodes:
                break
    merges = _size(lines)[0] <= max(2 * _size(plain)[0], _FEW_NODES)
    with_text = affordable and merges
    chosen = lines if with_text else plain
    nodes, edges = _size(chosen, own_names.ask(facts.game, "max_game_length"))
    return Survey(
        MergeRule(sight, with_text), nodes, edges, _hidden_fact(chosen) or _forgetting(plain)
    )


def _has_long_text(facts: Facts) -> bool:
    """Some games print all their rules with each state, as a matrix game does its payoffs."""
    return len(str(facts.game.new_initial_state())) > _LONGEST_TEXT


def _lines(facts: Facts, rule: MergeRule) -> Iterator[_Line]:
    generator = random.Random(0)
    view = rule.viewer(facts)
    steps = _PYTHON_STEPS if facts.in_python else _STEPS
    for _ in range(int(min(_PLAYOUTS, facts.size.histories + 1))):
        state = facts.game.new_initial_state()
        line = _Line([], [], [], None)
        while steps > 0 and not state.is_terminal():
            seen = view(state)
            actor = seen[0]
            choice = generator.choice(seen[1])
            key = facts.key(state, actor) if actor >= 0 else ""
            line.views.append(seen)
            line.keys.append(shortened(key))
            line.moves.append(choice if actor >= 0 else choice[0])
            steps -= 1 + _long_characters([*seen, line.keys[-1]]) // _CHARACTERS_A_STEP
            state.apply_action(line.moves[-1])
        yield line._replace(returns=tuple(state.returns())) if state.is_terminal() else line
        if steps <= 0:
            return


def _long_characters(parts: list[Hashable]) -> int:
    return sum(part.length for part in parts if isinstance(part, Digest))


def _size(lines: list[_Line], longest: int = 0) -> tuple[float, float]:
    """Returns the numbers of nodes and edges, by Chao's estimate at each depth. It errs low.

    Random play seldom takes a game's long lines. So the last depth that shows enough repeats
    stands for the later ones too, up to `longest` or twice the depth that was reached.
    """
    sizes = []
    last = 0
    for depth, level in enumerate(itertools.zip_longest(*(line.views for line in lines))):
        counts = collections.Counter(filter(None, level))
        times = collections.Counter(counts.values())
        width = len(counts) + times[1] * (times[1] - 1) / (2 * times[2] + 2)
        sizes.append(width * np.array([1, np.mean([len(view[1]) for view in counts])]))
        last = depth if counts.total() - len(counts) >= _FEW_REPEATS else last
    total = sum(sizes, np.zeros(2))
    if last + 1 < len(sizes):
        later = max(min(longest, 2 * len(sizes)) - last - 1, 0)
        total = np.maximum(total, sum(sizes[: last + 1]) + later * sizes[last])
    return float(total[0]), float(total[1])


def _hidden_fact(lines: list[_Line]) -> str | None:
    """Describes a move that has two results from states that look the same, if there is one."""
    results: dict[Any, Any] = {}
    for views, _, moves, returns in lines:
        steps = zip(views, moves, [*views[1:], returns], strict=False)
        for depth, (view, move, result) in enumerate(steps):
            if result is not None and results.setdefault((depth, view, move), result) != result:
                return f"a fact that no observation shows decides the moves {moves[: depth + 1]}"
    return None


def _forgetting(lines: list[_Line]) -> str | None:
    """Describes an information state that follows two different pasts of its player, if any."""
    pasts: dict[tuple[int, Hashable], int] = {}
    for views, keys, moves, _ in lines:
        memory: dict[int, int] = {}
        for (actor, choices, *sights), key, move in zip(views, keys, moves, strict=True):
            if actor >= 0:
                past = hash((memory.get(actor), choices, sights[actor]))
                if pasts.setdefault((actor, key), past) != past:
                    return f"player {actor} has forgotten something at {errors.excerpt(key, 60)!r}"
                memory[actor] = hash((past, move))
    return None
