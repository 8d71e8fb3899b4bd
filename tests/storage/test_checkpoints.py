"""Saving, resuming, and what can go wrong on the way."""

import contextlib
import copy
import gc
import json
import pickle
import signal
import struct
import subprocess
import sys
import threading
import time
import zipfile

import numpy as np
import pyspiel
import pytest
import small_games
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from small_games import ACPC

import vr_mccfr
from vr_mccfr import Solver
from vr_mccfr.core import config

FIXTURES = ROOT / "tests" / "fixtures"
RUNS = [
    *({"game": "leduc_poker", "algorithm": algorithm} for algorithm in config.ALGORITHMS),
    {"game": "leduc_poker", "sampling": "outcome", "baseline": "predictive"},
    {"game": "leduc_poker", "sampling": "external", "averaging": "sampled", "baseline": "state"},
    {"game": "leduc_poker", "backend": "streaming"},
    {"game": "phantom_ttt", "regrets": "plus", "backend": "streaming"},
    *(
        {"game": "leduc_poker", "backend": b, "algorithm": a}
        for b in ("hands", "graph")
        for a in ("auto", "dcfr+", "pcfr+")
    ),
    {
        "game": "leduc_poker",
        "backend": "graph",
        "sampling": "external",
        "baseline": "history",
        "draws": "stratified",
    },
    {"game": "leduc_poker", "backend": "graph", "sampling": "external", "baseline": "infoset"},
    {"game": "leduc_poker", "backend": "streaming", "averaging": "sampled"},
    {"game": "tarok"},
]


def contents(solver, tmp_path):
    """All that the solver has learned, and where its generator stands, bit for bit."""
    solver.save(tmp_path / "contents")
    with zipfile.ZipFile(tmp_path / "contents") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    if "baseline_name" in members:  # Their order is that of a hash table.
        keys, values = (np.frombuffer(members.pop(n), "<u8") for n in ("baseline_name", "baseline"))
        members["baseline"] = dict(zip(keys.tolist(), values.tolist(), strict=True))
    return members


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        members["manifest.json"] = json.loads(members["manifest.json"])
        change(members)
        members["manifest.json"] = json.dumps(members["manifest.json"])
        for name, data in members.items():
            new.writestr(name, data)
    return target


def test_resuming_in_a_new_process_is_bit_for_bit(tmp_path, python):
    solvers = [Solver(**options, seed=3) for options in RUNS]
    for k, solver in enumerate(solvers):
        solver.run(37)
        solver.save(tmp_path / str(k))
    python(f"""
import vr_mccfr
for k in range({len(RUNS)}):
    solver = vr_mccfr.Solver.load(str(k))
    solver.run(40)
    solver.save(str(k))""")
    for k, solver in enumerate(solvers):
        solver.run(40)
        assert contents(Solver.load(tmp_path / str(k)), tmp_path) == contents(solver, tmp_path), (
            RUNS[k]
        )


@pytest.mark.parametrize(
    ("game", "backend"),
    [
        *(
            (game, None)
            for game in (small_games.load("skewed"), small_games.Corridor(), "matrix_rps")
        ),
        ("phantom_ttt", "streaming"),
        ("leduc_poker", "graph"),
    ],
)
def test_solvers_pickle_and_copy(game, backend, tmp_path):
    solver = vr_mccfr.OutcomeSamplingSolver(game, backend=backend)
    solver.run(20)
    twins = pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver)
    for each in (solver, *twins):
        each.run(20)
    assert type(twins[0]) is type(solver)
    assert (
        contents(twins[0], tmp_path) == contents(twins[1], tmp_path) == contents(solver, tmp_path)
    )


def test_efg_and_acpc_games_reload_without_their_source(tmp_path):
    source = tmp_path / "game.efg"
    source.write_text(small_games.SKEWED)
    acpc = pyspiel.universal_poker.load_universal_poker_from_acpc_gamedef(ACPC)
    games = [source, f"efg_game(filename={source})", acpc, pyspiel.hunl_game_string("fcpa")]
    solvers = [Solver(game) for game in games]
    source.unlink()
    for solver in solvers:
        solver.run(20)
        solver.save(tmp_path / "run")
        assert str(Solver.load(tmp_path / "run").average_policy()) == str(solver.average_policy())


