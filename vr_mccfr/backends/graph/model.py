"""Infers a game's graph and information states, checks them, and packs them for kernels.

`build` takes these steps, and each may turn the game away:

1. `survey.py` picks a rule for merging states, and estimates the size of the graph.
2. `positions.py` merges the histories into the graph.
3. `_read` finds how its nodes make information states, and compares the result with the game.
4. `beliefs.py` lays those out in rows, and `_pack` makes the arrays that kernels read.

A file holds only its model's fingerprint, so `reopen` tries each rule until one gives that.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.graph import beliefs, positions, survey
from vr_mccfr.backends.graph.beliefs import Counts, Layout
from vr_mccfr.backends.graph.claims import GraphChecks
from vr_mccfr.backends.graph.positions import Graph, MergeRule
from vr_mccfr.backends.protocol import Limits, Stored, UnfitError, check_modellable, other_model
from vr_mccfr.backends.verify import doubts, known_games, side_by_side
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import keys
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.probing import playouts
from vr_mccfr.runtime import arrays, errors, progress_bars
from vr_mccfr.runtime.jit import Floats, Indices, Ints, Records, inlined, record_type

_MOST_HISTORIES = 1e12  # by estimate
_MOST_SLOTS = 120_000_000
_MOST_NODES = 2_000_000  # unless `max_histories` is given
_LIKELY_NODES = 500_000  # The estimate errs low, so the default limit is put to it more strictly.
_EDGES_A_NODE = 5  # Each edge is a call to pyspiel, so wide nodes count for more.
# How many times an estimate may exceed its limit before the game is turned away.
_SLOTS_SLACK = 3
_SURVEY_SLACK = 1.5
# Memory, for `max_memory_mb`.
_BYTES_AN_EDGE = 60
_BYTES_A_SLOT = 20
# What the fields of ARRIVAL can hold, and up to where a float counts exactly.
_MOST_ACTIONS = 2**16 - 1
_MOST_PLAYERS = 2**7 - 1
_MOST_COUNTED = 2**53

# An edge's record describes the node that it leads to, which saves each step a cache miss.
ARRIVAL = record_type(
    first="u4",  # the node's first edge
    token="u4",  # what its player observes
    node="u4",  # its number
    actions="u2",  # how many it has
    actor="i1",  # the player, `CHANCE` or `TERMINAL`
    open="?",  # whether the payoffs still depend on what is played
)


class PackedModel(NamedTuple):
    """The model as kernels read it. The last edge is an extra one, which leads to the root."""

    arrival: Records  # [edges + 1] of ARRIVAL
    action: Ints  # [edges] as in `Graph`
    odds: Floats  # [edges] likewise
    sure: Floats  # [players, edges + 1] the payoff, where the node is not open; else 0
    layout: Layout


@inlined
def root_edge(packed: PackedModel) -> int:
    """Returns the number of the extra edge, which leads to the root."""
    return len(packed.action)


@dataclasses.dataclass(frozen=True)
class Model:
    """A game as a graph of positions, with its information states laid out in rows."""

    facts: Facts
    graph: Graph
    token: Indices  # [nodes] a number for what the acting player observes
    key: KeyFunction  # what the rows were checked against: the game's strings, or its tensors
    doubt: str | None  # why it is not verified
    packed: PackedModel
    counts: Counts
    start: Indices  # [rows + 1] a row's first slot
    parent: Indices  # [rows] the slot of the player's previous move

    @property
    def histories(self) -> int:
        """The number of histories that the graph stands for."""
        return int(self.graph.histories[0])

    @property
    def follows_tensor(self) -> bool:
        """Whether the information states are those of the game's tensors, and not its strings."""
        return self.key is keys.tensor_key

    @property
    def stack_height(self) -> int:
        """The most edges that a depth-first search can have waiting."""
        widest = np.maximum.reduceat(np.diff(self.graph.first), self.graph.level[:-1])
        return int(widest.sum()) + 1

    def fingerprint(self) -> int:
        """Returns a number that is equal for two builds of one model."""
        graph = self.graph
        layout = self.packed.layout
        shape = graph.first, graph.actor, graph.child, graph.action, layout.first_link, layout.link
        return arrays.fingerprint(shape, (graph.odds, graph.payoff))


class _Reading(NamedTuple):
    """How a graph's nodes make information states, and what its checks found."""

    timed: bool  # whether a player knows how many moves were made
    key: KeyFunction
    doubt: str | None


