"""Filling in the options for poker, seeing that the game fits in memory, and building a run."""

import logging
import math

import numpy as np

from vr_mccfr.backends import auto
from vr_mccfr.backends.cards import stored
from vr_mccfr.backends.cards.buckets import clustering
from vr_mccfr.backends.cards.buckets.sampled_cfr import SampledCfr
from vr_mccfr.backends.cards.exact import full_cfr
from vr_mccfr.backends.cards.exact.full_cfr import FullCfr
from vr_mccfr.backends.cards.game import boards
from vr_mccfr.backends.cards.game import model as models
from vr_mccfr.backends.cards.game.model import PokerRules
from vr_mccfr.backends.cards.layouts import ByBoard, ByBucket
from vr_mccfr.backends.protocol import (
    Backend,
    Index,
    Judge,
    MismatchError,
    Stored,
    TooLargeError,
    UnfitError,
)
from vr_mccfr.core.config import MOST_BUCKETS, Config, Options
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime import memory, progress_bars, streams, thread_pool

# `fastest` takes so many buckets, or fewer where their tables would pass so many bytes.
_BUCKETS = 2_000
_BYTES_FOR_BUCKETS = 2**30
_FEWEST_BUCKETS = 8
_QUICKER_TO_WALK = 100_000  # histories, of a game that is not a spot after the flop
_LEAST_DEALS = 1e-32  # the weight of all deals, over that of the two heaviest hands
_log = logging.getLogger(__name__)


def plan(facts: Facts, algorithm: str, given: Options) -> Backend:
    """Returns a new run. Only `fastest` takes buckets unasked, and only if no exact solve fits."""
    settings = auto.resolve("cards", auto.for_cards(algorithm, given), given)
    rules = models.read(facts.game, settings.locked is None, given.get("max_histories"))
    poker = rules.poker
    small = (rules.size.histories or 0) <= _QUICKER_TO_WALK
    if small and "backend" not in given and not poker.forgets_order and len(poker.board) < 3:
        raise UnfitError("a walk of it is as quick, and has double precision")
    if poker.forgets_order:
        _log.warning(
            "The information-state strings of %s forget which board card came when (imperfect "
            "recall). The solver and its best response follow the history, which is the real game, "
            "so OpenSpiel's exploitability module cannot judge the result.",
            facts.title,
        )
    if settings.buckets is not None:
        auto.report_fallback(algorithm, given, settings, "Buckets have no vector form")
        return _sampled(rules, settings)
    try:
        return _full(facts, rules, settings)
    except TooLargeError as error:
        if algorithm != "fastest" or "sampling" in given or settings.locked is not None:
            raise
        spare = _room(settings) - clustering.least_bytes(rules.poker)
        each = 8 * int(rules.betting.slots.sum())
        count = int(min(_BUCKETS, min(_BYTES_FOR_BUCKETS, spare) / each))
        if count < _FEWEST_BUCKETS:
            raise
        given = {**given, "buckets": count}
        backend = _sampled(rules, auto.resolve("cards", auto.for_cards(algorithm, given), given))
        _log.warning(
            "No exact solve of %s fits: %s. So 'fastest' takes buckets=%d, an abstraction in which "
            "like hands share a strategy. exploitability_bounds() rates it in the real game.",
            *(facts.title, error.need, count),
        )
        return backend


def rebuild(facts: Facts, settings: Config, checkpoint: Stored) -> Backend:
    """Returns a new backend for a checkpoint. Raises `TooLargeError` if it would not fit."""
    saved = checkpoint.saved
    assert saved is not None
    if clustering.defined_in(saved.arrays) != (settings.buckets is not None):
        raise MismatchError("its buckets do not fit its options")
    try:
        cells = saved.length("cards_regret")
        rules = stored.rules_of(facts.game, saved.facts, cells)
    except (KeyError, ValueError) as error:
        raise MismatchError(str(error)) from None
    tables = 4 * sum(saved.length(name) for name in saved.arrays if name.startswith("cards_"))
    beside = (
        clustering.least_bytes(rules.poker) if settings.buckets else models.least_bytes(rules, 0)
    )
    _check_room(
        rules, settings, tables + beside, "Free some, or load it with a larger max_memory_mb"
    )
    try:
        with thread_pool.limited_to(settings.threads):
            layout = stored.layout_of(rules, saved.arrays, cells)
    except (KeyError, ValueError) as error:
        raise MismatchError(str(error)) from None
    if isinstance(layout, ByBucket):
        return SampledCfr(layout, settings)
    assert isinstance(layout, ByBoard)
    return FullCfr(facts, layout, settings)


