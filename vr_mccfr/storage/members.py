"""The arrays of a checkpoint: their types, the numbers that they may hold, and reading them late.

A table can fill half of the machine, so it is read straight into the solver's own array.
"""

from collections.abc import Iterator

import numpy as np

from vr_mccfr.backends.protocol import StoredArrays
from vr_mccfr.runtime.jit import Array
from vr_mccfr.storage import archive

# No run comes near these. They leave room for the sums that the kernels take, which check nothing.
_MOST = 1e301
_MOST_SINGLE = 1e33
_ANY = -np.inf, np.inf

# For each member, less the number of its player or street: its type, and its least and most.
_MEMBERS: dict[str, tuple[str, tuple[float, float]]] = {
    **dict.fromkeys(("start", "parent", "trail", "rows"), ("<u4", _ANY)),
    **dict.fromkeys(("action", "moves"), ("<i4", _ANY)),
    **dict.fromkeys(("counter", "baseline_key"), ("<u8", _ANY)),
    **dict.fromkeys(("regret", "cumulative"), ("<f8", (-_MOST, _MOST))),
    **dict.fromkeys(("average", "settled"), ("<f8", (-_MOST, _MOST))),
    **dict.fromkeys(("phase", "frozen"), ("<f8", (0, 1))),
    **dict.fromkeys(("cards_regret", "cards_cumulative"), ("<f4", (-_MOST_SINGLE, _MOST_SINGLE))),
    "baseline": ("<f8", (-1e270, 1e270)),
    "first_chance": ("<f8", (0, 2)),
    "discount": ("<f8", (-_MOST, 0)),
    "locked": ("?", _ANY),
    "cards_average": ("<f4", (0, _MOST_SINGLE)),
    "cards_baseline": ("<f4", (-1e20, 1e20)),
    "cards_locked": ("<f4", (0, 1)),
    "centres": ("<i4", (-(2**20), 2**20)),
}


def is_array(name: str) -> bool:
    """Whether a member of this name is an array."""
    return _stem(name) in _MEMBERS


def type_of(name: str) -> str:
    """Returns the type of an array's items in the file."""
    return _MEMBERS[_stem(name)][0]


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
        dtype, (least, most) = _MEMBERS[_stem(name)]
        items = target.reshape(-1)
        filled = 0
        for part in self._source.get_parts(name, dtype):
            if not (least <= part.min() and part.max() <= most):
                raise ValueError(f"its tables do not fit together: {name} is out of range")
            items[filled : filled + len(part)] = part
            filled += len(part)


def _stem(name: str) -> str:
    return name.rstrip("0123456789")
