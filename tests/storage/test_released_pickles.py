"""Release 0.3's pickles, which between them name each class that a user's pickle can."""

import json
import pickle

import pyspiel
import pytest
from conftest import ROOT
from open_spiel.python.algorithms import exploitability

import vr_mccfr
from vr_mccfr.experiments import contenders

FOLDER = ROOT / "tests" / "fixtures" / "release-0.3"
NASH_CONVS = json.loads((FOLDER / "expected.json").read_text())  # when saved, and 10 iterations on


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", NASH_CONVS)
def test_a_solver_goes_on_and_its_policy_is_whole(name):
    solver, policy = unpickled(name)
    game = getattr(solver, "game", pyspiel.load_game("kuhn_poker"))
    saved, later = NASH_CONVS[name]
    assert exploitability.nash_conv(game, policy) == pytest.approx(saved, abs=1e-12)
    step = contenders.stepper(solver)
    for _ in range(10):
        step()
    assert exploitability.nash_conv(game, solver.average_policy()) == pytest.approx(later, rel=1e-5)


def test_results_states_functions_and_errors():
    found = unpickled("results")
    assert found["config"] == vr_mccfr.Solver("kuhn_poker", "vr-mccfr+").config
    assert (found["size"], found["match"].games) == ((58, 12), 10)
    assert found["bounds"].low == found["bounds"].high > 0
    point = found["comparison"].points[-1]
    assert (point.iteration, point.nodes, point.verified) == (2, None, True)
    assert found["table"].hands == ["AsAh", "6s5s"] and "pot 2" in str(found["table"])
    assert found["nash_conv"].nash_conv == pytest.approx(11 / 12)
    assert len(found["infostates"]) > 0
    assert [len(state.history()) for state in found["states"]] == [1, 1]
    assert found["functions"][4:7] == [vr_mccfr.subgame, vr_mccfr.poker.spot, vr_mccfr.poker.table]
    assert [str(error) for error in found["errors"]] == ["why"] * 4
