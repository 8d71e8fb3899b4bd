"""`TextbookSolver`: the paper's example, Lemma 2 by enumeration, and a check of the engines."""

import collections
import copy
import itertools
import math
import pickle
import runpy
import sys
import threading

import numpy as np
import pyspiel
import pytest
import reference
import small_games
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from open_spiel.python.algorithms import exploitability
from rigged import Compiled, steer, steerable

import vr_mccfr.algorithms.exploitability
from vr_mccfr import TextbookSolver
from vr_mccfr.games import states

KING, QUEEN, JACK, PASS, BET = 2, 1, 0, 0, 1


def arbitrary(state, player, action):
    return (sum(state.history()) * 7 + 3 * player + 5 * action) % 11 - 4.5


def test_the_papers_kuhn_example():
    """The appendix's trajectory: king, queen, bet, call."""
    line, learned, added = [KING, QUEEN, BET, BET], {}, []

    class Example(TextbookSolver):
        def strategy(self, state):
            return [{PASS: 1 / 3, BET: 2 / 3}, {PASS: 3 / 4, BET: 1 / 4}][state.current_player()]

        def sample(self, state, player, strategy):
            return {line[len(state.history())]: 1 / len(strategy)}

        def learn_baseline(self, state, player, action, value):
            learned[player, len(state.history())] = value

        def add_regrets(self, state, regrets):
            added.append(regrets)

    solver = Example("kuhn_poker", decay=1)
    for moves, values in (([], [-1, 0.5]), ([BET], [-2, 1])):
        # The first player cannot tell a jack from the queen, so the two share their baselines.
        state = states.replay(solver.game, [KING, JACK, *moves])
        for action, value in enumerate(values):
            TextbookSolver.learn_baseline(solver, state, 0, action, value)
    solver.iteration()
    assert [learned[0, depth] for depth in (3, 2, 1)] == pytest.approx([2, -3 / 4, -5 / 3])
    assert added[0] == pytest.approx({PASS: -1 + 5 / 3, BET: -2 + 5 / 3})
    assert solver.nodes_touched == 2 * 3


# A sampler's draw at a history, as a list of (probability, {action: ξ}).


def uniform(own, strategy):
    return [(1 / len(strategy), {action: 1 / len(strategy)}) for action in strategy]


def exploring(own, strategy):
    xi = {a: 0.3 / len(strategy) + 0.7 * p if own else p for a, p in strategy.items()}
    return [(p, {action: p}) for action, p in xi.items() if p > 0]


def external(own, strategy):
    return [(1.0, dict.fromkeys(strategy, 1.0))] if own else exploring(own, strategy)


def robust(own, strategy):
    if not own or len(strategy) < 3:
        return uniform(own, strategy)
    pairs = list(itertools.combinations(strategy, 2))
    return [(1 / len(pairs), dict.fromkeys(pair, 2 / len(strategy))) for pair in pairs]


def each_alone(own, strategy):
    """As in average-strategy sampling, this may follow nothing."""
    if not own:
        return exploring(own, strategy)
    xi = {action: 0.2 + 0.7 * p for action, p in strategy.items()}
    return [
        (
            math.prod(xi[a] if a in chosen else 1 - xi[a] for a in xi),
            {action: xi[action] for action in chosen},
        )
        for count in range(len(xi) + 1)
        for chosen in itertools.combinations(xi, count)
    ]


def everything(own, strategy):
    return [(1.0, dict.fromkeys(strategy, 1.0))]


SAMPLERS = [uniform, exploring, external, robust, each_alone, everything]


