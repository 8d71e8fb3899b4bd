"""Every board of one size as a plain set of cards, up to a renaming of suits."""

import dataclasses
import math

import numpy as np

from vr_mccfr.games.poker.cards import BITS_A_SUIT, Deck
from vr_mccfr.runtime.jit import Ints

_CHOOSE = np.array([[math.comb(n, k) for k in range(8)] for n in range(53)])


@dataclasses.dataclass(frozen=True)
class BoardSets:
    """Sets that a renaming turns into each other are one *kind*. Only new cards are listed."""

    cards: Ints  # [kinds, cards] the set that stands for each kind
    kind: Ints  # [sets] by each set's place in colexicographic order
    renaming: Ints  # [sets] one that turns the set into the one that stands for it

    def find(self, cards: Ints) -> tuple[Ints, Ints]:
        """Returns the kind and the renaming of each set of cards along the last axis."""
        place = _CHOOSE[np.sort(cards, axis=-1), np.arange(1, cards.shape[-1] + 1)].sum(axis=-1)
        return self.kind[place], self.renaming[place]


def every(deck: Deck, board: tuple[int, ...], renamings: Ints, size: int) -> BoardSets:
    """Returns the sets of so many cards that can join a board, under [renamings, cards]."""
    sets = np.zeros((1, 0), np.uint8)
    masks = np.zeros(1, np.int64)
    for count in range(size):
        before = _CHOOSE[: deck.size, count]  # the smaller sets that lie below each card
        rest = np.concatenate([np.arange(each) for each in before])
        top = np.repeat(np.arange(deck.size, dtype=np.uint8), before)
        sets = np.column_stack([sets[rest], top])
        masks = masks[rest] | deck.masks(top[:, None])
    suits = [masks >> BITS_A_SUIT * suit & 0xFFFF for suit in range(deck.suits)]
    least = masks.copy()
    renaming = np.zeros(len(masks), np.uint8)
    for number, renamed in enumerate(renamings[:, : deck.suits]):
        image = sum(ranks << BITS_A_SUIT * new for ranks, new in zip(suits, renamed, strict=True))
        renaming[image < least] = number
        np.minimum(least, image, out=least)
    chosen = np.flatnonzero((least == masks) & (masks & deck.masks(np.array(board)) == 0))
    chosen = chosen[np.argsort(masks[chosen])]
    kind = np.searchsorted(masks[chosen], least).clip(max=len(chosen) - 1).astype(np.int32)
    return BoardSets(sets[chosen].astype(np.int64), kind, renaming)
