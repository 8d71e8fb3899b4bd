"""From the opponent's range at folds and showdowns to the counterfactual value of each hand.

The mass of the hands that one can meet is the whole range's, less that of the hands which hold
either of its cards. A sweep from weak hands to strong ones keeps those sums, so it takes linear
time. It is serial, so a SIMD vector here holds one hand at eight leaves, not eight hands.

Where a hand blocks nearly all of the range, that difference is mostly rounding error. A *careful*
batch adds up such a hand's opponents one by one. Games that cannot need this do not pay for it.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.cards.game.boards import NO_CARD
from vr_mccfr.backends.cards.game.model import PackedModel
from vr_mccfr.games.poker.reading import SLIVER
from vr_mccfr.runtime import simd
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Flags,
    Ints,
    Reals,
    Record,
    Records,
    Unsigned,
    inlined,
    kernel,
    short_loops,
    unsigned,
)
from vr_mccfr.runtime.simd import WIDTH, Vector, load, store

CARDS = unsigned(NO_CARD + 1)  # a full deck, and the two stand-ins


class Batch(NamedTuple):
    """Eight leaves of one board, and room to work on them."""

    source: Ints  # [8] where the opponent's range at each leaf starts
    target: Ints  # [8] where the leaf's values go
    fold: Reals  # [8] the player's payoff at a fold; 0 at a showdown
    stake: Reals  # [8] the winner's payoff at a showdown; 0 at a fold
    reach: Reals  # [stride + 1, 8] the ranges, by column; the last column stays 0
    beaten: Reals  # [stride, 8] twice the mass that a column beats, plus the mass that it ties with
    by_card: Reals  # [cards, 8] the mass so far of the hands that hold each card
    careful: Flags  # [1] whether to add up again the values of hands that meet only a sliver


def new_batch(stride: int, dtype: type) -> Batch:
    """Returns the room for one thread, in one precision."""
    source, target = np.zeros((2, 4 * int(WIDTH)), np.uint64)  # The margin keeps threads apart.

    def room(vectors: int) -> Reals:
        return simd.aligned_zeros(vectors * int(WIDTH), dtype)

    return Batch(
        source=source,
        target=target,
        fold=room(1),
        stake=room(1),
        reach=room(stride + 1),
        beaten=room(stride),
        by_card=room(int(CARDS)),
        careful=np.zeros(1, bool),
    )


@kernel
def evaluate(
    packed: PackedModel,
    batch: Batch,
    vectors: Reals,
    board: Unsigned,
    player: Unsigned,
    any_showdown: bool,
) -> None:
    """Reads the batch's ranges from `vectors`, and writes its values there.

    A fold is worth its payoff times the mass that a hand meets. A showdown is worth the stake times
    the weaker mass less the stronger, and that difference is `beaten` less the mass that it meets.
    """
    hands = packed.hand[board, ONE - player][: packed.hands[board, ONE - player]]
    columns = packed.column[board, player]
    width = unsigned(packed.width[board, player])
    reach = batch.reach
    beaten = batch.beaten
    by_card = batch.by_card

    # Turn the eight ranges into a SIMD vector for each opposing column, and clear the sums.
    for h in range(ZERO, unsigned(packed.width[board, ONE - player]), WIDTH):
        by_hand = simd.transposed(simd.load_each(vectors, batch.source, h))
        for k in range(WIDTH):
            store(reach, (h + k) * WIDTH, by_hand[k])
    total = simd.like(reach, 0.0)
    for card in range(CARDS):
        store(by_card, card * WIDTH, total)

    # Sweep the ties from weak to strong. Each reads the sums before and after its equals are added.
    counted = ZERO  # the opposing hands that are in the sums
    first = ZERO  # the tie's first column
    number = ZERO  # of the tie
    while any_showdown and first < width:
        tie = packed.tie[board, player, number]
        total = count_hands(hands, counted, unsigned(tie.weaker), reach, by_card, total)
        for k in range(first, unsigned(tie.end)):
            store(beaten, k * WIDTH, apart_from(columns[k], by_card, total))
        counted = unsigned(tie.not_stronger)
        total = count_hands(hands, unsigned(tie.weaker), counted, reach, by_card, total)
        for k in range(first, unsigned(tie.end)):
            mass = load(beaten, k * WIDTH) + apart_from(columns[k], by_card, total)
            store(beaten, k * WIDTH, mass)
        first = unsigned(tie.end)
        number = number + ONE
    total = count_hands(hands, counted, unsigned(len(hands)), reach, by_card, total)

    # Put each column's values in place of `beaten`, and turn them into a hand vector for each leaf.
    fold = load(batch.fold, ZERO)
    stake = load(batch.stake, ZERO)
    for h in range(ZERO, width, WIDTH):
        for k in range(h, h + WIDTH):
            # A twin was taken away once for each card. It ties, so only a fold needs it back.
            met = apart_from(columns[k], by_card, total)
            value = fold * (met + load(reach, columns[k].twin * WIDTH))
            if any_showdown:
                value += stake * (load(beaten, k * WIDTH) - met)
            store(beaten, k * WIDTH, value)
        by_leaf = simd.transposed(simd.load_square(beaten, h * WIDTH))
        for k in range(WIDTH):
            store(vectors, batch.target[k] + h, by_leaf[k])
    if batch.careful[0]:
        _recount(packed, batch, vectors, board, player, total)


@inlined
@short_loops
def _recount(
    packed: PackedModel,
    batch: Batch,
    vectors: Reals,
    board: Unsigned,
    player: Unsigned,
    total: Vector,
) -> None:
    """Writes the values again, with no subtraction, of each column that meets only a sliver."""
    hands = packed.hand[board, ONE - player][: packed.hands[board, ONE - player]]
    fold = load(batch.fold, ZERO)
    stake = load(batch.stake, ZERO)
    number = ZERO  # of the column's tie, which goes up by one where that ends
    for k in range(unsigned(packed.width[board, player])):
        number += unsigned(k == packed.tie[board, player, number].end)
        column = packed.column[board, player, k]
        tie = packed.tie[board, player, number]
        met = apart_from(column, batch.by_card, total) + load(batch.reach, column.twin * WIDTH)
        shortfall = simd.maximum(total * SLIVER - met, 0.0)  # positive where it meets a sliver
        if simd.total(shortfall) == 0.0:
            continue
        value = simd.like(batch.reach, 0.0)
        for j in range(unsigned(len(hands))):
            low = hands[j].low
            high = hands[j].high
            if (
                low != column.low
                and low != column.high
                and high != column.low
                and high != column.high
            ):
                if j < tie.weaker:
                    wins = 1.0
                elif j < tie.not_stronger:
                    wins = 0.0
                else:
                    wins = -1.0
                value += load(batch.reach, hands[j].column * WIDTH) * (fold + stake * wins)
        store(batch.beaten, ZERO, value)
        for leaf in range(WIDTH):
            vectors[batch.target[leaf] + k] = batch.beaten[leaf]


@inlined
@short_loops
def count_hands(
    hands: Records, first: Unsigned, end: Unsigned, reach: Reals, by_card: Reals, total: Vector
) -> Vector:
    """Adds some of the opponent's hands to the sums. Returns the new total."""
    for k in range(first, end):
        low = hands[k].low * WIDTH
        high = hands[k].high * WIDTH
        mass = load(reach, hands[k].column * WIDTH)
        store(by_card, low, load(by_card, low) + mass)
        store(by_card, high, load(by_card, high) + mass)
        total += mass
    return total


@inlined
def apart_from(column: Record, by_card: Reals, total: Vector) -> Vector:
    """Returns the mass so far of the hands that hold neither card of a column."""
    return total - load(by_card, column.low * WIDTH) - load(by_card, column.high * WIDTH)
