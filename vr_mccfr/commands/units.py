"""Poker's units for an exploitability: percent of the pot, and mbb in a whole game.

An mbb is a thousandth of a big blind for each hand that is played.
"""

import re
from typing import NamedTuple

import pyspiel

from vr_mccfr.games import loading
from vr_mccfr.games.poker import reading, universal
from vr_mccfr.poker import situations
from vr_mccfr.runtime import errors

# Splits any text into all that comes before the unit's symbol, and that symbol, which may be empty.
_NUMBER_AND_SYMBOL = re.compile(r"^(.*?)(%|mbb|)\Z", re.DOTALL)


class Unit(NamedTuple):
    """The unit in which a poker game's exploitability is usually given."""

    symbol: str  # `%` or `mbb`, as it is typed after a target
    chips: float  # in one unit
    # By the player's name, what each has put in the starting pot. A whole game has none.
    stakes: dict[str, float]

    def show(self, *chips: float) -> str:
        """Returns an amount of chips in this unit, or the interval between two amounts."""
        numbers = " to ".join(f"{amount / self.chips:.4g}" for amount in chips)
        return numbers + ("% of the pot" if self.symbol == "%" else " mbb")

    def shares(self, values: list[float]) -> str:
        """Returns each player's share of the pot, from their expected payoffs."""
        pot = sum(self.stakes.values())
        shares = (
            f"{seat} {stake + value:.6g} ({(stake + value) / pot:.1%})"
            for (seat, stake), value in zip(self.stakes.items(), values, strict=True)
        )
        return ", ".join(shares)


def unit_of(game: pyspiel.Game) -> Unit | None:
    """Returns the unit of a two-player poker game, and None for any other game."""
    try:
        poker = reading.read(game)
    except reading.NotPokerError:
        return None
    if poker.is_whole:
        big_blind = max(universal.rules(game)["blind"])
        return Unit("mbb", chips=big_blind / 1000, stakes={})
    held = poker.any_deal(poker.board)
    assert held is not None
    start = situations.describe(poker, poker.state(held))
    stakes = dict(zip(start.seats, start.stakes, strict=True))
    return Unit("%", chips=sum(start.stakes) / 100, stakes=stakes)


def parse_target(text: str) -> tuple[float, str]:
    """Returns the number in `--target`, and its unit's symbol, which is empty for payoffs."""
    typed, symbol = _NUMBER_AND_SYMBOL.findall(text.strip().lower())[0]
    try:
        number = float(typed)
    except ValueError:
        raise ValueError(
            f"--target must be a number such as 0.001, or in poker 0.1% or 5mbb, not "
            f"{errors.excerpt(text, 40)!r}."
        ) from None
    return errors.positive_number("--target", number), symbol


def target_in_payoffs(text: str, game: pyspiel.Game) -> float:
    """Returns `--target` in the game's own payoffs. Raises `ValueError` for another game's unit."""
    number, symbol = parse_target(text)
    if not symbol:
        return number
    unit = unit_of(game)
    if unit is None or unit.symbol != symbol:
        needs = "a poker spot or subgame" if symbol == "%" else "a whole game of two-player poker"
        other = "" if unit is None else f", or in {unit.symbol}"
        raise ValueError(
            f"A --target in {symbol} needs {needs}, and {loading.title(game)} is not one. Give it "
            f"as a plain number{other}."
        )
    return number * unit.chips
