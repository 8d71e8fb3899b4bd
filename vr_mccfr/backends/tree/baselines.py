"""Baselines as data: which edges share a value, and what that value is at the start.

Kernels read a baseline, and move it toward what they sample if the rules have a decay.
"""

from typing import NamedTuple

import numpy as np
import pyspiel

from vr_mccfr import games
from vr_mccfr.backends.tree import public_tree
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.core import baselines as kinds
from vr_mccfr.core.config import Config
from vr_mccfr.runtime.arrays import distinct
from vr_mccfr.runtime.jit import Floats, Indices


class Baselines(NamedTuple):
    """The baselines of all edges: a table for each player, or one for a constant-sum game."""

    value: Floats  # [tables, cells]
    cell: Indices  # [tables, histories] the edge's column of `value`
    payoff: Floats  # [tables, histories]


def is_by_history(config: Config) -> bool:
    """Returns whether each edge (h, a) has a baseline of its own."""
    return kinds.kind(config.baseline).layout == kinds.EDGE


def for_edges(game: pyspiel.Game, tree: Tree, config: Config) -> Baselines:
    """Returns the baseline of each edge (h, a), for schemes that work on histories."""
    if not is_by_history(config):
        cell = _cells_by_view(tree, config)
        return Baselines(np.zeros((tree.players, cell.max() + 1)), cell, tree.payoff)
    payoff = tree.payoff
    if callable(config.baseline):
        value = _tabulate(game, tree, config)
    else:
        # Under public sampling a decaying mean measures better when each player keeps their own.
        if (config.sampling, config.baseline) != ("public", "history"):
            payoff = kinds.payoff_tables(payoff, tree.terminal)
        # Start from the exact values of the first strategy, which the walk has already paid for.
        value = np.array([tree.expected(own, tree.uniform) for own in payoff])
    return Baselines(value, np.tile(np.arange(len(tree), dtype=np.uint32), (len(value), 1)), payoff)


def _cells_by_view(tree: Tree, config: Config) -> Indices:
    """Returns [players, histories] a shared baseline's cells, or one that stays 0 for `none`."""
    cell = np.zeros((tree.players, len(tree)), np.uint32)
    if kinds.is_shared(config.baseline):
        public = public_tree.derive(tree)
        layout = kinds.kind(config.baseline).layout
        for player in range(tree.players):
            view = public_tree.views(tree, public, player).of_history[tree.parent]
            step, _ = distinct(view, tree.action[tree.slot])
            cell[player], _ = distinct(kinds.cell(layout, view, step))
    return cell


def _tabulate(game: pyspiel.Game, tree: Tree, config: Config) -> Floats:
    """Returns [players, histories] the answers of the user's function for each edge."""
    assert callable(config.baseline)
    value = np.zeros((tree.players, len(tree)))
    terminal = tree.terminal
    stack = [(game.new_initial_state(), 0)]
    while stack:
        state, h = stack.pop()
        for child in range(tree.first_child[h], tree.first_child[h + 1]):
            action = int(tree.action[tree.slot[child]])
            for player in range(tree.players):
                value[player, child] = games.ask_baseline(config.baseline, state, player, action)
            if not terminal[child]:
                stack.append((state.child(action), child))
    return value