_Assess = Callable[[GraphChecks], str | None]  # gives a model's doubt, or raises `ModelError`


def build(facts: Facts, limits: Limits) -> Model:
    """Returns a model that passes its checks. Raises `UnfitError`.

    Unless the user insists, a hopeless game is turned away by playouts.
    """
    check_modellable(facts)
    size = facts.size
    if size.histories > _MOST_HISTORIES:
        raise UnfitError(f"by estimate it has over {_MOST_HISTORIES:.0e} histories")
    least_slots = max(size.external_pass, size.histories / facts.most_alike)
    if least_slots > _SLOTS_SLACK * _MOST_SLOTS:
        raise UnfitError("by estimate it has far too many information states")
    sight = positions.sight_of(facts)
    try:
        return _infer(facts, sight, limits)
    except side_by_side.ModelError:
        if not limits.insists or sight is facts.key:
            raise
    # Information-state strings merge little, but tell all that a player knows.
    return _infer(facts, facts.key, limits)


def reopen(facts: Facts, stored: Stored) -> Model:
    """Returns the model that a file was solved on, even if it is wrong. Raises `MismatchError`."""
    check_modellable(facts)
    slots = math.inf if stored.saved is None else stored.saved.length("regret")
    if facts.size.vast or playouts.actions_on_a_line(facts.game) > slots:
        raise other_model()
    for rule, limits in _rules_of_files(facts, stored):
        try:
            graph = _merged(facts, rule, limits)
            for timed in (False, True):
                model = _laid_out(facts, graph, _Reading(timed, facts.key, stored.doubt), limits)
                if model.fingerprint() == stored.fingerprint:
                    return _reassessed(model, rule, timed, stored)
        except UnfitError:
            continue
    raise other_model()


def _rules_of_files(facts: Facts, stored: Stored) -> Iterator[tuple[MergeRule, Limits]]:
    """Yields each rule by which a file's graph may have been merged, and the limits to try it in.

    The likeliest rule comes first. The others may merge nothing, so they get a limit.
    """
    usual_sight = positions.sight_of(facts)
    likeliest = survey.take(facts, usual_sight).rule
    yield likeliest, stored.building(_MOST_NODES)
    sights = [usual_sight] if usual_sight is facts.key else [usual_sight, facts.key]
    for sight in sights:
        for with_text in (False, True):
            rule = MergeRule(sight, with_text)
            if rule != likeliest:
                yield rule, stored.limits


def _reassessed(model: Model, rule: MergeRule, timed: bool, stored: Stored) -> Model:
    """Returns a model from a file with its key and its doubt, which may be that it is wrong."""

    def assess(checks: GraphChecks) -> str | None:
        return doubts.reassess(checks, stored)

    if doubts.is_wrong(stored.doubt):
        return model
    facts = model.facts
    graph = model.graph
    try:
        if timed:
            reading = _check(facts, graph, rule, assess, timed=True, key=facts.key)
        else:
            reading = _read(facts, graph, rule, assess)
            if reading.timed:
                raise side_by_side.FinerError("a player knows how many moves were made")
    except side_by_side.ModelError as error:
        return dataclasses.replace(model, doubt=doubts.wrong(error))
    return dataclasses.replace(model, key=reading.key, doubt=reading.doubt)


def _infer(facts: Facts, sight: KeyFunction, limits: Limits) -> Model:
    """Builds a model by the rule that a survey picks.

    If that fails its checks and the user insists, it tries again with the states' text in the rule.
    """

    def checked(rule: MergeRule) -> Model:
        graph = _merged(facts, rule, limits)
        reading = _read(facts, graph, rule, lambda checks: doubts.assess(checks, limits))
        return _laid_out(facts, graph, reading, limits)

    node_limit = _most_nodes(limits) if limits.nodes or limits.insists else _LIKELY_NODES
    too_many_nodes = _SURVEY_SLACK * min(node_limit, limits.bytes / _BYTES_AN_EDGE)
    too_many_edges = _SURVEY_SLACK * _EDGES_A_NODE * max(node_limit, _LIKELY_NODES)
    rule, nodes, edges, fault = survey.take(facts, sight, too_many_nodes)
    if nodes > too_many_nodes:
        raise UnfitError(f"too few of its states merge: by estimate it has {nodes:,.0f} positions")
    if not limits.insists:
        if edges > too_many_edges:
            raise UnfitError(f"too few of its states merge: by estimate it has {edges:,.0f} moves")
        if fault is not None:
            raise UnfitError(fault)
    try:
        return checked(rule)
    except side_by_side.ModelError:
        if rule.with_text or not limits.insists:
            raise
    return checked(MergeRule(sight, with_text=True))


