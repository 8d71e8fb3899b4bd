"""Bet sizes as people type them: `52%` of the pot, `2.5x` the last bet, and `a` for all-in."""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from vr_mccfr.runtime import errors

ROUNDS = {3: "flop", 4: "turn", 5: "river"}  # by the number of cards on the board
# A list of sizes, as one string or several, or such a list for each round.
TypedSizes = str | Sequence[str] | Mapping[str, str | Sequence[str]]

_MOST_SIZES = 1_000  # in the bets or the raises of one round
_SIZE = re.compile(r"(\d{1,9}(?:\.\d{0,9})?|\.\d{1,9})([%x])", re.ASCII)


class BetSize(NamedTuple):
    """One size of a bet or a raise."""

    unit: str  # "%" of the pot, "x" the last bet, or "a" for all-in
    number: Decimal  # 0 for all-in

    def __str__(self) -> str:
        return "a" if self.unit == "a" else f"{self.number.normalize():f}{self.unit}"

    def total(self, pot: int, last_bet: int) -> float:
        """What the player would have put in this round, before the least and the most apply.

        Args:
            pot: the chips in the middle once the player has called.
            last_bet: what the opponent has put in this round.
        """
        if self.unit == "a":
            return math.inf
        numerator, denominator = self.number.as_integer_ratio()
        if self.unit == "x":
            return _rounded(last_bet * numerator, denominator)
        return last_bet + _rounded(pot * numerator, 100 * denominator)


ALL_IN = BetSize("a", Decimal(0))
Sizes = tuple[BetSize, ...]


def parse_sizes(typed: str | Sequence[str], name: str) -> Sizes:
    """The distinct sizes in a text such as `33%, 75%, a`, with all-in last. It may be empty.

    `name` is `bets` or `raises`. Only raises can be multiples of the last bet.
    """
    parts = [typed] if isinstance(typed, str) else typed
    if not isinstance(parts, Sequence) or not all(isinstance(part, str) for part in parts):
        raise ValueError(
            f"{name} must be a string such as '50%,a', or a dict with one for each of flop, turn "
            f"and river, not {errors.excerpt(repr(typed), 80)}."
        )
    text = " ".join(",".join(parts).lower().replace("×", "x").split())
    text = re.sub(r" (?=[%x])", "", text)  # as in "50 %"
    text = re.sub(r"\ball[ _-]?in\b", "a", text)
    sizes = {_size(word, name) for word in re.findall(r"[^ ,;]+", text)}
    if len(sizes) > _MOST_SIZES:
        raise ValueError(
            f"{name} may list {_MOST_SIZES:,} sizes for a round, and has {len(sizes):,}. Drop some."
        )
    return tuple(sorted(sizes, key=lambda size: (size == ALL_IN, size)))


def parse_rounds(typed: TypedSizes, name: str, cards: int) -> dict[int, Sizes]:
    """The sizes of each round that is played from a board of so many cards, by its cards."""
    played = [count for count in ROUNDS if count >= cards]
    if not isinstance(typed, Mapping):
        return dict.fromkeys(played, parse_sizes(typed, name))
    given = {}
    for key, sizes in typed.items():
        if str(key).lower() not in ROUNDS.values():
            raise errors.unknown(f"round in {name}:", key, ROUNDS.values())
        given[key.lower()] = parse_sizes(sizes, name)
    if missing := [ROUNDS[count] for count in played if ROUNDS[count] not in given]:
        raise ValueError(
            f"{name} has no sizes for the {' or the '.join(missing)}. Add them, as in "
            f"{{{missing[0]!r}: '50%,a'}}, or give '' for no {name} there."
        )
    return {count: given[ROUNDS[count]] for count in played}


def format_rounds(sizes: Mapping[int, Sizes]) -> dict[str, str]:
    """What `parse_rounds` reads as these sizes."""
    return {ROUNDS[cards]: ",".join(map(str, listed)) for cards, listed in sizes.items()}


def _size(word: str, name: str) -> BetSize:
    if word == "a":
        return ALL_IN
    match = _SIZE.fullmatch(word)
    if not match:
        fault = "Write a share of the pot (52%), a multiple of the last bet (2.5x), or a for all-in"
        raise _not_a_size(word, name, fault)
    size = BetSize(unit=match[2], number=Decimal(match[1]))
    if size.unit == "x" and name == "bets":
        fault = "A first bet has no last bet to multiply. Write a share of the pot, such as 250%"
        raise _not_a_size(word, name, fault)
    mere_call = 1 if size.unit == "x" else 0
    if size.number <= mere_call:
        raise _not_a_size(word, name, "A size must be above 0%, or above 1x")
    return size


def _not_a_size(word: str, name: str, fault: str) -> ValueError:
    return ValueError(f"{errors.excerpt(word, 40)!r} in {name} is not a size. {fault}.")


def _rounded(numerator: int, denominator: int) -> int:
    """The nearest whole number to a positive fraction. A half is rounded up."""
    return (2 * numerator + denominator) // (2 * denominator)
