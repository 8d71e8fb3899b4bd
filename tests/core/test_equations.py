"""The paper's worked example and its lemmas about particular baselines."""

import collections

import numpy as np
import pyspiel
import pytest
import reference
import small_games
from rigged import Compiled, public_leaves, rig, steer, steerable

import vr_mccfr
from vr_mccfr.backends.tree import driver, public_tree
from vr_mccfr.core import equations, regrets
from vr_mccfr.runtime.jit import indices

KING, QUEEN, PASS, BET = 2, 1, 0, 1


def test_kuhn_example_by_the_equations():
    assert equations.corrected(baseline=1, child_value=2, xi=1 / 2) == 3
    after_bet = equations.history_value(3 / 4 * -2 + 1 / 4 * 1, 1 / 4, 1, 2, 1 / 2, True)
    assert after_bet == -3 / 4
    assert equations.corrected(baseline=0.5, child_value=after_bet, xi=1 / 2) == -2
    dealt = equations.history_value(1 / 3 * -1 + 2 / 3 * 0.5, 2 / 3, 0.5, after_bet, 1 / 2, True)
    assert dealt == pytest.approx(-5 / 3)
    assert equations.counterfactual((1 / 6) / (1 / 6), -2) == -2


def test_kuhn_example_through_the_kernel():
    """The appendix's trajectory: king, queen, bet, call."""
    solver = steerable("kuhn_poker", "vr-mccfr", sampling="outcome", draws="stratified")
    rigged, backend = Compiled(solver, np.random.default_rng(0)), solver._backend
    states, tables = backend.infostates(), backend.tables()
    king, queen = states.slots(states.find(0, "2")), states.slots(states.find(1, "1b"))
    tables.regret[king], tables.regret[queen] = [1, 2], [3, 1]
    regrets.current_strategy(tables, backend.work.strategy)
    cell = backend.scheme.histories.baselines.cell[0]

    def baseline_at(*moves):
        state = solver.game.new_initial_state()
        for move in moves:
            state.apply_action(move)
        return 0, cell[rigged.history(state)]

    for moves, value in {(PASS,): -1, (BET,): 0.5, (BET, PASS): -2, (BET, BET): 1}.items():
        backend.baseline[baseline_at(KING, QUEEN, *moves)] = value
    for _, numbers, choices in rigged.draws(0):
        if [s.legal_actions()[a] for s, a, _ in choices] == [KING, QUEEN, BET, BET]:
            backend.rng.phase[list(numbers)] = list(numbers.values())
    values, slots = np.zeros((1, 2)), indices(range(king.start, king.stop))
    driver.probe(*backend._arguments[:5], np.uint64(0), slots, values)

    dealt, bet = backend.scheme.histories.step[:2]
    assert bet["value"] == 3  # û(KQB, call)
    assert dealt["value"] == -2  # û(KQ, bet)
    assert values[0].tolist() == pytest.approx([-1, -2])  # the counterfactual values
    assert values[0] @ backend.work.strategy[king] == pytest.approx(-5 / 3)  # û(KQ)
    # The baseline has moved halfway from 0.5 to û(KQB), which is -3/4.
    assert 2 * backend.baseline[baseline_at(KING, QUEEN, BET)] - 0.5 == -3 / 4


@pytest.mark.parametrize("backend", ["compiled", "streaming"])
@pytest.mark.parametrize("baseline", ["none", lambda state, player, action: 0.0])
@pytest.mark.parametrize("game", ["kuhn_poker", "skewed"])
def test_zero_baseline_is_plain_mccfr_on_every_trajectory(game, baseline, backend):
    options = {"sampling": "outcome", "sampling_policy": "on_policy", "backend": backend}
    rigged = rig(small_games.load(game), baseline=baseline, **options)
    if backend == "compiled":
        rigged.backend.baseline[...] = 0
    for player in range(2):
        for outcome in rigged.outcomes(player):
            plain = reference.mccfr_update(outcome.choices, rigged.sigma, player)
            assert outcome.regret == pytest.approx({n: plain[n] for n in outcome.regret}, abs=1e-9)


@pytest.mark.parametrize("game", ["leduc_poker", "kuhn_poker(players=3)", "skewed"])
@pytest.mark.parametrize("sampling", ["public", "outcome", "external"])
def test_oracle_has_no_variance(game, sampling):
    game = small_games.load(game)
    oracle, plain = (
        vr_mccfr.Solver(game, a, sampling=sampling, sampling_policy="uniform")
        for a in ("vr-mccfr+oracle", "mccfr+")
    )
    oracle.run(500)
    plain.run(2)
    assert vr_mccfr.estimate_variance(plain, trajectories=50, iterations=20) > 1e-4
    if sampling == "public" and game.get_type().short_name == "efg_game":
        # The set that spans depths sums two public states, so only the values can be checked.
        tree, backend = oracle._backend.tree, oracle._backend
        exact = tree.expected(tree.payoff[0], backend.work.strategy)
        assert sorted(backend.baseline[0, 1:]) == pytest.approx(sorted(exact[1:]))
    else:
        assert vr_mccfr.estimate_variance(oracle, trajectories=50, iterations=20) < 1e-20