def _most_nodes(limits: Limits) -> int:
    return limits.nodes or _MOST_NODES


def _merged(facts: Facts, rule: MergeRule, limits: Limits) -> Graph:
    """Returns the graph under a rule. Raises `UnfitError` once it outgrows a limit."""
    most_nodes = _most_nodes(limits)

    def after_nodes(nodes: int, edges: int) -> None:
        if nodes > most_nodes:
            raise UnfitError(f"it has more than max_histories={most_nodes:,} positions")
        if edges * _BYTES_AN_EDGE > limits.bytes:
            raise UnfitError("its positions do not fit in max_memory_mb")
        bar.advance_to(nodes)

    with progress_bars.PatientBar(desc="Mapping", unit=" positions", unit_scale=True) as bar:
        graph = positions.merge(facts, rule, after_nodes)
    if np.diff(graph.first).max() > _MOST_ACTIONS or facts.players > _MOST_PLAYERS:
        raise UnfitError("it has over 65,535 actions at one state, or over 127 players")
    if not math.isfinite(graph.histories[0]) or graph.histories[0] > _MOST_COUNTED:
        raise UnfitError("it has too many histories to count")
    return graph


def _read(facts: Facts, graph: Graph, rule: MergeRule, assess: _Assess) -> _Reading:
    """Finds tokens under which the rows are the game's information states, and checks all else.

    At first a token is only what the player observes. If the game's strings tell more apart, it
    gets the depth too. If they then tell less apart, the rows are held to the game's tensors.
    """
    try:
        return _check(facts, graph, rule, assess, timed=False, key=facts.key)
    except side_by_side.FinerError:
        pass
    try:
        return _check(facts, graph, rule, assess, timed=True, key=facts.key)
    except side_by_side.CoarserError:
        if not facts.has_tensors:
            raise
    # The strings tell the number of moves so far, and later forget it. No player does that.
    with errors.muted_open_spiel():
        return _check(facts, graph, rule, assess, timed=False, key=keys.tensor_key)


def _check(
    facts: Facts, graph: Graph, rule: MergeRule, assess: _Assess, timed: bool, key: KeyFunction
) -> _Reading:
    """Compares one reading of the graph with the game. Raises `ModelError` at a difference."""
    plain = not timed and rule.sight is positions.sight_of(facts)
    known = plain and known_games.fits_graph(facts.game, follows_tensors=key is keys.tensor_key)
    checks = GraphChecks(facts, graph, beliefs.tokens(graph, timed), key, known)
    return _Reading(timed, key, assess(checks))


def _laid_out(facts: Facts, graph: Graph, reading: _Reading, limits: Limits) -> Model:
    """Returns the graph's model, whose tables must fit in the memory that the graph leaves."""
    token = beliefs.tokens(graph, reading.timed)
    room = limits.bytes - _BYTES_AN_EDGE * len(graph.child)
    most_slots = int(min(_MOST_SLOTS, room / _BYTES_A_SLOT))
    with progress_bars.PatientBar(desc="Laying out", unit=" beliefs", unit_scale=True) as bar:
        layout, counts = beliefs.lay_out(graph, token, most_slots, lambda: bar.update(1))
    packed = _pack(graph, token, layout)
    start, parent = beliefs.rows_of(layout, counts, facts.players)
    return Model(facts, graph, token, reading.key, reading.doubt, packed, counts, start, parent)


def _pack(graph: Graph, token: Indices, layout: Layout) -> PackedModel:
    # [players, nodes] the least and the greatest payoff that can follow
    least = np.array([graph.fold(payoff, np.minimum) for payoff in graph.payoff])
    most = np.array([graph.fold(payoff, np.maximum) for payoff in graph.payoff])
    is_open = (least != most).any(axis=0)
    target = np.append(graph.child, np.uint32(0))  # [edges + 1] the node that each leads to
    arrival = np.zeros(len(target), ARRIVAL)
    arrival["first"] = graph.first[target]
    arrival["token"] = token[target]
    arrival["node"] = target
    arrival["actions"] = np.diff(graph.first)[target]
    arrival["actor"] = graph.actor[target]
    arrival["open"] = is_open[target]
    sure = np.where(is_open, 0.0, least).take(target, axis=1)
    return PackedModel(arrival, graph.action, graph.odds, sure, layout)
