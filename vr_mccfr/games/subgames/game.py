"""A game that starts in the middle of another, with the private deal drawn anew."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr import games
from vr_mccfr.games import keys, loading, states
from vr_mccfr.games.states import CHANCE
from vr_mccfr.games.subgames import spots
from vr_mccfr.runtime import errors

_Kind = pyspiel.GameType


def subgame(state: pyspiel.State, ranges: Any = None) -> "Subgame":
    """A `pyspiel.Game` that starts where `state` is, with the private deal drawn anew.

    It keeps the original information-state strings, so its policies answer at states of the full
    game too. A strategy for it carries no guarantee for the full game.

    Args:
        state: of a game that hides only an opening deal, or nothing.
        ranges: weighs each player's hands. Either a policy, whose reach is the weight, or a
            function `(state, player) -> weight`, asked once for each hand with a state of the full
            game in which the player holds it. By default all that are possible count alike.
    """
    if not isinstance(state, pyspiel.State):
        raise TypeError(f"state must be a pyspiel.State, not {errors.excerpt(repr(state))}.")
    if isinstance(state, SubgameState):
        raise ValueError(
            "This state is already of a subgame, whose ranges would be lost. Pass "
            "state.full_state, with the ranges that hold there."
        )
    game = loading.load(state.get_game())
    history = states.in_game(game, state, 0).history()
    spot = spots.find(game, history[len(game.new_initial_state().history()) :])
    return Subgame(spot, spot.weigh(ranges))


def restore(
    game: pyspiel.Game, history: list[int], weights: Sequence[Sequence[float]]
) -> "Subgame":
    spot = spots.find(game, history)
    return Subgame(
        spot, [spots.checked(own, count) for own, count in zip(weights, spot.hands, strict=True)]
    )


class Subgame(pyspiel.Game):  # type: ignore[misc]
    """Chance deals first. From then on, each state wraps one of the full game."""

    def __init__(self, spot: spots.Spot, weights: list[Any]) -> None:
        self.full_game, self.history, self.weights = spot.game, spot.history, weights
        self.deals = spot.deals(weights)
        self.opening = self.deals.opening
        full, players = spot.game.get_type(), spot.game.num_players()
        visible = games.has_perfect_information(spot.game) and full.short_name != loading.WRAPPER
        sizes = self.deals.joint.shape
        kind = _Kind(
            short_name="subgame",
            long_name=f"Subgame of {full.long_name}",
            dynamics=_Kind.Dynamics.SEQUENTIAL,
            chance_mode=_Kind.ChanceMode.EXPLICIT_STOCHASTIC if sizes else full.chance_mode,
            information=full.information if visible else _Kind.Information.IMPERFECT_INFORMATION,
            utility=full.utility,
            reward_model=_Kind.RewardModel.TERMINAL,
            max_num_players=players,
            min_num_players=players,
            provides_information_state_string=True,
            provides_information_state_tensor=full.provides_information_state_tensor,
            provides_observation_string=full.provides_observation_string,
            provides_observation_tensor=full.provides_observation_tensor,
            parameter_specification={},
        )
        summed = full.utility in (_Kind.Utility.ZERO_SUM, _Kind.Utility.CONSTANT_SUM)
        info = pyspiel.GameInfo(
            num_distinct_actions=spot.game.num_distinct_actions(),
            max_chance_outcomes=max((spot.game.max_chance_outcomes(), *sizes)),
            num_players=players,
            min_utility=spot.game.min_utility(),
            max_utility=spot.game.max_utility(),
            utility_sum=spot.game.utility_sum() if summed else None,
            max_game_length=spot.game.max_game_length(),
        )
        super().__init__(kind, info, {})
        self.key = keys.key_function(spot.game, None)

    def new_initial_state(self) -> "SubgameState":
        return SubgameState(self)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> "_Observer":
        if params:
            raise ValueError(f"A subgame's observer takes no parameters. Leave out {params}.")
        return _Observer(self.full_game, iig_obs_type is not None and iig_obs_type.perfect_recall)

    def own_state(self, state: pyspiel.State, player: int) -> Any:
        """What stands here for a state of the full game, to one player. None if it lies outside."""
        if isinstance(state, SubgameState):
            if state.get_game() is self:
                return state
            state = state.full_state
        state = states.in_game(self.full_game, state, player)
        start = len(self.full_game.new_initial_state().history())
        history = self.deals.translate(state.history()[start:], player)
        return None if history is None else _Renamed(state, history)

    def __str__(self) -> str:
        return f"subgame of {loading.title(self.full_game)} after {self.history}"

    __repr__ = __str__


@dataclasses.dataclass(frozen=True)
class _Position:
    """Never changed, so that a clone of a state can share it."""

    game: Subgame
    dealt: tuple[int, ...]
    state: pyspiel.State  # of the full game; None until the deal is complete

    def __deepcopy__(self, memo: Any) -> "_Position":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """OpenSpiel serializes a Python state by pickling its attributes."""
        return _position, (
            self.game,
            self.dealt,
            None if self.state is None else self.state.history(),
        )


def _position(game: Subgame, dealt: tuple[int, ...], history: list[int] | None) -> _Position:
    return _Position(
        game, dealt, None if history is None else states.replay(game.full_game, history)
    )


class SubgameState(pyspiel.State):  # type: ignore[misc]
    _at: _Position

    def __init__(self, game: Subgame) -> None:
        super().__init__(game)
        self._deal(game, ())

    @property
    def full_state(self) -> Any:
        """A copy of the state of the full game; None during the deal."""
        return None if self._at.state is None else self._at.state.clone()

    def current_player(self) -> int:
        return CHANCE if self._at.state is None else states.actor(self._at.state)

    def is_terminal(self) -> bool:
        return self._at.state is not None and bool(self._at.state.is_terminal())

    def chance_outcomes(self) -> list[tuple[int, float]]:
        if self._at.state is not None:
            return states.outcomes(self._at.state)
        below = self._at.game.deals.joint[self._at.dealt]
        odds = (
            below.reshape(len(below), -1).sum(axis=1)
            if self._at.dealt
            else self._at.game.deals.first
        )
        possible = np.flatnonzero(odds)
        return list(zip(possible.tolist(), (odds[possible] / odds.sum()).tolist(), strict=True))

    def returns(self) -> list[float]:
        return list(self._at.state.returns()) if self.is_terminal() else [0.0] * self.num_players()

    def information_state_string(self, player: int | None = None) -> str:
        player = self.current_player() if player is None else player
        return "" if self._at.state is None else self._at.game.key(self._at.state, player)

    def observation_string(self, player: int | None = None) -> str:
        player = self.current_player() if player is None else player
        return "" if self._at.state is None else str(self._at.state.observation_string(player))

    def __str__(self) -> str:
        return f"Dealing {self._at.dealt}" if self._at.state is None else str(self._at.state)

    def _legal_actions(self, player: int) -> list[int]:
        return states.legal(self._at.state)

    def _apply_action(self, action: int) -> None:
        game, dealt, state = self._at.game, self._at.dealt, self._at.state
        if state is None:
            self._deal(game, (*dealt, action))
        else:
            self._at = _Position(game, dealt, state.child(action))

    def _action_to_string(self, player: int, action: int) -> str:
        if self._at.state is None:
            return f"Deal {action}"
        return states.action_names(self._at.state, player, [action])[0]

    def _deal(self, game: Subgame, dealt: tuple[int, ...]) -> None:
        complete = len(dealt) == game.deals.joint.ndim
        self._at = _Position(game, dealt, game.deals.state(dealt) if complete else None)


class _Renamed:
    """A state of the full game, under the history that it would have in the subgame."""

    def __init__(self, state: pyspiel.State, history: list[int]) -> None:
        self._state, self._history = state, history

    def history(self) -> list[int]:
        return self._history

    def information_state_string(self, player: int) -> str:
        return keys.key_function(self._state.get_game(), None)(self._state, player)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._state, name)


class _Observer:
    """How OpenSpiel's C++ code asks a Python game what its players know."""

    def __init__(self, game: pyspiel.Game, recalls: bool) -> None:
        self._what = "information_state" if recalls else "observation"
        offered = getattr(game.get_type(), f"provides_{self._what}_tensor")
        shape = getattr(game, f"{self._what}_tensor_shape")() if offered else None
        self.tensor = np.zeros(int(np.prod(shape)), np.float32) if shape else None
        self.dict = {} if self.tensor is None else {self._what: self.tensor.reshape(shape)}

    def set_from(self, state: SubgameState, player: int) -> None:
        if self.tensor is not None:
            full = state.full_state
            self.tensor[:] = 0 if full is None else getattr(full, f"{self._what}_tensor")(player)

    def string_from(self, state: SubgameState, player: int) -> str:
        return str(getattr(state, f"{self._what}_string")(player))
