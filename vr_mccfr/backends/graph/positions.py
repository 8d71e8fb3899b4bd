"""Merges a game's histories into a graph of positions.

States of one depth are taken to be one position if they have the same *view*, which is all that
can be asked of them without playing on. In tic-tac-toe, all orders of the moves that fill the same
squares with the same marks lead to one node. That the game goes on alike is checked elsewhere.
"""

import dataclasses
import functools
import hashlib
import itertools
from array import array
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from numpy.typing import ArrayLike

from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.jit import Floats, Indices, Ints, indices, offsets

_LONGEST_KEPT = 2_000  # characters; a longer string is kept as a digest
_REPORT_EVERY = 256  # nodes

# (actor, choices, text, *sights): who acts, the legal actions or chance's outcomes, the state's
# text, and what each player observes. It is a plain tuple, since one is made for every edge.
View = tuple[Any, ...]


@dataclasses.dataclass(frozen=True)
class Graph:
    """A game's positions, and the moves between them.

    Nodes are numbered by depth, and terminals come last. So every edge leads to a later node.
    """

    level: Indices  # [depths + 1] the first node of each depth, and the first terminal
    first: Indices  # [nodes + 1] a node's first edge
    actor: Ints  # [nodes] the player, `CHANCE` or `TERMINAL`
    sight: Ints  # [players, nodes] a number for what the player observes
    payoff: Floats  # [players, nodes] 0 except at terminals
    child: Indices  # [edges] the node that each leads to
    action: Ints  # [edges] OpenSpiel's number for each
    odds: Floats  # [edges] chance's probability; at a decision, that of uniform play

    def __len__(self) -> int:
        return len(self.actor)

    @property
    def depth(self) -> Ints:
        """[nodes] the number of moves that lead to each, and one depth more for all terminals."""
        return np.repeat(np.arange(len(self.level)), np.diff(self.level, append=len(self)))

    def fold(
        self, leaves: Floats, combine: np.ufunc, weights: Floats | None = None, own: ArrayLike = 0
    ) -> Floats:
        """Returns [nodes] values from the terminals up: `own` plus the children's, combined.

        For example, `fold(payoff[0], np.add, odds)` is player 0's value under uniform play.

        Args:
            leaves: [nodes] the values of the terminals. The other entries are ignored.
            combine: reduces the values of a node's children to one, as `np.add` does.
            weights: [edges] factors for the children's values.
            own: [nodes] or one number, to add at each node that is not terminal.
        """
        values = leaves.copy()
        own = np.broadcast_to(own, len(self))
        for low, high in reversed(list(itertools.pairwise(self.level.tolist()))):
            edges = slice(self.first[low], self.first[high])
            below = values[self.child[edges]] * (1 if weights is None else weights[edges])
            combined = combine.reduceat(below, self.first[low:high] - edges.start)
            values[low:high] = own[low:high] + combined
        return values

    @functools.cached_property
    def histories(self) -> Floats:
        """[nodes] the number of histories from one of the node's on. It is exact up to 2^53."""
        return self.fold(np.ones(len(self)), np.add, own=1)

    @functools.cached_property
    def menu(self) -> Ints:
        """[nodes] a number that is equal for nodes with the same actions."""
        numbers: dict[bytes, int] = {}  # A node's actions are looked up as bytes, which hash fast.
        data = self.action.tobytes()
        byte_ranges = itertools.pairwise((self.first * self.action.itemsize).tolist())
        return np.array([numbers.setdefault(data[a:b], len(numbers)) for a, b in byte_ranges])


class MergeRule(NamedTuple):
    """Two states of one depth are one position if their views under this rule are equal."""

    sight: KeyFunction  # what a player observes
    with_text: bool  # whether `str(state)` is part of the view

    def viewer(self, facts: Facts) -> Callable[[pyspiel.State], View]:
        """Returns a function that gives the view of a state that is not terminal."""
        sight = self.sight
        with_text = self.with_text
        in_python = facts.in_python
        players = range(facts.players)
        unique = itertools.count()

        def sights(state: pyspiel.State) -> list[Hashable]:
            return [shortened(sight(state, player)) for player in players]

        def view(state: pyspiel.State) -> View:
            actor = states.actor(state) if in_python else state.current_player()
            text = shortened(str(state)) if with_text else ""
            if actor >= 0:
                return actor, tuple(states.legal(state)), text, *sights(state)
            outcomes = tuple(states.outcomes(state))
            try:
                return CHANCE, outcomes, text, *sights(state)
            except Exception:  # Not every game can be observed here. Then nothing merges.
                return CHANCE, outcomes, next(unique), *[""] * len(players)

        return view


