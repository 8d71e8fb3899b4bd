import math
import random
from types import SimpleNamespace

import pytest

from vr_mccfr.backends.streaming.sampler import _deal, _quick_deal


def dealing(odds):
    listed = [(2 * k, probability) for k, probability in enumerate(odds)]
    return SimpleNamespace(chance_outcomes=lambda: listed, history=lambda: [7])


@pytest.mark.parametrize("uniform", [0.0, 1.0])
def test_the_quick_deal_is_the_plain_one(uniform):
    generator = random.Random(0)
    even = [[1 / count] * count for count in range(1, 60)]
    for odds in [*even, [0.25, 0.5, 0.125, 0.125], [0.25, 0.0, 0.75, 0.0], [0.333333] * 3]:
        state = dealing(odds)
        possible = [pair for pair in state.chance_outcomes() if pair[1]]
        for u in [0.0, *(generator.random() for _ in range(50))]:
            assert _quick_deal(state, u, uniform) == _deal(possible, u, uniform)
        assert _quick_deal(state, math.nextafter(1, 0), uniform)[:2] in possible


@pytest.mark.parametrize(
    "odds", [[], [0.4, 0.4], [0.5, 0.6], [0.5, math.nan], [math.nan] * 2, [0.25, 0.5, 0.5, -0.25]]
)
def test_the_quick_deal_checks_every_outcome(odds):
    with pytest.raises(ValueError, match=r"probabilities after the moves \[7\]"):
        _quick_deal(dealing(odds), 0.0, 0.0)
