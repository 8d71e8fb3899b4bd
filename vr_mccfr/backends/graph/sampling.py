"""Outcome and external sampling on the graph, as one depth-first search."""

from typing import Any, NamedTuple

import numpy as np

from vr_mccfr.backends.graph.beliefs import find_link
from vr_mccfr.backends.graph.model import Model, PackedModel
from vr_mccfr.core import baselines, equations, regret_rules, regrets
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator, draw
from vr_mccfr.core.regret_rules import Rules, Weights
from vr_mccfr.core.regrets import Tables
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.arrays import distinct
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Floats,
    Indices,
    Ints,
    indices,
    inlined,
    kernel,
    offsets,
    record_type,
    unsigned,
)
from vr_mccfr.runtime.simd import prefetch

CURSOR = record_type(fork="u4", slot="u4", row="u4")
STEP = record_type(
    first="u4",  # edge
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
    xi="f8",
    reach_ratio="f8",  # π₋ᵢ(h) / q(h)
)


class Sampler(NamedTuple):
    external: bool
    own_share: float  # ξ mixes uniform with σ: this much uniform at the player's own nodes,
    other_share: float  # and this much at the rest
    layout: int  # of the baseline
    baseline: Floats  # [tables, cells]
    view_cell: (
        Indices  # [players, nodes] a shared baseline's first cell, where the player has no row
    )
    first_own: np.uint64  # and the cell of slot 0, where they have
    nodes: np.uint64
    cursor: Ints  # [players] of CURSOR: the player's latest fork, and where its belief lies
    step: Ints  # [depths] of STEP
    sigma: Floats  # the strategies of the steps, end to end
    value: Floats  # likewise û(h,a), for external sampling


def build(model: Model, config: Config) -> Sampler:
    graph, players = model.graph, model.facts.players
    layout, view, first_own = baselines.kind(config.baseline).layout, np.zeros((players, 0)), 0
    if layout == baselines.EDGE:
        # Start from the exact values of the first strategy, which cost only a pass over the edges.
        payoff = baselines.payoff_tables(graph.payoff, graph.actor == TERMINAL)
        baseline = np.array([graph.fold(row, np.add, graph.odds)[graph.child] for row in payoff])
    elif layout == baselines.NOTHING:
        baseline = np.zeros((players, model.stack_height))
    else:
        view, counts = np.zeros((players, len(graph))), np.diff(graph.first)
        for player, sight in enumerate(graph.sight):
            number, example = distinct(graph.depth, graph.actor, graph.menu, sight)
            first_cell = offsets(counts[example])
            view[player], first_own = first_cell[number], max(first_own, int(first_cell[-1]))
        baseline = np.zeros((players, first_own + model.counts.slots))
    return Sampler(
        external=config.sampling == "external",
        own_share=config.epsilon or 1.0,
        other_share=0.0 if config.sampling_policy == "on_policy" else 1.0,
        layout=layout,
        baseline=baseline,
        view_cell=indices(view),
        first_own=unsigned(first_own),
        nodes=unsigned(len(graph)),
        cursor=np.zeros(players, CURSOR),
        step=np.zeros(len(graph.level), STEP),
        sigma=np.zeros(model.stack_height),
        value=np.zeros(model.stack_height),
    )


