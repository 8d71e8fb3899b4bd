"""Monte Carlo CFR over buckets, in batches of deals that all see the same regrets.

Threads sample a batch and log its updates, which are then applied in the order of the deals. A
batch is at most a 64th of the run so far, and its place depends on nothing but the iteration count.
So the deals of an unfinished batch are counted at once, and learned from when it is complete.
"""

import numpy as np

from vr_mccfr.backends.cards.backend import CardsBackend
from vr_mccfr.backends.cards.buckets import sampling
from vr_mccfr.backends.cards.buckets.deals import Dealer, Deals
from vr_mccfr.backends.cards.layouts import ByBucket
from vr_mccfr.backends.protocol import Lock
from vr_mccfr.core.config import Config
from vr_mccfr.runtime.jit import Ints, bind
from vr_mccfr.runtime.thread_pool import ThreadPool

_BLOCK = 2_048  # Deals are drawn so many at a time, which is also the largest batch.
_DEALS_A_BUCKET = 16  # in one batch, at most, on average
_LEAST_BATCH_FOR_THREADS = 128
_PARTS_A_THREAD = 6
_SECONDS_A_STEP = 20e-9  # set on the low side


def batch_at(iteration: int, largest: int) -> range:
    """Returns the batch that an iteration belongs to. Here they count from 0.

    `largest` is a power of two.
    """
    size = min(1 << max(iteration.bit_length() - 7, 0), largest)
    first = iteration - iteration % size
    return range(first, first + size)


class SampledCfr(CardsBackend):
    """An iteration is one deal, with a sampled pass for each player."""

    def __init__(self, layout: ByBucket, config: Config) -> None:
        self.sampler, baselines = sampling.build(layout, config)
        super().__init__(layout, config, baseline=baselines)
        self.dealer = Dealer(layout, config.seed)
        self._layout = layout
        # Frozen regrets slow the learning once a bucket comes up many times in one batch.
        fewest = int(
            layout.buckets.counts[layout.rules.betting.slots.any(axis=1)].min(initial=_BLOCK)
        )
        self._largest = min(1 << (_DEALS_A_BUCKET * fewest).bit_length() - 1, _BLOCK)
        self._pool = ThreadPool(config.threads)
        self._alone = ThreadPool(1)
        self._rooms = [sampling.new_room(self.sampler) for _ in range(self._pool.size)]
        self._logs = sampling.new_logs(_PARTS_A_THREAD * self._pool.size, _BLOCK, 1_024)
        self._dealt: dict[int, Deals] = {0: self.dealer.deal(0, _BLOCK)}  # by first iteration
        tables = sampling.Tables(**self.tables)
        logs = self._logs
        example = self.sampler, tables, self.rules, self._dealt[0], self._rooms[0], logs
        self._sample = bind(sampling.sample, *example, 0, 0, 0)
        self._apply = bind(
            sampling.apply, tables, self.rules, logs, 0, np.zeros(1, np.int64), 0, 0.0
        )

    def seconds_an_iteration(self) -> float:
        """Returns a low guess, from counts alone."""
        return 2 * _SECONDS_A_STEP * len(self._rooms[0].path)

    def lock(self, lock: Lock) -> None:
        """Raises `ValueError`, since the hands of one bucket cannot be locked apart."""
        raise ValueError("locked is not offered with buckets. Drop one of the two.")

    def twin(self, config: Config) -> "SampledCfr":
        """Returns a new backend on the same buckets, which has learned nothing."""
        return SampledCfr(self._layout, config)

    def _step(self, end: int) -> None:
        stop = min(end // 2, self.iterations + _BLOCK)
        while (batch := batch_at(self.iterations, self._largest)).stop <= stop:
            self._learn(batch)
        self.passes[0] = 2 * stop

    def _learn(self, batch: range) -> None:
        pool = self._pool if len(batch) >= _LEAST_BATCH_FOR_THREADS else self._alone
        block = batch.start - batch.start % _BLOCK
        tables = sampling.Tables(**self.tables)
        parts = _PARTS_A_THREAD * pool.size if pool.size > 1 else 1
        cuts = batch.start - block + len(batch) * np.arange(parts + 1) // parts
        while sampling.LOG_IS_FULL in (touched := self._sample_all(pool, tables, block, cuts)):
            most_parts, _, room = self._logs.entry.shape
            self._logs = sampling.new_logs(most_parts, _BLOCK, 2 * room)
        scale = self._average_scale(batch.start, batch.stop)
        logs = 2 * (sampling.TABLES if len(tables.baseline) else sampling.BASELINE)
        pool.share(
            lambda _, log: self._apply(tables, self.rules, self._logs, log, cuts, block, scale),
            logs,
        )
        self.passes[0] = 2 * batch.stop
        self.touched[0] += sum(touched)

    def _sample_all(
        self, pool: ThreadPool, tables: sampling.Tables, block: int, cuts: Ints
    ) -> list[int]:
        """Logs a batch, while one thread deals the next block. Returns what each part returned."""
        deals = self._dealt.get(block) or self.dealer.deal(block, block + _BLOCK)
        self._dealt = {block: deals} | {k: v for k, v in self._dealt.items() if k > block}
        ends = cuts.tolist()
        touched = []

        def work(thread: int, task: int) -> None:
            if task > 0:
                fixed = self.sampler, tables, self.rules, deals, self._rooms[thread], self._logs
                touched.append(self._sample(*fixed, task - 1, ends[task - 1], ends[task]))
            elif (following := block + _BLOCK) not in self._dealt:
                self._dealt[following] = self.dealer.deal(following, following + _BLOCK)

        pool.share(work, len(ends))
        return touched
