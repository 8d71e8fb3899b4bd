"""SIMD vectors compile to vector instructions, follow their array, and agree with their Python."""

import numba
import numpy as np
import pytest

from vr_mccfr.core import regret_rules
from vr_mccfr.runtime import simd

PRECISIONS = [(np.float32, "float"), (np.float64, "double")]


def matched(source, target):
    row = simd.load(source, np.uint64(0))
    gain = simd.like(source, simd.total(simd.maximum(row, 0.0)))
    simd.store(target, np.uint64(0), regret_rules.matched(row, gain, 8.0) - row * 2.0)


@pytest.mark.parametrize(("dtype", "name"), PRECISIONS)
def test_vectors_are_vector_instructions_and_agree_with_their_python(dtype, name):
    compiled = numba.njit(matched)
    for source in (np.random.default_rng(0).normal(size=8).astype(dtype), -np.ones(8, dtype)):
        found, expected = np.full((2, 16), 7, dtype)
        compiled(source, found)
        matched(source, expected)
        assert np.array_equal(found, expected) and (found[8:] == 7).all()
    assert f"fdiv <8 x {name}>" in next(iter(compiled.inspect_llvm().values()))


@pytest.mark.parametrize(
    "target", [np.zeros(8, np.float32), np.zeros(8, np.int64), np.zeros(16)[::2]]
)
def test_a_vector_goes_only_into_a_contiguous_array_of_its_precision(target):
    with pytest.raises(numba.TypingError):
        numba.njit(matched)(np.ones(8), target)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_transposing(dtype):
    def transpose(a, out):
        low = simd.load(a, 0), simd.load(a, 8), simd.load(a, 16), simd.load(a, 24)
        high = simd.load(a, 32), simd.load(a, 40), simd.load(a, 48), simd.load(a, 56)
        columns = simd.transposed(low + high)
        for k in range(8):
            simd.store(out, 8 * k, simd.like(out, columns[k]))

    square, out = np.arange(64, dtype=dtype), np.zeros(64)
    numba.njit(transpose)(square, out)
    assert np.array_equal(out.reshape(8, 8), square.reshape(8, 8).T)
