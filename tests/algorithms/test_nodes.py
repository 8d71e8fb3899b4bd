"""`_info_state_nodes` has OpenSpiel's numbers, and programs can resume from it."""

import copy
import pickle

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import cfr as their_cfr
from open_spiel.python.algorithms import discounted_cfr as their_dcfr

from vr_mccfr.algorithms import cfr, discounted_cfr

KUHN = pyspiel.load_game("kuhn_poker")
PAIRS = [
    (cfr.CFRSolver, their_cfr.CFRSolver),
    (cfr.CFRPlusSolver, their_cfr.CFRPlusSolver),
    (discounted_cfr.DCFRSolver, their_dcfr.DCFRSolver),
]


def iterate(solver, count):
    for _ in range(count):
        solver.evaluate_and_update_policy()
    return solver


def average(solver):
    return solver.average_policy().action_probability_array


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_the_numbers_are_open_spiels_and_a_node_follows_the_solver(ours, theirs):
    game = pyspiel.load_game("kuhn_poker(players=3)")
    solver = ours(game)
    nodes = dict(solver._info_state_nodes)
    iterate(solver, 5)
    expected = iterate(theirs(game), 5)._info_state_nodes
    assert nodes.keys() == expected.keys()
    for key, node in expected.items():
        assert nodes[key].legal_actions == node.legal_actions
        assert nodes[key].index_in_tabular_policy == node.index_in_tabular_policy
        for name in ("cumulative_regret", "cumulative_policy"):
            sums = getattr(node, name)
            assert getattr(nodes[key], name) == pytest.approx({a: sums[a] for a in (0, 1)})


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_a_run_resumes_from_the_nodes_of_either_library(ours, theirs):
    expected = average(iterate(ours(KUHN), 9))
    for kind in (ours, theirs):
        first, second = iterate(kind(KUHN), 4), ours(KUHN)
        second._info_state_nodes = pickle.loads(pickle.dumps(first._info_state_nodes))
        second._iteration = first._iteration
        np.testing.assert_allclose(average(iterate(second, 5)), expected, atol=1e-12)


def test_a_change_in_place_shows_in_both_policies_and_in_a_copy():
    solver = iterate(cfr.CFRSolver(KUHN), 3)
    current = solver.current_policy()
    node = solver._info_state_nodes["1pb"]
    node.cumulative_regret.update({0: 1.0, 1: 3.0})
    node.cumulative_policy = {0: 2.0}
    for each in (copy.deepcopy(solver), solver):
        assert each.average_policy().policy_for_key("1pb").tolist() == [1, 0]
    assert current.policy_for_key("1pb").tolist() == [0.25, 0.75]


def test_nodes_that_do_not_fit_are_refused():
    solver = cfr.CFRSolver(KUHN)
    solver._info_state_nodes["0"].cumulative_regret[0] = np.nan
    with pytest.raises(ValueError, match="finite"):
        solver.evaluate_and_update_policy()
    with pytest.raises(ValueError, match="no node of this game"):
        solver._info_state_nodes = {"x": None}


def test_dcfr_takes_a_published_schedule_with_large_exponents():
    solvers = discounted_cfr.DCFRSolver(KUHN), their_dcfr.DCFRSolver(KUHN)
    for done in np.arange(30) / 30:
        for solver in solvers:
            solver.alpha, solver.beta, solver.gamma = 20 + 3 * done, -1 - 20 * done, 30 - 5 * done
            solver.evaluate_and_update_policy()
    np.testing.assert_allclose(*map(average, solvers), atol=1e-8)
