"""Digests of this package's code, to tell what it stored from what other code stored."""

import functools
import hashlib
import re
from pathlib import Path

# Read at import, so that a later edit is not taken for the code that is running.
_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("[!.]*.py"))]


@functools.cache
def digest(pattern: bytes = b"") -> str:
    """Returns a digest of the source files in which a regular expression occurs, or of all."""
    chosen = (source for source in _SOURCES if re.search(pattern, source))
    return hashlib.sha256(b"".join(chosen)).hexdigest()[:12]
