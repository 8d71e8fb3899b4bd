"""What the Python CFR solvers share: policies as `TabularPolicy` objects, updated in place.

OpenSpiel's solvers keep their tables in Python objects that a program may hold on to. Here the
`Solver` has the real tables. The two policies and `_info_state_nodes` are copies, which are made
only once a program asks for them. From then on each iteration refreshes the current policy and the
nodes, and `average_policy` refreshes the average.
"""

from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import TabularPolicy

from vr_mccfr.algorithms import _base, _hooks
from vr_mccfr.algorithms._nodes import Nodes
from vr_mccfr.backends import warm_start
from vr_mccfr.evaluation.listing import Listing
from vr_mccfr.games import loading
from vr_mccfr.games.forwarding import ForwardingGame
from vr_mccfr.policy import Policy, index_of, strategy_of
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats, Ints
from vr_mccfr.solver import Solver, engine_of

# OpenSpiel's private attributes for its policies, and the method that gives each of them here.
_POLICIES = {"_current_policy": "current_policy", "_average_policy": "average_policy"}


class _Tables:
    """A solver's current and average policies as `TabularPolicy` objects, and how to fill them.

    Each has a [states, actions] array of probabilities. If the index lists every information state,
    one assignment fills it. Otherwise the policy is asked at each state.
    """

    def __init__(self, policy: Policy) -> None:
        game = policy.game
        self.current = TabularPolicy(game.view if isinstance(game, ForwardingGame) else game)
        self.average = self.current.__copy__()
        self.average._random_state = np.random.RandomState()  # OpenSpiel's copy leaves it out.
        index = index_of(policy)
        self._listing = Listing.of(index) if index.complete else None
        self._rows: Ints | None = None  # [cells] each cell's row in the tables
        if self._listing is not None:
            if len(set(self._listing.keys)) < len(self._listing.keys):
                raise ValueError(
                    f"Two players of {loading.title(policy.game)} share an information-state "
                    "string, and a TabularPolicy has one row for a string. Put the player in the "
                    "strings, or use vr_mccfr.Solver."
                )
            self._rows = self._listing.rows_in(self.current)

    def write(self, table: TabularPolicy, policy: Policy) -> None:
        """Copies a policy into one of the two tables."""
        array = table.action_probability_array
        if self._listing is not None and self._rows is not None:
            array[self._rows, self._listing.action] = self._listing.cells(strategy_of(policy))
            return
        for row, state in enumerate(table.states):
            for action, probability in policy.action_probabilities(state).items():
                array[row, action] = probability


