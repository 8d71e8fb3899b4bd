import numpy as np
import pytest

from vr_mccfr.runtime import jit, work_queue
from vr_mccfr.runtime.thread_pool import ThreadPool


def relay(queue, leads, numbers, taken, stages):
    """Each round adds 1 to every number. Returns how often a stage began too early."""
    early = 0
    step = work_queue.next_step(queue, leads, work_queue.START)
    while step.stage != work_queue.DONE:
        if step.stage == work_queue.BEFORE:
            stages[0] += 1
        elif step.stage == work_queue.PART:
            early += stages[0] != step.round + 1
            taken[step.round, step.part] += 1
            numbers[step.part] += 1
        else:
            for number in numbers:
                early += number != step.round + 1
            stages[1] += 1
        step = work_queue.next_step(queue, leads, step)
    return early


compiled_relay = jit.kernel(relay)


@pytest.mark.parametrize(("threads", "parts"), [(1, 7), (2, 7), (5, 7), (2, 0)])
@pytest.mark.parametrize(("function", "rounds"), [(relay, 50), (compiled_relay, 5_000)])
def test_each_part_is_done_once_and_within_its_round(function, rounds, threads, parts, monkeypatch):
    monkeypatch.setattr("vr_mccfr.runtime.thread_pool.cores", lambda: 8)
    numbers, taken, stages = np.zeros(parts, int), np.zeros((rounds, parts), int), np.zeros(2, int)
    early = []

    def work(queue, _, leads):
        early.append(function(queue, leads, numbers, taken, stages))

    work_queue.run(ThreadPool(threads), rounds, parts, work)
    assert early == [0] * (threads if parts else 1)
    assert np.all(taken == 1)
    assert stages.tolist() == [rounds, rounds]


def test_an_error_of_the_leader_releases_the_others(monkeypatch):
    monkeypatch.setattr("vr_mccfr.runtime.thread_pool.cores", lambda: 8)

    def work(queue, _, leads):
        if leads:
            raise KeyError
        assert work_queue.next_step(queue, leads, work_queue.START).stage == work_queue.DONE

    with pytest.raises(KeyError):
        work_queue.run(ThreadPool(3), 1, 7, work)
