"""What the solvers of this package share: each holds a `Solver`."""

from typing import Any

import pyspiel

from vr_mccfr.algorithms._hooks import Guarded
from vr_mccfr.backends import warm_start
from vr_mccfr.core import config
from vr_mccfr.solver import Solver, engine_of


class NotSequentialError(ValueError, AssertionError, pyspiel.SpielError):  # type: ignore[misc]
    """The game is not turn-based. A handler for either of OpenSpiel's errors catches this."""


def sequential(game: pyspiel.Game, algorithm: str) -> pyspiel.Game:
    """Returns the game, or refuses it as OpenSpiel's solvers do if it is not turn-based."""
    kinds = pyspiel.GameType.Dynamics
    if isinstance(game, pyspiel.Game) and game.get_type().dynamics != kinds.SEQUENTIAL:
        raise NotSequentialError(
            f"{algorithm} requires sequential games. Convert a simultaneous game with "
            "pyspiel.convert_to_turn_based, or pass it to vr_mccfr.Solver, which does so itself."
        )
    return game


def retune(solver: Solver, **changes: Any) -> None:
    """Changes numeric options of a solver, and keeps what it has learned."""
    checked = config.check("auto", changes)
    if unset := changes.keys() - checked.keys():
        raise ValueError(f"{unset.pop()} must be a number, not None.")
    engine = engine_of(solver)
    backend = warm_start.retuned(engine.backend, **checked)
    engine.switch_to(engine.run._replace(backend=backend))


class PythonSolver(Guarded):
    """Offers the private attributes that all of OpenSpiel's Python solvers have."""

    _BUILT = "_vr_solver"
    _FIXED = frozenset({"_game", "_num_players"})
    _vr_solver: Solver  # The prefix leaves a subclass free to choose its own names.

    def _in_force(self) -> dict[str, Any]:
        game = self._vr_solver.game
        return {"_game": game, "_num_players": game.num_players()}

    def __getattr__(self, name: str) -> Any:
        if self._BUILT in vars(self):
            in_force = self._in_force()
            if name in in_force:
                return in_force[name]
        message = f"{type(self).__name__} has no attribute {name!r}."
        if name.startswith("_"):
            message += (
                " docs/open_spiel.md lists the private names that it shares with OpenSpiel's."
            )
        raise AttributeError(message)

    def __getstate__(self) -> dict[str, Any]:
        """The game travels inside the `Solver`, since OpenSpiel cannot pickle them all."""
        return {name: value for name, value in vars(self).items() if name not in self._FIXED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
