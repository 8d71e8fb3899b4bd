"""The spellings of bet sizes."""

import random

import pytest

from vr_mccfr.games.poker.sizes import Facing, format_sizes, parse_sizes, parse_threshold


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("40 90", "40%,90%"),
        ("5,33.5,75", "5%,33.5%,75%"),
        ([75, 33.5, "a"], "33.5%,75%,a"),
        (50, "50%"),
        ("Pot, 1/2, 2/6, 3/2", "1/3,50%,100%,150%"),
        ("1/2 pot, 75% pot; 2x pot, 0.25pot", "25%,50%,75%,200%"),
        ("20C 2.5 c", "2.5c,20c"),
        ("50 e 3E all in", "50%,e,3e,a"),
        ("50,3x,2e", "50%,2e,3x"),
        ("62, 5%", "5%,62%"),
    ],
)
def test_spellings(typed, plain):
    assert format_sizes(parse_sizes(typed, "raises")) == plain


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("0.5", "0.5% for a percentage, 50% for 0.5 times the pot, or 0.5c"),
        ("4.999", "4.999% for a percentage, .* 4.999x for a multiple"),
        ("62,5%", "one size as 62.5%, or two"),
        ("2,5x", "'2' in raises"),
        ("33 75 pot", "Put a comma before pot"),
        ("50 pot", "50% for a percentage, or 50%,pot"),
        ("0", "above 0%"),
        ("0c", "above 0%"),
        ("0/3", "above 0%"),
        ("1/0", "Write a share of the pot"),
        ("0e", "Write a share of the pot"),
        ("1e3", "Write a share of the pot"),
        ("9" * 12 + "xpot", "Write a share of the pot"),
        ("-50", "Write a share of the pot"),
        ("9" * 100_000, "Write a share of the pot"),
        (True, "must be a string"),
        (b"50", "must be a string"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(typed, message):
    with pytest.raises(ValueError, match=message):
        parse_sizes(typed, "raises")


@pytest.mark.parametrize("typed", ["75%", " 75 %", "75", 75, 0.75, "0.75", "3/4"])
def test_a_threshold(typed):
    assert str(parse_threshold(typed)) == "75%"


def test_equal_bets_end_all_in():
    generator = random.Random(0)
    for _ in range(200):
        pot, left = (generator.randint(1, 10 ** generator.randint(1, 12)) for _ in range(2))
        bets = generator.choice([1, 2, 3, 7, 999])
        (size,) = parse_sizes(f"{bets}e", "bets")
        numerator, denominator = size.increase(Facing(pot, left, last_bet=0, rounds=3, unit=1))
        share = numerator / denominator / pot
        amounts = (share * pot * (1 + 2 * share) ** earlier for earlier in range(bets))
        assert sum(amounts) == pytest.approx(left, rel=1e-9)


def test_any_text_is_refused_or_comes_back():
    generator = random.Random(0)
    pieces = [*"0123579./%xcea,; -×٣", "pot", "all in", "33", "100", "9" * 12]
    read = 0
    for _ in range(10_000):
        text = "".join(generator.choices(pieces, k=generator.randint(1, 6)))
        try:
            sizes = parse_sizes(text, "raises")
        except ValueError as refusal:
            assert "in raises is not a size" in str(refusal)
        else:
            read += 1
            assert parse_sizes(format_sizes(sizes), "raises") == sizes
    assert read > 500