def test_python_code_must_be_passed_again(tmp_path):
    functions = {
        "infostate_key": lambda state, player: "k" + state.information_state_string(player),
        "baseline": lambda state, player, action: action / 2,
    }
    solver, path = Solver(small_games.Corridor(), **functions), tmp_path / "run"
    solver.run(10)
    solver.save(path)
    with pytest.raises(ValueError, match=r"baseline=\.\.\., infostate_key=\.\.\."):
        Solver.load(path)
    with pytest.raises(ValueError, match=r"Corridor.*game=\.\.\."):
        Solver.load(path, **functions)
    with pytest.raises(ValueError, match="does not fit"):
        Solver.load(
            path,
            small_games.Corridor(),
            **functions | {"infostate_key": lambda s, p: str(s.history())},
        )
    with pytest.raises(ValueError, match="does not fit"):
        renamed = {"infostate_key": lambda state, player: state.information_state_string(player)}
        Solver.load(path, small_games.Corridor(), **functions | renamed)
    resumed = Solver.load(path, small_games.Corridor(), **functions)
    assert contents(resumed, tmp_path) == contents(solver, tmp_path)


@pytest.mark.parametrize("backend", ["compiled", "streaming"])
def test_a_checkpoint_for_another_game_is_refused(backend):
    path = FIXTURES / f"{backend}-v1.ckpt"
    assert Solver.load(path, "kuhn_poker(players=2)").iterations == 100
    for other in ("leduc_poker", "kuhn_poker(players=3)"):
        with pytest.raises(ValueError, match="is for the game kuhn_poker"):
            Solver.load(path, other)


@pytest.mark.parametrize("backend", ["compiled", "streaming"])
def test_version_1_opens_whole_and_goes_on(backend):
    """Each holds 100 iterations of `auto` on Kuhn poker. The JSON has its policies."""
    expected = json.loads((FIXTURES / "checkpoints-v1.json").read_text())[backend]
    solver = Solver.load(FIXTURES / f"{backend}-v1.ckpt")
    for iterations, bets in expected.items():
        solver.run(int(iterations) - solver.iterations)
        found = {key: pairs[1][1] for key, pairs in solver.average_policy().to_dict().items()}
        assert found == pytest.approx(bets, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m["manifest.json"].update(version=5), "version 5.*Upgrade"),
        (lambda m: m["manifest.json"].update(format="other"), "not a vr_mccfr checkpoint"),
        (lambda m: m["manifest.json"]["options"].update(sampling="x"), "damaged"),
        (lambda m: m["manifest.json"]["state"].update(passes=-1), "damaged"),
        (lambda m: m.pop("regret"), "'regret' is missing"),
        (lambda m: m.update(regret=m["regret"][:-8]), "do not fit"),
        (lambda m: m.update(regret=struct.pack("<d", np.nan) + m["regret"][8:]), "do not fit"),
        (lambda m: m.update(start=m["start"][:-4] + b"\xff" * 4), "do not fit"),
        (lambda m: m.update(parent=b"\xff" * len(m["parent"])), "do not fit"),
        (lambda m: m.update(rows0=b"\x7f" * len(m["rows0"])), "do not fit"),
    ],
)
def test_a_tampered_file_is_refused(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        Solver.load(rewritten(FIXTURES / "streaming-v1.ckpt", tmp_path / "bad", change))


def test_an_absurd_size_is_refused_before_it_is_allocated(tmp_path):
    data = bytearray((FIXTURES / "streaming-v1.ckpt").read_bytes())
    entry = data.rindex(b"PK\x01\x02")
    data[entry + 20 : entry + 28] = struct.pack("<II", 2**32 - 2, 2**32 - 2)
    (tmp_path / "bad").write_bytes(data)
    with pytest.raises(ValueError, match="more data than its size allows"):
        Solver.load(tmp_path / "bad")


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    backend=st.sampled_from(["compiled", "streaming"]),
    place=st.floats(0, 0.9999),
    flip=st.integers(0, 255),
)
def test_damage_is_an_error_or_harmless(tmp_path_factory, backend, place, flip):
    """A flip of 0 truncates instead. Some bytes of a ZIP, such as its dates, mean nothing."""
    folder, good = tmp_path_factory.getbasetemp(), FIXTURES / f"{backend}-v1.ckpt"
    data = bytearray(good.read_bytes())
    at = int(place * len(data))
    data[at] ^= flip
    (folder / "damaged").write_bytes(data if flip else data[:at])
    try:
        loaded = Solver.load(folder / "damaged")
    except ValueError as error:
        assert "is damaged" in str(error)
    else:
        assert contents(loaded, folder) == contents(Solver.load(good), folder)


