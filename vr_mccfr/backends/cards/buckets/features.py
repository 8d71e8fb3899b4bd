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
_LEVELS = np.array([0, 20, 40, 55, 70, 80, 90, 96]) * FULL_EQUITY // 100
_HAND_BITS = 11
_UNFIT = (1 << 31) - 1


class Hands(NamedTuple):
    """Every hand that fits the game's first board, whatever the ranges."""

    deck: Deck
    board: tuple[int, ...]
    cards: Ints  # [hands, hole cards]
    renamed: Ints  # [renamings, hands] what each becomes


class NextStreet(NamedTuple):
    """What the features of a street need from the one after it."""

    sets: BoardSets
    equity: Ints  # [kinds, hands]


class Features(NamedTuple):
    """Of some boards. The numbers of a hand that does not fit its board mean nothing."""

    equity: Ints  # [boards, hands] from 0 to FULL_EQUITY; -1 for a hand that does not fit
    of_hand: Singles  # [boards, hands, 16]
    of_board: Singles  # [boards, 8]


def describe(hands: Hands, dealt: Ints, later: NextStreet | None) -> Features:
    """Returns the features on [boards, cards] some sets of new cards."""
    deck = hands.deck
    count = len(hands.cards)
    cards = np.hstack([np.tile(np.array(hands.board, np.int64), (len(dealt), 1)), dealt])
    masks = deck.masks(hands.cards)
    taken = deck.masks(cards)[:, None]
    fits = masks & taken == 0
    strength = np.where(fits, evaluator.strengths_of_masks(masks | taken), _UNFIT).astype(np.int64)
    ordered = np.sort(strength << _HAND_BITS | np.arange(count), axis=1)
    equity = np.full(fits.shape, -1, np.int16)
    of_hand = np.zeros((*fits.shape, 16), np.float32)
    counted, met = (_records(hands.cards, card) for card in (boards.ANY_CARD, boards.NO_CARD))
    room = np.zeros(int(showdowns.CARDS * WIDTH), np.float32)
    kinds = _opposing_kinds(deck, hands.cards)
    twins = float(hands.cards.shape[1] == 2)
    _showdowns(
        ordered[:, : fits[0].sum()].copy(), counted, met, kinds, twins, room, equity, of_hand
    )
    now = equity.copy()
    if later is not None:
        _look_ahead(hands, dealt, later, equity, of_hand)
    return Features(equity, of_hand, _of_board(deck, cards, strength, now, equity))


def _records(cards: Ints, stand_in: int) -> Records:
    return np.rec.fromarrays(
        [np.arange(len(cards)), *boards.two_cards(cards, stand_in)], boards.HAND
    ).view(boards.HAND, np.ndarray)


def _opposing_kinds(deck: Deck, cards: Ints) -> Singles:
    """[hands, 8] 1 where the hand is of each kind. The first kind is any hand."""
    (low, low_suit), (high, high_suit) = (np.divmod(cards[:, k], deck.suits) for k in (0, -1))
    broadway = deck.ranks * 8 // 13
    middle = deck.ranks * 5 // 13
    kinds = (
        np.ones(len(cards), bool),
        low == high,
        (high == deck.ranks - 1) & (low < high),
        low >= broadway,
        (high >= broadway) & (low < middle),
        high <= middle,
        (low >= middle - 1) & (high <= broadway + 1) & (low < high),
        (low_suit == high_suit) & (high >= broadway),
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

    `ordered` is [boards, hands that fit], each a strength and then the hand's number.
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
            end = first + ONE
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
                tied = showdowns.apart_from(met[hand], by_card, total) + twins * load(
                    kinds, hand * WIDTH
                )
                store(out[hand], ZERO, load(out[hand], ZERO) + tied)
            first = end
        for k in range(count):
            hand = unsigned(keys[k]) & number_bits
            mass = showdowns.apart_from(met[hand], by_card, total) + twins * load(
                kinds, hand * WIDTH
            )
            store(out[hand], ZERO, load(out[hand], ZERO) / simd.maximum(mass * 2.0, 1.0))
            equity[board, hand] = int(float(out[hand, 0]) * FULL_EQUITY)
            for place in range(WIDTH):
                out[hand, place] = int(float(out[hand, place]) * _FULL_FEATURE)


def _look_ahead(
    hands: Hands, dealt: Ints, later: NextStreet, equity: Ints, of_hand: Singles
) -> None:
    """Replaces `equity` with its mean over the next deal, and fills in the next eight features."""
    new = hands.deck.hands(later.sets.cards.shape[1] - dealt.shape[1], hands.board)
    possible = hands.deck.masks(dealt)[:, None] & hands.deck.masks(new) == 0
    board, cards = np.nonzero(possible)
    found = later.sets.find(np.hstack([dealt[board], new[cards]]))
    kind, renaming = (each.reshape(len(dealt), -1) for each in found)
    # A last line of zeros is for the equity -1 of a hand that does not fit.
    above = np.vstack([(np.arange(FULL_EQUITY + 1)[:, None] - _LEVELS).clip(min=0), 0 * _LEVELS])
    sums = np.zeros((*equity.shape, len(_LEVELS)))
    _add_up(kind, renaming, hands.renamed, later.equity, above.astype(float), sums)
    ways = (
        hands.deck.masks(new[possible[0]]) & hands.deck.masks(hands.cards[equity[0].argmax()]) == 0
    ).sum()
    whole = sums.astype(np.int64)
    equity[equity >= 0] = (whole[:, :, 0] // ways)[equity >= 0]
    of_hand[:, :, 8:] = whole * _FULL_FEATURE // (ways * (FULL_EQUITY - _LEVELS))


@kernel
def _add_up(
    kind: Ints, renaming: Ints, renamed: Ints, equity: Ints, above: Floats, sums: Floats
) -> None:
    for board in range(len(kind)):
        for k in range(kind.shape[1]):
            later = equity[kind[board, k]]
            hands = renamed[renaming[board, k]]
            for hand in range(unsigned(len(hands))):
                more = load(above[later[unsigned(hands[hand])]], ZERO)
                store(sums[board, hand], ZERO, load(sums[board, hand], ZERO) + more)


def _of_board(deck: Deck, cards: Ints, strength: Ints, now: Ints, equity: Ints) -> Singles:
    """[boards, 8] how much the board offers to flushes, straights and sets, and how high it is."""
    rank, suit = np.divmod(cards, deck.suits)
    fitting = (equity >= 0).sum(axis=1)
    kind = evaluator.category(strength)
    in_suit = (suit[:, :, None] == np.arange(deck.suits)).sum(axis=1)
    in_rank = (rank[:, :, None] == np.arange(deck.ranks)).sum(axis=1)

    def share(present: Ints) -> Ints:
        """The square root spreads out the small shares, which are the common ones."""
        return np.sqrt(present.sum(axis=1) * _FULL_FEATURE**2 // fitting).astype(np.int64)

    named = evaluator.CATEGORIES.index
    made = share(kind == named("straight")), share(kind == named("flush"))
    columns = (
        *made,
        share((kind >= named("full house")) & (equity >= 0)),
        (in_suit > 1).sum(axis=1) * 16,
        (in_rank > 1).sum(axis=1) * 32,
        rank.max(axis=1, initial=0) * 64 // deck.ranks,
        rank.sum(axis=1) * 64 // (deck.ranks * max(cards.shape[1], 1)),
        np.abs(now.astype(np.int64) - equity).sum(axis=1)
        * _FULL_FEATURE
        // (FULL_EQUITY * fitting),
    )
    return np.ascontiguousarray(np.transpose(columns), np.float32)
