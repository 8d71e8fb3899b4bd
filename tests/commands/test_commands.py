"""`solve`, `play` and `benchmark`, as a user runs them."""

import io
import re
import signal
import subprocess
import sys
import time

import pytest
from conftest import ROOT

from vr_mccfr import Solver, commands, load_policy, subgame
from vr_mccfr.games import loading, states

POLICY = f"--policy={ROOT / 'tests' / 'fixtures' / 'policy-v1.json'}"


def test_open_spiels_example_flags(command):
    flags = ["--game=kuhn_poker", "--players=3", "--sampling=external", "--print_freq=400"]
    status, out, _ = command("solve", *flags, "--iterations=1000")
    assert status == 0
    assert re.findall(r"Iteration ([\d,]+): NashConv", out) == ["400", "800", "1,000"]
    assert "no equilibrium is promised" in out
    ours, theirs = re.findall(r"NashConv.*? (\d[\d.e-]*)", out)[-2:]
    assert out.splitlines()[-1].startswith("Final NashConv, by OpenSpiel's")
    assert float(ours) == pytest.approx(float(theirs))


def test_the_last_line_names_its_judge(command, monkeypatch):
    monkeypatch.setattr("vr_mccfr.commands.rating._OPEN_SPIEL_HISTORIES", 10)
    assert (
        "by the compiled best response (--open_spiel_check" in command("solve")[1].splitlines()[-1]
    )
    assert "by OpenSpiel's" in command("solve", "--open_spiel_check")[1].splitlines()[-1]
    out = command(
        "solve", "--game=phantom_ttt", "--backend=streaming", "--iterations=100", "--players=2"
    )[1]
    assert re.search(r"Iteration 100: [\d,]+ information states, [\d.]+ MB", out)
    assert out.splitlines()[-1].startswith("Payoff against uniform play: ")
    assert "exploitability" not in out


def test_target_output_and_table(command):
    status, out, _ = command("solve", "--target=1e-4", "--output=p.json", "--show")
    assert status == 0
    assert float(out.split()[-1]) <= 1e-4
    assert str(load_policy("p.json")) in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["slove"], "Did you mean 'solve'"),
        (["solve", "--game=leduc"], "'leduc_poker'"),
        (["solve", "--game=kuhn_poker(players=1)"], "2 to 10 players"),
        (["solve", "--game=nim", "--players=3"], "has 2 players"),
        (["solve", "--game=missing.efg"], "no EFG file"),
        (["solve", "--iteration=5"], "iterations"),
        (["solve", "--iterations=many"], "whole number"),
        (["solve", "--sampling=extrnal"], "Did you mean 'external'"),
        (["solve", "--algorithm=cfr", "--baseline=state"], "sampling='public'"),
        (["solve", "--print_freq=0"], "above 0"),
        (["solve", "leduc_poker"], "Unexpected argument"),
        (["solve", "--output=policy.txt"], ".json or .csv"),
        (["solve", "--checkpoint=no/such/folder"], "Cannot write"),
        (["solve", "--checkpoint=."], "not a regular file"),
        (["solve", "--checkpoint=a.json", "--output=a.json"], "same file"),
        (["play"], "Name one opponent"),
        (["play", POLICY, "--seat=2"], "seats 0 to 1"),
        (["compare", "--solvers=cpp-outcom"], "'cpp-outcome'"),
        (["compare", "--solvers=auto:decay=7"], "at most 1"),
        (["reproduce", "--runs=0"], "1 or more"),
        (["benchmark", "--sections=sped"], "'speed'"),
    ],
)
def test_a_mistake_is_one_line_before_any_work(command, arguments, message):
    status, out, err = command(*arguments)
    assert (status, out) == (1, "")
    assert len(err.splitlines()) == 1
    assert message in err


@pytest.mark.parametrize("name", commands.COMMANDS)
def test_help(command, name):
    status, out, _ = command(name, "--help")
    assert status == 0
    assert f"vr-mccfr {name}" in out
    assert name in command()[1]


