"""Every board of one size as a plain set of cards, up to a renaming of suits.

Sets are listed in *colexicographic* order: by their highest card, then by the next, and so on. The
set of the cards a < b < c is then at the place C(a, 1) + C(b, 2) + C(c, 3), so it needs no search.
"""

import dataclasses
import math

import numpy as np

from vr_mccfr.games.poker.cards import BITS_A_SUIT, Deck
from vr_mccfr.runtime.jit import Ints

_CHOOSE = np.array([[math.comb(n, k) for k in range(8)] for n in range(53)])  # [n, k] C(n, k)
_ONE_SUIT = (1 << BITS_A_SUIT) - 1  # the bits of suit 0 in a mask


@dataclasses.dataclass(frozen=True)
class BoardSets:
    """Sets that a renaming turns into each other are one *kind*.

    A set holds only the cards that are still to come, without those that the game starts with.
    """

    cards: Ints  # [kinds, cards] the set that stands for each kind
    kind: Ints  # [sets] by each set's place in colexicographic order
    renaming: Ints  # [sets] one that turns the set into the one that stands for it

    def find(self, cards: Ints) -> tuple[Ints, Ints]:
        """Returns the kind and the renaming of each set of cards along the last axis."""
        ordinals = np.arange(1, cards.shape[-1] + 1)
        place = _CHOOSE[np.sort(cards, axis=-1), ordinals].sum(axis=-1)
        return self.kind[place], self.renaming[place]


def every(deck: Deck, board: tuple[int, ...], renamings: Ints, size: int) -> BoardSets:
    """Returns the sets of so many cards that can join a board, under [renamings, cards].

    The set with the least mask stands for its kind. A set with a card of the board has a place too,
    but its kind means nothing.
    """
    sets, masks = _in_colexicographic_order(deck, size)
    least, renaming = _least_images(deck, masks, renamings)
    fits = masks & deck.masks(np.array(board)) == 0
    chosen = np.flatnonzero((least == masks) & fits)
    chosen = chosen[np.argsort(masks[chosen])]
    kind = np.searchsorted(masks[chosen], least).clip(max=len(chosen) - 1).astype(np.int32)
    return BoardSets(sets[chosen].astype(np.int64), kind, renaming)


def _in_colexicographic_order(deck: Deck, size: int) -> tuple[Ints, Ints]:
    """Returns [sets, size] every set of so many cards, and [sets] their masks.

    The loop puts each top card on the sets that lie below it, which are the first of the list.
    """
    sets = np.zeros((1, 0), np.uint8)
    masks = np.zeros(1, np.int64)
    for count in range(size):
        sets_below = _CHOOSE[: deck.size, count]  # [cards]
        rest = np.concatenate([np.arange(below) for below in sets_below])
        top = np.repeat(np.arange(deck.size, dtype=np.uint8), sets_below)
        sets = np.column_stack([sets[rest], top])
        masks = masks[rest] | deck.masks(top[:, None])
    return sets, masks


def _least_images(deck: Deck, masks: Ints, renamings: Ints) -> tuple[Ints, Ints]:
    """Returns [sets] the least mask that a renaming makes of each, and [sets] that renaming."""
    ranks_by_suit = [(masks >> BITS_A_SUIT * suit) & _ONE_SUIT for suit in range(deck.suits)]
    least = masks.copy()
    renaming = np.zeros(len(masks), np.uint8)
    # The cards of the lowest rank have the numbers of their suits.
    for number, new_suits in enumerate(renamings[:, : deck.suits]):
        moves = zip(ranks_by_suit, new_suits, strict=True)
        image = sum(ranks << BITS_A_SUIT * suit for ranks, suit in moves)
        renaming[image < least] = number
        np.minimum(least, image, out=least)
    return least, renaming
