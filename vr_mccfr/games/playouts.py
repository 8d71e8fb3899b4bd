"""What a few random playouts tell about a game. They use a fixed seed, so the answers repeat."""

import random
from collections.abc import Callable, Iterator
from typing import NamedTuple

import pyspiel

from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import keys, states

_PLAYOUTS = 200
_STEPS = 5_000
_LOOKS = 20_000
_HUGE = 1e100
# In a larger game more playouts teach nothing, and one can be slow: it may end in a search for the
# score. Whatever playouts miss is caught while solving.
_VAST = 1e30


class Size(NamedTuple):
    """Knuth's estimates of a tree's size: a depth counts as the product of the widths above."""

    histories: float
    external_pass: float  # histories in one pass of external sampling, for the busiest player
    has_chance: bool = False  # whether the playouts met a chance node with a choice

    @property
    def vast(self) -> bool:
        """Whether the playouts stopped at once, so that `external_pass` is a rough guess."""
        return self.histories > _VAST / _PLAYOUTS


UNKNOWN = Size(_HUGE, _HUGE)


def estimate_size(game: pyspiel.Game) -> Size:
    """Estimates a game's size by playouts that look one move ahead and go on while they can.

    Plain random play would stop early in a game that may end at each round, and never see that it
    can also go on for ever.
    """
    generator, budget, choices = random.Random(0), _LOOKS, _chooser(game)
    histories, playouts, passes = 0.0, 0, [0.0] * game.num_players()
    has_chance = False
    while playouts < _PLAYOUTS and budget > 0 and histories <= _VAST:
        playouts, histories = playouts + 1, histories + 1
        width, own_width = 1.0, [1.0] * len(passes)
        going_on, path = [game.new_initial_state()], []
        while going_on and budget > 0 and max(passes) <= _VAST:
            state = going_on[int(generator.random() * len(going_on))]
            path.append(state)  # In some games a child points into its ancestors' memory.
            if state.is_terminal():
                break
            actor, actions = choices(state, len(path) - 1)
            going_on = [child for child in map(state.child, actions) if not child.is_terminal()]
            budget -= len(actions)
            has_chance |= actor < 0 and len(actions) > 1
            histories += width * len(actions)
            width = min(width * len(going_on), _HUGE)
            for player, own in enumerate(own_width):
                passes[player] += own * (len(actions) if player == actor else 1)
            if actor >= 0:
                own_width[actor] *= len(going_on)
    return Size(histories / playouts, max(passes) / playouts, has_chance)


def shows_imperfect_recall(game: pyspiel.Game, key: KeyFunction, size: Size) -> bool:
    """Whether two playouts reach one information state after different moves of its player."""
    if size.vast:
        return False
    met: dict[tuple[int, str], tuple[tuple[str, int] | None, list[int]]] = {}
    forgets = False
    for playout in _playouts(game):
        last_move: dict[int, tuple[str, int]] = {}
        for state, actor, actions, action in playout:
            if actor >= 0:
                name, here = key(state, actor), (last_move.get(actor), actions)
                move, known_actions = met.setdefault((actor, name), here)
                if known_actions != actions:
                    raise keys.action_mismatch(actor, name, known_actions, actions)
                forgets |= move != here[0]
                last_move[actor] = name, action
    return forgets


def _playouts(game: pyspiel.Game) -> Iterator[Iterator[tuple[pyspiel.State, int, list[int], int]]]:
    """Each playout yields (state, player, legal actions, the action about to be played)."""
    generator, steps, choices = random.Random(0), 0, _chooser(game)

    def playout() -> Iterator[tuple[pyspiel.State, int, list[int], int]]:
        nonlocal steps
        state, first = game.new_initial_state(), steps
        while steps < _STEPS and not state.is_terminal():
            steps += 1
            actor, actions = choices(state, steps - first - 1)
            action = actions[int(generator.random() * len(actions))]
            yield state, actor, actions, action
            state.apply_action(action)

    for _ in range(_PLAYOUTS):
        if steps < _STEPS:
            yield playout()


def _chooser(game: pyspiel.Game) -> Callable[[pyspiel.State, int], tuple[int, list[int]]]:
    """`states.choices`, given the depth too. The root, which may be huge, is asked once."""
    root = states.choices(game.new_initial_state())
    return lambda state, depth: root if depth == 0 and root[0] < 0 else states.choices(state)
