"""Range strings and boards."""

import itertools
import random

import pytest

from vr_mccfr.games.poker import range_files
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
        ("AA,[25.0]KK, 87s[/25],[0,5]22[/0,5]33", "AA,KK:.25,87s:.25,22:.005,33", 28),
        ("AA,60:KK,AsKs,100:22,0:72o", "AA,KK:.6,AsKs:.6,22", 19),
        ("100:AA,55:66,77,22:1010,0.5:32s", "AA,66:.55,77:.55,TT:.22,32s:.005", 28),
        ("50:66", "66:0.5", 6),
        ("KsJs-9sKs", "KsJs,KsTs,Ks9s", 3),
        ("9h8d-7h6d,AsAh-KhKs", "9h8d,8h7d,7h6d,AsAh,KsKh", 5),
        ("AA:1e0,KK:2.5E-01,QQ:5e+1%", "AA,KK:0.25,QQ:0.5", 18),
        (" 100 % ", "Random", 1326),
        ("50:random", "random:0.5", 1326),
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
        ("AA,99:75", "'99:75'.* above 1"),
        ("AA:1e+999", "above 1"),
        ("150:AA", "above 1"),
        ("AA,0.5:KK", "looks like a share"),
        ("40:AA,KK:0.5", "has the weight 40% already"),
        ("[40]KK:0.5[/40]", "has the weight 40% already"),
        ("[40]AA[/40],30:KK", "Keep to one way"),
        ("[40]AA", r"lacks the \[/40\]"),
        ("[40]AA[/50]", r"'\[/50\]' cannot be used there"),
        ("[40]AA,[50]KK[/50][/40]", r"'\[50\]' cannot be used there"),
        ("AA[/40]", "cannot be used there"),
        ("[101]AA[/101]", "cannot be used there"),
        ("AhKh-AsJs", "the same suits"),
        ("AhKh-Qh2h", "A dash joins"),
        ("15%", "list them"),
        ("AA\t100%", "a weight follows a colon"),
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


@pytest.mark.parametrize(
    "text", ["*** TURN *** [Qs Jh 2h] [7c]", "Board: Qs-Jh-2h | 7c", "flop (QsJh2h) / turn 7c"]
)
def test_a_board_from_a_hand_history(text):
    assert parse_board(text) == parse_board("QsJh2h7c")


@pytest.mark.parametrize("seed", range(20))
def test_the_three_ways_to_write_weights_agree(seed):
    generator = random.Random(seed)
    kinds = ["".join(ranks) for ranks in itertools.combinations_with_replacement("AKT97532", 2)]
    generator.shuffle(kinds)
    percents = [100, *generator.choices([0.5, 1, 10, 22, 35, 75, 99, 100], k=8)]
    runs = [(percent, kinds[4 * k : 4 * k + 4]) for k, percent in enumerate(percents)]
    after = [f"{kind}:{percent}%" for percent, run in runs for kind in run]
    around = [f"[{percent}]{','.join(run)}[/{percent}]" for percent, run in runs]
    before = [f"{percent}:{','.join(run)}" for percent, run in runs]
    first, *others = (
        parse_range(untidy(groups, generator, [",", "; ", "\r\n"]))
        for groups in (after, around, before)
    )
    assert others == [first, first] and len(first) == 8 * 6 + 28 * 16


def test_any_text_is_refused_or_comes_back():
    generator = random.Random(0)
    pieces = [*",,,:: -+%[]/.e0", "AA", "75", "K9s", "AhKh", "Ah2h", "40:", "[40]", "[/40]", "10"]
    read = 0
    for _ in range(5_000):
        text = "".join(generator.choices(pieces, k=generator.randint(1, 6)))
        try:
            weights = parse_range(text)
        except ValueError as refusal:
            assert str(refusal).endswith(".")  # It is one of our sentences.
        else:
            read += 1
            assert parse_range(format_range(weights)) == weights
    assert read > 100


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("QQ+,A5s-A2s:0.5\n", "utf-8"),
        ("QQ+\r\nA5s-A2s:0.5\r\n\x1a", "utf-8-sig"),
        ("QQ+\tA5s-A2s:0.5\r\n", "utf-16"),
        ("QQ+,A5s-A2s:0.5", "utf-16-be"),
        ("QQ+,\xa0A5s–A2s:0.5", "cp1252"),
        ('sep=;\r\n"QQ+,A5s-A2s:0.5";;\r\n;;\r\n', "utf-8-sig"),
    ],
)
def test_range_files(text, encoding, tmp_path):
    path = tmp_path / "range.txt"
    path.write_bytes(text.encode(encoding))
    assert parse_range(range_files.text_of(str(path))) == parse_range("QQ+,A5s-A2s:0.5")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"AA,75\r\nKK,25\r\n", "a column of hands and one of weights"),
        (b"AA,AKx", "range.txt cannot be read as a range. The group 'AKx'"),
        (b"", "is empty"),
        (b"PK\3\4", "is a workbook"),
        (b" " * 4_000_001, "too large"),
    ],
    ids=["columns", "group", "empty", "workbook", "large"],
)
def test_range_files_that_are_refused(content, message, tmp_path):
    (tmp_path / "range.txt").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        range_files.text_of(str(tmp_path / "range.txt"))


def test_a_range_is_not_taken_for_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "AA").write_text("KK")
    assert [range_files.text_of(text) for text in ("AA", "./AA")] == ["AA", "KK"]
    assert range_files.text_of("[40]AA[/50]") == "[40]AA[/50]"  # `spot` names its fault.
    with pytest.raises(FileNotFoundError, match="neither a range nor a file"):
        range_files.text_of("oop.txt")
