"""A log file gets each line as it happens, and no frames of a progress bar."""

import os
import subprocess
import sys
import time

import pytest

BUFFERED = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}


@pytest.mark.parametrize(
    ("arguments", "line"),
    [
        (["solve", "--seconds=200"], b"Iteration 1,000:"),
        (
            ["compare", "--game=kuhn_poker", "--solvers=auto", "--seeds=5000", "--jobs=1"],
            b"Run 1 of",
        ),
        (
            ["reproduce", "--runs=500", "--iterations=1e4", "--long_iterations=1e4", "--jobs=1"],
            b"Run 1 of",
        ),
    ],
    ids=["solve", "compare", "reproduce"],
)
def test_a_line_is_there_while_the_command_runs(arguments, line, tmp_path):
    log = tmp_path / "log"
    with log.open("wb") as stream:
        words = [sys.executable, "-m", "vr_mccfr", *arguments]
        run = subprocess.Popen(words, stdout=stream, stderr=stream, env=BUFFERED, cwd=tmp_path)
    try:
        while line not in log.read_bytes() and run.poll() is None:
            time.sleep(0.05)
        assert run.poll() is None
    finally:
        run.kill()
        run.wait()
    assert b"\r" not in log.read_bytes()
