"""Nothing that happens on the way loses the work of a long run, or passes it off as solved."""

import collections
import errno
import shutil
import signal
import zipfile

import pytest

from vr_mccfr import Solver, display, load_policy, poker
from vr_mccfr.backends.cards.exact.traverser import CardsTraverser
from vr_mccfr.storage import files

RANGES = "--oop=22+,A2s+,K8s+,ATo+", "--ip=22+,A2+,K5s+"
TOO_LARGE = ("solve", *RANGES, "--board=Ks7h2d9c", "--pot=550", "--stack=9750", "--bets=33%,75%")
TOO_LARGE += ("--raises=3x", "--max_memory_mb=10")
RIVER = "solve", *RANGES, "--board=Ks7h2d9c3s", "--pot=100", "--stack=400", "--bets=50%,a"
Usage = collections.namedtuple("Usage", "total used free")


def tables(solver, path):
    solver.save(path)
    with zipfile.ZipFile(path) as saved:
        return {name: saved.read(name) for name in saved.namelist()}


def test_a_second_ctrl_c_leaves_whole_passes_on_cards(monkeypatch, tmp_path):
    game = poker.spot("Ks7h2d9c", ("AA,65s", "QQ"), pot=2, stack=4, bets="a")
    stopped, steady = Solver(game, "fastest", threads=1), Solver(game, "fastest", threads=1)
    stopped.run(3)
    run = CardsTraverser.run

    def pressed_twice(*arguments, **keywords):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        pressed_twice.finished = False
        result = run(*arguments, **keywords)
        pressed_twice.finished = True
        return result

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(CardsTraverser, "run", pressed_twice)
        stopped.run(1)
    signal.signal(signal.SIGINT, previous)
    assert pressed_twice.finished
    stopped.run(10 - stopped.iterations)
    steady.run(10)
    assert tables(stopped, tmp_path / "a") == tables(steady, tmp_path / "b")


def test_a_failed_periodic_save_does_not_end_the_run(command, monkeypatch):
    save, failures = Solver.save, iter([OSError(errno.ENOSPC, "No space left on device")])

    def fails_once(solver, path):
        if solver.iterations and (error := next(failures, None)):
            raise error
        save(solver, path)

    monkeypatch.setattr(Solver, "save", fails_once)
    status, _, errors = command("solve", "--checkpoint=run", "--checkpoint_seconds=1e-9")
    assert status == 0 and "No space left" in errors and "The run goes on" in errors
    assert Solver.load("run").iterations == 10_000


def test_a_disk_that_is_too_small_is_found_before_solving(command, monkeypatch, tmp_path):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: Usage(10**9, 10**9, 100))
    status, output, errors = command("solve", "--checkpoint=run")
    assert status == 1 and "the disk has" in errors and "teration" not in output
    assert not list(tmp_path.iterdir())


def test_a_save_removes_the_draft_of_a_killed_process_and_no_other(tmp_path):
    path, dead = tmp_path / "run", tmp_path / ".run.0123abcd.tmp"
    others = [tmp_path / ".other.0123abcd.tmp", tmp_path / ".run.notes.tmp"]
    with files.replacing(path) as living:
        living.write(b"still being written")
        living.flush()
        for each in (dead, *others):
            each.write_bytes(b"half")
        Solver("kuhn_poker").save(path)
    assert path.read_bytes() == b"still being written"
    assert set(tmp_path.iterdir()) == {path, *others}


def test_loading_on_cards_keeps_to_the_memory_cap(tmp_path):
    Solver("flop_holdem(numRanks=4)", "fastest").save(tmp_path / "run")
    with pytest.raises(ValueError, match="does not fit in memory"):
        Solver.load(tmp_path / "run", max_memory_mb=0.01)


def test_a_spot_that_does_not_fit_is_refused_with_its_size(command):
    status, output, errors = command(*TOO_LARGE)
    assert status == 1 and " MB" in errors and "--seconds" in errors and not output


def test_a_sampled_spot_that_is_far_from_solved_fails(command):
    status, _, errors = command(*RIVER, "--buckets=2", "--sampling=outcome")
    assert status == 1 and "not solved" in errors


def test_whatever_shows_buckets_says_so(command, monkeypatch, tmp_path):
    monkeypatch.setattr("builtins.input", lambda _="": "quit")
    solving = *RIVER, "--buckets=5", "--iterations=100", "--checkpoint=run", "--output=policy.json"
    for words in (solving, ("show", "--checkpoint=run"), ("play", "--policy=policy.json")):
        status, output, _ = command(*words)
        assert status == 0 and display.BUCKETS in " ".join(output.split())
    solver, policy = Solver.load("run"), load_policy("policy.json")
    policy.save("policy.csv")
    poker.table(solver).save("table.csv")
    texts = [(tmp_path / name).read_text() for name in ("policy.csv", "table.csv")]
    for text in (*texts, repr(solver), str(policy), policy._repr_html_()):
        assert "bucket" in text
