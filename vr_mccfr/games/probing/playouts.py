"""What a few random playouts tell about a game. They use a fixed seed, so the answers repeat.

One move of a user's Python game can take milliseconds, so such a game gets *thrifty* playouts. They
are bounded by counts of moves and never by the clock, so that results are the same on any machine.
"""

import math
import random
import statistics
from collections.abc import Callable, Iterator
from typing import NamedTuple

import pyspiel

from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES, KeyFunction
from vr_mccfr.games import states

_PLAYOUTS = 200  # the most that are played for any one question
_STEPS = 5_000  # moves in all the playouts of `play`
# Thrifty play makes at most so many moves in all, and so many for each history of the game.
_THRIFTY_STEPS = 300
_THRIFTY_STEPS_A_HISTORY = 5
_LOOKS = 20_000  # children that an estimate of size looks at
# A thrifty estimate makes at most so many states, and looks at so many children of each.
_THRIFTY_STATES = 3_000
_THRIFTY_CHILDREN = 6
_FEWEST_PLAYOUTS = 3  # from which a thrifty estimate concludes that no walk is in reach
_ESTIMATE_SLACK = 3  # A game counts as larger than a limit if the estimate is this many times that.
_HUGE = 1e100  # caps the estimated width of a depth, and stands for a size that is unknown
# In a larger game more playouts teach nothing, and one can be slow: it may end in a search for the
# score. Whatever playouts miss is caught while solving.
_VAST = 1e30

# A state, its actor, the actions that can follow, and the one that is about to be played.
_Step = tuple[pyspiel.State, int, list[int], int]
_OwnMove = tuple[str, int]  # a player's information state, and the action taken there


class SizeEstimate(NamedTuple):
    """Knuth's estimates of a tree's size: a depth counts as the product of the widths above."""

    histories: float
    external_pass: float  # histories in one pass of external sampling, for the busiest player
    has_chance: bool = False  # whether the playouts met a chance node with a choice
    depth: int = 0  # of the longest playout
    error: float = 0.0  # the standard error of `histories`, which a lopsided tree makes too low

    @property
    def vast(self) -> bool:
        """Whether the playouts stopped at once, so that `external_pass` is a rough guess."""
        return self.histories > _VAST / _PLAYOUTS

    def exceeds(self, limit: int) -> bool:
        """Whether the game is so far above a number of histories that a walk is not worth a try."""
        return self.histories > _ESTIMATE_SLACK * limit


UNKNOWN = SizeEstimate(_HUGE, _HUGE)


class Play(NamedTuple):
    """What plain random play shows."""

    forgets: bool  # whether a player reached one information state after different moves
    payoffs: list[list[float]]  # [endings that were reached, players]


class _Explorer:
    """Makes the states that an estimate looks at. A thrifty one makes none of them twice."""

    def __init__(self, game: pyspiel.Game, thrifty: bool, generator: random.Random) -> None:
        self._game = game
        self._generator = generator
        self._root = game.new_initial_state() if thrifty else None
        self.made: dict[tuple[int, int], pyspiel.State] = {}  # by the parent's id and the action

    def root(self) -> pyspiel.State:
        return self._game.new_initial_state() if self._root is None else self._root

    def children(self, state: pyspiel.State, actions: list[int]) -> list[pyspiel.State]:
        """Returns all the children or, if thrifty, a fair sample of them."""
        if self._root is None:
            return list(map(state.child, actions))
        if len(actions) > _THRIFTY_CHILDREN:
            actions = self._generator.sample(actions, _THRIFTY_CHILDREN)
        for action in actions:
            if (id(state), action) not in self.made:
                self.made[id(state), action] = state.child(action)
        return [self.made[id(state), action] for action in actions]


