"""Best responds below a sample of flops, on threads or a cluster, to bound the exploitability.

The flops are sorted by *texture*, so that neighbours are alike, and are then taken in an order that
covers that list evenly wherever it stops. So the work can end at a deadline and still leave a fair
sample, from which `intervals` gets the bounds.
"""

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
from vr_mccfr.backends.cards.game.model import PokerRules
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

_LEAST_BATCHES = 16  # A sample is cut into about so many or more, which threads can share.
_SECONDS_BY_DEFAULT = 60  # where no limit is given, and an exact rating cannot be afforded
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
    """Returns the bounds from as many flops as both limits allow. With all, they are exact.

    Args:
        judge: has the game, and says what the strategy means.
        strategy: the table to rate.
        seconds: the most time to spend on flops, if there is a limit.
        flops: the most flops to take, if there is a limit.
        seed: decides which flops come first.
        threads: the most to use on this machine.
        scheduler: the address of a Dask cluster to use in their place.
    """
    layout = judge.index.layout
    rules = layout.rules
    if seconds is None and flops is None and not judge.can_rate:
        seconds = _SECONDS_BY_DEFAULT
    most_seconds = seconds or math.inf
    deadline = time.perf_counter() + most_seconds
    cards, chance = by_flop.possible_flops(rules)
    population = len(cards)

    # Where the limits allow an exact rating, no sample is needed.
    has_time = judge.can_rate and judge.seconds(strategy) <= most_seconds
    wants_all = (flops or math.inf) >= population
    if population == 0 or (has_time and wants_all and scheduler is None):
        exact = judge.rate(strategy).nash_conv / 2
        return Bounds(exact, exact, population, population)

    # Choose the flops, and best respond below them until the time is up.
    places = _spread_out(population, seed)[:flops]  # [chosen] in the list by texture
    chosen = _by_texture(layout, cards)[places]  # [chosen] in `cards`
    batches = _in_batches(rules, cards[chosen], population)
    # Single precision is twice as quick, and is far finer than a sample of flops.
    may_end_exact = len(chosen) == population and (not seconds or judge.can_rate)
    dtype = np.float64 if may_end_exact or rules.poker.is_lopsided else np.float32
    finished = _best_respond(layout, strategy, batches, dtype, threads, scheduler, deadline)
    largest_payoff = float(np.abs(rules.betting.node["payoff"]).max())
    if not finished:
        return Bounds(0.0, largest_payoff, 0, population)

    # The interval needs the finished flops in their order by texture.
    below = np.concatenate(finished, axis=1)  # [players, flops, deals, columns]
    sample_size = below.shape[1]
    order = places[:sample_size].argsort()
    sample = intervals.Sample(below[:, order], chance[chosen[order]], population)
    source = functools.partial(layout.tables, strategy=strategy)
    streets = [FirstStreet(rules, source, player) for player in range(2)]
    low, high = intervals.of(streets, sample, largest_payoff, rules.poker)
    return Bounds(low, high, sample_size, population)


def _by_texture(layout: Layout, cards: Ints) -> Ints:
    """Returns an order of [flops, cards] some flops in which neighbours are alike.

    It goes by the number of different ranks, then by that of suits, then by the ranks from the top.
    """
    rank, suit = np.divmod(np.sort(cards, axis=1), layout.rules.poker.deck.suits)
    rank_changes = (np.diff(np.sort(rank, axis=1)) > 0).sum(axis=1)
    suit_changes = (np.diff(np.sort(suit, axis=1)) > 0).sum(axis=1)
    return np.lexsort([*rank.T, suit_changes, rank_changes])  # The last key counts most.


def _spread_out(count: int, seed: int) -> Ints:
    """Returns the numbers below `count` in a random order whose every start is evenly spread.

    The multiples of the golden ratio, modulo 1, are spread in that way. Their ranks are the order,
    and a random shift gives each number the same chance to come early.
    """
    shift = np.random.default_rng(seed).integers(count)
    golden = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    ranks = golden.argsort().argsort()
    return (ranks + shift) % count


def _in_batches(rules: PokerRules, cards: Ints, population: int) -> list[Ints]:
    """Cuts [flops, cards] a sample of all `population` flops into batches."""
    size = min(by_flop.flops_a_batch(rules, population), len(cards) // _LEAST_BATCHES + 1)
    return [cards[first : first + size] for first in range(0, len(cards), size)]


def _best_respond(
    layout: Layout,
    strategy: Reals,
    batches: list[Ints],
    dtype: type,
    threads: int,
    scheduler: str | None,
    deadline: float,
) -> list[Floats]:
    """Returns [players, flops, deals, columns] for each batch before the first unfinished one.

    Quick flops finish first. Leaving out all that follow an unfinished one keeps the sample fair.
    """
    finished: dict[int, Floats] = {}  # by the batch's number
    total = sum(map(len, batches))
    with progress_bars.PatientBar(desc="Best responding", total=total, unit=" flops") as bar:

        def report() -> None:
            so_far = list(finished.values())  # a copy, since other threads add to them
            bar.advance_to(sum(values.shape[1] for values in so_far))

        if scheduler is None:
            source = functools.partial(layout.tables, strategy=strategy)
            _on_threads(layout, source, batches, dtype, threads, deadline, finished, report)
        else:
            results = _on_cluster(layout, strategy, batches, dtype, scheduler, deadline)
            for number, values in results:
                finished[number] = values
                report()
    count = 0
    while count in finished:
        count += 1
    return [finished[number] for number in range(count)]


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
    """Puts each batch's values in `finished` under its number, until the deadline."""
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
    described = pickle.dumps((game, stored.describe(layout)))
    shared = (described, strategy)
    calls = [(batch, dtype, sources.digest()) for batch in batches]
    for number, outcome in cluster.map_unordered(scheduler, _on_worker, calls, shared, deadline):
        if isinstance(outcome, cluster.LostWorkerError):
            _log.warning("A flop was not finished, since %s. The bounds rest on fewer.", outcome)
            return
        if isinstance(outcome, Exception):
            raise outcome
        yield number, outcome


def _on_worker(described: bytes, strategy: Reals, flops: Ints, dtype: type, code: str) -> Floats:
    """Returns a batch's values. `code` is the digest of the sender's sources."""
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
    (make_game, arguments), (facts, arrays) = pickle.loads(described)
    return stored.rebuild(make_game(*arguments), facts, arrays)
