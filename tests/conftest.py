import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from vr_mccfr import commands
from vr_mccfr.runtime import compiling

# It copies a limit that some tests lower, and so must not be first imported during one of them.
importlib.import_module("vr_mccfr.backends.graph.plan")

ROOT = Path(__file__).resolve().parents[1]
# Child processes import this checkout, and can unpickle the games of these tests.
os.environ["PYTHONPATH"] = os.pathsep.join([str(ROOT), str(ROOT / "tests" / "support")])
compiling._announced = True  # What a command prints must not depend on which test runs first.


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs a command in an empty folder. Returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = commands.main(arguments)
        return status, *capfd.readouterr()

    return run


@pytest.fixture
def python(tmp_path):
    """Runs a program in a new process, and returns what it printed."""

    def run(program):
        done = subprocess.run(
            [sys.executable, "-c", program],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
