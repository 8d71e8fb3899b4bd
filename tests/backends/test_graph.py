"""The graph backend, against enumeration and OpenSpiel, and on games made to fool it."""

import json
import pickle

import numpy as np
import pyspiel
import pytest
import reference
import rules
import small_games
import steering
from hypothesis import given, settings
from hypothesis import strategies as st
from open_spiel.python.algorithms import exploitability
from rules import CHANCE, END, Rules

import vr_mccfr
from vr_mccfr import Solver, load_policy
from vr_mccfr.backends import trimming
from vr_mccfr.backends.verify import side_by_side
from vr_mccfr.solver import engine_of

ABRUPT_HEX = "dark_hex(num_rows=2,num_cols=2,gameversion=adh)"
BATTLESHIP = (
    "battleship(board_width=2,board_height=2,ship_sizes=[2],ship_values=[1],num_shots=2,"
    "allow_repeated_shots=False)"
)
LARGER_HEX = "dark_hex(num_rows=3,num_cols=2,gameversion=adh)"  # too large to check whole


class Tally(Rules):
    """Players 0, 1, 0, 1 each add 0 or 1 to a total, and see if it has reached 2. Then a coin.

    So paths merge, at a decision and at the coin. Everyone recalls what they saw and did.
    """

    observable, length = True, 4

    def actor(self, moves):
        turn = len(moves)
        return turn % self.players if turn < self.length else CHANCE if turn == self.length else END

    def chance(self, moves):
        return [(0, 0.25), (1, 0.75)]

    def payoff(self, moves):
        return [3, -1, 2, -2, -1, 1, 0, 4, -3][sum(moves) % 9]

    def observed(self, moves, player):
        return str(sum(moves) >= 2)

    def known(self, moves, player):
        turns = range(player, min(len(moves) + 1, self.length), self.players)
        return str([player, *((self.observed(moves[:k], player), moves[k : k + 1]) for k in turns)])

    def shown(self, moves):
        return str(sum(moves))


class Merging(Rules):
    """Player 0 moves twice, and whether alike or not is all that counts. Then player 1 moves.

    Player 1's one node is met twice in a pass of external sampling only if both moves were 0 or 1.
    """

    observable = True

    def actor(self, moves):
        return 0 if len(moves) < 2 else END if len(moves) == 3 or moves[0] != moves[1] else 1

    def payoff(self, moves):
        return [1, -2][moves[2]] if len(moves) == 3 else moves[0] - 0.3

    def observed(self, moves, player):
        return str(moves) if len(moves) < 2 and player == 0 else ""

    def known(self, moves, player):
        return str(moves) if player == 0 else "1"

    def shown(self, moves):
        return ""


def three_sided(self, moves):
    return [self.payoff(moves), sum(moves) % 3, -sum(moves)]


TALLY = rules.game(Tally)
THREE = rules.game(Tally, players=3, zero_sum=False, length=3, returns=three_sided)
SAMPLED = {
    "tally": TALLY,
    "three": THREE,
    "kuhn": "kuhn_poker",
    "skewed": small_games.load("skewed"),
}


@pytest.mark.parametrize("bootstrap", [True, False])
@pytest.mark.parametrize("policy", ["uniform", "on_policy"])
@pytest.mark.parametrize("baseline", ["none", "state", "infoset", "history"])
@pytest.mark.parametrize(
    ("sampling", "name"),
    [
        *(("outcome", name) for name in SAMPLED),
        *(("external", n) for n in ("kuhn", "skewed", "merging")),
    ],
)
def test_expected_regret_update_is_cfrs(sampling, name, baseline, policy, bootstrap):
    game = SAMPLED.get(name) or rules.game(Merging)
    options = {"sampling": sampling, "baseline": baseline, "sampling_policy": policy}
    steering.assert_unbiased(
        steering.Graph(game, 1, backend="graph", bootstrap=bootstrap, **options)
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), players=st.integers(1, 3))
def test_random_games(seed, players):
    game = small_games.random_efg(seed, players)
    solver, tree = Solver(game, "cfr", backend="graph"), Solver(game, "cfr")
    assert solver.size == tree.size
    solver.run(3)
    theirs = exploitability.nash_conv(game, solver.average_policy())
    assert solver.nash_conv() == pytest.approx(theirs, abs=1e-9)


def test_paths_merge():
    assert len(Solver(TALLY, backend="graph")._backend.model.graph) == 1 + 2 + 3 + 4 + 5 + 5
    assert len(Solver(rules.game(Merging), backend="graph")._backend.model.graph) == 4 + 4


def test_the_edge_baseline_lowers_exploitability():
    def median(baseline):
        solvers = [Solver(LARGER_HEX, backend="graph", baseline=baseline, seed=s) for s in range(3)]
        for solver in solvers:
            solver.run(300_000)
        return np.median([solver.exploitability() for solver in solvers])

    assert median("history") < median("none") / 1.5


