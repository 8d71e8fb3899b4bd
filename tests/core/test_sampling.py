"""The draw of one action: each gets an interval of numbers as long as the ξ that is reported."""

import numpy as np
import pytest

from vr_mccfr.core import sampling

SIGMA = np.array([9.0, 0.25, 0.0, 0.75, 0.0])  # The history's actions start at index 1.


@pytest.mark.parametrize("epsilon", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("fixed", [None, np.array([9.0, 9.0, 0.5, 0.125, 0.125, 0.25])])
def test_each_action_is_drawn_as_often_as_its_xi(epsilon, fixed):
    expected = epsilon * (0.25 if fixed is None else fixed[2:]) + (1 - epsilon) * SIGMA[1:]
    draws = [sampling.choose(k / 64, epsilon, SIGMA, 1, 4, fixed, 2) for k in range(64)]
    counts = np.bincount([int(action) for action, _ in draws], minlength=4)
    assert (counts / 64).tolist() == expected.tolist()
    assert all(xi == expected[action] for action, xi in draws)


def test_a_number_above_the_rounded_total_picks_an_action_that_is_played():
    sigma = np.array([0.5, 0.5 - 2.0**-40, 0.0])
    assert sampling.choose(1 - 2.0**-53, 0.0, sigma, 0, 3, None, 0) == (1, sigma[1])
