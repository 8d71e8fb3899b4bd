"""External and outcome sampling over buckets, on deals that were drawn beforehand.

A pass changes no table. It writes what it would change to a *log*, and `apply` plays the logs back
in the order of the deals. So any number of threads can sample at once, with one result.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.cards.buckets.deals import Deals
from vr_mccfr.backends.cards.game.betting import DEAL, FOLD, Betting
from vr_mccfr.backends.cards.layouts import ByBucket
from vr_mccfr.core import baselines, equations, regret_rules, regrets, sampling
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator, draw
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.core.regrets import Row
from vr_mccfr.core.sampling import Exploration
from vr_mccfr.runtime import simd
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Floats,
    Indices,
    Ints,
    Record,
    Records,
    Singles,
    Unsigned,
    indices,
    inlined,
    kernel,
    record_type,
    short_loops,
    signed,
    unsigned,
    widened,
)

# There is a log for each player and each of these tables: number `2 * table + player`.
REGRET, AVERAGE, BASELINE, TABLES = range(4)
ENTRY = record_type(cell="u4", value="f4")  # what to add to a cell, or a baseline's target
LOG_IS_FULL = -1
_PREFETCH_ENTRIES = 48  # how far ahead `apply` asks for the cells of a log
_MARGIN = 16  # spare items in an array of a `Room`, which keep two threads off one cache line

# A betting node, with the deals left out: an action that ends a street leads to the next decision.
NODE = record_type(
    actor="i1",
    street="u1",
    actions="u2",
    child="u4",  # the first
    slot="u4",  # the first action's, within its bucket
    payoff="f4",  # as in `betting.NODE`; whole chips are exact up to 16 million
)
# A decision on the path from the root to where a pass is.
STEP = record_type(
    node="u8",
    at="u8",  # where its actions are in `sigma` and `value`
    action="u8",  # the one that is followed
    xi="f8",  # ξ(h,a), the probability with which it was sampled
    reach_ratio="f8",  # π₋ᵢ(h) / q(h), in which chance's share cancels
)


class Tables(NamedTuple):
    """All that has been learned. The first two are laid out as `ByBucket` says."""

    regret: Singles  # [streets][players][buckets][slots]
    average: Singles  # likewise
    baseline: Singles  # [streets][players][buckets][nodes of the street]; empty if there is none


class BucketSampler(NamedTuple):
    """The game and the options, as a pass reads them."""

    external: bool  # whether the player tries all of their actions, or samples one
    exploration: Exploration
    layout: int  # of the baseline
    node: Records  # [nodes] of NODE
    # [tables, streets, players] a bucket's part of a table starts at `first + bucket * step`.
    first: Ints
    step: Ints


class Room(NamedTuple):
    """Where one thread works."""

    path: Records  # [depths] of STEP
    sigma: Floats  # the strategies along the path, end to end
    value: Floats  # likewise û(h,a)
    start: Ints  # [tables, streets, players] where the deal's buckets are
    used: Ints  # [logs] the entries so far
    rng: RandomGenerator


class Logs(NamedTuple):
    """What a batch of deals would change. The batch is split into parts, which threads take."""

    entry: Records  # [parts, logs, room] of ENTRY
    end: Indices  # [deals, logs] how many entries the deal's part has up to and with this deal


def build(layout: ByBucket, config: Config) -> tuple[BucketSampler, int]:
    """Returns the sampler, and the number of cells in its table of baselines."""
    betting = layout.rules.betting
    baseline_layout = baselines.kind(config.baseline).layout
    nodes = np.diff(betting.first_node)  # [streets]
    # Each of these is [streets, players].
    baseline_step = np.column_stack([nodes, nodes])
    if baseline_layout == baselines.NOTHING:
        baseline_step[:] = 0
    sizes = baseline_step * layout.buckets.counts[:, None]
    starts = np.cumsum(sizes).reshape(sizes.shape) - sizes
    baseline_first = starts - betting.first_node[:-1, None]  # A node's own number is added to it.
    sampler = BucketSampler(
        external=config.sampling == "external",
        exploration=Exploration.of(config),
        layout=baseline_layout,
        node=_without_deals(betting),
        first=np.array([layout.first, layout.first, baseline_first]),
        step=np.array([betting.slots, betting.slots, baseline_step]),
    )
    return sampler, int(sizes.sum())


def _without_deals(betting: Betting) -> Records:
    """Returns [nodes] of NODE, where each deal is a copy of the next node that is not a deal."""
    target = np.arange(len(betting.node))
    for _ in range(betting.streets):  # After an all-in, one deal leads to another.
        is_deal = betting.node["actor"][target] == DEAL
        target = np.where(is_deal, betting.node["child"][target], target)
    node = np.zeros(len(target), NODE)
    for name in ("actor", "actions", "child", "slot", "payoff"):
        node[name] = betting.node[name][target]
    street = np.repeat(np.arange(betting.streets), np.diff(betting.first_node))
    node["street"] = street[target]
    return node


def new_room(sampler: BucketSampler) -> Room:
    """Returns room for the longest path, which it measures by going down the tree by levels."""
    level = np.zeros(1, np.int64)  # the nodes at one depth
    depths = _MARGIN
    path_actions = _MARGIN
    while len(level):
        first_child = sampler.node["child"][level].astype(np.int64)
        actions = sampler.node["actions"][level].astype(np.int64)
        level = _ranges(first_child, actions)
        depths += 1
        path_actions += int(actions.max())

    def words(count: int) -> Ints:
        return np.zeros(count + _MARGIN, np.uint64)[:count]

    return Room(
        path=np.zeros(depths, STEP),
        sigma=np.zeros(path_actions),
        value=np.zeros(path_actions),
        start=simd.aligned_zeros(sampler.first.size, np.int64).reshape(sampler.first.shape),
        used=words(2 * TABLES),
        rng=RandomGenerator(words(1), np.zeros(0), 0.0),
    )


def _ranges(first: Ints, count: Ints) -> Ints:
    """Returns `count[k]` numbers from each `first[k]` on: [5, 9] and [2, 1] give [5, 6, 9]."""
    before = np.cumsum(count) - count
    return np.repeat(first - before, count) + np.arange(count.sum())


def new_logs(parts: int, deals: int, room: int) -> Logs:
    """Returns empty logs, with room for so many entries in each."""
    return Logs(
        entry=np.zeros((parts, 2 * TABLES, room), ENTRY),
        end=indices(np.zeros((deals, 2 * TABLES))),
    )


@kernel
def sample(
    sampler: BucketSampler,
    tables: Tables,
    rules: Rules,
    deals: Deals,
    room: Room,
    logs: Logs,
    part: int,
    first: int,
    end: int,
) -> int:
    """Logs a pass for each player on each deal from `first` to `end`.

    Returns the number of nodes that they have visited, or `LOG_IS_FULL`.
    """
    room.used[:] = 0
    touched = 0
    for deal in range(first, end):
        for table in range(TABLES):
            for street in range(sampler.first.shape[1]):
                for player in range(2):
                    at = (table, street, player)
                    bucket = np.int64(deals.bucket[deal, street, player])
                    room.start[at] = sampler.first[at] + bucket * sampler.step[at]
        room.rng.counter[0] = deals.counter[deal]
        for player in range(2):
            winner = float(deals.winner[deal])
            entries = logs.entry[part]
            touched += _one_pass(sampler, tables, rules, room, entries, winner, unsigned(player))
        for log in range(2 * TABLES):
            logs.end[deal, log] = room.used[log]
            if room.used[log] >= logs.entry.shape[2]:
                return LOG_IS_FULL
    return touched


@inlined
@short_loops
def _one_pass(
    sampler: BucketSampler,
    tables: Tables,
    rules: Rules,
    room: Room,
    logs: Records,
    winner: float,
    player: Unsigned,
) -> int:
    """Logs one player's pass on a deal. Returns the number of nodes that it has visited.

    This is MCCFR's recursion, with `room.path` as its stack. It goes down to an ending, and then up
    until external sampling has another action to try. Outcome sampling goes each way once.
    """
    touched = 0
    number = ZERO  # of the node
    depth = ZERO
    at = ZERO  # where the node's actions go in `room.sigma` and `room.value`
    reach_ratio = 1.0
    updating = np.int8(player)  # in the type of `node.actor`
    while True:
        # Down: match each decision's regrets, log the opponent's average, and take an action.
        node = sampler.node[number]
        while node.actor >= 0:
            step = room.path[depth]
            actions = unsigned(node.actions)
            step.node = number
            step.at = at
            step.reach_ratio = reach_ratio
            step.action = ZERO
            cell = _first_cell(room, node)
            for a in range(actions):  # The pass computes in double precision.
                room.sigma[at + a] = tables.regret[cell + a]
            row = Row(ZERO, ZERO, at, actions, ONE, 0.0)  # those regrets, which σ replaces
            regrets.match(room.sigma, row, room.sigma, at)
            for a in range(actions):
                _look_ahead(sampler, tables, room, node.child + a)
                # The player's own moves can reach all of the opponent's rows.
                if node.actor != updating:
                    share = reach_ratio * room.sigma[at + a]
                    _log(room, logs, 2 * AVERAGE + node.actor, cell + a, share, share > 0.0)
            if node.actor != updating or not sampler.external:
                epsilon = sampling.epsilon_at(sampler.exploration, node.actor == updating)
                u = draw(room.rng, number)
                step.action, step.xi = sampling.choose(
                    u, epsilon, room.sigma, at, actions, None, ZERO
                )
                opposing_sigma = 1.0 if node.actor == updating else room.sigma[at + step.action]
                reach_ratio *= opposing_sigma / step.xi
            number = node.child + step.action
            depth = depth + ONE
            at = at + actions
            node = sampler.node[number]
            touched += 1

        # An ending: a fold has player 0's payoff, and a showdown has the winner's.
        touched += 1
        sign_for_player_0 = 1.0 if node.actor == FOLD else winner
        sign_for_player = -1.0 if player else 1.0
        value = widened(node.payoff) * sign_for_player_0 * sign_for_player

        # Up: turn each child's value into its parent's, and log the regrets and the baselines.
        while True:
            if depth == 0:
                return touched
            step = room.path[depth - ONE]
            node = sampler.node[step.node]
            if node.actor == updating and sampler.external:
                room.value[step.at + step.action] = value
                if step.action + ONE < node.actions:
                    break
                value = _log_regrets(room, logs, step, node)
            else:
                value = _sampled(sampler, tables, rules, room, logs, step, value, player)
            depth -= ONE

        # Across, to the player's next action.
        step.action += ONE
        number = node.child + step.action
        at = step.at + node.actions
        reach_ratio = step.reach_ratio


@inlined
def _first_cell(room: Room, node: Record) -> Unsigned:
    """Returns where the regrets, or the average, have a decision's first action on this deal."""
    return unsigned(room.start[REGRET, node.street, unsigned(node.actor)]) + node.slot