class Enumerated(TextbookSolver):
    """Goes through every possible sample of one player's pass, like the wheels of a counter."""

    def __init__(self, game, sampler, seed):
        super().__init__(game)
        self.sampler, self.sigma, generator = sampler, {}, np.random.default_rng(seed)
        for state in reference.states(game.new_initial_state()):
            if state.current_player() >= 0:
                weights = generator.uniform(-0.3, 1, len(state.legal_actions())).clip(0)
                weights[0] += not weights.any()
                self.sigma[reference.name(state)] = (weights / weights.sum()).tolist()

    def strategy(self, state):
        return dict(zip(state.legal_actions(), self.sigma[reference.name(state)], strict=True))

    def baseline(self, state, player, action):
        return arbitrary(state, player, action) + self.drift

    def learn_baseline(self, state, player, action, value):
        self.drift += value / 7  # As in a network, learning anywhere moves every baseline.

    def sample(self, state, player, strategy):
        if player != self.updated:
            return {}
        options = self.sampler(state.current_player() == player, strategy)
        if self.turn == len(self.wheels):
            self.wheels.append([0, len(options)])
        probability, followed = options[self.wheels[self.turn][0]]
        self.turn += 1
        self.probability *= probability
        return followed

    def add_regrets(self, state, regrets):
        if state.current_player() == self.updated:
            self.found.append((state, regrets))

    def expected(self, player):
        """The expected regrets of a pass, and what it adds to the next player's average."""
        regrets, average = collections.defaultdict(float), collections.defaultdict(float)
        self.updated, self.wheels, mass = player, [], 0.0
        while True:
            self.turn, self.probability, self.drift, self.found = 0, 1.0, 0.0, []
            self._average.clear()
            self.iteration()
            mass += self.probability
            for state, own in self.found:
                for a, regret in enumerate(own.values()):
                    regrets[reference.name(state), a] += self.probability * regret
            for view, weights in self._average.items():
                average[view[1:]] += self.probability * sum(weights.values())
            while self.wheels and self.wheels[-1][0] + 1 == self.wheels[-1][1]:
                self.wheels.pop()
            if not self.wheels:
                assert mass == pytest.approx(1)
                return regrets, average
            self.wheels[-1][0] += 1


def assert_unbiased(game, sampler, seed):
    solver = Enumerated(game, sampler, seed)
    for player in range(game.num_players()):
        truth, (found, _) = (
            reference.cfr_update(game, solver.sigma, player),
            solver.expected(player),
        )
        names = truth.keys() | found.keys()
        assert [found[n] for n in names] == pytest.approx([truth[n] for n in names], abs=1e-9)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("game", ["kuhn_poker", "kuhn_poker(players=3)", "skewed", "absent_minded"])
def test_the_expected_update_is_cfrs(game, sampler):
    assert_unbiased(small_games.load(game), sampler, 1)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), players=st.integers(1, 3), sampler=st.sampled_from(SAMPLERS))
def test_random_games(seed, players, sampler):
    assert_unbiased(small_games.random_efg(seed, players), sampler, seed)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_average_weighs_a_strategy_by_its_own_reach(sampler):
    game = pyspiel.load_game("kuhn_poker")
    solver = Enumerated(game, sampler, 2)
    for player in range(2):
        _, found = solver.expected(player)
        for name, reach in reference.own_reach(game, solver.sigma, 1 - player).items():
            assert found[name] == pytest.approx(reach / 3)  # Chance deals each card a third.


class Scripted(TextbookSolver):
    """Follows what `script` says at each history, and all actions where it says nothing."""

    def sample(self, state, player, strategy):
        if (drawn := self.script[player].get(tuple(state.history()))) is None:
            return dict.fromkeys(strategy, 1.0)
        return {state.legal_actions()[drawn]: 1 / len(strategy)}

    def learn_baseline(self, state, player, action, value):
        if tuple(state.history()) in self.script[player]:
            super().learn_baseline(state, player, action, value)


class ScriptedWithFunction(Scripted):
    def baseline(self, state, player, action):
        return arbitrary(state, player, action)


