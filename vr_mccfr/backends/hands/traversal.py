"""Traversing the public tree with a vector of hands, for full CFR and for best responses.

The opponent's range goes down the tree, and the player's counterfactual values come back up. All
arrays of numbers here are hand vectors, laid end to end. Chance's probabilities are part of
the terminals' payoffs. `tables.py` has regret matching, discounting and the average strategy.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.hands import leaves
from vr_mccfr.backends.hands.model import Model, PackedModel
from vr_mccfr.backends.hands.tables import (
    Tables,
    add_regret,
    begin_pass,
    play,
    room_for_cards,
    rows_at,
    unless_locked,
)
from vr_mccfr.core import regrets
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.runtime import simd
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Flags,
    Floats,
    Indices,
    Ints,
    Record,
    Records,
    Unsigned,
    inlined,
    kernel,
    record_type,
    short_loops,
    unsigned,
)
from vr_mccfr.runtime.simd import WIDTH, load, store

FRAME = record_type(
    node="u8",
    action="u8",  # the next to follow
    at="u8",  # where the children's hand vectors start on the stacks
    reach="u8",  # where the opponent's range is
    out="u8",  # where the node's value goes
)
_SPARE_FRAMES = 4  # They keep two threads off one cache line.


class Job(NamedTuple):
    """One player's traversal. It learns if `strategy` is empty, and else rates that strategy."""

    player: np.uint64
    weights: Weights
    prunes: bool  # whether nothing changes where the opponent has no reach
    strategy: Floats  # [edges + 2, hands]
    choice: Floats  # [decisions, hands] receives the best response's action


class Stacks(NamedTuple):
    """The room that one thread needs for a depth-first search."""

    frame: Records  # [depths] of FRAME: the path from the search's root
    reach: Floats  # [height, hands] the opponent's ranges; the first is the root's
    sigma: Floats  # [height, hands] the probability of each child of the path's nodes
    value: Floats  # [height, hands] those children's values; the first is the root's
    best: Floats  # [height, hands] the same under a best response
    sums: Floats | None  # [cards] for `leaves.evaluate`


class Parts(NamedTuple):
    """The subtrees that threads take, and the *top* of the tree above them.

    Each node's numbers are the same whoever computes them. A node of either kind has a *place*: the
    parts' roots come first, and then the top. All arrays are empty if the tree is not split.
    """

    root: Indices  # [parts] each part's first node
    top: Indices  # [nodes of the top] in breadth-first order
    place: Ints  # [nodes] -1 for a node inside a part
    reached: Flags  # [places] whether this job's search gets there
    reach: Floats  # [places, hands] the opponent's range
    value: Floats  # [parts, hands] as in `Stacks`
    best: Floats  # [parts, hands]


def new_stacks(model: Model) -> Stacks:
    """Returns room for a search of the model's whole tree."""
    length = (model.stack_height + 1) * model.width
    return Stacks(
        frame=np.zeros(len(model.tree.level) + _SPARE_FRAMES, FRAME),
        reach=simd.aligned_zeros(length),
        sigma=simd.aligned_zeros(length),
        value=simd.aligned_zeros(length),
        best=simd.aligned_zeros(length),
        sums=room_for_cards(model),
    )


@kernel
def traverse(
    packed: PackedModel,
    tables: Tables,
    parts: Parts,
    passes: Ints,
    stacks: Stacks,
    job: Job,
    root: int,
    joins: bool,
) -> int:
    """Does a job below the node `root`, where the opponent's range is the first of `stacks.reach`.

    If it `joins`, then `scatter` has begun the job and the parts are done, so it takes their values
    from `parts`. A job that learns from node 0 is a whole pass, and adds 1 to `passes[0]`. Returns
    the number of nodes that it visited.
    """
    is_pass = len(job.strategy) == 0 and root == 0
    if is_pass and not joins:
        begin_pass(packed, tables, job.weights, job.player)
    visits = _search(packed, tables, parts, stacks, job, unsigned(root), joins)
    if is_pass:
        passes[0] += 1
        if len(tables.discount):
            tables.discount[_now(tables, job)] += np.log(job.weights.positive)
    return visits


