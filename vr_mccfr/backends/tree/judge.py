"""Rates strategies on a walked tree, where there is an exact best response."""

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import Rating, UnfitError, no_best_response
from vr_mccfr.backends.strings.index import StringIndex
from vr_mccfr.backends.tree import flat
from vr_mccfr.backends.tree.best_response import BestResponse
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Flags, Floats


def index_of(facts: Facts, tree: Tree) -> StringIndex:
    """Returns the index that finds the rows of a walked tree by their keys."""
    parents, perfect = tree.recall
    return StringIndex.of(facts, tree.infostates, True, parents if perfect else None)


def judge_for(facts: Facts, tree: Tree, locked: Flags | None = None) -> "TreeJudge":
    """Returns the judge of a tree, or raises `NoBestResponseError`.

    `locked` is [rows] whether a responder must play there as the strategy does.
    """
    judge = TreeJudge(facts, tree, locked)
    if not judge.real.recall[1]:  # Refuse now, unless what is forgotten seems never to matter.
        generator = np.random.default_rng(0)
        start = tree.infostates.start
        for _ in range(3):
            weights = generator.random(start[-1]) ** 4
            strategy = tree.uniform[: start[-1]].copy()
            totals = np.repeat(np.add.reduceat(weights, start[:-1]), np.diff(start))
            strategy[start[0] :] = weights[start[0] :] / totals
            judge.rate(strategy)
    return judge


class TreeJudge:
    """The `Judge` of a walked tree.

    Players know what the game's own information states say, whatever key the solver uses.
    """

    verified = True

    def __init__(self, facts: Facts, tree: Tree, locked: Flags | None) -> None:
        if facts.own_key is None:
            raise no_best_response(facts.title, "it does not say what its players know")
        self.tree = tree
        self.real = tree
        self.histories = len(tree)
        self._title = facts.title
        self._own_key = facts.own_key
        if facts.custom_key is not None:
            try:
                self.real = flat.of_game(facts, facts.own_key, 10 * len(tree))
            except UnfitError as error:
                raise no_best_response(facts.title, error) from None
        self._best_response = BestResponse(tree, self.real, locked)

    def seconds(self, strategy: Floats | None) -> float:
        """Returns 0: a rating is as quick as one pass of CFR, which is not worth planning for."""
        return 0.0

    def rate(self, strategy: Floats) -> Rating:
        """Returns each player's value, and what each could gain by a best response."""
        rating = self._best_response.rate(strategy)
        if rating is None:
            cause = "a player forgets something that matters (imperfect recall)"
            raise no_best_response(self._title, cause)
        return rating

    def action_values(
        self, strategy: Floats, state: pyspiel.State, player: int
    ) -> list[float] | None:
        """Returns each legal action's payoff given what the player knows, or None if unreached."""
        tree = self.tree
        row = self.real.infostates.find(player, self._own_key(state, player))
        if row is None:
            return None
        members = np.flatnonzero((self.real.row == row) & (tree.actor == player))
        odds = np.concatenate(
            [np.ones(tree.players), strategy[tree.players :], tree.uniform[len(strategy) :]]
        )
        # A player who forgets may have come by several moves of their own, not all alike.
        weights = tree.reach(odds[tree.slot])[members]
        if self.real.recall[1] or not weights.any():
            weights = tree.reach(np.where(tree.moved(player), 1.0, odds[tree.slot]))[members]
        if not weights.any():
            return None
        children = tree.first_child[members, None] + np.arange(len(state.legal_actions()))
        values = tree.expected(tree.payoff[player], odds)[children]
        return (weights @ values / weights.sum()).tolist()