@pytest.mark.parametrize("plus", [False, True])
@pytest.mark.parametrize("sampling", ["outcome", "external", "chance"])
@pytest.mark.parametrize(
    ("name", "baseline"),
    [("kuhn_poker", "infoset"), ("kuhn_poker(players=3)", "infoset"), ("kuhn_poker", arbitrary)],
)
def test_the_engines_give_the_same_numbers_on_the_same_draws(name, baseline, sampling, plus):
    game, algorithm = pyspiel.load_game(name), "vr-mccfr+" if plus else "vr-mccfr"
    options = {"sampling": sampling, "baseline": baseline, "averaging": "sampled"}
    options["sampling_policy"] = "uniform"
    compiled = steerable(game, algorithm, draws="stratified", **options)
    streamed = steerable(game, algorithm, backend="streaming", **options)
    textbook = (Scripted if baseline == "infoset" else ScriptedWithFunction)(game, plus=plus)
    steering = Compiled.__new__(Compiled)
    vars(steering).update(solver=compiled, game=game, tree=compiled._backend.tree, sigma=None)
    draws = [list(steering.draws(player)) for player in range(game.num_players())]
    generator = np.random.default_rng(0)
    for _ in range(60):
        textbook.script = []
        for own in draws:
            _, numbers, choices = own[generator.integers(len(own))]
            compiled._backend.rng.phase[list(numbers)] = list(numbers.values())
            steer(streamed._backend, [[(a + 0.5) / len(xi) for _, a, xi in choices]])
            streamed._backend.run_to(streamed._backend.passes[0] + 1)
            textbook.script.append({tuple(state.history()): a for state, a, _ in choices})
        for solver in (compiled, textbook):
            solver.iteration()

    average = textbook.average_policy()
    for solver in (compiled, streamed):
        assert solver.nodes_touched == textbook.nodes_touched
        own_average = solver.average_policy()
        for state in states.decisions(game):
            legal = state.legal_actions()
            view = textbook._explorer.info_state(state)
            regrets = textbook._regrets.get(view, dict.fromkeys(legal, 0.0))
            assert solver.regrets(state) == pytest.approx(regrets, abs=1e-9)
            assert own_average(state) == pytest.approx(average(state), abs=1e-9)
            # Streaming has no baselines before a player's first decision.
            for player in range(1 + state.current_player()):
                expected = {action: textbook.baseline(state, player, action) for action in legal}
                assert solver.baselines(state, player) == pytest.approx(expected, abs=1e-9)


def run(solver, iterations):
    for _ in range(iterations):
        solver.iteration()
    return solver


def test_its_policies_are_open_spiels_and_ours(tmp_path):
    solver = run(TextbookSolver("kuhn_poker", plus=True), 10_000)
    policy = solver.average_policy()
    distance = exploitability.exploitability(solver.game, policy)
    assert distance < 0.05
    policy.save(tmp_path / "policy.json")
    for same in (
        vr_mccfr.load_policy(tmp_path / "policy.json"),
        pickle.loads(pickle.dumps(policy)),
    ):
        ours = vr_mccfr.algorithms.exploitability.exploitability(solver.game, same)
        assert ours == pytest.approx(distance)
    assert pyspiel.exploitability(solver.game, policy.to_dict()) == pytest.approx(distance)
    run(solver, 10)
    assert exploitability.exploitability(solver.game, policy) == distance  # It is a snapshot.


def test_the_current_policy_is_a_subclasss_strategy():
    class Stubborn(TextbookSolver):
        def strategy(self, state):
            return {PASS: 0.25, BET: 0.75}

    policy = run(Stubborn("kuhn_poker"), 200).current_policy()
    assert set(map(tuple, policy.to_dict().values())) == {((PASS, 0.25), (BET, 0.75))}


def test_a_seed_decides_the_run_and_a_copy_goes_on_alike():
    solver = run(TextbookSolver("leduc_poker", seed=3), 20)
    others = [pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver)]
    others += [run(TextbookSolver("leduc_poker", seed=seed), 20) for seed in (3, 4)]
    first, *tables = (str(run(each, 20).average_policy()) for each in (solver, *others))
    assert [table == first for table in tables] == [True, True, True, False]


