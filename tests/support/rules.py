"""Python games from a few functions of the moves so far, for tests that need odd ones."""

import pyspiel

CHANCE, END = -1, -4
Kind = pyspiel.GameType


class Rules:
    """Kuhn poker, with a deal of one chance move for each player. Override what should differ."""

    cards, players, zero_sum, declares_strings, observable = 3, 2, True, True, False

    def actor(self, moves):
        bets = moves[2:]
        if len(moves) < 2:
            return CHANCE
        return END if len(bets) == 3 or (len(bets) == 2 and bets != (0, 1)) else len(bets) % 2

    def legal(self, moves):
        return [0, 1]

    def chance(self, moves):
        left = [card for card in range(self.cards) if card not in moves]
        return [(card, 1 / len(left)) for card in left]

    def payoff(self, moves):
        if moves[-2:] == (1, 0):
            return 1 if len(moves) == 4 else -1
        return (1 + moves[-1]) * (1 if moves[0] > moves[1] else -1)

    def returns(self, moves):
        return [self.payoff(moves), -self.payoff(moves)]

    def known(self, moves, player):
        return f"{player} {moves[player : player + 1]} {moves[2:]}"

    def observed(self, moves, player):
        return self.known(moves, player)

    def shown(self, moves):
        return str(moves)


class State(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.moves = ()

    @property
    def rules(self):
        return self.get_game().rules

    def current_player(self):
        return self.rules.actor(self.moves)

    def is_terminal(self):
        return self.rules.actor(self.moves) == END

    def _legal_actions(self, player):
        return self.rules.legal(self.moves)

    def chance_outcomes(self):
        return self.rules.chance(self.moves)

    def _apply_action(self, action):
        self.moves += (int(action),)

    def returns(self):
        return self.rules.returns(self.moves) if self.is_terminal() else [0] * self.rules.players

    def information_state_string(self, player=None):
        return self.rules.known(self.moves, self.current_player() if player is None else player)

    def observation_string(self, player):
        return self.rules.observed(self.moves, player)

    def __str__(self):
        return self.rules.shown(self.moves)


class Observer:
    """OpenSpiel's C++ best response asks for strings this way."""

    def __init__(self, known):
        self.tensor, self.dict, self.known = None, {}, known

    def set_from(self, state, player):
        pass

    def string_from(self, state, player):
        return self.known(state.moves, player)


class Game(pyspiel.Game):
    def __init__(self, rules=None, state=State):
        self.rules, self.state = rules or Rules(), state
        players, zero_sum = self.rules.players, self.rules.zero_sum
        kind = Kind(
            short_name="ruled",
            long_name="Ruled",
            dynamics=Kind.Dynamics.SEQUENTIAL,
            chance_mode=Kind.ChanceMode.EXPLICIT_STOCHASTIC,
            information=Kind.Information.IMPERFECT_INFORMATION,
            utility=Kind.Utility.ZERO_SUM if zero_sum else Kind.Utility.GENERAL_SUM,
            reward_model=Kind.RewardModel.TERMINAL,
            max_num_players=players,
            min_num_players=players,
            provides_information_state_string=self.rules.declares_strings,
            provides_information_state_tensor=False,
            provides_observation_string=self.rules.observable,
            provides_observation_tensor=False,
            parameter_specification={},
        )
        info = pyspiel.GameInfo(20, 20, players, -100.0, 100.0, 0.0 if zero_sum else None, 30)
        super().__init__(kind, info, {})

    def new_initial_state(self):
        return self.state(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return Observer(self.rules.known)


def game(base=Rules, state=State, **changes):
    """The game of `base`, with some of its attributes or methods replaced."""
    return Game(type("Changed", (base,), changes)(), state)