class Digest(NamedTuple):
    """What is kept of a long string."""

    length: int
    digest: bytes


def shortened(text: str) -> str | Digest:
    """Returns a stand-in for a string that takes little memory, and is equal just when it is."""
    if len(text) <= _LONGEST_KEPT:
        return text
    return Digest(len(text), hashlib.sha256(text.encode(errors="surrogatepass")).digest())


def sight_of(facts: Facts) -> KeyFunction:
    """Returns the least that says what a player sees now, since that merges the most."""
    if facts.observable:
        return _observation if facts.in_python else pyspiel.State.observation_string
    if facts.all_visible:
        return lambda state, _: str(state)
    return facts.key


def _observation(state: pyspiel.State, player: int) -> str:
    return str(state.observation_string(player))


def merge(facts: Facts, rule: MergeRule, after_nodes: Callable[[int, int], object]) -> Graph:
    """Returns the graph, for which it asks pyspiel about one state of each node.

    It goes breadth first, and keeps the states of only two depths. Endings with the same payoffs
    are one node, whatever their depth. `after_nodes(nodes, edges)` is called with the counts so
    far, and may raise.
    """
    view = rule.viewer(facts)
    players = facts.players
    # These grow into the arrays of `Graph`. The first three have no terminals yet.
    actor = array("h")
    edge_counts = array("I")
    sight = array("i")  # [nodes, players] flattened
    level = [0]
    child = array("i")
    action = array("i")
    odds = array("d")
    sight_numbers: dict[Hashable, int] = {}
    endings: dict[tuple[float, ...], int] = {}  # Until the end, terminals count down from -1.

    root = facts.game.new_initial_state()
    if root.is_terminal():
        raise UnfitError("it is over before it starts")
    # The nodes of the next depth: a state of each, and each view's place among those.
    next_states = [root]
    next_views: dict[View, int] = {view(root): 0}
    while next_states:
        level.append(level[-1] + len(next_states))
        this_depth = zip(next_views, next_states, strict=True)
        next_views = {}
        next_states = []
        for (mover, choices, _, *sights), state in this_depth:
            if mover >= 0:
                actions = choices
                odds.extend([1 / len(choices)] * len(choices))
            else:
                actions = [outcome for outcome, _ in choices]
                odds.extend([probability for _, probability in choices])
            actor.append(mover)
            edge_counts.append(len(choices))
            sight.extend([sight_numbers.setdefault(text, len(sight_numbers)) for text in sights])
            action.extend(actions)
            for child_state in map(state.child, actions):
                if child_state.is_terminal():
                    returns = tuple(child_state.returns())
                    if returns not in endings:
                        states.payoffs(child_state, players)  # It raises if they are not valid.
                    child.append(endings.setdefault(returns, -1 - len(endings)))
                else:
                    place = next_views.setdefault(view(child_state), len(next_states))
                    if place == len(next_states):  # The view is new.
                        next_states.append(child_state)
                    child.append(level[-1] + place)
            if len(actor) % _REPORT_EVERY == 0:
                after_nodes(level[-1] + len(next_states) + len(endings), len(child))

    inner = len(actor)
    terminals = len(endings)
    after_nodes(inner + terminals, len(child))
    # The terminals -1, -2, ... become the nodes `inner`, `inner` + 1, ...
    target = np.asarray(child)
    target = np.where(target < 0, inner - 1 - target, target)
    inner_sight = np.reshape(sight, (inner, players)).T  # [players, inner]
    terminal_payoff = np.array(list(endings), float).T  # [players, terminals]
    return Graph(
        level=indices(level),
        first=offsets(np.pad(edge_counts, (0, terminals))),
        actor=np.pad(actor, (0, terminals), constant_values=TERMINAL),
        sight=np.pad(inner_sight, ((0, 0), (0, terminals))),
        payoff=np.ascontiguousarray(np.pad(terminal_payoff, ((0, 0), (inner, 0)))),
        child=indices(target),
        action=np.asarray(action),
        odds=np.asarray(odds),
    )
