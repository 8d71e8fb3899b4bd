"""`solve`, `show` and `play` on spots and on whole poker games."""

import io
import re
import shlex
from pathlib import Path

import pytest
from conftest import ROOT

from vr_mccfr import Solver, poker

RIVER = "--board=QsJh2h7c3d", "--oop=AA,T9s", "--ip=KK", "--pot=50", "--stack=50"
SMALL_DECK = "--game=flop_holdem(numRanks=3)", "--algorithm=fastest", "--backend=cards"


def numbers(pattern, text):
    return [float(number) for number in re.findall(pattern, text)[-1]]


def test_a_spot_with_a_known_solution(command):
    """With 6 value hands a pot-sized bet has 3 bluffs, so 9 of the 10 hands win the pot."""
    status, out, err = command("solve", *RIVER, "--target=0.01%", "--show")
    assert status == 0 and re.search(r"Setting up \d+ information states in \S+ MB", err)
    assert "Spot: 10 hands OOP and 6 IP; bets river=100%,a" in out and "backend=cards" in out
    chips, percent = numbers(r"Iteration .* exploitability (\S+), or (\S+)% of the pot", out)
    assert percent <= 0.01 and percent == pytest.approx(2 * chips, rel=1e-3)
    shares = numbers(r"Share of the pot: OOP (\S+) \(90.0%\), IP (\S+) \(10.0%\)", out)
    assert shares == pytest.approx([45, 5], abs=0.02)
    assert re.search(r"bet:50 \(all-in\) +(90\.\d|89\.9)%", out)
    assert "by the compiled best response" in out.splitlines()[-1]


def test_open_spiel_judges_a_spot_when_asked(command):
    status, out, _ = command("solve", *RIVER, "--open_spiel_check")
    assert status == 0 and "stops at --target=0.25%" in out
    assert "by OpenSpiel's" in out and float(out.split()[-1]) <= 0.125


def test_a_spot_resumes(command):
    flags = "solve", *RIVER, "--checkpoint=run"
    first, again = command(*flags)[1], command(*flags)[1]
    assert "Resuming" in again and "Iteration" not in again
    assert first.splitlines()[-4:] == again.splitlines()[-4:]
    assert "Resuming" in command(*flags, "--board=2h Qs Jh 7c 3d", "--ip=kk,")[1]
    assert float(command("solve", "--checkpoint=run", "--target=0.001%")[1].split()[-1]) <= 0.0005
    saved = Path("run").read_bytes()
    for flag, message in {
        "--pot=60": "has pot=50",
        "--ip=QQ": "has ranges=",
        "--bets=a": "has bets=",
        "--max_raises=1": "has max_raises=None",
    }.items():
        status, _, err = command(*flags, flag)
        assert status == 1 and message in err and Path("run").read_bytes() == saved
    command("solve", "--iterations=1", "--checkpoint=kuhn")
    assert "which is for kuhn_poker" in command("solve", *RIVER, "--checkpoint=kuhn")[2]


def test_sizes_by_round(command):
    sizes = "--bets=50%", "--river_bets=a", "--turn_raises="
    command("solve", *RIVER, "--board=QsJh2h7c", *sizes, "--iterations=1", "--checkpoint=run")
    stated = Solver.load("run").game.arguments()
    assert stated["bets"] == {"turn": "50%", "river": "a"}
    assert stated["raises"] == {"turn": "", "river": "100%,a"}


def test_the_trees_rules_as_flags(command):
    Path("oop.txt").write_text("AA,\r\nT9s", "utf-16")
    flags = shlex.split(
        "solve --board=QsJh2h7c --oop=oop.txt --ip=KK --pot=5.5 --stack=20 --chip=0.05 --bets=50 "
        "--ip_bets=75 --ip_river_bets=a --raises=3x --donks=25 --max_raises=2 --ip_max_raises=1 "
        "--all_in_threshold=67% --iterations=1 --checkpoint=run"
    )
    status, out, _ = command(*flags)
    assert status == 0 and out.splitlines()[:2] == [
        "Game: poker spot QsJh2h7c (pot 5.5, stack 20)",
        "Spot: 10 hands OOP and 6 IP; bets OOP turn=50% river=50%, IP turn=75% river=a; raises "
        "turn=3x river=3x; donks river=25%; max_raises OOP turn=2 river=2, IP turn=1 river=1; "
        "all_in_threshold 67%; chip 0.05",
    ]
    shares = numbers(r"Share of the pot: OOP (\S+) .* IP (\S+)", out)
    assert sum(shares) == pytest.approx(5.5, abs=1e-4)
    assert "Resuming" in command(*flags)[1]
    assert "has chip=0.05" in command(*flags, "--chip=0.01")[2]


def test_rounding_is_reported(command):
    status, _, err = command("solve", *RIVER, "--pot=6", "--bets=33,35", "--iterations=1")
    assert status == 0 and "warning: With chip=1, rounding merges 33% and 35%" in err


