"""The boards of each street, and the hands on each board, both up to a renaming of suits.

A board here is a set of cards for each deal so far, so it remembers which round brought a card.
Hands that differ only by a renaming that keeps the board are played alike, and share a *column*:
one place in each hand vector of that board. On the last street, columns go from weak to strong.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.cards.game import suits
from vr_mccfr.backends.cards.game.suits import Renamings
from vr_mccfr.games.poker import evaluator
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.runtime import arrays, progress_bars, simd
from vr_mccfr.runtime.jit import Flags, Ints, Records, record_type

# A hand of one card needs two stand-ins for a second: one that is counted, and one that never is.
ANY_CARD = 52
NO_CARD = 53
_HANDS_A_BATCH = 200_000

# A hand as the opponent sees it. Every hand that fits the board is listed, from weak to strong.
HAND = record_type(column="u2", low="u1", high="u1")
COLUMN = record_type(
    low="u1",  # card of its first hand
    high="u1",
    hand="u2",  # that hand's number in the range
    twin="u2",  # the opponent's column that has the same two cards; `Boards.stride` if none has
    parent="u2",  # the column on the board before
    copies="u2",  # for how many boards it stands, from the view of one hand in that parent column
)
# A run of columns that tie at a showdown.
TIE = record_type(
    end="u2",  # the column after it
    weaker="u2",  # how many of the opponent's hands it beats
    not_stronger="u2",  # and beats or ties with
)
BYTES_A_HAND = HAND.itemsize + COLUMN.itemsize + TIE.itemsize + 2


class StreetBoards(NamedTuple):
    """The boards of one street."""

    parent: Ints  # [boards] the board before, counted within its street; in ascending order
    cards: Ints  # [boards, cards] all that lie on it, in the order of their rounds
    keeps: Flags  # [boards, renamings] whether the renaming keeps each round's cards


@dataclasses.dataclass(frozen=True)
class Boards:
    """Boards are numbered by street, so the boards that can follow one are neighbours."""

    streets: list[StreetBoards]
    first: Ints  # [streets + 1] each street's first board
    first_child: Ints  # [boards + 1]
    count: Ints  # [boards, players, 2] the number of hands that fit, and of columns
    column_of: Ints  # [boards, players, stride] each hand's column; -1 if it does not fit
    hand: Records  # [boards, players, stride] of HAND
    column: Records  # [boards, players, stride] of COLUMN
    tie: Records  # [boards, players, stride] of TIE; the last one ends at `width`

    @property
    def stride(self) -> int:
        """The length of the longest hand vector."""
        return int(self.hand.shape[2])

    @property
    def width(self) -> Ints:
        """[boards, players] the number of columns, padded to whole SIMD vectors."""
        return simd.padded(self.count[:, :, 1])

    @property
    def street(self) -> Ints:
        """[boards] each board's street."""
        return np.repeat(np.arange(len(self.streets)), np.diff(self.first))

    def cards(self, board: int) -> list[int]:
        """Returns all the cards of a board, in the order of their rounds."""
        street = int(np.searchsorted(self.first, board, "right")) - 1
        return self.streets[street].cards[board - self.first[street]].tolist()


def deal(
    poker: Poker,
    renamings: Renamings,
    only: Sequence[Ints] = (),
    streets: int | None = None,
) -> list[StreetBoards]:
    """Lists one board of each kind, street by street.

    Args:
        poker: the game.
        renamings: those under which two boards are of one kind.
        only: for the first few deals, [sets, cards] the sets to deal in place of one of each kind.
        streets: how many streets to list, if not all.
    """
    deck = poker.deck
    start = np.array([poker.board], np.int64)
    found = [StreetBoards(np.zeros(1, np.int64), start, np.ones((1, len(renamings.card)), bool))]
    for k, size in enumerate(np.diff(poker.board_sizes[:streets]).tolist()):
        sets = only[k] if k < len(only) else deck.hands(size, poker.board)
        images = deck.masks(renamings.card[:, sets])
        parts = []
        above = found[-1]
        for parent, taken in enumerate(deck.masks(above.cards)):
            keeps = above.keeps[parent]
            chosen = images[0] & taken == 0
            if k >= len(only):
                chosen &= images[keeps].min(axis=0) == images[0]
            kept = (images[:, chosen] == images[0, chosen]).T & keeps
            parts.append((np.full(len(kept), parent), sets[chosen], kept))
        parents, dealt, kept = map(np.concatenate, zip(*parts, strict=True))
        found.append(StreetBoards(parents, np.hstack([above.cards[parents], dealt]), kept))
    return found


