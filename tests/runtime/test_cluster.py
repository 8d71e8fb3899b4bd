"""A Dask cluster that has other code, loses its worker, or has none."""

import json
import os
import time

import pytest

import vr_mccfr
from vr_mccfr.runtime import cluster

distributed = pytest.importorskip("distributed")
LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
OTHER_CODE = "from vr_mccfr.runtime import sources; sources.digest = lambda *_: 'other'"


def test_a_worker_with_other_code_is_refused_or_recorded(tmp_path):
    solver = vr_mccfr.Solver("flop_holdem(numRanks=3)", "fastest")
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as local:
        with distributed.Client(local, set_as_default=False) as client:
            client.run(exec, OTHER_CODE, {})
        address = local.scheduler_address
        with pytest.raises(ValueError, match="other code"):
            solver.exploitability_bounds(flops=2, scheduler=address)
        few = {"iterations": 10, "seeds": 1, "output": tmp_path}
        vr_mccfr.compare("kuhn_poker", ["auto"], scheduler=address, **few)
    settings = json.loads((tmp_path / "settings.json").read_text())
    assert [worker["code"] for worker in settings["workers"]] == ["other"] != [settings["code"]]
    assert vr_mccfr.compare("kuhn_poker", ["auto"], jobs=1, **few).reused == 0


def test_what_was_finished_outlives_the_only_worker():
    def work(shared, dies):
        return os._exit(1) if dies else shared

    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as local:
        arguments = local.scheduler_address, work
        first = cluster.map_unordered(*arguments, [(False,)], shared=(7,))
        assert list(first) == [(0, 7)]
        ((_, lost),) = cluster.map_unordered(*arguments, [(True,)], shared=(7,))
    assert isinstance(lost, cluster.LostWorkerError)


def test_waiting_for_a_worker_is_said(capfd):
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as local:
        soon = time.perf_counter() + 0.5
        assert not list(cluster.map_unordered(local.scheduler_address, abs, [(1,)], deadline=soon))
    assert "The cluster has no workers" in capfd.readouterr().err