@pytest.mark.parametrize(
    "game",
    [
        TALLY,
        THREE,
        ABRUPT_HEX,
        BATTLESHIP,
        "leduc_poker",
        "goofspiel(num_cards=3,imp_info=True)",
        "nim(pile_sizes=1;2;3)",
    ],
    ids=lambda game: str(game)[:12],
)
@pytest.mark.parametrize("algorithm", ["auto", "cfr+"])
def test_best_response_is_open_spiels(game, algorithm):
    solver = Solver(game, algorithm, backend="graph")
    solver.run(20)
    assert solver.size == Solver(game).size
    theirs = exploitability.nash_conv(solver.game, solver.average_policy())
    assert solver.nash_conv() == pytest.approx(theirs, abs=1e-9)


def test_a_trimmed_policy_is_the_one_that_is_rated(monkeypatch):
    solver = Solver(BATTLESHIP, backend="graph")
    solver.run(3000)
    whole = solver.average_policy().to_dict()
    monkeypatch.setattr("vr_mccfr.backends.graph.backend.TRAVERSABLE", 10)
    trimmed = solver.average_policy().to_dict()
    assert sum(p == 0 for key in whole for _, p in trimmed[key]) > sum(
        p == 0 for key in whole for _, p in whole[key]
    )
    assert solver.exploitability() == pytest.approx(
        pyspiel.exploitability(solver.game, trimmed), abs=1e-9
    )
    assert trimming.share(10**12) < trimming.share(10**8) / 50


@pytest.mark.parametrize("algorithm", ["auto", "pcfr+"])
def test_threads_change_nothing(algorithm, monkeypatch):
    monkeypatch.setattr("vr_mccfr.backends.graph.traversal._SLOTS_A_TASK", 16)
    monkeypatch.setattr("vr_mccfr.backends.graph.learning._ROWS_FOR_THREADS", 0)
    results = []
    for threads, visits in ((1, 10**9), (2, 10**9), (3, 500)):
        monkeypatch.setattr("vr_mccfr.backends.graph.traversal._VISITS_A_TASK", visits)
        solver = Solver(LARGER_HEX, algorithm, backend="graph", threads=threads)
        solver.run(10)
        results.append((solver.nash_conv(), solver.values(), solver._backend.average().tobytes()))
    assert results[0] == results[1] == results[2]


def unseen_first_move(self, moves):
    return Tally.payoff(self, moves) + 2 * moves[0]


FOOLS = {
    "a fact that no observation shows": {"payoff": unseen_first_move},
    "a fact that nothing shows": {
        "payoff": unseen_first_move,
        "actor": lambda s, m: Tally.actor(s, m) if m else CHANCE,
        "known": lambda s, m, p: f"{p} {m[1:]}",
        "observed": lambda s, m, p: str(m[1:]),
        "shown": lambda s, m: "",
    },
    "a fact that only the text shows": {"payoff": unseen_first_move, "shown": lambda s, m: str(m)},
    "finer information states": {"known": lambda s, m, p: f"{p} {m}"},
    "coarser information states": {"known": lambda s, m, p: f"{p} {m[p:4:2]}"},
    "a hidden change of moves": {
        "legal": lambda s, m: [0, 1, 2][: 2 + (m[:3] == (1, 0, 0))],
        "known": lambda s, m, p: f"{p} {m}",
    },
}


@pytest.mark.filterwarnings("ignore:.*are unverified")
@pytest.mark.parametrize(
    "walkable", [side_by_side.WALKABLE, 0], ids=["checked whole", "by playouts"]
)
@pytest.mark.parametrize("name", FOOLS)
def test_a_game_made_to_fool_it_is_right_or_refused(name, walkable, monkeypatch):
    monkeypatch.setattr(side_by_side, "WALKABLE", walkable)
    game = rules.game(Tally, **FOOLS[name])
    unasked, fits = Solver(game, "mccfr", sampling="outcome", max_histories=40), "text" in name
    assert unasked.config.backend == ("graph" if fits else "streaming")
    if fits:
        theirs = exploitability.nash_conv(game, unasked.average_policy())
        assert unasked.nash_conv() == pytest.approx(theirs, abs=1e-9)
    assert Solver(TALLY, max_histories=40).config.backend == "graph"
    if name == "a fact that nothing shows":
        with pytest.raises(ValueError, match=r"does not fit backend='graph'.*payoffs"):
            Solver(game, backend="graph")
        return
    solver = Solver(game, "cfr+", backend="graph")
    solver.run(10)
    assert solver.size == Solver(game).size
    assert solver.nash_conv() == pytest.approx(
        exploitability.nash_conv(game, solver.average_policy()), abs=1e-9
    )


def test_a_fault_that_the_set_up_misses_shows_at_a_rating():
    game = rules.game(Tally)
    with pytest.warns(UserWarning, match="unverified"):
        solver = Solver(game, backend="graph", verify=False)
    type(game.rules).payoff = unseen_first_move
    with pytest.raises(ValueError, match="cannot be trusted"):
        solver.exploitability()


