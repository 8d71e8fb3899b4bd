"""What a run has learned, handed over as rows under their keys, or to a run with other options."""

import dataclasses
from typing import Any

import numpy as np

from vr_mccfr.backends.graph.backend import GraphBackend
from vr_mccfr.backends.protocol import FIRST_MARK, Backend
from vr_mccfr.backends.streaming import dormant
from vr_mccfr.backends.streaming.backend import StreamingBackend
from vr_mccfr.backends.streaming.dormant import Rows
from vr_mccfr.backends.tree.backend import TreeBackend
from vr_mccfr.core import regrets
from vr_mccfr.core.regrets import Tables
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats, Ints, kernel

Keyed = TreeBackend | StreamingBackend


def retuned(backend: Backend, **changes: Any) -> Backend:
    """The same run with other numbers for its options. A new seed is for a run not yet begun."""
    config, reseeds = dataclasses.replace(backend.config, **changes), "seed" in changes
    if isinstance(backend, StreamingBackend) and not reseeds:
        backend.retune(config)
        return backend
    twin, saved = backend.twin(config), backend.export()
    if reseeds:
        fresh = twin.export().arrays
        rng = {name: fresh[name] for name in ("counter", "phase") if name in fresh}
        facts = {**saved.facts, "game_generator": ""}
        saved = saved._replace(facts=facts, arrays={**saved.arrays, **rng})
    twin.restore(saved)
    return twin


def read(backend: Backend) -> Rows:
    """Copies of the rows in which a sampler has learned something."""
    if isinstance(backend, GraphBackend):
        return _read_graph(backend)
    assert isinstance(backend, Keyed)
    tables, states = backend.tables(), backend.infostates()
    regret, weights = tables.regret.copy(), _weights(tables, backend.config.averaging == "exact")
    used = _any(tables, (regret != 0) | (weights != 0)) | isinstance(backend, StreamingBackend)
    rows, start = dict(waiting(backend)), tables.start.tolist()
    for _, key, row in states:
        if used[row]:
            slots = slice(start[row], start[row + 1])
            _add(rows, key, regret[slots], weights[slots])
    return rows


def write(backend: Keyed, rows: Rows, iterations: int) -> None:
    """Replaces all regrets and weights, and goes on as if after so many iterations."""
    tables, left = backend.tables(), dict(rows)
    regret, weights, start = *np.zeros((2, len(tables.regret))), tables.start.tolist()
    for _, key, row in backend.infostates():
        if key in rows:
            slots = slice(start[row], start[row + 1])
            dormant.check_size(key, len(rows[key][0]), slots.stop - slots.start)
            regret[slots], weights[slots] = rows[key]
            left.pop(key, None)
    if isinstance(backend, StreamingBackend):
        backend.await_rows(left)
    elif left:
        raise ValueError(
            f"The table has the key {errors.excerpt(repr(next(iter(left))))}, which is no "
            "information state of this game. Use a table that was made for it."
        )
    tables.regret[:], tables.average[:] = regret, weights
    tables.settled[:] = weights[tables.parent]
    backend.resume_at(iterations)


def waiting(backend: Backend) -> Rows:
    """The rows that were written and have met no state yet, so that no policy has them."""
    return backend.dormant if isinstance(backend, StreamingBackend) else {}


def _read_graph(backend: GraphBackend) -> Rows:
    """A large graph lists the rows that a strategy reaches, so only those in use get numbers."""
    tables = backend.tables
    used = _any(tables, tables.regret != 0) | (tables.settled != 0)
    marks, weights = np.zeros(len(tables.regret)), _weights(tables, exact=True)
    _mark(tables, used.copy(), marks)
    rows: Rows = {}
    for entry in backend.index().entries(marks, named=False):
        if (first := int(entry.probabilities[0]) - FIRST_MARK) >= 0:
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


def _any(tables: Tables, by_slot: Ints) -> Ints:
    """[rows] whether it holds for any of the row's slots."""
    return np.logical_or.reduceat(by_slot, tables.start[:-1])


def _weights(tables: Tables, exact: bool) -> Floats:
    copy = tables._replace(average=tables.average.copy(), settled=tables.settled.copy())
    if exact:
        _settle_all(copy, regrets.current_of(tables))
    return copy.average


@kernel
def _settle_all(tables: Tables, strategy: Floats) -> None:
    for row in range(len(tables.parent)):
        regrets.settle(tables, row, strategy, tables.start[row])


@kernel
def _mark(tables: Tables, used: Ints, marks: Floats) -> None:
    """Numbers the slots of the used rows and of the rows above them."""
    for row in range(len(used) - 1, -1, -1):
        first, end = tables.start[row], tables.start[row + 1]
        if used[row] or marks[first:end].any():
            for slot in range(first, end):
                marks[slot] = slot + FIRST_MARK
            marks[tables.parent[row]] = 1.0
