"""An OpenSpiel game of one's own, written in Python and solved.

Both players put in a chip, and the first draws a high or a low card. They may fold, or bet another
chip. The second then folds, or calls and wins if the card is low. In the equilibrium, the first
bluffs with a third of their low cards, the second calls two times in three, and the game is worth a
third of a chip.
"""

import pyspiel

import vr_mccfr

LOW, HIGH = 0, 1  # chance's actions
FOLD, BET = 0, 1  # the players'; the second player's bet is a call

GAME_TYPE = pyspiel.GameType(
    short_name="bluff",
    long_name="One-card bluff",
    dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
    chance_mode=pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC,
    information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
    utility=pyspiel.GameType.Utility.ZERO_SUM,
    reward_model=pyspiel.GameType.RewardModel.TERMINAL,
    max_num_players=2,
    min_num_players=2,
    provides_information_state_string=True,
    provides_information_state_tensor=False,
    provides_observation_string=False,
    provides_observation_tensor=False,
)
GAME_INFO = pyspiel.GameInfo(
    num_distinct_actions=2,
    max_chance_outcomes=2,
    num_players=2,
    min_utility=-2.0,
    max_utility=2.0,
    utility_sum=0.0,
    max_game_length=2,
)


class Bluff(pyspiel.Game):
    def __init__(self, params=None):
        super().__init__(GAME_TYPE, GAME_INFO, params or {})

    def new_initial_state(self):
        return BluffState(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return Observer()


class Observer:
    """OpenSpiel's C++ code asks for the strings this way. Our solvers do without it."""

    def __init__(self):
        self.tensor = None
        self.dict = {}

    def set_from(self, state, player):
        pass

    def string_from(self, state, player):
        return state.information_state_string(player)


class BluffState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.card = None
        self.moves = []

    def current_player(self):
        if self.card is None:
            return pyspiel.PlayerId.CHANCE
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else len(self.moves)

    def is_terminal(self):
        return FOLD in self.moves or len(self.moves) == 2

    def chance_outcomes(self):
        return [(LOW, 0.5), (HIGH, 0.5)]

    def _legal_actions(self, player):
        return [FOLD, BET]

    def _apply_action(self, action):
        if self.card is None:
            self.card = action
        else:
            self.moves.append(action)

    def _action_to_string(self, player, action):
        return ("low", "high")[action] if player < 0 else ("fold", "bet")[action]

    def returns(self):
        showdown = 2.0 if self.card == HIGH else -2.0
        payoffs = {(FOLD,): -1.0, (BET, FOLD): 1.0, (BET, BET): showdown}
        payoff = payoffs.get(tuple(self.moves), 0.0)
        return [payoff, -payoff]

    def information_state_string(self, player=None):
        """All that a player knows. The solver plays alike wherever this is the same."""
        player = self.current_player() if player is None else player
        card = self.card if player == 0 else "?"
        return f"card {card}, moves {self.moves}"

    def __str__(self):
        return self.information_state_string(0)


if __name__ == "__main__":
    solver = vr_mccfr.Solver(Bluff(), "vr-mccfr+")
    solver.run(100_000)
    print(solver.average_policy())
    print("Value:", solver.values()[0])
    print("Exploitability:", solver.exploitability())
