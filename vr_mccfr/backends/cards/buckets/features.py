"""What buckets are made from: whole numbers that describe a hand on a board.

A hand's *equity* is its share of the pot at a showdown against any hand, over all boards to come.
Its 24 *features*, each from 0 to 255, tell apart hands of like equity:

- eight are its share of the pot on the board as it is, against eight kinds of opposing hand;
- eight say how far above each of eight levels its equity is expected to be after the next deal;
- eight describe the board alone.

Every sum is exact, so they are the same on every machine. Stored buckets rest on these
definitions: a change to one needs a new format version.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.cards.buckets.board_sets import BoardSets
from vr_mccfr.backends.cards.exact import showdowns
from vr_mccfr.backends.cards.game import boards
from vr_mccfr.games.poker import evaluator
from vr_mccfr.games.poker.cards import Deck
from vr_mccfr.runtime import simd
from vr_mccfr.runtime.jit import ONE, ZERO, Floats, Ints, Records, Singles, kernel, unsigned
from vr_mccfr.runtime.simd import WIDTH, load, store

FULL_EQUITY = 4095
_FULL_FEATURE = 255
# How many features there are of each sort. Kernels hold those of one sort in one SIMD vector.
AT_SHOWDOWN = 8
AFTER_DEAL = 8
OF_BOARD = 8
OF_HAND = AT_SHOWDOWN + AFTER_DEAL
_LEVELS = np.array([0, 20, 40, 55, 70, 80, 90, 96]) * FULL_EQUITY // 100  # of equity
_HAND_BITS = 11  # hold a hand's number, of which there are at most 1,326


class Hands(NamedTuple):
    """Every hand that fits the game's first board, whatever the ranges."""

    deck: Deck
    board: tuple[int, ...]
    cards: Ints  # [hands, hole cards]
    renamed: Ints  # [renamings, hands] what each becomes


class NextStreet(NamedTuple):
    """What the features of a street need from the one after it."""

    sets: BoardSets
    equity: Ints  # [kinds of board, hands]


class Features(NamedTuple):
    """Of some boards. The numbers of a hand that does not fit its board mean nothing."""

    equity: Ints  # [boards, hands] from 0 to FULL_EQUITY; -1 for a hand that does not fit
    of_hand: Singles  # [boards, hands, 16]
    of_board: Singles  # [boards, 8]


def describe(hands: Hands, dealt: Ints, later: NextStreet | None) -> Features:
    """Returns the features on [boards, cards] some sets of new cards."""
    deck = hands.deck
    first_board = np.tile(np.array(hands.board, np.int64), (len(dealt), 1))
    cards = np.hstack([first_board, dealt])
    masks = deck.masks(hands.cards)
    taken = deck.masks(cards)[:, None]
    fits = masks & taken == 0  # [boards, hands]; equally many fit each board
    strength = evaluator.strengths_of_masks(masks | taken)
    strength = np.where(fits, strength, boards.UNFIT).astype(np.int64)
    ordered = _sorted_keys(strength)[:, : fits[0].sum()].copy()

    equity = np.full(fits.shape, -1, np.int16)
    of_hand = np.zeros((*fits.shape, OF_HAND), np.float32)
    counted = _records(hands.cards, boards.ANY_CARD)
    met = _records(hands.cards, boards.NO_CARD)
    kinds = _opposing_kinds(deck, hands.cards)
    twins = float(hands.cards.shape[1] == 2)
    by_card = np.zeros(int(showdowns.CARDS * WIDTH), np.float32)
    _showdowns(ordered, counted, met, kinds, twins, by_card, equity, of_hand)

    equity_now = equity.copy()
    if later is not None:
        _look_ahead(hands, dealt, later, equity, of_hand)
    return Features(equity, of_hand, _of_board(deck, cards, strength, equity_now, equity))


def _sorted_keys(strength: Ints) -> Ints:
    """Returns [boards, hands] a key for each hand, from weak to strong.

    A key has the hand's number in the bits below its strength, so one plain sort orders both.
    """
    return np.sort(strength << _HAND_BITS | np.arange(strength.shape[1]), axis=1)


