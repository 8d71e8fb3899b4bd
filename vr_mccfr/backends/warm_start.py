"""Reading and writing what a run has learned, as rows under their keys, and changing its options.

This is all that the backends have to offer for OpenSpiel's private tables and live policies.

Those tables are `Rows`: a dict from an information state's key to its [actions] cumulative regrets
and the [actions] cumulative weights of its average strategy. The tree and streaming backends find
their rows by these keys, so they can be both read and written. The graph can only be read.
"""

import dataclasses
from typing import Any

import numpy as np

from vr_mccfr.backends.base import BaseBackend
from vr_mccfr.backends.graph.backend import GraphBackend
from vr_mccfr.backends.live_average import LiveAverage
from vr_mccfr.backends.protocol import FIRST_MARK, Backend
from vr_mccfr.backends.streaming.backend import StreamingBackend
from vr_mccfr.backends.streaming.waiting import Rows, check_size
from vr_mccfr.backends.tree.walked import WalkedBackend
from vr_mccfr.core import regrets
from vr_mccfr.core.regrets import Tables
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Flags, Floats, kernel

STREAMING = {"backend": "streaming"}  # options under which `write` works for any game

_FindsRowsByKey = WalkedBackend | StreamingBackend


def retuned(backend: Backend, **changes: Any) -> Backend:
    """Returns the same run with other numbers for its options. Reseed only before it begins."""
    config = dataclasses.replace(backend.config, **changes)
    reseeds = "seed" in changes
    if isinstance(backend, StreamingBackend) and not reseeds:
        backend.retune(config)
        return backend
    twin = backend.twin(config)
    saved = backend.export()
    if reseeds:  # The twin then keeps its own generators, in place of the saved ones.
        fresh = twin.export().arrays
        rng = {name: fresh[name] for name in ("counter", "phase") if name in fresh}
        facts = {**saved.facts, "game_generator": ""}
        saved = saved._replace(facts=facts, arrays={**saved.arrays, **rng})
    twin.restore(saved)
    return twin


def live_average(backend: Backend) -> Any:
    """Returns a stand-in for a sampler's average, valid until its next pass, for `Index.lookup`."""
    if isinstance(backend, GraphBackend):
        return LiveAverage(backend.tables, exact=True, finish=backend.trim)
    assert isinstance(backend, _FindsRowsByKey)
    return LiveAverage(backend.tables(), backend.rules.exact_average)


def walked_rows(backend: Backend) -> dict[str, tuple[list[int], int]] | None:
    """Returns each key's actions and number of histories, or None unless the game was walked."""
    if not isinstance(backend, WalkedBackend):
        return None
    states = backend.infostates()
    histories = backend.histories_by_row().tolist()
    rows = {}
    for _, key, row in states:
        actions = states.action[states.slots(row)].tolist()
        rows[key] = actions, histories[row]
    return rows


def read(backend: Backend) -> Rows:
    """Returns copies of the rows in which a sampler has learned something."""
    if isinstance(backend, GraphBackend):
        return _read_graph(backend)
    assert isinstance(backend, _FindsRowsByKey)
    tables = backend.tables()
    states = backend.infostates()
    regret = tables.regret.copy()
    weights = _weights(tables, backend.config.averaging == "exact")
    used = _any_in_row(tables, (regret != 0) | (weights != 0))  # [rows]
    if isinstance(backend, StreamingBackend):  # It has a row only where a pass has been.
        used[:] = True
    rows = dict(waiting(backend))
    start = tables.start.tolist()
    for _, key, row in states:
        if used[row]:
            slots = slice(start[row], start[row + 1])
            _add(rows, key, regret[slots], weights[slots])
    return rows


def read_row(backend: Backend, player: int, key: str) -> tuple[Floats, Floats] | None:
    """Returns a row's live regrets and weights, or None if it has not been met.

    This works in the middle of a pass, for a streamed run whose average is sampled.
    """
    assert isinstance(backend, _FindsRowsByKey)
    tables = backend.tables()
    states = backend.infostates()
    row = states.find(player, key)
    if row is None:
        return None
    return tables.regret[states.slots(row)], tables.average[states.slots(row)]


def can_write(backend: Backend) -> bool:
    """Returns whether a backend finds its rows by their keys, as `write` needs."""
    return isinstance(backend, _FindsRowsByKey)


