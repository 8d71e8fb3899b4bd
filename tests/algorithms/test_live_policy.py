"""One question to a sampler's policy works out one row, and gives the snapshot's bits."""

import itertools

import pyspiel
import pytest

from vr_mccfr import Solver
from vr_mccfr.algorithms import cpp, outcome_sampling_mccfr
from vr_mccfr.backends import warm_start
from vr_mccfr.core import regrets
from vr_mccfr.games import states


@pytest.mark.parametrize(
    "options",
    [
        *(
            {"backend": backend, "averaging": averaging}
            for backend in ("compiled", "streaming")
            for averaging in ("exact", "sampled")
        ),
        {"backend": "graph"},
    ],
    ids=str,
)
def test_a_row_is_the_snapshots(options, monkeypatch):
    monkeypatch.setattr("vr_mccfr.backends.graph.backend.TRAVERSABLE", 0)  # The graph then trims.
    solver = Solver("leduc_poker", sampling="outcome", **options)
    solver.run(500)
    backend = solver._backend
    live, whole = warm_start.live_average(backend), backend.average()
    for state in itertools.islice(states.decisions(solver.game), 600):
        question = state, state.current_player(), state.legal_actions()
        assert backend.index().lookup(live, *question) == backend.index().lookup(whole, *question)


def test_watching_one_state_never_reads_the_whole_table(monkeypatch):
    game, rows_read, average_of = pyspiel.load_game("leduc_poker"), [], regrets.average_of

    def counted(tables, exact):
        rows_read.append(len(tables.parent))
        return average_of(tables, exact)

    monkeypatch.setattr(regrets, "average_of", counted)
    solver = outcome_sampling_mccfr.OutcomeSamplingSolver(game, seed=0)
    policy, state = solver.average_policy(), game.new_initial_state().child(0).child(2)
    seen = set()
    for _ in range(50):
        solver.iteration()
        seen.add(policy(state)[1])
    assert rows_read == [1] * 50 and len(seen) > 10
    for state in states.decisions(game):
        policy(state)
    assert rows_read[50:] == [936]


@pytest.mark.parametrize(
    "method", ["action_probabilities", "get_state_policy", "get_state_policy_as_parallel_vectors"]
)
def test_a_cpp_policy_takes_pyspiels_keywords(method):
    game = pyspiel.load_game("kuhn_poker")
    solver = cpp.CFRSolver(game)
    for _ in range(3):
        solver.evaluate_and_update_policy()
    ask, state = (
        getattr(solver.average_policy(), method),
        game.new_initial_state().child(0).child(1),
    )
    assert ask(info_state="0") == ask("0") == ask(state=state) != ask("2")


def test_a_nested_module_is_open_spiels_own(python):
    printed = python(
        "import open_spiel.python.algorithms.psro_v2.strategy_selectors as theirs\n"
        "from vr_mccfr.algorithms.psro_v2.strategy_selectors import rectified\n"
        "print(rectified is theirs.rectified)"
    )
    assert printed.split() == ["True"]
