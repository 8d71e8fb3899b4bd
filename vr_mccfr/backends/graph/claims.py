"""What a graph and its information states claim about the game, for `verify` to compare."""

import functools
import itertools
import random
from collections.abc import Callable, Iterator

import numpy as np

from vr_mccfr.backends.graph.positions import Graph
from vr_mccfr.backends.verify.side_by_side import Auditor, Claim
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.jit import Indices, offsets

_LEAST_LINES = 1_000
_EDGES_A_LINE = 200
_CACHED_NODES = 2**14

Place = tuple[int, tuple[int, ...]]  # a node, and a hash of what each player has seen and done


class GraphChecks:
    """The `doubts.Checks` of a graph, whose rows should match the values of `key`."""

    assumption = (
        "that states of one depth that look alike to every player are one position, and that an "
        "information state is what its player observed and did at their own turns"
    )

    def __init__(
        self, facts: Facts, graph: Graph, token: Indices, key: KeyFunction, known: bool
    ) -> None:
        self._graph = graph
        self._auditor = functools.partial(auditor, facts, graph, token, key)
        self.histories = int(graph.histories[0])
        self.known = known

    def probe(self) -> None:
        """Compares lines through the edges of every depth."""
        self._auditor().probe(_lines(self._graph))

    def probe_further(self) -> None:
        """Compares every edge, from the last history of its node. The graph knows the first."""
        met = bytearray(len(self._graph))

        def is_new(place: Place) -> bool:
            new = not met[place[0]]
            met[place[0]] = True
            return new

        self._auditor().walk(descends=is_new)

    def compare(self, report: Callable[[int], object]) -> None:
        """Compares every history."""
        self._auditor().walk(report)


def auditor(facts: Facts, graph: Graph, token: Indices, key: KeyFunction) -> Auditor:
    """Returns a new auditor of the model."""
    return Auditor(facts, _Claims(graph, token), key)


class _Claims:
    """Many histories pass through the same nodes, so what a node says is cached."""

    def __init__(self, graph: Graph, token: Indices) -> None:
        self._players = len(graph.payoff)
        self._node = functools.lru_cache(_CACHED_NODES)(functools.partial(_describe, graph, token))

    def start(self) -> Place:
        return 0, tuple(range(self._players))

    def claim(self, place: Place) -> Claim:
        claim, token, _ = self._node(place[0])
        actor = claim.actor
        return claim if actor < 0 else Claim(actor, claim.actions, (place[1][actor], token))

    def after(self, place: Place, action: int) -> Place:
        (claim, token, children) = self._node(place[0])
        memories = place[1]
        if (actor := claim.actor) >= 0:
            memory = hash((memories[actor], token, action))
            memories = (*memories[:actor], memory, *memories[actor + 1 :])
        return children[action], memories


def _describe(graph: Graph, token: Indices, node: int) -> tuple[Claim, int, dict[int, int]]:
    """Returns a node's claim without a row, its token, and the child of each action."""
    actor = graph.actor.item(node)
    edges = slice(graph.first.item(node), graph.first.item(node + 1))
    actions = graph.action[edges].tolist()
    if actor == TERMINAL:
        claim = Claim(actor, payoffs=graph.payoff[:, node].tolist())
    elif actor == CHANCE:
        claim = Claim(actor, outcomes=list(zip(actions, graph.odds[edges].tolist(), strict=True)))
    else:
        claim = Claim(actor, actions)
    return claim, token.item(node), dict(zip(actions, graph.child[edges].tolist(), strict=True))


def _lines(graph: Graph) -> Iterator[list[int]]:
    """Yields lines through edges of every depth, however seldom random play gets there.

    Half of them go on as most histories do, which is deep. The auditor ends the rest at random.
    """
    generator = random.Random(0)
    source = np.repeat(np.arange(len(graph)), np.diff(graph.first))
    ways_in = np.argsort(graph.child)
    first_way = offsets(np.bincount(graph.child))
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
