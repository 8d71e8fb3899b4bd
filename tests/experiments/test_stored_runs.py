"""Which runs `compare` reuses, and how it names what it shows."""

import functools
import json

import pyspiel
import pytest
from open_spiel.python.algorithms import cfr

import vr_mccfr
from vr_mccfr.experiments import plots, runner

ONE_RUN = {"iterations": 100, "seeds": 1, "seconds": None, "jobs": 1, "progress": False}
CFR, CFR_PLUS = pytest.approx(0.008226, abs=1e-6), pytest.approx(0.001194, abs=1e-6)  # OpenSpiel's


@pytest.fixture
def drawn(monkeypatch):
    """The figures, which are kept and not rendered."""
    figures = []
    monkeypatch.setattr(plots, "save", lambda canvas, _path: figures.append(canvas))
    return figures


@pytest.fixture
def compare(tmp_path, drawn):
    return functools.partial(vr_mccfr.compare, output=tmp_path, **ONE_RUN)


@pytest.mark.parametrize("wrap", [functools.partial, lambda kind: lambda game, seed: kind(game)])
def test_a_users_solver_is_always_run(compare, wrap):
    for kind, expected in ((cfr.CFRSolver, CFR), (cfr.CFRPlusSolver, CFR_PLUS)):
        result = compare("kuhn_poker", {"mine": wrap(kind)})
        assert (result.points[-1].value, result.reused) == (expected, 0)


def test_reuse_is_announced(compare, capsys):
    first = compare("kuhn_poker", ["cfr+"])
    assert (first.reused, capsys.readouterr().err) == (0, "")
    second = compare("kuhn_poker", ["cfr+"], seeds=2)
    assert "Reusing 1 of 2 runs" in capsys.readouterr().err
    assert (second.reused, second.points[: len(first.points)]) == (1, first.points)


@pytest.mark.parametrize(
    ("game", "reused"),
    [
        ("python_kuhn_poker", 0),
        ("misere(game=python_kuhn_poker())", 0),
        ("misere(game=kuhn_poker())", 1),
        ("matrix_rps", 1),
    ],
)
def test_a_game_in_python_is_always_run(compare, game, reused):
    compare(game, ["cfr+"])
    again = compare(game, ["cfr+"])
    assert (again.reused, again.failures) == (reused, [])


def test_games_of_one_name_are_told_apart(compare):
    for stake, expected in ((1, 0.25), (3, 0.75), (1, 0.25)):  # Uniform play gives up half of it.
        rows = [[stake, stake], [0, 0]]
        game = pyspiel.create_matrix_game(rows, [[-payoff for payoff in row] for row in rows])
        result = compare(game, ["cfr"], iterations=1)
        assert result.points[0].value == pytest.approx(expected)
    assert result.reused == 1


def test_runs_of_other_code_are_repeated(compare, monkeypatch):
    run = runner._numbered
    with monkeypatch.context() as patch:  # A worker has another version.
        patch.setattr(runner, "_numbered", lambda *task: (*run(*task)[:2], "other"))
        compare("kuhn_poker", ["cfr+"])
    assert [compare("kuhn_poker", ["cfr+"]).reused for _ in range(2)] == [0, 1]
    monkeypatch.setattr("vr_mccfr.runtime.sources.digest", lambda: "edited")
    assert compare("kuhn_poker", ["cfr+"]).reused == 0


def test_long_game_strings_are_cut_short_and_stay_distinct(compare, drawn, tmp_path):
    games = [f"kuhn_poker(players={'0' * zeros}2)" for zeros in (2000, 2001)]  # alike at both ends
    result = compare(games, ["cfr+"])
    assert len(repr(result)) < 1000
    assert len({point.game for point in result.points}) == 2
    assert len({axes.get_title("left") for axes in drawn[0].axes[::2]}) == 2
    assert len(json.loads((tmp_path / "settings.json").read_text())["games"]) == 2
    with pytest.warns(UserWarning, match="A run failed"):
        failed = compare(games[0], [lambda game: {}[games[0]]])
    assert len(failed.failures[0]) < 1000


def test_labels_are_drawn_as_typed(compare, drawn, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels, name = ["cost $1_$", "_mine", r"\$5"], "$a_$.efg"
    (tmp_path / name).write_text(pyspiel.get_kuhn_poker_efg_data())
    compare(name, dict.fromkeys(labels, "cfr+"))
    drawn[0].draw_without_rendering()
    axes = drawn[0].axes[0]
    texts = axes.figure.legends[0].get_texts()
    assert [text.get_text() for text in texts] == labels
    assert not any(text.get_parse_math() for text in texts)
    assert axes.get_title("left") == name
