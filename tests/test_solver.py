"""The solver against OpenSpiel and against brute force."""

import collections
import dataclasses
import itertools
import subprocess
import sys

import numpy as np
import pyspiel
import pytest
import reference
import small_games
from hypothesis import given, settings
from hypothesis import strategies as st
from open_spiel.python import policy as open_spiel_policy
from open_spiel.python.algorithms import cfr, expected_game_score, exploitability
from open_spiel.python.bots.policy import PolicyBot

import vr_mccfr
from vr_mccfr import Solver
from vr_mccfr.backends.tree import public_tree

SCHEMES = [
    {"algorithm": "vr-mccfr+"},
    {"algorithm": "auto"},
    {"sampling": "outcome"},
    {"sampling": "external", "regrets": "plain"},
    {"sampling": "outcome", "backend": "streaming"},
    {"sampling": "external", "backend": "streaming", "regrets": "plus"},
    {"algorithm": "cfr+"},
]
INFERRED = [
    {"backend": "graph"},
    {"backend": "graph", "sampling": "external"},
    {"backend": "hands"},
    {"backend": "hands", "algorithm": "mccfr"},
]


def table(policy):
    return open_spiel_policy.tabular_policy_from_callable(
        policy.game, policy
    ).action_probability_array


@pytest.mark.parametrize("game", ["kuhn_poker", "kuhn_poker(players=3)", "leduc_poker", "skewed"])
@pytest.mark.parametrize(
    ("algorithm", "peer"), [("cfr", cfr.CFRSolver), ("cfr+", cfr.CFRPlusSolver)]
)
def test_cfr_has_open_spiels_iterates(game, algorithm, peer):
    game = small_games.load(game)
    ours, theirs = Solver(game, algorithm), peer(game)
    for _ in range(6):
        ours.evaluate_and_update_policy()
        theirs.evaluate_and_update_policy()
    for kind in ("current_policy", "average_policy"):
        found = getattr(ours, kind)().to_tabular().action_probability_array
        assert np.abs(found - getattr(theirs, kind)().action_probability_array).max() < 1e-9


@pytest.mark.parametrize("backend", ["compiled", "streaming"])
@pytest.mark.parametrize(
    "game",
    ["leduc_poker", "skewed", "kuhn_poker(players=3)", "matrix_pd", "goofspiel(num_cards=3)"],
)
def test_best_response_is_open_spiels(game, backend):
    solver = Solver(small_games.load(game), backend=backend)
    solver.run(30)
    policy = solver.average_policy()
    assert solver.nash_conv() == pytest.approx(
        exploitability.nash_conv(solver.game, policy), abs=1e-9
    )
    if game in ("kuhn_poker(players=3)", "matrix_pd"):
        with pytest.raises(ValueError, match="nash_conv"):
            solver.exploitability()
    else:
        theirs = exploitability.exploitability(solver.game, policy)
        assert solver.exploitability() == pytest.approx(theirs, abs=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), players=st.integers(1, 3), iterations=st.integers(0, 20))
def test_nash_conv_on_random_games(seed, players, iterations):
    solver = Solver(small_games.random_efg(seed, players), seed=seed)
    solver.run(iterations)
    theirs = exploitability.nash_conv(solver.game, solver.average_policy())
    assert solver.nash_conv() == pytest.approx(theirs, abs=1e-9)


@pytest.mark.filterwarnings("ignore:.*imperfect recall")
@pytest.mark.parametrize("backend", ["compiled", "streaming"])
def test_an_abstraction_is_rated_in_the_real_game(backend):
    def cardless(state, player):
        return state.information_state_string(player)[1:]

    solver = Solver("kuhn_poker", infostate_key=cardless, backend=backend)
    solver.run(2000)
    theirs = exploitability.exploitability(solver.game, solver.average_policy())
    assert solver.exploitability() == pytest.approx(theirs, abs=1e-9)
    assert theirs > 0.05


