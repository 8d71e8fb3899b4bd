"""Drawing whole deals for the sampler. Cards depend on the seed and the iteration alone."""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.cards.layouts import ByBucket
from vr_mccfr.core import draws
from vr_mccfr.games.poker import evaluator
from vr_mccfr.runtime.jit import Floats, Indices, Ints, indices


class Deals(NamedTuple):
    """All that a sampled pass needs to know of the cards."""

    bucket: Indices  # [deals, streets, players]
    winner: Ints  # [deals] 1 if player 0 wins a showdown, -1 if player 1 does, and 0 for a tie
    counter: Ints  # [deals] the state of the generator that draws the deal's actions


class Dealer:
    """Deals hands by the ranges, and then every board card, each with its true probability."""

    def __init__(self, layout: ByBucket, seed: int) -> None:
        self._poker = layout.rules.poker
        self._buckets = layout.buckets
        self._start = draws.new_generator(seed).counter
        # [hands of player 0 × hands of player 1] the running sum of each pair's weight.
        self._cumulative = np.cumsum(np.outer(*self._poker.weights) * self._poker.can_meet)

    def deal(self, first: int, end: int) -> Deals:
        """Returns the deals of the iterations from `first` up to `end`."""
        poker = self._poker
        sizes = self._poker.board_sizes
        iterations = np.arange(first, end, dtype=np.uint64)
        counter = draws.scramble(self._start + draws.STEP * iterations)  # a generator for each deal

        def uniform() -> Floats:
            """Returns [deals] each generator's next number in [0, 1), from its top 53 bits."""
            counter[:] += draws.STEP
            return (draws.scramble(counter) >> np.uint64(11)) * 2.0**-53

        pair = np.searchsorted(self._cumulative, uniform() * self._cumulative[-1], "right")
        hands = np.column_stack(np.divmod(pair, len(poker.hands[1])))  # [deals, players]
        board = np.tile(np.array(poker.board, np.int64), (len(pair), 1))
        held = np.hstack([poker.hands[player][hands[:, player]] for player in range(2)])
        for _ in range(sizes[-1] - sizes[0]):
            taken = np.sort(np.hstack([held, board]), axis=1)
            # Draw a place among the cards that are left, and step over each taken card up to it.
            card = (uniform() * (poker.deck.size - taken.shape[1])).astype(np.int64)
            for other in taken.T:
                card += card >= other
            board = np.column_stack([board, card])
        return self.describe(hands, board, counter)

    def describe(self, hands: Ints, board: Ints, counter: Ints) -> Deals:
        """Returns the deals with [deals, players] these hands and [deals, cards] these boards."""
        poker = self._poker
        players = range(2)
        numbers = np.column_stack([self._buckets.in_range[p][hands[:, p]] for p in players])
        bucket = [
            self._buckets.of(street, board[:, :size], numbers)
            for street, size in enumerate(poker.board_sizes)
        ]
        held = np.array([poker.masks[p][hands[:, p]] for p in players])  # [players, deals]
        strength = evaluator.strengths_of_masks(held | poker.deck.masks(board))
        winner = np.sign(strength[0] - strength[1])
        return Deals(indices(np.stack(bucket, axis=1)), winner, counter)
