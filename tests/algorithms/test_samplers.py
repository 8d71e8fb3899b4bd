"""The Python samplers keep OpenSpiel's habits: its seed, its live policy, its private names."""

import copy
import pickle

import numpy as np
import pyspiel
import pytest
import reference
import rules
from open_spiel.python.algorithms import exploitability as their_measures
from open_spiel.python.algorithms import external_sampling_mccfr as theirs

from vr_mccfr import Solver
from vr_mccfr.algorithms import exploitability
from vr_mccfr.algorithms.external_sampling_mccfr import AverageType, ExternalSamplingSolver
from vr_mccfr.algorithms.outcome_sampling_mccfr import OutcomeSamplingSolver
from vr_mccfr.backends import planning

KUHN = pyspiel.load_game("kuhn_poker")
HEX = pyspiel.load_game("dark_hex(num_rows=2,num_cols=2)")
BACKENDS = ["compiled", "streaming", "graph"]


@pytest.fixture(autouse=True)
def seeded():
    np.random.seed(0)


@pytest.fixture(params=[OutcomeSamplingSolver, ExternalSamplingSolver])
def sampler(request):
    return request.param


@pytest.fixture(params=BACKENDS)
def backend(request, monkeypatch):
    """Makes a small game go where a larger one would."""
    choose, default = planning._choose, {"backend": request.param}
    monkeypatch.setattr(planning, "_choose", lambda f, a, given: choose(f, a, default | given))
    return request.param


on_each_backend = pytest.mark.parametrize(
    ("sampler", "backend"),
    [(OutcomeSamplingSolver, name) for name in BACKENDS]
    + [(ExternalSamplingSolver, name) for name in ("compiled", "streaming")],
    indirect=True,
)


def trained(solver, iterations=200):
    for _ in range(iterations):
        solver.iteration()
    return solver


def decisions(game):
    return [s for s in reference.states(game.new_initial_state()) if s.current_player() >= 0]


def table(solver):
    policy = solver.average_policy()
    return [p for s in decisions(policy.game) for p in policy.action_probabilities(s).values()]


def distance(solver):
    return their_measures.exploitability(solver._game, solver.average_policy())


def test_numpy_decides_the_run(sampler):
    def run(seed):
        np.random.seed(seed)
        return table(trained(sampler(KUHN)))

    assert run(1) == run(1) != run(2)


def test_solvers_in_a_row_differ(sampler):
    assert table(trained(sampler(KUHN))) != table(trained(sampler(KUHN)))


@on_each_backend
def test_numpy_may_be_seeded_after_construction(sampler, backend):
    def run(before, after):
        np.random.seed(before)
        solver = sampler(KUHN)
        np.random.seed(after)
        return table(trained(solver))

    assert run(1, 5) == run(2, 5) != run(1, 6)


def test_a_given_seed_leaves_numpy_alone(sampler):
    first = table(trained(sampler(KUHN, seed=3)))
    assert np.random.random() == np.random.RandomState(0).random_sample()
    assert first == table(trained(sampler(KUHN, seed=3))) != table(trained(sampler(KUHN, seed=4)))


def test_the_policy_is_live(sampler):
    solver = sampler(KUHN)
    policy = solver.average_policy()
    assert exploitability.exploitability(KUHN, policy) == pytest.approx(11 / 24)
    trained(solver, 3000)
    expected = their_measures.exploitability(KUHN, policy)
    assert expected < 0.05
    assert exploitability.exploitability(KUHN, policy) == pytest.approx(expected, abs=1e-9)


@on_each_backend
def test_infostates_give_the_policy(sampler, backend):
    solver = trained(sampler(HEX), 500)
    assert solver._vr_solver.config.backend == backend
    policy, rows = solver.average_policy(), solver._infostates
    assert isinstance(rows, dict)
    states = {state.information_state_string(): state for state in decisions(HEX)}
    learned = {
        key
        for key, s in states.items()
        if np.ptp([*policy.action_probabilities(s).values()]) > 1e-9
    }
    assert learned and learned <= rows.keys() <= states.keys()
    for key, (regrets, weights) in rows.items():
        odds = policy.action_probabilities(states[key])
        assert len(regrets) == len(odds)
        assert weights / weights.sum() == pytest.approx(list(odds.values()))


@on_each_backend
def test_reading_infostates_leaves_the_run_alone(sampler, backend):
    watched = sampler(KUHN, seed=1)
    for _ in range(20):
        assert len(trained(watched, 10)._infostates) > 0
    assert table(watched) == table(trained(sampler(KUHN, seed=1), 200))


@pytest.fixture(scope="module")
def earlier():
    np.random.seed(0)
    return trained(theirs.ExternalSamplingSolver(KUHN), 1000)


@on_each_backend
def test_warm_start_from_open_spiel(sampler, backend, earlier):
    solver = sampler(KUHN)
    if backend == "graph":
        with pytest.warns(UserWarning, match="streaming"):
            solver._infostates = earlier._infostates
    else:
        solver._infostates = earlier._infostates
    assert table(solver) == pytest.approx(table(earlier))
    for key, row in earlier._infostates.items():
        assert np.array(solver._infostates[key]) == pytest.approx(np.array(row))
    assert table(pickle.loads(pickle.dumps(solver))) == pytest.approx(table(earlier))
    assert distance(trained(solver, 5)) < 0.05 < 0.2 < distance(trained(sampler(KUHN), 5))
    assert distance(trained(solver, 10_000)) < distance(earlier)