def test_a_kill_during_a_save_leaves_the_last_checkpoint(tmp_path):
    program = """
import os, signal, vr_mccfr
from vr_mccfr.storage import archive
solver = vr_mccfr.Solver("leduc_poker")
solver.run(10)
solver.save("run")
solver.run(10)
archive.Writer.put_items = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
solver.save("run")"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=False)
    assert done.returncode == -signal.SIGKILL
    assert next(tmp_path.glob(".run.*.tmp")).stat().st_size > 0
    assert Solver.load(tmp_path / "run").iterations == 10


def test_a_full_disk_during_a_save_leaves_the_last_checkpoint(tmp_path, python):
    """A limit on file size makes the system refuse a write part of the way, as a full disk does."""
    printed = python("""
import resource, vr_mccfr
solver = vr_mccfr.Solver("leduc_poker")
solver.run(10)
solver.save("run")
solver.run(10)
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
try:
    solver.save("run")
except OSError as error:
    print(error)""")
    assert "Cannot write run" in printed
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    assert Solver.load(tmp_path / "run").iterations == 10


def test_an_interrupted_save_ends_with_the_interrupt(tmp_path, monkeypatch):
    solver, members = Solver("kuhn_poker"), []
    solver.save(tmp_path / "run")
    solver.run(10)

    def put_array(self, name, *_):  # as if it came between `open` and `with`
        members.append(self.open(name, "w"))
        raise KeyboardInterrupt

    monkeypatch.setattr("vr_mccfr.storage.archive.Writer.put_array", put_array)
    with pytest.raises(KeyboardInterrupt):
        solver.save(tmp_path / "run")
    with contextlib.suppress(AttributeError, ValueError):  # Its archive is gone.
        members.pop().close()
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    assert Solver.load(tmp_path / "run").iterations == 0


@pytest.mark.parametrize(
    ("backend", "algorithm"),
    [
        *((b, "auto") for b in ("compiled", "streaming", "graph")),
        ("hands", "dcfr+"),
        ("graph", "dcfr+"),
    ],
)
def test_an_interrupted_run_is_consistent(backend, algorithm, tmp_path, monkeypatch):
    monkeypatch.setattr("vr_mccfr.backends.hands.traverser._CELLS_FOR_THREADS", 0)
    solver, unbroken = (
        Solver("leduc_poker", algorithm, backend=backend, threads=2) for _ in range(2)
    )
    solver.run(1)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    gc.disable()  # A finalizer would swallow the interrupt.
    try:
        for k in range(40):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 0.001 + k * 1e-4)
                solver.run(seconds=60)
    finally:
        gc.enable()
        signal.signal(signal.SIGALRM, previous)
    solver.run(1)
    unbroken.run(solver.iterations)
    assert contents(solver, tmp_path) == contents(unbroken, tmp_path)


@pytest.mark.parametrize(("backend", "count"), [("compiled", 20_000), ("streaming", 200)])
def test_threads_on_one_solver_take_turns(backend, count, tmp_path):
    shared, alone = (Solver("leduc_poker", backend=backend) for _ in range(2))

    def work(name):
        for _ in range(5):
            shared.run(count)
            shared.iteration()
            shared.average_policy().to_dict()
            shared.save(tmp_path / name)

    threads = [threading.Thread(target=work, args=[name]) for name in "ab"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    alone.run(10 * (count + 1))
    assert contents(shared, tmp_path) == contents(alone, tmp_path)


def test_one_solver_runs_while_another_is_inside_its_kernel():
    busy, other = Solver("leduc_poker"), Solver("kuhn_poker")
    other.run(1)
    thread = threading.Thread(target=busy._backend.advance, args=[10**6])
    thread.start()
    while busy.iterations == 0:
        time.sleep(0.001)
    other.run(100)
    assert busy.iterations < 10**6
    thread.join()


@pytest.mark.parametrize(
    "options",
    [{}, {"sampling": "outcome"}, {"backend": "streaming", "sampling": "outcome"}],
    ids=str,
)
def test_a_new_baseline_function_is_used_after_loading(options, tmp_path):
    solver = Solver("kuhn_poker", "vr-mccfr+", baseline=lambda *_: 0.0, **options)
    solver.run(100)
    solver.save(tmp_path / "run")
    same, other = (Solver.load(tmp_path / "run", baseline=lambda *_, b=b: b) for b in (0.0, 9.0))
    for each in (solver, same, other):
        each.run(100)
    assert solver.nash_conv() == same.nash_conv() != other.nash_conv()