def write(backend: Backend, rows: Rows, iterations: int) -> None:
    """Replaces all regrets and weights, and goes on as if after so many iterations.

    The rows that are not given start again from 0. A key that the backend has no row for is an
    error, unless it streams: then the row waits until a sample meets it.
    """
    assert isinstance(backend, _FindsRowsByKey)
    tables = backend.tables()
    start = tables.start.tolist()
    # The tables change only once every row has been checked.
    regret = np.zeros(len(tables.regret))  # [slots]
    weights = np.zeros(len(tables.regret))  # [slots]
    unplaced = dict(rows)
    for _, key, row in backend.infostates():
        if key in rows:
            row_regret, row_weights = rows[key]
            slots = slice(start[row], start[row + 1])
            check_size(key, len(row_regret), slots.stop - slots.start)
            regret[slots] = row_regret
            weights[slots] = row_weights
            unplaced.pop(key, None)
    if isinstance(backend, StreamingBackend):
        backend.wait_for(unplaced)
    elif unplaced:
        stray_key = next(iter(unplaced))
        raise ValueError(
            f"The table has the key {errors.excerpt(repr(stray_key))}, which is no "
            "information state of this game. Use a table that was made for it."
        )
    tables.regret[:] = regret
    tables.average[:] = weights
    tables.settled[:] = weights[tables.parent]  # No row is owed any weight.
    backend.resume_at(iterations * backend.players)


def count_from(backend: Backend, iterations: int) -> None:
    """Goes on with the same tables, as if after so many iterations."""
    assert isinstance(backend, BaseBackend)
    backend.resume_at(iterations * backend.players)


def waiting(backend: Backend) -> Rows:
    """Returns the rows that were written and have met no state yet, so that no policy has them."""
    return backend.waiting if isinstance(backend, StreamingBackend) else {}


def keep_waiting(backend: Backend, rows: Rows) -> None:
    """Gives a run that was unpickled the rows that were `waiting`, which no checkpoint holds."""
    if rows:
        assert isinstance(backend, StreamingBackend)
        backend.wait_for(rows)


def _read_graph(backend: GraphBackend) -> Rows:
    """Does `read` on a graph.

    A graph stores no keys. Its index works them out as it lists a strategy, and in a large game it
    lists only the rows that the strategy reaches. So it is given a stand-in, in which the rows in
    use have slot numbers in place of probabilities, and the others 0. Each entry then tells both a
    key and where its row lies.
    """
    tables = backend.tables
    used = _any_in_row(tables, tables.regret != 0) | (tables.settled != 0)  # [rows]
    marks = np.zeros(len(tables.regret))  # [slots] the stand-in
    weights = _weights(tables, exact=True)
    _mark(tables, used.copy(), marks)
    rows: Rows = {}
    for entry in backend.index().entries(marks, named=False):
        first = int(entry.probabilities[0]) - FIRST_MARK
        if first >= 0:  # Otherwise the row is not in use, or is a forced move with no slot.
            slots = slice(first, first + len(entry.actions))
            _add(rows, entry.information_state, tables.regret[slots].copy(), weights[slots].copy())
    return rows


def _add(rows: Rows, key: str, regret: Floats, weights: Floats) -> None:
    if key in rows:
        raise ValueError(
            f"Two information states share the key {errors.excerpt(key)!r}, and OpenSpiel's table "
            "has one row for a key. Read the solver's average_policy() instead."
        )
    rows[key] = regret, weights


def _any_in_row(tables: Tables, by_slot: Flags) -> Flags:
    """Returns [rows] whether a flag is set for any of the row's slots."""
    return np.logical_or.reduceat(by_slot, tables.start[:-1])


def _weights(tables: Tables, exact: bool) -> Floats:
    """Returns [slots] the weights of the average, with all that is yet to be settled."""
    copy = tables._replace(average=tables.average.copy(), settled=tables.settled.copy())
    if exact:
        _settle_all(copy, regrets.current_of(tables))
    return copy.average


@kernel
def _settle_all(tables: Tables, strategy: Floats) -> None:
    """Adds to every row's average the weight that the [slots] current strategy is owed."""
    for number in range(len(tables.parent)):
        row = regrets.row_at(tables, number)
        regrets.settle(tables, row, strategy, row.first)


@kernel
def _mark(tables: Tables, used: Flags, marks: Floats) -> None:
    """Numbers the slots of the used rows and of the rows above them, in [slots] `marks`.

    It goes from the bottom up. A row that is numbered flags its parent's slot, so that the parent's
    row is numbered when its turn comes.
    """
    for row in range(len(used) - 1, -1, -1):
        first = tables.start[row]
        end = tables.start[row + 1]
        if used[row] or marks[first:end].any():
            for slot in range(first, end):
                marks[slot] = slot + FIRST_MARK
            marks[tables.parent[row]] = 1.0
