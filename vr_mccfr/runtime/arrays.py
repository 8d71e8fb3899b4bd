"""Helpers for building and comparing flat arrays."""

import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from vr_mccfr.runtime.jit import Floats, Ints


def fingerprint(exact: Iterable[Ints], rounded: Iterable[Floats]) -> int:
    """Single precision forgives a last digit that differs between machines."""
    digest = 0
    for part in (*exact, *(values.astype(np.float32) for values in rounded)):
        digest = zlib.crc32(np.ascontiguousarray(part).data, digest)
    return digest


def distinct(*columns: Ints) -> tuple[Ints, Ints]:
    """Numbers the distinct rows of some columns, in lexicographic order.

    Returns each row's number, and for each number the first row that has it.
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


def total_bytes(nested: Any) -> int:
    """Of the arrays in nested tuples, each counted once."""

    def arrays(part: Any) -> list[Ints]:
        if isinstance(part, tuple):
            return [array for inner in part for array in arrays(inner)]
        return [part] if isinstance(part, np.ndarray) else []

    return sum({id(array): array.nbytes for array in arrays(nested)}.values())
