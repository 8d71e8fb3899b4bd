"""The betting of a poker spot. It is the same whatever the cards are."""

import bisect
import collections
import dataclasses
import math
from typing import NamedTuple

from vr_mccfr.games.poker.cards import Deck
from vr_mccfr.games.poker.sizes import ROUNDS, BetSize, Sizes, format_rounds
from vr_mccfr.games.states import CHANCE, TERMINAL

FOLD = 0
CALL = 1  # A check is a call of nothing. Bets and raises follow, from the smallest up.
RIVER = max(ROUNDS)  # the number of cards on a full board
_HOLE_CARDS = 4  # of both players together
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


class _Drop(NamedTuple):
    """A size that could be given up to make the tree smaller."""

    kind: str  # "bets" or "raises"
    cards: int  # on the board in its round
    size: BetSize


@dataclasses.dataclass(frozen=True)
class Rules:
    """Heads-up no-limit betting with equal stacks. Player 0 starts each round."""

    cards: int  # on the board at the start
    pot: int
    stack: int  # what each player has behind at the start
    bets: dict[int, Sizes]  # for each round, by the number of cards on its board
    raises: dict[int, Sizes]

    def options(self, now: Betting) -> dict[int, Option]:
        """The legal actions of the player who acts.

        A bet or a raise is named by the player's total for the round. A size that is too small
        becomes the least raise, one that is too large becomes all-in, and equal totals merge.
        """
        player = now.actor
        behind = self.stack - now.settled  # at the start of the round, so the total of an all-in
        put_in = now.bets[player]
        faced = now.bets[1 - player]
        after_round = TERMINAL if now.cards == RIVER else CHANCE
        called = Betting(now.cards, after_round, now.settled + faced)
        if faced:
            folded = now._replace(actor=TERMINAL, folded=player)
            options = {FOLD: Option("fold", folded), CALL: Option("call", called)}
        elif player == 0:
            options = {CALL: Option("check", now._replace(actor=1))}
        else:  # The second check ends the round.
            options = {CALL: Option("check", called)}
        if faced >= behind:
            return options

        pot = self.pot + 2 * (now.settled + faced)  # once the player has called
        least = faced + max(faced - put_in, 1)  # A raise is at least as large as the last one.
        sizes = self.raises[now.cards] if faced else self.bets[now.cards]
        totals = set()
        for size in sizes:
            wanted = max(size.total(pot, faced), least)
            totals.add(int(min(wanted, behind)))
        for action, total in enumerate(sorted(totals), CALL + 1):
            bets = (faced, total) if player else (total, faced)
            after = Betting(now.cards, 1 - player, now.settled, bets)
            options[action] = Option(f"{'raise' if faced else 'bet'}:{total}", after)
        return options

    def after_card(self, now: Betting) -> Betting:
        """The betting once chance has dealt a board card. Nobody acts after an all-in."""
        cards = now.cards + 1
        if now.settled != self.stack:
            return Betting(cards, 0, now.settled)
        return Betting(cards, TERMINAL if cards == RIVER else CHANCE, now.settled)

    def checked_size(self) -> TreeSize:
        """The size of the tree. Past the limits it raises `ValueError`, with sizes that fit."""
        if size := self._count():
            return size
        drops = self._drops()

        def fits_after(count: int) -> bool:
            return self._without(drops[:count])._count() is not None

        # Find the fewest drops that are enough. Some are, since dropping all leaves only checks.
        enough = bisect.bisect_left(range(len(drops) + 1), True, lo=1, key=fits_after)
        smaller = self._without(drops[:enough])
        places = collections.defaultdict(list)
        for drop in drops[:enough]:
            places[f"{ROUNDS[drop.cards]} {drop.kind}"].append(str(drop.size))
        listed = "; ".join(f"{','.join(sizes)} from the {place}" for place, sizes in places.items())
        raise ValueError(
            f"This spot's tree is too large. It may have {MOST_SEQUENCES:,} betting sequences, "
            f"{MOST_PUBLIC_STATES:,} with the turn and river cards, and {MOST_MOVES} moves in a "
            f"line. Drop some sizes, small raises first. It fits if you drop {listed}, which "
            f"leaves bets={format_rounds(smaller.bets)}, raises={format_rounds(smaller.raises)}."
        )

    def _count(self) -> TreeSize | None:
        """Counts depth by depth, with equal betting merged. Gives up as soon as a limit is past."""
        level = {Betting(self.cards): 1}  # how many sequences of this depth lead to each betting
        unseen = Deck().size - self.cards  # the cards that are not on the first board
        sequences = 0
        public_states = 0
        histories = 0
        reached = 1  # the sequences so far, with those of the next level
        for depth in range(MOST_MOVES + 1):
            below: dict[Betting, int] = collections.defaultdict(int)
            for now, count in level.items():
                new_cards = now.cards - self.cards
                sequences += count
                public_states += count * math.perm(unseen, new_cards)
                histories += count * math.perm(unseen - _HOLE_CARDS, new_cards)
                if public_states > MOST_PUBLIC_STATES:
                    return None
                if now.actor == CHANCE:
                    below[self.after_card(now)] += count
                    reached += count
                elif now.actor != TERMINAL:
                    for option in self.options(now).values():
                        below[option.after] += count
                        reached += count
                if reached > MOST_SEQUENCES:
                    return None
            if not below:
                return TreeSize(sequences, public_states, histories, depth)
            level = below
        return None

    def _drops(self) -> list[_Drop]:
        """Every size, in the order in which to give them up: the longest lists' smallest first.

        Among lists that are equally long, raises go before bets, and later rounds before earlier.
        """
        ranked = []
        for kind, rounds in (("bets", self.bets), ("raises", self.raises)):
            for cards, sizes in rounds.items():
                for place, size in enumerate(sizes):
                    length = len(sizes) - place  # of the list, once the sizes before it are gone
                    rank = (-length, kind == "bets", -cards)
                    ranked.append((rank, _Drop(kind, cards, size)))
        return [drop for _, drop in sorted(ranked)]

    def _without(self, drops: list[_Drop]) -> "Rules":
        gone = set(drops)

        def kept(kind: str, rounds: dict[int, Sizes]) -> dict[int, Sizes]:
            return {
                cards: tuple(size for size in sizes if _Drop(kind, cards, size) not in gone)
                for cards, sizes in rounds.items()
            }

        bets = kept("bets", self.bets)
        raises = kept("raises", self.raises)
        return dataclasses.replace(self, bets=bets, raises=raises)
