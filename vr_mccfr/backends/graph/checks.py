"""The graph as a model for the auditor, and the lines on which to check it."""

import itertools
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from vr_mccfr.backends import audit
from vr_mccfr.backends.audit import Auditor, Claim
from vr_mccfr.backends.graph.positions import Graph
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.jit import Indices, offsets

_LEAST_LINES, _EDGES_A_LINE = 1_000, 200

Place = tuple[int, tuple[int, ...]]  # a node, and a hash of what each player has seen and done


class Claims:
    def __init__(self, graph: Graph, token: Indices) -> None:
        self._graph = graph
        # Python reads single numbers several times faster through a memoryview.
        arrays = graph.first, graph.actor, graph.child, graph.action, graph.odds, token
        views: list[Any] = [array.data for array in arrays]
        self._first, self._actor, self._child, self._action, self._odds, self._token = views

    def start(self) -> Place:
        return 0, tuple(range(len(self._graph.payoff)))

    def claim(self, place: Place) -> Claim:
        node, memories = place
        actor, edges = self._actor[node], slice(self._first[node], self._first[node + 1])
        if actor == TERMINAL:
            return Claim(actor, payoffs=self._graph.payoff[:, node].tolist())
        if actor == CHANCE:
            outcomes = zip(self._action[edges], self._odds[edges], strict=True)
            return Claim(actor, outcomes=list(outcomes))
        return Claim(actor, self._action[edges].tolist(), (memories[actor], self._token[node]))

    def after(self, place: Place, action: int) -> Place:
        node, memories = place
        actor, first = self._actor[node], self._first[node]
        edge = first + self._action[first : self._first[node + 1]].tolist().index(action)
        if actor >= 0:
            memory = hash((memories[actor], self._token[node], action))
            memories = (*memories[:actor], memory, *memories[actor + 1 :])
        return self._child[edge], memories


def check(auditor: Auditor, graph: Graph) -> None:
    if graph.histories[0] <= audit.WALKABLE:
        auditor.walk()
    else:
        auditor.probe(_lines(graph))


def _lines(graph: Graph) -> Iterator[list[int]]:
    """Lines through edges of every depth, by any way in, however seldom random play gets there.

    Half of them go on as most histories do, which is deep. The auditor ends the rest at random.
    """
    generator = random.Random(0)
    source = np.repeat(np.arange(len(graph)), np.diff(graph.first))
    ways_in, first_way = np.argsort(graph.child), offsets(np.bincount(graph.child))
    quota = max(_LEAST_LINES, len(source) // _EDGES_A_LINE) // (len(graph.level) - 1) + 1
    for low, high in itertools.pairwise(graph.first[graph.level].tolist()):
        edges = generator.sample(range(low, high), min(quota, high - low))
        for count, edge in zip(range(quota), itertools.cycle(edges)):
            path = [edge]
            while node := source[path[-1]]:
                path.append(ways_in[generator.randrange(first_way[node], first_way[node + 1])])
            path.reverse()
            while count % 2 and graph.actor[node := graph.child[path[-1]]] != TERMINAL:
                onward = range(graph.first[node], graph.first[node + 1])
                path += generator.choices(onward, graph.histories[graph.child[onward]].tolist())
            yield graph.action[path].tolist()
