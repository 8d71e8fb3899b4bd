"""The grid of starting hands: pairs on the diagonal, suited hands above it and offsuit below.

With one hole card the grid is a single line of ranks.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from vr_mccfr.games.poker.cards import RANKS, Deck
from vr_mccfr.poker.situations import Move
from vr_mccfr.runtime.jit import Floats, Ints

# If no cell is this full, all are scaled up, so that a rare line can still be read.
_LEAST_FULLEST = 0.25
_MOST_FULLEST = 1 + 1e-9  # Above 1, by more than rounding error, all are scaled down.
_NEGLIGIBLE = 0.005  # of a full cell


@dataclasses.dataclass(frozen=True)
class Grid:
    """A range and its strategy, summed over the hands of each cell. High ranks come first."""

    ranks: str
    fill: Floats  # [height, width] how much of the cell is in the range, from 0 to 1
    mix: Floats  # [height, width, actions] how often the hands there take each action
    full: float  # the share of a cell's hands that a `fill` of 1 stands for

    def name(self, down: int, across: int) -> str:
        """Returns a cell's name, such as `AKs`."""
        if len(self.fill) < len(self.ranks):
            return self.ranks[across]
        high, low = sorted((down, across))
        ranks = self.ranks[high] + self.ranks[low]
        if down == across:
            return ranks
        return ranks + ("s" if across > down else "o")

    def text(self, keys: Sequence[str]) -> list[str]:
        """Returns lines that give each cell's most frequent action, by its key in `keys`."""
        width = max(map(len, keys)) + 4
        heading = "  " + "".join(rank.ljust(width) for rank in self.ranks)
        lines = [heading.rstrip()]
        for down, mixes in enumerate(self.mix):
            line = self.ranks[down] if len(self.fill) == len(self.ranks) else " "
            line += " "
            for mix, fill in zip(mixes, self.fill[down], strict=True):
                line += _cell_text(mix, fill, keys).ljust(width)
            lines.append(line.rstrip())
        return lines


def _cell_text(mix: Floats, fill: float, keys: Sequence[str]) -> str:
    """Returns a word such as `b:60`: just `b` for 100%, and a dot for an empty cell."""
    if fill >= _NEGLIGIBLE:
        key = keys[int(mix.argmax())]
        return f"{key}:{100 * mix.max():.0f}".removesuffix(":100")
    return "."


def build(
    deck: Deck, board: Sequence[int], hands: Ints, reach: Floats, probabilities: Floats
) -> Grid:
    """Returns the grid of a range.

    Args:
        deck: the game's cards.
        board: the cards that no hand can hold. A cell is full without the hands that they block.
        hands: [hands, hole cards] the range's cards, low card first.
        reach: [hands] how much of each hand is in the range.
        probabilities: [hands, actions] each hand's strategy.
    """
    shape = (deck.ranks if hands.shape[1] == 2 else 1, deck.ranks)
    possible = np.zeros(shape)  # how many hands of each cell the board allows
    played = np.zeros((*shape, probabilities.shape[1]))  # the cell's reach after each action
    np.add.at(possible, _cells(deck, deck.hands(hands.shape[1], without=board)), 1)
    np.add.at(played, _cells(deck, hands), reach[:, None] * probabilities)
    held = played.sum(axis=2)
    fill = held / possible.clip(min=1)
    fullest = float(fill.max())
    needs_scaling = 0 < fullest < _LEAST_FULLEST or fullest > _MOST_FULLEST
    full = fullest if needs_scaling else 1.0
    mix = played / np.where(held > 0, held, 1)[..., None]
    return Grid(RANKS[: deck.ranks][::-1], fill / full, mix, full)


def keys(moves: Sequence[Move]) -> list[str]:
    """Returns a short key for each move: `f`, `x`, `c`, and `b` or `r`, numbered if need be."""
    letter = "r" if any(move.word.startswith(("raise", "call")) for move in moves) else "b"
    several = sum(move.raised > 0 for move in moves) > 1
    numbers = itertools.count(1)
    passive = {"fold": "f", "check": "x", "call": "c"}
    result = []
    for move in moves:
        if move.word in passive:
            result.append(passive[move.word])
        elif several:
            result.append(f"{letter}{next(numbers)}")
        else:
            result.append(letter)
    return result


def _cells(deck: Deck, hands: Ints) -> tuple[Ints, Ints]:
    """Returns [hands] how far down, and [hands] how far across, each hand's cell is."""
    rank, suit = np.divmod(hands, deck.suits)
    low = deck.ranks - 1 - rank[:, 0]
    high = deck.ranks - 1 - rank[:, -1]
    if hands.shape[1] == 1:
        return np.zeros_like(high), high
    suited = suit[:, 0] == suit[:, 1]
    return np.where(suited, high, low), np.where(suited, low, high)
