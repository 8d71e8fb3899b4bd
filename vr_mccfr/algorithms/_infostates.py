"""A sampler's tables as OpenSpiel's `_infostates`: a dict of [regrets, weights of the average].

The solver keeps flat arrays, so the dict is a copy, which is made only when a program looks at it:

1. Any access fills the dict, and keeps a second copy of what it showed.
2. The program may read the rows, or change them in place.
3. Before the next iteration, `flush` compares the two copies, and writes any changes to the solver.
4. It then empties the dict. The old arrays turn read-only, so that a late change is an error and is
   not just lost.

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

_REGRETS, _WEIGHTS = range(2)  # the places of a row's two arrays
_FIRST_WEIGHT = 1e-6  # OpenSpiel starts its weights here, so that they can always be normalized.
_MOST_ITERATIONS = 10**9  # the most that the weights of an assigned table are taken to stand for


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
        if self._shown is not None:
            return
        mean_weight = _mean_weight(self.solver.iterations)
        rows = warm_start.read(engine_of(self.solver).backend)
        self._shown = {key: _as_shown(mean_weight, *row) for key, row in rows.items()}
        copies = {}
        for key, (regrets, weights) in self._shown.items():
            copies[key] = [regrets.copy(), weights.copy()]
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
        if self._shown is None:
            return False
        return any(map(self.is_changed, dict.keys(self) | self._shown.keys()))

    def is_changed(self, key: str) -> bool:
        """Returns whether a program has changed, added or removed this row."""
        if self._shown is None:
            return False
        shown = self._shown.get(key)
        current = dict.get(self, key)
        if shown is None or current is None:
            return shown is not current  # It was added or removed, unless both lack it.
        if len(current) != 2:
            return True
        return any(
            not isinstance(array, np.ndarray) or array.tobytes() != original.tobytes()
            for array, original in zip(current, shown, strict=True)
        )

    def row(self, player: int, key: str, actions: int) -> tuple[Floats, Floats]:
        """Returns the [actions] regrets and weights of one row, even in the middle of a pass.

        The solver must stream, and its average must be sampled.
        """
        row = warm_start.read_row(engine_of(self.solver).backend, player, key)
        if row is None:
            return np.zeros(actions), np.full(actions, _FIRST_WEIGHT)
        return _as_shown(_mean_weight(self.solver.iterations), *row)

    def rebuild(self, **options: Any) -> None:
        """Moves the tables to a solver with other options."""
        self.flush()
        rows = checked_rows(self)
        self._expire()
        self._replace_solver(options)
        if rows:
            self._write(rows)

    def _replace_solver(self, options: dict[str, Any]) -> None:
        """Puts a run with other options, which has learned nothing, inside the same `Solver`."""
        solver = self.solver
        given = {name: getattr(solver.config, name) for name in engine_of(solver).run.given}
        given["seed"] += solver.iterations  # so as not to repeat the draws
        fresh = Solver(solver.game, **(given | options))
        engine_of(solver).switch_to(engine_of(fresh).run)
        self.writes += 1

    def _write(self, rows: Rows) -> None:
        """Replaces the solver's tables with rows that are on OpenSpiel's scale."""
        if not warm_start.can_write(engine_of(self.solver).backend):
            warnings.warn(
                "The model of this game finds its rows without strings, so it cannot take "
                "_infostates. The solver goes on from them by streaming, which is slower.",
                stacklevel=4,
            )
            self._replace_solver(dict(warm_start.STREAMING))
        backend = engine_of(self.solver).backend
        # The table does not say how many iterations made it. But a row at the top of the game has
        # gained a weight of about 1 from each.
        most_weight = max((weights.sum() for _, weights in rows.values()), default=0.0)
        iterations = round(min(most_weight, _MOST_ITERATIONS))
        mean_weight = _mean_weight(iterations)
        scaled = {
            key: (mean_weight * regrets, mean_weight * weights)
            for key, (regrets, weights) in rows.items()
        }
        warm_start.write(backend, scaled, iterations)
        self.writes += 1

    def _expire(self) -> None:
        """Empties the dict, and makes the arrays that it has handed out read-only."""
        for array in self._handed_out:
            array.flags.writeable = False
        self._shown = None
        self._handed_out = []
        dict.clear(self)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """It pickles as a plain dict, with arrays of its own."""
        plain = {key: [np.array(array) for array in row] for key, row in self.items()}
        return dict, (plain,)


def _filled_first(method: Callable[..., Any]) -> Callable[..., Any]:
    """Wraps a method of `dict`, so that it first fills each `InfoStates` that it is given."""

    @functools.wraps(method)
    def call(self: InfoStates, *arguments: Any, **named: Any) -> Any:
        for operand in (self, *arguments):
            if isinstance(operand, InfoStates):
                operand.fill()
        return method(self, *arguments, **named)

    return call


# Every way to look at the dict or to change it fills it first. That is why the class itself calls
# `dict.get(self, key)` and the like, which do not.
for _name in (
    *("__contains__", "__delitem__", "__eq__", "__getitem__", "__ior__", "__iter__", "__len__"),
    *("__ne__", "__or__", "__repr__", "__reversed__", "__ror__", "__setitem__"),
    *("clear", "copy", "get", "items", "keys", "pop", "popitem", "setdefault", "update", "values"),
):
    setattr(InfoStates, _name, _filled_first(getattr(dict, _name)))


def _mean_weight(iterations: int) -> float:
    """Returns the mean of the weights 1, 2, ..., `iterations`, or 1 if there are none yet."""
    return max((iterations + 1) / 2, 1.0)


def _as_shown(mean_weight: float, regrets: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Returns a row's [actions] regrets and weights on OpenSpiel's scale."""
    if weights.any():
        return regrets / mean_weight, weights / mean_weight
    return regrets / mean_weight, np.full(len(weights), _FIRST_WEIGHT)


def checked_rows(table: Any, name: str = "_infostates") -> Rows:
    """Returns the rows of a table that a program has given, or raises `ValueError`."""
    form = "{information-state string: [regrets, weights]}"
    if not isinstance(table, Mapping):
        raise ValueError(f"{name} must be {form}, not {errors.excerpt(repr(table), 80)}.")
    rows = {}
    for key, row in table.items():
        pair = np.zeros(0)  # [2, actions] if the row is sound
        with contextlib.suppress(TypeError, ValueError):
            pair = np.array(row, float)
        is_pair = pair.ndim == 2 and len(pair) == 2
        if not is_pair or not np.isfinite(pair).all() or (pair[_WEIGHTS] < 0).any():
            raise ValueError(
                f"{name}[{errors.excerpt(repr(key))}] is {errors.excerpt(repr(row), 80)}. It "
                "must be [regrets, weights]: two equally long arrays of finite numbers, with no "
                "negative weight."
            )
        rows[key if isinstance(key, str) else repr(key)] = pair[_REGRETS], pair[_WEIGHTS]
    return rows
