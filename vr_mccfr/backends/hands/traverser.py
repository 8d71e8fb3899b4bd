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

_CELLS_FOR_THREADS = 100_000  # A model with smaller tables is traversed on one thread.
_PARTS_A_THREAD = 12  # bounds a part's size: a thread's share of the nodes, divided by this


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
        self._fixed = model.packed, tables, self._parts, passes  # both kernels' first arguments
        self.jobs = 0  # so far
        self.visits = 0  # of nodes, so far

        # Only the types of these arguments matter.
        stacks = self._stacks[0]
        weights = Weights(0.0, 0.0, 0.0, 0.0)
        job = Job(unsigned(0), weights, prunes=True, strategy=np.zeros(0), choice=np.zeros(0))
        self._traverse = bind(traversal.traverse, *self._fixed, stacks, job, 0, False)
        if len(self._parts.root):
            schedule = np.zeros((1, len(weights)))
            ranges = self._ranges.ravel()
            queue = work_queue.new_queue()
            self._together = bind(
                _together, *self._fixed, stacks, job, schedule, ranges, queue, True
            )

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
                next_job = _job(job, schedule, number)
                opp_range = self._ranges[1 - int(next_job.player)]
                self.visits += self._alone(next_job, 0, opp_range)
        self.jobs += len(schedule)
        return stacks.value[: self._width], stacks.best[: self._width]

    def below(self, job: Job, node: int, reach: Floats) -> Floats:
        """Returns the counterfactual values at one node, given the opponent's range there."""
        self._alone(job, node, reach)
        return self._stacks[0].value[: self._width]

    def _alone(self, job: Job, node: int, reach: Floats) -> int:
        """Does a job below a node on this thread, and returns its number of visits."""
        self._stacks[0].reach[: self._width] = reach
        return int(self._traverse(*self._fixed, self._stacks[0], job, node, False))

    def _share(self, job: Job, schedule: Floats) -> None:
        """Does the schedule's jobs on all threads."""
        shared = (job, schedule, self._ranges.ravel())
        visits = []

        def work(queue: Queue, thread: int, leads: bool) -> None:
            visits.append(self._together(*self._fixed, self._stacks[thread], *shared, queue, leads))

        work_queue.run(self._pool, len(schedule), len(self._parts.root), work)
        self.visits += sum(visits)


def _split(model: Model, threads: int) -> Parts:
    """Cuts the tree into several parts for each thread, the largest first."""
    tree = model.tree
    roots = np.zeros(0, int)
    top = np.zeros(0, int)
    if threads > 1:
        size = np.ones(len(tree))  # [nodes] of its subtree
        for level in reversed(tree.levels()[1:]):
            np.add.at(size, tree.parent[level], size[level])
        small = size <= max(len(tree) / (_PARTS_A_THREAD * threads), 1)
        roots = np.flatnonzero(small & ~small[tree.parent])
        top = np.flatnonzero(~small)
        roots = roots[np.argsort(-size[roots], kind="stable")]
    places = len(roots) + len(top)
    place = np.full(len(tree) if places else 0, -1, np.int32)
    place[np.concatenate([roots, top])] = range(places)
    return Parts(
        root=indices(roots),
        top=indices(top),
        place=place,
        reached=np.zeros(places, bool),
        reach=simd.aligned_zeros(places * model.width),
        value=simd.aligned_zeros(len(roots) * model.width),
        best=simd.aligned_zeros(len(roots) * model.width),
    )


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
    """Does one thread's share of the jobs, each a round of the queue. Returns its visits.

    The leader first carries the opponent's range down the top of the tree. All threads then search
    the parts. Last, the leader searches the top, and joins the parts' values.
    `ranges` is [players, hands] flattened, as they are at the root.
    """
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
            joins = not is_part
            visits += traversal.traverse(packed, tables, parts, passes, stacks, job, root, joins)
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
