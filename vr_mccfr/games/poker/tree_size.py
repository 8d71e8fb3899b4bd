"""How large a spot's tree is, how large it may be, and what would make it smaller."""

import bisect
import collections
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from vr_mccfr.games.poker import arguments, sizes
from vr_mccfr.games.poker.betting import ROUNDS, Betting, Rules
from vr_mccfr.games.poker.cards import Deck
from vr_mccfr.games.poker.sizes import BetSize, Sizes
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime import errors

# The largest tree that a spot may have. Public states count each turn and river card apart.
MOST_SEQUENCES = 100_000
MOST_PUBLIC_STATES = 50_000_000
MOST_MOVES = 400
_HOLE_CARDS = 4  # of both players together
# What a refusal may advise. Each list goes from the strictest rule to the mildest.
_ADVICE: tuple[list[dict[str, object]], ...] = (
    [{"max_raises": cap} for cap in (0, 1, 2, 3)],
    [{"all_in_threshold": share} for share in ("33%", "50%", "67%")],
    [{"donks": ""}],
)
_LAST_ADVICE: list[dict[str, object]] = [
    {"max_raises": cap, "all_in_threshold": "50%", "donks": ""} for cap in (0, 1)
]


class TreeSize(NamedTuple):
    """How large a spot's tree is, leaves included."""

    sequences: int  # of betting, with one step for a board card whichever it is
    public_states: int  # with a step for each card that is not on the board
    histories: int  # that follow one deal of two hands
    moves: int  # in the longest line
    slots: list[list[int]]  # [rounds that are played, players] the actions in all betting sequences


class Step(NamedTuple):
    """A decision, or the deal of a board card."""

    betting: Betting
    following: list[Betting]  # one for each action, or one for any card
    depth: int  # the moves so far
    sequences: int  # how many of that length lead here


class _Drop(NamedTuple):
    """A size that both players could give up to make the tree smaller."""

    kind: str  # "bets", "donks" or "raises"
    cards: int  # on the board in its round
    size: BetSize


def steps(rules: Rules) -> Iterator[Step]:
    """The whole tree depth by depth, with equal betting merged."""
    level = {Betting(rules.cards): 1}  # how many sequences of this depth lead to each betting
    depth = 0
    while level:
        below: dict[Betting, int] = collections.defaultdict(int)
        for now, count in level.items():
            following = [rules.after_card(now)] if now.actor == CHANCE else rules.following(now)
            yield Step(now, following, depth, count)
            for after in following:
                if after.actor != TERMINAL:
                    below[after] += count
        level = below
        depth += 1


def checked(rules: Rules) -> TreeSize:
    """The size of the tree. Past the limits it raises `ValueError`, with changes that fit."""
    if size := _count(rules):
        return size
    if fitting := rules_that_fit(rules, lambda size: True):
        advice = f"It fits with {fitting}. It also fits"
    else:
        advice = "max_raises, all_in_threshold and donks are not enough. It fits"
    raise ValueError(
        f"This spot's tree is too large. It may have {MOST_SEQUENCES:,} betting sequences, "
        f"{MOST_PUBLIC_STATES:,} with the turn and river cards, and {MOST_MOVES} moves in a "
        f"line. {advice} if you drop {_sizes_to_drop(rules)}."
    )


def rules_that_fit(rules: Rules, fits: Callable[[TreeSize], bool]) -> str:
    """Arguments that would each make the tree fit, as in `max_raises=2, or with donks=''`.

    The rules are tried together only if none is enough alone. It is empty if that fails too.
    """
    stated = arguments.from_rules(rules)

    def mildest(changes: list[dict[str, object]]) -> str:
        found = ""
        for change in changes:
            size = _count(arguments.to_rules(rules.cards, **stated | change))
            if size is None or not fits(size):
                break
            found = " and ".join(f"{name}={value!r}" for name, value in change.items())
        return found

    alone = filter(None, map(mildest, _ADVICE))
    return ", or with ".join(alone) or mildest(_LAST_ADVICE)


def _count(rules: Rules) -> TreeSize | None:
    """The size of the tree, or None as soon as a limit is past."""
    unseen = Deck().size - rules.cards  # the cards that are not on the first board
    sequences = 1
    public_states = 1
    histories = 1
    moves = 0
    slots = [[0, 0] for _ in rules.bets]
    for step in steps(rules):
        new_cards = step.following[0].cards - rules.cards
        longer = step.sequences * len(step.following)  # the sequences with one more move
        sequences += longer
        public_states += longer * math.perm(unseen, new_cards)
        histories += longer * math.perm(unseen - _HOLE_CARDS, new_cards)
        moves = step.depth + 1
        if sequences > MOST_SEQUENCES or public_states > MOST_PUBLIC_STATES or moves > MOST_MOVES:
            return None
        if step.betting.actor != CHANCE:
            slots[new_cards][step.betting.actor] += longer
    return TreeSize(sequences, public_states, histories, moves, slots)


def _sizes_to_drop(rules: Rules) -> str:
    """The fewest of `_drops` that make the tree fit, and the arguments that are then left."""
    drops = _drops(rules)

    def fits_after(count: int) -> bool:
        return _count(_without(rules, drops[:count])) is not None

    # Some number is enough, since dropping all leaves only checks.
    enough = bisect.bisect_left(range(len(drops) + 1), True, lo=1, key=fits_after)
    places = collections.defaultdict(list)
    for drop in drops[:enough]:
        places[f"{ROUNDS[drop.cards]} {drop.kind}"].append(str(drop.size))
    listed = "; ".join(
        f"{errors.excerpt(','.join(names), 80)} from the {place}" for place, names in places.items()
    )
    stated = arguments.from_rules(_without(rules, drops[:enough]))
    left = (f"{kind}={stated[kind]}" for kind in ("bets", "donks", "raises") if kind in stated)
    return f"{listed}, which leaves {', '.join(left)}"


def _drops(rules: Rules) -> list[_Drop]:
    """Every size, in the order in which to give them up: the longest lists' smallest first.

    Among lists that are equally long, bets go last, and later rounds go before earlier.
    """
    donks = {cards: (listed,) for cards, listed in rules.donks.items()}
    ranked = []
    for kind, rounds in (("bets", rules.bets), ("donks", donks), ("raises", rules.raises)):
        for cards, by_player in rounds.items():
            of_both = sizes.in_order({size for listed in by_player for size in listed})
            for place, size in enumerate(of_both):
                length = len(of_both) - place  # of the list, once the sizes before it are gone
                rank = (-length, kind == "bets", -cards)
                ranked.append((rank, _Drop(kind, cards, size)))
    return [drop for _, drop in sorted(ranked)]


def _without(rules: Rules, drops: list[_Drop]) -> Rules:
    gone = set(drops)

    def kept(kind: str, cards: int, listed: Sizes) -> Sizes:
        return tuple(size for size in listed if _Drop(kind, cards, size) not in gone)

    def by_round(kind: str, rounds: dict[int, tuple[Sizes, ...]]) -> dict[int, tuple[Sizes, ...]]:
        return {
            cards: tuple(kept(kind, cards, listed) for listed in by_player)
            for cards, by_player in rounds.items()
        }

    return dataclasses.replace(
        rules,
        bets=by_round("bets", rules.bets),
        raises=by_round("raises", rules.raises),
        donks={cards: kept("donks", cards, listed) for cards, listed in rules.donks.items()},
    )
