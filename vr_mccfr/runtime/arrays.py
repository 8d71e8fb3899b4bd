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
    number.
    """
    order = np.lexsort(columns[::-1])
    new = np.zeros(len(order), bool)
    new[:1] = True
    for column in columns:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    number = np.empty(len(order), np.uint32)
    number[order] = np.cumsum(new, dtype=np.uint32) - 1
    return number, order[new]


def total_bytes(nested: object) -> int:
    """Returns the size of the arrays in some nested tuples, each counted once."""

    def arrays(part: object) -> list[Array]:
        if isinstance(part, tuple):
            return [array for inner in part for array in arrays(inner)]
        return [part] if isinstance(part, np.ndarray) else []

    return sum({id(array): array.nbytes for array in arrays(nested)}.values())
