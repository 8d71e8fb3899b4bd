import numpy as np
import pytest

from vr_mccfr.runtime import jit, work_queue
from vr_mccfr.runtime.thread_pool import ThreadPool


def relay(board, numbers, taken, rounds, leads):
    """Each round adds 1 to every number. The leader counts those that are behind after a round."""
    issued = behind = 0
    while not work_queue.closed(board):
        ticket = work_queue.take(board)
        if ticket != work_queue.NONE:
            taken[ticket] += 1
            numbers[ticket % len(numbers)] += 1
            work_queue.finish(board)
        elif leads and work_queue.all_finished(board):
            for number in numbers:
                behind += number != issued
            if issued == rounds:
                work_queue.close(board)
            else:
                work_queue.issue(board, len(numbers))
                issued += 1
    return behind


compiled_relay = jit.kernel(relay)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize(("function", "rounds"), [(relay, 50), (compiled_relay, 5_000)])
def test_each_ticket_is_taken_once_and_ends_within_its_round(function, rounds, threads):
    board, numbers, taken = work_queue.new_board(), np.zeros(7, int), np.zeros(7 * rounds, int)
    behind = []

    def work(_, task):
        behind.append(function(board, numbers, taken, rounds, task == 0))

    ThreadPool(threads).share(work, threads)
    assert behind == [0] * threads
    assert set(taken) == {1}
    assert set(numbers) == {rounds}