@pytest.mark.parametrize("game", ["leduc_poker", "kuhn_poker(players=3)"])
def test_predictive_baseline_has_no_variance_once_every_leaf_is_seen(game):
    solver = vr_mccfr.Solver(game, "auto", baseline="predictive")
    solver._backend.baseline[...] = 0  # Take away the exact start.
    assert vr_mccfr.estimate_variance(solver, trajectories=50, iterations=20) > 1e-4
    solver.run(1000)  # Balanced, stratified draws need about twice the leaves.
    assert vr_mccfr.estimate_variance(solver, trajectories=50, iterations=20) < 1e-20


@pytest.mark.parametrize("baseline", ["state", "infoset"])
@pytest.mark.parametrize("sampling", ["outcome", "external"])
def test_backends_give_the_same_numbers(sampling, baseline):
    """Both learn from nothing over one series of samples."""
    game = pyspiel.load_game("kuhn_poker")
    options = {"sampling": sampling, "baseline": baseline, "regrets": "linear"}
    compiled = steerable(game, "vr-mccfr", draws="stratified", **options)
    streaming = steerable(game, "vr-mccfr", backend="streaming", **options)
    steering = Compiled.__new__(Compiled)
    vars(steering).update(solver=compiled, game=game, tree=compiled._backend.tree, sigma=None)
    generator, draws = np.random.default_rng(0), [list(steering.draws(p)) for p in range(2)]
    for _ in range(200):
        for own in draws:
            _, numbers, choices = own[generator.integers(len(own))]
            compiled._backend.rng.phase[list(numbers)] = list(numbers.values())
            steer(streaming._backend, [[(a + 0.5) / len(xi) for _, a, xi in choices]])
            streaming._backend.run_to(streaming._backend.passes[0] + 1)
        compiled.iteration()
    for key, pairs in compiled.average_policy().to_dict().items():
        assert dict(streaming.average_policy().to_dict()[key]) == pytest.approx(
            dict(pairs), abs=1e-9
        )


@pytest.mark.parametrize("policy", ["uniform", "balanced"])
def test_stratified_draws_visit_leaves_in_proportion(policy):
    """Independent draws would be off by about the root of a leaf's count: up to 50 here."""
    solver = vr_mccfr.Solver("leduc_poker", "mccfr", sampling_policy=policy, draws="stratified")
    path, visits = solver._backend.scheme.path, collections.Counter()
    for _ in range(20_000):
        solver.iteration()
        visits[int(path.node[path.span[1]])] += 1
    first = public_tree.derive(solver._backend.tree).first_child

    def leaves(node):
        return [z for c in range(first[node], first[node + 1]) for z in leaves(c)] or [node]

    expected = 20_000 * np.array(public_leaves(solver._backend.tree, policy))
    assert np.abs([visits[leaf] for leaf in leaves(0)] - expected).max() < 5


@pytest.mark.parametrize("sampling", ["outcome", "external"])
def test_stratified_draws_deal_in_proportion(sampling):
    solver = vr_mccfr.Solver(small_games.load("skewed"), sampling=sampling)
    step, rare = solver._backend.scheme.histories.step, 0
    for _ in range(10_000):
        solver.iteration()
        rare += step[0]["history"] == 1
    assert abs(rare - 1000) < 5


def test_variance_probe_matches_enumeration_and_touches_nothing(tmp_path):
    # One decision between 0 and 4, sampled uniformly with no baseline: the estimates are 0 for the
    # first action, and 0 or 8 for the second. Their variances are 0 and 16.
    text = 'EFG 2 R "" { "a" }\np "" 1 1 "" { "l" "r" } 0\nt "" 1 "" { 0 }\nt "" 2 "" { 4 }\n'
    for sampling in ("public", "outcome"):
        solver = vr_mccfr.Solver(pyspiel.load_efg_game(text), "mccfr", sampling=sampling)
        assert vr_mccfr.estimate_variance(solver, trajectories=10_000) == pytest.approx(8, rel=0.01)

    for options in ({}, {"baseline": "infoset"}, {"sampling": "outcome"}, {"sampling": "external"}):
        probed, twin = (vr_mccfr.Solver("leduc_poker", **options) for _ in range(2))
        for solver, name in ((probed, "probed"), (twin, "twin")):
            solver.run(100)
            if solver is probed:
                assert vr_mccfr.estimate_variance(solver, trajectories=20, iterations=3) > 0
            solver.run(100)
            solver.save(tmp_path / name)
        assert (tmp_path / "probed").read_bytes() == (tmp_path / "twin").read_bytes()
