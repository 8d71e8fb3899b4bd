"""A sampler's tables as OpenSpiel's `_infostates`: a dict of [regrets, weights of the average].

Our samplers weigh iteration t by t. The dict divides by the mean of those weights, so that its
numbers grow as OpenSpiel's do, and a table from either side can be continued by the other.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vr_mccfr.backends import warm_start
from vr_mccfr.backends.warm_start import Rows
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats
from vr_mccfr.solver import Solver, engine_of

_FIRST_WEIGHT = 1e-6  # OpenSpiel starts its weights here, so that they can always be normalized.
_MOST_ITERATIONS = 10**9


class InfoStates(dict[str, Any]):
    """The dict that a sampler shows as `_infostates`.

    It is filled from the solver when a program looks at it, and `flush` takes the program's changes
    back to the solver. `writes` counts the times that this has changed the solver.
    """

    def __init__(self, solver: Solver) -> None:
        super().__init__()
        self.solver = solver
        self.writes = 0
        self._shown: Rows | None = None  # what it was filled with; None while it is out of date
        self._handed_out: list[Floats] = []  # the [actions] arrays that a program may hold

    def fill(self) -> None:
        """Copies the solver's tables into the dict, unless it is up to date."""
        if self._shown is None:
            unit = _unit(self.solver.iterations)
            rows = warm_start.read(engine_of(self.solver).backend).items()
            self._shown = {key: _shown(unit, *row) for key, row in rows}
            copies = {key: [array.copy() for array in row] for key, row in self._shown.items()}
            self._handed_out = [array for row in copies.values() for array in row]
            dict.update(self, copies)

    def assign(self, table: Any) -> None:
        """Replaces the solver's tables with a dict that a program has given."""
        rows = checked_rows(table)
        self._expire()
        self._write(rows)

    def flush(self) -> None:
        """Writes any changes. The arrays that were handed out then turn read-only."""
        if self._shown is not None:
            if self.has_changes():
                self._write(checked_rows(self))
            self._expire()

    def discard(self) -> None:
        """Empties the dict after an iteration, and raises if a hook has changed it meanwhile."""
        changed = self.has_changes()
        self._expire()
        if changed:
            raise ValueError("_infostates was changed during an iteration. Do that between two.")

    def is_open(self) -> bool:
        """Returns whether the dict has been filled since the last iteration."""
        return self._shown is not None

    def has_changes(self) -> bool:
        """Returns whether a program has changed any row since the dict was filled."""
        return any(map(self.is_changed, dict.keys(self) | (self._shown or {}).keys()))

    def is_changed(self, key: str) -> bool:
        """Returns whether a program has changed, added or removed this row."""
        if self._shown is None:
            return False
        shown = self._shown.get(key)
        now = dict.get(self, key)
        if shown is None or now is None:
            return shown is not now
        return len(now) != 2 or any(
            not isinstance(array, np.ndarray) or array.tobytes() != old.tobytes()
            for array, old in zip(now, shown, strict=True)
        )

    def row(self, player: int, key: str, actions: int) -> tuple[Floats, Floats]:
        """Returns the [actions] regrets and weights of one row, even in the middle of a pass.

        The solver must stream, and its average must be sampled.
        """
        found = warm_start.read_row(engine_of(self.solver).backend, player, key)
        if found is None:
            return np.zeros(actions), np.full(actions, _FIRST_WEIGHT)
        return _shown(_unit(self.solver.iterations), *found)

    def rebuild(self, **options: Any) -> None:
        """Moves the tables to a solver with other options."""
        self.flush()
        rows = checked_rows(self)
        self._expire()
        self._replace_solver(options)
        if rows:
            self._write(rows)

    def _replace_solver(self, options: dict[str, Any]) -> None:
        solver = self.solver
        given = {name: getattr(solver.config, name) for name in engine_of(solver).run.given}
        given["seed"] += solver.iterations  # so as not to repeat the draws
        engine_of(solver).switch_to(engine_of(Solver(solver.game, **(given | options))).run)
        self.writes += 1

    def _write(self, rows: Rows) -> None:
        if not warm_start.can_write(engine_of(self.solver).backend):
            warnings.warn(
                "The model of this game finds its rows without strings, so it cannot take "
                "_infostates. The solver goes on from them by streaming, which is slower.",
                stacklevel=4,
            )
            self._replace_solver(dict(warm_start.STREAMING))
        backend = engine_of(self.solver).backend
        # A row at the top has gained a weight of about 1 from each iteration.
        most = max((weights.sum() for _, weights in rows.values()), default=0.0)
        iterations = round(min(most, _MOST_ITERATIONS))
        unit = _unit(iterations)
        warm_start.write(
            backend, {k: (unit * r, unit * w) for k, (r, w) in rows.items()}, iterations
        )
        self.writes += 1

    def _expire(self) -> None:
        for array in self._handed_out:
            array.flags.writeable = False
        self._shown = None
        self._handed_out = []
        dict.clear(self)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return dict, ({key: [np.array(a) for a in row] for key, row in self.items()},)


def _filled_first(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: InfoStates, *arguments: Any, **named: Any) -> Any:
        for each in (self, *arguments):
            if isinstance(each, InfoStates):
                each.fill()
        return method(self, *arguments, **named)

    return call


for _name in (
    *("__contains__", "__delitem__", "__eq__", "__getitem__", "__ior__", "__iter__", "__len__"),
    *("__ne__", "__or__", "__repr__", "__reversed__", "__ror__", "__setitem__"),
    *("clear", "copy", "get", "items", "keys", "pop", "popitem", "setdefault", "update", "values"),
):
    setattr(InfoStates, _name, _filled_first(getattr(dict, _name)))


def _unit(iterations: int) -> float:
    return max((iterations + 1) / 2, 1.0)


def _shown(unit: float, regrets: Floats, weights: Floats) -> tuple[Floats, Floats]:
    return regrets / unit, weights / unit if weights.any() else np.full(len(weights), _FIRST_WEIGHT)


def checked_rows(table: Any, name: str = "_infostates") -> Rows:
    """Returns the rows of a table that a program has given, or raises `ValueError`."""
    form = "{information-state string: [regrets, weights]}"
    if not isinstance(table, Mapping):
        raise ValueError(f"{name} must be {form}, not {errors.excerpt(repr(table), 80)}.")
    rows = {}
    for key, row in table.items():
        pair = np.zeros(0)
        with contextlib.suppress(TypeError, ValueError):
            pair = np.array(row, float)
        if pair.ndim != 2 or len(pair) != 2 or not np.isfinite(pair).all() or (pair[1] < 0).any():
            raise ValueError(
                f"{name}[{errors.excerpt(repr(key))}] is {errors.excerpt(repr(row), 80)}. It "
                "must be [regrets, weights]: two equally long arrays of finite numbers, with no "
                "negative weight."
            )
        rows[key if isinstance(key, str) else repr(key)] = pair[0], pair[1]
    return rows
