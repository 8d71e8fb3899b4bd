"""Joins the threads' notes into one sequence form, which is the same however they shared the walk.

Rows get the numbers that a tree gives them: by player, and then as one walk would first meet them.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.strings import key_table
from vr_mccfr.backends.strings.index import InfoStates
from vr_mccfr.backends.strings.key_table import KEYS, WORDS, KeyTable
from vr_mccfr.backends.tree.large import leaves as leaf_runs
from vr_mccfr.backends.tree.large.leaves import RUN, Leaves
from vr_mccfr.backends.tree.large.reading import ForgetsError, Reader
from vr_mccfr.backends.tree.schemes.sequence_form import Sequences
from vr_mccfr.games import states
from vr_mccfr.runtime import arrays
from vr_mccfr.runtime.jit import Floats, Indices, Ints, indices, kernel, offsets
from vr_mccfr.runtime.thread_pool import ThreadPool

_RUNS_A_TASK = 100_000


class Rows(NamedTuple):
    """The game's information states."""

    infostates: InfoStates
    keys: KeyTable
    parent: Indices  # [rows] the slot of the player's previous move
    histories: Ints  # [rows] how many each has
    player_rows: Indices  # [players + 1] a player's first row


def join_rows(readers: list[Reader], players: int) -> tuple[Rows, list[Indices]]:
    """Returns the rows, and for each reader [its slots] the slot that each has become.

    Raises `ForgetsError` or `ValueError` where two readers disagree about a row.
    """
    # The readers' notes are laid end to end, and their rows are taken in order.
    noted = np.concatenate([reader.rows for reader in readers])
    words = [reader.notes.keys.word[: reader.notes.keys.used[WORDS]] for reader in readers]
    first_slots = _starts([reader.actions for reader in readers])
    reader_of = np.repeat(np.arange(len(readers)), [len(reader.rows) for reader in readers])
    order = np.lexsort((noted["met"], noted["player"]))
    noted = noted[order]
    reader_of = reader_of[order]
    own_first = noted["slot"] + first_slots[reader_of]
    all_words = np.concatenate(words)
    key_starts = noted["key"] + _starts(words)[reader_of]
    keys, row = key_table.of_words(all_words, key_starts)  # [noted] the row that each has become

    _, example = np.unique(row, return_index=True)  # [rows] the first of its notes
    counts = noted["count"][example]
    start = offsets(counts, first=players)
    all_actions = np.concatenate([reader.actions for reader in readers])
    action = np.concatenate(
        [np.zeros(players, np.int32), all_actions[arrays.ranges(own_first[example], counts)]]
    )

    def mismatch(k: int) -> ValueError:
        player, key, _ = key_table.decoded(all_words.view(np.uint8).data, int(key_starts[k]))
        now = all_actions[own_first[k] : own_first[k] + noted["count"][k]]
        earlier = action[start[row[k]] : start[row[k] + 1]]
        return states.action_mismatch(player, key, earlier.tolist(), now.tolist())

    if (differs := noted["count"] != counts[row]).any():
        raise mismatch(int(differs.argmax()))
    own_slots = arrays.ranges(own_first, noted["count"])
    slot_of = np.zeros(len(all_actions), np.uint32)
    slot_of[own_slots] = arrays.ranges(start[row], noted["count"])
    slot_of[first_slots[:-1, None] + np.arange(players)] = np.arange(players)
    if (differs := all_actions[own_slots] != action[slot_of[own_slots]]).any():
        raise mismatch(int(np.cumsum(noted["count"]).searchsorted(differs.argmax(), "right")))
    parents = slot_of[noted["parent"] + first_slots[reader_of]]
    if (parents != parents[example][row]).any():
        raise ForgetsError

    moves = [reader.moves for reader in readers]
    trail = (
        np.column_stack([noted["first_move"], noted["end_move"]]) + _starts(moves)[reader_of, None]
    )
    infostates = InfoStates(
        key_table.by_player(keys, players),
        start,
        action,
        indices(trail[example]),
        np.concatenate(moves),
    )
    rows = Rows(
        infostates=infostates,
        keys=keys,
        parent=parents[example],
        histories=np.bincount(row, noted["histories"], len(example)).astype(np.int64),
        player_rows=offsets(np.bincount(noted["player"][example], minlength=players)),
    )
    return rows, np.split(slot_of, first_slots[1:-1])


