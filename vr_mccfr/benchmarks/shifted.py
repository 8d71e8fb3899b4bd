"""A game with a constant added to every payoff, which tests how a solver copes with an offset."""

import pyspiel

from vr_mccfr.games import loading


def shifted(name: str, bonus: float) -> pyspiel.Game:
    """Returns the named game with `bonus` added to every player's payoff."""
    return _ShiftedGame(loading.load(name), bonus)


class _ShiftedGame(pyspiel.Game):  # type: ignore[misc]
    def __init__(self, inner: pyspiel.Game, bonus: float) -> None:
        self.inner = inner
        self.bonus = bonus
        kind = inner.get_type()
        players = inner.num_players()
        constant_sum = pyspiel.GameType(
            short_name="shifted",
            long_name="Shifted",
            dynamics=kind.dynamics,
            chance_mode=kind.chance_mode,
            information=kind.information,
            utility=pyspiel.GameType.Utility.CONSTANT_SUM,
            reward_model=kind.reward_model,
            max_num_players=players,
            min_num_players=players,
            provides_information_state_string=True,
            provides_information_state_tensor=False,
            provides_observation_string=False,
            provides_observation_tensor=False,
        )
        info = pyspiel.GameInfo(
            num_distinct_actions=inner.num_distinct_actions(),
            max_chance_outcomes=inner.max_chance_outcomes(),
            num_players=players,
            min_utility=inner.min_utility() + bonus,
            max_utility=inner.max_utility() + bonus,
            utility_sum=inner.utility_sum() + players * bonus,
            max_game_length=inner.max_game_length(),
        )
        super().__init__(constant_sum, info, {})

    def new_initial_state(self) -> pyspiel.State:
        return _ShiftedState(self)


class _ShiftedState(pyspiel.State):  # type: ignore[misc]
    def __init__(self, game: pyspiel.Game) -> None:
        super().__init__(game)
        self.inner = game.inner.new_initial_state()
        self.bonus = game.bonus

    def current_player(self) -> int:
        return self.inner.current_player()

    def is_terminal(self) -> bool:
        return self.inner.is_terminal()

    def chance_outcomes(self) -> list[tuple[int, float]]:
        return self.inner.chance_outcomes()

    def information_state_string(self, player: int) -> str:
        return self.inner.information_state_string(player)

    def returns(self) -> list[float]:
        return [payoff + self.bonus for payoff in self.inner.returns()]

    def _legal_actions(self, player: int) -> list[int]:
        return self.inner.legal_actions(player)

    def _apply_action(self, action: int) -> None:
        self.inner.apply_action(action)
