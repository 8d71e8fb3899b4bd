"""Whether the same moves always lead to the same state, and whether states can be copied.

A game written in Python may draw random numbers without a chance node, and not declare it. One
walk of such a game would solve one deal.
"""

import contextlib
import pickle
import random
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr import games
from vr_mccfr.games import loading, states
from vr_mccfr.games.identity import instances

_PLAYOUTS, _STEPS = 100, 2_000


def is_python(game: pyspiel.Game) -> bool:
    """Whether Python code decides the rules, directly or inside one of OpenSpiel's wrappers."""
    inner = loading.unconverted(game)
    if instances.is_python(inner):
        return True
    for nested in (value for value in inner.get_parameters().values() if isinstance(value, dict)):
        with contextlib.suppress(ValueError, KeyError):
            return is_python(loading.load(pyspiel.game_parameters_to_string(nested), stored=True))
    return False


def is_user_code(game: pyspiel.Game) -> bool:
    """Whether the rules are in Python that is not ours, and so may change or draw numbers."""
    rules = getattr(game, "full_game", game)
    return is_python(rules) and not _is_made_of_data(loading.unconverted(rules))


def _is_made_of_data(game: pyspiel.Game) -> bool:
    """Gambit games, subgames and poker spots are in Python, but ours, and they draw nothing."""
    return type(game).__module__.startswith("vr_mccfr.games.")


def is_replayable(game: pyspiel.Game) -> bool:
    """Whether the same moves always lead to the same state, as far as playouts show."""
    if games.is_sampled_stochastic(game):
        return False
    if _is_made_of_data(game):
        return True
    notes = instances.notes(game)
    if "replayable" not in notes:
        notes["replayable"] = not is_python(game) or not _draws_in_playouts(game)
    return bool(notes["replayable"])


def draws_on(game: pyspiel.Game, lines: Iterable[list[int]]) -> bool:
    """Whether replaying some line shows a hidden draw. If so, the game is no longer replayable."""
    if _is_made_of_data(game):
        return False
    found = any(_draws(game, moves) for moves in lines)
    if found:
        instances.notes(game)["replayable"] = False
    return found


def can_copy(game: pyspiel.Game) -> bool:
    """Whether the states along one playout can be cloned."""
    state, generator = game.new_initial_state(), random.Random(0)
    for _ in range(100):
        _, actions = states.choices(state)
        if not actions:
            break
        try:
            state.child(actions[0])
        except Exception:  # Whatever the game's own code raises. A fault in a move shows below.
            return False
        state.apply_action(generator.choice(actions))
    return True


def _draws_in_playouts(game: pyspiel.Game) -> bool:
    generator, steps = random.Random(0), 0
    for _ in range(_PLAYOUTS):
        state, moves = game.new_initial_state(), []
        while steps < _STEPS and (actions := states.choices(state)[1]):
            moves.append(generator.choice(actions))
            state.apply_action(moves[-1])
            steps += 1
        if _draws(game, moves):
            return True
        if steps >= _STEPS:
            break
    return False


def _draws(game: pyspiel.Game, moves: list[int]) -> bool:
    """Two replays differ, or each moves a generator, as a draw does that seldom shows."""
    before = _generators(game)
    first = _trace(game, moves)
    between = _generators(game)
    if first != _trace(game, moves):
        return True
    return before != between and between != _generators(game)


def _trace(game: pyspiel.Game, moves: list[int]) -> list[object]:
    state, seen = game.new_initial_state(), list[object]()
    for move in [*moves, None]:
        player, actions = states.choices(state)
        seen += (player, actions)
        if player == states.TERMINAL:
            seen.append(states.payoffs(state, game.num_players()))
        elif player == states.CHANCE:
            seen.append(states.outcomes(state))
        else:
            with contextlib.suppress(Exception):  # Not every game has these.
                seen.append(state.information_state_string(player))
        if move not in actions:
            break
        state.apply_action(move)
    return seen


def _generators(game: pyspiel.Game) -> list[object]:
    """The states of the global generators, and of those that the game holds."""
    held = getattr(loading.unconverted(game), "__dict__", {}).values()
    kinds = random.Random, np.random.RandomState, np.random.Generator
    own = [
        pickle.dumps(value)
        for value in held
        if isinstance(value, kinds) and not isinstance(value, random.SystemRandom)
    ]
    legacy: Any = np.random.get_state()
    return [random.getstate(), legacy[1].tobytes(), legacy[2:], *own]