class DropInTraverser(_base.PythonSolver):
    """The base of the Python CFR solvers, which give the iterates of OpenSpiel's."""

    _FIXED = _base.PythonSolver._FIXED | {"_root_node", *_POLICIES}
    _HONOURED = frozenset({"_info_state_nodes"})
    _vr_nodes: Nodes | None = None  # until a program asks for them

    def __init__(self, game: pyspiel.Game, algorithm: str, **options: Any) -> None:
        for name in ("_info_state_nodes", "_iteration"):
            if _hooks.overrides(self, name):
                raise _hooks.refusal(self, name)
        game = loading.load(_base.sequential(game, "CFR"))
        if not game.get_type().provides_information_state_string:
            raise ValueError(
                f"{loading.title(game)} declares no information-state strings, which a "
                "TabularPolicy needs for its keys. Use vr_mccfr.Solver."
            )
        self._vr_tables: _Tables | None = None
        self._vr_current: Floats | None = None  # [states, actions] as a program last saw them
        self._vr_solver = Solver(game, algorithm, **options)

    @property
    def _info_state_nodes(self) -> Any:
        return self._vr_get_nodes().table

    @_info_state_nodes.setter
    def _info_state_nodes(self, table: Any) -> None:
        if self._BUILT in vars(self):
            self._vr_get_nodes().table = table
            self._vr_flush()
        elif table:
            raise ValueError("Assign _info_state_nodes after super().__init__(game).")

    @property
    def _iteration(self) -> int:
        return self._vr_solver.iterations

    @_iteration.setter
    def _iteration(self, count: int) -> None:
        count = errors.whole_number("_iteration", count, 0)
        if self._BUILT in vars(self):
            warm_start.count_from(engine_of(self._vr_solver).backend, count)
        elif count:
            raise ValueError("Assign _iteration after super().__init__(game).")

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration: a pass for each player in turn."""
        self._vr_check_current()
        self._vr_flush()
        if not self._vr_began_as_open_spiel():
            self._vr_solver.iteration()
        if self._vr_current is not None:
            self._vr_write_current()
        if self._vr_nodes is not None:
            self._vr_nodes.refresh()

    def current_policy(self) -> TabularPolicy:
        """Returns the table that regret matching plays. Each iteration updates it in place."""
        self._vr_flush()
        if self._vr_current is None:
            self._vr_write_current()
        return self._vr_get_tables().current

    def average_policy(self) -> TabularPolicy:
        """Returns the average as a table. Each call updates the same object in place."""
        self._vr_flush()
        tables = self._vr_get_tables()
        tables.write(tables.average, self._vr_solver.average_policy())
        return tables.average

    def _vr_get_tables(self) -> _Tables:
        if self._vr_tables is None:
            self._vr_tables = _Tables(self._vr_solver.current_policy())
        return self._vr_tables

    def _vr_open_spiels(self, game: pyspiel.Game) -> Any:
        """Returns OpenSpiel's solver of the same name and settings."""
        raise NotImplementedError

    def _vr_began_as_open_spiel(self) -> bool:
        """Lets OpenSpiel do the first iteration on a forwarding game. Returns whether it did.

        Its first strategy is uniform over the real game's actions, and need not sum to 1 over those
        that are left. No regrets play like that, and all later iterates depend on it.
        """
        solver = self._vr_solver
        is_first = solver.iterations == 0 and self._vr_nodes is None
        if not (is_first and isinstance(solver.game, ForwardingGame)):
            return False
        if solver.config.backend != "compiled":
            return False
        theirs = self._vr_open_spiels(solver.game.view)
        theirs.evaluate_and_update_policy()
        self._info_state_nodes = theirs._info_state_nodes
        self._iteration = 1
        self._vr_nodes = None
        return True

    def _vr_get_nodes(self) -> Nodes:
        if self._vr_nodes is None:
            self._vr_nodes = Nodes(self._vr_solver, self._vr_get_tables().current)
        return self._vr_nodes

    def _vr_flush(self) -> None:
        """Takes any changes of `_info_state_nodes` to the solver, and so to the current policy."""
        changed = self._vr_nodes is not None and self._vr_nodes.flush()
        if changed and self._vr_current is not None:
            self._vr_write_current()

    def _vr_write_current(self) -> None:
        tables = self._vr_get_tables()
        tables.write(tables.current, self._vr_solver.current_policy())
        self._vr_current = tables.current.action_probability_array.copy()

    def _vr_check_current(self) -> None:
        """Raises `ValueError` if a program has changed the table of `current_policy`."""
        if self._vr_current is None:
            return
        array = self._vr_get_tables().current.action_probability_array
        if not np.array_equal(self._vr_current, array):
            raise ValueError(
                "The table of current_policy() was changed, and this solver plays by its regrets "
                "alone. Change a copy.copy() of it, or fix a strategy with vr_mccfr.Solver's "
                "option locked."
            )

    def _in_force(self) -> dict[str, Any]:
        config = self._vr_solver.config
        return super()._in_force() | {
            "_alternating_updates": True,
            "_linear_averaging": config.gamma is not None,
            "_regret_matching_plus": config.regrets == "plus",
        }

    def __getattr__(self, name: str) -> Any:
        if name in _POLICIES:
            return getattr(DropInTraverser, _POLICIES[name])(self)
        if name == "_root_node":
            return self._game.new_initial_state()
        return super().__getattr__(name)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the copies, which are made again when a program asks for them."""
        self._vr_check_current()
        self._vr_flush()
        return super().__getstate__() | dict.fromkeys(("_vr_tables", "_vr_current", "_vr_nodes"))