@inlined
def _look_ahead(sampler: BucketSampler, tables: Tables, room: Room, number: Unsigned) -> None:
    """Nearly every read of a regret misses the processor's cache, so they start early."""
    node = sampler.node[number]
    if node.actor >= 0:
        simd.prefetch(tables.regret, _first_cell(room, node))


@inlined
@short_loops
def _sampled(
    sampler: BucketSampler,
    tables: Tables,
    rules: Rules,
    room: Room,
    logs: Records,
    step: Record,
    child_value: float,
    player: Unsigned,
) -> float:
    """Equations 9 and 10 at a history where one action was sampled. Returns û(h)."""
    node = sampler.node[step.node]
    expected = 0.0  # Σ_a σ(h,a) b(h,a)
    first = room.start[BASELINE, node.street, player]  # where node 0 would be, which may be below 0
    view = unsigned(node.child) if sampler.layout == baselines.VIEW else ZERO  # one for all actions
    for a in range(unsigned(node.actions)):
        b = 0.0
        if sampler.layout != baselines.NOTHING:
            cell = unsigned(first + signed(baselines.cell(sampler.layout, view, node.child + a)))
            b = widened(tables.baseline[cell])
            _log(room, logs, 2 * BASELINE + signed(player), cell, child_value, a == step.action)
        room.value[step.at + a] = b
        expected += room.sigma[step.at + a] * b
    b = room.value[step.at + step.action]
    sigma = room.sigma[step.at + step.action]
    if node.actor == np.int8(player):
        room.value[step.at + step.action] = equations.corrected(b, child_value, step.xi)
        _log_regrets(room, logs, step, node)
    return equations.history_value(expected, sigma, b, child_value, step.xi, rules.bootstrap)


