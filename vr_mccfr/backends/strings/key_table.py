"""A hash table from a player and an information-state key to a row, which kernels can use.

It holds whole keys, so no two can collide. They lie end to end in one array of 64-bit words, in
the order of their rows, each as `cursors.write_key` writes it:

    | length and player | the key's bytes, padded with zeros ... |

No key is ever moved or changed, so a policy can go on reading the table that a run is adding to.
"""

import itertools
import struct
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from vr_mccfr.core.draws import STEP, scramble
from vr_mccfr.games.live.callbacks import ENCODING
from vr_mccfr.games.live.cursors import PLAYER_BITS, key_words
from vr_mccfr.runtime import arrays
from vr_mccfr.runtime.foreign import WORD
from vr_mccfr.runtime.jit import (
    Ints,
    Record,
    Records,
    inlined,
    kernel,
    record_type,
    short_loops,
    signed,
    unsigned,
)
from vr_mccfr.runtime.simd import prefetch

NOT_FOUND = -1
KEYS, WORDS = range(2)  # the entries of `KeyTable.used`

CELL = record_type(
    key="i8",  # where the key starts, plus 1, and below that its hash; 0 if the cell is free
    row="u4",
    slot="u4",  # the row's first, so that its numbers can be sent for before the key is compared
)
_HASH_BITS = 30
_HASH = 2**_HASH_BITS - 1
_MOST_WORDS = 2 ** (63 - _HASH_BITS) - 1
_MOST_LOAD = 0.75
_GROWTH = 1.5
_PLAYER = 2**PLAYER_BITS - 1
_BELOW_THE_SIGN = 2**63 - 1
_NEXT_MULTIPLIER = np.uint64(0xD1B54A32D192ED02)  # It is even, so that each multiplier is odd.
_HEADER = struct.Struct("=q")
_KEYS_A_CHUNK = 10_000


class KeyTable(NamedTuple):
    """The arrays of a table. Both have spare room."""

    cell: Records  # [cells] of CELL
    word: Ints  # [words] the keys
    used: Ints  # [2] the counts of KEYS and WORDS


def empty() -> KeyTable:
    """Returns a table with no keys and no room."""
    return KeyTable(np.zeros(1, CELL), np.zeros(0, np.int64), np.zeros(2, np.int64))


@inlined
def has_room(table: KeyTable, keys: int, words: int) -> bool:
    """Whether so many more keys fit, which take so many words."""
    return bool(
        table.used[KEYS] + keys <= _MOST_LOAD * len(table.cell)
        and table.used[WORDS] + words <= len(table.word)
    )


def with_room(table: KeyTable, keys: int, words: int) -> KeyTable:
    """Returns the same contents, with room for so many more."""
    known, known_words = table.used.tolist()
    if known_words + words > _MOST_WORDS:
        raise MemoryError("The keys have filled 64 GB. Use a shorter infostate_key.")
    larger = table._replace(word=arrays.grown(table.word, known_words, words)[:_MOST_WORDS])
    if not has_room(larger, keys, words):
        size = arrays.hash_table_size((known + keys) / _MOST_LOAD, _GROWTH)
        larger = larger._replace(cell=arrays.temporary_zeros([size], CELL))
        if known:
            _copy_cells(table.cell, larger.cell)
    return larger


@inlined
def counted_bytes(table: KeyTable) -> float:
    """Returns the memory of a large table, as if its cells were at their emptiest."""
    return float(WORD * (2 * _GROWTH / _MOST_LOAD * table.used[KEYS] + table.used[WORDS]))


@inlined
def size_at(words: Ints, first: int) -> int:
    """Returns the number of words in the key that starts at `words[first]`."""
    return key_words(words[first] >> PLAYER_BITS)


@inlined
@short_loops
def hash_of(words: Ints, first: int) -> int:
    """Returns a key's hash. Each word has its own multiplier, so none waits for the one before."""
    total = unsigned(0)
    multiplier = STEP
    for k in range(unsigned(first), unsigned(first + size_at(words, first))):
        product = unsigned(words[k] & _BELOW_THE_SIGN) * multiplier
        total += product ^ (product >> unsigned(32))
        multiplier += _NEXT_MULTIPLIER
    return int(signed(scramble(total) >> unsigned(64 - _HASH_BITS)))