def test_strings_that_leak_the_move_count_give_way_to_tensors(tmp_path):
    with pytest.warns(UserWarning, match="follow the tensors"):
        solver = Solver("dark_hex(num_rows=3,num_cols=2)", backend="graph")
    solver.run(2000)
    policy = solver.average_policy()
    policy.save(tmp_path / "p.json")
    copies = (
        load_policy(tmp_path / "p.json"),
        pickle.loads(pickle.dumps(load_policy(tmp_path / "p.json"))),
    )
    tensors = set()
    for state in reference.states(solver.game.new_initial_state().child(0).child(0).child(1)):
        if not state.is_terminal():
            assert copies[0](state) == copies[1](state) == policy(state)
            tensors.add(tuple(state.information_state_tensor()))
    assert len(tensors) < solver.size.information_states


def test_a_large_policy_lists_what_is_in_play(monkeypatch, tmp_path):
    monkeypatch.setattr("vr_mccfr.backends.graph.index.LISTED_IN_FULL", 10)
    monkeypatch.setattr("vr_mccfr.backends.graph.backend.TRAVERSABLE", 10)
    solver = Solver(BATTLESHIP, backend="graph")
    solver.run(20_000)
    solver.average_policy().save(tmp_path / "p.json")
    listed = json.loads((tmp_path / "p.json").read_text())["information_states"]
    assert 0 < len(listed) < solver.size.information_states
    theirs = exploitability.exploitability(solver.game, load_policy(tmp_path / "p.json"))
    assert solver.exploitability() == pytest.approx(theirs, abs=1e-9)


def test_it_is_chosen_where_the_tree_is_too_large_and_the_options_allow():
    small = {"game": LARGER_HEX, "max_histories": 10_000}
    for solver in (
        Solver(**small),
        Solver(algorithm="cfr+", **small),
        vr_mccfr.OutcomeSamplingSolver(**small),
        vr_mccfr.ExternalSamplingSolver(**small),
    ):
        assert solver.config.backend == "graph"
    with pytest.warns(UserWarning, match="falls back to outcome sampling"):
        assert Solver(algorithm="vr-mccfr+", **small).config.backend == "graph"
    for options in ({"averaging": "sampled"}, {"max_memory_mb": 0.3}, {"max_histories": 1000}):
        assert Solver(**small | options).config.backend == "streaming"


@pytest.mark.parametrize(
    ("game", "options", "message"),
    [
        ("chess", {}, "histories"),
        ("tarok", {}, "hidden generator"),
        (LARGER_HEX, {"max_histories": 2000}, "positions"),
        (LARGER_HEX, {"max_memory_mb": 0.1}, "positions|MB"),
        ("kuhn_poker", {"sampling": "public"}, "Use sampling='outcome'"),
        ("kuhn_poker", {"baseline": lambda s, p, a: 0}, "Use baseline='history'"),
        ("liars_dice_ir(dice_sides=3)", {}, "forgotten"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_reason(game, options, message):
    with pytest.raises(ValueError, match=message):
        Solver(game, backend="graph", **options)


def test_a_target_is_rated_less_than_it_is_solved(monkeypatch):
    solver = Solver(LARGER_HEX, backend="graph")
    judge, spent = engine_of(solver).judge(), []
    rate = judge.rate
    monkeypatch.setattr(judge, "rate", lambda s: spent.append(judge.seconds(s)) or rate(s))
    solver.run(target=0.005)
    assert 0 < sum(spent) <= solver.iterations * solver._backend.seconds_an_iteration()
    assert solver.exploitability() <= 0.005


def test_solve_plays_matches_in_place_of_a_costly_rating(command):
    flags = "solve", f"--game={LARGER_HEX}", "--backend=graph", "--noopen_spiel_check"
    out = command(*flags, "--rating_seconds=1e-6")[1]
    assert "245,243 histories, 9,174 information states" in out
    assert "--rating_seconds" in out and out.splitlines()[-1].startswith("Payoff against uniform")
    assert command(*flags)[1].splitlines()[-1].startswith("Final exploitability")


@pytest.mark.filterwarnings("ignore:.*imperfect recall")
@pytest.mark.parametrize(
    "game",
    [
        "blotto(players=4)",  # few positions, and far too many moves
        "oshi_zumo(coins=10)",  # an information state for nearly every history
        "first_sealed_auction(players=4,max_value=12)",  # bids that no observation shows
        "tiny_bridge_4p",  # most positions lie on long lines, which random play seldom takes
        "dark_hex_ir",  # a player forgets
    ],
)
def test_a_game_that_does_not_fit_is_turned_away_by_playouts(game, monkeypatch):
    monkeypatch.delattr("vr_mccfr.backends.graph.positions.merge")
    assert Solver(game).config.backend == "streaming"


@pytest.mark.parametrize("algorithm", ["cfr", "cfr+", "dcfr", "dcfr+", "pcfr+"])
def test_learning_in_parts_gives_the_trees_iterates(algorithm, monkeypatch):
    monkeypatch.setattr("vr_mccfr.backends.graph.learning._ROWS_A_PART", 6)
    solvers = [Solver("leduc_poker", algorithm, backend=name) for name in ("graph", "compiled")]
    for solver in solvers:
        solver.run(8)
    found, expected = (solver.average_policy().to_dict() for solver in solvers)
    for key, pairs in expected.items():
        assert dict(found[key]) == pytest.approx(dict(pairs), abs=1e-7)