def estimate_size(game: pyspiel.Game, thrifty: bool = False) -> SizeEstimate:
    """Estimates a game's size by playouts that look one move ahead and go on while they can.

    This is Knuth's estimator, which takes all nodes of a depth to be like the one that the playout
    meets. Say that the root has 3 actions, of which 2 go on, and that the next node has 4, which
    all end the game. Then the playout counts 1 + 3 + 2·4 = 12 histories. The estimate is the mean
    of such counts. A pass of external sampling is counted likewise, but branches only where its own
    player acts.

    Plain random play would stop early in a game that may end at each round, and never see that it
    can also go on for ever.
    """
    generator = random.Random(0)
    explorer = _Explorer(game, thrifty, generator)
    choices = _chooser(game)
    budget = _LOOKS
    counts: list[float] = []  # each playout's own estimate of the histories
    passes = [0.0] * game.num_players()  # the histories in each one's pass, summed over playouts
    has_chance = False
    depth = 0
    while len(counts) < _PLAYOUTS and budget > 0 and sum(counts) <= _VAST:
        if thrifty and _is_enough(counts, len(explorer.made)):
            break
        counts.append(1.0)
        width = 1.0  # the histories at this depth that are not over
        pass_widths = [1.0] * len(passes)  # how many of them each player's pass visits
        going_on = [explorer.root()]
        path = []  # In some games a child points into its ancestors' memory.
        while going_on and budget > 0 and max(passes) <= _VAST:
            state = going_on[int(generator.random() * len(going_on))]
            path.append(state)
            if state.is_terminal():
                break
            actor, actions = choices(state, len(path) - 1)
            if actor >= len(passes):
                raise states.unknown_player(state, actor, len(passes))
            children = explorer.children(state, actions)
            going_on = [child for child in children if not child.is_terminal()]
            # The children may be a sample, which stands for all the actions.
            branches = len(going_on) * (len(actions) / len(children))
            budget -= len(children)
            if actor < 0 and len(actions) > 1:
                has_chance = True
            counts[-1] += width * len(actions)
            width = min(width * branches, _HUGE)
            for player, pass_width in enumerate(pass_widths):
                followed = len(actions) if player == actor else 1
                passes[player] += pass_width * followed
            if actor >= 0:
                pass_widths[actor] *= branches
        depth = max(depth, len(path))
    mean = sum(counts) / len(counts)
    error = math.hypot(*(count - mean for count in counts)) / len(counts)
    return SizeEstimate(mean, max(passes) / len(counts), has_chance, depth, error)


def _is_enough(counts: list[float], states_made: int) -> bool:
    """Whether a thrifty estimate has spent all that it may, or agrees that no walk is in reach."""
    if states_made >= _THRIFTY_STATES:
        return True
    is_fair_try = len(counts) >= _FEWEST_PLAYOUTS and states_made >= _THRIFTY_STEPS
    return is_fair_try and statistics.median(counts) > _ESTIMATE_SLACK * DEFAULT_MAX_HISTORIES


def play(game: pyspiel.Game, key: KeyFunction, size: SizeEstimate, thrifty: bool = False) -> Play:
    """Plays at random, unless the game is vast, and returns what that shows.

    Under perfect recall, a player always comes to an information state from the same earlier one,
    by the same action. So two visits that differ in this show that the player forgets. Two visits
    that differ in their legal actions raise `ValueError`.
    """
    if size.vast:
        return Play(forgets=False, payoffs=[])
    steps = min(_THRIFTY_STEPS, _THRIFTY_STEPS_A_HISTORY * size.histories) if thrifty else _STEPS
    # For each player and information state: the player's move before, and the legal actions.
    first_visits: dict[tuple[int, str], tuple[_OwnMove | None, list[int]]] = {}
    forgets = False
    payoffs = []
    for playout in _playouts(game, steps):
        last_move: dict[int, _OwnMove] = {}  # by player
        for state, actor, actions, action in playout:
            if actor == states.TERMINAL:
                payoffs.append(states.payoffs(state, game.num_players()))
            elif actor >= 0:
                info_state = key(state, actor)
                move_before = last_move.get(actor)
                first_visit = first_visits.setdefault((actor, info_state), (move_before, actions))
                known_move, known_actions = first_visit
                if known_actions != actions:
                    raise states.action_mismatch(actor, info_state, known_actions, actions)
                if known_move != move_before:
                    forgets = True
                last_move[actor] = info_state, action
    return Play(forgets, payoffs)


def actions_on_a_line(game: pyspiel.Game) -> int:
    """Returns the most actions that the players are offered in one playout, of a few."""
    return max(
        sum(len(actions) for _, actor, actions, _ in playout if actor >= 0)
        for playout in _playouts(game, most_steps=100)
    )


def _playouts(game: pyspiel.Game, most_steps: float) -> Iterator[Iterator[_Step]]:
    """Yields uniformly random playouts, which make at most `most_steps` moves between them.

    One that reaches the end of the game yields that state too, with no actions.
    """
    generator = random.Random(0)
    steps = 0
    choices = _chooser(game)

    def playout() -> Iterator[_Step]:
        nonlocal steps
        state = game.new_initial_state()
        depth = 0
        while steps < most_steps and not state.is_terminal():
            actor, actions = choices(state, depth)
            steps += 1
            depth += 1
            action = actions[int(generator.random() * len(actions))]
            yield state, actor, actions, action
            state.apply_action(action)
        if state.is_terminal():
            yield state, states.TERMINAL, [], 0

    for _ in range(_PLAYOUTS):
        if steps < most_steps:
            yield playout()


def _chooser(game: pyspiel.Game) -> Callable[[pyspiel.State, int], tuple[int, list[int]]]:
    """`states.choices`, given the depth too. A deal at the root may be huge, and is listed once."""
    root_actor, root_actions = states.choices(game.new_initial_state())

    def choices(state: pyspiel.State, depth: int) -> tuple[int, list[int]]:
        if depth == 0 and root_actor < 0:
            return root_actor, root_actions
        return states.choices(state)

    return choices
