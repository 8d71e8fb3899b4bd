"""Cuts a game into pieces that threads can walk.

A piece has a range of children for each of the first depths, and all that lies below those. So
[(2, 3), (0, 5)] is the first five children of the root's third child. The walk of a piece starts
at the root all the same.
"""

import itertools

import numpy as np
import pyspiel

from vr_mccfr.games import states

Piece = list[tuple[int, int]]

_DEEPEST = 100


def split(game: pyspiel.Game, wanted: int, keeps_impossible: bool = False) -> list[Piece]:
    """Returns about so many pieces, in the order in which one walk would take them."""
    root = game.new_initial_state()  # It is kept, since in some games the copies point into it.
    # Each piece comes with its state, or with None if it is not to be cut again.
    cut: list[tuple[Piece, pyspiel.State]] = [([], root)]
    for _ in range(_DEEPEST):
        if len(cut) >= wanted:
            break
        most = 2 * -(-wanted // len(cut))  # pieces to make of each
        cut = [
            part for piece, state in cut for part in _parts(piece, state, most, keeps_impossible)
        ]
    return [piece for piece, _ in cut]


def _parts(
    piece: Piece, state: pyspiel.State, most: int, keeps_impossible: bool
) -> list[tuple[Piece, pyspiel.State]]:
    if state is None or state.is_terminal():
        return [(piece, None)]
    actor, actions = states.choices(state)
    if actor == states.CHANCE and keeps_impossible:
        actions = [action for action, _ in states.outcomes(state, impossible=True)]
    if len(actions) <= most:
        return [([*piece, (a, a + 1)], state.child(action)) for a, action in enumerate(actions)]
    ends = np.linspace(0, len(actions), most + 1).astype(int).tolist()
    return [([*piece, children], None) for children in itertools.pairwise(ends)]


def repeated(piece: Piece) -> int:
    """Returns how many of a piece's first histories an earlier piece has walked too."""
    return max((depth + 1 for depth, (first, _) in enumerate(piece) if first > 0), default=0)
