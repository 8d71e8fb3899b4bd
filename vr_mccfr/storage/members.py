"""The arrays of a checkpoint: their types, the numbers that they may hold, and reading them late.

A table can fill half of the machine, so it is read straight into the solver's own array.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.protocol import StoredArrays
from vr_mccfr.runtime.jit import Array
from vr_mccfr.storage import archive


class _Range(NamedTuple):
    """The numbers that an array may hold, with both ends included."""

    least: float
    most: float


class _Member(NamedTuple):
    """How one array is stored."""

    dtype: str
    allowed: _Range


# The types in a file are little-endian on every machine.
_BOOL = "?"
_INT32 = "<i4"
_INT64 = "<i8"
_UINT32 = "<u4"
_UINT64 = "<u8"
_FLOAT32 = "<f4"
_FLOAT64 = "<f8"

# No run comes near these. They leave room for the sums that the kernels take, which check nothing.
_MOST = 1e301
_MOST_SINGLE = 1e33
_ANY = _Range(-np.inf, np.inf)
_FROM_0 = _Range(0, np.inf)

# By a member's name, less the number of its player or street. docs/formats.md says what each holds.
_MEMBERS = {
    # the layout of the rows
    "start": _Member(_UINT32, _ANY),
    "parent": _Member(_UINT32, _ANY),
    "trail": _Member(_UINT32, _ANY),
    "rows": _Member(_UINT32, _ANY),
    "action": _Member(_INT32, _ANY),
    "moves": _Member(_INT32, _ANY),
    # regrets and the average
    "regret": _Member(_FLOAT64, _Range(-_MOST, _MOST)),
    "cumulative": _Member(_FLOAT64, _Range(-_MOST, _MOST)),
    "average": _Member(_FLOAT64, _Range(-_MOST, _MOST)),
    "settled": _Member(_FLOAT64, _Range(-_MOST, _MOST)),
    "first_chance": _Member(_FLOAT64, _Range(0, 2)),
    "discount": _Member(_FLOAT64, _Range(-_MOST, 0)),
    # locks
    "locked": _Member(_BOOL, _ANY),
    "frozen": _Member(_FLOAT64, _Range(0, 1)),
    # baselines
    "baseline": _Member(_FLOAT64, _Range(-1e270, 1e270)),
    "baseline_name": _Member(_UINT64, _ANY),
    "baseline_key": _Member(_UINT64, _ANY),
    # random draws
    "counter": _Member(_UINT64, _ANY),
    "phase": _Member(_FLOAT64, _Range(0, 1)),
    # a streamed run's records of histories
    "record_actions": _Member(_UINT32, _ANY),
    "record_phase": _Member(_UINT32, _ANY),
    "record_value": _Member(_FLOAT64, _Range(-1e270, 1e270)),
    "record_tries": _Member(_UINT32, _ANY),
    "record_child": _Member(_UINT32, _ANY),
    # the samples of a streamed batch that are not learned yet
    "batch_actor": _Member(_INT32, _ANY),
    "batch_count": _Member(_INT32, _FROM_0),
    "batch_above": _Member(_INT64, _Range(-1, np.inf)),
    "batch_taken": _Member(_INT32, _FROM_0),
    "batch_sampled": _Member(_INT32, _FROM_0),
    "batch_row": _Member(_INT64, _Range(-1, np.inf)),
    "batch_own_ratio": _Member(_FLOAT64, _Range(0, 1e100)),
    "batch_chance": _Member(_FLOAT64, _Range(0, 2)),
    "batch_estimate": _Member(_FLOAT64, _Range(-1e270, 1e270)),
    "batch_phase": _Member(_UINT32, _ANY),
    "batch_action": _Member(_INT32, _ANY),
    "batch_sigma": _Member(_FLOAT64, _Range(0, 2)),
    "batch_value": _Member(_FLOAT64, _Range(-1e270, 1e270)),
    # the cards backend
    "cards_regret": _Member(_FLOAT32, _Range(-_MOST_SINGLE, _MOST_SINGLE)),
    "cards_cumulative": _Member(_FLOAT32, _Range(-_MOST_SINGLE, _MOST_SINGLE)),
    "cards_average": _Member(_FLOAT32, _Range(0, _MOST_SINGLE)),
    "cards_baseline": _Member(_FLOAT32, _Range(-1e20, 1e20)),
    "cards_locked": _Member(_FLOAT32, _Range(0, 1)),
    "centres": _Member(_INT32, _Range(-(2**20), 2**20)),
}


def is_array(name: str) -> bool:
    """Whether a member of this name is an array."""
    return _stem(name) in _MEMBERS


def type_of(name: str) -> str:
    """Returns the type of an array's items in the file."""
    return _MEMBERS[_stem(name)].dtype


class Members(StoredArrays):
    """The arrays of an open checkpoint. Reading one that is out of range raises `ValueError`."""

    def __init__(self, source: archive.Reader) -> None:
        self._source = source
        self._names = list(filter(is_array, source.namelist()))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Array:
        array = np.empty(self.length(name), type_of(name))
        self.read_into(name, array)
        return array

    def length(self, name: str) -> int:
        """Returns the number of an array's items, without reading them."""
        if name not in self:
            raise KeyError(name)
        return self._source.getinfo(name).file_size // np.dtype(type_of(name)).itemsize

    def read_into(self, name: str, target: Array) -> None:
        """Fills a contiguous array of the same length."""
        dtype, allowed = _MEMBERS[_stem(name)]
        items = target.reshape(-1)
        filled = 0
        for part in self._source.get_parts(name, dtype):
            if not (allowed.least <= part.min() and part.max() <= allowed.most):  # NaN fails too.
                raise ValueError(f"its tables do not fit together: {name} is out of range")
            items[filled : filled + len(part)] = part
            filled += len(part)


def _stem(name: str) -> str:
    """Returns a name without the number of its player or street: `rows` for `rows1`."""
    return name.rstrip("0123456789")
