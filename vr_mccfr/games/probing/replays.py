"""Whether the same moves always lead to the same state, and whether states can be copied.

A game written in Python may draw random numbers without a chance node, and not declare it. One
walk of such a game would solve one deal.
"""

import contextlib
import itertools
import random
from collections.abc import Callable, Iterable
from typing import NamedTuple

import pyspiel

from vr_mccfr import games
from vr_mccfr.games import loading, noise, own_names, states
from vr_mccfr.games.identity import generator_states, instances
from vr_mccfr.games.probing import line_of_play

# Random lines are played until one of these is reached, and then each is played again.
_PLAYOUTS = 100
_STEPS = 150  # moves in all lines
_REPEATS = 3  # lines that had been played before, which shows that the game is tiny
_LONGEST = 2_000  # moves in one line
_COPIED_STEPS = 100  # states that `can_copy` tries
_HIDING_WRAPPER = "rnr_"  # `restricted_nash_response` shows what it wraps only by this prefix.


class _Trace(NamedTuple):
    """One play of a line."""

    moves: list[int]
    answers: list[object]  # all that the states said on the way


def is_python(game: pyspiel.Game) -> bool:
    """Whether Python code decides the rules, directly or inside one of OpenSpiel's wrappers."""
    inner = loading.unconverted(game)
    if instances.has_python_class(inner):
        return True
    parameters = inner.get_parameters()
    name = inner.get_type().short_name
    wrapped = [value for value in parameters.values() if isinstance(value, dict)]
    if name.startswith(_HIDING_WRAPPER):
        wrapped = [{**parameters, "name": name.removeprefix(_HIDING_WRAPPER)}]
    for nested in wrapped:
        with contextlib.suppress(ValueError, KeyError):
            return is_python(loading.load(pyspiel.game_parameters_to_string(nested), stored=True))
    return False


def is_user_code(game: pyspiel.Game) -> bool:
    """Whether the rules are in Python that is not ours, and so may change or draw numbers."""
    rules = own_names.full_game(game)
    return is_python(rules) and not isinstance(loading.unconverted(rules), own_names.Ours)


def is_users_class(game: pyspiel.Game) -> bool:
    """Whether the game's own class is in Python, and not one of ours."""
    return instances.has_python_class(game) and not isinstance(game, own_names.Ours)


def is_replayable(game: pyspiel.Game) -> bool:
    """Whether the same moves always lead to the same state, as far as playouts show."""
    if games.is_sampled_stochastic(game):
        return False
    if isinstance(game, own_names.Ours):
        return True
    if any(layer.get("random_start_player") for layer in instances.layers(game)):  # as in Hanabi
        return False
    notes = instances.notes(game)
    if "replayable" not in notes:
        notes["replayable"] = not is_python(game) or not _draws_in_playouts(game)
    return bool(notes["replayable"])


def draws_once(game: pyspiel.Game) -> bool:
    """Whether the game draws some number on first use, and keeps it for later replays."""
    return is_replayable(game) and (noise.is_added(game) or "drew" in instances.notes(game))


def note_draws(game: pyspiel.Game) -> None:
    """Records that the game has been seen to draw anew, so that it is no longer replayable."""
    instances.notes(game)["replayable"] = False


def watcher(game: pyspiel.Game) -> Callable[[], bool]:
    """Returns a function that says whether a generator within the game's reach has moved since."""
    generators = generator_states.within_reach(loading.unconverted(game))
    before = generator_states.read(generators)
    return lambda: generator_states.read(generators) != before


def draws_on(game: pyspiel.Game, lines: Iterable[list[int]]) -> bool:
    """Whether two replays of some line differ."""
    return any(_trace(game, moves).answers != _trace(game, moves).answers for moves in lines)


def can_copy(game: pyspiel.Game) -> bool:
    """Whether the states along one playout can be cloned."""
    steps = line_of_play.steps(game.new_initial_state(), line_of_play.uniformly(random.Random(0)))
    for step in itertools.islice(steps, _COPIED_STEPS):
        try:
            step.state.child(step.actions[0])
        except Exception:  # Whatever the game's own code raises. A move's fault shows in the loop.
            return False
    return True


def _draws_in_playouts(game: pyspiel.Game) -> bool:
    """Whether the game draws anew in each play, going by some random lines that are played twice.

    It does if the two plays of a line differ. A draw may seldom show in play, so it also counts if
    some generator moves in both rounds. If one moves only in the first round, the game keeps what
    it drew, which is noted for `draws_once`.
    """
    generator = random.Random(0)
    first_plays: list[_Trace] = []
    has_drawn = watcher(game)
    steps = 0
    repeats = 0
    while len(first_plays) < _PLAYOUTS and steps < _STEPS and repeats < _REPEATS:
        play = _trace(game, [], generator)
        if any(play.moves == earlier.moves for earlier in first_plays):
            repeats += 1
        steps += len(play.moves)
        first_plays.append(play)
    drew_at_first = has_drawn()

    has_drawn_again = watcher(game)
    if any(_trace(game, play.moves).answers != play.answers for play in first_plays):
        return True
    if drew_at_first:
        instances.notes(game)["drew"] = True
    return drew_at_first and has_drawn_again()


def _trace(game: pyspiel.Game, moves: list[int], generator: random.Random | None = None) -> _Trace:
    """Plays some moves for as long as they are legal, or random ones if there is a generator."""
    state = game.new_initial_state()
    played: list[int] = []
    answers: list[object] = []
    while True:
        player, actions = states.choices(state)
        answers += (player, actions)
        if player == states.TERMINAL:
            answers.append(states.payoffs(state, game.num_players()))
        elif player == states.CHANCE:
            answers.append(states.outcomes(state))
        else:
            with contextlib.suppress(Exception):  # Not every game has these.
                answers.append(state.information_state_string(player))
        if generator is not None and actions and len(played) < _LONGEST:
            played.append(generator.choice(actions))
        elif len(played) < len(moves) and moves[len(played)] in actions:
            played.append(moves[len(played)])
        else:
            return _Trace(played, answers)
        state.apply_action(played[-1])
