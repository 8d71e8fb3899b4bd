"""The one walk through a game. It visits every history depth first, and yields them in chunks.

The kernel only copies each report of its cursor onto a tape. It is kept that small since every
first run has to compile it. Those who read the chunks make a tree or a sequence form of them.
"""

import time
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from vr_mccfr.games.live import cursors, providers
from vr_mccfr.games.live.cursors import Cursor
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime import arrays, foreign
from vr_mccfr.runtime.jit import Ints, Records, bind, kernel, record_type

SIGHT = -100  # an actor beside pyspiel's: the entry is what a player sees at the decision before

ENTRY = record_type(
    actor="i4",  # a player, CHANCE, TERMINAL or SIGHT
    depth="i4",
    taken="i4",  # which of its parent's actions has led here
    count="i4",  # of its actions
    first="i8",  # its words are a key, if it has one, and then the cursor's items
    end="i8",
)
_LEVEL = record_type(
    first="i8",  # where its actions start in `Walker.action`
    count="i8",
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


class _Walker(NamedTuple):
    place: Records  # [1] of _PLACE
    level: Records  # [depths + 1] of _LEVEL: the line from the root. Depth d is at d + 1.
    action: Ints  # those of all its histories, end to end
    entry: Records  # the tape
    word: Ints


def walk(provider: providers.Provider, sights: int = NO_SIGHTS) -> Generator[Chunk, None, None]:
    """Yields every history. An error in the game is raised after the histories before it."""
    cursor = provider.cursor
    walker = _Walker(
        place=np.zeros(1, _PLACE),
        level=np.zeros(64, _LEVEL),
        action=np.zeros(1024, np.int64),
        entry=np.zeros(_MOST_ENTRIES, ENTRY),
        word=np.zeros(16 * _MOST_ENTRIES, np.int64),
    )
    place = walker.place[0]
    place["request"] = cursors.START
    pace = providers.Pace()
    run: Callable[..., int] = bind(_walk, walker, cursor, sights, 1)
    status = _PAUSED
    try:
        while status != _OVER:
            began = time.perf_counter()
            status = run(walker, cursor, sights, min(pace.histories, _MOST_ENTRIES))
            if status == _PAUSED and pace.histories <= 4 * _MOST_ENTRIES:
                pace.adjust(time.perf_counter() - began)
            yield Chunk(walker.entry[: place["entries"]], walker.word[: place["words"]])
            if status == _FAILED:
                line = walker.level[1 : place["depth"] + 1]
                raise provider.error(walker.action[line["first"] + line["taken"]].tolist())
            if status == _FULL:
                walker = _with_room(walker, cursor)
    finally:
        provider.clear()


def _with_room(walker: _Walker, cursor: Cursor) -> _Walker:
    depth = int(walker.place[0]["depth"])
    actions = int(walker.level[depth]["first"] + walker.level[depth]["count"])
    count = int(cursor[cursors.COUNT])
    words = cursors.key_words(int(cursor[cursors.KEY_BYTES])) + 2 * count
    return walker._replace(
        level=arrays.grown(walker.level, min(depth + 2, len(walker.level)), 1),
        action=arrays.grown(walker.action, min(actions + count, len(walker.action)), count),
        word=arrays.grown(walker.word, 0, words),
    )


@kernel
def _walk(walker: _Walker, cursor: Cursor, sights: int, most_entries: int) -> int:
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
        items = 0 if actor == SIGHT else cursor[cursors.COUNT] * (2 if actor == CHANCE else 1)
        parent = walker.level[place.depth]
        first_action = parent.first + parent.count
        if (
            place.words + cursors.key_words(cursor[cursors.KEY_BYTES]) + items > len(walker.word)
            or place.depth + 1 == len(walker.level)
            or first_action + count > len(walker.action)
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
            level.first = first_action
            level.count = count
            level.taken = -1
            for a in range(count):
                walker.action[first_action + a] = cursors.action(cursor, a)
            place.sights = players if actor >= 0 and sights != NO_SIGHTS else 0
        if place.sights > 0:
            if place.sights < players or sights == ALL_SIGHTS:
                player = (cursor[cursors.ACTOR] + players - place.sights) % players
                place.request = cursors.request(cursors.SHOW, player)
            continue

        # Go to the next child of the deepest history that has one left.
        place.depth += 1
        level = walker.level[place.depth]
        while place.depth > 0 and level.taken + 1 == level.count:
            place.depth -= 1
            level = walker.level[place.depth]
        if place.depth == 0:
            status = _OVER
        else:
            level.taken += 1
            action = walker.action[level.first + level.taken]
            place.request = cursors.to_child(level.taken, level.count, action)
    cursors.return_lock(cursor, receipt)
    return status
