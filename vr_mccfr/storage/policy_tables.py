"""A poker policy that no list of strings can hold, as a JSON file with its table of weights.

The weights are the [slots] strategy of the cards backend, as little-endian float32 in base64:

    {"format": ..., "layout": ..., "buckets": ..., "information_states": [], "weights": [
    "AAAAPwAAAD8AAIA/...",
    "AACAPgAAQD8AAAAA..."
    ]}
"""

import base64
import codecs
import contextlib
import io
import json
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np
import pyspiel

from vr_mccfr.backends import poker_tools
from vr_mccfr.backends.protocol import Index
from vr_mccfr.runtime.jit import Array, Reals
from vr_mccfr.storage import formats

_WEIGHTS_A_LINE = 3 * 2**16  # a multiple of 3, so that a full line of base64 needs no padding
_OPENING = ', "information_states": [], "weights": ['  # how the first line ends


def write(
    out: codecs.StreamWriter, header: dict[str, Any], arrays: dict[str, Array], strategy: Reals
) -> None:
    """Writes the header, the buckets' centres, and then the weights as lines of base64."""
    header |= {"buckets": {name: array.tolist() for name, array in arrays.items()}}
    out.write(formats.left_open(header) + _OPENING)
    separator = "\n"
    for first in range(0, len(strategy), _WEIGHTS_A_LINE):
        data = strategy[first : first + _WEIGHTS_A_LINE].astype("<f4").tobytes()
        out.write(f'{separator}"{base64.b64encode(data).decode()}"')
        separator = ",\n"
    out.write("\n]}\n")


def load(stream: BinaryIO) -> Any:
    """Does `json.load` for any policy file, but gives any `weights` as one array.

    The text of a table is larger than the table. So a file that is still laid out as `write` left
    it is read a line at a time.
    """
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    first_line = stream.readline().rstrip()
    if first_line.endswith(_OPENING.encode()):
        with contextlib.suppress(ValueError):  # Another layout may begin in the same way.
            header = json.loads(first_line + b"]}")  # closes the list and the object
            return header | {"weights": _decoded(_lines(stream), size)}
    stream.seek(0)
    document = json.load(stream)
    if isinstance(document, dict) and "weights" in document:
        document["weights"] = _decoded(document["weights"], size)
    return document


def index_of(document: dict[str, Any], game: pyspiel.Game) -> Index:
    """Returns the index of a document's weights. Raises `ValueError` if they do not fit."""
    arrays = {name: np.array(rows, np.int32) for name, rows in document["buckets"].items()}
    return poker_tools.from_tables(game, document["layout"], arrays, document["weights"])


def _lines(stream: BinaryIO) -> Iterator[bytes]:
    """Yields each line's base64, without its quotes and its comma, until the list closes."""
    for line in stream:
        if line.strip() == b"]}":
            return
        yield line.strip().removesuffix(b",").removeprefix(b'"').removesuffix(b'"')
    raise ValueError("it ends too soon")


def _decoded(lines: Iterable[str | bytes], most_bytes: int) -> Reals:
    """Returns the [slots] weights in some lines of base64, from a file of `most_bytes`."""
    most_weights = most_bytes * 3 // 16 + 1  # Sixteen characters hold 12 bytes, or three weights.
    weights = np.empty(most_weights, np.float32)
    count = 0
    for line in lines:
        part = np.frombuffer(base64.b64decode(line, validate=True), "<f4")
        if not np.isfinite(part).all():
            raise ValueError("some of its weights are not finite")
        weights[count : count + len(part)] = part
        count += len(part)
    return weights[:count]
