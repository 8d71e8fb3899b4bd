"""Closed streams, signals, full disks and little memory."""

import errno
import os
import pty
import signal
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT

from vr_mccfr import Solver, commands, load_policy
from vr_mccfr.commands import signals

SOLVE = [sys.executable, str(ROOT / "scripts" / "solve.py")]


def redirected(redirection, arguments, folder):
    shell = ["sh", "-c", f'exec "$@" {redirection}', "sh", *arguments]
    return subprocess.run(shell, cwd=folder, capture_output=True, text=True, check=False)


def test_the_library_works_without_stdin_and_stderr(tmp_path):
    program = """
import vr_mccfr
vr_mccfr.Solver("kuhn_poker", "cfr+").run(10, progress=True)
for _ in range(2):
    result = vr_mccfr.compare("kuhn_poker", ["cfr+"], iterations=100, seeds=1, jobs=2)
print(result.points[-1].value, result.reused)
"""
    value, reused = redirected("<&- 2>&-", [sys.executable, "-c", program], tmp_path).stdout.split()
    assert (float(value), reused) == (pytest.approx(0.001194, abs=1e-6), "1")


@pytest.mark.parametrize("redirection", ["<&- >&- 2>&-", "2</dev/null"])
def test_solve_needs_no_streams(tmp_path, redirection):
    arguments = [*SOLVE, "--iterations=100", "--checkpoint=run"]
    assert redirected(redirection, arguments, tmp_path).returncode == 0
    assert Solver.load(tmp_path / "run").iterations == 100


def test_output_that_cannot_be_written_is_reported(tmp_path):
    done = redirected("1</dev/null", [*SOLVE, "--help"], tmp_path)
    assert done.returncode == 1
    assert done.stderr.startswith("error: Cannot write to standard output")
    assert len(done.stderr.splitlines()) == 1


def test_a_reader_that_leaves_is_no_error(command, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", pipe)
        assert command("--help") == (141, "", "")


@pytest.fixture
def hang_ups():
    """Under nohup this process ignores SIGHUP, and so would its children."""
    previous = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, previous)


def test_a_closed_terminal_saves_both_files(tmp_path, hang_ups):
    flags = ["--seconds=200", "--checkpoint=run", "--output=p.json"]
    ours, theirs = pty.openpty()
    with subprocess.Popen([*SOLVE, *flags], cwd=tmp_path, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        while b"Iteration" not in shown:
            shown += os.read(ours, 1000)
        os.close(ours)
        process.send_signal(signal.SIGHUP)
    assert process.returncode == 128 + signal.SIGHUP
    saved = Solver.load(tmp_path / "run")
    assert saved.iterations >= 100
    assert str(load_policy(tmp_path / "p.json")) == str(saved.average_policy())


def test_only_a_second_deliberate_signal_interrupts(hang_ups):
    with signals.noted() as received:
        for number in (signal.SIGHUP, signal.SIGHUP, signal.SIGTERM):
            signal.raise_signal(number)
        with pytest.raises(signals.Stopped):
            signal.raise_signal(signal.SIGINT)
    assert received[0] == signal.SIGHUP
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # as nohup does
    with signals.noted() as received:
        signal.raise_signal(signal.SIGHUP)
    assert received == []


def test_a_terminated_comparison_writes_what_it_has(command, monkeypatch, tmp_path):
    def build(spec, game, seed):
        if seed == 1:
            signal.raise_signal(signal.SIGTERM)
        return Solver(game, spec)

    monkeypatch.setattr("vr_mccfr.experiments.contenders.build", build)
    flags = ["--game=kuhn_poker", "--solvers=cfr+", "--iterations=1", "--jobs=1", "--output=."]
    assert command("compare", *flags)[0] == 128 + signal.SIGTERM
    assert (tmp_path / "results.csv").read_text().splitlines()[1].startswith("kuhn_poker,cfr+,0,1,")


def test_ctrl_c_during_the_imports_is_quiet(tmp_path):
    program = f"""
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def press(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(press)
runpy.run_path({SOLVE[1]!r}, run_name="__main__")
"""
    done = redirected("", [sys.executable, "-c", program], tmp_path)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, "")


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("where", "fault", "message"),
    [
        ("solver.Solver.__init__", raising(MemoryError()), "Memory ran out while loading the game"),
        (
            "engine.Engine.run_until",
            raising(MemoryError("std::bad_alloc")),
            "Memory ran out while solving",
        ),
        (
            "solver.Solver.save",
            lambda *_: np.zeros(2**60, np.uint8),
            "Memory ran out while writing run",
        ),
        ("solver.Solver.__init__", raising(ValueError()), "ValueError"),
    ],
)
def test_no_message_is_empty(command, monkeypatch, where, fault, message):
    monkeypatch.setattr(f"vr_mccfr.{where}", fault)
    status, _, err = command("solve", "--iterations=1", "--checkpoint=run")
    assert status == 1
    assert err.splitlines()[-1].startswith(f"error: {message}")


def test_no_failure_hides_another(command, monkeypatch):
    monkeypatch.setattr("os.fsync", raising(OSError(errno.ENOSPC, "No space left on device")))
    flags = ["solve", "--iterations=1", "--checkpoint=run", "--output=p.json"]
    status, _, err = command(*flags)
    assert status == 1
    assert "Cannot write run" in err and "Cannot write p.json" in err
    monkeypatch.setattr("vr_mccfr.engine.Engine.run_until", raising(ValueError("the first fault")))
    err = command(*flags)[2]
    assert "the first fault" in err and "Cannot write run" in err and "Cannot write p.json" in err


def test_home_is_expanded(command, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    flags = ["--game=kuhn_poker", "--solvers=cfr+", "--iterations=1", "--seeds=1", "--jobs=1"]
    assert command("compare", *flags, "--output=~/a")[0] == 0
    assert (tmp_path / "home" / "a" / "comparison.png").is_file()
    assert "same file" in command("solve", "--checkpoint=~/p.json", "--output=home/p.json")[2]
    assert "There is no" in command("play", "--policy=~no-such-user/p.json")[2]
    assert "Cannot make the folder" in command("reproduce", "--output=~/a/results.csv")[2]
    assert os.listdir(tmp_path) == ["home"]


@pytest.mark.parametrize("name", commands.COMMANDS)
def test_help_shows_no_module_names(command, name):
    assert "vr_mccfr" not in command(name, "--help")[1]


def test_help_starts_with_the_flags_that_matter(command):
    lines = command("solve", "--help")[1].splitlines()
    listed = [line.split()[0] for line in lines if line.startswith("  --")]
    assert listed[:3] == ["--game", "--algorithm", "--iterations"]


@pytest.mark.parametrize("argument", ["--game={}", "--game=kuhn_poker({}=1)", "{}"])
def test_a_long_game_string_is_cut_short_in_an_error(command, argument):
    status, _, err = command("solve", argument.format("x" * 50_000))
    assert status == 1
    assert len(err) < 5000