def _records(cards: Ints, stand_in: int) -> Records:
    """Returns [hands] of `boards.HAND`, in which each hand is a column of its own."""
    low, high = boards.two_cards(cards, stand_in)
    records = np.rec.fromarrays([np.arange(len(cards)), low, high], boards.HAND)
    return records.view(boards.HAND, np.ndarray)


def _opposing_kinds(deck: Deck, cards: Ints) -> Singles:
    """Returns [hands, 8], flattened: 1 where the hand is of each kind."""
    low, low_suit = np.divmod(cards[:, 0], deck.suits)
    high, high_suit = np.divmod(cards[:, -1], deck.suits)
    broadway = deck.ranks * 8 // 13  # a ten in the full deck, which the comments below describe
    middle = deck.ranks * 5 // 13  # a seven
    kinds = (
        np.ones(len(cards), bool),  # any hand
        low == high,  # a pair
        (high == deck.ranks - 1) & (low < high),  # one ace
        low >= broadway,  # both ten or higher
        (high >= broadway) & (low < middle),  # ten or higher, with six or lower
        high <= middle,  # both seven or lower
        (low >= middle - 1) & (high <= broadway + 1) & (low < high),  # two ranks from six to jack
        (low_suit == high_suit) & (high >= broadway),  # suited, with a ten or higher
    )
    return np.ascontiguousarray(np.transpose(kinds), np.float32).ravel()


@kernel
def _showdowns(
    ordered: Ints,
    counted: Records,
    met: Records,
    kinds: Singles,
    twins: float,
    by_card: Singles,
    equity: Ints,
    of_hand: Singles,
) -> None:
    """The sweep of `showdowns`, with a kind of opposing hand in place of each leaf.

    A hand's share of the pot is (hands beaten + hands beaten or tied) / (2 · hands met).

    Args:
        ordered: [boards, hands that fit] as `_sorted_keys` gives them.
        counted: [hands] each as an opposing hand, which is added to the sums.
        met: [hands] each as the player's hand, which reads the sums.
        kinds: [hands, 8] as `_opposing_kinds` gives them.
        twins: 1 with two hole cards, where a hand takes itself from the sums twice; else 0.
        by_card: [cards, 8] room for the number of hands so far that hold each card.
        equity: [boards, hands] gets the share against any hand.
        of_hand: [boards, hands, 16] gets the first eight features.
    """
    number_bits = unsigned((1 << _HAND_BITS) - 1)
    count = unsigned(ordered.shape[1])
    for board in range(len(ordered)):
        keys = ordered[board]
        out = of_hand[board]
        total = simd.like(kinds, 0.0)
        by_card[:] = 0.0
        first = ZERO
        while first < count:
            end = first + ONE  # of the hands that tie with the first
            while end < count and keys[end] >> _HAND_BITS == keys[first] >> _HAND_BITS:
                end += ONE
            for k in range(first, end):
                hand = unsigned(keys[k]) & number_bits
                store(out[hand], ZERO, showdowns.apart_from(met[hand], by_card, total))
            for k in range(first, end):
                hand = unsigned(keys[k]) & number_bits
                total = showdowns.count_hands(counted, hand, hand + ONE, kinds, by_card, total)
            for k in range(first, end):
                hand = unsigned(keys[k]) & number_bits
                not_stronger = showdowns.apart_from(met[hand], by_card, total)
                not_stronger += twins * load(kinds, hand * WIDTH)
                store(out[hand], ZERO, load(out[hand], ZERO) + not_stronger)
            first = end
        for k in range(count):
            hand = unsigned(keys[k]) & number_bits
            mass = showdowns.apart_from(met[hand], by_card, total)
            mass += twins * load(kinds, hand * WIDTH)
            store(out[hand], ZERO, load(out[hand], ZERO) / simd.maximum(mass * 2.0, 1.0))
            equity[board, hand] = int(float(out[hand, 0]) * FULL_EQUITY)
            for place in range(WIDTH):
                out[hand, place] = int(float(out[hand, place]) * _FULL_FEATURE)


