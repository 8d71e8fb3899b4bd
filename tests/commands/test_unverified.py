"""Every figure from a model that is not verified says so, wherever it is shown or stored."""

import csv
import io
import json
import pickle

import pytest
from conftest import ROOT

import vr_mccfr
from vr_mccfr import Solver, load_policy
from vr_mccfr.algorithms import exploitability
from vr_mccfr.evaluation import rating
from vr_mccfr.experiments import plots
from vr_mccfr.games import loading

pytestmark = pytest.mark.filterwarnings("ignore::vr_mccfr.backends.protocol.UnverifiedWarning")

GAME = "python_kuhn_poker"  # It is on no list of known games.
SOLVE = ["solve", f"--game={GAME}", "--algorithm=cfr+", "--backend=hands", "--iterations=100"]
MARK = "(unverified)"


def lines_with_figures(out):
    starts = ("Size", "Iteration", "Policy for", "Value", "Final", "Payoff")
    return [line for line in out.splitlines() if line.startswith(starts)]


@pytest.fixture
def solver():
    return Solver(GAME, "cfr+", backend="hands", verify=False)


def test_solve_marks_each_figure_until_the_model_is_verified(command):
    for flags in (["--noverify"], ["--iterations=200", "--noopen_spiel_check"]):
        status, out, err = command(*SOLVE, "--checkpoint=run", "--show", *flags)
        assert status == 0 and err.count("warning:") == 1 and "\nUnverified: " in out
        assert [MARK in line for line in lines_with_figures(out)] == [True] * 5
    out = command(*SOLVE, "--checkpoint=run", "--show", "--iterations=300", "--verify")[1]
    assert len(lines_with_figures(out)) == 5 and "nverified" not in out


def test_the_mark_survives_every_way_to_store_a_run(solver, tmp_path):
    solver.save(tmp_path / "run")
    for copy in (solver, Solver.load(tmp_path / "run"), pickle.loads(pickle.dumps(solver))):
        assert copy.verified is False and MARK in repr(copy)
    assert Solver.load(tmp_path / "run", verify=True).verified is True


def test_the_mark_survives_every_way_to_store_a_policy(solver, tmp_path):
    solver.average_policy().save(tmp_path / "p.json")
    for policy in (solver.average_policy(), load_policy(tmp_path / "p.json")):
        copy = pickle.loads(pickle.dumps(policy))
        assert MARK in repr(copy) and MARK in copy._repr_html_()
        copy.save(tmp_path / "p.csv")
        with open(tmp_path / "p.csv", encoding="utf-8-sig") as stream:
            assert [row["model"] for row in csv.DictReader(stream)] == ["unverified"] * 24


def test_version_3_policy_files(tmp_path):
    path = ROOT / "tests" / "fixtures" / "version-3" / "unverified.json"
    policy, document = load_policy(path), json.loads(path.read_text())
    assert MARK in repr(policy)
    found = exploitability.exploitability(GAME, policy)
    assert found == pytest.approx(0.001194, abs=1e-6)  # OpenSpiel's CFR+ after 100 iterations
    (tmp_path / "p.json").write_text(json.dumps(document | {"verified": "no"}))
    with pytest.raises(ValueError, match="damaged"):
        load_policy(tmp_path / "p.json")


@pytest.mark.parametrize(
    ("flags", "marked"),
    [
        (["--checkpoint=run"], True),
        (["--policy=p.json"], True),
        (["--checkpoint=run", "--verify"], False),
    ],
)
def test_hints_are_marked(command, monkeypatch, flags, marked):
    command(*SOLVE, "--noverify", "--checkpoint=run", "--output=p.json")
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    out = command("play", *flags, "--hint", "--seed=0")[1]
    assert [MARK in line for line in out.splitlines() if "worth" in line] == [marked] * 2
    assert ("Unverified: " in out) == marked


def test_compare_marks_the_table_the_plot_and_the_stored_points(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(plots, "save", lambda canvas, _path: drawn.append(canvas))
    solvers = {"a": "cfr:backend=hands:verify=False", "b": "cfr:backend=hands:verify=True"}
    result = vr_mccfr.compare(GAME, solvers, iterations=1, seeds=1, jobs=1, output=tmp_path)
    assert [line.split("  ")[0] for line in result.table.splitlines()[2:4]] == [f"a {MARK}", "b"]
    (legend,) = drawn[0].subfigs[0].legends
    assert [text.get_text() for text in legend.get_texts()] == [f"a {MARK}", "b"]
    assert [(len(point), point.verified) for point in result.points] == [(8, False), (8, True)]
    with open(tmp_path / "results.csv") as stream:
        measures = [row["measure"] for row in csv.DictReader(stream)]
    assert measures == [f"exploitability {MARK}", "exploitability"]
    assert sorted(MARK in path.read_text() for path in (tmp_path / "runs").iterdir()) == [
        False,
        True,
    ]


def test_the_drop_in_measures_warn_once_and_can_verify(solver, monkeypatch, recwarn):
    monkeypatch.setattr("vr_mccfr.backends.choice.CHEAP_WALK", 0)
    game, policy = loading.load(GAME), solver.average_policy()
    rating.forget()
    recwarn.clear()
    for verify, warnings in ((False, 1), (False, 1), (True, 1)):
        assert exploitability.nash_conv(game, policy, verify=verify) == pytest.approx(11 / 12)
        assert (len(recwarn), rating.rater_for(game, verify).verified) == (warnings, verify)
    rating.forget()
