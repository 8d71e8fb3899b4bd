"""Bars for setting up appear only when they are asked for."""

import pytest

from vr_mccfr import Solver
from vr_mccfr.runtime import progress_bars


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(progress_bars, "_PATIENCE_SECONDS", -1.0)


@pytest.mark.parametrize(
    ("backend", "title"), [("compiled", "Walking"), ("hands", "Walking"), ("graph", "Mapping")]
)
def test_a_library_call_draws_a_bar_only_when_asked(backend, title, capsys):
    Solver("kuhn_poker", backend=backend).nash_conv()
    assert capsys.readouterr() == ("", "")
    with progress_bars.showing_set_up():
        Solver("kuhn_poker", backend=backend)
    assert title in capsys.readouterr().err


@pytest.mark.parametrize("forced", [False, True])
def test_an_inner_block_hides_all_but_a_forced_bar(forced, capsys):
    with progress_bars.showing_set_up():
        with progress_bars.showing_set_up(False):
            bar = progress_bars.PatientBar(desc="Checking", forced=forced)
        assert progress_bars.shows_set_up()
    with bar:
        bar.update(1)
    assert ("Checking" in capsys.readouterr().err) == forced
    assert not progress_bars.shows_set_up()