def least_counts(poker: Poker, renamings: Renamings) -> tuple[list[float], list[list[float]]]:
    """Returns each street's fewest possible boards, and columns of each player, without dealing."""
    left = poker.deck.size - len(poker.board)
    order = len(renamings.card)
    boards = [1 / order]
    beside_a_hand = [1 / order]
    for size in np.diff(poker.board_sizes).tolist():
        boards.append(boards[-1] * math.comb(left, size))
        beside_a_hand.append(beside_a_hand[-1] * math.comb(left - poker.hole_cards, size))
        left -= size
    return boards, [[count * len(own) for own in poker.hands] for count in beside_a_hand]


def total_widths(poker: Poker, renamings: Renamings, deals: StreetBoards) -> list[float]:
    """Returns for each player the sum of `Boards.width` over the boards of a street."""
    totals = [0.0, 0.0]
    batch = _HANDS_A_BATCH // max(map(len, poker.hands))
    for low, player in itertools.product(range(0, len(deals.parent), batch), range(2)):
        masks = poker.masks[player]
        some = slice(low, low + batch)
        leads = _leaders(renamings.hand[player], deals.keeps[some]) == np.arange(len(masks))
        fits = masks & poker.deck.masks(deals.cards[some])[:, None] == 0
        totals[player] += float(simd.padded((leads & fits).sum(axis=1)).sum())
    return totals


def build(poker: Poker, renamings: Renamings, streets: list[StreetBoards]) -> Boards:
    """Lays out the hands on each of the boards that `deal` has listed."""
    first = np.cumsum([0, *(len(deals.parent) for deals in streets)])
    parent = np.concatenate(
        [first[max(k - 1, 0)] + deals.parent for k, deals in enumerate(streets)]
    )
    shape = int(first[-1]), 2, simd.padded(max(map(len, poker.hands)))
    boards = Boards(
        streets,
        first,
        np.searchsorted(parent[1:], np.arange(shape[0] + 1)) + 1,
        np.zeros((*shape[:2], 2), np.int64),
        np.full(shape, -1, np.int16),
        *(np.zeros(shape, kind) for kind in (HAND, COLUMN, TIE)),
    )
    batch = _HANDS_A_BATCH // shape[2]
    with progress_bars.PatientBar(desc="Dealing", total=shape[0], unit=" boards") as bar:
        for street, deals in enumerate(streets):
            above = streets[max(street - 1, 0)]
            for low in range(0, len(deals.parent), batch):
                some = StreetBoards(*(field[low : low + batch] for field in deals))
                numbers = first[street] + low + np.arange(len(some.parent))
                parents = parent[numbers], above.keeps[some.parent]
                _lay_out(poker, renamings, boards, numbers, some, *parents)
                bar.update(len(numbers))
    return boards


