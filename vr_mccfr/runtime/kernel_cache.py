"""A disk cache for kernels that no race, full disk or damaged file can turn into a failure.

Numba's own cache numbers a function's overloads in one index, without a lock, so two processes can
leave the index pointing at each other's machine code. Here there is no index: each overload has a
file named after its signature, which holds that signature and a checksum.
"""

import contextlib
import hashlib
import pickle
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.FunctionCache):
    """One kernel's cache, in which any failure is a miss.

    Numba still chooses the folder and serializes the code.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Entries(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Returns the compiled code for a signature, or None if there is no sound entry."""
        with contextlib.suppress(Exception):  # Unpickling can raise anything.
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Stores the compiled code for a signature, if the disk takes it."""
        with contextlib.suppress(Exception):  # A private name that it uses may be gone, too.
            super().save_overload(sig, data)


class _Entries(caching.IndexDataCacheFile):
    """The files of one kernel, one for each signature."""

    def __init__(self, folder: str, name: str, stamp: Any) -> None:
        super().__init__(folder, name, stamp)
        self._base = Path(folder, name)
        self._origin = (numba.__version__, stamp)

    def load(self, key: Any) -> Any:
        """Returns the entry under a key, or None if it is damaged or another's."""
        content = self._path(key).read_bytes()
        checksum = content[:_CHECKSUM_BYTES]
        payload = content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(payload).digest():
            return None
        origin, saved_key, data = pickle.loads(payload)
        # Types of two modules can print alike, and then share a file name.
        return data if (origin, saved_key) == (self._origin, key) else None

    def save(self, key: Any, data: Any) -> None:
        """Writes the entry under a key, whole or not at all."""
        payload = self._dump((self._origin, key, data))
        with self._open_for_write(str(self._path(key))) as stream:  # renames when it is whole
            stream.write(hashlib.sha256(payload).digest() + payload)

    def _path(self, key: Any) -> Path:
        signature, *machine_and_code = key
        name = repr((numba.__version__, [str(part) for part in signature], machine_and_code))
        return Path(f"{self._base}.{hashlib.sha256(name.encode()).hexdigest()[:16]}.nbc")
