"""Cutting a range's text into groups of hands, and finding the weight of each.

Tools write a weight in three ways, of which the last two are always percentages:

    JJ:0.4,T9s:40%      after each group (PioSOLVER)
    [40]JJ,T9s[/40]     around some groups (GTO+ and Flopzilla)
    40:JJ,T9s,100:AA    before a group, and it holds until the next (Power-Equilab)
"""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from vr_mccfr.runtime import errors

RANK = "(?:10|[2-9tjqka])"
CARD = f"{RANK}[cdhs]"
FLAGS = re.ASCII | re.IGNORECASE
# Suit symbols, the dashes of word processors, and marks that pasted text carries unseen.
PLAIN = str.maketrans("♣♦♥♠♧♢♡♤–—−", "cdhscdhs---", "\ufeff\ufe0f\u200b")

_LONGEST_WEIGHT = 1_000  # characters
_WEIGHT = re.compile(r"((?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d{1,3})?)(%?)", FLAGS)
_TAG = re.compile(r"\[([^][]*)\]")


class Listed(NamedTuple):
    """One group as the text has it."""

    typed: str  # with any weight that is joined to it
    hands: str  # such as `TT+`
    weight: float


def groups(text: str, hole_cards: int) -> Iterator[Listed]:
    """Each group of a range, in order. Raises `ValueError` for a weight that is unclear."""
    plain = " ".join(text.translate(PLAIN).split())
    stretches = [(_split(part, hole_cards), weight) for part, weight in _stretches(plain)]
    has_prefixes = _has_prefixes([word for words, _ in stretches for word in words])
    if has_prefixes and len(stretches) > 1:
        raise ValueError("It has weights both as [40]JJ[/40] and as 40:JJ. Keep to one way.")
    for words, weight_of_tag in stretches:
        held = weight_of_tag  # for a group that has no weight of its own
        for typed in words:
            try:
                hands, colon, after = typed.partition(":")
                if has_prefixes and _may_be_prefixed(hands, after):
                    held = _weight(hands, in_percent=True)
                    hands, colon, after = after.partition(":")
                if colon and held != 1:
                    raise ValueError(f"It has the weight {100 * held:g}% already. Give it one.")
                weight = _weight(after) if colon else held
            except ValueError as error:
                raise unusable(typed, error) from None
            yield Listed(typed, hands, weight)


def unusable(typed: str, cause: object) -> ValueError:
    """The error for one group."""
    return ValueError(f"The group {quoted(typed)} cannot be used. {cause}")


def quoted(value: object) -> str:
    """The start of a value, for a message."""
    return errors.excerpt(repr(value), 80)


def _stretches(plain: str) -> Iterator[tuple[str, float]]:
    """The text between one tag such as `[40]` or `[/40]` and the next, with its weight."""
    first, *rest = _TAG.split(plain)
    yield first, 1.0
    opened = None  # the weight of the tag that is open
    for tag, following in zip(rest[::2], rest[1::2], strict=True):
        number = tag.replace(" ", "").replace(",", ".")  # Here a comma cannot part two groups.
        is_closing = number.startswith("/")
        try:
            weight = _weight(number.removeprefix("/"), in_percent=True)
        except ValueError:
            weight = None
        is_in_place = weight == opened if is_closing else opened is None
        if weight is None or not is_in_place:
            raise ValueError(
                f"{quoted(f'[{tag}]')} cannot be used there. Put the same percentage before and "
                "after some groups, as in [40]JJ,T9s[/40], with no other such pair inside."
            )
        opened = None if is_closing else weight
        yield following, 1.0 if is_closing else weight
    if opened is not None:
        raise ValueError(f"It lacks the [/{100 * opened:g}] that ends its last weight. Add it.")


def _split(plain: str, hole_cards: int) -> list[str]:
    """The groups in a text whose white space is single spaces, with none left inside any."""
    if found := re.search(r"(?<![^ ,;])[^ ,;]* ?: ?0,(\d+)(?![^ ,;])", plain):
        raise ValueError(
            f"{quoted(found[0])} may be one weight or two groups. Write the weight with a point, "
            f"as 0.{errors.excerpt(found[1], 20)}, or put a space after the comma."
        )
    plain = re.sub(r" (?=[-+:%])|(?<=[-:]) ", "", plain)
    spaced = f"(?<![^ ,;]){' '.join([CARD] * hole_cards)}(?![^ ,;:])"  # as in "As Kh"
    plain = re.sub(spaced, lambda hand: hand[0].replace(" ", ""), plain, flags=FLAGS)
    return re.findall(r"[^ ,;]+", plain)


def _has_prefixes(words: list[str]) -> bool:
    """Whether weights stand before their groups. `99:75` does not tell, since both are hands."""
    prefixes = []
    for word in words:
        before, _, after = word.partition(":")
        reads_both_ways = re.fullmatch(f"{RANK}{{1,2}}", before, FLAGS) and _WEIGHT.fullmatch(after)
        if _may_be_prefixed(before, after) and not reads_both_ways:
            prefixes.append(before)
    if prefixes and all(re.fullmatch(r"0?\.\d+|1(\.0*)?", prefix) for prefix in prefixes):
        raise ValueError(
            f"A weight before a group is a percentage, but {quoted(prefixes[0])} looks like a "
            "share. Write half as 50:AA or AA:0.5, and half a percent as 0.5%:AA."
        )
    return bool(prefixes)


def _may_be_prefixed(before: str, after: str) -> bool:
    """Whether a number stands before a colon, and what starts like hands after it."""
    starts_like_hands = re.match(rf"random|{RANK}(?!\d*[.%e]|0)", after, FLAGS)
    return bool(starts_like_hands and _WEIGHT.fullmatch(before))


def _weight(text: str, in_percent: bool = False) -> float:
    if len(text) > _LONGEST_WEIGHT:
        raise ValueError(f"A weight may have {_LONGEST_WEIGHT:,} characters. Round it.")
    if not (found := _WEIGHT.fullmatch(text)):
        raise ValueError("Write its weight as a share or a percentage, such as :0.5 or :50%.")
    number = Decimal(found[1])
    whole = 100 if in_percent or found[2] else 1
    if number > whole:
        raise ValueError("A weight cannot be above 1, or 100%. Write half as :0.5 or :50%.")
    return float(number / whole)
