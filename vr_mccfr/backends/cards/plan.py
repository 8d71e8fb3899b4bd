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
from vr_mccfr.backends.cards.game.model import BYTES_A_CELL, PokerRules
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
from vr_mccfr.games.poker import tree_size
from vr_mccfr.games.poker.spot import SpotGame
from vr_mccfr.runtime import memory, progress_bars, streams, thread_pool

# `fastest` takes so many buckets, or fewer where their tables would pass so many bytes.
_BUCKETS = 2_000
_BYTES_FOR_BUCKETS = 2**30
_FEWEST_BUCKETS = 8  # With room for fewer, it gives up.
_QUICKER_TO_WALK = 100_000  # histories, of a game that is not a spot after the flop
_FLOP_CARDS = 3
_LEAST_DEALS = 1e-32  # the weight of all deals, over that of the two heaviest hands
_MAIN_TABLES = 2  # the regrets and the average
_log = logging.getLogger(__name__)


def plan(facts: Facts, algorithm: str, given: Options) -> Backend:
    """Returns a new run. Only `fastest` takes buckets unasked, and only if no exact solve fits."""
    settings = auto.resolve("cards", auto.for_cards(algorithm, given), given)
    symmetric = settings.locked is None  # A lock may tell suits apart.
    rules = models.read(facts.game, symmetric, given.get("max_histories"))
    poker = rules.poker
    small = (rules.size.histories or 0) <= _QUICKER_TO_WALK
    before_flop = len(poker.board) < _FLOP_CARDS
    if small and before_flop and "backend" not in given and not poker.forgets_order:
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
        count = _buckets_that_fit(rules, settings)
        if count < _FEWEST_BUCKETS:
            raise
        given = {**given, "buckets": count}
        settings = auto.resolve("cards", auto.for_cards(algorithm, given), given)
        backend = _sampled(rules, settings)
        _log.warning(
            "No exact solve of %s fits: %s. So 'fastest' takes buckets=%d, an abstraction in which "
            "like hands share a strategy. exploitability_bounds() rates it in the real game.",
            facts.title,
            error.need,
            count,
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
    all_cells = sum(saved.length(name) for name in saved.arrays if name.startswith("cards_"))
    if settings.buckets:
        layout_bytes = clustering.least_bytes(rules.poker)
    else:
        layout_bytes = models.least_bytes(rules, tables=0)
    needed = BYTES_A_CELL * all_cells + layout_bytes
    _check_room(rules, settings, needed, "Free some, or load it with a larger max_memory_mb")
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
    """Returns a run of full CFR. It checks the memory before it builds any table."""
    weights = rules.poker.weights
    if rules.poker.total_weight < _LEAST_DEALS * weights[0].max() * weights[1].max():
        raise UnfitError("the hands that can meet have weights too small for single precision")
    tables = _MAIN_TABLES + sum(full_cfr.optional_tables(settings).values())
    fixes = "Fewer bet sizes, a later street or narrower ranges would shrink it"
    if settings.locked is None:
        fixes += ", and so would buckets"
    game = facts.game
    if not isinstance(game, SpotGame):  # Then the boards may be too many to deal.
        _check_room(rules, settings, models.least_bytes(rules, tables), fixes)
    deals = boards.deal(rules.poker, rules.renamings)
    needed = models.exact_bytes(rules, deals, tables, rules.betting.slots)
    room = _room(settings)

    def fits(size: tree_size.TreeSize) -> bool:
        return models.exact_bytes(rules, deals, tables, np.array(size.slots)) <= room

    if needed > room and isinstance(game, SpotGame):
        fitting = tree_size.rules_that_fit(game.rules, fits)
        fixes += f". It fits with {fitting}" if fitting else ""
    _check_room(rules, settings, needed, fixes)
    _announce(rules, needed)
    return FullCfr(facts, ByBoard(models.build(rules, deals)), settings)


def _sampled(rules: PokerRules, settings: Config) -> Backend:
    """Returns a run of Monte Carlo CFR over buckets. It checks the memory before it finds them."""
    poker = rules.poker
    counts = _buckets_a_street(rules, settings)
    cells_a_bucket = _MAIN_TABLES * rules.betting.slots.sum(axis=1)  # [streets]
    if settings.baseline != "none":  # Each player has one for each node.
        cells_a_bucket += 2 * np.diff(rules.betting.first_node)
    # A street has no more buckets than pairs of a board and a hand.
    kinds_of_board, _ = boards.least_counts(poker, rules.renamings)
    hands = math.comb(poker.deck.size, poker.hole_cards)
    pairs = np.multiply(kinds_of_board, hands * len(rules.renamings.card))
    cells = float(cells_a_bucket @ np.minimum(counts, pairs))
    needed = BYTES_A_CELL * cells + clustering.least_bytes(poker)
    _check_room(rules, settings, needed, "Fewer buckets or bet sizes would shrink it")
    if cells >= 2**32:
        raise UnfitError(
            "its tables would have over 2^32 numbers, which fewer buckets would shrink"
        )
    _announce(rules, needed)
    buckets = clustering.find(poker, counts, settings.threads)
    return SampledCfr(ByBucket(rules, buckets), settings)


def _buckets_that_fit(rules: PokerRules, settings: Config) -> int:
    """Returns how many buckets `fastest` takes on each street."""
    spare = _room(settings) - clustering.least_bytes(rules.poker)
    bytes_a_bucket = _MAIN_TABLES * BYTES_A_CELL * int(rules.betting.slots.sum())
    return int(min(_BUCKETS, min(_BYTES_FOR_BUCKETS, spare) / bytes_a_bucket))


def _buckets_a_street(rules: PokerRules, settings: Config) -> list[int]:
    """Returns [streets] the most buckets for each.

    A single number spares the hands before the flop, which are few and all matter.
    """
    poker = rules.poker
    asked = settings.buckets
    if isinstance(asked, int):
        has_flop = poker.rounds[-1] > 0
        return [MOST_BUCKETS if has_flop and size == 0 else asked for size in poker.board_sizes]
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
    """Returns the bytes that a run may take."""
    return min((settings.max_memory_mb or math.inf) * 2**20, memory.available())


def _check_room(rules: PokerRules, settings: Config, needed: float, fixes: str) -> None:
    room = _room(settings)
    if needed > room:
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