@pytest.mark.parametrize(
    ("game", "options"),
    [
        *itertools.product(
            ["kuhn_poker", "kuhn_poker(players=3)", "skewed"], SCHEMES + INFERRED[:2]
        ),
        *itertools.product(["kuhn_poker", "liars_dice(dice_sides=2)"], INFERRED[2:]),
    ],
    ids=str,
)
def test_exact_average_is_the_average_of_the_iterates(game, options):
    game = small_games.load(game)
    solver, total = Solver(game, **options), collections.defaultdict(float)
    decisions = [s for s in reference.states(game.new_initial_state()) if s.current_player() >= 0]
    examples = {reference.name(state): state for state in decisions}
    for t in range(1, 31):
        # A player's strategy changes only in their own pass, after it has been averaged.
        current = solver.current_policy()
        sigma = {name: list(current(state).values()) for name, state in examples.items()}
        weight = t ** (solver.config.gamma or 0)
        for player in range(game.num_players()):
            for name, reach in reference.own_reach(game, sigma, player).items():
                total[name] += weight * reach * np.array(sigma[name])
        solver.iteration()
    average = solver.average_policy()
    for name, state in examples.items():
        expected = total[name] / total[name].sum()
        assert list(average(state).values()) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("options", SCHEMES + INFERRED[::2], ids=str)
def test_results_depend_on_the_seed_alone(options):
    program = f"""
import vr_mccfr
solver = vr_mccfr.Solver("leduc_poker", seed=5, **{options})
solver.run(600)
print(solver.average_policy().to_dict())"""
    elsewhere = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    solver, other = (Solver("leduc_poker", seed=seed, **options) for seed in (5, 6))
    solver.run(97)
    solver.exploitability()
    for step in (solver.iteration, solver.run_iteration, solver.evaluate_and_update_policy):
        step()
    solver.run(500)
    other.run(600)
    assert str(solver.average_policy().to_dict()) == elsewhere.stdout.strip()
    assert (other.nash_conv() == solver.nash_conv()) == (options == {"algorithm": "cfr+"})


@pytest.mark.parametrize(
    ("solver_class", "game", "iterations", "bound"),
    [
        (vr_mccfr.OutcomeSamplingSolver, "kuhn_poker", 10_000, 0.17),
        (vr_mccfr.OutcomeSamplingSolver, "leduc_poker", 10_000, 3.07),
        (vr_mccfr.OutcomeSamplingSolver, "kuhn_poker(players=3)", 10_000, 0.22),
        (vr_mccfr.OutcomeSamplingSolver, "liars_dice", 10_000, 1.45),
        (vr_mccfr.ExternalSamplingSolver, "kuhn_poker", 1000, 0.05),
        (vr_mccfr.ExternalSamplingSolver, "leduc_poker", 1000, 2.5),
    ],
)
def test_open_spiels_own_bounds(solver_class, game, iterations, bound):
    for seed in range(3):
        solver = solver_class(pyspiel.load_game(game), seed=seed)
        solver.run(iterations)
        assert solver.nash_conv() < bound


def test_average_type_takes_either_of_open_spiels_enums():
    for enum in (vr_mccfr.AverageType, pyspiel.MCCFRAverageType):
        kinds = [vr_mccfr.ExternalSamplingSolver("kuhn_poker", k) for k in (enum.SIMPLE, enum.FULL)]
        assert [solver.config.averaging for solver in kinds] == ["sampled", "exact"]
        kinds[0].run(1000)
        assert kinds[0].nash_conv() < 0.05


@pytest.mark.parametrize(
    ("algorithm", "iterations", "bound"),
    [("vr-mccfr+", 10**6, 0.0025), ("vr-mccfr", 10**6, 0.035), ("auto", 10**5, 6e-4)],
)
def test_leduc_convergence(algorithm, iterations, bound):
    solvers = [Solver("leduc_poker", algorithm, seed=seed) for seed in range(5)]
    for solver in solvers:
        solver.run(iterations)
    assert np.median([solver.exploitability() for solver in solvers]) <= bound


@pytest.mark.parametrize(("game", "value"), [("kuhn_poker", -1 / 18), ("leduc_poker", -0.0856)])
def test_policies_work_with_open_spiel(game, value):
    solver = Solver(game)
    solver.run(target=5e-4)
    game, policy = solver.game, solver.average_policy()
    assert isinstance(policy, open_spiel_policy.Policy)
    values = expected_game_score.policy_value(game.new_initial_state(), [policy, policy])
    assert values[0] == pytest.approx(value, abs=1e-3)
    converted = open_spiel_policy.python_policy_to_pyspiel_policy(policy.to_tabular())
    for form in (converted, policy.to_dict(), pyspiel.TabularPolicy(policy.to_dict())):
        assert pyspiel.exploitability(game, form) == pytest.approx(
            solver.exploitability(), abs=1e-9
        )
    state, generator = game.new_initial_state(), np.random.RandomState(0)
    while not state.is_terminal():
        bot = PolicyBot(state.current_player(), generator, policy)
        action = state.legal_actions()[0] if state.is_chance_node() else bot.step(state)
        state.apply_action_with_legality_check(action)


