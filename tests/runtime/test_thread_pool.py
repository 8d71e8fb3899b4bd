import contextlib
import gc
import itertools
import os
import signal
import sys
import threading
import time

import pytest

from vr_mccfr import Solver
from vr_mccfr.runtime import thread_pool, work_queue
from vr_mccfr.runtime.thread_pool import ThreadPool


@pytest.fixture(autouse=True)
def many_cores(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("tasks", [0, 1, 3, 100])
def test_each_task_is_done_once(size, tasks):
    pool, done = ThreadPool(size), []

    def share():
        pool.share(lambda thread, task: done.append((task, thread < size)), tasks)

    share()
    share()
    assert sorted(done) == sorted(2 * [(task, True) for task in range(tasks)])


def test_threads_work_at_once_on_cores_of_their_own():
    meeting, allowed = threading.Barrier(2, timeout=60), []

    def work(thread, task):
        meeting.wait()
        allowed.append(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set())

    ThreadPool(2).share(work, 2)
    assert len(allowed) == 2
    assert allowed[0].isdisjoint(allowed[1]) or len(allowed[0] | allowed[1]) == 1


@pytest.mark.parametrize("size", [1, 2])
def test_progress_is_reported_on_the_calling_thread(size):
    reports, heard = [], threading.Event()

    def report(done):
        reports.append((threading.get_ident(), done))
        if done == 1:
            heard.set()

    ThreadPool(size).share(lambda thread, task: task == 0 or heard.wait(60), 2, report)
    assert heard.is_set()
    assert {thread for thread, _ in reports} == {threading.get_ident()}


def test_an_error_ends_the_work_and_reaches_the_caller():
    pool, done = ThreadPool(2), []

    def work(thread, task):
        done.append(task)
        if task == 3:
            raise KeyError(task)

    with pytest.raises(KeyError):
        pool.share(work, 10**7)
    assert len(done) < 10**7


@contextlib.contextmanager
def interrupt_at(step):
    """Raises where Python can take a signal: as a function starts, and after a call into C."""
    steps, previous = itertools.count(), sys.getprofile()

    def profile(frame, event, argument):
        if event in ("call", "c_return") and next(steps) == step:
            raise KeyboardInterrupt

    gc.disable()  # A finalizer would swallow the interrupt.
    sys.setprofile(profile)
    try:
        yield
    finally:
        sys.setprofile(previous)
        gc.enable()


@pytest.mark.parametrize("queued", [False, True])
def test_an_interrupt_at_any_step_leaves_nothing_running_or_locked(queued):
    pool, begun, ended, interrupts = ThreadPool(2), [], [], 0

    def work(thread, task):
        begun.append(task)
        time.sleep(0.001)
        ended.append(task)

    def share():
        pool.share(work, 4)

    def take_parts(queue, thread, leads):
        step = work_queue.START
        while (step := work_queue.next_step(queue, leads, step)).stage != work_queue.DONE:
            if step.stage == work_queue.PART:
                work(thread, step.part)

    call = (lambda: work_queue.run(pool, 2, 2, take_parts)) if queued else share
    call()
    for step in range(120):
        try:
            with interrupt_at(step):
                call()
            survived = True
        except KeyboardInterrupt:
            survived, interrupts = False, interrupts + 1
        count = len(ended)
        assert len(begun) == count
        assert count % 4 == 0 or not queued
        call()
        assert len(begun) == len(ended) == count + 4
    assert survived, "The steps must reach past the end of a call."
    assert interrupts > 10


def test_repeated_interrupts_wait_for_the_work():
    ended, main = [], threading.main_thread().ident

    def work():
        for _ in range(3):
            signal.pthread_kill(main, signal.SIGUSR1)
            time.sleep(0.05)
        ended.append(True)

    pool = ThreadPool(2)
    pool.share(lambda *_: None, 2)
    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            pool.share(lambda _, task: task or work(), 2)
        assert ended
    finally:
        signal.signal(signal.SIGUSR1, previous)


def test_the_threads_end_with_their_pool():
    before, pool = set(threading.enumerate()), ThreadPool(3)
    pool.share(lambda thread, task, held=pool: None, 3)
    threads = set(threading.enumerate()) - before
    del pool
    for thread in threads:
        thread.join(60)
    assert [thread.is_alive() for thread in threads] == [False] * 3


def test_a_pool_works_after_a_fork_and_at_exit(python):
    printed = python("""
import atexit, os
def share(name):
    done = []
    pool.share(lambda thread, task: done.append(task), 4)
    print(name, sorted(done), flush=True)
atexit.register(share, "exit")
from vr_mccfr.runtime.thread_pool import ThreadPool
pool = ThreadPool(2)
share("parent")
if os.fork() == 0:
    share("child")
    os._exit(0)
os.wait()""")
    assert printed.splitlines() == [f"{n} [0, 1, 2, 3]" for n in ("parent", "child", "exit")]


def test_fastest_keeps_to_the_cores_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 3)
    assert Solver("kuhn_poker", "fastest").config.threads == 3


def test_a_block_can_lower_the_cores_and_never_raise_them():
    with thread_pool.limited_to(3):
        assert (thread_pool.cores(), ThreadPool(64).size, ThreadPool(2).size) == (3, 3, 2)
        with thread_pool.limited_to(5):
            assert Solver("kuhn_poker", "fastest").config.threads == 3
    with thread_pool.limited_to(64):
        assert thread_pool.cores() == 8


@pytest.mark.parametrize("backend", ["hands", "graph"])
def test_a_checkpoint_with_many_threads_starts_none_on_one_core(backend, tmp_path, monkeypatch):
    monkeypatch.setattr("vr_mccfr.backends.hands.traverser._CELLS_FOR_THREADS", 0)
    monkeypatch.setattr("vr_mccfr.backends.graph.learning._ROWS_FOR_THREADS", 0)
    saved, before = Solver("kuhn_poker", "cfr+", backend=backend, threads=64), threading.enumerate()
    saved.save(tmp_path / "run")
    saved.run(5)
    assert len(set(threading.enumerate()) - set(before)) == 8
    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    loaded, before = Solver.load(tmp_path / "run"), threading.enumerate()
    loaded.run(5)
    distance = loaded.nash_conv()
    assert set(threading.enumerate()) <= set(before)
    assert (loaded.config.threads, distance) == (64, saved.nash_conv())


@pytest.mark.parametrize("algorithm", ["dcfr+", "pcfr+"])
@pytest.mark.parametrize("backend", ["hands", "graph"])
def test_threads_do_not_change_where_a_run_stops(backend, algorithm, monkeypatch):
    monkeypatch.setattr("vr_mccfr.backends.hands.traverser._CELLS_FOR_THREADS", 0)
    monkeypatch.setattr("vr_mccfr.backends.graph.learning._ROWS_FOR_THREADS", 0)
    monkeypatch.setattr("vr_mccfr.backends.graph.learning._ROWS_A_PART", 6)
    results = set()
    for threads in (1, 2, 3, 8):
        solver = Solver("liars_dice(dice_sides=3)", algorithm, backend=backend, threads=threads)
        solver.run(20)
        cost = solver._backend.seconds_an_iteration()
        solver.run(target=5e-4)
        results.add((cost, solver.iterations, solver.nash_conv()))
    assert len(results) == 1
