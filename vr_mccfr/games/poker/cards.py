"""Cards as OpenSpiel numbers them, their names, and sets of them as bit masks."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vr_mccfr.runtime.jit import Ints

RANKS = "23456789TJQKA"
SUITS = "cdhs"
BITS_A_SUIT = 16


class Deck(NamedTuple):
    """The lowest `ranks` ranks in the first `suits` suits. A card is `suits * rank + suit`."""

    suits: int = 4
    ranks: int = 13

    @property
    def size(self) -> int:
        """The number of cards."""
        return self.suits * self.ranks

    def name(self, card: int) -> str:
        """Returns a card's name, such as `As`."""
        rank, suit = divmod(int(card), self.suits)
        return RANKS[rank] + SUITS[suit]

    def names(self, cards: Iterable[int]) -> str:
        """Returns the names of some cards as one word, in the order given."""
        return "".join(map(self.name, cards))

    def number(self, name: str) -> int:
        """Returns the card with a name such as `As`. Raises `ValueError` if the deck has none."""
        ranks = RANKS[: self.ranks]
        suits = SUITS[: self.suits]
        if len(name) != 2 or name[0] not in ranks or name[1] not in suits:
            raise ValueError(
                f"{name!r} is not a card of this deck. Write a rank ({ranks}), then a suit "
                f"({suits})."
            )
        return self.suits * ranks.index(name[0]) + suits.index(name[1])

    def hands(self, size: int, without: Iterable[int] = ()) -> Ints:
        """Returns [hands, size] every set of so many cards, low card first, in ascending order."""
        left = sorted(set(range(self.size)).difference(without))
        cards = itertools.chain.from_iterable(itertools.combinations(left, size))
        return np.fromiter(cards, np.int64).reshape(-1, size)

    def masks(self, cards: Ints) -> Ints:
        """Returns a bit mask for each set of cards along the last axis: 16 bits a suit, by rank."""
        rank, suit = np.divmod(np.arange(self.size), self.suits)
        bit_of_card = 1 << (BITS_A_SUIT * suit + rank)  # [deck]
        return bit_of_card[np.asarray(cards, np.int64)].sum(axis=-1)
