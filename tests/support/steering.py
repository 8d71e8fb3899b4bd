"""Runs one pass of an inferred backend from a chosen state, on each possible draw in turn."""

import collections
import math

import numba
import numpy as np
import reference
from rigged import steerable

from vr_mccfr.backends.graph import sampling as graph_sampling
from vr_mccfr.backends.hands import sampling as hands_sampling
from vr_mccfr.core.regret_rules import Weights

PLAIN = Weights(1.0, 1.0, 1.0, 1.0)
hands_pass = numba.njit(hands_sampling.one_pass, _nrt=False, error_model="numpy")
graph_pass = numba.njit(graph_sampling.one_pass, _nrt=False, error_model="numpy")


class Steered:
    """A solver with a random strategy and random baselines."""

    def __init__(self, game, seed, **options):
        self.solver = steerable(game, "mccfr", draws="stratified", **options)
        self.game, self.backend = self.solver.game, self.solver._backend
        generator, regret = np.random.default_rng(seed), self.backend.tables.regret
        regret[:] = generator.uniform(-0.3, 1, len(regret))  # Some actions get no probability.
        self.baseline = self.backend.export().arrays["baseline"]
        if self.solver.config.baseline != "none":
            self.baseline[...] = generator.normal(0, 3, self.baseline.shape)
        root = self.game.new_initial_state()
        self.examples = {
            reference.name(s): s for s in reference.states(root) if s.current_player() >= 0
        }
        policy = self.solver.current_policy()
        self.sigma = {name: list(policy(state).values()) for name, state in self.examples.items()}

    def expected(self, player):
        """The mean change in each regret."""
        live = [*self.backend.tables.learned().values(), self.baseline]
        before, regret = [array.copy() for array in live], self.backend.tables.regret
        start, total, mass = regret.copy(), np.zeros(len(regret)), 0.0
        for probability in self.passes(player):
            total += probability * (regret - start)
            mass += probability
            for array, saved in zip(live, before, strict=True):
                array[...] = saved
        assert math.isclose(mass, 1)
        found = collections.defaultdict(float)
        for name, state in self.examples.items():
            legal = state.legal_actions()
            changes = self.backend.index().lookup(total, state, name[0], legal) or [0.0]
            found.update({(name, a): change for a, change in enumerate(changes)})
        return found


class Hands(Steered):
    def passes(self, player):
        tree, (packed, sampler, tables, rules, rng, *_) = (
            self.backend.model.tree,
            self.backend.arguments,
        )

        def leaves(node):
            children = range(*tree.first_child[node : node + 2])
            return [q / len(children) for child in children for q in leaves(child)] or [1.0]

        odds, start = leaves(0), 0.0
        if self.solver.config.sampling_policy == "balanced":
            odds = [1 / len(odds)] * len(odds)
        for q in odds:
            rng.phase[player], start = start + 0.999 * q, start + q
            hands_pass(packed, sampler, tables, rules, PLAIN, rng, np.uint64(player))
            yield q


class Graph(Steered):
    def passes(self, player):
        packed, sampler, tables, rules, rng, *_ = self.backend.scheme.arrays
        graph, root = self.backend.model.graph, self.game.new_initial_state()

        def node(state):
            at = 0
            for move in state.history():
                edges = range(*graph.first[at : at + 2])
                at = next(graph.child[e] for e in edges if graph.action[e] == move)
            return at

        for q, choices in reference.samples(root, self.sigma, player, self.solver.config):
            wanted = collections.defaultdict(list)
            for state, a, xi in choices:
                wanted[node(state)].append(sum(xi[:a]) + 0.999 * xi[a])
            # A node's sequence gives its first visit one number, and the next that plus the stride.
            twice = [numbers for numbers in wanted.values() if len(numbers) > 1]
            assert len(twice) <= 1 and all(len(numbers) == 2 for numbers in twice)
            for at, numbers in wanted.items():
                rng.phase[player * len(graph) + at] = numbers[0]
            steered = rng._replace(stride=twice[0][1] - twice[0][0] if twice else 0.0)
            graph_pass(packed, sampler, tables, rules, PLAIN, steered, np.uint64(player))
            yield q


def assert_unbiased(steered):
    for player in range(steered.game.num_players()):
        truth, found = (
            reference.cfr_update(steered.game, steered.sigma, player),
            steered.expected(player),
        )
        assert truth.keys() <= found.keys() and any(truth.values())
        assert max(abs(value - truth[name]) for name, value in found.items()) < 1e-9
