"""The hand evaluator, against pyspiel's showdowns and the known counts of hands."""

import collections
import itertools
import math

import numpy as np
import pyspiel
import pytest

from vr_mccfr.games.poker import evaluator
from vr_mccfr.games.poker.cards import Deck


def showdown(deck, hole, board):
    """Returns a function from a deal to the sign of the first player's payoff."""
    game = pyspiel.load_game(
        f"universal_poker(betting=limit,numRounds=2,blind=1 1,numSuits={deck.suits},"
        f"numRanks={deck.ranks},numHoleCards={hole},numBoardCards=0 {board})"
    )

    def play(cards):
        state = game.new_initial_state()
        for move in (*cards[: 2 * hole], 1, 1, *cards[2 * hole :], 1, 1):
            state.apply_action(move)
        return np.sign(state.returns()[0])

    return play


def assert_agrees(deck, hole, board, deals):
    play, deals = showdown(deck, hole, board), np.array(deals)
    first, second = (
        evaluator.strengths(deck, np.hstack([deals[:, k : k + hole], deals[:, 2 * hole :]]))
        for k in (0, hole)
    )
    assert np.sign(first - second).tolist() == list(map(play, deals.tolist()))


@pytest.mark.parametrize(
    ("suits", "ranks", "hole", "board"),
    [
        (4, 3, 1, 0),
        (2, 4, 1, 2),
        (4, 2, 2, 2),
        (3, 3, 2, 3),
        (2, 5, 2, 5),
        (1, 9, 1, 4),
        (2, 6, 1, 4),
    ],
)
def test_every_deal_of_a_small_deck(suits, ranks, hole, board):
    deck = Deck(suits, ranks)
    deals = [
        (*first, *second, *public)
        for first, second in itertools.combinations(deck.hands(hole).tolist(), 2)
        if set(first).isdisjoint(second)
        for public in itertools.combinations(set(range(deck.size)) - {*first, *second}, board)
    ]
    assert_agrees(deck, hole, board, deals)


@pytest.mark.parametrize("deck", [Deck(4, 13), Deck(2, 13), Deck(4, 5), Deck(3, 9)])
@pytest.mark.parametrize("board", [3, 5])
def test_random_deals_of_larger_decks(deck, board):
    deals = np.random.default_rng(0).random((3000, deck.size)).argsort()[:, : 4 + board]
    assert_agrees(deck, 2, board, deals)


def test_the_known_counts_of_seven_card_hands():
    """Renaming the suits keeps a strength, so one order of the suits stands for all."""
    found, distinct = collections.Counter(), set()
    sets = [np.flatnonzero(np.bitwise_count(np.arange(1 << 13)) == size) for size in range(8)]
    for sizes in itertools.combinations_with_replacement(range(8), 4):
        if sum(sizes) == 7:
            orders = 24 // math.prod(map(math.factorial, collections.Counter(sizes).values()))
            suits = np.ix_(*(sets[size] << 16 * k for k, size in enumerate(sizes)))
            for masks in np.array_split(sum(suits).ravel(), 100):
                strength = evaluator.strengths_of_masks(masks)
                distinct.update(np.unique(strength).tolist())
                found.update(dict(enumerate(orders * np.bincount(evaluator.category(strength)))))
    assert [found[k] for k in range(9)] == [
        *(23_294_460, 58_627_800, 31_433_400, 6_461_620, 6_180_020),
        *(4_047_644, 3_473_184, 224_848, 41_584),
    ]
    assert len(distinct) == 4_824
