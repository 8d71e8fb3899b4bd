"""Range strings and boards."""

import itertools
import random

import pytest

from vr_mccfr.games.poker.cards import Deck
from vr_mccfr.games.poker.ranges import format_range, hand_name, parse_board, parse_range

DECK = Deck()


@pytest.mark.parametrize(
    ("text", "spelled_out", "hands"),
    [
        ("AK", "AKs,AKo", 16),
        ("TT+", "TT,JJ,QQ,KK,AA", 30),
        ("ATs+", "ATs,AJs,AQs,AKs", 16),
        ("75s+:0.75", "75s:75%,76s:.75", 8),
        ("AKo+", "AKo", 12),
        ("88-QQ", "QQ,JJ,TT,99,88", 30),
        ("A6s – A9s", "A9s,A8s,A7s,A6s", 16),
        ("98o-65o", "98o,87o,76o,65o", 48),
        ("J9s-86s", "J9s,T8s,97s,86s", 16),
        ("\ufeff a10S ;1010\r\n kaO : 10 %,", "ATs,TT,AKo:0.1", 22),
        ("As Kh, 10♦9♦ qCjC:1", "AsKh,Td9d,QcJc", 3),
        ("QQ+,AA,KK:1,22:0", "QQ+", 18),
    ],
)
def test_notation(text, spelled_out, hands):
    assert parse_range(text) == parse_range(spelled_out) and len(parse_range(text)) == hands


def test_cards_are_numbered_as_in_open_spiel():
    assert parse_range("AKs:50%") == {(44 + suit, 48 + suit): 0.5 for suit in range(4)}
    assert parse_board("2c, 10H as") == (0, 34, 51)
    assert list(parse_range("3+", Deck(2, 3), hole_cards=1)) == [(2,), (3,), (4,), (5,)]
    assert list(parse_range("3c4d2d", Deck(2, 3), hole_cards=3)) == [(1, 2, 5)]
    with pytest.raises(ValueError, match=r"no A. Its ranks are 234"):
        parse_range("AA", Deck(2, 3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T9o+", "'T9o\\+'.* Write T9o for that hand alone, or AKo-T9o"),
        ("QQ+,AA:0.5", "give AA two weights.* Write AA-QQ for the weight 1, or AA:0.5,KK-QQ for"),
        ("AsAs", "As twice"),
        ("AA:50", "'AA:50'.* above 1"),
        ("AA:101%", "above 1"),
        ("AA:-0.5", "Write its weight"),
        ("AA:nan", "Write its weight"),
        ("AA:0,75", "one weight or two groups"),
        (" , ", "is empty"),
        ("AA:0", "is empty"),
        ("AAs", "neither suited nor offsuit"),
        ("A9s-A6o", "Both ends"),
        ("A9s-K6s", "A dash joins"),
        ("AA-AK", "A dash joins"),
        ("AA,AKx", "'AKx'.* Write it like"),
        ("AsKh+", "Write it like"),
        (None, "must be a string"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        parse_range(text)


def untidy(groups, generator, separators):
    """The groups in any letter case, with 10 for T and any separators."""
    text = "".join(group + generator.choice(separators) for group in groups)
    text = "".join(generator.choice((c.lower(), c.upper())) for c in text)
    return text.replace("T", "10")


@pytest.mark.parametrize("seed", range(30))
def test_a_random_range_comes_back(seed):
    generator = random.Random(seed)
    choices = [0, 0, 1, 1, 1, 0.5, generator.random(), 1e-7]
    by_class, weights = {}, {}
    for low, high in itertools.combinations(range(52), 2):
        kind = low // 4, high // 4, low % 4 == high % 4
        weight = by_class.setdefault(kind, generator.choice(choices))
        if weight := generator.choice(choices) if generator.random() < 0.02 else weight:
            weights[low, high] = weight
    groups = format_range(weights).split(",")
    assert len(groups) < len(weights) / 2
    each = [f"{hand_name(hand)}:{weight}" for hand, weight in weights.items()]
    for written in (groups, each):
        generator.shuffle(written)
        assert parse_range(untidy(written, generator, [",", " ", "; ", ",\r\n", "\t"])) == weights


def test_random_boards_come_back():
    generator = random.Random(0)
    for _ in range(300):
        board = tuple(generator.sample(range(52), generator.randint(3, 5)))
        assert parse_board(untidy(map(DECK.name, board), generator, ["", " ", ",", ", "])) == board
