"""The one walk through a game. It visits every history depth first, and yields them in chunks.

The kernel only copies each report of its cursor onto a tape. It is kept that small since every
first run has to compile it. Those who read the chunks make a tree or a sequence form of them.
"""

import time
from collections.abc import Callable, Generator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from vr_mccfr.games.live import cursors, providers
from vr_mccfr.games.live.cursors import Cursor
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime import arrays, foreign
from vr_mccfr.runtime.jit import Floats, Ints, Records, bind, kernel, record_type

SIGHT = -100  # an actor beside pyspiel's: the entry is what a player sees at the decision before

ENTRY = record_type(
    actor="i4",  # a player, CHANCE, TERMINAL or SIGHT
    depth="i4",
    count="i4",  # of its actions
    taken="i4",  # which of its parent's actions has led here
    move="i4",  # the game's number for that action
    odds="f8",  # its probability if it is chance's, and else 1
    first="i8",  # its words are a key, if it has one, and then the cursor's items
    end="i8",
)
_LEVEL = record_type(
    first="i8",  # the range of its items in `_Arrays.item`
    end="i8",
    stride="i8",  # the words of an item
    low="i8",  # the range of its children that are to be visited
    high="i8",
    taken="i8",
)
_PLACE = record_type(
    request="i8",  # the next one, or 0 if the cursor already shows what is to be written next
    depth="i8",  # of the history that the cursor is at
    sights="i8",  # how many of its sights are still to be written
    entries="i8",  # how much of the tape is used
    words="i8",
)

# Whose sights the walk writes at each decision. With the third, the actor's is their key.
NO_SIGHTS, ALL_SIGHTS, OTHERS_SIGHTS = range(3)
_OVER, _PAUSED, _FULL, _FAILED = range(4)
_MOST_ENTRIES = 20_000  # in a chunk, which then stays in the processor's cache


class Chunk(NamedTuple):
    """Some consecutive histories. It is valid only until the next chunk."""

    entry: Records  # [entries] of ENTRY
    word: Ints  # [words]


class _Arrays(NamedTuple):
    place: Records  # [1] of _PLACE
    level: Records  # [depths + 1] of _LEVEL: the line from the root. Depth d is at d + 1.
    item: Ints  # the actions or outcomes of all its histories, end to end
    number: Floats  # the same memory
    entry: Records  # the tape
    word: Ints


class Walker:
    """Walks a game, or one piece of it after another, with the states of a provider."""

    _run: ClassVar[Callable[..., int] | None] = None

    def __init__(self, provider: providers.Provider, sights: int = NO_SIGHTS) -> None:
        self._provider = provider
        self._sights = sights
        self._pace = providers.Pace()
        item = np.zeros(1024, np.int64)
        self._arrays = _Arrays(
            place=np.zeros(1, _PLACE),
            level=np.zeros(64, _LEVEL),
            item=item,
            number=item.view(np.float64),
            entry=np.empty(_MOST_ENTRIES, ENTRY),
            word=np.empty(16 * _MOST_ENTRIES, np.int64),
        )
        if Walker._run is None:  # Finding the kernel takes longer than to walk a tiny game.
            no_piece = np.zeros((0, 2), np.int64)
            Walker._run = bind(_walk, self._arrays, provider.cursor, no_piece, 0, 0)
        self._kernel = Walker._run

    def walk(self, piece: Sequence[tuple[int, int]] = ()) -> Generator[Chunk, None, None]:
        """Yields the histories. An error in the game is raised after those that come before it.

        Only a native provider can take a piece, since callbacks make all of a state's children.
        """
        cursor = self._provider.cursor
        ranges = np.array(piece, np.int64).reshape(-1, 2)
        self._arrays.place[:] = 0
        place = self._arrays.place[0]
        place["request"] = cursors.START
        status = _PAUSED
        try:
            while status != _OVER:
                now = self._arrays
                began = time.perf_counter()
                most = min(self._pace.histories, _MOST_ENTRIES)
                status = self._kernel(now, cursor, ranges, self._sights, most)
                if status == _PAUSED:
                    self._pace.histories = most
                    self._pace.adjust(time.perf_counter() - began)
                yield Chunk(now.entry[: place["entries"]], now.word[: place["words"]])
                if status == _FAILED:
                    line = now.level[1 : place["depth"] + 1]
                    moves = now.item[line["first"] + line["stride"] * line["taken"]]
                    raise self._provider.error(moves.tolist())
                if status == _FULL:
                    self._arrays = _with_room(now, cursor)
        finally:
            self._provider.clear()


