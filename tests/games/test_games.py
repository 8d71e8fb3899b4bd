"""Every kind of OpenSpiel game is solved, or refused with the cause."""

import collections
import pickle

import numpy as np
import pyspiel
import pytest
import small_games
from open_spiel.python import policy as open_spiel_policy
from open_spiel.python.algorithms import expected_game_score, exploitability
from open_spiel.python.algorithms.evaluate_bots import evaluate_bots
from open_spiel.python.bots.policy import PolicyBot
from small_games import ACPC

import vr_mccfr
from vr_mccfr import Solver
from vr_mccfr.games import keys, loading
from vr_mccfr.games.probing import playouts


def observed(state, player):
    return state.observation_string(player) + str(state.legal_actions())


@pytest.mark.parametrize(
    "game",
    [
        "goofspiel(num_cards=4)",
        "matrix_rps",
        "oshi_zumo(coins=4,size=1,horizon=4)",
        "blotto(coins=5)",
        "python_kuhn_poker",
        "universal_poker(betting=limit,numRounds=2,blind=1 1,raiseSize=1 2,firstPlayer=1 1,"
        "maxRaises=1 1,numSuits=2,numRanks=2,numHoleCards=1,numBoardCards=0 1)",
        pyspiel.universal_poker.load_universal_poker_from_acpc_gamedef(ACPC),
        pyspiel.create_matrix_game([[2, -1], [-1, 1]], [[-2, 1], [1, -1]]),
        small_games.Corridor(),
    ],
    ids=lambda game: str(game)[:24],
)
@pytest.mark.filterwarnings("ignore:.*imperfect recall")
def test_two_player_games_converge(game):
    solver = Solver(game)
    assert solver.game.get_type().dynamics == pyspiel.GameType.Dynamics.SEQUENTIAL
    solver.run(10**6, target=0.005)
    policy = pickle.loads(pickle.dumps(solver.average_policy()))
    theirs = exploitability.nash_conv(solver.game, policy) / 2
    assert solver.exploitability() == pytest.approx(theirs, abs=1e-9)
    assert theirs <= 0.005


@pytest.mark.parametrize("game", ["oshi_zumo", "blotto(players=4)"])
def test_large_simultaneous_games_stream(game):
    solver = Solver(game)
    solver.run(3)
    assert (solver.config.backend, solver.iterations) == ("streaming", 3)


@pytest.mark.parametrize("backend", ["compiled", "streaming"])
@pytest.mark.parametrize(
    "name", ["matrix_brps", "goofspiel(num_cards=3,imp_info=True)", "blotto(players=3,coins=2)"]
)
def test_a_policy_answers_at_states_of_the_simultaneous_game(name, backend):
    game = pyspiel.load_game(name)
    solver = Solver(game, backend=backend)
    solver.run(50)
    policy = solver.average_policy()
    assert exploitability.nash_conv(game, policy) == pytest.approx(solver.nash_conv(), abs=1e-9)
    bots = [PolicyBot(p, np.random.RandomState(p), policy) for p in range(game.num_players())]
    returns = evaluate_bots(game.new_initial_state(), bots, np.random.RandomState(0))
    assert sum(returns) == pytest.approx(0)
    with pytest.raises(ValueError, match="player_id"):
        policy.action_probabilities(pyspiel.load_game("matrix_brps").new_initial_state())


def test_the_table_of_a_streamed_run_is_complete_if_the_game_can_be_walked():
    solver = Solver("leduc_poker", backend="streaming")
    solver.run(3)
    table = solver.average_policy().to_dict()
    assert len(solver._backend.index()) < len(table) == 936
    assert pyspiel.exploitability(solver.game, table) == pytest.approx(solver.exploitability())