@inlined
def scatter(packed: PackedModel, tables: Tables, parts: Parts, stacks: Stacks, job: Job) -> None:
    """Begins a job: carries the first range of `stacks.reach` down the top, to each part."""
    width = packed.width
    if len(job.strategy) == 0:
        begin_pass(packed, tables, job.weights, job.player)
    parts.reached[:] = False
    parts.reached[parts.place[0]] = True
    copy(stacks.reach, ZERO, parts.reach, unsigned(parts.place[0]) * width, width)
    for number in parts.top:
        node = packed.node[number]
        place = unsigned(parts.place[number])
        if not parts.reached[place]:
            continue
        _write_sigma(tables, stacks, job, width, node, ZERO)
        for a in range(unsigned(node.actions)):
            child_place = unsigned(parts.place[node.child + a])
            mass = 1.0
            if _opponent_acts(job, node):
                mass = _narrow(
                    stacks, width, parts.reach, place * width, a * width, child_place * width
                )
            else:
                copy(parts.reach, place * width, parts.reach, child_place * width, width)
            parts.reached[child_place] = not _is_worthless(job, packed.node[node.child + a], mass)


@inlined
def _search(
    packed: PackedModel,
    tables: Tables,
    parts: Parts,
    stacks: Stacks,
    job: Job,
    number: Unsigned,
    joins: bool,
) -> int:
    """Searches depth first. Each turn of the loop starts on a node, and then finds the next one."""
    width = packed.width
    rates = len(job.strategy) > 0
    depth = ZERO
    # These three are the node's, as in FRAME.
    at = width
    reach = ZERO
    out = ZERO
    mass = 1.0  # the opponent's summed range if they have just acted, and else 1
    visits = 0
    while True:
        node = packed.node[number]
        visits += 1
        if _is_worthless(job, node, mass):
            for h in range(out, out + width, WIDTH):
                store(stacks.value, h, simd.splat(0.0))
                store(stacks.best, h, simd.splat(0.0))
        elif joins and parts.place[number] < len(parts.root):
            first = unsigned(parts.place[number]) * width
            copy(parts.value, first, stacks.value, out, width)
            copy(parts.best, first, stacks.best, out, width if rates else ZERO)
            visits -= 1  # The part has counted it, so the sum does not depend on the split.
        elif node.actions == 0:
            pattern = packed.pattern[job.player, number]
            scale = packed.scale[job.player, number]
            leaves.evaluate(
                packed.leaves,
                pattern,
                job.player,
                scale,
                width,
                stacks.reach,
                reach,
                stacks.value,
                out,
                stacks.sums,
            )
            if rates:
                copy(stacks.value, out, stacks.best, out, width)
        else:
            frame = stacks.frame[depth]
            frame.node = number
            frame.action = 0
            frame.at = at
            frame.reach = reach
            frame.out = out
            depth += ONE
            _write_sigma(tables, stacks, job, width, node, at)

        # Finish each node of the path that has no child left, and go to the next child there is.
        while True:
            if depth == 0:
                return visits
            frame = stacks.frame[depth - ONE]
            node = packed.node[frame.node]
            if frame.action < node.actions:
                break
            _finish(tables, stacks, job, width, node, frame)
            depth -= ONE
        number = node.child + frame.action
        out = frame.at + frame.action * width
        at = frame.at + node.actions * width
        reach = frame.reach
        mass = 1.0
        frame.action += ONE
        if _opponent_acts(job, node):
            reach = depth * width
            mass = _narrow(stacks, width, stacks.reach, frame.reach, out, reach)


@inlined
def copy(source: Floats, first: Unsigned, target: Floats, at: Unsigned, count: Unsigned) -> None:
    """Copies `count` numbers, a whole number of SIMD vectors, from `source[first:]`."""
    for h in range(ZERO, count, WIDTH):
        store(target, at + h, load(source, first + h))


@inlined
def _opponent_acts(job: Job, node: Record) -> bool:
    return node.actor >= 0 and node.actor != np.int32(job.player)


@inlined
def _is_worthless(job: Job, node: Record, mass: float) -> bool:
    """Returns whether a node can be given the value 0 unseen, by the opponent's summed range."""
    return mass == 0.0 and (job.prunes or node.actions == 0)


