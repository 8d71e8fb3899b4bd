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
            *("shifted", "Shifted", kind.dynamics, kind.chance_mode, kind.information),
            *(pyspiel.GameType.Utility.CONSTANT_SUM, kind.reward_model, players, players),
            *(True, False, False, False),
        )
        info = pyspiel.GameInfo(
            *(inner.num_distinct_actions(), inner.max_chance_outcomes(), players),
            *(inner.min_utility() + bonus, inner.max_utility() + bonus),
            *(inner.utility_sum() + players * bonus, inner.max_game_length()),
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
