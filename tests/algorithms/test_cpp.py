"""`cpp` takes the arguments of pyspiel's solvers, and pyspiel takes its policies."""

import copy
import pickle

import pyspiel
import pytest
import rules
from open_spiel.python.algorithms import expected_game_score, exploitability

from vr_mccfr import Solver
from vr_mccfr.algorithms import cpp

KUHN = pyspiel.load_game("kuhn_poker")
SAMPLERS = [cpp.OutcomeSamplingMCCFRSolver, cpp.ExternalSamplingMCCFRSolver]
TRAVERSERS = [cpp.CFRSolver, cpp.CFRPlusSolver]


def trained(solver, iterations=100):
    step = getattr(solver, "run_iteration", None) or solver.evaluate_and_update_policy
    for _ in range(iterations):
        step()
    return solver


def table(solver):
    return solver.average_policy().policy_table()


@pytest.mark.parametrize("iterations", [1, 100])
@pytest.mark.parametrize("kind", SAMPLERS + TRAVERSERS)
def test_pyspiel_takes_the_policy(kind, iterations):
    policy, root = trained(kind(KUHN), iterations).average_policy(), KUHN.new_initial_state()
    expected = exploitability.nash_conv(KUHN, policy)
    assert pyspiel.exploitability(KUHN, policy) == pytest.approx(expected / 2)
    assert pyspiel.nash_conv(KUHN, policy) == pytest.approx(expected)
    assert pyspiel.nash_conv(KUHN, policy, True) == pytest.approx(expected)
    values = pytest.approx(expected_game_score.policy_value(root, [policy] * 2))
    assert pyspiel.expected_returns(root, policy, -1, True) == values
    assert pyspiel.expected_returns(root, [policy] * 2, -1, False) == values


@pytest.mark.parametrize("kind", TRAVERSERS)
def test_iterates(kind):
    ours, theirs = trained(kind(KUHN), 20), trained(getattr(pyspiel, kind.__name__)(KUHN), 20)
    for method in ("average_policy", "current_policy", "tabular_average_policy"):
        found, expected = getattr(ours, method)(), getattr(theirs, method)()
        for key in theirs.tabular_average_policy().policy_table():
            odds = dict(expected.get_state_policy(key))
            assert dict(found.get_state_policy(key)) == pytest.approx(odds, abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "arguments", "options"),
    [
        (SAMPLERS[0], (0.3, 7), {"sampling": "outcome", "epsilon": 0.3}),
        (SAMPLERS[1], (7,), {"sampling": "external", "averaging": "sampled"}),
        (SAMPLERS[1], (7, pyspiel.MCCFRAverageType.FULL), {"sampling": "external"}),
    ],
)
def test_arguments_in_pyspiels_order(kind, arguments, options):
    getattr(pyspiel, kind.__name__)(KUHN, *arguments)
    solver = Solver(KUHN, seed=7, **options)
    solver.run(100)
    assert table(trained(kind(KUHN, *arguments))) == solver.average_policy().to_dict()


@pytest.mark.parametrize("kind", SAMPLERS)
def test_the_default_seed_is_fixed(kind):
    first, again, other = (table(trained(kind(KUHN, **seed))) for seed in ({}, {}, {"seed": 1}))
    assert first == again != other


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("kind", SAMPLERS + TRAVERSERS)
def test_a_copy_goes_on_alike(kind, clone):
    solver = trained(kind(KUHN))
    assert clone(solver.average_policy()).policy_table() == table(solver)
    assert table(trained(clone(solver))) == table(trained(solver))


@pytest.mark.parametrize("kind", SAMPLERS + TRAVERSERS)
def test_a_policy_taken_before_the_loop_warns(kind):
    solver = kind(KUHN)
    policy = solver.average_policy()
    with pytest.warns(UserWarning, match="stays uniform"):
        trained(solver)
    assert pyspiel.exploitability(KUHN, policy) == pytest.approx(11 / 24)


def test_bad_arguments():
    with pytest.raises(ValueError, match="epsilon"):
        cpp.OutcomeSamplingMCCFRSolver(KUHN, epsilon=2)
    with pytest.raises(ValueError, match="SIMPLE"):
        cpp.ExternalSamplingMCCFRSolver(KUHN, avg_type="full")
    with pytest.raises(pyspiel.SpielError, match="sequential"):
        cpp.CFRSolver(pyspiel.load_game("matrix_rps"))


def test_a_string_that_two_players_share_is_refused():
    game = rules.game(known=lambda self, moves, player: f"{moves[player:][:1]} {len(moves) > 3}")
    with pytest.raises(ValueError, match=r"C\+\+ table. Two players share.*vr_mccfr.Solver"):
        trained(cpp.CFRSolver(game)).average_policy()


def test_other_names_are_pyspiels():
    assert cpp.load_game is pyspiel.load_game
