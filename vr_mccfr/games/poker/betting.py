"""The betting of a poker spot. It is the same whatever the cards are."""

import bisect
import collections
import dataclasses
import math
from typing import NamedTuple

from vr_mccfr.games.poker.cards import Deck
from vr_mccfr.games.poker.sizes import ROUNDS, BetSize, Sizes, format_rounds
from vr_mccfr.games.states import CHANCE, TERMINAL

FOLD, CALL = 0, 1  # A check is a call of nothing. Bets and raises follow, from the smallest up.
RIVER = max(ROUNDS)
# The largest tree that a spot may have. Public states count each turn and river card apart.
MOST_SEQUENCES = 100_000
MOST_PUBLIC_STATES = 50_000_000
MOST_MOVES = 400


class Betting(NamedTuple):
    """All that the rest of the betting depends on."""

    cards: int  # on the board
    actor: int = 0  # a player, `CHANCE` before a card, or `TERMINAL`
    settled: int = 0  # what each player has put in during the earlier rounds
    bets: tuple[int, int] = (0, 0)  # what each has put in during this round
    folded: int | None = None  # the player who has folded


class Option(NamedTuple):
    """A legal action."""

    name: str
    after: Betting


class TreeSize(NamedTuple):
    """How large a spot's tree is, leaves included."""

    sequences: int  # of betting, with one step for a board card whichever it is
    public_states: int  # with a step for each card that is not on the board
    histories: int  # that follow one deal of two hands
    moves: int  # in the longest line


@dataclasses.dataclass(frozen=True)
class Rules:
    """Heads-up no-limit betting with equal stacks. Player 0 starts each round."""

    cards: int  # on the board at the start
    pot: int
    stack: int  # what each player has behind at the start
    bets: dict[int, Sizes]  # for each round, by the number of cards on its board
    raises: dict[int, Sizes]

    def options(self, now: Betting) -> dict[int, Option]:
        """The legal actions of the player who acts."""
        player = now.actor
        behind = self.stack - now.settled
        own = now.bets[player]
        faced = now.bets[1 - player]
        called = Betting(now.cards, TERMINAL if now.cards == RIVER else CHANCE, now.settled + faced)
        if faced:
            folded = now._replace(actor=TERMINAL, folded=player)
            options = {FOLD: Option("fold", folded), CALL: Option("call", called)}
        else:
            options = {CALL: Option("check", called if player else now._replace(actor=1))}
        pot = self.pot + 2 * (now.settled + faced)
        least = faced + max(faced - own, 1)
        sizes = (self.raises if faced else self.bets)[now.cards] if faced < behind else ()
        totals = {int(min(max(size.total(pot, faced), least), behind)) for size in sizes}
        for action, total in enumerate(sorted(totals), CALL + 1):
            bets = (faced, total) if player else (total, faced)
            after = Betting(now.cards, 1 - player, now.settled, bets)
            options[action] = Option(f"{'raise' if faced else 'bet'}:{total}", after)
        return options

    def after_card(self, now: Betting) -> Betting:
        """The betting once chance has dealt a board card. Nobody acts after an all-in."""
        all_in = TERMINAL if now.cards + 1 == RIVER else CHANCE
        return Betting(now.cards + 1, all_in if now.settled == self.stack else 0, now.settled)

    def checked_size(self) -> TreeSize:
        """The size of the tree. Past the limits it raises `ValueError`, with sizes that fit."""
        if size := self._count():
            return size
        drops = self._drops()
        # Dropping every size leaves only checks, so some number of drops is enough.
        enough = bisect.bisect_left(
            range(len(drops) + 1), True, lo=1, key=lambda n: bool(self._without(drops[:n])._count())
        )
        smaller = self._without(drops[:enough])
        places = collections.defaultdict(list)
        for name, cards, dropped in drops[:enough]:
            places[f"{ROUNDS[cards]} {name}"].append(str(dropped))
        listed = "; ".join(f"{','.join(sizes)} from the {place}" for place, sizes in places.items())
        raise ValueError(
            f"This spot's tree is too large. It may have {MOST_SEQUENCES:,} betting sequences, "
            f"{MOST_PUBLIC_STATES:,} with the turn and river cards, and {MOST_MOVES} moves in a "
            f"line. Drop some sizes, small raises first. It fits if you drop {listed}, which "
            f"leaves bets={format_rounds(smaller.bets)}, raises={format_rounds(smaller.raises)}."
        )

    def _count(self) -> TreeSize | None:
        """Counts depth by depth, with equal betting merged. Gives up as soon as a limit is past."""
        level = {Betting(self.cards): 1}
        deck = Deck().size
        sequences = public_states = histories = 0
        found = 1  # the sequences so far, with those of the next level
        for depth in range(MOST_MOVES + 1):
            below: dict[Betting, int] = collections.defaultdict(int)
            for now, count in level.items():
                sequences += count
                public_states += count * math.perm(deck - self.cards, now.cards - self.cards)
                histories += count * math.perm(deck - self.cards - 4, now.cards - self.cards)
                if public_states > MOST_PUBLIC_STATES:
                    return None
                if now.actor == CHANCE:
                    below[self.after_card(now)] += count
                    found += count
                elif now.actor != TERMINAL:
                    for option in self.options(now).values():
                        below[option.after] += count
                        found += count
                if found > MOST_SEQUENCES:
                    return None
            if not (level := below):
                return TreeSize(sequences, public_states, histories, depth)
        return None

    def _drops(self) -> list[tuple[str, int, BetSize]]:
        """Every size, in the order in which to give them up: the longest lists' smallest first."""
        ranked = [
            ((place - len(sizes), name == "bets", -cards), (name, cards, size))
            for name, rounds in (("bets", self.bets), ("raises", self.raises))
            for cards, sizes in rounds.items()
            for place, size in enumerate(sizes)
        ]
        return [drop for _, drop in sorted(ranked)]

    def _without(self, drops: list[tuple[str, int, BetSize]]) -> "Rules":
        gone = set(drops)
        bets, raises = (
            {k: tuple(s for s in sizes if (name, k, s) not in gone) for k, sizes in rounds.items()}
            for name, rounds in (("bets", self.bets), ("raises", self.raises))
        )
        return dataclasses.replace(self, bets=bets, raises=raises)
