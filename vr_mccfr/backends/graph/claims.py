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

# `probe` plays a line for every so many edges of the graph, and at least about `_LEAST_LINES`.
_EDGES_A_LINE = 200
_LEAST_LINES = 1_000
_CACHED_NODES = 2**14  # whose claims an auditor keeps

# A node, and [players] each one's *memory*: a hash of what they have observed and done.
Place = tuple[int, tuple[int, ...]]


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
        visited = bytearray(len(self._graph))

        def is_new(place: Place) -> bool:
            node, _ = place
            new = not visited[node]
            visited[node] = True
            return new

        self._auditor().walk(descends=is_new)

    def compare(self, report: Callable[[int], object]) -> None:
        """Compares every history."""
        self._auditor().walk(report)


def auditor(facts: Facts, graph: Graph, token: Indices, key: KeyFunction) -> Auditor:
    """Returns a new auditor of the model."""
    return Auditor(facts, _Claims(graph, token), key)


class _Claims:
    """The `side_by_side.Claims` of a graph. A row is named by its player's memory and token.

    Many histories pass through the same nodes, so what a node says is cached.
    """

    def __init__(self, graph: Graph, token: Indices) -> None:
        self._players = len(graph.payoff)
        describe = functools.partial(_describe, graph, token)
        self._describe = functools.lru_cache(_CACHED_NODES)(describe)

    def start(self) -> Place:
        memories = tuple(range(self._players))  # They differ, so that no two players share a row.
        return 0, memories

    def claim(self, place: Place) -> Claim:
        node, memories = place
        claim, token, _ = self._describe(node)
        actor = claim.actor
        if actor < 0:
            return claim
        row = memories[actor], token
        return Claim(actor, claim.actions, row)

    def after(self, place: Place, action: int) -> Place:
        node, memories = place
        claim, token, children = self._describe(node)
        actor = claim.actor
        if actor >= 0:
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
    children = dict(zip(actions, graph.child[edges].tolist(), strict=True))
    return claim, token.item(node), children


def _lines(graph: Graph) -> Iterator[list[int]]:
    """Yields lines through edges of every depth, however seldom random play gets there.

    Each depth gets the same number of lines. A line is built from its edge back up to the root.
    Half of them go on as most histories do, which is deep. The auditor ends the rest at random.
    """
    generator = random.Random(0)
    source = np.repeat(np.arange(len(graph)), np.diff(graph.first))  # [edges] the node it leaves
    edges_in = np.argsort(graph.child)  # [edges] in order of the node that they lead to
    first_in = offsets(np.bincount(graph.child))  # [nodes + 1] a node's first place in `edges_in`

    def path_from_root(edge: int) -> list[int]:
        """Returns the edges of a random path that ends with this one."""
        path = [edge]
        node = source[edge]
        while node != 0:
            path.append(edges_in[generator.randrange(first_in[node], first_in[node + 1])])
            node = source[path[-1]]
        return path[::-1]

    def path_to_ending(node: int) -> list[int]:
        """Returns the edges of a path that takes each child in proportion to its histories."""
        path = []
        while graph.actor[node] != TERMINAL:
            edges_out = range(graph.first[node], graph.first[node + 1])
            histories = graph.histories[graph.child[edges_out]].tolist()
            path += generator.choices(edges_out, histories)
            node = graph.child[path[-1]]
        return path

    lines = max(_LEAST_LINES, len(source) // _EDGES_A_LINE)
    depths = len(graph.level) - 1
    lines_a_depth = lines // depths + 1
    for first, end in itertools.pairwise(graph.first[graph.level].tolist()):
        edges = generator.sample(range(first, end), min(lines_a_depth, end - first))
        for number, edge in zip(range(lines_a_depth), itertools.cycle(edges)):
            path = path_from_root(edge)
            if number % 2:
                path += path_to_ending(graph.child[edge])
            yield graph.action[path].tolist()
