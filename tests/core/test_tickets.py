import numpy as np
import pytest

from vr_mccfr.core import jit, tickets
from vr_mccfr.core.crew import Crew


def relay(board, numbers, taken, rounds, leads):
    """Each round adds 1 to every number. The leader counts those that are behind after a round."""
    issued = behind = 0
    while not tickets.closed(board):
        ticket = tickets.take(board)
        if ticket != tickets.NONE:
            taken[ticket] += 1
            numbers[ticket % len(numbers)] += 1
            tickets.finish(board)
        elif leads and tickets.all_finished(board):
            for number in numbers:
                behind += number != issued
            if issued == rounds:
                tickets.close(board)
            else:
                tickets.issue(board, len(numbers))
                issued += 1
    return behind


compiled_relay = jit.kernel(relay)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize(("function", "rounds"), [(relay, 50), (compiled_relay, 5_000)])
def test_each_ticket_is_taken_once_and_ends_within_its_round(function, rounds, threads):
    board, numbers, taken = tickets.new_board(), np.zeros(7, int), np.zeros(7 * rounds, int)
    behind = []

    def work(_, task):
        behind.append(function(board, numbers, taken, rounds, task == 0))

    Crew(threads).share(work, threads)
    assert behind == [0] * threads
    assert set(taken) == {1}
    assert set(numbers) == {rounds}
