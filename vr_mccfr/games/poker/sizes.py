"""Bet sizes as people type them: `52%` of the pot, `2.5x` the last bet, or `a` for all-in."""

import math
import numbers
import re
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from vr_mccfr.runtime import errors

TypedSizes = str | float | Sequence[str | float]  # a list of sizes, as one string or in pieces

_MOST_SIZES = 1_000  # in the bets or the raises of one round
_LEAST_BARE = 5  # From here up, a number with no unit is a percentage.
_DECIMAL = r"(?:\d{1,13}(?:\.\d{0,18})?|\.\d{1,18})"
_FRACTION = r"\d{1,9}/[1-9]\d{0,8}"
_NUMBER_AND_UNIT = re.compile(f"({_DECIMAL})([%xc]?)", re.ASCII)
# As a percentage, a multiple of the pot has two digits more, and must still be a `_DECIMAL`.
_OF_POT = re.compile(rf"({_FRACTION})|(?!\d{{12}})({_FRACTION}|{_DECIMAL})(%|x|) ?pot", re.ASCII)
_GEOMETRIC = re.compile(r"([1-9]\d{0,2})?e", re.ASCII)
# As in 62,5%. A list of two sizes would hardly put the second below 10%.
_DECIMAL_COMMA = re.compile(r"(?<![^ ,;])(\d+),(\d[%c]?)(?![^ ,;])", re.ASCII)


class Facing(NamedTuple):
    """What a size is measured against. Amounts are in ticks."""

    pot: int  # once the player has called
    left: int  # what the player has behind after calling
    last_bet: int  # what the opponent has put in this round
    rounds: int  # that are left, this one included
    unit: int  # the ticks in one of the user's own units


class BetSize(NamedTuple):
    """One size of a bet or a raise."""

    # "%" of the pot, "x" the last bet, "c" for chips, "e" for equal bets, or "a" for all-in
    unit: str
    number: Fraction  # 0 for all-in, and for as many equal bets as there are rounds left

    def __str__(self) -> str:
        if not self.number:
            return self.unit
        digits = _digits(self.number)
        return digits + self.unit if Fraction(digits) == self.number else str(self.number / 100)

    def increase(self, facing: Facing) -> tuple[int, int]:
        """The ticks that it puts in beyond a call, before any rule applies, as a ratio."""
        numerator, denominator = self.number.as_integer_ratio()
        if self.unit == "%":
            return facing.pot * numerator, 100 * denominator
        if self.unit == "x":
            return facing.last_bet * (numerator - denominator), denominator
        if self.unit == "c":
            return facing.unit * numerator, denominator
        bets = numerator or facing.rounds
        if self.unit == "a" or bets == 1:
            return facing.left, 1
        # Each bet and call multiplies the pot by 1 + 2 share, and in all it grows by 1 + 2 SPR.
        share = math.expm1(math.log1p(2 * facing.left / facing.pot) / bets) / 2
        # Without its last digits, a half is a half on every machine.
        return Decimal(f"{share * facing.pot:.14g}").as_integer_ratio()


ALL_IN = BetSize("a", Fraction(0))
Sizes = tuple[BetSize, ...]


def parse_sizes(typed: object, name: str) -> Sizes:
    """The distinct sizes in a text such as `33%, 75%, a`, with all-in last. It may be empty.

    `name` is `bets`, `donks` or `raises`. Only raises can be multiples of the last bet.
    """
    parts = typed if isinstance(typed, Sequence) and not isinstance(typed, str | bytes) else [typed]
    if not all(isinstance(part, str) or _is_number(part) for part in parts):
        raise ValueError(
            f"{name} must be a string such as '50%,a', or a dict with one for each round or each "
            f"player, not {errors.excerpt(repr(typed), 80)}."
        )
    words = _words(", ".join(map(str, parts)), name)
    sizes = {_size(word, name) for word in dict.fromkeys(words)}
    if len(sizes) > _MOST_SIZES:
        raise ValueError(
            f"{name} may list {_MOST_SIZES:,} sizes for a round, and has {len(sizes):,}. Drop some."
        )
    return in_order(sizes)


def in_order(sizes: set[BetSize]) -> Sizes:
    """The sizes by their unit and then from the smallest up, with all-in last."""
    return tuple(sorted(sizes, key=lambda size: (size == ALL_IN, size)))