def judge(facts: Facts, threads: int, verify: bool | None) -> tuple[Index, Judge]:
    """Raises `UnfitError`, since asking a policy state by state is left to the other backends."""
    raise UnfitError("the cards backend rates a policy by vr_mccfr.poker.exploitability")


def _full(facts: Facts, rules: PokerRules, settings: Config) -> Backend:
    weights = rules.poker.weights
    if rules.poker.total_weight < _LEAST_DEALS * weights[0].max() * weights[1].max():
        raise UnfitError("the hands that can meet have weights too small for single precision")
    tables = 2 + sum(full_cfr.optional_tables(settings).values())
    fixes = "Fewer bet sizes, a later street or narrower ranges would shrink it"
    if settings.locked is None:
        fixes += ", and so would buckets"
    _check_room(rules, settings, models.least_bytes(rules, tables), fixes)
    deals = boards.deal(rules.poker, rules.renamings)
    needed = models.exact_bytes(rules, deals, tables)
    _check_room(rules, settings, needed, fixes)
    _announce(rules, needed)
    return FullCfr(facts, ByBoard(models.build(rules, deals)), settings)


def _sampled(rules: PokerRules, settings: Config) -> Backend:
    counts = _buckets_a_street(rules, settings)
    cells = 2 * rules.betting.slots.sum(axis=1)
    if settings.baseline != "none":
        cells += 2 * np.diff(rules.betting.first_node)
    dealt, _ = boards.least_counts(rules.poker, rules.renamings)
    hands = math.comb(rules.poker.deck.size, rules.poker.hole_cards)
    most = np.minimum(counts, np.multiply(dealt, hands * len(rules.renamings.card)))
    needed = 4 * float(cells @ most) + clustering.least_bytes(rules.poker)
    _check_room(rules, settings, needed, "Fewer buckets or bet sizes would shrink it")
    if cells @ most >= 2**32:
        raise UnfitError(
            "its tables would have over 2^32 numbers, which fewer buckets would shrink"
        )
    _announce(rules, needed)
    found = clustering.find(rules.poker, counts, settings.threads)
    return SampledCfr(ByBucket(rules, found), settings)


def _buckets_a_street(rules: PokerRules, settings: Config) -> list[int]:
    """A single number spares the hands before the flop, which are few and all matter."""
    poker = rules.poker
    asked = settings.buckets
    if isinstance(asked, int):
        return [
            asked if size or poker.rounds[-1] == 0 else MOST_BUCKETS for size in poker.board_sizes
        ]
    rounds = [size for size in poker.rounds if size >= len(poker.board)]
    if asked is None or len(asked) != len(rounds):
        raise ValueError(
            f"buckets={asked} does not fit a game with {len(rounds)} betting rounds to play. Give "
            "one number, or one for each round."
        )
    by_board = dict(zip(rounds, asked, strict=True))
    if [by_board[size] for size in rounds] != list(asked):
        raise ValueError(
            f"buckets={asked} differs between rounds with one board. Make those equal."
        )
    return [by_board.get(size, 1) for size in poker.board_sizes]


def _room(settings: Config) -> float:
    return min((settings.max_memory_mb or math.inf) * 2**20, memory.available())


def _check_room(rules: PokerRules, settings: Config, needed: float, fixes: str) -> None:
    if needed > (room := _room(settings)):
        capped = room == (settings.max_memory_mb or 0) * 2**20
        limit = "max_memory_mb allows" if capped else "this machine has free"
        raise TooLargeError(
            f"its {rules.size.information_states:,} information states need "
            f"{memory.shown(needed)}, and {limit} {memory.shown(room)}",
            fixes,
        )


def _announce(rules: PokerRules, needed: float) -> None:
    """A command says what a long set-up is for, before it starts."""
    if progress_bars.shows_set_up():
        streams.tell(
            f"Setting up {rules.size.information_states:,} information states in "
            f"{memory.shown(needed)}."
        )
