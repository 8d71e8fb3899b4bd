"""Notes the information states and the leaves of some pieces of a walk, for one thread.

Rows and slots are numbered here as this thread meets them. With perfect recall a player's sequence
is just the slot of their last move, and slot p is player p's empty sequence.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.strings import key_table
from vr_mccfr.backends.strings.key_table import KEYS, WORDS, KeyTable
from vr_mccfr.games import states
from vr_mccfr.games.live.cursors import PLAYER_BITS
from vr_mccfr.games.live.walking import Chunk
from vr_mccfr.games.states import TERMINAL
from vr_mccfr.runtime import arrays
from vr_mccfr.runtime.foreign import WORD
from vr_mccfr.runtime.jit import (
    Floats,
    Indices,
    Ints,
    Record,
    Records,
    inlined,
    kernel,
    record_type,
    short_loops,
    unsigned,
)

ROW = record_type(
    player="u4",
    count="u4",  # of its actions
    slot="u4",  # the first
    parent="u4",  # the slot of the player's previous move
    key="i8",  # where it starts in the key table
    first_move="i8",  # a range of `Notes.moves` that leads to it
    end_move="i8",
    met="i8",  # when it was first met: the piece, and below that the count of its histories
    histories="i8",
)
PIECE_SHIFT = 40  # in `met`
_LEVEL = record_type(
    actor="i4",
    slot="u4",  # the first of its row
    move="i4",  # the one that has led here
    chance="f8",  # chance's reach
)
_SLOTS, _MOVES, _LEAVES, _MET = range(4)  # the entries of `Notes.used`
_READ = -1  # what the kernel returns, unless it is the entry whose actions differ from its row's
_FORGETS = -2
_LEAVES_A_BLOCK = 2**21


class ForgetsError(Exception):
    """A player has come to one information state by two sequences."""


class Notes(NamedTuple):
    """All that one thread has found. The arrays have spare room."""

    keys: KeyTable
    row: Records  # [rows] of ROW
    action: Ints  # [slots]
    moves: Ints
    outcomes: KeyTable  # whose keys are chance's reach and the payoffs, as words
    block: Indices  # [players + 1, leaves] the latest leaves: each player's slot, and the outcome
    used: Ints
    # The line from the root to the history that is being read.
    level: Records  # [depths] of _LEVEL
    sequence: Indices  # [depths, players]
    outcome: Ints  # [players + 2] room for a key of `outcomes`
    outcome_numbers: Floats  # the same memory


class Reader:
    """Reads chunks into notes.

    Attributes:
        notes: what it has found.
        leaves: for each piece that it has read, some ranges of blocks, in the order of the walk.
    """

    def __init__(self, players: int) -> None:
        outcome = np.zeros(players + 2, np.int64)
        outcome[0] = WORD * (players + 1) << PLAYER_BITS
        self.notes = Notes(
            keys=key_table.empty(),
            row=np.zeros(0, ROW),
            action=np.zeros(players, np.int32),
            moves=np.zeros(0, np.int32),
            outcomes=key_table.empty(),
            block=np.zeros((players + 1, 0), np.uint32),
            used=np.array([players, 0, 0, 0], np.int64),
            level=np.zeros(0, _LEVEL),
            sequence=np.zeros((0, players), np.uint32),
            outcome=outcome,
            outcome_numbers=outcome.view(np.float64),
        )
        self.leaves: dict[int, list[Indices]] = {}
        self.histories = 0
        self.leaf_count = 0

    def read(self, chunk: Chunk, piece: int, repeated: int) -> None:
        """Takes the next chunk of a piece, whose first `repeated` histories an earlier piece has.

        Raises `ForgetsError`, or `ValueError` for a key with two lists of actions.
        """
        if len(chunk.entry) == 0:
            return
        notes = self.notes = self._with_room(chunk)
        if piece not in self.leaves:
            notes.used[_MET] = piece << PIECE_SHIFT
        first_counted = max((piece << PIECE_SHIFT) + repeated - int(notes.used[_MET]), 0)
        first_leaf = int(notes.used[_LEAVES])
        status = _read(notes, chunk.entry, chunk.word, first_counted)
        if status == _FORGETS:
            raise ForgetsError
        if status != _READ:
            raise self._mismatch(chunk, chunk.entry[status])
        self.leaves.setdefault(piece, []).append(notes.block[:, first_leaf : notes.used[_LEAVES]])
        self.leaf_count += int(notes.used[_LEAVES]) - first_leaf
        self.histories += max(len(chunk.entry) - first_counted, 0)

    @property
    def rows(self) -> Records:
        """[rows] those that are in use."""
        return self.notes.row[: self.notes.keys.used[KEYS]]

    @property
    def actions(self) -> Ints:
        """[slots] likewise."""
        return self.notes.action[: self.notes.used[_SLOTS]]

    @property
    def moves(self) -> Ints:
        """The trails of all the rows."""
        return self.notes.moves[: self.notes.used[_MOVES]]

    def _with_room(self, chunk: Chunk) -> Notes:
        """Returns the notes with room for a chunk, even if all that it has is new."""
        notes = self.notes
        entries = len(chunk.entry)
        players = notes.sequence.shape[1]
        depths = int(chunk.entry["depth"].max()) + 1
        more_levels = max(depths - len(notes.level), 0)
        block = notes.block
        if notes.used[_LEAVES] + entries > block.shape[1]:
            block = arrays.temporary_zeros([players + 1, max(_LEAVES_A_BLOCK, entries)], np.uint32)
            notes.used[_LEAVES] = 0
        return notes._replace(
            keys=key_table.with_room(notes.keys, entries, len(chunk.word)),
            row=arrays.grown(notes.row, len(self.rows), entries),
            action=arrays.grown(notes.action, len(self.actions), len(chunk.word)),
            moves=arrays.grown(notes.moves, len(self.moves), int(chunk.entry["depth"].sum())),
            outcomes=key_table.with_room(notes.outcomes, entries, entries * len(notes.outcome)),
            block=block,
            level=arrays.grown(notes.level, len(notes.level), more_levels),
            sequence=arrays.grown(notes.sequence, len(notes.level), more_levels),
        )

    def _mismatch(self, chunk: Chunk, entry: Record) -> ValueError:
        player, key, after = key_table.decoded(chunk.word.view(np.uint8).data, int(entry["first"]))
        row = self.rows[key_table.RowsOf(self.notes.keys, player)[key]]
        earlier = self.actions[row["slot"] : row["slot"] + row["count"]]
        now = chunk.word[after : entry["end"]]
        return states.action_mismatch(player, key, earlier.tolist(), now.tolist())


@kernel
@short_loops
def _read(notes: Notes, entries: Records, words: Ints, first_counted: int) -> int:
    players = unsigned(notes.sequence.shape[1])
    for k in range(len(entries)):
        entry = entries[k]
        level = notes.level[entry.depth]
        sequence = notes.sequence[entry.depth]
        level.actor = entry.actor
        level.move = entry.move
        if entry.depth == 0:
            level.chance = 1.0
            for player in range(players):
                sequence[player] = player
        else:
            above = notes.level[entry.depth - 1]
            level.chance = above.chance * entry.odds
            for player in range(players):
                sequence[player] = notes.sequence[entry.depth - 1, player]
            if above.actor >= 0:
                sequence[above.actor] = above.slot + entry.taken

        if entry.actor == TERMINAL:
            notes.outcome_numbers[1] = level.chance
            leaf = notes.used[_LEAVES]
            for player in range(players):
                notes.outcome[2 + player] = words[entry.first + player]
                notes.block[player, leaf] = sequence[player]
            notes.block[players, leaf] = key_table.find_or_add(notes.outcomes, notes.outcome, 0, 0)
            notes.used[_LEAVES] += 1
        elif entry.actor >= 0:
            row = _row_of(notes, entry, words)
            actions = words[entry.end - entry.count : entry.end]
            is_same = row.count == entry.count
            for a in range(min(row.count, entry.count)):
                is_same &= notes.action[row.slot + a] == actions[a]
            if not is_same:
                return k
            if row.parent != sequence[entry.actor]:
                return _FORGETS
            row.histories += k >= first_counted
            level.slot = row.slot
        notes.used[_MET] += 1
    return _READ


@inlined
def _row_of(notes: Notes, entry: Record, words: Ints) -> Record:
    """Returns the row of a decision, which is added if it is new."""
    known = notes.keys.used[KEYS]
    key = notes.keys.used[WORDS]
    number = key_table.find_or_add(notes.keys, words, entry.first, 0)
    row = notes.row[number]
    if number == known:
        row.player = entry.actor
        row.count = entry.count
        row.slot = notes.used[_SLOTS]
        row.parent = notes.sequence[entry.depth, entry.actor]
        row.key = key
        row.met = notes.used[_MET]
        for a in range(entry.count):
            notes.action[row.slot + a] = words[entry.end - entry.count + a]
        notes.used[_SLOTS] += entry.count
        row.first_move = notes.used[_MOVES]
        row.end_move = row.first_move + entry.depth
        for depth in range(entry.depth):
            notes.moves[row.first_move + depth] = notes.level[depth + 1].move
        notes.used[_MOVES] = row.end_move
    return row