def _with_room(old: _Arrays, cursor: Cursor) -> _Arrays:
    depth = int(old.place[0]["depth"])
    items = 2 * int(cursor[cursors.COUNT])
    item = arrays.grown(old.item, min(old.level[depth]["end"] + items, len(old.item)), items)
    return old._replace(
        level=arrays.grown(old.level, min(depth + 2, len(old.level)), 1),
        item=item,
        number=item.view(np.float64),
        word=arrays.grown(old.word, 0, cursors.key_words(int(cursor[cursors.KEY_BYTES])) + items),
    )


@kernel
def _walk(walker: _Arrays, cursor: Cursor, piece: Ints, sights: int, most_entries: int) -> int:
    """Writes the tape anew, from where the last call stopped. Returns why this one stops."""
    place = walker.place[0]
    place.entries = 0
    place.words = 0
    receipt = cursors.take_lock(cursor)
    status = _PAUSED
    while status == _PAUSED and place.entries < most_entries:
        if place.request != 0 and not cursors.move(cursor, place.request):
            status = _FAILED
            break
        place.request = 0

        actor = SIGHT if place.sights > 0 else cursor[cursors.ACTOR]
        count = 0 if actor == SIGHT or actor == TERMINAL else cursor[cursors.COUNT]
        stride = 2 if actor == CHANCE else 1
        items = 0 if actor == SIGHT else stride * cursor[cursors.COUNT]
        parent = walker.level[place.depth]
        if (
            place.words + cursors.key_words(cursor[cursors.KEY_BYTES]) + items > len(walker.word)
            or place.depth + 1 == len(walker.level)
            or parent.end + items > len(walker.item)
        ):
            status = _FULL
            break

        # Write the entry. The sights go round the players, from the one who acts.
        players = cursor[cursors.PLAYERS]
        entry = walker.entry[place.entries]
        entry.actor = actor
        entry.depth = place.depth
        entry.taken = parent.taken
        entry.count = count
        edge = parent.first + parent.stride * parent.taken
        entry.move = walker.item[edge]
        entry.odds = walker.number[edge + 1] if parent.stride == 2 else 1.0
        entry.first = place.words
        if actor >= 0 or actor == SIGHT:
            player = (cursor[cursors.ACTOR] + players - place.sights) % players
            place.words = cursors.write_key(cursor, player, walker.word, place.words)
        foreign.copy_bytes(walker.word, place.words, cursor[cursors.ITEMS], foreign.WORD * items)
        place.words += items
        entry.end = place.words
        place.entries += 1

        if actor == SIGHT:
            place.sights -= 1
        else:
            level = walker.level[place.depth + 1]
            level.first = parent.end
            level.end = parent.end + items
            level.stride = stride
            level.low = piece[place.depth, 0] if place.depth < len(piece) else 0
            level.high = piece[place.depth, 1] if place.depth < len(piece) else count
            level.high = min(level.high, count)
            level.low = min(level.low, level.high)
            level.taken = level.low - 1
            foreign.copy_bytes(
                walker.item, level.first, cursor[cursors.ITEMS], foreign.WORD * items
            )
            place.sights = players if actor >= 0 and sights != NO_SIGHTS else 0
        if place.sights > 0:
            if place.sights < players or sights == ALL_SIGHTS:
                player = (cursor[cursors.ACTOR] + players - place.sights) % players
                place.request = cursors.request(cursors.SHOW, player)
            continue

        # Go to the next child of the deepest history that has one left.
        place.depth += 1
        level = walker.level[place.depth]
        while place.depth > 0 and level.taken + 1 == level.high:
            place.depth -= 1
            level = walker.level[place.depth]
        if place.depth == 0:
            status = _OVER
        else:
            level.taken += 1
            action = walker.item[level.first + level.stride * level.taken]
            place.request = cursors.to_child(
                level.taken - level.low, level.high - level.low, action
            )
    cursors.return_lock(cursor, receipt)
    return status