@inlined
def home(cells: Records, hashed: int) -> int:
    """Returns the first cell to try: the hash, as a share of all the cells."""
    return (hashed * len(cells)) >> _HASH_BITS


@inlined
def send_for(table: KeyTable, hashed: int) -> None:
    """Starts to bring the first cell to try into the processor's cache."""
    prefetch(table.cell, home(table.cell, hashed))


@inlined
def _after(cells: Records, at: int) -> int:
    return at + 1 if at + 1 < len(cells) else 0


@inlined
def candidate(cells: Records, hashed: int, at: int) -> int:
    """Returns the first cell from `at` on that has this hash or is free. It is nearly sure."""
    while cells[at].key != 0 and cells[at].key & _HASH != hashed:
        at = _after(cells, at)
    return at


@inlined
@short_loops
def place(table: KeyTable, words: Ints, first: int, hashed: int) -> Record:
    """Returns the cell that has the key, or else the free one that it would take."""
    size = size_at(words, first)
    at = candidate(table.cell, hashed, home(table.cell, hashed))
    while table.cell[at].key != 0:
        start = (table.cell[at].key >> _HASH_BITS) - 1
        # A table that has been outgrown shares cells with the new one, but not all of its words.
        if start + size <= len(table.word):
            differences = 0
            for k in range(unsigned(size)):
                differences |= table.word[unsigned(start) + k] ^ words[unsigned(first) + k]
            if differences == 0:
                break
        at = candidate(table.cell, hashed, _after(table.cell, at))
    return table.cell[at]


@inlined
def row_in(cell: Record) -> int:
    """Returns a cell's row, or `NOT_FOUND` if it is free."""
    return int(signed(cell.row)) if cell.key != 0 else NOT_FOUND


@inlined
@short_loops
def find_or_add(table: KeyTable, words: Ints, first: int, new_slot: int) -> int:
    """Returns a key's row. A new key gets the next one, and the table must have room for it."""
    hashed = hash_of(words, first)
    cell = place(table, words, first, hashed)
    if cell.key == 0:
        start = table.used[WORDS]
        size = size_at(words, first)
        for k in range(size):
            table.word[start + k] = words[first + k]
        cell.row = table.used[KEYS]
        cell.slot = new_slot
        cell.key = (start + 1) << _HASH_BITS | hashed
        table.used[KEYS] += 1
        table.used[WORDS] += size
    return row_in(cell)


@inlined
def forget_since(table: KeyTable, words: int) -> None:
    """Takes out the keys that were added since `used[WORDS]` stood at this count."""
    start = words
    while start < table.used[WORDS]:
        at = home(table.cell, hash_of(table.word, start))
        while table.cell[at].key >> _HASH_BITS != start + 1:
            at = _after(table.cell, at)
        table.cell[at].key = 0
        table.used[KEYS] -= 1
        start += size_at(table.word, start)
    table.used[WORDS] = words


@kernel
def _copy_cells(old: Records, new: Records) -> None:
    for k in range(len(old)):
        if old[k].key != 0:
            at = candidate(new, -1, home(new, old[k].key & _HASH))  # No cell has that hash.
            new[at] = old[k]


@kernel
def _find(cell: Records, word: Ints, key: Ints) -> int:
    return row_in(place(KeyTable(cell, word, word), key, 0, hash_of(key, 0)))  # It reads no `used`.


def encoded(player: int, key: str) -> bytes:
    """Returns a key's words."""
    text = key.encode(*ENCODING)
    return _HEADER.pack(len(text) << PLAYER_BITS | player) + text + bytes(-len(text) % WORD)


def decoded(words: bytes | memoryview, first: int = 0) -> tuple[int, str, int]:
    """Returns the player and the key that start at a word of some bytes, and the word after."""
    (header,) = _HEADER.unpack_from(words, WORD * first)
    text = WORD * (first + 1)
    length = header >> PLAYER_BITS
    return header & _PLAYER, str(words[text : text + length], *ENCODING), first + key_words(length)


def player_of(words: bytes) -> int:
    """Returns the player of the key that some bytes start with."""
    return int(_HEADER.unpack_from(words)[0] & _PLAYER)


