"""The renamings of suits that leave a game as it is. Boards that they exchange are solved once."""

import itertools
from typing import NamedTuple

import numpy as np

from vr_mccfr.games.poker.cards import Deck
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.runtime.jit import Ints


class Renamings(NamedTuple):
    """A group of permutations of the suits. The first renames nothing."""

    card: Ints  # [renamings, cards] what each card becomes
    hand: list[Ints]  # for each player, [renamings, hands] what each hand of the range becomes


def keeping_board(deck: Deck, board: tuple[int, ...]) -> Ints:
    """Returns [renamings, cards] for every renaming under which the board is the same set."""
    rank, suit = np.divmod(np.arange(deck.size), deck.suits)
    new_suit = np.array(list(itertools.permutations(range(deck.suits))))  # [renamings, suits]
    new_card = deck.suits * rank + new_suit[:, suit]
    keeps = deck.masks(new_card[:, list(board)]) == deck.masks(np.array(board))
    return new_card[keeps]


def renamed_hands(deck: Deck, card: Ints, hands: Ints) -> Ints:
    """Returns [renamings, hands] the place in `hands` of each renamed hand; -1 if it has none."""
    return places(deck.masks(card[:, hands]), among=deck.masks(hands))


def places(masks: Ints, among: Ints) -> Ints:
    """Returns where each mask stands in an unsorted list of them; -1 if it is not there."""
    order = np.argsort(among)
    sorted_place = np.searchsorted(among, masks, sorter=order).clip(max=len(among) - 1)
    place = order[sorted_place]
    return np.where(among[place] == masks, place, -1)


def of(poker: Poker, symmetric: bool) -> Renamings:
    """Returns the renamings that keep the board and both ranges. Unless `symmetric`, just one."""
    card = keeping_board(poker.deck, poker.board)
    if not symmetric:
        card = card[:1]
    hand = [renamed_hands(poker.deck, card, hands) for hands in poker.hands]
    keeps = np.ones(len(card), bool)
    for images, weights in zip(hand, poker.weights, strict=True):
        keeps &= ((images >= 0) & (weights[images] == weights)).all(axis=1)
    return Renamings(card[keeps], [images[keeps] for images in hand])