def test_play_in_big_blinds(command, monkeypatch):
    flags = "--oop=AA", "--pot=5.5", "--stack=9.3", "--bets=33,a", "--raises=", "--checkpoint=run"
    command("solve", *RIVER, *flags, "--iterations=1")
    monkeypatch.setattr("sys.stdin", io.StringIO("bet 33%\nb1.820\n"))
    out = command("play", "--checkpoint=run", "--seat=0", "--games=2", "--seed=0")[1]
    assert "pot 5.5, 9.3 behind" in out and "[2] bet:1.82 (33% pot)  [3] bet:9.3 (all-in)" in out
    endings = re.findall(r"went: bet:1.82 (\w+).*?payoff: (\S+)", out, re.S)
    assert len(endings) == 2 and set(endings) <= {("fold", "+2.75"), ("call", "+4.57")}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((*RIVER, "--game=kuhn_poker"), "--game contradicts --board"),
        ((*RIVER, "--players=3"), "--players contradicts --board"),
        (RIVER[:3], "needs --pot, --stack too"),
        (("--bets=50%",), "needs --board"),
        ((*RIVER, "--flop_bets=a"), "--flop_bets has no effect"),
        ((*RIVER, "--ip_turn_max_raises=1"), "--ip_turn_max_raises has no effect"),
        ((*RIVER, "--donks=50%"), "--donks has no effect"),
        ((*RIVER, "--board=QsJh2h7c", "--turn_donks="), "--turn_donks has no effect"),
        ((*RIVER, "--ip_bets=a", "--river_bets=50%"), "with --ip_river_bets"),
        ((*RIVER, "--board=QsJh2h7c3d4d", "--bets=a"), "has 6 cards"),
        ((*RIVER, "--oop=ranges/oop"), "neither a range nor a file"),
        ((*RIVER, "--pot=-5.5"), "pot must be a number above 0"),
        ((*RIVER, "--oop=T9o+"), "Tools disagree"),
        ((*RIVER, "--ranges=AA"), "--oop and --ip"),
        ((*RIVER, "--target=5mbb"), "plain number, or in %"),
        ((*RIVER, "--target=0%"), "above 0"),
        ((*RIVER, "--target=%"), "such as 0.001"),
        (("--target=1%",), "kuhn_poker is not one"),
        (("--game=limit_holdem", "--target=1%"), "or in mbb"),
    ],
)
def test_mistakes(command, flags, message):
    status, out, err = command("solve", *flags)
    assert (status, out) == (1, "") and message in err


def test_a_whole_game_is_rated_in_mbb(command):
    status, out, _ = command("solve", *SMALL_DECK, "--target=20mbb", "--noopen_spiel_check")
    assert status == 0 and re.search(r"Iteration .*, or \S+ mbb,", out) and "Share" not in out
    chips, mbb = numbers(r"Exploitability: (\S+) chips, or (\S+) mbb", out)
    assert chips == float(out.split()[-1]) <= 2 and mbb == pytest.approx(10 * chips, rel=1e-3)


def test_buckets_get_bounds_and_can_be_played(command, monkeypatch):
    """The small deck stands in for a game that is too large to rate or to list."""
    monkeypatch.setattr("vr_mccfr.backends.cards.rating.judge._LONGEST_RATING", 0.0)
    monkeypatch.setattr("vr_mccfr.backends.cards.index.LISTED_IN_FULL", 0)
    files = "--checkpoint=run", "--output=p.json"
    status, out, _ = command("solve", *SMALL_DECK, "--buckets=3", "--iterations=100", *files)
    mbb, chips = numbers(r"real game: (\S+) mbb, or in chips (\S+) \(exact", out)
    assert status == 0 and mbb == pytest.approx(10 * chips, rel=1e-3)
    for opponent in ("--checkpoint=run", "--policy=p.json"):
        monkeypatch.setattr("sys.stdin", io.StringIO("call\n" * 20))
        status, out, _ = command("play", opponent, "--games=2", "--seed=0", "--hint")
        assert status == 0 and "player 1 (small blind)" in out and "Games finished: 2" in out
        assert "[1] fold  [2] call (50)  [3] raise (to 200)" in out and "worth" in out


def test_show(command):
    command("solve", *RIVER, "--checkpoint=run.png")
    table, flags = poker.table(Solver.load("run.png"), "bet:50"), ("show", "--checkpoint=run.png")
    assert command(*flags, "--line=all in")[:2] == (0, f"{table}\n")
    assert command(*flags, "--line=bet:50", "--output=ip.csv")[1] == "Wrote the table to ip.csv.\n"
    table.save("expected.csv")
    assert Path("ip.csv").read_text() == Path("expected.csv").read_text()
    assert "Choose from: check, bet:50" in command(*flags, "--line=bet:5")[2]
    assert ".png or .csv" in command(*flags, "--output=grid.pdf")[2]
    assert "would replace the checkpoint" in command(*flags, "--output=./run.png")[2]
    assert "--checkpoint=FILE" in command("show")[2]


@pytest.mark.parametrize("opponent", ["--checkpoint=run", "--policy=p.json"])
def test_play_deals_from_the_ranges(command, monkeypatch, opponent):
    command("solve", *RIVER, "--target=0.01%", "--checkpoint=run", "--output=p.json")
    monkeypatch.setattr("sys.stdin", io.StringIO("all in\n" * 30))
    status, out, _ = command("play", opponent, "--seat=0", "--games=30", "--seed=0", "--hint")
    assert status == 0 and "unverified" not in out
    hands = re.findall(r"(.)(.) (.)(.) in your hand, board Qs Jh 2h 7c 3d, pot 50, 50 behind", out)
    assert len(hands) == 30 and {high + low for high, _, low, _ in hands} == {"AA", "T9"}
    assert all(one == other for high, one, _, other in hands if high == "T")
    for game in out.split("\nGame ")[1::2]:
        assert bool(re.search("K[cdhs]", game)) == ("bet:50 call" in game)  # Only a showdown tells.
        (worth,) = re.findall(r"all-in\): played .*, worth (\S+)", game)
        assert float(worth) == pytest.approx(-25 if " 9" in game.split("in your")[0] else 50, abs=1)


def test_the_manuals_commands(command, monkeypatch):
    (block,) = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/poker.md").read_text("utf-8"), re.S)[:1]
    monkeypatch.setattr("sys.stdin", io.StringIO("quit\n"))
    for line in block.replace("\\\n", "").splitlines():
        assert command(*shlex.split(line)[1:])[0] == 0
    assert Path("river.png").exists()