@pytest.mark.parametrize("backend", ["compiled", "streaming", "hands", "graph"])
def test_a_policy_is_a_snapshot(backend):
    solver = Solver("leduc_poker", backend=backend)
    untrained = solver.average_policy()
    solver.run(5)
    early = solver.average_policy()
    before = table(early)
    solver.run(3000)
    del solver
    assert np.array_equal(table(early), before)
    uniform = open_spiel_policy.TabularPolicy(early.game).action_probability_array
    assert np.allclose(table(untrained), uniform)


def test_run_stops_at_the_first_limit(capsys):
    solver = Solver("kuhn_poker")
    solver.run(1e3, seconds=600, target=1e-15, progress=True)
    assert solver.iterations == 1000
    assert "100%" in capsys.readouterr().err
    solver.run(10**9, target=1e-6)
    assert solver.iterations < 10**5
    assert solver.exploitability() <= 1e-6
    solver.run(10**15, seconds=0.05)
    assert solver.iterations < 10**15


def test_config_is_frozen_and_rebuilds_the_solver():
    for options in SCHEMES:
        config = Solver("kuhn_poker", **options).config
        assert Solver("kuhn_poker", **dataclasses.asdict(config)).config == config
    with pytest.raises(dataclasses.FrozenInstanceError):
        config.seed = 1


def test_auto_goes_by_the_shape_of_the_tree():
    assert Solver("kuhn_poker").config.sampling == "public"
    assert Solver("nim(pile_sizes=1;2)").config.sampling == "outcome"
    assert Solver("leduc_poker", backend="streaming").config.sampling == "external"
    assert Solver("phantom_ttt", backend="streaming").config.sampling == "outcome"


@pytest.mark.parametrize(
    ("game", "states", "widest"), [("kuhn_poker", 11, 6), ("leduc_poker", 467, 30)]
)
def test_public_states(game, states, widest):
    public = public_tree.derive(Solver(game)._backend.tree)
    assert (len(public), np.bincount(public.node).max()) == (states, widest)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"game": "leduc"}, "Unknown game 'leduc'. Did you mean.*'leduc_poker'"),
        ({"game": "kuhn_poker(player=3)"}, "Did you mean 'players'"),
        ({"game": "kuhn_poker(players=30)"}, "2 to 10 players"),
        ({"game": "kuhn_poker(players=3"}, "cannot load"),
        ({"algorithm": "vr_mccfr+"}, r"Did you mean 'vr-mccfr\+'"),
        ({"samplng": "outcome"}, "Unknown option 'samplng'. Did you mean 'sampling'"),
        ({"sampling": "outcom"}, "Did you mean 'outcome'"),
        ({"decay": 1.5}, "at most 1"),
        ({"decay": float("nan")}, "decay must be"),
        ({"seed": -1}, "0 or more"),
        ({"bootstrap": "no"}, "True or False"),
        ({"infostate_key": lambda state, player: 3}, "not a string"),
        ({"baseline": lambda state, player, action: None}, "finite number"),
        ({"algorithm": "cfr", "baseline": "infoset"}, "use sampling='public'"),
        ({"baseline": "oracle", "decay": 0.5}, "use baseline='infoset'"),
        (
            {"algorithm": "mccfr", "epsilon": 0.1},
            "sampling='outcome' and sampling_policy='on_policy'",
        ),
        ({"sampling": "public", "sampling_policy": "on_policy"}, "Use sampling_policy='balanced'"),
        ({"backend": "streaming", "baseline": "predictive"}, "Use baseline='history'"),
        ({"backend": "streaming", "algorithm": "cfr+"}, "Use sampling='outcome'"),
    ],
)
def test_bad_arguments_name_the_fix(arguments, message):
    with pytest.raises(ValueError, match=message):
        Solver(**{"game": "kuhn_poker"} | arguments)


@pytest.mark.parametrize("limits", [{}, {"iterations": -1}, {"seconds": -1}, {"target": 0}])
def test_bad_limits(limits):
    with pytest.raises(ValueError, match=r"limit|must be"):
        Solver("kuhn_poker").run(**limits)
