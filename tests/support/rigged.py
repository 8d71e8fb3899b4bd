"""Runs the real kernels for one pass, from a chosen state, on each possible draw in turn.

Draws are steered by the random numbers alone, each placed within the interval that the reference
sampling policy gives its action. So a test of the expectation also tests the sampler.
"""

import collections
import math
import warnings

import numba
import numpy as np
import reference

import vr_mccfr
from vr_mccfr.backends.streaming import history_table, store
from vr_mccfr.backends.tree import driver, public_tree
from vr_mccfr.core import regrets
from vr_mccfr.core.regret_rules import weights_at

Outcome = collections.namedtuple("Outcome", "probability regret average choices")
single_pass = numba.njit(driver.one_pass, _nrt=False, error_model="numpy")


def steerable(game, algorithm, **options):
    """A solver whose draws a test sets itself, so that no warning about them applies."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Stratified draws|.* samples the opponents")
        return vr_mccfr.Solver(game, algorithm, **options)


def rig(game, seed=0, **options):
    """A solver with a random strategy and, unless they are to be exact, random baselines."""
    streaming = options.get("backend") == "streaming"
    if not streaming and options["sampling"] != "full":
        options["draws"] = "stratified"  # Each sequence's next number can then be set.
    solver = steerable(game, "mccfr", **options)
    return (Streaming if streaming else Compiled)(solver, np.random.default_rng(seed))


def inside(policy, a):
    """A number that picks action `a`, close to its upper edge so that a wrong edge shows."""
    return sum(policy[:a]) + 0.999 * policy[a]


class Rigged:
    def randomize_strategy(self, generator):
        regret = self.backend.tables().regret
        regret[:] = generator.uniform(-0.3, 1, len(regret))  # Some actions get no probability.
        self.read_strategy()

    def read_strategy(self):
        policy = self.solver.current_policy()
        self.sigma = {
            reference.name(state): list(policy.action_probabilities(state).values())
            for state in reference.states(self.game.new_initial_state())
            if state.current_player() >= 0
        }

    def by_name(self, table):
        states = self.backend.infostates()
        return {
            ((player, key), a): value
            for player, key, row in states
            for a, value in enumerate(table[states.slots(row)].tolist())
        }

    def trajectories(self, player):
        root = self.game.new_initial_state()
        return reference.samples(root, self.sigma, player, self.solver.config)

    def expected(self, player, part="regret"):
        total, mass = collections.defaultdict(float), 0.0
        for outcome in self.outcomes(player):
            mass += outcome.probability
            for name, value in getattr(outcome, part).items():
                total[name] += outcome.probability * value
        assert math.isclose(mass, 1)
        return total


class Compiled(Rigged):
    def __init__(self, solver, generator):
        self.solver, self.game, self.backend = solver, solver.game, solver._backend
        self.tree = self.backend.tree
        if solver.config.baseline != "oracle":
            self.randomize_strategy(generator)
            regrets.current_strategy(self.backend.tables(), self.backend.work.strategy)
        else:
            solver.run(3)
            self.read_strategy()
        if solver.config.baseline not in ("none", "oracle"):
            self.backend.baseline[...] = generator.normal(0, 3, self.backend.baseline.shape)

    def history(self, state):
        h, tree = 0, self.tree
        for action in state.history():
            children = range(tree.first_child[h], tree.first_child[h + 1])
            h = next(child for child in children if tree.action[tree.slot[child]] == action)
        return h

    def outcomes(self, player):
        for probability, numbers, choices in self.draws(player):
            self.backend.rng.phase[list(numbers)] = list(numbers.values())
            yield Outcome(probability, *self.one_pass(player), choices)

    def one_pass(self, player):
        backend = self.backend
        live = [*backend.tables()[2:], backend.baseline, backend.work.strategy]
        before = [array.copy() for array in live]
        single_pass(*backend._arguments[:-1], np.uint64(player), weights_at(backend.rules, 1))
        changes = [self.by_name(live[k] - before[k]) for k in (1, 2)]
        for array, saved in zip(live, before, strict=True):
            array[...] = saved
        return changes

    def draws(self, player):
        if self.solver.config.sampling == "full":
            yield 1.0, {}, None
        elif self.solver.config.sampling == "public":
            start = 0.0
            for q in public_leaves(self.tree, self.solver.config.sampling_policy):
                yield q, {player: start + 0.999 * q}, None
                start += q
        else:
            first, openings = player * (len(self.tree) + 1), self.opening_numbers(player)
            for q, choices in self.trajectories(player):
                numbers = {first + 1 + self.history(s): inside(xi, a) for s, a, xi in choices}
                moves = next(
                    ((*s.history(), s.legal_actions()[a]) for s, a, _ in choices[::-1]), ()
                )
                (numbers[first],) = (u for o, u in openings.items() if moves[: len(o)] == o)
                yield q, numbers, choices

    def opening_numbers(self, player):
        """Chance's first moves are one draw, over the histories where they end, breadth first."""
        level, openings = [(self.game.new_initial_state(), 1.0)], {}
        while level:
            state, q = level.pop(0)
            if state.is_chance_node():
                xi = reference.xi(state, self.sigma, player, self.solver.config)
                level += [
                    (state.child(a), q * p) for a, p in zip(state.legal_actions(), xi, strict=True)
                ]
            else:
                openings[tuple(state.history())] = q
        return {moves: inside(list(openings.values()), k) for k, moves in enumerate(openings)}


