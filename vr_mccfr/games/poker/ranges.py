"""Ranges and boards as people type them: `QQ+,AKs,A5s-A2s:0.5` and `Qs Jh 2h`."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from vr_mccfr.games.deals.card_deals import Hand
from vr_mccfr.games.poker import range_text
from vr_mccfr.games.poker.cards import RANKS, SUITS, Deck
from vr_mccfr.games.poker.range_text import CARD, FLAGS, PLAIN, RANK, Listed, quoted

Range = dict[Hand, float]  # each hand's weight, above 0 and at most 1

FULL_DECK = Deck()
LONGEST_RANGE = 1_000_000  # characters
# What may part the cards of a board, as in `*** TURN *** [Qs Jh 2h] [7c]` from a hand history.
_BETWEEN_CARDS = re.compile(r"(?:[][\s,;:()|/*-]|\b(?:board|flop|turn|river)\b)+", re.IGNORECASE)
_EXAMPLES = {  # by the number of hole cards
    1: "A, As, T+ or Q-9",
    2: "AA, AK, AKs, AKo, AsKh, TT+, ATs+, QQ-88, A9s-A6s or 98o-65o",
    3: "AsKhQd",
}


def parse_board(text: str, deck: Deck = FULL_DECK) -> tuple[int, ...]:
    """The numbers of the cards in a text such as `QsJh2h` or `[qs, jh, 2h]`, in the order given."""
    if not isinstance(text, str):
        raise ValueError(f"The board must be a string such as 'QsJh2h', not {quoted(text)}.")
    try:
        return _cards(_BETWEEN_CARDS.sub(" ", text.translate(PLAIN)), deck)
    except ValueError as error:
        raise ValueError(f"The board {quoted(text)} cannot be read. {error}") from None


def parse_range(text: str, deck: Deck = FULL_DECK, hole_cards: int = 2) -> Range:
    """The hands in a range string, in ascending order, with their weights.

    Groups such as `AKs`, `TT+` or `98o-65o` are parted by commas, semicolons or white space. They
    may have weights, in the ways that `range_text` lists. Hands of weight 0 are left out.

    Raises:
        ValueError: for anything else, for an empty range, and for the two notations on which tools
            disagree: a plus after connectors, and a hand with two weights.
    """
    if not isinstance(text, str):
        raise ValueError(f"A range must be a string such as 'QQ+,AKs', not {quoted(text)}.")
    if len(text) > LONGEST_RANGE:
        raise ValueError(
            f"A range may have {LONGEST_RANGE:,} characters, and this has {len(text):,}. List "
            "each hand once."
        )
    listed = list(range_text.groups(text, hole_cards))
    if [entry.typed for entry in listed] == ["100%"]:  # Beside a group it may be meant as a weight.
        listed = [Listed("100%", "random", 1.0)]
    groups: dict[Hand, _Group] = {}  # the first one that lists each hand
    distinct = {(entry.hands, entry.weight): entry for entry in listed}
    for typed, names, weight in distinct.values():
        try:
            group = _Group(typed, _hands(names, deck, hole_cards), weight)
        except ValueError as error:
            raise range_text.unusable(typed, error) from None
        for hand in group.hands:
            if (earlier := groups.setdefault(hand, group)).weight != group.weight:
                raise _two_weights(earlier, group, deck)
    weights = {hand: groups[hand].weight for hand in sorted(groups) if groups[hand].weight}
    if not weights:
        raise ValueError(
            f"The range {quoted(text)} is empty. List some hands with a weight above 0, such as "
            f"{_EXAMPLES[hole_cards]}."
        )
    return weights


def parse_ranges(
    texts: Sequence[str], board: Sequence[int], deck: Deck, hole_cards: int, players: int
) -> list[Range]:
    """Each player's range, without the hands that hold a card of the board."""
    if isinstance(texts, str) or not isinstance(texts, Sequence) or len(texts) != players:
        raise ValueError(
            f"ranges must hold a string for each of the {players} players, such as "
            f"{('QQ+,AKs', *['22+'] * (players - 1))}, not {quoted(texts)}."
        )
    ranges = []
    taken = set(board)
    for player, text in enumerate(texts):
        try:
            listed = parse_range(text, deck, hole_cards)
        except ValueError as error:
            raise ValueError(f"In the range of player {player}: {error}") from None
        ranges.append({hand: weight for hand, weight in listed.items() if taken.isdisjoint(hand)})
        if not ranges[-1]:
            raise ValueError(
                f"The range of player {player} is empty: each hand of {quoted(text)} holds a card "
                f"of the board {deck.names(board)}. Widen the range."
            )
    return ranges


