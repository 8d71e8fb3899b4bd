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

_PLAYOUTS = 2_000  # at most
_STEPS = 40_000  # bounds the moves of all playouts together
_PYTHON_STEPS = 10_000  # likewise, for a game in Python
_PLAYOUTS_A_CHECK = 50  # of whether a user's game is already too large
_FEW_NODES = 20_000  # A graph this small keeps the states' text, however much less it merges.
_FEW_REPEATS = 5  # A depth's estimate is trusted once so many playouts met a view met before.
_CHARACTERS_A_STEP = 1_000  # Longer strings take longer to make, so they use up more of the steps.
_LONGEST_TEXT = 10_000  # characters; to ask for more at every state would take too long


class Survey(NamedTuple):
    """The rule by which to merge a game's states, and the graph that it seems to give."""

    rule: MergeRule
    nodes: float  # by estimate, as are the edges
    edges: float
    fault: str | None  # why the graph would fail its checks, if that shows already


class _Size(NamedTuple):
    """An estimate of a graph's size."""

    nodes: float
    edges: float


class _Line(NamedTuple):
    """One playout."""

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
        lines: list[_Line] = []
        plain: list[_Line] = []  # the same, with no text in their views
        for line in _lines(facts, MergeRule(sight, with_text=affordable)):
            without_text = [(actor, choices, *sights) for actor, choices, _, *sights in line.views]
            lines.append(line)
            plain.append(line._replace(views=without_text))
            is_due = facts.users_code and len(lines) % _PLAYOUTS_A_CHECK == 0
            if is_due and _size(plain).nodes > most_nodes:
                break
    merges_with_text = _size(lines).nodes <= max(2 * _size(plain).nodes, _FEW_NODES)
    with_text = affordable and merges_with_text
    chosen = lines if with_text else plain
    nodes, edges = _size(chosen, own_names.ask(facts.game, "max_game_length"))
    fault = _hidden_fact(chosen) or _forgetting(plain)
    return Survey(MergeRule(sight, with_text), nodes, edges, fault)


def _has_long_text(facts: Facts) -> bool:
    """Some games print all their rules with each state, as a matrix game does its payoffs."""
    return len(str(facts.game.new_initial_state())) > _LONGEST_TEXT


def _lines(facts: Facts, rule: MergeRule) -> Iterator[_Line]:
    """Yields uniformly random playouts, until their number or the steps run out."""
    generator = random.Random(0)
    view_of = rule.viewer(facts)
    steps = _PYTHON_STEPS if facts.in_python else _STEPS
    for _ in range(int(min(_PLAYOUTS, facts.size.histories + 1))):
        state = facts.game.new_initial_state()
        line = _Line(views=[], keys=[], moves=[], returns=None)
        while steps > 0 and not state.is_terminal():
            view = view_of(state)
            actor, choices = view[:2]
            if actor >= 0:
                move = generator.choice(choices)
                key = shortened(facts.key(state, actor))
            else:
                move, _ = generator.choice(choices)
                key = ""
            line.views.append(view)
            line.keys.append(key)
            line.moves.append(move)
            steps -= 1 + _long_characters([*view, key]) // _CHARACTERS_A_STEP
            state.apply_action(move)
        yield line._replace(returns=tuple(state.returns())) if state.is_terminal() else line
        if steps <= 0:
            return


def _long_characters(parts: list[Hashable]) -> int:
    return sum(part.length for part in parts if isinstance(part, Digest))


def _size(lines: list[_Line], longest: int = 0) -> _Size:
    """Returns the numbers of nodes and edges, by Chao's estimate at each depth. It errs low.

    If f₁ views of a depth were met once and f₂ twice, about f₁(f₁ - 1) / (2f₂ + 2) were missed.

    Random play seldom takes a game's long lines. So the last depth that shows enough repeats
    stands for the later ones too, up to `longest` or twice the depth that was reached.
    """
    sizes = []  # [depths, 2] the nodes and the edges
    last_trusted = 0
    for depth, views in enumerate(itertools.zip_longest(*(line.views for line in lines))):
        visits = collections.Counter(filter(None, views))  # A line that has ended gives None.
        views_met = collections.Counter(visits.values())  # by how often they were met
        once = views_met[1]
        twice = views_met[2]
        nodes = len(visits) + once * (once - 1) / (2 * twice + 2)
        edges_a_node = np.mean([len(view[1]) for view in visits])
        sizes.append(nodes * np.array([1, edges_a_node]))
        repeats = visits.total() - len(visits)
        if repeats >= _FEW_REPEATS:
            last_trusted = depth
    total = sum(sizes, np.zeros(2))
    if last_trusted + 1 < len(sizes):
        depths = min(longest, 2 * len(sizes))
        later_depths = max(depths - last_trusted - 1, 0)
        extrapolated = sum(sizes[: last_trusted + 1]) + later_depths * sizes[last_trusted]
        total = np.maximum(total, extrapolated)
    return _Size(nodes=float(total[0]), edges=float(total[1]))


def _hidden_fact(lines: list[_Line]) -> str | None:
    """Describes a move that has two results from states that look the same, if there is one."""
    results: dict[Any, Any] = {}  # from a depth, a view and a move to the next view or the payoffs
    for views, _, moves, returns in lines:
        steps = zip(views, moves, [*views[1:], returns], strict=False)
        for depth, (view, move, result) in enumerate(steps):
            if result is not None and results.setdefault((depth, view, move), result) != result:
                return f"a fact that no observation shows decides the moves {moves[: depth + 1]}"
    return None


def _forgetting(lines: list[_Line]) -> str | None:
    """Describes an information state that follows two different pasts of its player, if any."""
    pasts: dict[tuple[int, Hashable], int] = {}  # by player and information state
    for views, keys, moves, _ in lines:
        memory: dict[int, int] = {}  # a hash of what each player has observed and done
        for (actor, choices, *sights), key, move in zip(views, keys, moves, strict=True):
            if actor >= 0:
                past = hash((memory.get(actor), choices, sights[actor]))
                if pasts.setdefault((actor, key), past) != past:
                    return f"player {actor} has forgotten something at {errors.excerpt(key, 60)!r}"
                memory[actor] = hash((past, move))
    return None
