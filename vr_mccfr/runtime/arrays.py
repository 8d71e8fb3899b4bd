"""Helpers for building and comparing flat arrays."""

import zlib
from collections.abc import Iterable

import numpy as np

from vr_mccfr.runtime.jit import Array, Floats, Indices, Ints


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