@pytest.mark.parametrize("backend", ["compiled", "streaming"])
@pytest.mark.parametrize(
    "game",
    [
        "catch(rows=4,columns=3)",
        "cliff_walking(horizon=5,width=3,height=2)",
        "matrix_pd",
        "kuhn_poker(players=3)",
    ],
)
def test_other_player_counts_payoffs_and_rewards(game, backend):
    solver = Solver(game, backend=backend)
    before = solver.nash_conv()
    solver.run(3000)
    assert solver.nash_conv() < before / 10


def test_rewards_along_the_way_are_summed():
    solver = Solver("cliff_walking(horizon=5,width=3,height=2)")
    solver.run(10**6, target=0.01)
    # Up, right, right, down: four steps at -1 each.
    value = expected_game_score.policy_value(
        solver.game.new_initial_state(), [solver.average_policy()]
    )
    assert value[0] == pytest.approx(-4, abs=0.01)


@pytest.mark.parametrize("game", ["tarok", "bridge_uncontested_bidding(num_redeals=1)"])
def test_hidden_generators_are_streamed(game):
    with pytest.raises(ValueError, match=r"only one deal. Use backend='streaming'\.$"):
        Solver(game, backend="compiled")
    tables = []
    for seed in (0, 0, 1):
        solver = Solver(game, seed=seed)
        solver.run(1)
        tables.append(solver.average_policy().to_dict())
    assert solver.config.backend == "streaming"
    assert tables[0] == tables[1]
    assert not tables[0].keys() & tables[2].keys()
    assert "Pass" in str(solver.average_policy()) or "Klop" in str(solver.average_policy())


@pytest.mark.parametrize("game", ["liars_dice_ir(dice_sides=4)", "dark_hex_ir"])
def test_imperfect_recall(game):
    with pytest.warns(UserWarning, match="imperfect recall"):
        solver = Solver(game)
    solver.run(50)
    assert solver.config.averaging == "sampled"
    with pytest.raises(ValueError, match="no exact best response"):
        solver.exploitability()
    with pytest.raises(ValueError, match="Use averaging='sampled'"):
        Solver(game, averaging="exact")


def test_forgetting_that_cannot_matter_keeps_the_exact_best_response():
    """Goofspiel's strings leave out the order of past bids, which has no bearing on the rest."""
    with pytest.warns(UserWarning, match="imperfect recall"):
        solver = Solver("goofspiel(num_cards=4)", "mccfr")
    for _ in range(2):
        solver.run(500)
        theirs = exploitability.exploitability(solver.game, solver.average_policy())
        assert solver.exploitability() == pytest.approx(theirs, abs=1e-9)
        assert theirs > 0.01


def test_imperfect_recall_that_playouts_miss_is_caught_later(monkeypatch):
    monkeypatch.setattr(playouts, "play", lambda *_: playouts.Play(False, []))
    solver = Solver("liars_dice_ir(dice_sides=4)", backend="streaming")
    with pytest.warns(UserWarning, match="imperfect recall"):
        solver.run(200)
    assert (solver.config.averaging, solver.iterations) == ("sampled", 200)


@pytest.mark.parametrize("game", ["pig", "breakthrough", "markov_soccer", "stones_and_gems"])
def test_perfect_information_games_get_a_key(game):
    solver = Solver(game)
    solver.run(2)
    assert solver.config.averaging == "exact"
    assert len(solver.average_policy().to_dict()) > 2


def test_the_key_of_a_converted_game_hides_the_pending_move():
    game = loading.load("repeated_game(stage_game=matrix_rps(),num_repetitions=2)")
    key, seen = keys.key_function(game, None), collections.defaultdict(set)
    for moves in np.ndindex(3, 3, 3):
        state = game.new_initial_state()
        for move in moves:
            state.apply_action(move)
        seen[moves[:2]].add(key(state, 1))
    assert all(len(names) == 1 for names in seen.values())
    assert len(set.union(*seen.values())) == 9


