"""The runner, `compare` and `reproduce`."""

import csv
import json
import math
import os

import distributed
import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import cfr, exploitability

import vr_mccfr
from vr_mccfr.experiments import contenders, curves, paper, runs
from vr_mccfr.runtime import thread_pool

LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
SMALL = {"iterations": 100, "seeds": 2, "seconds": None, "progress": False}


def untimed(points):
    return [point._replace(seconds=0, setup_seconds=0) for point in points]


@pytest.mark.parametrize("peer", contenders.PEERS)
def test_peers_are_rated_as_open_spiel_rates_them(peer):
    game = pyspiel.load_game("kuhn_poker")
    solver = contenders.build(peer, game, 0)
    assert runs.advance(solver, 3, None)[0] == 3  # so few that some states are unvisited
    policy = solver.average_policy()
    if peer.startswith("cpp"):
        theirs = pyspiel.nash_conv(game, policy, True) / 2
    else:
        theirs = exploitability.exploitability(game, policy)
    assert runs.rater(game, solver)()[1] == pytest.approx(theirs, abs=1e-9)


def test_compare_command(command, tmp_path):
    solvers = "--solvers=cfr+,vr-mccfr+:decay=0.25:bootstrap=false,python-outcome,cpp-cfr+"
    games = ["--game=kuhn_poker", "--game=matrix_pd"]
    status, out, _ = command(
        "compare", *games, solvers, "--iterations=100", "--seeds=2", "--jobs=1"
    )
    assert status == 0
    assert "seconds to 0.01" in out
    assert "NashConv" in out
    folder = tmp_path / "results" / "compare"
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert len(rows) == 2 * 4 * 2 * len(runs.log_spaced(100))
    values = {
        n: [float(r["value"]) for r in rows if r["solver"] == n] for n in ("cfr+", "cpp-cfr+")
    }
    assert values["cfr+"] == pytest.approx(values["cpp-cfr+"], abs=1e-6)
    assert (
        json.loads((folder / "settings.json").read_text())["versions"]["vr_mccfr"]
        == vr_mccfr.__version__
    )
    assert (folder / "comparison.png").read_bytes().startswith(b"\x89PNG")


def test_users_solvers(tmp_path):
    game = pyspiel.load_game("kuhn_poker")
    solvers = {"ours": "cfr", "class": cfr.CFRSolver, "object": pyspiel.CFRSolver(game)}
    solvers["function"] = lambda game, seed: vr_mccfr.Solver(game, "cfr", seed=seed)
    result = vr_mccfr.compare(game, solvers, output=tmp_path, jobs=1, **SMALL)
    finals = [point.value for point in result.points if point.iteration == 100]
    assert finals == pytest.approx([finals[0]] * 7)


def test_a_game_without_a_best_response_is_rated_by_play(tmp_path):
    options = SMALL | {"iterations": 2, "seeds": 1}
    result = vr_mccfr.compare(
        "dark_hex(board_size=4,gameversion=adh)",
        ["auto", "cpp-outcome"],
        output=tmp_path,
        jobs=1,
        **options,
    )
    assert {point.measure for point in result.points} == {"payoff against uniform"}


def test_finished_runs_are_kept_and_skipped(tmp_path, monkeypatch):
    built = []

    def interrupted(spec, game, seed):
        built.append(seed)
        if built == [0, 1]:
            raise KeyboardInterrupt
        return vr_mccfr.Solver(game, spec, seed=seed)

    monkeypatch.setattr(contenders, "build", interrupted)
    with pytest.raises(KeyboardInterrupt):
        vr_mccfr.compare("kuhn_poker", ["auto"], output=tmp_path, jobs=1, **SMALL)
    assert "auto" in (tmp_path / "results.csv").read_text()
    result = vr_mccfr.compare("kuhn_poker", ["auto"], output=tmp_path, jobs=1, **SMALL)
    assert built == [0, 1, 1]
    assert {point.seed for point in result.points} == {0, 1}