def keys_in(words: Ints) -> Iterator[tuple[int, str]]:
    """Yields the player and the key of each of a few keys that lie end to end."""
    start = 0
    while start < len(words):
        player, key, start = decoded(words.view(np.uint8).data, start)
        yield player, key


def extended(table: KeyTable, listed: Iterable[tuple[int, str]], slots: Ints) -> KeyTable:
    """Returns a table with these players' keys as its next rows, which start at [rows] `slots`.

    Raises `ValueError` if a key comes twice, or there are too many.
    """
    listed = iter(listed)
    while chunk := list(itertools.islice(listed, _KEYS_A_CHUNK)):
        words = np.frombuffer(b"".join(itertools.starmap(encoded, chunk)), np.int64)
        table = with_room(table, len(chunk), len(words))
        if table.used[KEYS] + len(chunk) > len(slots) or not _add_keys(table, words, slots):
            raise ValueError("its tables do not fit together")
    return table


@kernel
def _add_keys(table: KeyTable, words: Ints, slots: Ints) -> bool:
    start = 0
    while start < len(words):
        row = table.used[KEYS]
        if find_or_add(table, words, start, slots[row]) != row:
            return False
        start += size_at(words, start)
    return True


def of_words(words: Ints, starts: Ints) -> tuple[KeyTable, Ints]:
    """Returns a table of the keys that start at some places, in their order, and each one's row."""
    table = with_room(empty(), len(starts), len(words))
    rows = np.zeros(len(starts), np.int64)
    _number_keys(table, words, starts, rows)
    return table, rows


@kernel
def _number_keys(table: KeyTable, words: Ints, starts: Ints, rows: Ints) -> None:
    for k in range(len(starts)):
        rows[k] = find_or_add(table, words, starts[k], 0)


@kernel
def _list(word: Ints, player: int, listed: Ints) -> int:
    """Counts a player's keys, and lists [keys, 2] the start and row of as many as fit."""
    count = 0
    start = 0
    row = 0
    while start < len(word):
        if word[start] & _PLAYER == player:
            if count < len(listed):
                listed[count, 0] = start
                listed[count, 1] = row
            count += 1
        start += size_at(word, start)
        row += 1
    return count


class RowsOf(Mapping[str, int]):
    """One player's part of a table as it stands now, from a key to its row."""

    def __init__(self, table: KeyTable, player: int) -> None:
        self._cell = table.cell
        self._word = table.word[: table.used[WORDS]]
        self._player = player
        self._rows = table.used[KEYS]

    def get(self, key: str, default: None = None) -> int | None:  # type: ignore[override]
        """Returns a key's row, or None."""
        row = _find(self._cell, self._word, np.frombuffer(encoded(self._player, key), np.int64))
        return int(row) if 0 <= row < self._rows else default

    def __getitem__(self, key: str) -> int:
        if (row := self.get(key)) is None:
            raise KeyError(key)
        return row

    def items(self, since: int = 0) -> Iterator[tuple[str, int]]:  # type: ignore[override]
        """Yields each key with its row, in the rows' order and from the row `since` on."""
        text = self._word.view(np.uint8).data
        listed = self._listed()
        for at in range(listed[:, 1].searchsorted(since), len(listed), _KEYS_A_CHUNK):
            starts, rows = listed[at : at + _KEYS_A_CHUNK].T
            first = WORD * (starts + 1)
            end = first + (self._word[starts] >> PLAYER_BITS)
            for low, high, row in zip(first.tolist(), end.tolist(), rows.tolist(), strict=True):
                yield str(text[low:high], *ENCODING), row

    def values(self) -> Ints:  # type: ignore[override]
        """Returns the rows."""
        return self._listed()[:, 1]

    def __iter__(self) -> Iterator[str]:
        return (key for key, _ in self.items())

    def __len__(self) -> int:
        return _list(self._word, self._player, np.zeros((0, 2), np.int64))

    def _listed(self) -> Ints:
        listed = np.zeros((len(self), 2), np.int64)
        _list(self._word, self._player, listed)
        return listed


def by_player(table: KeyTable, players: int) -> list[RowsOf]:
    """Returns each player's part of a table as it stands now."""
    return [RowsOf(table, player) for player in range(players)]