@inlined
@short_loops
def _log_regrets(room: Room, logs: Records, step: Record, node: Record) -> float:
    """Equation 11 at a history of the player's, from each û(h,a). Returns their mean."""
    mean = 0.0
    cell = _first_cell(room, node)
    for a in range(unsigned(node.actions)):
        mean += room.sigma[step.at + a] * room.value[step.at + a]
    for a in range(unsigned(node.actions)):
        regret = equations.counterfactual(step.reach_ratio, room.value[step.at + a] - mean)
        _log(room, logs, 2 * REGRET + node.actor, cell + a, regret, True)
    return mean


@inlined
def _log(room: Room, logs: Records, log: int, cell: Unsigned, value: float, counts: bool) -> None:
    """Writes an entry in any case, which is quicker than a branch, and keeps it if it `counts`."""
    used = room.used[unsigned(log)]
    last = unsigned(logs.shape[1] - 1)  # A full log overwrites this one, until `sample` sees it.
    entry = logs[unsigned(log), min(used, last)]
    entry.cell = cell
    entry.value = value
    room.used[unsigned(log)] = used + unsigned(counts)


@kernel
def apply(
    tables: Tables, rules: Rules, logs: Logs, log: int, cuts: Ints, block: int, scale: float
) -> None:
    """Plays one log back into its table, part after part.

    Args:
        tables: those to change.
        rules: the regret rule, and the baseline's decay.
        logs: what `sample` wrote.
        log: which of them to take.
        cuts: [parts + 1] the first deal of each part.
        block: the number of iterations before deal 0.
        scale: what the weights of the average are multiplied by.
    """
    kind = log // 2
    if kind == REGRET:
        table = tables.regret
    elif kind == AVERAGE:
        table = tables.average
    else:
        table = tables.baseline
    for part in range(len(cuts) - 1):
        entries = logs.entry[part, log]
        first = ZERO
        last = unsigned(len(entries) - 1)
        for deal in range(cuts[part], cuts[part + 1]):
            weights = regret_rules.weights_at(rules, block + deal + 1)
            for k in range(first, unsigned(logs.end[deal, log])):
                ahead = min(k + unsigned(_PREFETCH_ENTRIES), last)
                simd.prefetch(table, entries[ahead].cell)
                cell = entries[k].cell
                value = widened(entries[k].value)
                old = widened(table[cell])
                if kind == REGRET:
                    table[cell] = regret_rules.accumulated(weights, old, value)
                elif kind == AVERAGE:
                    table[cell] = old + scale * weights.average * value
                else:
                    table[cell] = equations.decayed(old, value, rules.decay)
            first = unsigned(logs.end[deal, log])