def test_a_failed_or_crashed_run_loses_no_other(tmp_path):
    solvers = {"raises": lambda game: 1 / 0, "dies": lambda game: os._exit(1), "fine": "cpp-cfr"}
    with pytest.warns(UserWarning, match="A run failed"):
        result = vr_mccfr.compare(
            "kuhn_poker", solvers, output=tmp_path, jobs=2, **SMALL | {"seeds": 1}
        )
    assert {point.solver for point in result.points} == {"fine"}
    assert sorted(result.failures) == [
        "dies on kuhn_poker, seed 0: its process crashed, or was killed for lack of memory",
        "raises on kuhn_poker, seed 0: ZeroDivisionError: division by zero",
    ]


def test_a_dask_cluster_gives_what_local_cores_give(tmp_path):
    solvers = ["auto", "python-outcome", "cpp-external"]
    local = vr_mccfr.compare("kuhn_poker", solvers, output=tmp_path / "local", jobs=2, **SMALL)
    with distributed.LocalCluster(n_workers=1, threads_per_worker=3, **LOOPBACK) as cluster:
        address = cluster.scheduler_address
        remote = vr_mccfr.compare(
            "kuhn_poker", solvers, output=tmp_path, scheduler=address, **SMALL
        )
    assert len(local.points) == 3 * 2 * len(runs.log_spaced(100))
    assert untimed(remote.points) == untimed(local.points)


def threads_in_runs(**settings):
    def fails(game):  # A local function travels by value, so no worker imports this module.
        raise ValueError(f"{vr_mccfr.Solver(game, 'fastest').config.threads} threads")

    with pytest.warns(UserWarning, match="A run failed"):
        result = vr_mccfr.compare("kuhn_poker", [fails], **SMALL, **settings)
    return {int(failure.split()[-2]) for failure in result.failures}


def test_workers_share_the_cores(tmp_path):
    cores = thread_pool.cores()
    assert threads_in_runs(output=tmp_path, jobs=1) == {cores}
    assert threads_in_runs(output=tmp_path, jobs=2) == {max(1, cores // 2)}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        assert threads_in_runs(output=tmp_path, scheduler=cluster.scheduler_address) == {1}


def test_crossing_interpolates_and_never_extrapolates():
    assert curves.crossing([1, 100], [1, 0.01], 0.1) == pytest.approx(10)
    assert curves.crossing([1, 100], [1, 0.01], 0.009) == math.inf


def test_speedup_skips_the_early_rise_and_what_the_reference_never_reached():
    def line(*values):
        at = 10.0 ** np.arange(len(values))
        return curves.Curve(at, at, *[np.array(values)] * 3, nodes=at)

    speedup = paper._speedup(line(2, 3, 3, 1.5, 1, 0.5), line(2, 1.9, 2.5, 1, 0.1))
    assert speedup.iteration.tolist() == [1000]
    assert speedup.median == pytest.approx([10])


def test_reproduce_too_short_for_a_speedup_still_draws_its_plots(command, tmp_path):
    flags = ["--runs=1", "--iterations=10", "--long_iterations=10", "--variance_window=1"]
    status, _, _ = command("reproduce", "--jobs=1", *flags)
    assert status == 0
    assert len(list((tmp_path / "results" / "reproduce").glob("*.png"))) == 5


def test_reproduce_draws_five_plots(command, tmp_path):
    flags = [
        "--runs=2",
        "--iterations=3e4",
        "--long_iterations=3e5",
        "--variance_window=1",
        "--jobs=1",
    ]
    status, out, _ = command("reproduce", *flags)
    assert status == 0
    plots = {path.stem for path in (tmp_path / "results" / "reproduce").glob("*.png")}
    assert plots == {"convergence", "speedup", "variance", "ablation", "mccfr_plus"}
    speedup = out.partition("Speed-up")[2].splitlines()[2]
    assert float(speedup.split()[-3]) > 2


def test_a_spreadsheet_runs_no_label(tmp_path):
    vr_mccfr.compare("kuhn_poker", {"=1+1": "auto"}, iterations=1, seeds=1, jobs=1, output=tmp_path)
    assert ",'=1+1," in (tmp_path / "results.csv").read_text()
