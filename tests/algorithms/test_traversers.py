"""The Python CFR solvers give OpenSpiel's iterates, in its `TabularPolicy`."""

import copy
import importlib
import pickle

import pyspiel
import pytest
import rules
from open_spiel.python.policy import TabularPolicy

from vr_mccfr.algorithms import cfr

KUHN = pyspiel.load_game("kuhn_poker")
SOLVERS = [
    "cfr.CFRSolver",
    "cfr.CFRPlusSolver",
    "discounted_cfr.DCFRSolver",
    "discounted_cfr.LCFRSolver",
]


def both(name, game, **options):
    module, kind = name.split(".")
    return [
        getattr(importlib.import_module(f"{package}.algorithms.{module}"), kind)(game, **options)
        for package in ("vr_mccfr", "open_spiel.python")
    ]


def iterate(solvers, iterations):
    for solver in solvers * iterations:
        solver.evaluate_and_update_policy()


def assert_alike(ours, theirs):
    for method in ("current_policy", "average_policy"):
        found, expected = getattr(ours, method)(), getattr(theirs, method)()
        assert type(found) is TabularPolicy
        assert found.state_lookup == expected.state_lookup
        assert found.action_probability_array == pytest.approx(
            expected.action_probability_array, abs=1e-9
        )


@pytest.mark.parametrize(
    "game", ["kuhn_poker", "kuhn_poker(players=3)", "liars_dice(dice_sides=2)"]
)
@pytest.mark.parametrize("name", SOLVERS)
def test_iterates(name, game):
    solvers = both(name, pyspiel.load_game(game))
    for iterations in (0, 1, 5):
        iterate(solvers, iterations)
        assert_alike(*solvers)
    assert solvers[0]._iteration == solvers[1]._iteration == 6


def test_exponents_may_change_between_iterations():
    solvers = both("discounted_cfr.DCFRSolver", KUHN, alpha=2, beta=0.5, gamma=3)
    iterate(solvers, 5)
    assert_alike(*solvers)
    for solver in solvers:
        solver.alpha, solver.beta, solver.gamma = 1, 0, 2
    iterate(solvers, 5)
    assert_alike(*solvers)


def test_tables_are_updated_in_place_as_in_open_spiel():
    solvers = both("cfr.CFRPlusSolver", KUHN)
    kept = [(solver.current_policy(), solver.average_policy()) for solver in solvers]
    iterate(solvers, 5)
    for ours, theirs in zip(*kept, strict=True):
        assert ours.action_probability_array == pytest.approx(theirs.action_probability_array)
    assert solvers[0].average_policy() is kept[0][1]


def test_a_changed_current_policy_is_refused():
    solver = cfr.CFRSolver(KUHN)
    solver.current_policy().policy_for_key("0")[:] = 1, 0
    with pytest.raises(ValueError, match="locked"):
        solver.evaluate_and_update_policy()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("name", SOLVERS)
def test_a_copy_goes_on_alike_and_apart(name, clone):
    ours, theirs = both(name, KUHN)
    iterate([ours, theirs], 3)
    assert_alike(ours, theirs)
    twin = clone(ours)
    iterate([twin], 3)
    assert_alike(ours, theirs)
    iterate([theirs], 3)
    assert_alike(twin, theirs)


def test_a_string_that_two_players_share_is_refused():
    game = rules.game(known=lambda self, moves, player: f"{moves[player:][:1]} {len(moves) > 3}")
    with pytest.raises(ValueError, match="share an information-state string"):
        cfr.CFRSolver(game).average_policy()


def test_simultaneous_games_are_refused():
    with pytest.raises(AssertionError, match="convert_to_turn_based"):
        cfr.CFRSolver(pyspiel.load_game("matrix_rps"))


def test_other_modules_are_open_spiels():
    from open_spiel.python.algorithms import best_response as theirs  # noqa: PLC0415

    from vr_mccfr.algorithms import best_response  # noqa: PLC0415

    assert best_response is theirs
    assert theirs.__name__ == theirs.__spec__.name == "open_spiel.python.algorithms.best_response"
    with pytest.raises(ModuleNotFoundError, match=r"vr_mccfr\.algorithms\.nothing"):
        importlib.import_module("vr_mccfr.algorithms.nothing")
