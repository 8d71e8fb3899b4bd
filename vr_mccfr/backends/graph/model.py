"""Inferring a game's graph and information states, checking them, and packing them for kernels."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vr_mccfr.backends import audit
from vr_mccfr.backends.audit import Auditor
from vr_mccfr.backends.graph import beliefs, checks, positions, survey
from vr_mccfr.backends.graph.beliefs import Counts, Layout
from vr_mccfr.backends.graph.positions import Graph, Lens
from vr_mccfr.backends.protocol import Limits, UnfitError, check_modellable
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import keys
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime import arrays, errors, progress_bars
from vr_mccfr.runtime.jit import Floats, Indices, Ints, record_type

_MOST_HISTORIES, _MOST_SLOTS = 1e12, 120_000_000
_LIKELY_NODES = 500_000  # The estimate errs low, so the default limit is put to it more strictly.
_EDGES_A_NODE = 5  # Each edge is a call to pyspiel, so wide nodes count for more.
_BYTES_AN_EDGE, _BYTES_A_SLOT = 60, 20

# An edge's record describes the node that it leads to, which saves each step a cache miss.
ARRIVAL = record_type(
    first="u4",  # edge
    token="u4",
    node="u4",
    actions="u2",
    actor="i1",
    open="?",  # whether the payoffs still depend on what is played
)


class PackedModel(NamedTuple):
    """The last edge is an extra one, which leads to the root."""

    arrival: Ints  # [edges + 1] of ARRIVAL
    action: Ints  # [edges]
    odds: Floats  # [edges]
    sure: Floats  # [players, edges + 1] the payoff, where the node is not open; else 0
    layout: Layout


@dataclasses.dataclass(frozen=True)
class Model:
    facts: Facts
    graph: Graph
    token: Indices  # [nodes]
    key: KeyFunction  # what the rows were checked against: the game's strings, or its tensors
    packed: PackedModel
    counts: Counts
    start: Indices  # as in `Tables`
    parent: Indices

    @property
    def histories(self) -> int:
        return int(self.graph.histories[0])

    @property
    def doubt(self) -> str | None:
        walked = self.histories <= audit.WALKABLE
        return None if walked else "its model was inferred, and checked only by playouts"

    @property
    def follows_tensor(self) -> bool:
        return self.key is keys.tensor_key

    @property
    def stack_height(self) -> int:
        """The most edges that a depth-first search can have waiting."""
        widest = np.maximum.reduceat(np.diff(self.graph.first), self.graph.level[:-1])
        return int(widest.sum()) + 1

    def auditor(self) -> Auditor:
        return Auditor(self.facts, checks.Claims(self.graph, self.token), self.key)

    def fingerprint(self) -> int:
        graph, layout = self.graph, self.packed.layout
        shape = graph.first, graph.actor, graph.child, graph.action, layout.first_link, layout.link
        return arrays.fingerprint(shape, (graph.odds, graph.payoff))


def build(facts: Facts, limits: Limits) -> Model:
    """Raises `UnfitError`. Unless the user insists, a hopeless game is turned away by playouts."""
    check_modellable(facts)
    size = facts.size
    if size.histories > _MOST_HISTORIES:
        raise UnfitError(f"by estimate it has over {_MOST_HISTORIES:.0e} histories")
    if max(size.external_pass, size.histories / facts.most_alike) > 3 * _MOST_SLOTS:
        raise UnfitError("by estimate it has far too many information states")
    with progress_bars.PatientBar(desc="Mapping", unit=" positions", unit_scale=True) as bar:
        sight = positions.sight_of(facts)
        try:
            graph, token, key = _infer(facts, sight, limits, bar.advance_to)
        except audit.ModelError:
            if not limits.insists or sight is facts.key:
                raise
            # Information states merge little, but tell all that the players know.
            graph, token, key = _infer(facts, facts.key, limits, bar.advance_to)
        room = limits.bytes - _BYTES_AN_EDGE * len(graph.child)
        most_slots = int(min(_MOST_SLOTS, room / _BYTES_A_SLOT))
        layout, counts = beliefs.lay_out(graph, token, most_slots, lambda: bar.update(0))
    rows = beliefs.rows_of(layout, counts, facts.players)
    return Model(facts, graph, token, key, _pack(graph, token, layout), counts, *rows)


def _infer(
    facts: Facts, sight: KeyFunction, limits: Limits, report: Callable[[int], object]
) -> tuple[Graph, Indices, KeyFunction]:
    most = limits.nodes or 4 * _LIKELY_NODES

    def after_nodes(nodes: int, edges: int) -> None:
        if nodes > most:
            raise UnfitError(f"it has more than max_histories={most:,} positions")
        if edges * _BYTES_AN_EDGE > limits.bytes:
            raise UnfitError("its positions do not fit in max_memory_mb")
        report(nodes)

    lens, nodes, edges, fault = survey.take(facts, sight)
    likely = most if limits.nodes or limits.insists else _LIKELY_NODES
    if nodes > 1.5 * min(likely, limits.bytes / _BYTES_AN_EDGE):
        raise UnfitError(f"too few of its states merge: by estimate it has {nodes:,.0f} positions")
    if not limits.insists:
        if edges > 1.5 * _EDGES_A_NODE * max(likely, _LIKELY_NODES):
            raise UnfitError(f"too few of its states merge: by estimate it has {edges:,.0f} moves")
        if fault is not None:
            raise UnfitError(fault)
    graph = _merged(facts, lens, after_nodes)
    try:
        return graph, *_read(facts, graph)
    except audit.ModelError:
        if lens.with_text or not limits.insists:
            raise
    graph = _merged(facts, Lens(sight, with_text=True), after_nodes)
    return graph, *_read(facts, graph)


def _merged(facts: Facts, lens: Lens, after_nodes: Callable[[int, int], object]) -> Graph:
    graph = positions.merge(facts, lens, after_nodes)
    if np.diff(graph.first).max() >= 2**16 or facts.players >= 2**7:
        raise UnfitError("it has over 65,535 actions at one state, or over 127 players")
    if not math.isfinite(graph.histories[0]) or graph.histories[0] > 2**53:
        raise UnfitError("it has too many histories to count")
    return graph


def _read(facts: Facts, graph: Graph) -> tuple[Indices, KeyFunction]:
    """Finds tokens under which the rows are the game's information states, and checks all else."""

    def checked(timed: bool, key: KeyFunction) -> tuple[Indices, KeyFunction]:
        token = beliefs.tokens(graph, timed)
        checks.check(Auditor(facts, checks.Claims(graph, token), key), graph)
        return token, key

    try:
        return checked(False, facts.key)
    except audit.FinerError:
        pass
    try:
        return checked(True, facts.key)
    except audit.CoarserError:
        if not facts.has_tensors:
            raise
    # The strings tell the number of moves so far, and later forget it. No player does that.
    with errors.muted_open_spiel():
        return checked(False, keys.tensor_key)


def _pack(graph: Graph, token: Indices, layout: Layout) -> PackedModel:
    least = np.array([graph.fold(payoff, np.minimum) for payoff in graph.payoff])
    most = np.array([graph.fold(payoff, np.maximum) for payoff in graph.payoff])
    is_open, target = (least != most).any(axis=0), np.append(graph.child, np.uint32(0))
    arrival = np.zeros(len(target), ARRIVAL)
    fields: Any = (
        graph.first,
        token,
        np.arange(len(graph)),
        np.diff(graph.first),
        graph.actor,
        is_open,
    )
    for name, values in zip(ARRIVAL.names or (), fields, strict=True):
        arrival[name] = values[target]
    sure = np.where(is_open, 0.0, least).take(target, axis=1)
    return PackedModel(arrival, graph.action, graph.odds, sure, layout)