def test_hidden_information_without_strings_needs_a_key():
    with pytest.raises(ValueError, match=r"infostate_key=lambda state, player: state\.observation"):
        Solver("spades")
    with pytest.warns(UserWarning, match="imperfect recall"):
        Solver("crazy_eights", infostate_key=lambda s, p: str(s.legal_actions())).run(2)
    solver = Solver("spades", infostate_key=observed, averaging="sampled")
    solver.run(2)
    assert solver.iterations == 2


@pytest.mark.parametrize("backend", ["compiled", "streaming"])
def test_a_key_that_merges_different_actions_is_named(backend):
    with pytest.raises(ValueError, match=r"key 'same' of player \d merges states"):
        Solver("leduc_poker", backend=backend, infostate_key=lambda state, player: "same")


def test_a_merge_that_playouts_miss_is_caught_later_and_harms_nothing(monkeypatch):
    monkeypatch.setattr(playouts, "play", lambda *_: playouts.Play(False, []))
    options = {"backend": "streaming", "averaging": "sampled"}
    solver = Solver("leduc_poker", infostate_key=lambda state, player: "same", **options)
    with pytest.raises(ValueError, match=r"key 'same' of player \d merges states"):
        solver.run(100)
    assert all(
        sum(dict(p).values()) == pytest.approx(1)
        for _, p in solver.current_policy().to_dict().items()
    )


def test_mean_field_games_are_refused():
    with pytest.raises(ValueError, match="mean-field"):
        Solver("mfg_crowd_modelling")


def test_a_game_too_large_to_compile():
    with pytest.warns(UserWarning, match="falls back to outcome sampling"):
        solver = Solver("chess", "vr-mccfr+")
    assert (solver.config.sampling, solver.config.baseline) == ("outcome", "infoset")
    with pytest.raises(ValueError, match="head_to_head"):
        solver.exploitability()
    for options, message in [
        ({"algorithm": "cfr+"}, "cannot be compiled.*Use sampling='outcome'"),
        ({"sampling": "public"}, "cannot be compiled.*Use sampling='outcome'"),
        ({"backend": "compiled"}, "Use backend='streaming'"),
        ({"sampling": "external"}, "One pass of external sampling"),
    ]:
        with pytest.raises(ValueError, match=message):
            Solver("chess", **options)


def test_a_game_that_may_stop_at_each_round_but_need_not_is_not_walked(monkeypatch):
    monkeypatch.delattr("vr_mccfr.backends.tree.walk.walk")
    solver = Solver("python_iterated_prisoners_dilemma")
    assert (solver.config.backend, solver.config.sampling) == ("streaming", "outcome")


def test_walks_and_passes_that_the_estimate_misjudges_are_stopped(monkeypatch):
    monkeypatch.setattr(
        "vr_mccfr.games.probing.playouts.estimate_size",
        lambda *_: playouts.SizeEstimate(1, 1),
    )
    monkeypatch.setattr("vr_mccfr.backends.tree.walk._LEAST_MOVES", 0)
    monkeypatch.setattr("vr_mccfr.backends.streaming.context.MOST_STEPS", 500)
    game = small_games.Corridor({"length": 200, "width": 2})
    with pytest.raises(ValueError, match="too deep"):
        Solver(game, backend="compiled", max_histories=500)
    with pytest.raises(ValueError, match="no end in sight"):
        Solver(game, backend="streaming", sampling="external").run(1)


def test_a_walk_that_passes_the_limit_gives_way():
    assert Solver("leduc_poker", max_histories=9457).config.backend == "compiled"
    assert Solver("leduc_poker", max_histories=9456).config.backend == "hands"
    assert Solver("leduc_poker", max_histories=400).config.backend == "streaming"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sampling_policy": "uniform", "averaging": "sampled"},
        {"baseline": lambda s, p, a: 1e90},
    ],
)
def test_a_game_2000_moves_deep(options):
    solver = Solver(small_games.Corridor({"length": 2000, "width": 3}), **options)
    solver.run(5)
    assert all(np.isfinite(table).all() for table in solver._backend.tables())
    assert np.abs(solver._backend.tables().regret).max() > 0
    for policy in (solver.average_policy(), solver.current_policy()):
        totals = [sum(dict(pairs).values()) for pairs in policy.to_dict().values()]
        assert totals == pytest.approx([1] * len(totals))