def format_range(weights: Range, deck: Deck = FULL_DECK) -> str:
    """A short string that `parse_range` reads as exactly these weights."""
    left = dict(weights)
    groups = []

    def take(kind: _Class) -> float | None:
        """Removes a class from `left` and gives its weight, if all of its hands have that one."""
        hands = kind.hands(deck)
        distinct_weights = {left.get(hand) for hand in hands}
        if len(distinct_weights) != 1 or None in distinct_weights:
            return None
        return max(map(left.pop, hands))

    for ladder in _ladders(deck):
        taken = [(take(kind), kind) for kind in ladder]
        for weight, run in itertools.groupby(taken, lambda pair: pair[0]):
            first, *rest = (kind for _, kind in run)
            if weight is not None:
                groups.append((f"{first}-{rest[-1]}" if rest else str(first), weight))
    groups += [(hand_name(hand, deck), left[hand]) for hand in sorted(left, reverse=True)]
    return ",".join(name if weight == 1 else f"{name}:{weight!r}" for name, weight in groups)


def hand_name(hand: Iterable[int], deck: Deck = FULL_DECK) -> str:
    """A hand's name with its high card first, such as `AsKh`."""
    return deck.names(sorted(hand, reverse=True))


class _Group(NamedTuple):
    typed: str
    hands: list[Hand]
    weight: float


class _Class(NamedTuple):
    """The hands of two given ranks, such as `AA`, `AKs`, `AKo` or `AK`."""

    high: int
    low: int
    suffix: str  # "s" for suited, "o" for offsuit, and empty for both

    def __str__(self) -> str:
        return RANKS[self.high] + RANKS[self.low] + self.suffix

    def hands(self, deck: Deck) -> list[Hand]:
        pairs = itertools.product(_of_rank(self.low, deck), _of_rank(self.high, deck))
        return [
            (low, high)
            for low, high in pairs
            if low < high and self.suffix in ("", "o" if (high - low) % deck.suits else "s")
        ]


def _ladders(deck: Deck) -> Iterator[list[_Class]]:
    """Runs of classes that a dash can join: the pairs, and the kickers of each high card."""
    ranks = range(deck.ranks - 1, -1, -1)
    yield [_Class(rank, rank, "") for rank in ranks]
    for high, suffix in itertools.product(ranks, "so"):
        yield [_Class(high, low, suffix) for low in ranks if low < high]


def _hands(text: str, deck: Deck, hole_cards: int) -> list[Hand]:
    """The hands of one group, without its weight."""
    if re.fullmatch(f"(?:{CARD}){{{hole_cards}}}", text, FLAGS):
        return [tuple(sorted(_cards(text, deck)))]
    if text.lower() == "random":
        return list(map(tuple, deck.hands(hole_cards).tolist()))
    if re.fullmatch(r"[\d.]+%", text):
        raise ValueError(
            "Tools rank the best hands differently, so list them. Only 100% may stand for a whole "
            "range, and a weight follows a colon, as in AA:50%."
        )
    if hole_cards == 2 and re.fullmatch(f"{CARD}{CARD}-{CARD}{CARD}", text, FLAGS):
        return _in_suits(text, deck)
    one = f"{RANK}{RANK}[so]?" if hole_cards == 2 else RANK
    found = re.fullmatch(rf"({one})(?:(\+)|-({one}))?", text, FLAGS)
    if hole_cards > 2 or not found:
        raise ValueError(
            f"Write it like {_EXAMPLES[hole_cards]}, with an optional weight such as :0.5, and "
            "part the groups by commas."
        )
    first = found[1]
    plus = found[2]
    last = found[3] or found[1]
    if hole_cards == 1:
        low, high = sorted((_rank(first, deck), deck.ranks - 1 if plus else _rank(last, deck)))
        return [(card,) for rank in range(low, high + 1) for card in _of_rank(rank, deck)]
    start = _class(first, deck)
    kinds = _between(start, _top(start, deck) if plus else _class(last, deck))
    return [hand for kind in kinds for hand in kind.hands(deck)]


