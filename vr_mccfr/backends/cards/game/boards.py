"""The boards of each street, and the hands on each board, both up to a renaming of suits.

A board here is a set of cards for each deal so far, so it remembers which round brought a card.
Boards that differ only by suits are of one *kind*, and `deal` lists one of each.

Hands that differ only by a renaming that keeps the board are played alike, and share a *column*:
one place in each hand vector of that board. With full ranges on the flop Qs Js 2s, the hands AhKh,
AdKd and AcKc share one, and AsKs has its own. The column's *leader* is the first of its hands in
the range. `build` numbers the columns, on the last street from weak to strong, and lists what a
traversal needs to know of them.
"""

import dataclasses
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
_HANDS_A_BATCH = 200_000  # bounds the size of the [boards, hands] arrays that are made on the way
_STRENGTH_BITS = 32
UNFIT = (1 << 31) - 1  # the strength of a hand that shares a card with the board, so it sorts last
_PLACE_BITS = 16  # hold a hand's number in its range

# A hand as the opponent sees it. Every hand that fits the board is listed, from weak to strong.
HAND = record_type(column="u2", low="u1", high="u1")
# One place in a player's hand vectors on a board.
COLUMN = record_type(
    low="u1",  # card of its leader
    high="u1",
    hand="u2",  # the leader's number in the range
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
BYTES_A_HAND = HAND.itemsize + COLUMN.itemsize + TIE.itemsize + 2  # The 2 are for `column_of`.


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
    first_child: Ints  # [boards + 1] the first of the boards that can follow each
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
    start = StreetBoards(
        parent=np.zeros(1, np.int64),
        cards=np.array([poker.board], np.int64),
        keeps=np.ones((1, len(renamings.card)), bool),
    )
    listed = [start]
    for k, size in enumerate(np.diff(poker.board_sizes[:streets]).tolist()):
        one_of_each_kind = k >= len(only)
        sets = poker.deck.hands(size, poker.board) if one_of_each_kind else only[k]
        listed.append(_next_street(poker, renamings, listed[-1], sets, one_of_each_kind))
    return listed


def _next_street(
    poker: Poker, renamings: Renamings, before: StreetBoards, sets: Ints, one_of_each_kind: bool
) -> StreetBoards:
    """Adds each of [sets, cards] some sets of new cards to each board that has none of them.

    Two sets are of one kind if a renaming that keeps the board before turns one into the other.
    The one with the least mask stands for its kind.
    """
    images = poker.deck.masks(renamings.card[:, sets])  # [renamings, sets] each set, renamed
    masks = images[0]
    parents = []
    new_cards = []
    keeps = []
    for board, taken in enumerate(poker.deck.masks(before.cards)):
        keeps_board = before.keeps[board]
        chosen = masks & taken == 0
        if one_of_each_kind:
            chosen &= images[keeps_board].min(axis=0) == masks
        keeps_set = (images[:, chosen] == masks[chosen]).T  # [chosen sets, renamings]
        parents.append(np.full(len(keeps_set), board))
        new_cards.append(sets[chosen])
        keeps.append(keeps_set & keeps_board)
    parent = np.concatenate(parents)
    cards = np.hstack([before.cards[parent], np.concatenate(new_cards)])
    return StreetBoards(parent, cards, np.concatenate(keeps))


def least_counts(poker: Poker, renamings: Renamings) -> tuple[list[float], list[list[float]]]:
    """Returns lower bounds on [streets] the boards and [streets, players] all their columns.

    It deals nothing. A kind has at most as many members as there are renamings, so it divides the
    number of all deals by that.
    """
    left = poker.deck.size - len(poker.board)
    boards = [1 / len(renamings.card)]
    boards_a_hand = boards.copy()  # those that have no card of a given hand
    for size in np.diff(poker.board_sizes).tolist():
        boards.append(boards[-1] * math.comb(left, size))
        boards_a_hand.append(boards_a_hand[-1] * math.comb(left - poker.hole_cards, size))
        left -= size
    columns = [[count * len(hands) for hands in poker.hands] for count in boards_a_hand]
    return boards, columns


def total_widths(poker: Poker, renamings: Renamings, deals: StreetBoards) -> list[float]:
    """Returns for each player the sum of `Boards.width` over the boards of a street."""
    totals = [0.0, 0.0]
    boards_a_batch = _HANDS_A_BATCH // max(map(len, poker.hands))
    for start in range(0, len(deals.parent), boards_a_batch):
        batch = slice(start, start + boards_a_batch)
        taken = poker.deck.masks(deals.cards[batch])[:, None]
        for player, masks in enumerate(poker.masks):
            leader = _leaders(renamings.hand[player], deals.keeps[batch])
            leads = leader == np.arange(len(masks))
            fits = masks & taken == 0
            columns = (leads & fits).sum(axis=1)
            totals[player] += float(simd.padded(columns).sum())
    return totals


class _Batch(NamedTuple):
    """Some boards of one street, which are laid out together."""

    number: Ints  # [boards] in `Boards`
    cards: Ints  # [boards, cards]
    keeps: Flags  # [boards, renamings]
    parent: Ints  # [boards] the number of the board before; the first board is its own parent
    parent_keeps: Flags  # [boards, renamings]


class _Ranking(NamedTuple):
    """One player's hands on each board of a batch, in ascending order of `strength`."""

    hand: Ints  # [boards, hands] the number in the range
    strength: Ints  # [boards, hands] `UNFIT` if it does not fit; else 0 before the last street
    leads: Flags  # [boards, hands] whether it is the leader of a column


def build(poker: Poker, renamings: Renamings, streets: list[StreetBoards]) -> Boards:
    """Lays out the hands on each of the boards that `deal` has listed."""
    first = np.cumsum([0, *(len(deals.parent) for deals in streets)])
    parent = np.concatenate(
        [first[max(street - 1, 0)] + deals.parent for street, deals in enumerate(streets)]
    )
    total = int(first[-1])
    stride = simd.padded(max(map(len, poker.hands)))
    shape = (total, 2, stride)
    boards = Boards(
        streets=streets,
        first=first,
        first_child=np.searchsorted(parent[1:], np.arange(total + 1)) + 1,  # Board 0 is no child.
        count=np.zeros((total, 2, 2), np.int64),
        column_of=np.full(shape, -1, np.int16),
        hand=np.zeros(shape, HAND),
        column=np.zeros(shape, COLUMN),
        tie=np.zeros(shape, TIE),
    )
    boards_a_batch = _HANDS_A_BATCH // stride
    with progress_bars.PatientBar(desc="Dealing", total=total, unit=" boards") as bar:
        for street, deals in enumerate(streets):
            before = streets[max(street - 1, 0)]
            numbers = np.arange(first[street], first[street + 1])
            for start in range(0, len(numbers), boards_a_batch):
                part = slice(start, start + boards_a_batch)
                batch = _Batch(
                    number=numbers[part],
                    cards=deals.cards[part],
                    keeps=deals.keeps[part],
                    parent=parent[numbers[part]],
                    parent_keeps=before.keeps[deals.parent[part]],
                )
                _lay_out(poker, renamings, boards, batch)
                bar.update(len(batch.number))
    return boards


def _lay_out(poker: Poker, renamings: Renamings, boards: Boards, batch: _Batch) -> None:
    """Fills in some boards. Hands go first, since columns and ties refer to the opponent's."""
    rankings = [_fill_hands(poker, renamings, boards, batch, player) for player in range(2)]
    for player in range(2):
        _fill_columns(poker, renamings, boards, batch, player, rankings[player])
        _fill_ties(boards, batch, player, rankings[player], rankings[1 - player])


def _fill_hands(
    poker: Poker, renamings: Renamings, boards: Boards, batch: _Batch, player: int
) -> _Ranking:
    """Sorts a player's hands by strength, and fills in `column_of`, `count` and `hand`."""
    masks = poker.masks[player]
    taken = poker.deck.masks(batch.cards)[:, None]
    fits = masks & taken == 0  # [boards, hands], like the arrays that follow
    is_last_street = batch.cards.shape[1] == poker.board_sizes[-1]
    strength = evaluator.strengths_of_masks(masks | taken) if is_last_street else 0
    strength = np.where(fits, strength, UNFIT)
    leader = _leaders(renamings.hand[player], batch.keeps)

    rows = np.arange(len(batch.number))[:, None]
    order = _stable_argsort(strength)
    sorted_strength = strength[rows, order]
    leads = (sorted_strength != UNFIT) & (leader[rows, order] == order)

    # The leaders are numbered in that order, and every other hand takes its leader's number.
    leaders_column = np.empty_like(order)
    leaders_column[rows, order] = np.cumsum(leads, axis=1) - 1
    column = np.where(fits, leaders_column[rows, leader], -1)

    in_range = (batch.number, player, slice(len(masks)))
    low, high = two_cards(poker.hands[player], ANY_CARD)
    boards.column_of[in_range] = column
    boards.count[batch.number, player] = np.stack([fits.sum(axis=1), leads.sum(axis=1)], axis=1)
    # Hands that do not fit come last, and are never read.
    boards.hand["column"][in_range] = column[rows, order].clip(0)
    boards.hand["low"][in_range] = low[order]
    boards.hand["high"][in_range] = high[order]
    return _Ranking(order, sorted_strength, leads)


def _fill_columns(
    poker: Poker,
    renamings: Renamings,
    boards: Boards,
    batch: _Batch,
    player: int,
    ranking: _Ranking,
) -> None:
    """Fills in a player's part of `column`. The places that only pad a vector have no copies."""
    padding = np.zeros((), COLUMN)
    padding["low"] = NO_CARD
    padding["high"] = NO_CARD
    padding["twin"] = boards.stride
    boards.column[batch.number, player] = padding

    # Each of these is [columns], for one board of the batch after another.
    row = np.nonzero(ranking.leads)[0]
    board = batch.number[row]
    leader = ranking.hand[ranking.leads]
    twin = _twins(poker, player)[leader]

    # A hand that sees this board could as well have seen any image of it under a renaming that
    # keeps the hand and the board before. Those that keep this board too all give the same image.
    is_kept = renamings.hand[player] == np.arange(len(poker.hands[player]))
    keeps_hand = is_kept.astype(np.float32)  # [renamings, hands], in floats for a quick product
    keeping_parent = (batch.parent_keeps @ keeps_hand)[row, leader]
    keeping_board = (batch.keeps @ keeps_hand)[row, leader]

    low, high = two_cards(poker.hands[player], NO_CARD)
    column = np.zeros(len(leader), COLUMN)
    column["low"] = low[leader]
    column["high"] = high[leader]
    column["hand"] = leader
    column["twin"] = np.where(twin < 0, boards.stride, boards.column_of[board, 1 - player, twin])
    column["parent"] = boards.column_of[batch.parent[row], player, leader]
    column["copies"] = keeping_parent // keeping_board
    boards.column[board, player, boards.column_of[board, player, leader]] = column


def _fill_ties(
    boards: Boards, batch: _Batch, player: int, ranking: _Ranking, opposing: _Ranking
) -> None:
    """Fills in a player's part of `tie`, with an item for each run of equally strong columns."""
    strength = _sorted_across_boards(ranking.strength)[ranking.leads]  # [columns]
    if not len(strength):
        return
    last = np.flatnonzero(np.append(strength[1:] != strength[:-1], True))

    # Each of these is [ties], and is read at the tie's last column.
    strength = strength[last]
    row = np.nonzero(ranking.leads)[0][last]
    board = batch.number[row]
    end = boards.column_of[board, player, ranking.hand[ranking.leads][last]] + 1
    columns = boards.count[board, player, 1]

    opposing_strength = _sorted_across_boards(opposing.strength).ravel()
    on_earlier_boards = row * opposing.strength.shape[1]
    tie = np.zeros(len(last), TIE)
    tie["end"] = np.where(end == columns, simd.padded(columns), end)
    tie["weaker"] = np.searchsorted(opposing_strength, strength, "left") - on_earlier_boards
    tie["not_stronger"] = np.searchsorted(opposing_strength, strength, "right") - on_earlier_boards
    first_on_board = np.searchsorted(board, board)
    boards.tie[board, player, np.arange(len(tie)) - first_on_board] = tie


def _stable_argsort(strength: Ints) -> Ints:
    """Returns [boards, hands] the order that sorts each row, with equal hands left in theirs.

    Sorting numbers is quicker than a stable `np.argsort`. So each hand's place is put in the bits
    below its strength, where it breaks the ties and can be read afterwards.
    """
    keys = strength.astype(np.int64) << _PLACE_BITS | np.arange(strength.shape[1])
    return np.sort(keys, axis=1) & ((1 << _PLACE_BITS) - 1)


def _sorted_across_boards(strength: Ints) -> Ints:
    """Lifts each sorted row of [boards, hands] above the one before, so one search serves all."""
    return strength + (np.arange(len(strength))[:, None] << _STRENGTH_BITS)


def _leaders(images: Ints, keeps: Flags) -> Ints:
    """Returns [boards, hands] the first hand that a renaming which keeps the board makes of each.

    `images` is [renamings, hands], and `keeps` is [boards, renamings]. Most boards are kept by one
    of a few sets of renamings, so the work is done once for each set.
    """
    as_bits = keeps @ (1 << np.arange(keeps.shape[1]))
    set_of_board, example_boards = arrays.distinct(as_bits)
    leaders = np.array([images[keeps[board]].min(axis=0) for board in example_boards])
    return leaders[set_of_board]


def two_cards(hands: Ints, stand_in: int) -> tuple[Ints, Ints]:
    """Returns each hand's low card, and its high card or a stand-in for one."""
    high = hands[:, 1] if hands.shape[1] == 2 else np.full(len(hands), stand_in)
    return hands[:, 0], high


def _twins(poker: Poker, player: int) -> Ints:
    """Returns [hands] the opponent's hand with the same two cards; -1 if there is none."""
    twin = suits.places(poker.masks[player], among=poker.masks[1 - player])
    return twin if poker.hole_cards == 2 else np.full(len(twin), -1)