@inlined
def _write_sigma(
    tables: Tables, stacks: Stacks, job: Job, width: Unsigned, node: Record, at: Unsigned
) -> None:
    """At a decision, writes the strategy that the job plays to `stacks.sigma[at:]`."""
    if node.actor >= 0 and len(job.strategy) > 0:
        copy(job.strategy, node.child * width, stacks.sigma, at, node.actions * width)
    elif node.actor >= 0:
        play(tables, width, node, node.actor == np.int32(job.player), stacks.sigma, at)


@inlined
def _narrow(
    stacks: Stacks, width: Unsigned, reach: Floats, old: Unsigned, action: Unsigned, new: Unsigned
) -> float:
    """Sets the range `reach[new:]` to `reach[old:]` times `sigma[action:]`, and returns its sum."""
    total = simd.splat(0.0)
    for h in range(ZERO, width, WIDTH):
        onward = load(reach, old + h) * load(stacks.sigma, action + h)
        store(reach, new + h, onward)
        total += onward
    return simd.total(total)


@inlined
def _finish(
    tables: Tables, stacks: Stacks, job: Job, width: Unsigned, node: Record, frame: Record
) -> None:
    """Computes a node's value once all of its children have theirs."""
    rates = len(job.strategy) > 0
    if node.actor != np.int32(job.player):
        _add_up(stacks.value, width, node, frame)
        if rates:
            _add_up(stacks.best, width, node, frame)
    elif rates:
        _respond(tables, stacks, job, width, node, frame)
    else:
        _learn(tables, stacks, job, width, node, frame)


@inlined
@short_loops
def _add_up(value: Floats, width: Unsigned, node: Record, frame: Record) -> None:
    """Sums the children's counterfactual values, which already hold the others' probabilities."""
    for h in range(ZERO, width, WIDTH):
        total = simd.splat(0.0)
        for a in range(unsigned(node.actions)):
            total += load(value, frame.at + a * width + h)
        store(value, frame.out + h, total)


@inlined
def _now(tables: Tables, job: Job) -> Unsigned:
    """Returns where `tables.discount` has the player's discount up to this iteration."""
    return unsigned(len(tables.discount) - 2) + job.player


@inlined
@short_loops
def _learn(
    tables: Tables, stacks: Stacks, job: Job, width: Unsigned, node: Record, frame: Record
) -> None:
    """Computes the value of one of the player's decisions, and updates its regrets.

    If pruning made some iterations skip the decision, it first gets the discounts that it missed.
    """
    missed = 1.0
    if len(tables.discount):
        now = tables.discount[_now(tables, job)]
        if tables.discount[node.turn] != now:
            missed = np.exp(now - tables.discount[node.turn])
        tables.discount[node.turn] = now + np.log(job.weights.positive)
    for h in range(ZERO, width, WIDTH):
        rows = rows_at(node, width, h)
        at = frame.at + h
        mean = regrets.expectation(rows, stacks.sigma, stacks.value, at)
        store(stacks.value, frame.out + h, mean)
        for a in range(rows.actions):
            regret = load(stacks.value, at + a * width) - mean
            add_regret(tables, job.weights, missed, rows, a, regret)


@inlined
@short_loops
def _respond(
    tables: Tables, stacks: Stacks, job: Job, width: Unsigned, node: Record, frame: Record
) -> None:
    """Computes the value of one of the player's decisions, and each hand's best action there."""
    for h in range(ZERO, width, WIDTH):
        rows = rows_at(node, width, h)
        at = frame.at + h
        best = load(stacks.best, at)
        choice = simd.splat(0.0)
        for a in range(ONE, rows.actions):
            value = load(stacks.best, at + a * width)
            # A vector cannot branch. But `a` only grows, so a maximum keeps the last that improved.
            improves = 1.0 - simd.unless_positive(value - best)  # 1 or 0 for each hand
            choice = simd.maximum(choice, float(a) * improves)
            best = simd.maximum(best, value)
        best_if_locked = regrets.expectation(rows, stacks.sigma, stacks.best, at)
        mean = regrets.expectation(rows, stacks.sigma, stacks.value, at)
        store(job.choice, rows.number, choice)
        store(stacks.best, frame.out + h, unless_locked(tables, rows, best, best_if_locked))
        store(stacks.value, frame.out + h, mean)
