"""A closer estimate of a game's size than playouts give, for one that may be too large to walk.

It goes down the tree one depth at a time with a *population* of histories. It counts all their
children, and keeps a random few of those that go on. Each then stands for those that were dropped.
A population drifts to where the tree is large, so a lopsided tree misleads it less than a playout.
"""

import random
import statistics
from typing import NamedTuple

import pyspiel

from vr_mccfr.games import states

_POPULATION = 1_000
_COUNTS = 8
_MOST_STEPS = 50_000  # histories that one count goes on from; it is too low if that ends it


class Census(NamedTuple):
    """What some independent counts say of a game's histories. None of it is certain."""

    low: float  # a little under the least of them
    mean: float
    high: float  # three standard errors above the mean


def take(game: pyspiel.Game) -> Census:
    """Counts a game's histories, in about half a second."""
    generator = random.Random(0)
    counts = [_count(game, generator) for _ in range(_COUNTS)]
    mean = statistics.fmean(counts)
    return Census(0.9 * min(counts), mean, mean + 3 * statistics.stdev(counts) / _COUNTS**0.5)


def _count(game: pyspiel.Game, generator: random.Random) -> float:
    root = game.new_initial_state()  # It is kept, since in some games the copies point into it.
    population = [root]
    weight = 1.0  # the histories that each member stands for
    total = 1.0
    steps = 0
    while population and steps < _MOST_STEPS:
        steps += len(population)
        edges = [(state, action) for state in population for action in states.choices(state)[1]]
        total += weight * len(edges)
        # Children are made in a random order, until enough of them go on.
        population = []
        made = 0
        while made < len(edges) and len(population) < _POPULATION:
            pick = generator.randrange(made, len(edges))
            state, action = edges[pick]
            edges[pick] = edges[made]
            made += 1
            if not (child := state.child(action)).is_terminal():
                population.append(child)
        weight *= len(edges) / max(made, 1)
    return total
