"""The container of a checkpoint: an uncompressed ZIP of a JSON manifest and raw arrays.

ZIP gives each member a checksum. Nothing is compressed, so no member can be larger than the file.
"""

import io
import itertools
import json
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from vr_mccfr.runtime.jit import Array

_CHUNK = 1 << 20
_STRINGS_A_LINE = 4096


class Writer(zipfile.ZipFile):
    """Writes the members of a checkpoint to a stream. Use it in a `with` block."""

    def __init__(self, stream: BinaryIO) -> None:
        super().__init__(stream, "w", zipfile.ZIP_STORED)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        """After an error the archive is dropped, since a failure to finish it would hide that."""
        if error is None:
            self.close()
        self.fp = None

    def put_json(self, name: str, value: Any) -> None:
        """Adds a member that holds one JSON value."""
        self.writestr(zipfile.ZipInfo(name), json.dumps(value, indent=1))

    def put_array(self, name: str, array: Array, dtype: str) -> None:
        """Adds a member with the array's items, flattened and converted to `dtype`."""
        data = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8)
        with self.open(name, "w", force_zip64=True) as member:
            member.write(data.data)

    def put_items(self, name: str, items: Iterable[Any]) -> None:
        """Adds a long list as lines that are each a JSON array, so that it is never held whole."""
        iterator = iter(items)
        with self.open(name, "w", force_zip64=True) as member:
            while batch := list(itertools.islice(iterator, _STRINGS_A_LINE)):
                member.write(json.dumps(batch).encode() + b"\n")


class Reader(zipfile.ZipFile):
    """Reads the members of a checkpoint, and refuses one that could unpack to a larger size."""

    def __init__(self, stream: BinaryIO) -> None:
        size = stream.seek(0, io.SEEK_END)
        super().__init__(stream)
        members = self.infolist()
        if any(member.compress_type != zipfile.ZIP_STORED for member in members):
            raise ValueError("it has been repacked with compression")
        if sum(member.file_size for member in members) > size:
            raise ValueError("it claims to hold more data than its size allows")

    def get_json(self, name: str) -> Any:
        """Returns the value that `put_json` wrote."""
        return json.loads(self.read(name))

    def get_parts(self, name: str, dtype: str) -> Iterator[Array]:
        """Yields the items that `put_array` wrote, a megabyte at a time."""
        with self.open(name) as member:
            while data := member.read(_CHUNK):
                yield np.frombuffer(data, dtype)

    def get_items(self, name: str) -> Iterator[Any]:
        """Yields the items that `put_items` wrote."""
        with io.BufferedReader(self.open(name), _CHUNK) as member:  # type: ignore[type-var]
            for line in member:
                yield from json.loads(line)
