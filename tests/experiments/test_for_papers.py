"""Comparisons by nodes and by variance, with one measure for each game."""

import csv
import functools
import pickle
import statistics

import pyspiel
import pytest
from open_spiel.python.policy import UniformRandomPolicy

import vr_mccfr
from vr_mccfr import Solver, TextbookSolver
from vr_mccfr.backends.tree import flat
from vr_mccfr.evaluation import rating
from vr_mccfr.experiments import plots
from vr_mccfr.experiments.runs import AGAINST_UNIFORM

SMALL = {"iterations": 30, "seeds": 2, "jobs": 1, "progress": False}


class WithKeywords(TextbookSolver):
    def __init__(self, game, **options):
        super().__init__(game, **options)


def test_nodes_and_variance_in_points_files_and_plots(tmp_path):
    solvers = {"cfr": "cfr", "vr": "vr-mccfr", "own": WithKeywords, "peer": "cpp-external"}
    options = SMALL | {"iterations": 3, "output": tmp_path, "variance": True}
    result = vr_mccfr.compare("kuhn_poker", solvers, **options)
    last = {(point.solver, point.seed): point for point in result.points}
    assert (last["cfr", 0].nodes, last["cfr", 0].variance) == (3 * 2 * 54, 0)
    assert last["own", 0].variance > 0 and last["own", 0].value != last["own", 1].value
    assert last["peer", 0].nodes is last["peer", 0].variance is None
    assert len(last["vr", 0]) == 8
    assert pickle.loads(pickle.dumps(last["vr", 0])).nodes == last["vr", 0].nodes > 0

    with open(tmp_path / "results.csv") as stream:
        header, *rows = csv.reader(stream)
    assert header[-3:] == ["value", "nodes", "variance"] and rows[-1][-2:] == ["", ""]
    for name in ("comparison", "variance"):
        assert (tmp_path / f"{name}.png").is_file()
        assert b"/Type3" not in (pdf := (tmp_path / f"{name}.pdf").read_bytes())
        assert pdf.startswith(b"%PDF")
    again = vr_mccfr.compare("kuhn_poker", {"vr": "vr-mccfr"}, **options)
    assert again.reused == 2 and again.points[-1].columns() == last["vr", 1].columns()


def test_the_flag(command, tmp_path):
    words = "--game=kuhn_poker", "--solvers=os-mccfr", "--iterations=2", "--seeds=1", "--jobs=1"
    assert command("compare", *words, "--variance", "--output=out")[0] == 0
    assert (tmp_path / "out" / "variance.pdf").is_file()


@pytest.mark.parametrize("labels", [["a"], [f"{k} {'long ' * 12}" for k in range(14)]], ids=len)
def test_no_legend_covers_a_curve(labels, monkeypatch, tmp_path):
    drawn = []
    monkeypatch.setattr(plots, "save", lambda canvas, path: drawn.append(canvas))
    options = SMALL | {"iterations": 2, "seeds": 1, "output": tmp_path}
    vr_mccfr.compare(["kuhn_poker", "matrix_rps"], dict.fromkeys(labels, "cfr"), **options)
    (canvas,) = drawn
    canvas.draw_without_rendering()
    boxes = [legend.get_window_extent() for strip in canvas.subfigs for legend in strip.legends]
    assert len(boxes) == 2 and len(canvas.axes) == 6
    for box in boxes:
        assert canvas.bbox.containsx(box.x0) and canvas.bbox.containsx(box.x1)
        assert not any(box.overlaps(axes.get_tightbbox()) for axes in canvas.axes)


class Peeking:
    """No best response can rate this, since it looks at the other's card."""

    def __init__(self, game):
        self.policy = UniformRandomPolicy(game)
        self.policy.action_probabilities = lambda state, _=None: {int(state.history()[1] > 0): 1.0}

    def iteration(self):
        pass

    def average_policy(self):
        return self.policy


def test_all_solvers_of_a_game_get_one_measure(tmp_path):
    game = pyspiel.load_game("kuhn_poker")
    solvers = {"named": "auto", "class": TextbookSolver, "built": Solver(game), "odd": Peeking}
    result = vr_mccfr.compare(game, solvers, output=tmp_path, **SMALL)
    assert {point.measure for point in result.points} == {AGAINST_UNIFORM}
    marks = [[p.iteration for p in result.points if (p.solver, p.seed) == (s, 0)] for s in solvers]
    assert all(each == marks[0] for each in marks) and solvers["built"].iterations == 30

    del solvers["odd"]
    result = vr_mccfr.compare(game, solvers, output=tmp_path, **SMALL)
    assert {point.measure for point in result.points} == {"exploitability"}


def test_a_process_walks_a_game_once_to_rate_it(monkeypatch, tmp_path):
    walks, of_game = [], flat.of_game
    monkeypatch.setattr(flat, "of_game", lambda *a, **k: walks.append(1) or of_game(*a, **k))
    rating.forget()
    solvers = ["auto:backend=streaming", "cpp-external", TextbookSolver]
    result = vr_mccfr.compare("kuhn_poker", solvers, output=tmp_path, **SMALL)
    assert len(walks) == 1 and {point.measure for point in result.points} == {"exploitability"}


def test_a_partial_gets_its_seed_and_a_solver_without_one_is_pointed_out(tmp_path):
    class PassesOn(vr_mccfr.TextbookSolver):
        def __init__(self, game, **options):
            super().__init__(game, **options)

    solvers = {
        "partial": functools.partial(PassesOn, plus=True),
        "compiled": functools.partial(vr_mccfr.Solver, algorithm="mccfr"),
        "closed": lambda game: PassesOn(game, plus=True),
    }
    options = {"iterations": 4, "seeds": 3, "jobs": 1, "variance": True}
    result = vr_mccfr.compare("kuhn_poker", solvers, output=tmp_path, **options)
    for label, different in (("partial", 3), ("compiled", 3), ("closed", 1)):
        last = [point for point in result.points if (point.solver, point.iteration) == (label, 4)]
        assert len({point.value for point in last}) == different
        assert (f"{label} ran alike" in result.table) == (different == 1)
        (row, *_) = (line for line in result.table.splitlines() if line.startswith(label))
        median = statistics.median(point.variance for point in last)
        assert float(row.split()[-1]) == pytest.approx(median, rel=0.01)
