"""Running traversals of the public tree, on one thread or several."""

from collections.abc import Sequence

import numpy as np

from vr_mccfr.backends.hands import traversal
from vr_mccfr.backends.hands.model import Model, PackedModel
from vr_mccfr.backends.hands.tables import Tables
from vr_mccfr.backends.hands.traversal import GATHER, PART, SCATTER, WHOLE, Job, Parts, Stacks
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

_CELLS_FOR_THREADS, _PARTS_A_THREAD = 100_000, 12


class Traverser:
    def __init__(self, model: Model, tables: Tables, threads: int, counts: Ints) -> None:
        """A job that learns adds 1 to `counts[0]` as it ends."""
        self._width, self._ranges = model.width, model.ranges()
        self._pool = ThreadPool(threads if model.cells >= _CELLS_FOR_THREADS else 1)
        self._stacks = [traversal.new_stacks(model) for _ in range(self._pool.size)]
        self._parts = _split(model, self._pool.size)
        self._fixed = model.packed, tables, self._parts, counts
        job = Job(unsigned(0), Weights(0.0, 0.0, 0.0, 0.0), True, *np.zeros((2, 0)))
        example = *self._fixed, self._stacks[0], job
        self._traverse = bind(traversal.traverse, *example, 0, 0)
        if len(self._parts.root):
            shared = np.zeros((1, len(job.weights))), self._ranges.ravel(), work_queue.new_board()
            self._together = bind(_together, *example, *shared, True)
        self.jobs = self.visits = 0  # so far; the visits are of nodes

    def run(self, job: Job, later: Sequence[Weights] = ()) -> tuple[Floats, Floats]:
        """Returns each hand's counterfactual value under the strategy and under a best response.

        For each of the `later` weights, the other player then does the same job. An interrupt
        never splits a job.
        """
        stacks, schedule = self._stacks[0], np.array([job.weights, *later], float)
        if len(self._parts.root):
            self._share(job, schedule)
        else:
            for number in range(len(schedule)):
                turn = _job(job, schedule, number)
                self.visits += self._whole(turn, 0, self._ranges[1 - int(turn.player)])
        self.jobs += len(schedule)
        return stacks.value[: self._width], stacks.best[: self._width]

    def below(self, job: Job, node: int, reach: Floats) -> Floats:
        """The counterfactual values at one node, given the opponent's range there."""
        self._whole(job, node, reach)
        return self._stacks[0].value[: self._width]

    def _whole(self, job: Job, node: int, reach: Floats) -> int:
        self._stacks[0].reach[: self._width] = reach
        return int(self._traverse(*self._fixed, self._stacks[0], job, WHOLE, node))

    def _share(self, job: Job, schedule: Floats) -> None:
        board, visits = work_queue.new_board(), [0] * self._pool.size
        shared = job, schedule, self._ranges.ravel(), board

        def work(_: int, task: int) -> None:
            """Task 0 leads. It starts first, and could do all the work alone."""
            try:
                visits[task] = self._together(*self._fixed, self._stacks[task], *shared, task == 0)
            finally:
                work_queue.close(board)

        self._pool.share(work, self._pool.size)
        self.visits += sum(visits)


def _split(model: Model, threads: int) -> Parts:
    tree, roots = model.tree, np.zeros(0, int)
    if threads > 1:
        size = np.ones(len(tree))
        for level in tree.levels()[:0:-1]:
            np.add.at(size, tree.parent[level], size[level])
        small = size <= len(tree) / (_PARTS_A_THREAD * threads)
        roots = np.flatnonzero(small & ~small[tree.parent])
        roots = roots[np.argsort(-size[roots], kind="stable")]
    number = np.full(len(tree) if len(roots) else 0, -1, np.int32)
    number[roots] = range(len(roots))
    room = (simd.aligned_zeros(len(roots) * model.width) for _ in range(3))
    return Parts(indices(roots), number, np.zeros(len(roots), bool), *room)


@kernel
def _together(
    packed: PackedModel,
    tables: Tables,
    parts: Parts,
    counts: Ints,
    stacks: Stacks,
    first: Job,
    schedule: Floats,
    ranges: Floats,
    board: Ints,
    leads: bool,
) -> int:
    """Every thread takes parts, and the one that `leads` traverses the top. Returns the visits."""
    count, width, visits = len(parts.root), packed.width, 0
    number, stage = 0, SCATTER if leads else PART
    while number < len(schedule):
        part = 0
        if stage == PART:
            ticket = work_queue.take(board)
            if ticket == work_queue.NONE:
                if leads and work_queue.all_finished(board):
                    stage = GATHER
                elif work_queue.closed(board):
                    break
                continue
            number, part = divmod(ticket, count)
        job = _job(first, schedule, number)
        if stage != PART:
            traversal.copy(ranges, (ONE - job.player) * width, stacks.reach, ZERO, width)
        visits += traversal.traverse(packed, tables, parts, counts, stacks, job, stage, part)
        if stage == PART:
            work_queue.finish(board)
        elif stage == SCATTER:
            work_queue.issue(board, count)
            stage = PART
        else:
            number, stage = number + 1, SCATTER
    return visits


@inlined
def _job(first: Job, schedule: Floats, number: int) -> Job:
    weights = Weights(
        schedule[number, 0], schedule[number, 1], schedule[number, 2], schedule[number, 3]
    )
    player = unsigned((signed(first.player) + number) % 2)
    return Job(player, weights, first.prunes, first.strategy, first.choice)
