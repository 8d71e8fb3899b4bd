"""Calls the streamed kernel, on as many threads as there are lanes, until it is done."""

import time
from collections.abc import Callable

import numpy as np

from vr_mccfr.backends.streaming import passes, tape
from vr_mccfr.backends.streaming.context import Sampling
from vr_mccfr.backends.streaming.store import Store
from vr_mccfr.backends.streaming.tape import AT_LANE, FIRST_PASS, SAMPLES, STATUS, Batch
from vr_mccfr.backends.strings import key_table
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.games import states
from vr_mccfr.games.live import cursors, providers
from vr_mccfr.games.live.cursors import Cursor
from vr_mccfr.games.live.providers import Provider
from vr_mccfr.runtime import arrays, memory, work_queue
from vr_mccfr.runtime.jit import bind
from vr_mccfr.runtime.thread_pool import ThreadPool

_COUNTLESS = 2**62
_WORTH_CHECKING = 2**26  # bytes of tape


def _end_of(batch: Batch) -> int:
    """Returns the count of passes up to which the samples are drawn, or 0."""
    if not tape.is_worth_keeping(batch):
        return 0
    return int(batch.progress[FIRST_PASS] + batch.progress[SAMPLES])


class Lanes:
    """The cursors of a run, each with its provider.

    Args:
        threads: the most lanes to have.
        provide: makes the provider of a cursor, given that and the lane's number.
    """

    def __init__(self, threads: int, provide: Callable[[Cursor, int], Provider]) -> None:
        self._pool = ThreadPool(threads)
        self._cursors = providers.new_cursors(self._pool.size)
        self._providers = [provide(cursor, lane) for lane, cursor in enumerate(self._cursors)]
        self._pace = providers.Pace()
        self._queue = work_queue.new_queue(_COUNTLESS, self._pool.size)
        self._run: Callable[..., None] | None = None

    def run(self, store: Store, rules: Rules, how: Sampling, batch: Batch, end: int) -> int:
        """Makes one call of `passes.run`, which takes about 50 ms at most. Returns its status."""
        arguments = store, rules, how, batch, self._cursors, end
        if self._run is None:
            self._run = bind(passes.run, self._queue, True, *arguments)
        kernel = self._run
        batch.lane["histories"] = self._pace.histories
        began = time.perf_counter()
        if self._pool.size == 1 or end <= _end_of(batch):
            kernel(self._queue.copy(), True, *arguments)
        else:
            work_queue.run(
                self._pool,
                _COUNTLESS,
                self._pool.size,
                lambda queue, _, leads: kernel(queue, leads, *arguments),
            )
        status = batch.progress.item(STATUS)
        if status == tape.PAUSED:
            self._pace.adjust(time.perf_counter() - began)
        return status

    def with_longer_tapes(self, batch: Batch) -> Batch:
        """Returns the batch with room for each lane's next history."""
        needed = 2 * arrays.total_bytes(batch.tapes)
        if needed > _WORTH_CHECKING and needed > memory.available():
            raise MemoryError(
                f"The samples of one batch need over {memory.shown(needed)}, which this machine "
                "does not have free. Use a smaller batch."
            )
        actions = int(batch.lane["lacks"].max())
        words = cursors.key_words(int(self._cursors[:, cursors.KEY_BYTES].max()))
        return tape.with_room(batch, 1, actions, words)

    def error(self, batch: Batch) -> BaseException:
        """Returns what to raise after the status `FAILED`."""
        number = batch.progress[AT_LANE]
        lane = batch.lane[number]
        return self._providers[number].error(
            tape.moves_to(batch, number, lane["above"], lane["taken"])
        )

    def mismatch(self, store: Store, batch: Batch) -> ValueError:
        """Returns what to raise after the status `MISMATCH`."""
        own_tape = tape.of_lane(batch.tapes, batch.progress[AT_LANE])
        step = own_tape.step[batch.progress[tape.AT_STEP]]
        player, key, _ = key_table.decoded(own_tape.word.view(np.uint8).data, int(step["key"]))
        earlier = store.action[slice(*store.tables.start[step["row"] : step["row"] + 2])]
        now = own_tape.action[step["edge"] : step["edge"] + step["count"]]
        return states.action_mismatch(player, key, earlier.tolist(), now.tolist())

    def clear(self) -> None:
        """Frees the states. No sample that is partly drawn can go on afterwards."""
        for provider in self._providers:
            provider.clear()
