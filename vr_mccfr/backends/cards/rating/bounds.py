"""Best responds below a sample of flops, on threads or a cluster, to bound the exploitability."""

import contextlib
import functools
import logging
import math
import pickle
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from vr_mccfr.backends.cards import stored
from vr_mccfr.backends.cards.layouts import Layout
from vr_mccfr.backends.cards.rating import flops as by_flop
from vr_mccfr.backends.cards.rating import intervals
from vr_mccfr.backends.cards.rating.flops import RESPONSES, FirstStreet
from vr_mccfr.backends.cards.rating.judge import CardsJudge
from vr_mccfr.backends.protocol import Bounds
from vr_mccfr.games.identity import records
from vr_mccfr.runtime import cluster, progress_bars, sources, thread_pool
from vr_mccfr.runtime.jit import Floats, Ints, Reals
from vr_mccfr.runtime.thread_pool import ThreadPool

_LEAST_BATCHES = 16
_SECONDS_BY_DEFAULT = 60
_REBUILDING = threading.Lock()  # The threads of one worker share one layout.
_log = logging.getLogger(__name__)


class _OutOfTimeError(Exception):
    pass


def estimate(
    judge: CardsJudge,
    strategy: Reals,
    *,
    seconds: float | None,
    flops: int | None,
    seed: int,
    threads: int,
    scheduler: str | None,
) -> Bounds:
    """Returns the bounds from as many flops as both limits allow."""
    if seconds is None and flops is None and not judge.can_rate:
        seconds = _SECONDS_BY_DEFAULT
    layout = judge.index.layout
    deadline = time.perf_counter() + (seconds or math.inf)
    cards, chance = by_flop.possible_flops(layout.rules)
    in_time = judge.can_rate and judge.seconds(strategy) <= (seconds or math.inf)
    if len(cards) == 0 or (in_time and scheduler is None and (flops or math.inf) >= len(cards)):
        exact = judge.rate(strategy).nash_conv / 2
        return Bounds(exact, exact, len(cards), len(cards))
    places = _spread_out(len(cards), seed)[:flops]  # in the order by texture
    order = _by_texture(layout, cards)[places]
    # Single precision is twice as quick, and is far finer than a sample of flops.
    may_end_exact = len(order) == len(cards) and (not seconds or judge.can_rate)
    dtype = np.float64 if may_end_exact or layout.rules.poker.is_lopsided else np.float32
    size = min(by_flop.flops_a_batch(layout.rules, len(cards)), len(order) // _LEAST_BATCHES + 1)
    batches = [cards[order[first : first + size]] for first in range(0, len(order), size)]
    source = functools.partial(layout.tables, strategy=strategy)
    finished: dict[int, Floats] = {}
    with progress_bars.PatientBar(desc="Best responding", total=len(order), unit=" flops") as bar:

        def report() -> None:
            bar.advance_to(sum(each.shape[1] for each in list(finished.values())))

        if scheduler is None:
            _on_threads(layout, source, batches, dtype, threads, deadline, finished, report)
        else:
            for number, values in _on_cluster(
                layout, strategy, batches, dtype, scheduler, deadline
            ):
                finished[number] = values
                report()
    # Quick flops finish first. Leaving out all that follow an unfinished one keeps the sample fair.
    count = min(set(range(len(batches) + 1)) - finished.keys())
    most = float(np.abs(layout.rules.betting.node["payoff"]).max())
    if count == 0:
        return Bounds(0.0, most, 0, len(cards))
    below = np.concatenate([finished[k] for k in range(count)], axis=1)
    in_turn = places[: below.shape[1]].argsort()
    streets = [FirstStreet(layout.rules, source, player) for player in range(2)]
    sample = intervals.Sample(below[:, in_turn], chance[order[in_turn]], len(cards))
    low, high = intervals.of(streets, sample, most, layout.rules.poker)
    return Bounds(low, high, len(in_turn), len(cards))


def _by_texture(layout: Layout, cards: Ints) -> Ints:
    """Returns the flops in an order in which neighbours are alike."""
    rank, suit = np.divmod(np.sort(cards, axis=1), layout.rules.poker.deck.suits)
    kinds = [(np.diff(np.sort(each, axis=1)) > 0).sum(axis=1) for each in (suit, rank)]
    return np.lexsort([*rank.T, *kinds])


def _spread_out(count: int, seed: int) -> Ints:
    """Returns the numbers below `count` in a random order whose every start is evenly spread."""
    shift = np.random.default_rng(seed).integers(count)
    golden = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    return (golden.argsort().argsort() + shift) % count


def _on_threads(
    layout: Layout,
    source: by_flop.Source,
    batches: list[Ints],
    dtype: type,
    threads: int,
    deadline: float,
    finished: dict[int, Floats],
    report: Callable[[], None],
) -> None:
    pool = ThreadPool(threads)

    def watch() -> None:
        if pool.cancelled or time.perf_counter() > deadline:
            raise _OutOfTimeError

    def work(_: int, task: int) -> None:
        watch()
        finished[task] = by_flop.values_below(
            layout.rules, source, batches[task], RESPONSES, 1, dtype, watch
        )

    with contextlib.suppress(_OutOfTimeError):
        pool.share(work, len(batches), lambda _: report())


def _on_cluster(
    layout: Layout,
    strategy: Reals,
    batches: list[Ints],
    dtype: type,
    scheduler: str,
    deadline: float,
) -> Iterator[tuple[int, Floats]]:
    """Yields each batch's number and values as it finishes."""
    game = records.for_pickle(layout.rules.poker.game)
    shared = pickle.dumps((game, stored.describe(layout))), strategy
    calls = [(batch, dtype, sources.digest()) for batch in batches]
    for number, outcome in cluster.map_unordered(scheduler, _on_worker, calls, shared, deadline):
        if isinstance(outcome, cluster.LostWorkerError):
            _log.warning("A flop was not finished, since %s. The bounds rest on fewer.", outcome)
            return
        if isinstance(outcome, Exception):
            raise outcome
        yield number, outcome


def _on_worker(described: bytes, strategy: Reals, flops: Ints, dtype: type, code: str) -> Floats:
    if code != sources.digest():
        raise ValueError(
            "A Dask worker has other code of vr_mccfr than this process, and could read the "
            "strategy in another way. Install the same version on every machine."
        )
    with _REBUILDING, thread_pool.limited_to(cluster.worker_cores()):
        layout = _rebuilt(described)
    source = functools.partial(layout.tables, strategy=strategy)
    return by_flop.values_below(layout.rules, source, flops, RESPONSES, 1, dtype)


@functools.lru_cache(maxsize=1)
def _rebuilt(described: bytes) -> Layout:
    (make, arguments), description = pickle.loads(described)
    return stored.rebuild(make(*arguments), *description)