def format_sizes(sizes: Sizes) -> str:
    """What `parse_sizes` reads as these sizes."""
    return ",".join(map(str, sizes))


def parse_threshold(typed: object) -> BetSize:
    """A share of the stack as a percentage, from `67%`, `67`, `0.67` or `2/3`."""
    text = str(typed).strip() if isinstance(typed, str) or _is_number(typed) else ""
    percent = Fraction(0)
    if re.fullmatch(f"{_FRACTION}|{_DECIMAL}", text, re.ASCII):
        number = Fraction(text)
        percent = number if number >= _LEAST_BARE and "/" not in text else 100 * number
    elif match := re.fullmatch(f"({_DECIMAL}) ?%", text, re.ASCII):
        percent = Fraction(match[1])
    if not 0 < percent <= 100:
        raise ValueError(
            "all_in_threshold must be a share of the stack above 0% and at most 100%, such as "
            f"'67%', not {errors.excerpt(repr(typed), 40)}."
        )
    return BetSize("%", percent)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _words(typed: str, name: str) -> list[str]:
    """Splits a list of sizes, and keeps `50 %`, `all in` and `1/2 pot` in one piece."""
    text = " ".join(typed.lower().replace("×", "x").split())
    text = re.sub(r" (?=[%x]|c\b)", "", text)
    text = re.sub(r"\ball[ _-]?in\b", "a", text)
    if match := _DECIMAL_COMMA.search(text):
        fault = f"Write one size as {match[1][:20]}.{match[2]}, or two with a space after the comma"
        raise _not_a_size(match[0], name, fault)
    words = []
    for item in re.split("[,;]", text):
        if _OF_POT.fullmatch(item.strip()):
            words.append(item.strip())
        elif re.search(r"[\d%x] pot", item):
            fault = "Put a comma before pot if it is a size of its own, and otherwise drop it"
            raise _not_a_size(item, name, fault)
        else:
            words += item.split()
    return words


def _size(word: str, name: str) -> BetSize:
    if word == "a":
        return ALL_IN
    if word == "pot":
        return BetSize("%", Fraction(100))
    if match := _GEOMETRIC.fullmatch(word):
        return BetSize("e", Fraction(match[1] or 0))
    if match := _OF_POT.fullmatch(word):
        number = Fraction(match[1] or match[2])
        if match[2] and not match[3] and number >= _LEAST_BARE:
            fault = f"Write {match[2]}% for a percentage, or {match[2]}%,pot for two sizes"
            raise _not_a_size(word, name, fault)
        size = BetSize("%", number if match[3] == "%" else 100 * number)
    elif match := _NUMBER_AND_UNIT.fullmatch(word):
        size = BetSize(match[2] or "%", Fraction(match[1]))
        if not match[2] and 0 < size.number < _LEAST_BARE:
            raise _not_a_size(word, name, _readings(size.number, name))
    else:
        fault = (
            "Write a share of the pot (52%), a multiple of the last bet (2.5x), chips (20c), equal "
            "bets that end all-in (3e), or a for all-in"
        )
        raise _not_a_size(word, name, fault)
    if size.unit == "x" and name != "raises":
        fault = "A first bet has no last bet to multiply. Write a share of the pot, such as 250%"
        raise _not_a_size(word, name, fault)
    mere_call = 1 if size.unit == "x" else 0
    if size.number <= mere_call:
        raise _not_a_size(word, name, "A size must be above 0%, or above 1x")
    return size


def _readings(number: Fraction, name: str) -> str:
    """The ways to write what a small number with no unit may mean."""
    digits = _digits(number)
    ways = [f"{digits}% for a percentage", f"{_digits(100 * number)}% for {digits} times the pot"]
    if name == "raises" and number > 1:
        ways.append(f"{digits}x for a multiple of the last bet")
    return f"Below {_LEAST_BARE} it needs a unit: {', '.join(ways)}, or {digits}c for chips"


def _digits(number: Fraction) -> str:
    """A number with all the decimals that a size can have, less the zeros at their end."""
    whole, decimals = divmod(int(number * 10**18), 10**18)
    return f"{whole}.{decimals:018}".rstrip("0").removesuffix(".")


def _not_a_size(word: str, name: str, fault: str) -> ValueError:
    return ValueError(f"{errors.excerpt(word, 40)!r} in {name} is not a size. {fault}.")
