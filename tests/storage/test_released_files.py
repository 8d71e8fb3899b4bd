"""What each release stored opens whole, and goes on to the numbers that it would have reached."""

import itertools
import json
import pickle

import pyspiel
import pytest
from conftest import ROOT

import vr_mccfr
from vr_mccfr import Solver, load_policy
from vr_mccfr.algorithms import exploitability
from vr_mccfr.experiments import contenders
from vr_mccfr.games import states

FOLDER = ROOT / "tests" / "fixtures" / "release-0.1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
SECOND = FOLDER.with_name("version-2")
EXPECTED_OF_SECOND = json.loads((SECOND / "expected.json").read_text())
LATER = FOLDER.with_name("release-0.2")
NASH_CONVS = json.loads((LATER / "expected.json").read_text())  # when saved, and 10 iterations on
THIRD = FOLDER.with_name("version-3")
NASH_CONVS_OF_THIRD = json.loads((THIRD / "expected.json").read_text())  # likewise
RELEASE_0_3 = FOLDER.with_name("release-0.3")
NASH_CONVS_OF_0_3 = json.loads((RELEASE_0_3 / "expected.json").read_text())  # likewise
FOURTH = FOLDER.with_name("version-4")
NASH_CONVS_OF_FOURTH = json.loads((FOURTH / "expected.json").read_text())  # likewise


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_same(policy, expected):
    for player, table in enumerate(expected):
        found = policy.to_dict(player)
        assert found.keys() >= table.keys()
        for key, pairs in table.items():
            assert dict(found[key]) == pytest.approx(dict(pairs), abs=1e-12)


def assert_goes_on(solver, expected, more):
    assert solver.iterations == expected["iterations"]
    assert_same(solver.average_policy(), expected["saved"])
    solver.run(more)
    assert_same(solver.average_policy(), expected["later"])


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("solver", Solver),
        ("outcome-drop-in", vr_mccfr.OutcomeSamplingSolver),
        ("external-drop-in", vr_mccfr.ExternalSamplingSolver),
        ("python-game", Solver),
    ],
)
def test_pickled_solvers_and_policies(name, kind):
    solver = unpickled(name)
    assert type(solver) is kind
    assert_goes_on(solver, EXPECTED[name], 10)
    assert_same(unpickled(f"{name}-policy"), EXPECTED[name]["saved"])


@pytest.mark.parametrize(("name", "backend"), [("efg", "compiled"), ("streamed", "streaming")])
def test_checkpoints_and_policy_files(name, backend):
    solver = Solver.load(FOLDER / f"{name}.ckpt")
    assert solver.config.backend == backend
    assert_goes_on(solver, EXPECTED[name], 2)
    assert_same(load_policy(FOLDER / f"{name}.json"), EXPECTED[name]["saved"])


def test_pickled_results():
    config, match, comparison, function = unpickled("results")
    assert config == Solver("kuhn_poker").config
    assert (match.games, comparison.points[-1].iteration) == (10, 2)
    assert function is vr_mccfr.estimate_variance


@pytest.mark.parametrize("name", EXPECTED_OF_SECOND)
def test_version_2_checkpoints(name):
    assert_goes_on(Solver.load(SECOND / f"{name}.ckpt"), EXPECTED_OF_SECOND[name], 10)


@pytest.mark.parametrize("name", ["graph", "subgame", "matrix", "gambit"])
def test_version_2_policy_files(name):
    assert_same(load_policy(SECOND / f"{name}.json"), EXPECTED_OF_SECOND[name]["saved"])


@pytest.mark.parametrize("name", ["graph", "hands", "subgame"])
def test_version_2_pickles(name):
    solver, policy = pickle.loads((SECOND / f"{name}.pickle").read_bytes())
    assert_same(policy, EXPECTED_OF_SECOND[name]["saved"])
    assert_goes_on(solver, EXPECTED_OF_SECOND[name], 10)


def assert_pickle_goes_on(path, nash_convs, **tolerance):
    solver, policy = pickle.loads(path.read_bytes())
    game = getattr(solver, "game", pyspiel.load_game("kuhn_poker"))
    saved, later = nash_convs
    assert exploitability.nash_conv(game, policy) == pytest.approx(saved, abs=1e-12)
    step = contenders.stepper(solver)
    for _ in range(10):
        step()
    found = exploitability.nash_conv(game, solver.average_policy())
    assert found == pytest.approx(later, **tolerance)


@pytest.mark.parametrize("name", NASH_CONVS)
def test_pickles_of_release_0_2(name):
    assert_pickle_goes_on(LATER / f"{name}.pickle", NASH_CONVS[name], abs=1e-12)


@pytest.mark.parametrize("name", NASH_CONVS_OF_0_3)
def test_pickles_of_release_0_3(name):
    """With the results below, they name each class that a user's pickle can."""
    assert_pickle_goes_on(RELEASE_0_3 / f"{name}.pickle", NASH_CONVS_OF_0_3[name], rel=1e-5)


def test_pickled_results_of_release_0_3():
    found = pickle.loads((RELEASE_0_3 / "results.pickle").read_bytes())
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


def test_pickled_results_of_release_0_2():
    found = pickle.loads((LATER / "results.pickle").read_bytes())
    assert found["config"] == Solver("kuhn_poker", "dcfr").config
    assert found["size"] == (58, 12)
    assert (found["match"].games, found["comparison"].points[-1].iteration) == (10, 2)
    assert found["nash_conv"].nash_conv == pytest.approx(11 / 12)
    assert found["functions"][0] is vr_mccfr.subgame
    assert all(isinstance(error, ValueError) for error in found["errors"])
    state = found["subgame"].deserialize_state(found["subgame_state_text"])
    assert state.information_state_string(1) == "1p"
    assert found["gambit_state"].history() == [0]
    assert found["gambit"].deserialize_state(found["gambit_state_text"]).current_player() == 1


@pytest.mark.parametrize("name", NASH_CONVS_OF_THIRD)
def test_version_3_poker_files(name):
    saved, later = NASH_CONVS_OF_THIRD[name]
    pairs = [(Solver.load(THIRD / f"{name}.ckpt"), load_policy(THIRD / f"{name}.json"))]
    if name in ("buckets", "spot"):
        *pair, bounds = pickle.loads((THIRD / f"{name}.pickle").read_bytes())
        assert bounds.low == bounds.high == pytest.approx(saved / 2, abs=1e-12)
        pairs.append(pair)
    for solver, policy in pairs:
        assert solver.nash_conv() == pytest.approx(saved, abs=1e-12)
        own = solver.average_policy()
        for state in itertools.islice(states.decisions(solver.game), 500):
            assert policy(state) == pytest.approx(own(state), abs=1e-12)
        solver.run(10)
        assert solver.nash_conv() == pytest.approx(later, rel=1e-4)  # in single precision


@pytest.mark.parametrize("name", NASH_CONVS_OF_FOURTH)
def test_version_4_files(name):
    saved, later = NASH_CONVS_OF_FOURTH[name]
    solver, policy = Solver.load(FOURTH / f"{name}.ckpt"), load_policy(FOURTH / f"{name}.json")
    assert solver.nash_conv() == pytest.approx(saved, abs=1e-9)
    assert exploitability.nash_conv(solver.game, policy) == pytest.approx(saved, abs=1e-6)
    assert ("over buckets" in str(policy)) == (name == "buckets")
    solver.run(10)
    assert solver.nash_conv() == pytest.approx(later, rel=1e-4)
