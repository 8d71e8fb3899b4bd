"""A checkpoint that was edited, checksums and all, is refused or runs on."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from card_games import limit

from vr_mccfr import Solver

EDITOR = Path(__file__).with_name("edit_checkpoints.py")


@pytest.mark.parametrize("backend", ["compiled", "hands", "graph", "streaming", "cards"])
def test_no_edit_of_a_member_gives_a_crash_a_hang_or_nan(backend, tmp_path):
    done = subprocess.run(
        [sys.executable, EDITOR, backend], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr[-3000:]
    refused, taken = map(int, done.stdout.split())
    assert refused > 50 and taken > 20


@pytest.mark.parametrize("backend", ["compiled", "hands", "graph", "cards"])
def test_a_small_file_cannot_ask_for_a_huge_model(backend, tmp_path):
    Solver(limit(1, 3, 1, "0"), "cfr", backend=backend).save(tmp_path / "small")
    huge = "universal_poker(bettingAbstraction=fullgame,numRanks=13,numSuits=4,stack=20000 20000)"
    with zipfile.ZipFile(tmp_path / "small") as old, zipfile.ZipFile(tmp_path / "huge", "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name == "manifest.json":
                Solver(huge, backend="streaming").save(tmp_path / "named")
                with zipfile.ZipFile(tmp_path / "named") as named:
                    game = json.loads(named.read(name))["game"]
                content = json.dumps(json.loads(content) | {"game": game})
            new.writestr(name, content)
    with pytest.raises(ValueError, match="does not fit"):
        Solver.load(tmp_path / "huge")
