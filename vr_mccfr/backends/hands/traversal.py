"""Traversing the public tree with a vector of hands, for full CFR and for best responses."""

from typing import Any, NamedTuple

import numpy as np

from vr_mccfr.backends.hands import leaves
from vr_mccfr.backends.hands import tables as rows
from vr_mccfr.backends.hands.model import Model, PackedModel
from vr_mccfr.backends.hands.tables import Tables
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.runtime import simd
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Floats,
    Indices,
    Ints,
    inlined,
    kernel,
    record_type,
    unsigned,
)
from vr_mccfr.runtime.simd import WIDTH, load, store

FRAME = record_type(
    node="u8",
    action="u8",  # the next to follow
    at="u8",  # where the children's rows are on the stacks
    reach="u8",  # where the opponent's range is
    out="u8",  # where the node's value goes
)
# A whole traversal, or with threads: the top on the way down, the parts below it, the top again.
WHOLE, SCATTER, PART, GATHER = range(4)


class Job(NamedTuple):
    """One player's traversal learns if `strategy` is empty, and else rates that strategy."""

    player: np.uint64
    weights: Weights
    prunes: bool  # whether nothing changes where the opponent has no reach
    strategy: Floats
    choice: Floats  # [decisions, hands] flattened: the best response's action


class Stacks(NamedTuple):
    frame: Ints  # [depths] of FRAME
    reach: Floats
    sigma: Floats
    value: Floats  # under the strategy; row 0 is the result
    best: Floats  # under a best response
    sums: Floats


class Parts(NamedTuple):
    """Subtrees that threads take. Each node's numbers are the same whoever computes them."""

    root: Indices  # [parts]
    number: Ints  # [nodes] the part that a node is the root of, or -1; empty if there are none
    reached: Ints  # [parts]
    reach: Floats  # [parts, hands] flattened, as are the next two
    value: Floats
    best: Floats


def new_stacks(model: Model) -> Stacks:
    reach, sigma, value, best = (
        simd.aligned_zeros((model.stack_height + 1) * model.width) for _ in range(4)
    )
    frames = np.zeros(len(model.tree.level) + 4, FRAME)  # The margins keep threads apart.
    return Stacks(frames, reach, sigma, value, best, np.zeros(model.packed.leaves.deck + 8))


@kernel
def traverse(
    packed: PackedModel,
    tables: Tables,
    parts: Parts,
    counts: Ints,
    stacks: Stacks,
    job: Job,
    stage: int,
    start: int,
) -> int:
    """From the node `start`, or for PART the part of that number. Returns the visits."""
    width, learns = packed.width, len(job.strategy) == 0
    if stage == SCATTER:
        parts.reached[:] = False
    if learns and (stage == WHOLE or stage == SCATTER):
        rows.begin_pass(packed, tables, job.weights, job.player)
    root, at = unsigned(start), unsigned(start) * width
    if stage == PART:
        if not parts.reached[start]:
            return 0
        root = unsigned(parts.root[start])
        copy(parts.reach, at, stacks.reach, ZERO, width)
    visits = _search(packed, tables, parts, stacks, job, stage, root)
    if stage == PART:
        copy(stacks.value, ZERO, parts.value, at, width)
        copy(stacks.best, ZERO, parts.best, at, ZERO if learns else width)
    if learns and (stage == WHOLE or stage == GATHER):
        counts[0] += 1
        if len(tables.discount):
            tables.discount[_now(tables, job)] += np.log(job.weights.positive)
    return visits


