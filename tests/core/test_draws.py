"""The generator gives the same numbers singly and in blocks."""

import numpy as np
import pytest

from vr_mccfr.core import draws


@pytest.mark.parametrize("count", [0, 1, 100])
def test_a_block_is_the_single_draws(count):
    single, whole, block = (
        draws.new_generator(7).counter,
        draws.new_generator(7).counter,
        np.empty(count),
    )
    draws.fill_uniform(whole, block)
    with np.errstate(over="ignore"):
        assert block.tolist() == [draws.uniform(single) for _ in range(count)]
    assert whole == single