OWN_GAME = runpy.run_path(ROOT / "examples" / "own_game.py")


class UncopiableState(OWN_GAME["BluffState"]):
    def __init__(self, game):
        super().__init__(game)
        self.lock = threading.Lock()


class Uncopiable(OWN_GAME["Bluff"]):
    def new_initial_state(self):
        return UncopiableState(self)


@pytest.mark.parametrize(
    "game",
    [
        *("matrix_rps", "goofspiel(num_cards=3)", "tarok", "catch", "no_limit_holdem", "hearts"),
        *("pig(winscore=5000,horizon=1200)", small_games.Corridor, Uncopiable),
    ],
)
def test_it_takes_what_streaming_takes(game):
    limit = sys.getrecursionlimit()
    solver = run(TextbookSolver(game() if callable(game) else game), 2)
    sys.setrecursionlimit(limit)
    for policy in (solver.average_policy(), solver.current_policy()):
        assert "nan" not in str(policy)
    assert solver.nodes_touched > 2 * solver.game.num_players()


@pytest.mark.parametrize(
    ("followed", "cause"),
    [
        ({7: 0.5}, r"7 is not one of the legal actions \[0, 1, 2\]"),
        *(({0: xi}, "above 0 and at most 1") for xi in (0, -0.5, 1.5, math.nan, "1", None)),
        *((wrong, "Return a dict") for wrong in (None, 0, [0], (0, 0.5))),
    ],
)
def test_a_bad_sample(followed, cause):
    class Bad(TextbookSolver):
        def sample(self, state, player, strategy):
            return followed

    with pytest.raises(ValueError, match=rf"sample\(\) returned .* after the moves \[\].*{cause}"):
        Bad("kuhn_poker").iteration()


@pytest.mark.parametrize("wrong", [None, {0: 1.0}, {0: 2.0, 1: -1.0}, {0: 1.0, 1: 1.0}], ids=str)
def test_a_bad_strategy(wrong):
    class Bad(TextbookSolver):
        def strategy(self, state):
            return wrong

    with pytest.raises(ValueError, match=r"strategy\(\) returned .* for each of \[0, 1\]"):
        Bad("kuhn_poker").iteration()


def test_a_baseline_that_is_no_number_reaches_no_regret():
    class Diverged(TextbookSolver):
        def baseline(self, state, player, action):
            return math.nan

    solver = Diverged("kuhn_poker")
    with pytest.raises(ValueError, match="finite"):
        solver.iteration()
    assert "nan" not in str(solver.current_policy())


@pytest.mark.parametrize("options", [{"decay": 0}, {"decay": 2}, {"plus": "yes"}, {"seed": -1}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        TextbookSolver("kuhn_poker", **options)


EXAMPLES = {  # the most exploitability that each may end with
    "average_strategy_sampling": 0.03,
    "external_sampling": 0.02,
    "learned_baseline": 0.04,
    "own_game": 0.002,
    "robust_sampling": 0.9,  # on Leduc poker, where uniform play has 2.37
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_examples(path, capsys):
    runpy.run_path(path, run_name="__main__")
    printed = capsys.readouterr().out
    assert 0 < float(printed.split("Exploitability:")[1]) < EXAMPLES[path.stem]
    if path.stem == "own_game":
        solver = vr_mccfr.Solver(OWN_GAME["Bluff"](), "cfr")
        solver.run(10)
        by_open_spiel = exploitability.exploitability(solver.game, solver.average_policy())
        assert by_open_spiel == pytest.approx(solver.exploitability())
        assert float(printed.split("Value:")[1].split()[0]) == pytest.approx(1 / 3, abs=1e-3)
    if path.stem == "learned_baseline":
        without, with_model = (float(part.split()[0]) for part in printed.split("variance")[1:])
        assert with_model < without / 2
