"""A CFR solver's tables as OpenSpiel's `_info_state_nodes`, with OpenSpiel's own numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from open_spiel.python.algorithms.cfr import _InfoStateNode
from open_spiel.python.policy import TabularPolicy

from vr_mccfr.algorithms._infostates import checked_rows
from vr_mccfr.backends import warm_start
from vr_mccfr.runtime import errors
from vr_mccfr.solver import Solver, engine_of

_Listed = dict[str, list[list[float]]]  # from a key to its [actions] regrets and weights


class Nodes:
    """Keeps a dict of nodes and a solver in step, so that a program may hold on to a node.

    OpenSpiel adds to the average at every history of an information state, and we add once. So a
    node's weights are ours times that number of histories.

    Attributes:
        table: what the program sees. It may change the nodes, or put another dict here.
    """

    def __init__(self, solver: Solver, policy: TabularPolicy) -> None:
        rows = warm_start.walked_rows(engine_of(solver).backend)
        if rows is None:
            raise ValueError(
                "_info_state_nodes needs a game that is walked, and this one has "
                f"backend={solver.config.backend!r}. To keep a run, pickle the solver."
            )
        self._solver = solver
        self._policy = policy
        # For each key, its legal actions and the number of histories in its information state.
        self._actions = {key: actions for key, (actions, _) in rows.items()}
        self._histories = {key: count for key, (_, count) in rows.items()}
        self.table: Any = {}
        self.refresh()

    def refresh(self) -> None:
        """Copies the solver's tables into the nodes."""
        rows = warm_start.read(engine_of(self._solver).backend)
        for key, actions in self._actions.items():
            if key not in self.table:
                self.table[key] = _InfoStateNode(list(actions), self._policy.state_lookup[key])
            node = self.table[key]
            regrets, weights = rows.get(key) or np.zeros((2, len(actions)))
            weights = weights * self._histories[key]
            node.cumulative_regret.update(zip(actions, regrets.tolist(), strict=True))
            node.cumulative_policy.update(zip(actions, weights.tolist(), strict=True))
        self._shown = self._listed()  # what `flush` compares the nodes with

    def flush(self) -> bool:
        """Takes the program's changes to the solver. Returns whether there were any."""
        listed = self._listed()
        if listed == self._shown:
            return False
        rows = {
            key: (regrets, weights / self._histories[key])
            for key, (regrets, weights) in checked_rows(listed, "_info_state_nodes").items()
        }
        warm_start.write(engine_of(self._solver).backend, rows, self._solver.iterations)
        self.refresh()
        return True

    def _listed(self) -> _Listed:
        """Returns the numbers that the nodes hold now, in the order of the legal actions."""
        if not isinstance(self.table, Mapping):
            raise ValueError("_info_state_nodes must be a dict of nodes, by information state.")
        listed = {}
        for key, node in self.table.items():
            if key not in self._policy.state_lookup or not hasattr(node, "cumulative_regret"):
                raise ValueError(
                    f"_info_state_nodes[{errors.excerpt(repr(key))}] is no node of this game. Use "
                    "a table that was made for it."
                )
            if key in self._actions:  # Chance never leads to the others.
                actions = self._actions[key]
                regrets = node.cumulative_regret
                weights = node.cumulative_policy
                listed[key] = [
                    [regrets.get(action, 0.0) for action in actions],
                    [weights.get(action, 0.0) for action in actions],
                ]
        return listed
