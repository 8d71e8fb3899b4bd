"""Games written for these tests."""

import numpy as np
import pyspiel

# Skewed chance, before and after decisions. Player 1's set "late" lies at depths 2 and 3.
SKEWED = """EFG 2 R "skewed" { "A" "B" }
c "" 1 "" { "rare" 1/10 "common" 9/10 } 0
p "" 1 1 "rare" { "left" "right" } 0
p "" 2 1 "late" { "up" "down" } 0
t "" 1 "" { 3 -3 }
t "" 2 "" { -1 1 }
c "" 2 "" { "x" 1/4 "y" 3/4 } 0
p "" 2 1 "late" { "up" "down" } 0
t "" 3 "" { -2 2 }
p "" 1 3 "again" { "left" "right" "wait" } 0
t "" 4 "" { 5 -5 }
t "" 5 "" { 0 0 }
t "" 6 "" { -4 4 }
t "" 7 "" { 1 -1 }
p "" 1 2 "common" { "left" "right" } 0
p "" 2 1 "late" { "up" "down" } 0
t "" 8 "" { -1 1 }
c "" 3 "" { "x" 2/3 "y" 1/3 } 0
t "" 9 "" { 2 -2 }
t "" 10 "" { -3 3 }
t "" 11 "" { 0.5 -0.5 }
"""

# The driver forgets having passed the first junction.
ABSENT_MINDED = """EFG 2 R "driver" { "driver" "nobody" }
p "" 1 1 "junction" { "exit" "on" } 0
t "" 1 "" { 0 0 }
p "" 1 1 "junction" { "exit" "on" } 0
t "" 2 "" { 4 -4 }
t "" 3 "" { 1 -1 }
"""

ACPC = """GAMEDEF
limit
numPlayers = 2
numRounds = 1
blind = 1 1
raiseSize = 1
firstPlayer = 1
maxRaises = 1
numSuits = 1
numRanks = 3
numHoleCards = 1
numBoardCards = 0
END GAMEDEF
"""


def load(name):
    texts = {"skewed": SKEWED, "absent_minded": ABSENT_MINDED}
    if name in texts:
        return pyspiel.load_efg_game(texts[name])
    return pyspiel.load_game_as_turn_based(name)


class Corridor(pyspiel.Game):
    """An unregistered Python game: players alternate `length` picks, and player 0 wants ones."""

    def __init__(self, params=None):
        self.length = (params or {}).get("length", 4)
        self.width = (params or {}).get("width", 2)
        kind = pyspiel.GameType(
            short_name="corridor",
            long_name="Corridor",
            dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
            chance_mode=pyspiel.GameType.ChanceMode.DETERMINISTIC,
            information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
            utility=pyspiel.GameType.Utility.ZERO_SUM,
            reward_model=pyspiel.GameType.RewardModel.TERMINAL,
            max_num_players=2,
            min_num_players=2,
            provides_information_state_string=True,
            provides_information_state_tensor=False,
            provides_observation_string=False,
            provides_observation_tensor=False,
            parameter_specification={"length": 4, "width": 2},
        )
        info = pyspiel.GameInfo(self.width, 0, 2, -1.0, 1.0, 0.0, self.length)
        super().__init__(kind, info, params or {})

    def new_initial_state(self):
        return CorridorState(self)


class CorridorState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.length, self.width = game.length, game.width
        self.turn, self.ones, self.memory = 0, 0, [1, 2]

    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else self.turn % 2

    def _legal_actions(self, player):
        return list(range(self.width))

    def _apply_action(self, action):
        self.memory[self.turn % 2] = hash((self.memory[self.turn % 2], action))
        self.turn += 1
        self.ones += action == 1

    def _action_to_string(self, player, action):
        return f"pick {action}"

    def is_terminal(self):
        return self.turn == self.length

    def returns(self):
        share = 2 * self.ones / self.length - 1 if self.is_terminal() else 0.0
        return [share, -share]

    def information_state_string(self, player=None):
        player = self.current_player() if player is None else player
        return f"{player} {self.turn} {self.memory[player]}"

    def __str__(self):
        return f"{self.turn} {self.ones}"


def random_efg(seed, players=2):
    """A small random game with perfect recall, hidden moves, skewed chance and uneven depths."""
    generator = np.random.default_rng(seed)
    lines = ['EFG 2 R "" { ' + '"p" ' * players + "}"]
    sets = [{} for _ in range(players)]

    def grow(depth, memories):
        if depth >= 4 or (depth >= 2 and generator.random() < 0.3):
            payoffs = " ".join(map(str, generator.integers(-5, 6, players)))
            lines.append(f't "" {len(lines)} "" {{ {payoffs} }}')
            return
        actor = 0 if depth == 1 else generator.integers(-1, players)
        if actor < 0:
            tenths = generator.integers(1, 10)
            lines.append(f'c "" {len(lines)} "" {{ "x" {tenths}/10 "y" {10 - tenths}/10 }} 0')
        else:
            number = sets[actor].setdefault(memories[actor], len(sets[actor]) + 1)
            lines.append(f'p "" {actor + 1} {number} "" {{ "a" "b" }} 0')
        for action in range(2):
            told = [player == actor or generator.random() < 0.4 for player in range(players)]
            heard = [(*m, actor, action) if t else m for m, t in zip(memories, told, strict=True)]
            grow(depth + 1, heard)

    grow(0, [()] * players)
    return pyspiel.load_efg_game("\n".join(lines) + "\n")


def random_duel(seed):
    """A zero-sum game with skewed private deals and some hidden moves, so that play must mix."""
    generator = np.random.default_rng(seed)
    lines = ['EFG 2 R "" { "p" "p" }']
    sets = [{}, {}]
    turns = [0, 1, 0][: generator.integers(2, 4)]
    widths = generator.integers(2, 4, 2 + len(turns))  # of the two deals, and then of each turn
    is_heard = generator.random(len(turns)) < 0.4

    def grow(depth, memories):
        if depth == len(widths) or (depth > 3 and generator.random() < 0.3):
            payoff = generator.integers(-9, 10)
            lines.append(f't "" {len(lines)} "" {{ {payoff} {-payoff} }}')
            return
        if depth < 2:
            owner = depth
            weights = generator.integers(1, 10, widths[depth])
            deals = " ".join(f'"{k}" {w}/{weights.sum()}' for k, w in enumerate(weights))
            lines.append(f'c "" {len(lines)} "" {{ {deals} }} 0')
        else:
            owner = turns[depth - 2]
            number = sets[owner].setdefault((depth, memories[owner]), len(sets[owner]) + 1)
            names = " ".join(f'"{a}"' for a in range(widths[depth]))
            lines.append(f'p "" {owner + 1} {number} "" {{ {names} }} 0')
        for action in range(widths[depth]):
            is_public = depth >= 2 and is_heard[depth - 2]
            told = [is_public or player == owner for player in range(2)]
            grow(depth + 1, [(*m, action) if t else m for m, t in zip(memories, told, strict=True)])

    grow(0, [(), ()])
    return pyspiel.load_efg_game("\n".join(lines) + "\n")