def test_open_spiel_goes_on_from_our_table(sampler):
    ours, solver = trained(sampler(KUHN), 3000), theirs.ExternalSamplingSolver(KUHN)
    solver._infostates = copy.deepcopy(ours._infostates)
    assert type(solver._infostates) is dict
    assert table(solver) == pytest.approx(table(ours))
    assert distance(trained(solver, 5)) == pytest.approx(distance(ours), abs=0.005)


def test_a_row_changed_in_place_counts(sampler):
    solver, state = trained(sampler(KUHN)), KUHN.new_initial_state().child(0).child(1)
    weights = solver._infostates["0"][1]
    weights[:] = 300, 100
    assert solver.average_policy().action_probabilities(state) == pytest.approx({0: 0.75, 1: 0.25})
    solver.iteration()
    with pytest.raises(ValueError, match="read-only"):  # It is no longer the solver's.
        weights[0] = 1


def test_clearing_infostates_starts_over(sampler):
    solver = trained(sampler(KUHN))
    solver._infostates.clear()
    assert set(table(solver)) == {0.5}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([1, 2], "must be {information-state string"),
        ({"0": [[1, 2], [1]]}, "equally long"),
        ({"0": [[1, np.nan], [1, 1]]}, "finite"),
        ({"0": [[1, 2], [1, -1]]}, "negative"),
        ({"0": [[1, 2, 3], [1, 1, 1]]}, "3 actions at '0'"),
        ({"ace": [[1, 2], [1, 1]]}, "'ace', which is no information state"),
    ],
)
def test_a_bad_table_changes_nothing(rows, message):
    solver = trained(OutcomeSamplingSolver(KUHN))
    before = table(solver)
    with pytest.raises(ValueError, match=message):
        solver._infostates = rows
    assert table(solver) == before


def test_a_string_that_two_players_share_has_no_row(sampler):
    game = rules.game(known=lambda self, moves, player: f"{moves[player:][:1]} {len(moves) > 3}")
    with pytest.raises(ValueError, match="share the key"):
        len(trained(sampler(game))._infostates)


def test_private_facts(sampler):
    game = pyspiel.load_game("kuhn_poker(players=3)")
    solver = sampler(game)
    assert solver._game is game and solver._num_players == 3
    with pytest.raises(ValueError, match="_game"):
        solver._game = KUHN


def test_expl_is_the_exploration(backend):
    def run(expl):
        solver = OutcomeSamplingSolver(KUHN, seed=1)
        assert solver._expl == 0.6
        solver._expl = expl
        assert trained(solver)._vr_solver.config.epsilon == expl
        return table(solver)

    assert run(0.6) == table(trained(OutcomeSamplingSolver(KUHN, seed=1))) != run(0.2)
    with pytest.raises(ValueError, match="_expl"):
        run(1.5)


def test_changing_expl_keeps_what_was_learned(backend):
    solver = trained(OutcomeSamplingSolver(KUHN), 2000)
    before, solver._expl = table(solver), 0.3
    assert table(trained(solver, 1)) == pytest.approx(before, abs=0.02)


def test_changing_the_average_type_keeps_what_was_learned():
    solver = trained(ExternalSamplingSolver(KUHN), 2000)
    assert solver._vr_solver.config.averaging == "sampled"
    before, solver._average_type = table(solver), AverageType.FULL
    assert table(trained(solver, 1)) == pytest.approx(before, abs=0.02)
    assert solver._vr_solver.config.averaging == "exact"


class Guessing(OutcomeSamplingSolver):
    guess = 0.5

    def _baseline(self, state, info_state, aidx):
        regrets, weights = info_state
        assert 0 <= aidx < len(state.legal_actions()) == len(regrets) == len(weights)
        return self.guess * aidx


def test_an_overridden_baseline_is_used():
    def baseline(state, player, action):
        return 0.0 if state.is_chance_node() else 0.5 * action

    options = {"sampling": "outcome", "epsilon": 0.6, "averaging": "sampled"}
    direct = Solver(KUHN, seed=1, baseline=baseline, backend="streaming", **options)
    solver, other = Guessing(KUHN, seed=1), Guessing(KUHN, seed=1)
    other.guess = -0.5
    assert table(trained(solver)) == table(trained(direct)) != table(trained(other))


def test_a_baseline_sees_the_row():
    solver, seen = trained(Guessing(KUHN)), {}

    def baseline(state, info_state, aidx):
        seen.setdefault(state.information_state_string(), np.array(info_state))
        return 0.0

    before, solver._baseline = copy.deepcopy(solver._infostates), baseline
    solver.iteration()
    key, row = next(iter(seen.items()))
    assert row == pytest.approx(np.array(before[key]))


def test_a_baseline_set_later_is_used():
    solver, asked = trained(OutcomeSamplingSolver(KUHN), 2000), []
    before = table(solver)
    solver._baseline = lambda state, info_state, aidx: asked.append(aidx) or 0.0
    assert table(trained(solver, 1)) == pytest.approx(before, abs=0.02)
    assert set(asked) == {0, 1}


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("kind", [OutcomeSamplingSolver, ExternalSamplingSolver, Guessing])
def test_a_copy_goes_on_alike_and_apart(kind, clone):
    solver = trained(kind(KUHN))
    before = table(solver)
    twin, policy = clone((solver, solver.average_policy()))
    after = table(trained(twin))
    assert table(solver) == before != after == table(trained(solver))
    assert their_measures.exploitability(KUHN, policy) == distance(solver)


def test_simultaneous_games_are_refused(sampler):
    with pytest.raises(AssertionError, match="convert_to_turn_based"):
        sampler(pyspiel.load_game("matrix_rps"))