def _in_suits(text: str, deck: Deck) -> list[Hand]:
    """The hands of a span such as `AhKh-AhJh`, in which each card keeps its suit."""
    kinds = []
    suits = []  # of each end, those of its low card and its high card
    for end in text.split("-"):
        low, high = sorted(_cards(end, deck))
        kinds.append(_Class(high // deck.suits, low // deck.suits, ""))
        suits.append((low % deck.suits, high % deck.suits))
    if suits[0] != suits[1]:
        raise ValueError("Both ends must have the same suits, as in AhKh-AhJh or AsKd-AsJd.")
    low_suit, high_suit = suits[0]
    return [
        (deck.suits * kind.low + low_suit, deck.suits * kind.high + high_suit)
        for kind in _between(*kinds)
    ]


def _class(text: str, deck: Deck) -> _Class:
    text = text.lower().replace("10", "t")
    low, high = sorted(_rank(letter, deck) for letter in text[:2])
    suffix = text[2:]
    if low == high and suffix:
        raise ValueError(f"A pair is neither suited nor offsuit. Write {RANKS[low] * 2}.")
    return _Class(high, low, suffix)


def _top(start: _Class, deck: Deck) -> _Class:
    """The class up to which a plus goes."""
    best = deck.ranks - 1
    if start.high == start.low:
        return _Class(best, best, "")
    if start.high == start.low + 1 and start.high < best:
        raise ValueError(
            f"Tools disagree on a plus after connectors. Write {start} for that hand alone, or "
            f"{_Class(best, best - 1, start.suffix)}-{start} for every connector from it upwards."
        )
    return start._replace(low=start.high - 1)


def _between(one: _Class, other: _Class) -> list[_Class]:
    """The classes that a dash joins, both ends included."""
    first, last = sorted((one, other))
    if first.suffix != last.suffix:
        raise ValueError("Both ends must be suited, or offsuit, or neither, as in A9s-A6s.")
    lows = range(first.low, last.low + 1)
    gap = first.high - first.low
    if gap == last.high - last.low:
        return [_Class(low + gap, low, first.suffix) for low in lows]
    if first.high == last.high != last.low:
        return [first._replace(low=low) for low in lows]
    raise ValueError(
        "A dash joins two pairs (QQ-88), two kickers of one high card (A9s-A6s), or two hands with "
        "the same gap (98o-65o)."
    )


def _rank(text: str, deck: Deck) -> int:
    rank = RANKS.index(text.upper().replace("10", "T"))
    if rank >= deck.ranks:
        raise ValueError(f"This deck has no {RANKS[rank]}. Its ranks are {RANKS[: deck.ranks]}.")
    return rank


def _of_rank(rank: int, deck: Deck) -> range:
    return range(rank * deck.suits, (rank + 1) * deck.suits)


def _cards(text: str, deck: Deck) -> tuple[int, ...]:
    cards: list[int] = []
    for name in re.findall(r"(?:10|\S)\S?", text):
        if not re.fullmatch(CARD, name, FLAGS):
            raise ValueError(
                f"{name!r} is not a card. Write a rank ({RANKS}) and then a suit ({SUITS}), as in "
                "Qs."
            )
        card = deck.number(name.replace("10", "T").capitalize())
        if card in cards:
            raise ValueError(f"It has the card {deck.name(card)} twice. Change one of them.")
        cards.append(card)
    return tuple(cards)


def _two_weights(earlier: _Group, later: _Group, deck: Deck) -> ValueError:
    first = dict.fromkeys(earlier.hands, earlier.weight)
    second = dict.fromkeys(later.hands, later.weight)
    shared = format_range(dict.fromkeys(first.keys() & second.keys(), 1.0), deck)
    return ValueError(
        f"The groups {quoted(earlier.typed)} and {quoted(later.typed)} give {shared} two "
        f"weights, and tools disagree on which counts. Write {format_range(second | first, deck)} "
        f"for the weight {earlier.weight:g}, or {format_range(first | second, deck)} for "
        f"{later.weight:g}."
    )
