"""Release 0.2 stored runs on models that it had not verified, and some of them were wrong."""

import contextlib
import json
import pickle

import pytest
import rare_rules
import rules
from conftest import ROOT

from vr_mccfr import Solver
from vr_mccfr.algorithms import exploitability
from vr_mccfr.backends.protocol import NoBestResponseError, UnverifiedWarning
from vr_mccfr.games import states
from vr_mccfr.policy import index_of

FOLDER = ROOT / "tests" / "fixtures" / "release-0.2-models"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
# The other two are hold'em rivers. In `flush`, one hand wins on a board that all others split.
GAMES = {
    "misdeal": rare_rules.game(rare_rules.Misdeal, rules.State, cards=100, cap=2),
    "unanimous": rare_rules.game(rare_rules.Ballot, rules.State, players=11),
    "majority": rare_rules.game(
        rare_rules.Ballot, rules.State, players=14, needed=8, counts_shown=True
    ),
}


def opened(name, warning=None):
    """The checkpoint and the pickled policy, both checked to play as they did."""
    with pytest.warns(UnverifiedWarning, match=warning) if warning else contextlib.nullcontext():
        solver = Solver.load(FOLDER / f"{name}.ckpt", GAMES.get(name))
        policy = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    for each in (solver.average_policy(), policy):
        for moves, odds in EXPECTED[name]["policy"]:
            found = each.action_probabilities(states.replay(each.game, moves))
            assert list(found.values()) == pytest.approx(odds, abs=1e-12)
    return solver, policy


@pytest.mark.parametrize(
    "name", ["flush", "unanimous", pytest.param("misdeal", marks=pytest.mark.sweep)]
)
def test_a_run_on_a_wrong_model_gives_its_policy_and_no_figure(name, tmp_path):
    solver, policy = opened(name, "solved on a wrong model")
    assert not solver.verified and "wrong model" in index_of(policy).doubt
    for figure in (solver.nash_conv, solver.values):
        with pytest.raises(NoBestResponseError, match="wrong model"):
            figure()
    policy.save(tmp_path / "policy.json")
    assert "wrong model" in (tmp_path / "policy.json").read_text()
    solver.run(1)
    solver.save(tmp_path / "run")
    with pytest.warns(UnverifiedWarning, match="wrong model"):
        assert Solver.load(tmp_path / "run", GAMES.get(name)).iterations == 11


def test_its_policy_can_be_rated_on_a_right_model():
    solver, policy = opened("flush", "wrong model")
    fixed = Solver(solver.game, "cfr", backend="hands", locked=dict.fromkeys((0, 1), policy))
    assert fixed.verified and fixed.values()[0] > 0
    found = exploitability.nash_conv(solver.game, policy)
    assert found != pytest.approx(EXPECTED["flush"]["nash_conv"], rel=1e-3)


def test_showdowns_that_were_learned_right_are_verified():
    solver, policy = opened("river")
    assert solver.verified and index_of(policy).verified
    assert solver.nash_conv() == pytest.approx(EXPECTED["river"]["nash_conv"], abs=1e-12)


@pytest.mark.sweep
def test_a_model_too_large_to_compare_is_unverified():
    solver, policy = opened("majority", "are unverified")
    assert not solver.verified and not index_of(policy).verified
    assert solver.nash_conv() == pytest.approx(EXPECTED["majority"]["nash_conv"], abs=1e-12)


def test_a_checkpoint_of_version_3_keeps_its_mark():
    """It holds 10 iterations of cfr+ on the graph of Kuhn poker, with verify=False."""
    with pytest.warns(UnverifiedWarning, match="are unverified"):
        solver = Solver.load(FOLDER.with_name("version-3") / "unverified.ckpt")
    again = Solver("kuhn_poker", "cfr+", backend="graph")
    solver.run(5)
    again.run(15)
    assert not solver.verified and solver.nash_conv() == again.nash_conv()
