"""Values, action values and locked strategies, on every backend."""

import collections
import io
import pickle

import numpy as np
import pyspiel
import pytest
import reference
import small_games
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import best_response, expected_game_score

from vr_mccfr import Solver, load_policy

BACKENDS = ["compiled", "hands", "graph", "streaming"]
each_backend = pytest.mark.parametrize("backend", BACKENDS)
KUHN = pyspiel.load_game("kuhn_poker")
CASES = [
    *(
        (game, backend)
        for game in ("leduc_poker", "liars_dice(dice_sides=2)")
        for backend in BACKENDS
    ),
    *(
        (game, backend)
        for game in ("kuhn_poker(players=3)", "skewed")
        for backend in ("compiled", "graph")
    ),
    ("dark_hex(num_rows=2,num_cols=2,gameversion=adh)", "graph"),
]


def at(game, *moves):
    state = game.new_initial_state()
    for move in moves:
        state.apply_action(move)
    return state


def action_values(game, policy):
    """For each information state: a state of it, the others' reach, and the weighted values."""
    found = collections.defaultdict(lambda: [None, 0.0, 0.0])

    def value(state, reach):
        if state.is_terminal():
            return np.array(state.returns())
        odds = dict(state.chance_outcomes()) if state.is_chance_node() else policy(state)
        player, others = state.current_player(), np.arange(len(reach)) != state.current_player()
        values = np.array(
            [value(state.child(a), reach * np.where(others, p, 1)) for a, p in odds.items()]
        )
        if player >= 0:
            _, mass, total = found[reference.name(state)]
            found[reference.name(state)] = (
                state,
                mass + reach[player],
                total + reach[player] * values[:, player],
            )
        return np.array(list(odds.values())) @ values

    return value(game.new_initial_state(), np.ones(game.num_players())), found