def test_a_deep_narrow_game_compiles():
    solver = Solver(small_games.Corridor({"length": 2000, "width": 1}), "vr-mccfr+")
    solver.run(5)
    assert (solver.config.backend, solver.exploitability()) == ("compiled", 0)


def test_the_memory_cap_leaves_a_usable_solver(tmp_path):
    """Records would fill up sooner under the cap, and so make another run. This one has none."""
    solver = Solver("phantom_ttt", baseline="infoset", max_memory_mb=0.5)
    with pytest.raises(MemoryError, match=r"max_memory_mb=0\.5"):
        solver.run(10**6)
    assert 0.5 < solver._backend.nbytes() / 2**20 < 0.52
    solver.save(tmp_path / "run")
    resumed, unbroken = (
        Solver.load(tmp_path / "run", max_memory_mb=100),
        Solver("phantom_ttt", backend="streaming", baseline="infoset"),
    )
    resumed.run(10)
    unbroken.run(solver.iterations + 10)
    for player in (0, 1):
        assert resumed.average_policy().to_dict(player) == unbroken.average_policy().to_dict(player)
    with pytest.raises(ValueError, match=r"Two players share.*to_dict\(player=0\)"):
        resumed.average_policy().to_dict()
    assert Solver("leduc_poker", max_memory_mb=0.8).config.backend == "hands"
    assert Solver("leduc_poker", max_memory_mb=0.05).config.backend == "streaming"


def test_head_to_head_covers_the_exact_value():
    solver = Solver("kuhn_poker")
    solver.run(target=1e-4)
    game, policy = solver.game, solver.average_policy()
    uniform = open_spiel_policy.UniformRandomPolicy(game)
    value = exploitability._state_values
    root = game.new_initial_state()

    def seated(seat):
        def mixed(state):
            return (policy if state.current_player() == seat else uniform)(state)

        return value(root, 2, open_spiel_policy.tabular_policy_from_callable(game, mixed))[seat]

    exact = (seated(0) + seated(1)) / 2
    matches = [vr_mccfr.head_to_head(game, policy, games=400, seed=seed) for seed in range(60)]
    assert 52 <= sum(match.low <= exact <= match.high for match in matches) <= 60
    assert max(match.high - match.low for match in matches) < 0.35
    cpp = pyspiel.TabularPolicy(policy.to_dict())
    assert (
        vr_mccfr.head_to_head(game, cpp, pyspiel.UniformRandomPolicy(game), games=400) == matches[0]
    )


def registered():
    loading.load("python_kuhn_poker")  # registers the Python games
    names = [kind.short_name for kind in pyspiel.registered_games() if kind.default_loadable]
    quick = {name for name in names[::5] if "bridge" not in name}  # Bridge is slow to score.
    quick |= {"blotto", "morpion_solitaire"}  # Their states point into other states.
    return [pytest.param(n, marks=[] if n in quick else [pytest.mark.sweep]) for n in names]


@pytest.mark.filterwarnings("ignore:.*imperfect recall")
@pytest.mark.filterwarnings("ignore:.*are unverified")  # above the lowered max_histories
@pytest.mark.parametrize("name", registered())
def test_every_registered_game_runs_or_is_refused_with_the_reason(name, tmp_path):
    try:
        solver = Solver(name, max_histories=20_000)
    except ValueError as refusal:
        reasons = ["mean-field game", "no information-state strings", "different legal actions"]
        reasons.append("no numbered actions")
        assert any(reason in str(refusal) for reason in reasons)
        return
    solver.run(2)
    solver.save(tmp_path / "run")
    resumed = Solver.load(tmp_path / "run")
    for each in (solver, resumed):
        each.run(1)
    assert resumed.iterations == 3
    assert str(resumed.average_policy()) == str(solver.average_policy())
