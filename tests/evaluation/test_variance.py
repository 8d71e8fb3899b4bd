"""`estimate_variance`: one figure from every kind of solver, with an honest standard error."""

import math
import pickle

import numpy as np
import pyspiel
import pytest

from vr_mccfr import Solver, TextbookSolver, estimate_variance
from vr_mccfr.algorithms import cpp, outcome_sampling_mccfr

# One decision between 0 and 4. Uniform sampling estimates the second at 0 or 8.
CHOICE = 'EFG 2 R "" { "a" }\np "" 1 1 "" { "l" "r" } 0\nt "" 1 "" { 0 }\nt "" 2 "" { 4 }\n'
FEW = {"trajectories": 20, "iterations": 300}


def arbitrary(state, player, action):
    return (sum(state.history()) * 7 + 3 * player + 5 * action) % 5 - 2.0


def test_the_figure_of_one_decision():
    game = pyspiel.load_efg_game(CHOICE)
    options = {"sampling": "outcome", "backend": "streaming"}
    for solver in (TextbookSolver(game), Solver(game, "mccfr", **options), Solver(game, "mccfr")):
        found = estimate_variance(solver, trajectories=100)
        assert isinstance(found, float) and found == pytest.approx(8, rel=0.01)
        assert list(found.by_state.values()) == pytest.approx([found])
        assert 0 < found.standard_error < 0.05
    copy = pickle.loads(pickle.dumps(found))
    assert copy == found and vars(copy) == vars(found)
    assert math.isnan(estimate_variance(solver, iterations=1).standard_error)


@pytest.mark.parametrize("bootstrap", [True, False])
@pytest.mark.parametrize("algorithm", ["os-mccfr", "es-mccfr", "cs-mccfr"])
def test_a_streamed_solver_measures_as_a_compiled_one(algorithm, bootstrap):
    options = {"baseline": arbitrary, "bootstrap": bootstrap}
    tree, streamed = (
        estimate_variance(Solver("kuhn_poker", algorithm, backend=backend, **options), **FEW)
        for backend in ("compiled", "streaming")
    )
    assert (
        abs(tree - streamed) <= 3 * math.hypot(tree.standard_error, streamed.standard_error) + 1e-9
    )
    assert tree.by_state.keys() == streamed.by_state.keys()


def test_learned_baselines_count_and_nothing_is_touched(tmp_path):
    def streamed(algorithm="vr-mccfr"):
        solver = Solver("kuhn_poker", algorithm, sampling="outcome", backend="streaming")
        solver.run(2_000)
        return solver

    probed, twin = streamed(), streamed()
    assert estimate_variance(probed, **FEW) < 0.7 * estimate_variance(streamed("mccfr"), **FEW)
    for solver, name in ((probed, "probed"), (twin, "twin")):
        solver.run(10)
        solver.save(tmp_path / name)
    assert (tmp_path / "probed").read_bytes() == (tmp_path / "twin").read_bytes()


def test_a_textbook_solver_is_left_as_it_was():
    probed, twin = TextbookSolver("leduc_poker"), TextbookSolver("leduc_poker")
    for _ in range(3):
        assert estimate_variance(probed, trajectories=2, iterations=3) > 0
        for solver in (probed, twin) * 20:
            solver.iteration()
    assert probed.nodes_touched == twin.nodes_touched
    assert probed.current_policy().to_dict() == twin.current_policy().to_dict()


def test_the_standard_error_is_the_spread_over_seeds():
    solver = Solver("kuhn_poker", "vr-mccfr+")
    solver.run(1_000)
    found = [estimate_variance(solver, trajectories=20, seed=seed) for seed in range(40)]
    errors = [each.standard_error for each in found]
    assert np.std(found) == pytest.approx(np.mean(errors), rel=0.3)


def test_drop_ins_and_what_is_refused():
    game = pyspiel.load_game("kuhn_poker")
    for make in (outcome_sampling_mccfr.OutcomeSamplingSolver, cpp.OutcomeSamplingMCCFRSolver):
        assert len(estimate_variance(make(game), trajectories=5).by_state) == 12
    assert estimate_variance(Solver(game, "cfr")) == 0
    with pytest.raises(ValueError, match="graph backend"):
        estimate_variance(Solver(game, backend="graph"))
    with pytest.raises(TypeError, match="not CFRSolver"):
        estimate_variance(pyspiel.CFRSolver(game))
