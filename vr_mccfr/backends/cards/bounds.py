"""Bounds on the exploitability of a strategy in the real game, from a sample of its flops.

Below each sampled flop the best response is exact. Only the responder's play before the flop needs
all flops, and that gives two estimates, each with Student's interval:

- A responder that is fitted to the sampled flops gains from their luck, so on average it wins at
  least what the best one does. That is the upper bound.
- A responder that has not seen a flop can only do worse on it than the best one. One copies the
  strategy before the flop, and another is fitted to the other flops. The better is the lower bound.
"""

import contextlib
import functools
import math
import pickle
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from vr_mccfr.backends.cards import flops as by_flop
from vr_mccfr.backends.cards import stored
from vr_mccfr.backends.cards.flops import RESPONSES, FirstStreet
from vr_mccfr.backends.cards.judge import CardsJudge
from vr_mccfr.backends.cards.layouts import Layout
from vr_mccfr.backends.protocol import Bounds
from vr_mccfr.games.identity import records
from vr_mccfr.runtime import cluster, progress_bars
from vr_mccfr.runtime.jit import Floats, Ints, Reals
from vr_mccfr.runtime.thread_pool import ThreadPool

_LEAST_BATCHES, _SECONDS_BY_DEFAULT = 16, 60
# The probability with which each estimate may fail. The two lower ones share theirs. The held-out
# responder wins only from many flops, where its interval is narrow anyway, so it gets the least.
_FITTED_TAIL, _COPYING_TAIL, _HELD_OUT_TAIL = 0.025, 0.022, 0.003
_REBUILDING = threading.Lock()  # The threads of one worker share one layout.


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
    layout, deadline = judge.index.layout, time.perf_counter() + (seconds or math.inf)
    cards, weight = by_flop.every_flop(layout.rules)
    in_time = judge.can_rate and judge.seconds(strategy) <= (seconds or math.inf)
    if len(cards) == 0 or (in_time and scheduler is None and (flops or math.inf) >= len(cards)):
        exact = judge.rate(strategy).nash_conv / 2
        return Bounds(exact, exact, len(cards), len(cards))
    by_texture, places = _by_texture(layout, cards), _spread_out(len(cards), seed)[:flops]
    order = by_texture[places]
    # Single precision is twice as quick, and is far finer than a sample of flops.
    dtype = (
        np.float64 if len(order) == len(cards) and (not seconds or judge.can_rate) else np.float32
    )
    size = min(by_flop.flops_a_batch(layout.rules, len(cards)), len(order) // _LEAST_BATCHES + 1)
    batches = [cards[order[first : first + size]] for first in range(0, len(order), size)]
    source = functools.partial(layout.tables, strategy=strategy)
    streets = [FirstStreet(layout.rules, source, player) for player in range(2)]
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
    below = (
        np.concatenate([finished[k] for k in range(count)], axis=1)
        if count
        else np.zeros((2, 0, 1, 1))
    )
    sampled = below.shape[1]
    if sampled == len(cards):
        totals = zip(streets, below.sum(axis=1), strict=True)
        exact = max(sum(float(s.value(s.best_plan(total), total)) for s, total in totals) / 2, 0.0)
        return Bounds(exact, exact, sampled, len(cards))
    most = float(np.abs(layout.rules.betting.node["payoff"]).max())
    if sampled < 2:
        return Bounds(0.0, most, sampled, len(cards))
    in_turn = places[:sampled].argsort()
    low, high = _interval(streets, below[:, in_turn], weight[order[in_turn]], weight)
    return Bounds(min(max(low, 0.0), high), min(high, most), sampled, len(cards))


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


def _interval(
    streets: list[FirstStreet], below: Floats, weight: Ints, all_weights: Ints
) -> tuple[float, float]:
    """`below` is [players, flops by texture, deals, columns]. One stands for `weight` flops."""
    from scipy.special import stdtrit  # noqa: PLC0415 - slow to import

    count, whole = len(weight), all_weights.sum()
    # [flops] what each responder wins, for each seat on average, if every flop were like this one.
    fitted, copying, held_out = np.zeros((3, count))
    for street, values in zip(streets, below, strict=True):
        total, alike = values.sum(axis=0), values * (whole / weight)[:, None, None]
        fitted += street.value(street.best_plan(total * whole / weight.sum()), alike) / 2
        copying += street.value(street.as_played, alike) / 2
        for k, others in enumerate(weight.sum() - weight):
            plan = street.best_plan((total - values[k]) * whole / others)
            held_out[k] += street.value(plan, alike[k]) / 2

    def bound(payoffs: Floats, tail: float) -> float:
        mean = np.average(payoffs, weights=weight)
        # Each texture has its share of the sample, so the luck is in how neighbours differ.
        variance = np.square(np.diff(weight * (payoffs - mean))).sum() / 2 / weight.sum() ** 2
        variance *= count / (count - 1) * (1 - count / len(all_weights))
        return float(mean + stdtrit(count - 1, tail) * math.sqrt(variance))

    low = max(bound(copying, _COPYING_TAIL), bound(held_out, _HELD_OUT_TAIL))
    return low, max(bound(fitted, 1 - _FITTED_TAIL), 0.0)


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
    calls = [(batch, dtype) for batch in batches]
    for number, outcome in cluster.map_unordered(scheduler, _on_worker, calls, shared, deadline):
        if isinstance(outcome, Exception):
            raise outcome
        yield number, outcome


def _on_worker(described: bytes, strategy: Reals, flops: Ints, dtype: type) -> Floats:
    with _REBUILDING:
        layout = _rebuilt(described)
    source = functools.partial(layout.tables, strategy=strategy)
    return by_flop.values_below(layout.rules, source, flops, RESPONSES, 1, dtype)


@functools.lru_cache(maxsize=1)
def _rebuilt(described: bytes) -> Layout:
    (make, arguments), description = pickle.loads(described)
    return stored.rebuild(make(*arguments), *description)
