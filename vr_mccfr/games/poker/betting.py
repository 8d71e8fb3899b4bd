"""The betting of a poker spot. It is the same whatever the cards are.

Amounts are whole numbers of ticks, which `amounts` explains. Only names are in the user's unit.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

from vr_mccfr.games.poker import amounts
from vr_mccfr.games.poker.sizes import BetSize, Facing, Sizes
from vr_mccfr.games.states import CHANCE, TERMINAL

ROUNDS = {3: "flop", 4: "turn", 5: "river"}  # by the number of cards on the board
RIVER = max(ROUNDS)  # the number of cards on a full board
SEATS = ("OOP", "IP")  # out of position, and in position
FOLD = 0
CALL = 1  # A check is a call of nothing. Bets and raises follow, from the smallest up.


class Betting(NamedTuple):
    """All that the rest of the betting depends on."""

    cards: int  # on the board
    actor: int = 0  # a player, `CHANCE` before a card, or `TERMINAL`
    settled: int = 0  # what each player has put in during the earlier rounds
    bets: tuple[int, int] = (0, 0)  # what each has put in during this round
    folded: int | None = None  # the player who has folded
    raises: int = 0  # in this round, whose first bet is not one
    oop_called: bool = False  # whether the players' last move was a call of a bet or raise by OOP


class Option(NamedTuple):
    """A legal action."""

    name: str
    after: Betting


class Limits(NamedTuple):
    """Bounds on a player's total in a round."""

    least: int  # A raise is at least as large as the last one.
    all_in_from: int  # A total from here up becomes all-in.
    all_in: int


@dataclasses.dataclass(frozen=True)
class Rules:
    """Heads-up no-limit betting with equal stacks. Player 0 starts each round.

    Each dict is by round, which is known by the number of cards on its board. Each pair is by
    player.
    """

    cards: int  # on the board at the start
    pot: int
    stack: int  # what each player has behind at the start
    chip: int  # Sizes are rounded to it, and it is the least bet.
    places: int  # the decimal places of a tick
    bets: dict[int, tuple[Sizes, ...]]
    raises: dict[int, tuple[Sizes, ...]]
    donks: dict[int, Sizes]  # In a round that is not listed, OOP's bets serve.
    max_raises: dict[int, tuple[int | None, ...]]
    all_in_threshold: BetSize | None  # a percentage of the stack

    def options(self, now: Betting) -> dict[int, Option]:
        """The legal actions of the player who acts.

        A bet or a raise is named by the player's total for the round.
        """
        faced = max(now.bets)
        names = ["fold", "call"] if faced else ["check"]
        following = self.following(now)
        for after in following[len(names) :]:
            names.append(f"{'raise' if faced else 'bet'}:{self.name_of(max(after.bets))}")
        return dict(enumerate(map(Option, names, following), FOLD if faced else CALL))

    def following(self, now: Betting) -> list[Betting]:
        """The betting after each legal action. Sizes that come to the same total are one action."""
        cards = now.cards
        player = now.actor
        faced = max(now.bets)
        after_round = TERMINAL if cards == RIVER else CHANCE
        if faced:
            folded = Betting(cards, TERMINAL, now.settled, now.bets, folded=player)
            called = Betting(cards, after_round, now.settled + faced, oop_called=player == 0)
            following = [folded, called]
        else:  # The second check ends the round.
            following = [Betting(cards, after_round if player else 1, now.settled)]
        raises = now.raises + 1 if faced else 0
        for total in sorted(set(self.totals(now, self.sizes(now)))):
            bets = (faced, total) if player else (total, faced)
            following.append(Betting(cards, 1 - player, now.settled, bets, raises=raises))
        return following

    def sizes(self, now: Betting) -> Sizes:
        """The sizes in which the player who acts may bet or raise."""
        player = now.actor
        faced = now.bets[1 - player]
        if not faced:
            is_donk = now.oop_called and now.cards in self.donks
            return self.donks[now.cards] if is_donk else self.bets[now.cards][player]
        cap = self.max_raises[now.cards][player]
        is_capped = cap is not None and now.raises >= cap
        if is_capped or now.settled + faced == self.stack:
            return ()
        return self.raises[now.cards][player]

    def facing(self, now: Betting) -> Facing:
        """What the sizes of the player who acts are measured against."""
        faced = max(now.bets)
        called = now.settled + faced  # what each player has put in after a call
        rounds = RIVER - now.cards + 1
        return Facing(self.pot + 2 * called, self.stack - called, faced, rounds, 10**self.places)

    def totals(self, now: Betting, sizes: Sizes) -> list[int]:
        """For each of some sorted sizes, what the acting player would have put in this round."""
        if not sizes:
            return []
        facing = self.facing(now)
        least, all_in_from, all_in = self.limits(now)
        least = max(least, facing.last_bet + self.chip)
        totals = []
        spent_unit = ""  # Once a size is all-in, so are the larger ones of its unit.
        for size in sizes:
            if size.unit == spent_unit:
                totals.append(all_in)
                continue
            numerator, denominator = size.increase(facing)
            chips = _rounded(numerator, denominator * self.chip)
            total = max(facing.last_bet + chips * self.chip, least)
            # The stack need not be whole chips, so all of it may have been rounded down.
            if total >= all_in_from or numerator >= facing.left * denominator:
                total = all_in
                spent_unit = "" if size.unit == "e" else size.unit  # More equal bets are smaller.
            totals.append(total)
        return totals

    def limits(self, now: Betting) -> Limits:
        """What holds for a bet or a raise by the player who acts, whatever the chip."""
        least = 2 * max(now.bets) - min(now.bets)
        return Limits(least, self._all_in_from - now.settled, self.stack - now.settled)

    def after_card(self, now: Betting) -> Betting:
        """The betting once chance has dealt a board card. Nobody acts after an all-in."""
        cards = now.cards + 1
        if now.settled != self.stack:
            return Betting(cards, 0, now.settled, oop_called=now.oop_called)
        return Betting(cards, TERMINAL if cards == RIVER else CHANCE, now.settled)

    def most_sizes(self) -> int:
        """The length of the longest list of sizes."""
        pairs = [*self.bets.values(), *self.raises.values()]
        lists = [sizes for pair in pairs for sizes in pair]
        return max(map(len, [*lists, *self.donks.values()]))

    def name_of(self, ticks: int) -> str:
        """An amount as it is written in the user's unit."""
        return amounts.name_of(ticks, self.places)

    @functools.cached_property
    def _all_in_from(self) -> int:
        """The least that a player can have put in during the spot for a bet to become all-in."""
        if self.all_in_threshold is None:
            return self.stack
        return math.ceil(self.stack * self.all_in_threshold.number / 100)


def _rounded(numerator: int, denominator: int) -> int:
    """The nearest whole number to a positive fraction. A half is rounded up."""
    return (2 * numerator + denominator) // (2 * denominator)