def test_the_same_command_resumes_toward_the_same_total(command):
    flags = ["solve", "--game=leduc_poker", "--algorithm=vr-mccfr+", "--seed=4", "--checkpoint=run"]
    command(*flags, "--iterations=300")
    for _ in range(2):
        assert "Resuming run" in command(*flags, "--iterations=1e3")[1]
    unbroken = Solver("leduc_poker", "vr-mccfr+", seed=4)
    unbroken.run(1000)
    for flag in (
        "--seed=5",
        "--algorithm=cfr",
        "--game=kuhn_poker",
        "--nobootstrap",
        "--players=3",
    ):
        status, _, err = command("solve", "--checkpoint=run", flag)
        assert status == 1
        assert "contradicts" in err or "is for the game" in err
    assert Solver.load("run").average_policy().to_dict() == unbroken.average_policy().to_dict()


def test_a_file_that_is_no_checkpoint_is_left_alone(command, tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert command("solve", "--checkpoint=notes")[0] == 1
    assert (tmp_path / "notes").read_text() == "mine"


def test_the_memory_cap_keeps_the_run(command):
    flags = ["solve", "--game=phantom_ttt", "--checkpoint=run", "--iterations=1000"]
    flags.append("--max_histories=1000")  # so that no model is built to rate it
    status, _, err = command(*flags, "--max_memory_mb=0.3")
    assert status == 1
    assert "larger max_memory_mb" in err
    assert 0 < Solver.load("run").iterations < 1000
    assert command(*flags, "--max_memory_mb=100")[0] == 0


@pytest.mark.parametrize(
    ("backend", "stop"), [("compiled", signal.SIGINT), ("streaming", signal.SIGTERM)]
)
def test_a_signal_saves_the_run(tmp_path, backend, stop):
    flags = [
        f"--backend={backend}",
        "--seconds=200",
        "--checkpoint=run",
        "--checkpoint_seconds=0.1",
    ]
    script = [sys.executable, ROOT / "scripts" / "solve.py", *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(script, cwd=tmp_path, **pipes) as process:
        while not (tmp_path / "run").exists() and process.poll() is None:  # the periodic save
            time.sleep(0.05)
        process.send_signal(stop)
        out, err = process.communicate()
    assert process.returncode == 128 + stop
    assert "Traceback" not in err
    assert f"Stopped at iteration {Solver.load(tmp_path / 'run').iterations:,}." in out


def test_play_shows_only_your_own_card(command, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("dance\n\n9\n BET \n" + "1\n" * 9))
    status, out, err = command("play", POLICY, "--seed=1")
    assert (status, err) == (0, "")
    assert out.count("is not a move here. Choose from: Pass, Bet") == 3
    assert "after the moves" not in out  # The history holds the other player's card.
    assert all(re.fullmatch(r"[012][pb]*", view) for view in re.findall(r"You see:\n(.*)", out))
    payoffs = [float(payoff) for payoff in re.findall(r"Your payoff: (\S+)", out)]
    assert len(payoffs) >= 5
    assert out.endswith(f"Games finished: {len(payoffs)}. Your total: {sum(payoffs):+g}\n")


POKER = "universal_poker(betting=limit,numRanks=3,numSuits=2,numRounds=1,numBoardCards=0)"


def test_play_takes_moves_as_people_say_them(command, monkeypatch):
    command("solve", f"--game={POKER}", "--iterations=10", "--checkpoint=run")
    monkeypatch.setattr("sys.stdin", io.StringIO("hint\n" + "call\n" * 9))
    out = command("play", "--checkpoint=run", "--games=2", "--seed=0")[1]
    assert "] check" in out and "  check: played" in out and "move=" not in out
    assert "Games finished: 2" in out and "not a move" not in out


def test_a_name_that_fits_two_moves_is_refused(command, monkeypatch, tmp_path):
    (tmp_path / "g.efg").write_text(
        'EFG 2 R "" { "A" "B" }\np "" 1 1 "" { "Go" "GO" } 0\n'
        't "" 1 "" { 1, -1 }\nt "" 2 "" { 2, -2 }\n'
    )
    command("solve", "--game=g.efg", "--iterations=10", "--checkpoint=run")
    monkeypatch.setattr("sys.stdin", io.StringIO("go\nGO\n"))
    out = command("play", "--checkpoint=run", "--games=1")[1]
    assert "fits 2 moves here: Go, GO" in out and "Your payoff: +2" in out
    status, _, err = command("solve", "--game=g.efg", "--moves=go")
    assert status == 1 and "(Go)" in err and "(GO)" in err


def test_ranges_may_be_the_policy_of_an_earlier_subgame(command):
    flags = ["solve", "--game=leduc_poker", "--algorithm=cfr+", "--iterations=20"]
    command(*flags, "--moves=0,1,raise", "--output=early.json")
    later = "--moves=0,1,Raise,call,4"
    assert command(*flags, later, "--ranges=early.json", "--checkpoint=run")[0] == 0
    state = states.replay(loading.load("leduc_poker"), [0, 1, 2, 1, 4])
    expected = Solver(subgame(state, load_policy("early.json")), "cfr+")
    expected.run(20)
    assert Solver.load("run").values() == expected.values()
    command("solve", "--moves=0,1", "--iterations=10", "--output=kuhn.json")
    for other in ("kuhn.json", POLICY.partition("=")[2]):
        status, _, err = command(*flags, later, f"--ranges={other}")
        assert status == 1 and "kuhn_poker" in err


def test_a_disagreement_with_open_spiel_is_an_error(command, monkeypatch, tmp_path):
    monkeypatch.setattr("vr_mccfr.commands.open_spiel_check.rate", lambda *_: 0.25)
    status, out, err = command("solve", "--iterations=100", "--output=p.json")
    assert status == 1 and "as 0.25, and the compiled best response as 0.0" in err
    assert out.endswith("module: 0.25\n") and "Value for each player" not in out
    assert (tmp_path / "p.json").exists()


def test_play_hides_a_pending_simultaneous_move(command, monkeypatch):
    command(
        "solve",
        "--game=repeated_game(stage_game=matrix_rps(),num_repetitions=1)",
        "--checkpoint=run",
    )
    monkeypatch.setattr("sys.stdin", io.StringIO("1\n" * 20))
    out = command("play", "--checkpoint=run", "--seat=1", "--games=20", "--seed=0")[1]
    assert len(set(re.findall(r"You see:(.*?)Your move", out, re.DOTALL))) == 1
    assert len(set(re.findall(r"Your payoff: (\S+)", out))) == 3


def test_benchmark_prints_a_table(command, monkeypatch):
    monkeypatch.setattr("vr_mccfr.benchmarks.convergence.median_exploitability", lambda *_: 0.01)
    status, out, _ = command("benchmark", "--sections=convergence")
    assert status == 0
    assert "| 0.01 | ≤ 0.035 |" in out
    assert "| 0.01 | ≤ 0.0025, **missed** |" in out


def test_a_section_of_the_benchmark_really_runs(command, monkeypatch):
    """It counts iterations and reads no clock, so its figures are the same on every machine."""
    monkeypatch.setattr("vr_mccfr.benchmarks.comparators._SEEDS", 1)
    status, out, _ = command("benchmark", "--sections=standard_samplers")
    ratios = [float(ratio) for ratio in re.findall(r"\| ([\d.]+) \| ≤ 1.25", out)]
    assert status == 0 and len(ratios) == 6
    assert all(0.2 < ratio < 5 for ratio in ratios)


def test_a_game_that_is_over_before_it_starts(command, tmp_path):
    (tmp_path / "g.efg").write_text('EFG 2 R "" { "A" "B" }\nt "" 1 "" { 1, -1 }\n')
    status, out, _ = command("solve", "--game=g.efg")
    assert status == 0
    assert "Value for each player: 1, -1" in out and out.endswith(": 0\n")
