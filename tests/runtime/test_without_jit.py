"""NUMBA_DISABLE_JIT=1 gives the compiled numbers."""

import pytest

from vr_mccfr.runtime import jit

PROGRAM = """
import warnings
from unittest import mock
import vr_mccfr
from vr_mccfr.backends.graph import learning
from vr_mccfr.backends.hands import traverser
from vr_mccfr.backends.tree import walk, whole_game

def bet_with_the_jack(state):
    return {1: 1.0} if state.information_state_string() == "0" else None

warnings.simplefilter("error", RuntimeWarning)
runs = [{"algorithm": name} for name in ("auto", "vr-mccfr+", "cfr+")]
runs += [
    {"sampling": sampling, "backend": backend, "averaging": averaging}
    for sampling in ("outcome", "external")
    for backend in ("compiled", "streaming")
    for averaging in ("exact", "sampled")
]
runs += [{"algorithm": a, "backend": b} for a in ("auto", "dcfr+") for b in ("hands", "graph")]
runs += [{"sampling": "external", "backend": "graph", "baseline": "infoset"}]
runs += [
    {"algorithm": algorithm, "backend": backend, "locked": bet_with_the_jack}
    for algorithm in ("auto", "pcfr+")
    for backend in ("compiled", "hands", "graph")
]
runs += [{"backend": "streaming", "locked": bet_with_the_jack}]
runs += [{"backend": "streaming", "batch": 6, "threads": 2}, {"algorithm": "dcfr", "threads": 2}]
runs += [{"algorithm": "dcfr+", "backend": b, "threads": 2} for b in ("graph", "hands")]
for options in runs:
    with (
        mock.patch.multiple(traverser, _CELLS_FOR_THREADS=0, _PARTS_A_THREAD=1),
        mock.patch.multiple(learning, _ROWS_FOR_THREADS=0, _ROWS_A_PART=2),
        mock.patch("joblib.cpu_count", lambda: 2),
        mock.patch.object(whole_game, "LARGE_WALK", 0 if "threads" in options else 100),
        mock.patch.object(walk, "_WORTH_NATIVE_CALLS", 0 if "threads" in options else 100),
    ):
        solver = vr_mccfr.Solver("kuhn_poker", seed=1, **options)
        solver.run(40)
        print(solver.nash_conv(), solver.average_policy().to_dict())
        solver.action_values(solver.game.new_initial_state().child(0).child(1))
assert len(solver._backend._traverser._parts.root) > 1
"""


def test_every_scheme_and_backend(python, monkeypatch, capsys):
    exec(PROGRAM, {})
    compiled = capsys.readouterr().out.splitlines()
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert len(compiled) == 27
    assert python(PROGRAM).splitlines() == compiled


CARDS = """
import vr_mccfr

game = (
    "universal_poker(betting=limit,numRounds=2,blind=1 1,raiseSize=1 2,maxRaises=1 1,numSuits=2,"
    "numRanks=2,numHoleCards=1,numBoardCards=0 1)"
)
for options in ({"backend": "cards"}, {"buckets": 2}, {"buckets": 2, "sampling": "outcome"}):
    solver = vr_mccfr.Solver(game, "fastest", **options)
    solver.run(8)
    print(solver.nash_conv())
"""


def test_the_cards_backend(python, monkeypatch, capsys):
    exec(CARDS, {})
    compiled = list(map(float, capsys.readouterr().out.split()))
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert len(compiled) == 3
    assert list(map(float, python(CARDS).split())) == pytest.approx(compiled, abs=1e-5)


def test_a_field_that_numpy_would_hide_is_refused():
    with pytest.raises(ValueError, match="'size'"):
        jit.record_type(value="f8", size="u4")