@kernel
def run(
    packed: PackedModel,
    sampler: Sampler,
    tables: Tables,
    rules: Rules,
    rng: RandomGenerator,
    passes: Ints,
    iterations: int,
) -> None:
    players = len(sampler.cursor)
    for _ in range(iterations):
        weights = regret_rules.weights_at(rules, passes[0] // players + 1)
        for player in range(players):
            one_pass(packed, sampler, tables, rules, weights, rng, unsigned(player))
        passes[0] += players


@inlined
def one_pass(
    packed: PackedModel,
    sampler: Sampler,
    tables: Tables,
    rules: Rules,
    weights: Weights,
    rng: RandomGenerator,
    player: Any,
) -> None:
    """Down to an end, then up until external sampling has another action to try, and again."""
    table, sign = baselines.table_and_sign(sampler.baseline, player)
    baseline, own = sampler.baseline[table], np.int32(player)
    for mover in range(len(sampler.cursor)):
        cursor = sampler.cursor[mover]
        cursor.fork, cursor.slot, cursor.row = mover, 0, 0
    tables.average[player] += weights.average
    # Where nothing played can change the payoffs, they are the perfect baseline.
    stops_early = sampler.layout != baselines.NOTHING
    edge, depth, at, ratio, sequence = unsigned(len(packed.action)), ZERO, ZERO, 1.0, player
    while True:
        here = packed.arrival[edge]
        while here.open or not (stops_early or here.actor == TERMINAL):
            step = sampler.step[depth]
            step.at, step.reach_ratio = at, ratio
            _enter(packed, sampler, tables, baseline, here, step, player)
            chooses = here.actor == own and here.actions > 1
            if chooses:
                regrets.settle_slots(
                    tables, step.row, sequence, step.slot, step.actions, sampler.sigma, at
                )
            if here.actor == own and sampler.external:
                step.action, step.xi = 0, 1.0
            else:
                mix = sampler.own_share if here.actor == own else sampler.other_share
                _choose(sampler.sigma, step, mix, draw(rng, player * sampler.nodes + here.node))
                ratio *= (1.0 if here.actor == own else sampler.sigma[at + step.action]) / step.xi
            sequence = unsigned(step.slot + step.action) if chooses else sequence
            edge, depth, at = _leave(sampler, step), depth + ONE, at + step.actions
            here = packed.arrival[edge]

        value = packed.sure[table, edge]
        while True:
            if depth == 0:
                return
            step = sampler.step[depth - ONE]
            if sampler.external and step.actor == own:
                sampler.value[step.at + step.action] = value
                if step.action + ONE < step.actions:
                    break
                value = _expanded(sampler, tables, weights, step, sign)
            else:
                value = _sampled(sampler, tables, rules, weights, baseline, step, value, sign, own)
            if sampler.external and step.actor != CHANCE:
                cursor = sampler.cursor[step.actor]
                cursor.fork, cursor.slot, cursor.row = step.old_fork, step.old_slot, step.old_row
            depth -= ONE
        step.action += ONE
        edge, sequence = _leave(sampler, step), unsigned(step.slot + step.action)
        at, ratio = unsigned(step.at + step.actions), step.reach_ratio


@inlined
def _enter(
    packed: PackedModel,
    sampler: Sampler,
    tables: Tables,
    baseline: Floats,
    here: Any,
    step: Any,
    player: Any,
) -> None:
    """Notes the node in `step`, with its row, its strategy and its baselines."""
    first, actions, at = unsigned(here.first), unsigned(here.actions), unsigned(step.at)
    prefetch(packed.arrival, first)
    prefetch(packed.arrival, first + actions - ONE)
    step.first, step.actions, step.actor = first, actions, here.actor
    if here.actor == CHANCE:
        for a in range(actions):
            sampler.sigma[at + a] = packed.odds[first + a]
    else:
        cursor = sampler.cursor[unsigned(here.actor)]
        step.old_fork, step.old_slot, step.old_row = cursor.fork, cursor.slot, cursor.row
        link = find_link(packed.layout, cursor.fork, here.token)
        step.fork, step.slot, step.row = link.fork, cursor.slot + link.slot, cursor.row + link.row
        sampler.sigma[at] = 1.0
        if actions > 1:
            regrets.match_slots(tables.regret, step.slot, actions, sampler.sigma, at)
    if sampler.layout == baselines.EDGE:
        step.cell = first
    elif sampler.layout == baselines.NOTHING:
        step.cell = 0
    elif here.actor == np.int32(player) and actions > 1:
        step.cell = sampler.first_own + step.slot
    else:
        step.cell = sampler.view_cell[player, here.node]
    prefetch(baseline, step.cell)


@inlined
def _choose(sigma: Floats, step: Any, mix: float, u: float) -> None:
    at, actions = unsigned(step.at), unsigned(step.actions)
    action, total, share = ZERO, 0.0, mix / actions
    for a in range(actions):
        total += share + (1 - mix) * sigma[at + a]
        action += unsigned(total <= u)
    if action == actions:  # Rounding left a sliver above the total.
        action -= ONE
        while mix == 0.0 and sigma[at + action] == 0.0:
            action -= ONE
    step.action, step.xi = action, share + (1 - mix) * sigma[at + action]


@inlined
def _leave(sampler: Sampler, step: Any) -> Any:
    """Moves the actor's cursor past the step's action, and returns its edge."""
    if step.actor != CHANCE:
        cursor = sampler.cursor[unsigned(step.actor)]
        cursor.fork, cursor.slot, cursor.row = step.fork + step.action, step.slot, step.row
    return unsigned(step.first + step.action)


@inlined
def _cell(sampler: Sampler, step: Any, action: Any) -> Any:
    return baselines.cell(sampler.layout, unsigned(step.cell), unsigned(step.cell + action))


@inlined
def _sampled(
    sampler: Sampler,
    tables: Tables,
    rules: Rules,
    weights: Weights,
    baseline: Floats,
    step: Any,
    child_value: float,
    sign: float,
    own: Any,
) -> float:
    """Equations 9 to 11 and 3 at a node where one action was sampled. Returns û(h)."""
    at, cell, expected = unsigned(step.at), _cell(sampler, step, step.action), 0.0
    b, sigma = baseline[cell], sampler.sigma[at + step.action]
    for a in range(step.actions):
        expected += sampler.sigma[at + a] * baseline[_cell(sampler, step, a)]
    if step.actor == own and step.actions > 1 and not regrets.is_locked(tables, step.row):
        sampled = equations.corrected(b, child_value, step.xi)
        mean = equations.history_value(expected, sigma, b, child_value, step.xi, True)
        for a in range(step.actions):
            u = sampled if a == step.action else baseline[_cell(sampler, step, a)]
            regret = equations.counterfactual(sign * step.reach_ratio, u - mean)
            regrets.add_regret(tables, weights, step.slot + a, regret)
    baseline[cell] = equations.decayed(b, child_value, rules.decay)
    return equations.history_value(expected, sigma, b, child_value, step.xi, rules.bootstrap)


@inlined
def _expanded(sampler: Sampler, tables: Tables, weights: Weights, step: Any, sign: float) -> float:
    """The same where every action was followed."""
    mean = 0.0
    for a in range(step.actions):
        mean += sampler.sigma[step.at + a] * sampler.value[step.at + a]
    if step.actions > 1 and not regrets.is_locked(tables, step.row):
        for a in range(step.actions):
            u = sampler.value[step.at + a]
            regret = equations.counterfactual(sign * step.reach_ratio, u - mean)
            regrets.add_regret(tables, weights, step.slot + a, regret)
    return mean
