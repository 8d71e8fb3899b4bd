"""Helpers for building and comparing flat arrays."""

import contextlib
import math
import mmap
import sys
import zlib
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from vr_mccfr.runtime.jit import Array, Floats, Indices, Ints

_LEAST_MAPPED_BYTES = 2**17
_SMALL_BYTES = 2**24  # A smaller array grows in long strides, since each copy costs new pages.


def fingerprint(exact: Iterable[Array], rounded: Iterable[Floats]) -> int:
    """Returns a checksum of some arrays.

    The `rounded` ones count in single precision, which forgives a last digit that differs between
    machines.
    """
    digest = 0
    with np.errstate(over="ignore"):
        singles = [values.astype(np.float32) for values in rounded]
    for part in (*exact, *singles):
        digest = zlib.crc32(np.ascontiguousarray(part).data, digest)
    return digest


def distinct(*columns: Ints) -> tuple[Indices, Ints]:
    """Numbers the distinct tuples that some equally long columns form, in lexicographic order.

    Returns [length] each tuple's number, and [distinct tuples] the first place that has each
    number. The columns [5, 2, 5] and [1, 9, 1] form (5, 1), (2, 9) and (5, 1), so they give the
    numbers [1, 0, 1] and the places [1, 0].
    """
    order = np.lexsort(columns[::-1])  # It sorts by its last key first.
    is_new = np.zeros(len(order), bool)  # [length] whether a sorted tuple differs from the last
    is_new[:1] = True
    for column in columns:
        ordered = column[order]
        is_new[1:] |= ordered[1:] != ordered[:-1]
    number = np.empty(len(order), np.uint32)
    number[order] = np.cumsum(is_new, dtype=np.uint32) - 1
    return number, order[is_new]


def total_bytes(nested: object) -> int:
    """Returns the size of the arrays in some nested tuples, each counted once."""

    def arrays(part: object) -> list[Array]:
        if isinstance(part, tuple):
            return [array for inner in part for array in arrays(inner)]
        return [part] if isinstance(part, np.ndarray) else []

    bytes_by_id = {id(array): array.nbytes for array in arrays(nested)}
    return sum(bytes_by_id.values())


def temporary_zeros(shape: Sequence[int], dtype: DTypeLike) -> Array:
    """Returns zeros whose memory goes back to the system once a larger array has replaced them.

    The C library would keep up to 32 MB of each, and so a growing table would leave a trail.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if sys.platform != "linux" or size < _LEAST_MAPPED_BYTES:
        return np.zeros(shape, dtype)
    try:
        memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError(f"There is no room for an array of {size:,} bytes.") from None
    with contextlib.suppress(OSError):  # Large pages make a large table quicker to search.
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, dtype).reshape(shape)


def grown(array: Array, used: int, more: int, axis: int = 0) -> Array:
    """Returns an array with the same first `used` items along an axis, and room for `more`.

    It is the array itself if that has the room. A larger one takes memory only as it is written.
    """
    if used + more <= array.shape[axis]:
        return array
    shape = list(array.shape)
    growth = 8 if array.nbytes < _SMALL_BYTES else 2
    shape[axis] = max(growth * (used + more), 1024)
    larger = temporary_zeros(shape, array.dtype)
    kept = (slice(None),) * axis + (slice(used),)
    if array.dtype.names or array[kept].any():  # A table that is not in use stays untouched.
        larger[kept] = array[kept]
    return larger


def hash_table_size(needed: float, growth: float) -> int:
    """Returns the next size of a hash table that needs so many cells. A small one grows faster."""
    return int(max(growth * needed, min(4 * needed, _SMALL_BYTES // 16))) + 16


def ranges(firsts: Ints, counts: Ints) -> Ints:
    """Returns the numbers of some ranges, end to end: [5, 9] and [2, 1] give [5, 6, 9]."""
    counts = counts.astype(np.int64)
    return np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)