def public_leaves(tree, sampling_policy):
    """The probability of each public leaf, from left to right."""
    first = public_tree.derive(tree).first_child

    def leaves(node):
        children = range(first[node], first[node + 1])
        return [q / len(children) for child in children for q in leaves(child)] or [1.0]

    uniform = leaves(0)
    return uniform if sampling_policy == "uniform" else [1 / len(uniform)] * len(uniform)


def steer(backend, scripts):
    """Makes the first samples of a streamed batch draw these numbers."""
    given = np.zeros((len(backend.batch.samples), 100))
    for numbers, script in zip(given, scripts, strict=False):
        numbers[: len(script)] = script
    backend.batch = backend.batch._replace(given=given)


class Streaming(Rigged):
    def __init__(self, solver, generator):
        self.solver, self.game, self.backend = solver, solver.game, solver._backend
        for _ in range(300):  # With no regrets, play is uniform and meets every state.
            self.backend.tables().regret[:] = 0
            solver.run(10)
        self.randomize_strategy(generator)
        assert len(self.sigma) == len(self.backend.infostates())
        table = self.backend.store.baselines.entry
        table["value"] = np.where(table["key"], generator.normal(0, 3, len(table)), 0)
        self.randomize_records(generator)
        room = 1000, 1000, 1000, 10_000, self.backend.how.most_cells
        self.backend._adopt(store.with_room(self.backend.store, *room))

    def randomize_records(self, generator):
        """An edge that ends the game keeps its payoff, since a sample may take that for true."""
        table = self.backend.store.histories
        waiting = [history_table.into_root(player) for player in range(self.game.num_players())]
        while waiting:
            edge = table.edge[waiting.pop()]
            if edge["tries"] != history_table.ENDS:
                edge["value"], edge["tries"] = generator.normal(0, 3), generator.integers(4)
            if record := int(edge["child"]):
                waiting += range(record + 1, record + 1 + int(table.head[record]["actions"]))

    def outcomes(self, player):
        for q, choices in self.trajectories(player):
            yield Outcome(q, *self.passes(player, [choices]), choices)

    def passes(self, player, samples):
        """What some passes, from the player's on, add to the regrets and to the average."""
        return self.steered(player, [self.script(c, player + k) for k, c in enumerate(samples)])

    def steered(self, player, scripts):
        """The same, from the numbers that each pass is to draw."""
        backend = self.backend
        learned = *backend.store.baselines, *backend.store.histories[1:]
        live = [*backend.tables()[2:], *learned, backend.store.used]
        live[-1][store.PASSES] = player
        before = [array.copy() for array in live]
        steer(backend, scripts)
        backend.run_to(player + len(scripts))
        changes = [self.by_name(live[k] - before[k]) for k in (1, 2)]
        for array, saved in zip(live, before, strict=True):
            array[...] = saved
        backend.refresh()
        return changes

    def script(self, choices, turn):
        player = turn % self.game.num_players()
        splits = [self.numbers(state, a, player, self.solver.config) for state, a, _ in choices]
        # Exploration and the strategy can both pick an action. Alternate between the two.
        return [ways[k % len(ways)] for k, ways in enumerate(splits)]

    def numbers(self, state, a, player, config):
        """Numbers below the uniform share pick uniformly, and the rest by the strategy."""
        own, sigma = state.current_player() == player, reference.odds(state, self.sigma)
        share = 1.0 if config.sampling_policy == "uniform" else config.epsilon if own else 0.0
        ways = [share * (a + 0.999) / len(sigma)] if share else []
        if share < 1 and sigma[a]:
            ways.append(share + (1 - share) * inside(sigma, a))
        return ways
