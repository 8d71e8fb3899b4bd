"""Outcome and external sampling on the graph, as one depth-first search.

A kernel keeps its own stack, which has a STEP for each node of the present path. A node does not
determine its row, since that depends on the way there. So each player has a CURSOR, which follows
the links of `beliefs.py` as the path grows.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.graph.beliefs import find_link
from vr_mccfr.backends.graph.model import Model, PackedModel, root_edge
from vr_mccfr.core import baselines, equations, regret_rules, regrets, sampling
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator, draw
from vr_mccfr.core.regret_rules import Rules, Weights
from vr_mccfr.core.regrets import Row, Tables
from vr_mccfr.core.sampling import Exploration
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.arrays import distinct
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Floats,
    Indices,
    Ints,
    Record,
    Records,
    Unsigned,
    indices,
    inlined,
    kernel,
    offsets,
    record_type,
    short_loops,
    unsigned,
)
from vr_mccfr.runtime.simd import prefetch

CURSOR = record_type(
    fork="u4",  # the player's latest belief and action
    slot="u4",  # the first of their latest information state
    row="u4",  # likewise
)
STEP = record_type(
    first="u4",  # the first edge
    actions="u4",
    action="u4",  # the one that is followed
    actor="i4",
    fork="u4",  # of the actor's information state, as are the next two
    slot="u4",
    row="u4",
    old_fork="u4",  # the actor's cursor before this step, as are the next two
    old_slot="u4",
    old_row="u4",
    cell="u4",  # of the first action's baseline
    at="u4",  # where its strategy is in `sigma`
    xi="f8",  # ξ(h,a), the probability with which `action` was sampled
    reach_ratio="f8",  # π₋ᵢ(h) / q(h)
)


class GraphSampler(NamedTuple):
    """The options, the baselines, and the room for one sample."""

    external: bool  # whether all of the updating player's actions are followed
    exploration: Exploration
    layout: int  # of the baseline
    baseline: Floats  # [tables, cells] b(h,a); see `baselines.table_and_sign`
    view_cell: Indices  # [players, nodes] a shared baseline's first cell, outside own rows
    first_own: np.uint64  # the cell of slot 0, from which those of own rows count
    nodes: np.uint64  # how many the graph has
    cursor: Records  # [players] of CURSOR
    step: Records  # [depths] of STEP
    sigma: Floats  # [height] the strategies of the steps, end to end
    value: Floats  # [height] likewise û(h,a), for external sampling


def build(model: Model, config: Config) -> GraphSampler:
    """Returns a sampler for the model, with its baselines as they are before any learning."""
    graph = model.graph
    players = model.facts.players
    layout = baselines.kind(config.baseline).layout
    view_cell = np.zeros((players, 0))
    first_own = 0
    terminal = graph.actor == TERMINAL
    if layout == baselines.EDGE:
        # Start from the exact values of the first strategy, which cost only a pass over the edges.
        payoffs = baselines.payoff_tables(graph.payoff, terminal)
        baseline = np.array(
            [graph.fold(payoff, np.add, graph.odds)[graph.child] for payoff in payoffs]
        )
    elif layout == baselines.NOTHING:
        baseline = np.zeros((players, model.stack_height))  # Every node reads the same zeros.
    else:
        view_cell, first_own = _cells_of_views(model)
        baseline = np.zeros((players, first_own + model.counts.slots))
        origin = baselines.origin(config.baseline, graph.payoff[:, terminal])
        if origin.any():
            baseline += origin[:, None]
    return GraphSampler(
        external=config.sampling == "external",
        exploration=Exploration.of(config),
        layout=layout,
        baseline=baseline,
        view_cell=indices(view_cell),
        first_own=unsigned(first_own),
        nodes=unsigned(len(graph)),
        cursor=np.zeros(players, CURSOR),
        step=np.zeros(len(graph.level), STEP),
        sigma=np.zeros(model.stack_height),
        value=np.zeros(model.stack_height),
    )


def _cells_of_views(model: Model) -> tuple[Floats, int]:
    """Numbers the cells of a shared baseline that lie outside a player's own rows.

    Nodes share them if they have the same depth, actor and actions, and the player observes the
    same there. Returns [players, nodes] each node's first cell, and the most that a player needs.
    """
    graph = model.graph
    first_cell = np.zeros((model.facts.players, len(graph)))
    most_cells = 0
    actions = np.diff(graph.first)
    for player, sight in enumerate(graph.sight):
        view_of_node, node_of_view = distinct(graph.depth, graph.actor, graph.menu, sight)
        first_of_view = offsets(actions[node_of_view])
        first_cell[player] = first_of_view[view_of_node]
        most_cells = max(most_cells, int(first_of_view[-1]))
    return first_cell, most_cells


@kernel
def run(
    packed: PackedModel,
    sampler: GraphSampler,
    tables: Tables,
    rules: Rules,
    rng: RandomGenerator,
    passes: Ints,
    touched: Ints,
    iterations: int,
) -> None:
    """Runs iterations, each a pass for every player in turn, and counts them in `passes[0]`."""
    players = len(sampler.cursor)
    for _ in range(iterations):
        weights = regret_rules.next_weights(rules, passes, players)
        for player in range(players):
            touched[0] += one_pass(packed, sampler, tables, rules, weights, rng, unsigned(player))
        passes[0] += players


@inlined
def one_pass(
    packed: PackedModel,
    sampler: GraphSampler,
    tables: Tables,
    rules: Rules,
    weights: Weights,
    rng: RandomGenerator,
    player: Unsigned,
) -> int:
    """Goes down to an end, then up until external sampling has another action to try, and so on.

    Returns the number of decisions and endings that it has visited.
    """
    table, sign = baselines.table_and_sign(sampler.baseline, player)
    baseline = sampler.baseline[table]
    updater = np.int32(player)  # in the type of an actor
    for mover in range(len(sampler.cursor)):
        cursor = sampler.cursor[mover]
        cursor.fork = mover
        cursor.slot = 0
        cursor.row = 0
    tables.average[player] += weights.average
    # Where nothing played can change the payoffs, they are the perfect baseline.
    stops_early = sampler.layout != baselines.NOTHING
    edge = unsigned(root_edge(packed))
    depth = ZERO
    at = ZERO  # the first free place in `sigma` and `value`
    reach_ratio = 1.0
    sequence = player  # the slot of the player's latest move
    touched = 0
    while True:
        # Down: pick an action at each node, until the payoffs are decided.
        position = packed.arrival[edge]
        while position.open or not (stops_early or position.actor == TERMINAL):
            step = sampler.step[depth]
            step.at = at
            step.reach_ratio = reach_ratio
            touched += position.actor != CHANCE
            _enter(packed, sampler, tables, baseline, position, step, player)
            chooses = position.actor == updater and position.actions > 1
            if chooses:
                regrets.settle(tables, _row(step, sequence), sampler.sigma, at)
            if position.actor == updater and sampler.external:
                step.action = 0
                step.xi = 1.0
            else:
                u = draw(rng, player * sampler.nodes + position.node)
                epsilon = sampling.epsilon_at(sampler.exploration, position.actor == updater)
                step.action, step.xi = sampling.choose(
                    u, epsilon, sampler.sigma, at, unsigned(step.actions), None, ZERO
                )
                opp_odds = 1.0 if position.actor == updater else sampler.sigma[at + step.action]
                reach_ratio *= opp_odds / step.xi
            sequence = unsigned(step.slot + step.action) if chooses else sequence
            edge = _leave(sampler, step)
            depth = depth + ONE
            at = at + step.actions
            position = packed.arrival[edge]

        # Up: turn each child's value into its parent's, until a node has an action left to try.
        value = packed.sure[table, edge]
        touched += position.actor != CHANCE
        while True:
            if depth == 0:
                return touched
            step = sampler.step[depth - ONE]
            if sampler.external and step.actor == updater:
                sampler.value[step.at + step.action] = value
                if step.action + ONE < step.actions:
                    break
                value = _expanded(sampler, tables, weights, step, sign)
            else:
                value = _sampled(
                    sampler, tables, rules, weights, baseline, step, value, sign, updater
                )
            if sampler.external and step.actor != CHANCE:  # The search may go down again.
                cursor = sampler.cursor[step.actor]
                cursor.fork = step.old_fork
                cursor.slot = step.old_slot
                cursor.row = step.old_row
            depth -= ONE

        # Across: external sampling takes the updating player's next action.
        step.action += ONE
        edge = _leave(sampler, step)
        sequence = unsigned(step.slot + step.action)
        at = unsigned(step.at + step.actions)
        reach_ratio = step.reach_ratio


@inlined
@short_loops
def _enter(
    packed: PackedModel,
    sampler: GraphSampler,
    tables: Tables,
    baseline: Floats,
    position: Record,
    step: Record,
    player: Unsigned,
) -> None:
    """Notes the node in `step`, with its row, its strategy and its baselines."""
    first = unsigned(position.first)
    actions = unsigned(position.actions)
    at = unsigned(step.at)
    prefetch(packed.arrival, first)
    prefetch(packed.arrival, first + actions - ONE)
    step.first = first
    step.actions = actions
    step.actor = position.actor
    if position.actor == CHANCE:
        for a in range(actions):
            sampler.sigma[at + a] = packed.odds[first + a]
    else:
        cursor = sampler.cursor[unsigned(position.actor)]
        step.old_fork = cursor.fork
        step.old_slot = cursor.slot
        step.old_row = cursor.row
        link = find_link(packed.layout, cursor.fork, position.token)
        step.fork = link.fork
        step.slot = cursor.slot + link.slot
        step.row = cursor.row + link.row
        sampler.sigma[at] = 1.0
        if actions > 1:
            regrets.match(tables.regret, _row(step, ZERO), sampler.sigma, at)
    if sampler.layout == baselines.EDGE:
        step.cell = first
    elif sampler.layout == baselines.NOTHING:
        step.cell = 0
    elif position.actor == np.int32(player) and actions > 1:
        step.cell = sampler.first_own + step.slot
    else:
        step.cell = sampler.view_cell[player, position.node]
    prefetch(baseline, step.cell)


@inlined
def _row(step: Record, parent: Unsigned) -> Row:
    """Returns where the step's row lies, which spares a cache miss. Only settling uses `parent`."""
    number = unsigned(step.row)
    first = unsigned(step.slot)
    return Row(number, parent, first, unsigned(step.actions), stride=ONE, zero=0.0)