def _starts(parts: list[Ints]) -> Ints:
    """Returns where each part starts when they are laid end to end, which may be past 2^32."""
    return np.cumsum([0, *map(len, parts)])


def sequences_of(rows: Rows) -> tuple[Sequences, Indices]:
    """Returns the sequences, and [slots] the one that each slot ends."""
    start = rows.infostates.start
    players = len(rows.player_rows) - 1
    counts = np.diff(start)
    player_slots = np.diff(start[rows.player_rows])
    owner = np.concatenate([np.arange(players), np.repeat(np.arange(players), player_slots)])
    slot = indices(np.argsort(owner, kind="stable"))  # Each player's start with the empty one.
    sequence_of = indices(np.argsort(slot))
    parent_slot = np.concatenate([np.arange(players), np.repeat(rows.parent, counts)])
    edges = np.concatenate([np.zeros(players), np.repeat(rows.histories, counts)])
    sequences = Sequences(
        first=offsets(player_slots + 1),
        parent=sequence_of[parent_slot[slot]],
        slot=slot,
        edges=edges[slot],
        player_rows=rows.player_rows,
    )
    return sequences, sequence_of


def join_leaves(
    readers: list[Reader], sequence_of: list[Indices], sequences: Sequences, pool: ThreadPool
) -> tuple[Leaves, Floats]:
    """Returns the leaves, and [outcomes] chance's reach. The readers' blocks are freed on the way.

    `sequence_of` has, for each reader, [its slots] the sequence that each ends.
    """
    players = len(sequences.first) - 1
    tables = [_outcomes(reader.notes.outcomes, players) for reader in readers]
    nothing = np.zeros((1, players + 1))  # for the leaves that fill up the last run
    outcomes, numbers = np.unique(np.concatenate([nothing, *tables]), axis=0, return_inverse=True)
    no_outcome, *outcome_of = np.split(indices(numbers.ravel()), _starts([nothing, *tables])[1:-1])

    count = sum(reader.leaf_count for reader in readers)
    own = np.empty((players, leaf_runs.padded(count)), np.uint32)
    outcome = np.empty(own.shape[1], np.uint32)
    outcome[count:] = no_outcome
    pieces = sorted((piece, k) for k, reader in enumerate(readers) for piece in reader.leaves)
    sizes = [sum(block.shape[1] for block in readers[k].leaves[piece]) for piece, k in pieces]
    firsts = np.cumsum([0, *sizes])

    def move(_: int, task: int) -> None:
        piece, k = pieces[task]
        first = firsts[task]
        for block in readers[k].leaves.pop(piece):
            for player in range(players):
                _translate(block[player], sequence_of[k], own[player, first:])
            _translate(block[players], outcome_of[k], outcome[first:])
            first += block.shape[1]

    pool.share(move, len(pieces))
    own[:, count:] = own[:, count - 1 : count]
    guard = np.empty((own.shape[1] // RUN, players), np.uint32)
    tasks = range(0, len(guard), _RUNS_A_TASK)
    pool.share(
        lambda _, task: _find_guards(own, sequences.parent, guard, tasks[task], _RUNS_A_TASK),
        len(tasks),
    )
    chance = outcomes[:, 0].copy()
    weight = np.ascontiguousarray(chance * outcomes[:, 1:].T)
    first_run = leaf_runs.in_parts(len(outcome), len(sequences.parent))
    return Leaves(own, outcome, weight, guard, first_run), chance


def _outcomes(table: KeyTable, players: int) -> Floats:
    """Returns [outcomes, 1 + players] chance's reach and the payoffs."""
    keys = table.word[: table.used[WORDS]].reshape(table.used[KEYS], players + 2)
    return keys.view(np.float64)[:, 1:] + 0.0  # That turns -0 into 0.


@kernel
def _translate(numbers: Indices, table: Indices, target: Indices) -> None:
    for k in range(len(numbers)):
        target[k] = table[numbers[k]]


@kernel
def _find_guards(own: Indices, parent: Indices, guard: Indices, first_run: int, runs: int) -> None:
    for player in range(len(own)):
        for run in range(first_run, min(first_run + runs, len(guard))):
            leaves = own[player, run * RUN : (run + 1) * RUN]
            common = leaves[0]
            for k in range(1, RUN):
                if leaves[k] != leaves[k - 1]:
                    common = leaf_runs.common_start(parent, common, leaves[k])
            guard[run, player] = common
