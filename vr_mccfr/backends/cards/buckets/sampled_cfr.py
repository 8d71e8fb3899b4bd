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
_PARTS_A_THREAD = 6  # of a batch, so that the threads finish at about the same time
_FIRST_LOG_ROOM = 1_024  # entries; it doubles whenever a log is full
_LEAST_BATCHES_SO_FAR = 64  # A batch of several deals is at most this part of the run before it.
_SECONDS_A_STEP = 20e-9  # set on the low side


def batch_at(iteration: int, largest: int) -> range:
    """Returns the batch that an iteration belongs to. Here they count from 0.

    `largest` is a power of two.
    """
    limit = iteration // _LEAST_BATCHES_SO_FAR
    size = min(1 << max(limit.bit_length() - 1, 0), largest)  # rounds down to a power of two
    first = iteration - iteration % size
    return range(first, first + size)


def _largest_batch(layout: ByBucket) -> int:
    """Returns the most deals for one batch, which is a power of two.

    Frozen regrets slow the learning once a bucket comes up many times in one batch.
    """
    has_decisions = layout.rules.betting.slots.any(axis=1)  # [streets]
    fewest_buckets = int(layout.buckets.counts[has_decisions].min(initial=_BLOCK))
    limit = _DEALS_A_BUCKET * fewest_buckets
    return min(1 << (limit.bit_length() - 1), _BLOCK)  # rounds down to a power of two


class SampledCfr(CardsBackend):
    """An iteration is one deal, with a sampled pass for each player."""

    def __init__(self, layout: ByBucket, config: Config) -> None:
        self.sampler, baseline_cells = sampling.build(layout, config)
        super().__init__(layout, config, baseline=baseline_cells)
        self.dealer = Dealer(layout, config.seed)
        self._layout = layout
        self._largest = _largest_batch(layout)
        self._pool = ThreadPool(config.threads)
        self._alone = ThreadPool(1)
        self._rooms = [sampling.new_room(self.sampler) for _ in range(self._pool.size)]
        self._logs = sampling.new_logs(_PARTS_A_THREAD * self._pool.size, _BLOCK, _FIRST_LOG_ROOM)
        self._dealt: dict[int, Deals] = {0: self.dealer.deal(0, _BLOCK)}  # by first iteration

        # The kernels are compiled for the types of these arguments, whose values do not matter.
        tables = sampling.Tables(**self.tables)
        logs = self._logs
        cuts = np.zeros(1, np.int64)
        example = self.sampler, tables, self.rules, self._dealt[0], self._rooms[0], logs
        self._sample = bind(sampling.sample, *example, 0, 0, 0)
        self._apply = bind(sampling.apply, tables, self.rules, logs, 0, cuts, 0, 0.0)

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
        """Samples a batch of iterations, and then applies its logs to the tables."""
        pool = self._pool if len(batch) >= _LEAST_BATCH_FOR_THREADS else self._alone
        block = batch.start - batch.start % _BLOCK  # the first iteration of the batch's block
        tables = sampling.Tables(**self.tables)
        parts = _PARTS_A_THREAD * pool.size if pool.size > 1 else 1
        # [parts + 1] each part's first deal, counted within the block.
        cuts = batch.start - block + len(batch) * np.arange(parts + 1) // parts
        touched = self._sample_all(pool, tables, block, cuts)
        while sampling.LOG_IS_FULL in touched:  # Sampling changes no table, so it can start again.
            most_parts, _, room = self._logs.entry.shape
            self._logs = sampling.new_logs(most_parts, _BLOCK, 2 * room)
            touched = self._sample_all(pool, tables, block, cuts)
        scale = self._average_scale(batch.start, batch.stop)

        def apply(_: int, log: int) -> None:
            self._apply(tables, self.rules, self._logs, log, cuts, block, scale)

        tables_in_use = sampling.TABLES if len(tables.baseline) else sampling.TABLES - 1
        pool.share(apply, 2 * tables_in_use)  # The logs of the baseline come last.
        self.passes[0] = 2 * batch.stop
        self.touched[0] += sum(touched)

    def _sample_all(
        self, pool: ThreadPool, tables: sampling.Tables, block: int, cuts: Ints
    ) -> list[int]:
        """Logs a batch, while one thread deals the next block. Returns what each part returned."""
        deals = self._dealt.get(block) or self.dealer.deal(block, block + _BLOCK)
        later = {first: dealt for first, dealt in self._dealt.items() if first > block}
        self._dealt = {block: deals} | later
        following = block + _BLOCK
        ends = cuts.tolist()
        touched = []

        def work(thread: int, task: int) -> None:
            if task > 0:
                part = task - 1
                fixed = self.sampler, tables, self.rules, deals, self._rooms[thread], self._logs
                touched.append(self._sample(*fixed, part, ends[part], ends[part + 1]))
            elif following not in self._dealt:  # Task 0 is the dealer's.
                self._dealt[following] = self.dealer.deal(following, following + _BLOCK)

        pool.share(work, len(ends))
        return touched
