"""What the two Python samplers share: NumPy's seed, a live policy and `_infostates`."""

from typing import Any, Self

import numpy as np
import pyspiel
from open_spiel.python.algorithms import mccfr

from vr_mccfr.algorithms import _base, _hooks
from vr_mccfr.algorithms._infostates import InfoStates
from vr_mccfr.backends import warm_start
from vr_mccfr.evaluation import rating
from vr_mccfr.games import keys
from vr_mccfr.policy import AnyPolicy, Policy, follow
from vr_mccfr.solver import Solver, engine_of

# Working out one row of the average takes about as long as a snapshot takes for so many.
_ROWS_A_QUESTION = 1_000


class _Average:
    """A sampler's average as it is now: row by row for a few questions, and whole for many.

    A program may ask about one state after every iteration, or about all states after the last. So
    each question is answered by working out one row, until the questions since the solver last
    changed have cost as much as a snapshot of all rows. Then one is taken, and answers the rest.
    """

    def __init__(self, table: InfoStates) -> None:
        self._table = table
        # The solver's iterations and the table's writes when the snapshot and the count were reset.
        self._moment = -1, -1
        self._snapshot: Policy | None = None
        self._questions = 0  # those that were answered row by row
        self._live: Policy | None = None  # the policy that answers row by row

    def snapshot(self) -> Policy:
        """Returns the whole average, which is kept until the solver changes."""
        self._catch_up()
        if self._snapshot is None:
            self._snapshot = self._table.solver.average_policy()
        return self._snapshot

    def at(self, state: pyspiel.State, player: int | None) -> dict[int, float]:
        """Returns the probability of each legal action at a state."""
        self._catch_up()
        if self._snapshot is not None:
            return self._snapshot.action_probabilities(state, player)
        engine = engine_of(self._table.solver)
        with engine.lock:
            index = engine.backend.index()
            average = warm_start.live_average(engine.backend)
            self._questions += 1
            if self._questions > 1 + len(index) / _ROWS_A_QUESTION:
                return self.snapshot().action_probabilities(state, player)
            if self._live is None:
                self._live = Policy(engine.game, index, average)
            follow(self._live, index, average)
            return self._live.action_probabilities(state, player)

    def _catch_up(self) -> None:
        """Drops the snapshot if the solver has changed since it was taken."""
        now = self._table.solver.iterations, self._table.writes
        if now != self._moment:
            self._moment = now
            self._snapshot = None
            self._questions = 0


class DropInSampler(_base.PythonSolver, mccfr.MCCFRSolverBase):  # type: ignore[misc]
    """The base of the two Python samplers.

    OpenSpiel's helpers, such as `_add_regret`, can be called, and work on `_infostates`.
    """

    _HONOURED = frozenset({"_infostates"})

    def __init__(self, game: pyspiel.Game, seed: int | None, **options: Any) -> None:
        if _hooks.overrides(self, "_infostates"):
            raise _hooks.refusal(self, "_infostates")
        # Where NumPy's generator stood once it had given the seed, kept until the first iteration.
        self._vr_generator: str | None = None
        if seed is None:
            seed = _draw_seed()
            self._vr_generator = _generator_state()
        solver = Solver(_base.sequential(game, "MCCFR"), seed=seed, **options)
        self._vr_table = InfoStates(solver)
        self._vr_average = _Average(self._vr_table)
        self._vr_solver = solver

    @property
    def _infostates(self) -> InfoStates:
        return self._vr_table

    @_infostates.setter
    def _infostates(self, table: Any) -> None:
        if "_vr_table" in vars(self):
            self._vr_table.assign(table)
        elif table:
            raise ValueError("Assign _infostates after super().__init__(game), which clears them.")

    def iteration(self) -> None:
        """Runs one iteration: a pass for each player in turn."""
        table = self._vr_table
        table.flush()
        self._vr_follow_settings()
        if self._vr_generator is not None:
            # OpenSpiel's solvers first draw now, so a program may seed NumPy as late as this.
            if self._vr_generator != _generator_state():
                _base.retune(table.solver, seed=_draw_seed())
            self._vr_generator = None
        table.solver.iteration()
        if table.is_open():  # A hook has looked at it in the middle of a pass.
            table.discard()

    def average_policy(self) -> "AveragePolicy":
        """Returns the average policy of all players, which follows the solver as it goes on."""
        return AveragePolicy(self)

    def _vr_follow_settings(self) -> None:
        """Brings the `Solver` in line with the private attributes that a program may have set."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        """In place of the dict, a pickle has the waiting rows, which the `Solver`'s own lacks."""
        self._vr_table.flush()
        waiting = warm_start.waiting(engine_of(self._vr_solver).backend)
        return super().__getstate__() | {"_vr_table": waiting, "_vr_average": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        solver = state["_vr_solver"]
        waiting = state["_vr_table"]
        if waiting:
            warm_start.keep_waiting(engine_of(solver).backend, waiting)
        table = InfoStates(solver)
        super().__setstate__(state | {"_vr_table": table, "_vr_average": _Average(table)})

    def __copy__(self) -> Self:
        """As in OpenSpiel, a shallow copy shares the tables."""
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin


class AveragePolicy(mccfr.AveragePolicy):  # type: ignore[misc]
    """A sampler's average policy as it is now. It is uniform where the solver has not been."""

    def __init__(self, sampler: DropInSampler) -> None:
        self._sampler = sampler
        self.player_ids = list(range(sampler._num_players))
        self._random_state = np.random.RandomState()

    @property
    def game(self) -> pyspiel.Game:
        """The game that the sampler solves."""
        return self._sampler._game

    @property
    def _infostates(self) -> InfoStates:
        return self._sampler._infostates

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """Returns the probability of each legal action, with any changes to `_infostates`."""
        table = self._infostates
        player = state.current_player() if player_id is None else player_id
        if player >= 0 and (table.is_open() or warm_start.waiting(engine_of(table.solver).backend)):
            key = keys.key_function(self.game, None)(state, player)
            if table.is_changed(key):
                table.flush()
            # A row that was assigned, and that no sample has met, is not in the solver's average.
            waiting_row = warm_start.waiting(engine_of(table.solver).backend).get(key)
            if waiting_row is not None:
                _, weights = waiting_row
                if weights.any():
                    legal = state.legal_actions(player)
                    warm_start.check_size(key, len(weights), len(legal))
                    return dict(zip(legal, (weights / weights.sum()).tolist(), strict=True))
        return self._sampler._vr_average.at(state, player_id)

    def _as_snapshot(self) -> AnyPolicy:
        """An equal policy for now, which a rater may be able to read whole."""
        table = self._infostates
        if table.has_changes():
            table.flush()
        replaced = "action_probabilities" in vars(self)
        if replaced or warm_start.waiting(engine_of(table.solver).backend):
            return self
        return self._sampler._vr_average.snapshot()


rating.as_snapshot.register(AveragePolicy, AveragePolicy._as_snapshot)


def _draw_seed() -> int:
    """Draws a solver's seed from NumPy's global generator, so that `np.random.seed` decides it."""
    return int(np.random.randint(2**62, dtype=np.int64))


def _generator_state() -> str:
    """Returns where NumPy's global generator stands, as a text that can be compared."""
    state: Any = np.random.get_state(legacy=False)
    return repr({name: np.asarray(value).tolist() for name, value in state["state"].items()})
