"""An adapter for a plain object that forwards to a real game, as double-oracle methods write them.

Such an object replaces a few methods, such as `legal_actions`, and passes on the rest. OpenSpiel's
Python solvers take it as it is. The adapter makes a `pyspiel.Game` of it, so that nothing else in
this package has to know.
"""

import dataclasses
from typing import Any

import pyspiel

from vr_mccfr.games import states
from vr_mccfr.games.identity import instances


def is_view(game: object) -> bool:
    """Whether an object is no `pyspiel.Game`, but can stand for one."""
    if isinstance(game, pyspiel.Game | type):
        return False
    return hasattr(game, "new_initial_state") and hasattr(game, "get_type")


class ForwardingGame(pyspiel.Game):  # type: ignore[misc]
    """The game that a view describes."""

    def __init__(self, view: Any) -> None:
        if view.get_type().dynamics != pyspiel.GameType.Dynamics.SEQUENTIAL:
            raise ValueError(
                f"{type(view).__name__} forwards to a game that is not turn-based. Let it forward "
                "to pyspiel.convert_to_turn_based(game)."
            )
        self.view = view
        info = pyspiel.GameInfo(**{name: getattr(view, name)() for name in instances.GETTERS})
        # Observations and tensors describe the real game, and may not fit what the view changes.
        kind = instances.type_fields(view) | {
            "provides_information_state_tensor": False,
            "provides_observation_string": False,
            "provides_observation_tensor": False,
            "parameter_specification": {},
        }
        super().__init__(pyspiel.GameType(**kind), info, {})

    def new_initial_state(self) -> "ForwardingState":
        """Returns the view's first state."""
        return ForwardingState(self)


@dataclasses.dataclass(frozen=True)
class _Shared:
    """Holds a state of the view. It never changes, so the clones of a state can share it."""

    state: Any

    def __deepcopy__(self, memo: object) -> "_Shared":
        return self


class ForwardingState(pyspiel.State):  # type: ignore[misc]
    """A history of a `ForwardingGame`. It moves by the view's `child`, as OpenSpiel's CFR does."""

    def __init__(self, game: ForwardingGame) -> None:
        super().__init__(game)
        self._at = _Shared(game.view.new_initial_state())

    def current_player(self) -> int:
        """The player to act, `CHANCE` or `TERMINAL`."""
        return states.actor(self._at.state)

    def is_terminal(self) -> bool:
        """Whether the game is over."""
        return bool(self._at.state.is_terminal())

    def chance_outcomes(self) -> list[tuple[int, float]]:
        """Chance's actions, each with its probability."""
        return list(self._at.state.chance_outcomes())

    def returns(self) -> list[float]:
        """Each player's payoff so far."""
        return list(self._at.state.returns())

    def information_state_string(self, player: int | None = None) -> Any:
        """What the player knows."""
        player = self.current_player() if player is None else player
        return self._at.state.information_state_string(player)

    def __str__(self) -> str:
        return self.history_str()

    def _legal_actions(self, player: int) -> list[int]:
        return states.as_list(self._at.state.legal_actions())

    def _apply_action(self, action: int) -> None:
        self._at = _Shared(self._at.state.child(action))

    def _action_to_string(self, player: int, action: int) -> str:
        return str(self._at.state.action_to_string(player, action))