def _lay_out(
    poker: Poker,
    renamings: Renamings,
    boards: Boards,
    numbers: Ints,
    deals: StreetBoards,
    parents: Ints,
    parent_keeps: Flags,
) -> None:
    """Fills in the boards with these numbers, which are of one street."""
    taken = poker.deck.masks(deals.cards)[:, None]
    each = np.arange(len(numbers))[:, None]
    shows_down = deals.cards.shape[1] == poker.board_sizes[-1]
    # Adding this to the strengths of each board makes one sorted list of them all.
    apart = each << 32
    unfit = (1 << 31) - 1
    strength = []
    first_hand = []
    for player, masks in enumerate(poker.masks):
        own = evaluator.strengths_of_masks(masks | taken) if shows_down else 0
        own = np.where(masks & taken == 0, own, unfit)
        order = np.sort(own.astype(np.int64) << 16 | np.arange(len(masks)), axis=1) & 0xFFFF
        own = own[each, order]
        leader = _leaders(renamings.hand[player], deals.keeps)
        leads = (own != unfit) & (leader[each, order] == order)
        column = np.empty_like(order)
        column[each, order] = np.cumsum(leads, axis=1) - 1
        column = np.where(masks & taken == 0, column[each, leader], -1)
        boards.column_of[numbers, player, : len(masks)] = column
        boards.count[numbers, player] = np.stack([(own != unfit).sum(1), leads.sum(1)], axis=1)
        low, high = two_cards(poker.hands[player], ANY_CARD)
        for field, values in (
            ("column", column[each, order].clip(0)),  # Those that do not fit come last, unread.
            ("low", low[order]),
            ("high", high[order]),
        ):
            boards.hand[field][numbers, player, : len(masks)] = values
        strength.append(own + apart)
        first_hand.append((leads, order[leads]))

    for player, (leads, hand) in enumerate(first_hand):
        within = np.nonzero(leads)[0]
        board = numbers[within]
        at = board, player, boards.column_of[board, player, hand]
        boards.column[numbers, player] = np.array(
            (NO_CARD, NO_CARD, 0, boards.stride, 0, 0), COLUMN
        )
        column = np.zeros(len(hand), COLUMN)
        column["low"], column["high"] = (c[hand] for c in two_cards(poker.hands[player], NO_CARD))
        twin = _twins(poker, player)[hand]
        column["twin"] = np.where(
            twin < 0, boards.stride, boards.column_of[board, 1 - player, twin]
        )
        column["hand"], column["parent"] = hand, boards.column_of[parents[within], player, hand]
        fixed = (renamings.hand[player] == np.arange(len(poker.hands[player]))).astype(np.float32)
        before, now = ((keeps @ fixed)[within, hand] for keeps in (parent_keeps, deals.keeps))
        column["copies"] = before // now
        boards.column[at] = column
        _mark_ties(boards, at, within, strength[player][leads], strength[1 - player])


def _mark_ties(
    boards: Boards, at: tuple[Ints, int, Ints], within: Ints, own: Ints, others: Ints
) -> None:
    """`own` has the strength of each column that `at` names, and `others` is [boards, hands]."""
    if not len(own):
        return
    board, player, column = at
    last = np.flatnonzero(np.append(own[1:] != own[:-1], True))  # the last column of each tie
    board = board[last]
    within = within[last]
    own = own[last]
    tie = np.zeros(len(last), TIE)
    count = boards.count[board, player, 1]
    tie["end"] = np.where(column[last] + 1 == count, simd.padded(count), column[last] + 1)
    for field, side in (("weaker", "left"), ("not_stronger", "right")):
        tie[field] = np.searchsorted(others.ravel(), own, side) - within * others.shape[1]  # type: ignore[call-overload]
    boards.tie[board, player, np.arange(len(last)) - np.searchsorted(board, board)] = tie


def _leaders(images: Ints, keeps: Flags) -> Ints:
    """[boards, hands] the first hand that a renaming which keeps the board makes of each."""
    kind, examples = arrays.distinct(keeps @ (1 << np.arange(keeps.shape[1])))
    return np.array([images[keeps[example]].min(axis=0) for example in examples])[kind]


def two_cards(hands: Ints, stand_in: int) -> tuple[Ints, Ints]:
    """Returns each hand's low card, and its high card or a stand-in for one."""
    return hands[:, 0], hands[:, 1] if hands.shape[1] == 2 else np.full(len(hands), stand_in)


def _twins(poker: Poker, player: int) -> Ints:
    """[hands] the opponent's hand with the same two cards; -1 if there is none."""
    found = suits.places(poker.masks[player], among=poker.masks[1 - player])
    return found if poker.hole_cards == 2 else np.full(len(found), -1)
