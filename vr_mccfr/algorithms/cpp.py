"""In place of `pyspiel`: its four CFR solvers. Every other name is pyspiel's own."""

import operator
import warnings
import weakref
from typing import Any

import pyspiel

from vr_mccfr.algorithms._base import sequential
from vr_mccfr.drop_in import averaging_of
from vr_mccfr.evaluation import rating
from vr_mccfr.policy import Policy
from vr_mccfr.solver import Solver

__all__ = [
    "CFRPlusSolver",
    "CFRSolver",
    "ExternalSamplingMCCFRSolver",
    "OutcomeSamplingMCCFRSolver",
]


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(pyspiel, name)


class _Table(pyspiel.TabularPolicy):  # type: ignore[misc]
    """C++ reads the table. Python may also ask at states, even those that the table leaves out."""

    def __init__(self, policy: Policy) -> None:
        try:
            table = policy.to_dict()
        except ValueError as error:
            raise ValueError(
                f"This policy does not fit a C++ table. {error} The policies of vr_mccfr.Solver "
                "have that method, and those of the Python samplers need no table."
            ) from error
        super().__init__(table)
        self._policy = policy

    def action_probabilities(
        self,
        state: pyspiel.State | str | None = None,
        player_id: int | None = None,
        *,
        info_state: str | None = None,
    ) -> dict[int, float]:
        if (state is None) == (info_state is None):
            raise TypeError("Pass either a state or an information-state string, info_state.")
        if state is None:
            return dict(super().get_state_policy(info_state))
        if isinstance(state, str):
            return dict(super().get_state_policy(state))
        return self._policy.action_probabilities(state, player_id)

    def get_state_policy(
        self,
        state: pyspiel.State | str | None = None,
        player: int | None = None,
        *,
        info_state: str | None = None,
    ) -> list[tuple[int, float]]:
        return list(self.action_probabilities(state, player, info_state=info_state).items())

    def get_state_policy_as_parallel_vectors(
        self, state: pyspiel.State | str | None = None, *, info_state: str | None = None
    ) -> tuple[list[int], list[float]]:
        probabilities = self.action_probabilities(state, info_state=info_state)
        return list(probabilities), list(probabilities.values())

    def _as_snapshot(self) -> Policy:
        return self._policy

    def __reduce__(self) -> tuple[Any, ...]:
        return _Table, (self._policy,)


rating.as_snapshot.register(_Table, _Table._as_snapshot)


class _Solver:
    """What the four solvers share: a `Solver`, and policies that C++ can read."""

    def __init__(self, solver: Solver) -> None:
        self._vr_solver = solver
        # The average policies that were taken before the first iteration, and are still held.
        self._vr_early: weakref.WeakSet[_Table] = weakref.WeakSet()

    def average_policy(self) -> pyspiel.TabularPolicy:
        """Returns a snapshot of the average strategy."""
        table = _Table(self._vr_solver.average_policy())
        if self._vr_solver.iterations == 0:
            self._vr_early.add(table)
        return table

    def _vr_iterate(self) -> None:
        if self._vr_solver.iterations == 0 and self._vr_early:
            warnings.warn(
                "A policy that was taken before the first iteration stays uniform, since C++ "
                "can only read a fixed table. Call average_policy() again after iterating.",
                stacklevel=3,
            )
        self._vr_solver.iteration()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_vr_early"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _vr_early=weakref.WeakSet())


class _CppSampler(_Solver):
    """The methods of pyspiel's two MCCFR solvers."""

    def __init__(self, game: pyspiel.Game, seed: int, **options: Any) -> None:
        unsigned = operator.index(seed) % 2**32  # As in C++, -1 is one more fixed seed.
        super().__init__(Solver(sequential(game, "MCCFR"), seed=unsigned, **options))

    def run_iteration(self) -> None:
        """Runs one iteration: a pass for each player in turn."""
        self._vr_iterate()


class _CppTraverser(_Solver):
    """The methods of pyspiel's two solvers that traverse the whole game."""

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration: a pass for each player in turn."""
        self._vr_iterate()

    def current_policy(self) -> pyspiel.TabularPolicy:
        """Returns a snapshot of the strategy that regret matching plays."""
        return _Table(self._vr_solver.current_policy())

    def tabular_average_policy(self) -> pyspiel.TabularPolicy:
        """Returns a snapshot of the average strategy."""
        return _Table(self._vr_solver.average_policy())

    tabular_current_policy = current_policy


class OutcomeSamplingMCCFRSolver(_CppSampler):
    """Outcome sampling with a learned baseline."""

    def __init__(self, game: pyspiel.Game, epsilon: float = 0.6, seed: int = -1) -> None:
        super().__init__(game, seed, sampling="outcome", epsilon=epsilon)


class ExternalSamplingMCCFRSolver(_CppSampler):
    """External sampling with a learned baseline."""

    def __init__(
        self, game: pyspiel.Game, seed: int = 0, avg_type: Any = pyspiel.MCCFRAverageType.SIMPLE
    ) -> None:
        super().__init__(game, seed, sampling="external", averaging=averaging_of(avg_type))


class CFRSolver(_CppTraverser):
    """Counterfactual regret minimization."""

    def __init__(self, game: pyspiel.Game) -> None:
        super().__init__(Solver(sequential(game, "CFR"), "cfr"))


class CFRPlusSolver(_CppTraverser):
    """CFR with regret matching+ and a linearly weighted average."""

    def __init__(self, game: pyspiel.Game) -> None:
        super().__init__(Solver(sequential(game, "CFR"), "cfr+"))
