"""Running passes over a model, with its boards or a river's betting spread over threads."""

from collections.abc import Callable

import numpy as np

from vr_mccfr.backends.cards.exact import traversal
from vr_mccfr.backends.cards.exact.decisions import Tables
from vr_mccfr.backends.cards.exact.traversal import VALUE, Job
from vr_mccfr.backends.cards.game.model import Model
from vr_mccfr.runtime.jit import Ints, Reals, Unsigned, bind, unsigned
from vr_mccfr.runtime.thread_pool import ThreadPool

# Work is counted in pairs of a node and a column, as in `Model.work`.
_WORK_FOR_THREADS = 400_000  # A pass with less runs on one thread.
_WORK_A_TASK = 1_000_000
_LEAST_TASKS_A_THREAD = 4


class CardsTraverser:
    """A pass is `descend`, then `below`, then `ascend`; `run` does all three from the start.

    Each board's values are kept apart and added in their order, so no sum depends on the threads.

    Args:
        model: the game and its boards.
        tables: the strategy. They may be replaced by others of the same types between passes.
        threads: the most to use.
        dtype: the precision to compute in.
        watch: is called now and then, from any thread, and may raise to end a pass.
    """

    def __init__(
        self,
        model: Model,
        tables: Tables,
        threads: int,
        dtype: type,
        watch: Callable[[], object] = lambda: None,
    ) -> None:
        self.model = model
        self.tables = tables
        self._watch = watch
        self._pool = ThreadPool(threads if model.work >= _WORK_FOR_THREADS else 1)
        *self._rooms, self._top = traversal.new_rooms(model, tables, self._pool.size, dtype)
        self.be_careful(False)
        self._blank_visits = [room.visit.copy() for room in self._rooms]  # with each room's places
        self._vectors = self._top.vectors.reshape(-1, 4, model.boards.stride)  # by place and kind

        # The kernels are compiled for the types of these arguments, whose values do not matter.
        example = (model.packed, tables, self._top, Job(unsigned(0), 0))
        zero = unsigned(0)
        self._descend = bind(traversal.descend, *example, zero, zero)
        self._ascend = bind(traversal.ascend, *example, zero)
        self._below = bind(traversal.traverse_below, *example, zero, self._top.vectors)

        self._is_river = model.rules.betting.streets == 1
        self._parts: list[traversal.Room] = []  # of a river: its first moves, then one a thread
        if self._is_river and self._pool.size > 1:
            part = _split(model.packed.node["parent"], self._pool.size)
            self._parts = [
                room._replace(visit=self._top.visit.copy(), skipped=part != k)
                for k, room in enumerate([self._top, *self._rooms])
            ]

    def be_careful(self, anyway: bool) -> None:
        """Makes showdowns careful if the ranges or a lock may need that, or `anyway`."""
        needed = self.model.rules.poker.is_lopsided or len(self.tables.locked) > 0
        for room in (*self._rooms, self._top):
            room.batch.careful[0] = needed or anyway

    def run(self, job: Job, report: Callable[[float], object] = lambda share: None) -> Reals:
        """Makes a whole pass. Returns [columns] the player's values at the start of the game."""
        if self._parts:
            self._run_in_parts(job)
        else:
            self.descend(job, group=0, board=0)
            deal_values = None if self._is_river else self.below(job, 0, report).sum(axis=0)
            self.ascend(job, street=0, values=deal_values)
        return self.vector(street=0, node=0, kind=VALUE)

    def descend(self, job: Job, group: int, board: int) -> None:
        """Starts a visit, below the one that was started last on the street before."""
        self._descend(self.model.packed, self.tables, self._top, job, group, board)

    def below(
        self, job: Job, street: int, report: Callable[[float], object] = lambda share: None
    ) -> Reals:
        """Returns [boards, subtrees, stride] what each visit below a street's adds to its deal."""
        packed = self.model.packed
        visit = self._top.visit[street]
        first = int(visit["next_board"])
        end = int(visit["end_board"])
        shape = end - first, len(self._subtrees_below(street)), self.model.boards.stride
        results = np.zeros(shape, self._top.vectors.dtype)
        tasks = 1 + self.model.work // _WORK_A_TASK + _LEAST_TASKS_A_THREAD * (self._pool.size - 1)
        edges = _shrinking_runs(first, end, tasks) if results.size else [end]

        def work(thread: int, task: int) -> None:
            """Goes on from the top room's visit, to this task's boards alone."""
            room = self._rooms[thread]
            room.visit[:] = self._blank_visits[thread]
            room.street[0] = street
            room.visit[street] = visit
            room.visit["next_board"][street] = edges[task]
            room.visit["end_board"][street] = edges[task + 1]
            while not self._below(packed, self.tables, room, job, street, results.reshape(-1)):
                self._watch()

        self._pool.share(
            work, len(edges) - 1, lambda done: report((edges[done] - first) / (end - first))
        )
        return results

    def ascend(self, job: Job, street: int, values: Reals | None = None) -> None:
        """Ends a visit. `values` is [subtrees below, stride] for its deals; by default, all 0."""
        packed = self.model.packed
        if values is not None and len(values):
            below = self._subtrees_below(street)
            deals = packed.node["parent"][packed.root[below.start : below.stop]]
            self._vectors[self._place(street, deals), VALUE] = values
        self._ascend(packed, self.tables, self._top, job, street)

    def vector(self, street: int, node: int | Unsigned, kind: Unsigned) -> Reals:
        """Returns [stride] one of a node's hand vectors in the visit to a street, as a view."""
        return self._vectors[self._place(street, node), kind]

    def keep_only(self, job: Job, street: int, node: int) -> None:
        """Treats the opponent's moves as never made, unless they lead to a node or follow it."""
        packed = self.model.packed
        visit = self._top.visit[street]
        first = int(visit["first_node"])
        end = int(packed.group["end_node"][visit["group"]])
        kept = {node}
        parent = packed.node["parent"]
        for below in range(node + 1, end):
            if parent[below] in kept:
                kept.add(below)
        kept.add(int(packed.source[node, 1 - int(job.player)]))
        others = np.setdiff1d(np.arange(first, end), list(kept))
        self._top.reached[self._place(street, others)] = False

    def _run_in_parts(self, job: Job) -> None:
        """Makes a pass over a river: down its first moves, through the subtrees, and up again."""
        packed = self.model.packed
        first_moves, *subtrees = self._parts

        def work(_: int, task: int) -> None:
            self._descend(packed, self.tables, subtrees[task], job, 0, 0)
            self._ascend(packed, self.tables, subtrees[task], job, 0)

        self._descend(packed, self.tables, first_moves, job, 0, 0)
        self._pool.share(work, len(subtrees))
        self._ascend(packed, self.tables, first_moves, job, 0)

    def _place(self, street: int, node: int | Unsigned) -> Unsigned:
        visit = self._top.visit[street]
        return np.asarray(node, np.int64) + int(visit["place"]) - int(visit["first_node"])

    def _subtrees_below(self, street: int) -> range:
        """Returns the subtrees that follow the deals of the visit to a street."""
        groups = self.model.packed.group
        group = groups[self._top.visit[street]["group"]]
        below = groups[group["first_child"] : group["end_child"]]
        if len(below) == 0:
            return range(0)
        return range(below["first_subtree"][0], below["end_subtree"][-1])


def _shrinking_runs(first: int, end: int, runs: int) -> list[int]:
    """Returns the edges of at most so many runs of boards, from `first` to `end`.

    They get shorter, so that the threads finish together: 0 to 16 in 4 gives 0, 7, 12, 15 and 16.
    """
    boards_left = {(end - first) * k**2 // runs**2 for k in range(runs + 1)}
    return sorted(end - left for left in boards_left)


def _split(parent: Ints, count: int) -> Ints:
    """Returns [nodes] a part for each: 0 near the root, and 1 to `count` for whole subtrees.

    From large to small, each subtree that is small enough goes to the part with the fewest nodes.
    """
    parents = parent.tolist()
    size = [1] * len(parent)  # of each node's subtree
    for node in range(len(parents) - 1, 0, -1):
        size[parents[node]] += size[node]
    part = [0] * len(parents)
    loads = [0] * count
    most = len(parents) // (4 * count)  # a quarter of an even share
    for node in sorted(range(1, len(parents)), key=size.__getitem__, reverse=True):
        part[node] = part[parents[node]]
        if part[node] == 0 and size[node] <= most:
            lightest = loads.index(min(loads))
            part[node] = 1 + lightest
            loads[lightest] += size[node]
    return np.array(part)