@pytest.mark.parametrize(("name", "backend"), CASES)
def test_values_are_exact(name, backend):
    solver = Solver(small_games.load(name), backend=backend)
    solver.run(100)
    values, by_state = action_values(solver.game, solver.average_policy())
    assert solver.values() == pytest.approx(values, abs=1e-12)
    for state, mass, total in list(by_state.values())[:: len(by_state) // 60 + 1]:
        expected = dict(zip(state.legal_actions(), total / mass, strict=True))
        assert solver.action_values(state) == pytest.approx(expected, abs=1e-9)


def test_kuhn_is_worth_an_eighteenth():
    solver = Solver("kuhn_poker", "fastest")
    solver.run(target=1e-6)
    assert solver.values() == pytest.approx([-1 / 18, 1 / 18], abs=2e-6)
    assert solver.size == (58, 12)
    assert Solver("kuhn_poker", backend="streaming").size == (None, None)


@each_backend
def test_a_state_that_the_others_never_reach_has_no_values(backend):
    solver = Solver(
        KUHN, backend=backend, locked=lambda s: {0: 1} if len(s.history()) == 2 else None
    )
    solver.run(10)
    with pytest.raises(ValueError, match=r"never reach.*\[0, 1, 1\]"):
        solver.action_values(at(KUHN, 0, 1, 1))
    with pytest.raises(ValueError, match="No single player acts"):
        solver.action_values(at(KUHN, 0))
    assert solver.action_values(at(KUHN, 2, 1)).keys() == {0, 1}


def lopsided(game):
    policy, generator = policies.TabularPolicy(game), np.random.default_rng(0)
    weights = (
        generator.random(policy.action_probability_array.shape) ** 2 * policy.legal_actions_mask
    )
    weights *= weights >= 0.2 * weights.max(axis=1, keepdims=True)
    policy.action_probability_array = weights / weights.sum(axis=1, keepdims=True)
    return policy


@pytest.mark.parametrize(
    ("name", "options", "iterations"),
    [
        *(("leduc_poker", {"backend": b, "algorithm": "dcfr+"}, 300) for b in BACKENDS[:3]),
        *(("kuhn_poker", {"backend": b}, 20_000) for b in BACKENDS),
        ("kuhn_poker", {"algorithm": "pcfr+", "backend": "hands"}, 300),
        ("kuhn_poker", {"algorithm": "vr-mccfr+oracle"}, 20_000),
        ("kuhn_poker", {"sampling": "outcome", "averaging": "sampled"}, 100_000),
        ("kuhn_poker", {"sampling": "outcome", "backend": "streaming"}, 20_000),
    ],
    ids=str,
)
@pytest.mark.parametrize("player", [0, 1])
def test_the_free_player_finds_the_best_response(player, name, options, iterations):
    game = pyspiel.load_game(name)
    fixed = lopsided(game)
    solver = Solver(game, locked={player: fixed}, **options)
    best = best_response.BestResponsePolicy(game, 1 - player, fixed).value(game.new_initial_state())
    assert solver.nash_conv() == pytest.approx(best - solver.values()[1 - player], abs=1e-9)
    solver.run(iterations, target=0.004)
    assert solver.values()[1 - player] == pytest.approx(best, abs=0.008)
    for policy in (solver.average_policy(), solver.current_policy()):
        for state in (s for s in fixed.states if s.current_player() == player):
            assert policy(state) == pytest.approx(fixed(state), abs=1e-12)


def jack_bets(state):
    return {1: 1.0} if state.information_state_string() == "0" else None


@each_backend
def test_one_locked_state_and_the_rest_adapts(backend):
    solver = Solver(KUHN, backend=backend, locked=jack_bets)
    solver.run(300_000, target=0.002)
    policy = solver.average_policy()
    assert policy(at(KUHN, 0, 1)) == {0: 0, 1: 1}
    assert policy(at(KUHN, 0, 1, 1))[1] > 0.9  # The queen now calls.
    assert solver.exploitability() <= 0.002 < 0.05 < pyspiel.exploitability(KUHN, policy.to_dict())


@each_backend
def test_a_locked_run_resumes_exactly(backend, tmp_path):
    solver = Solver(KUHN, backend=backend, locked=lambda state: jack_bets(state))  # noqa: PLW0108
    solver.run(50)
    solver.save(tmp_path / "run")
    solver.average_policy().save(tmp_path / "p.json")
    for copy in (
        load_policy(tmp_path / "p.json"),
        pickle.loads(pickle.dumps(solver.average_policy())),
    ):
        assert copy.to_dict() == solver.average_policy().to_dict()
    twins = [
        Solver.load(tmp_path / "run"),
        Solver.load(tmp_path / "run", locked=jack_bets),
        pickle.loads(pickle.dumps(solver)),
    ]
    for each in (solver, *twins):
        each.run(50)
    for twin in twins:
        assert twin.average_policy().to_dict() == solver.average_policy().to_dict()
        assert twin.nash_conv() == solver.nash_conv()
    with pytest.raises(ValueError, match="another strategy locked"):
        Solver.load(tmp_path / "run", locked={0: policies.UniformRandomPolicy(KUHN)})


def test_a_lock_on_a_game_too_large_to_list_is_passed_again(tmp_path):
    game = pyspiel.load_game("phantom_ttt")
    locked = {1: policies.FirstActionPolicy(game)}
    solver = Solver(game, backend="streaming", locked=locked)
    solver.run(20)
    solver.save(tmp_path / "run")
    with pytest.raises(ValueError, match=r"locked=\.\.\."):
        Solver.load(tmp_path / "run")
    resumed = Solver.load(tmp_path / "run", locked=locked)
    for each in (solver, resumed):
        each.run(20)
    assert resumed.average_policy().to_dict(0) == solver.average_policy().to_dict(0)
    assert resumed.average_policy()(at(game, 8, 7, 6))[0] == 1


@each_backend
@pytest.mark.parametrize(
    ("locked", "message"),
    [
        (lambda s: {0: 0.5, 1: 0.4}, r"at '\w+'.*sum to 1"),
        (lambda s: {0: 1.5, 1: -0.5}, "not negative"),
        (lambda s: {0: float("nan")}, "sum to 1"),
        (lambda s: {7: 1}, r"at '\w+'.*plays 7"),
        (lambda s: [0.5, 0.5], "not of the form"),
        (lambda s: {int(s.history()[0] > s.history()[1]): 1}, "information state alone"),
        ({2: policies.UniformRandomPolicy(KUHN)}, "players 0 to 1"),
        ({0: "policy.json"}, "must be an OpenSpiel policy"),
        ({0: policies.UniformRandomPolicy(pyspiel.load_game("leduc_poker"))}, "for leduc_poker"),
        (policies.UniformRandomPolicy(KUHN), "does not say whose"),
    ],
)
def test_bad_locks(locked, message, backend):
    with pytest.raises(ValueError, match=message):
        Solver(KUHN, backend=backend, locked=locked)


def test_the_commands(command, monkeypatch):
    out = command(
        "solve", "--algorithm=fastest", "--target=1e-6", "--output=nash.json", "--checkpoint=nash"
    )[1]
    assert (
        "Size: 58 histories, 12 information states" in out
        and "Value for each player: -0.05555" in out
    )
    Solver(KUHN).average_policy().save("uniform.json")
    flags = (
        "solve",
        "--algorithm=cfr+",
        "--lock=1:uniform.json",
        "--target=1e-6",
        "--checkpoint=run",
    )
    for _ in range(2):
        status, out, _ = command(*flags)
        best = best_response.BestResponsePolicy(KUHN, 0, policies.UniformRandomPolicy(KUHN))
        value = float(out.split("Value for each player: ")[1].split(",")[0])
        assert (status, value) == (0, pytest.approx(best.value(at(KUHN)), abs=1e-5))
    assert "PLAYER:policy.json" in command("solve", "--lock=uniform.json")[2]
    hints = []
    for source in ("--policy=nash.json", "--checkpoint=nash"):
        monkeypatch.setattr("sys.stdin", io.StringIO("hint\nquit\n"))
        hints.append(
            [
                line
                for line in command("play", source, "--seed=1")[1].splitlines()
                if "worth" in line
            ]
        )
    assert len(hints[0]) == 2 and hints[0] == hints[1]
    values = expected_game_score.policy_value(at(KUHN), [load_policy("nash.json")] * 2)
    assert values[0] == pytest.approx(-1 / 18, abs=1e-5)
