"""Running traversals of the public tree, on one thread or several."""

from collections.abc import Sequence

import numpy as np

from vr_mccfr.backends.hands import traversal
from vr_mccfr.backends.hands.model import Model, PackedModel
from vr_mccfr.backends.hands.tables import Tables
from vr_mccfr.backends.hands.traversal import Job, Parts, Stacks, copy
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.runtime import simd, work_queue
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Floats,
    Ints,
    bind,
    indices,
    inlined,
    kernel,
    signed,
    unsigned,
)
from vr_mccfr.runtime.thread_pool import ThreadPool
from vr_mccfr.runtime.work_queue import Queue

_CELLS_FOR_THREADS = 100_000
_PARTS_A_THREAD = 12


class HandsTraverser:
    """Runs jobs on a model's tree. No result or count depends on the number of threads.

    A job that learns changes the tables, and adds 1 to `passes[0]` as it ends.
    """

    def __init__(self, model: Model, tables: Tables, threads: int, passes: Ints) -> None:
        self._width = model.width
        self._ranges = model.ranges()
        self._pool = ThreadPool(threads if model.cells >= _CELLS_FOR_THREADS else 1)
        self._stacks = [traversal.new_stacks(model) for _ in range(self._pool.size)]
        self._parts = _split(model, self._pool.size)
        self._fixed = model.packed, tables, self._parts, passes
        job = Job(unsigned(0), Weights(0.0, 0.0, 0.0, 0.0), True, *np.zeros((2, 0)))
        example = *self._fixed, self._stacks[0], job
        self._traverse = bind(traversal.traverse, *example, 0, False)
        if len(self._parts.root):
            shared = np.zeros((1, len(job.weights))), self._ranges.ravel(), work_queue.new_queue()
            self._together = bind(_together, *example, *shared, True)
        self.jobs = self.visits = 0  # so far; the visits are of nodes

    def run(self, job: Job, later: Sequence[Weights] = ()) -> tuple[Floats, Floats]:
        """Returns each hand's counterfactual value under the strategy and under a best response.

        For each of the `later` weights, the other player then does the same job. An interrupt
        never splits a job.
        """
        stacks = self._stacks[0]
        schedule = np.array([job.weights, *later], float)
        if len(self._parts.root):
            self._share(job, schedule)
        else:
            for number in range(len(schedule)):
                turn = _job(job, schedule, number)
                self.visits += self._alone(turn, 0, self._ranges[1 - int(turn.player)])
        self.jobs += len(schedule)
        return stacks.value[: self._width], stacks.best[: self._width]

    def below(self, job: Job, node: int, reach: Floats) -> Floats:
        """Returns the counterfactual values at one node, given the opponent's range there."""
        self._alone(job, node, reach)
        return self._stacks[0].value[: self._width]

    def _alone(self, job: Job, node: int, reach: Floats) -> int:
        self._stacks[0].reach[: self._width] = reach
        return int(self._traverse(*self._fixed, self._stacks[0], job, node, False))

    def _share(self, job: Job, schedule: Floats) -> None:
        shared = (job, schedule, self._ranges.ravel())
        visits = []

        def work(queue: Queue, thread: int, leads: bool) -> None:
            visits.append(self._together(*self._fixed, self._stacks[thread], *shared, queue, leads))

        work_queue.run(self._pool, len(schedule), len(self._parts.root), work)
        self.visits += sum(visits)


def _split(model: Model, threads: int) -> Parts:
    """Cuts the tree into several parts for each thread, the largest first."""
    tree = model.tree
    (roots, top) = np.zeros((2, 0), int)
    if threads > 1:
        size = np.ones(len(tree))
        for level in tree.levels()[:0:-1]:
            np.add.at(size, tree.parent[level], size[level])
        small = size <= max(len(tree) / (_PARTS_A_THREAD * threads), 1)
        roots = np.flatnonzero(small & ~small[tree.parent])
        top = np.flatnonzero(~small)
        roots = roots[np.argsort(-size[roots], kind="stable")]
    places = len(roots) + len(top)
    place = np.full(len(tree) if places else 0, -1, np.int32)
    place[np.concatenate([roots, top])] = range(places)
    room = (simd.aligned_zeros(count * model.width) for count in (places, len(roots), len(roots)))
    return Parts(indices(roots), indices(top), place, np.zeros(places, bool), *room)


@kernel
def _together(
    packed: PackedModel,
    tables: Tables,
    parts: Parts,
    passes: Ints,
    stacks: Stacks,
    first: Job,
    schedule: Floats,
    ranges: Floats,
    queue: Queue,
    leads: bool,
) -> int:
    """Does one thread's share of the jobs, each a round of the queue. Returns its visits."""
    width = packed.width
    visits = 0
    step = work_queue.next_step(queue, leads, work_queue.START)
    while step.stage != work_queue.DONE:
        job = _job(first, schedule, step.round)
        is_part = step.stage == work_queue.PART
        at = unsigned(step.part) * width
        if is_part:
            copy(parts.reach, at, stacks.reach, ZERO, width)
        else:
            copy(ranges, (ONE - job.player) * width, stacks.reach, ZERO, width)
        if step.stage == work_queue.BEFORE:
            traversal.scatter(packed, tables, parts, stacks, job)
        elif not is_part or parts.reached[step.part]:
            root = signed(parts.root[step.part]) if is_part else 0
            fixed = packed, tables, parts, passes, stacks, job
            visits += traversal.traverse(*fixed, root, not is_part)
            if is_part:
                copy(stacks.value, ZERO, parts.value, at, width)
                copy(stacks.best, ZERO, parts.best, at, width if len(job.strategy) else ZERO)
        step = work_queue.next_step(queue, leads, step)
    return visits


@inlined
def _job(first: Job, schedule: Floats, number: int) -> Job:
    """Returns a later job than the `first`. `schedule` is [jobs, 4], with each one's weights."""
    weights = Weights(
        schedule[number, 0], schedule[number, 1], schedule[number, 2], schedule[number, 3]
    )
    player = unsigned((signed(first.player) + number) % 2)
    return Job(player, weights, first.prunes, first.strategy, first.choice)