def _look_ahead(
    hands: Hands, dealt: Ints, later: NextStreet, equity: Ints, of_hand: Singles
) -> None:
    """Replaces `equity` with its mean over the next deal, and fills in the next eight features."""
    deck = hands.deck
    new = deck.hands(later.sets.cards.shape[1] - dealt.shape[1], hands.board)  # [sets, cards]
    possible = deck.masks(dealt)[:, None] & deck.masks(new) == 0  # [boards, sets]
    board, new_set = np.nonzero(possible)
    kind, renaming = later.sets.find(np.hstack([dealt[board], new[new_set]]))
    kind = kind.reshape(len(dealt), -1)  # [boards, next deals]
    renaming = renaming.reshape(len(dealt), -1)

    # [equities + 1, levels] how far each equity is above each level. A last line of zeros is for
    # the equity -1 of a hand that does not fit.
    above = (np.arange(FULL_EQUITY + 1)[:, None] - _LEVELS).clip(min=0)
    above = np.vstack([above, np.zeros_like(_LEVELS)])
    sums = np.zeros((*equity.shape, len(_LEVELS)))
    _add_up(kind, renaming, hands.renamed, later.equity, above.astype(float), sums)

    # Every hand that fits its board leaves equally many deals, so any one serves to count them.
    any_hand = deck.masks(hands.cards[equity[0].argmax()])
    deals = (deck.masks(new[possible[0]]) & any_hand == 0).sum()
    whole_sums = sums.astype(np.int64)
    fits = equity >= 0
    equity[fits] = (whole_sums[:, :, 0] // deals)[fits]  # The first level is 0.
    of_hand[:, :, AT_SHOWDOWN:] = whole_sums * _FULL_FEATURE // (deals * (FULL_EQUITY - _LEVELS))


@kernel
def _add_up(
    kind: Ints, renaming: Ints, renamed: Ints, equity: Ints, above: Floats, sums: Floats
) -> None:
    """Adds to [boards, hands, levels] `sums` the line of `above` for the equity after each deal."""
    for board in range(len(kind)):
        for k in range(kind.shape[1]):
            later = equity[kind[board, k]]
            hands = renamed[renaming[board, k]]
            for hand in range(unsigned(len(hands))):
                more = load(above[later[unsigned(hands[hand])]], ZERO)
                store(sums[board, hand], ZERO, load(sums[board, hand], ZERO) + more)


def _of_board(deck: Deck, cards: Ints, strength: Ints, equity_now: Ints, equity: Ints) -> Singles:
    """Returns [boards, 8] what hands the board makes, how high it is, and how much may change.

    `cards` is [boards, cards], and the other arrays are [boards, hands].
    """
    rank, suit = np.divmod(cards, deck.suits)
    fits = equity >= 0
    fitting = fits.sum(axis=1)
    category = evaluator.category(strength)
    in_suit = (suit[:, :, None] == np.arange(deck.suits)).sum(axis=1)  # [boards, suits]
    in_rank = (rank[:, :, None] == np.arange(deck.ranks)).sum(axis=1)  # [boards, ranks]
    change = np.abs(equity_now.astype(np.int64) - equity).sum(axis=1)

    def share(present: Ints) -> Ints:
        """The square root spreads out the small shares, which are the common ones."""
        return np.sqrt(present.sum(axis=1) * _FULL_FEATURE**2 // fitting).astype(np.int64)

    named = evaluator.CATEGORIES.index
    # The factors 16, 32 and 64 say how much a feature counts in the distance between two hands.
    columns = (
        share(category == named("straight")),
        share(category == named("flush")),
        share((category >= named("full house")) & fits),
        (in_suit > 1).sum(axis=1) * 16,  # the suits with several cards
        (in_rank > 1).sum(axis=1) * 32,  # the ranks with several cards
        rank.max(axis=1, initial=0) * 64 // deck.ranks,  # the top rank
        rank.sum(axis=1) * 64 // (deck.ranks * max(cards.shape[1], 1)),  # the mean rank
        change * _FULL_FEATURE // (FULL_EQUITY * fitting),  # how far the cards to come move equity
    )
    return np.ascontiguousarray(np.transpose(columns), np.float32)
