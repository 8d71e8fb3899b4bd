"""Amounts in the user's own unit, such as 5.5 big blinds.

The betting counts in whole *ticks*, so that it is exact. A tick is the last decimal place that the
pot, the stack or the chip has. With a chip of 0.25 there are two `places`, and 5.5 is 550 ticks.
"""

import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from vr_mccfr.runtime import errors

MOST_TICKS = 10**12  # Sums of these, and half a pot, are exact as floats.
MOST_PLACES = 9
_CENT = Fraction(1, 100)  # the chip of a spot whose pot or stack is not whole
_SOUND_DIGITS = 12  # of a float that has come from some arithmetic, such as 100 - 2.3
_NOISE = 1e-13  # the most, as a share of such a float, that is taken for rounding error


class Amounts(NamedTuple):
    """A spot's amounts in ticks."""

    pot: int
    stack: int
    chip: int
    places: int  # A tick is 10 ** -places of the user's unit.


def read(pot: object, stack: object, chip: object) -> Amounts:
    """The amounts that a user gave. A `chip` of None is the default."""
    given = {"pot": _amount("pot", pot), "stack": _amount("stack", stack)}
    if chip is None:
        given["chip"] = default_chip(given["pot"], given["stack"])
    else:
        given["chip"] = _amount("chip", chip)
    places = max(map(_places, given.values()))
    ticks = {name: int(amount * 10**places) for name, amount in given.items()}
    for name, count in ticks.items():
        if count > MOST_TICKS:
            raise ValueError(
                f"{name} can be at most {value(MOST_TICKS, places):,.0f} where pot, stack and chip "
                f"count in steps of {name_of(1, places)}. Round them, or give a larger chip."
            )
    return Amounts(places=places, **ticks)


def default_chip(pot: float | Fraction, stack: float | Fraction) -> Fraction:
    """The chip of a spot that names none."""
    return _CENT if pot % 1 or stack % 1 else Fraction(1)


def value(ticks: int, places: int) -> float:
    """So many ticks in the user's unit. It is an int if a tick is a whole unit."""
    return ticks / 10**places if places else ticks


def name_of(ticks: int, places: int) -> str:
    """So many ticks as they are written in the user's unit, such as `1.82`."""
    return text(value(ticks, places), places)


def text(amount: float, places: int) -> str:
    """An amount in the user's unit, to the nearest tick and with no zeros to end its decimals."""
    digits = f"{amount:.{places}f}"
    return digits.rstrip("0").removesuffix(".") if places else digits


def _amount(name: str, given: object) -> Fraction:
    """The decimal number that the user means. No float is exactly 0.1."""
    try:
        is_number = isinstance(given, numbers.Real | Decimal) and not isinstance(given, bool)
        number = float(given) if is_number else math.nan  # type: ignore[arg-type]
    except (OverflowError, ValueError):
        number = math.inf
    if not 0 < number <= MOST_TICKS:
        shown = "that" if number == math.inf else errors.excerpt(repr(given), 40)
        raise ValueError(
            f"{name} must be a number above 0 and at most {MOST_TICKS:,}, such as 5.5, not {shown}."
        )
    if number.is_integer():
        return Fraction(number)
    if not isinstance(given, numbers.Rational):
        number = float(str(given))  # A float32 prints as it was typed.
    tidy = float(f"{number:.{_SOUND_DIGITS}g}")
    amount = Fraction(repr(tidy if math.isclose(tidy, number, rel_tol=_NOISE) else number))
    if _places(amount) > MOST_PLACES:
        raise ValueError(
            f"{name} may have {MOST_PLACES} decimal places, and {number!r} has more. Round it, or "
            "count in a smaller unit."
        )
    return amount


def _places(amount: Fraction) -> int:
    """The number of digits after the point of a decimal number."""
    places = 0
    while 10**places % amount.denominator:
        places += 1
    return places