@inlined
def _search(
    packed: PackedModel,
    tables: Tables,
    parts: Parts,
    stacks: Stacks,
    job: Job,
    stage: int,
    number: Any,
) -> int:
    """Depth first. Each turn of the loop starts on a node, then finds the next one to start on."""
    width, own, rates = packed.width, np.int32(job.player), len(job.strategy) > 0
    depth, at, reach, out, mass, visits = ZERO, width, ZERO, ZERO, 1.0, 0
    while True:
        node = packed.node[number]
        visits += 1
        if mass == 0.0 and (job.prunes or node.actions == 0):
            for h in range(out, out + width, WIDTH):
                store(stacks.value, h, simd.splat(0.0))
                store(stacks.best, h, simd.splat(0.0))
        elif (stage == SCATTER or stage == GATHER) and parts.number[number] >= 0:
            place = unsigned(parts.number[number])
            if stage == SCATTER:
                parts.reached[place] = True
                copy(stacks.reach, reach, parts.reach, place * width, width)
            else:
                copy(parts.value, place * width, stacks.value, out, width)
                copy(parts.best, place * width, stacks.best, out, width if rates else ZERO)
        elif node.actions == 0:
            pattern, scale = packed.pattern[job.player, number], packed.scale[job.player, number]
            room = stacks.reach, reach, stacks.value, out, stacks.sums
            leaves.evaluate(packed.leaves, pattern, job.player, scale, width, *room)
            if rates:
                copy(stacks.value, out, stacks.best, out, width)
        else:
            frame = stacks.frame[depth]
            frame.node, frame.action, frame.at, frame.reach, frame.out = number, 0, at, reach, out
            depth += ONE
            if node.actor >= 0 and rates:
                copy(job.strategy, node.child * width, stacks.sigma, at, node.actions * width)
            elif node.actor >= 0:
                rows.match(tables.regret, width, node, stacks.sigma, at)
                if node.actor == own:
                    rows.settle(tables, width, node, stacks.sigma, at)

        while True:
            if depth == 0:
                return visits
            frame = stacks.frame[depth - ONE]
            node = packed.node[frame.node]
            if frame.action < node.actions:
                break
            if stage == SCATTER:
                pass
            elif node.actor != own:
                _add_up(stacks.value, width, node, frame)
                if rates:
                    _add_up(stacks.best, width, node, frame)
            elif rates:
                _respond(tables, stacks, job, width, node, frame)
            else:
                _learn(tables, stacks, job, width, node, frame)
            depth -= ONE
        number, out = node.child + frame.action, frame.at + frame.action * width
        at, reach, mass = frame.at + node.actions * width, frame.reach, 1.0
        frame.action += ONE
        if node.actor >= 0 and node.actor != own:
            reach, total = depth * width, simd.splat(0.0)
            for h in range(ZERO, width, WIDTH):
                onward = load(stacks.reach, frame.reach + h) * load(stacks.sigma, out + h)
                store(stacks.reach, reach + h, onward)
                total += onward
            mass = simd.total(total)


@inlined
def copy(source: Floats, first: Any, target: Floats, at: Any, count: Any) -> None:
    for h in range(ZERO, count, WIDTH):
        store(target, at + h, load(source, first + h))


@inlined
def _add_up(value: Floats, width: Any, node: Any, frame: Any) -> None:
    """The others' probabilities are already in the children's counterfactual values."""
    for h in range(ZERO, width, WIDTH):
        total = simd.splat(0.0)
        for k in range(frame.at + h, frame.at + node.actions * width, width):
            total += load(value, k)
        store(value, frame.out + h, total)


@inlined
def _now(tables: Tables, job: Job) -> Any:
    return unsigned(len(tables.discount) - 2) + job.player


@inlined
def _learn(tables: Tables, stacks: Stacks, job: Job, width: Any, node: Any, frame: Any) -> None:
    missed = 1.0
    if len(tables.discount):
        now = tables.discount[_now(tables, job)]
        if tables.discount[node.turn] != now:
            missed = np.exp(now - tables.discount[node.turn])
        tables.discount[node.turn] = now + np.log(job.weights.positive)
    for h in range(ZERO, width, WIDTH):
        mean = rows.expectation(width, node, stacks.sigma, stacks.value, frame.at, h)
        store(stacks.value, frame.out + h, mean)
        for k in range(h, node.actions * width, width):
            regret = load(stacks.value, frame.at + k) - mean
            rows.add_regret(
                tables, job.weights, missed, node.child * width + k, node.turn * width + h, regret
            )


@inlined
def _respond(tables: Tables, stacks: Stacks, job: Job, width: Any, node: Any, frame: Any) -> None:
    for h in range(ZERO, width, WIDTH):
        best, choice = load(stacks.best, frame.at + h), simd.splat(0.0)
        for a in range(ONE, unsigned(node.actions)):
            value = load(stacks.best, frame.at + a * width + h)
            choice = simd.maximum(choice, float(a) * (1.0 - simd.unless_positive(value - best)))
            best = simd.maximum(best, value)
        own_cell = node.turn * width + h
        bound = rows.expectation(width, node, stacks.sigma, stacks.best, frame.at, h)
        store(job.choice, own_cell, choice)
        store(stacks.best, frame.out + h, rows.unless_locked(tables.frozen, own_cell, best, bound))
        mean = rows.expectation(width, node, stacks.sigma, stacks.value, frame.at, h)
        store(stacks.value, frame.out + h, mean)