@inlined
def _leave(sampler: GraphSampler, step: Record) -> Unsigned:
    """Moves the actor's cursor past the step's action, and returns its edge."""
    if step.actor != CHANCE:
        cursor = sampler.cursor[unsigned(step.actor)]
        cursor.fork = step.fork + step.action
        cursor.slot = step.slot
        cursor.row = step.row
    return unsigned(step.first + step.action)


@inlined
def _cell(sampler: GraphSampler, step: Record, action: Unsigned) -> Unsigned:
    """Returns where the baseline of one of the step's actions is."""
    return baselines.cell(sampler.layout, unsigned(step.cell), unsigned(step.cell + action))


@inlined
@short_loops
def _sampled(
    sampler: GraphSampler,
    tables: Tables,
    rules: Rules,
    weights: Weights,
    baseline: Floats,
    step: Record,
    child_value: float,
    sign: float,
    updater: np.int32,
) -> float:
    """Equations 9 to 11 and 3 at a node where one action was sampled. Returns û(h)."""
    at = unsigned(step.at)
    cell = _cell(sampler, step, step.action)
    expected = 0.0  # Σ_a σ(h,a) b(h,a)
    b = baseline[cell]
    sigma = sampler.sigma[at + step.action]
    for a in range(step.actions):
        expected += sampler.sigma[at + a] * baseline[_cell(sampler, step, a)]
    if step.actor == updater and step.actions > 1 and not regrets.is_locked(tables, step.row):
        sampled = equations.corrected(b, child_value, step.xi)
        mean = equations.history_value(expected, sigma, b, child_value, step.xi, True)
        for a in range(step.actions):
            u = sampled if a == step.action else baseline[_cell(sampler, step, a)]
            regret = equations.counterfactual(sign * step.reach_ratio, u - mean)
            regrets.add_regret(tables, weights, step.slot + a, regret)
    baseline[cell] = equations.decayed(b, child_value, rules.decay)
    return equations.history_value(expected, sigma, b, child_value, step.xi, rules.bootstrap)


@inlined
@short_loops
def _expanded(
    sampler: GraphSampler, tables: Tables, weights: Weights, step: Record, sign: float
) -> float:
    """Learns at a node where every action was followed. Returns û(h)."""
    mean = regrets.expectation(_row(step, ZERO), sampler.sigma, sampler.value, unsigned(step.at))
    if step.actions > 1 and not regrets.is_locked(tables, step.row):
        for a in range(step.actions):
            u = sampler.value[step.at + a]
            regret = equations.counterfactual(sign * step.reach_ratio, u - mean)
            regrets.add_regret(tables, weights, step.slot + a, regret)
    return mean
