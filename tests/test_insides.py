"""What a fast solver shows of itself: its regrets, its baselines and the nodes that it touches."""

import pickle

import pyspiel
import pytest
import reference
import small_games
from card_games import limit
from conftest import ROOT
from open_spiel.python.algorithms import cfr, expected_game_score

from vr_mccfr import Solver, poker
from vr_mccfr.games import loading, states

SPOT = poker.spot("Ks7h2d9c", ("AsAh,6s5s", "QsQh,KdKc"), pot=2, stack=2, bets="a")
SAMPLERS = {
    "vector form": {"algorithm": "vr-mccfr"},
    "by history": {"algorithm": "auto"},
    "hands": {"algorithm": "vr-mccfr", "backend": "hands"},
    **{
        f"{name} {backend}": {"algorithm": name, "backend": backend}
        for name in ("os-mccfr", "es-mccfr", "cs-mccfr")
        for backend in ("compiled", "graph", "streaming")
        if (name, backend) != ("cs-mccfr", "graph")
    },
}


def solved(game, iterations, **options):
    solver = Solver(game, **options)
    solver.run(iterations)
    return solver


@pytest.mark.parametrize("backend", ["compiled", "hands", "graph"])
@pytest.mark.parametrize("peer", ["cfr", "cfr+"])
def test_regrets_are_open_spiels(peer, backend):
    game = pyspiel.load_game("kuhn_poker")
    theirs = {"cfr": cfr.CFRSolver, "cfr+": cfr.CFRPlusSolver}[peer](game)
    for _ in range(7):
        theirs.evaluate_and_update_policy()
    solver = solved(game, 7, algorithm=peer, backend=backend)
    for state in states.decisions(game):
        expected = theirs._info_state_nodes[state.information_state_string()].cumulative_regret
        assert solver.regrets(state) == pytest.approx(dict(expected), abs=1e-12)


@pytest.mark.parametrize("backend", ["hands", "graph"])
@pytest.mark.parametrize("algorithm", ["dcfr", "dcfr+", "pcfr+"])
def test_each_rule_has_the_same_regrets_on_every_backend(algorithm, backend):
    tree, other = (
        solved("leduc_poker", 3, algorithm=algorithm, backend=b) for b in ("compiled", backend)
    )
    for state in states.decisions(tree.game):
        assert other.regrets(state) == pytest.approx(tree.regrets(state), abs=1e-9)


@pytest.mark.parametrize("rule", ["plain", "plus", "linear", "discounted", "discounted+"])
@pytest.mark.parametrize("backend", ["compiled", "streaming"])
def test_chance_sampling_without_chance_is_cfr(backend, rule):
    """The first player's hidden move leads to each of the second's rows several times."""
    game = pyspiel.create_matrix_game([[3, -1, 0.3], [-2, 1.7, 1]], [[-3, 1, -0.3], [2, -1.7, -1]])
    full = solved(game, 9, algorithm="cfr", regrets=rule)
    sampled = solved(game, 9, algorithm="cs-mccfr", regrets=rule, backend=backend)
    assert sampled.nodes_touched == full.nodes_touched == 9 * 2 * 9
    assert sampled.nash_conv() == pytest.approx(full.nash_conv())
    for state in states.decisions(full.game):
        assert sampled.regrets(state) == pytest.approx(full.regrets(state))


@pytest.mark.parametrize("backend", ["compiled", "hands", "graph", "streaming"])
def test_regrets_before_any_visit_and_under_a_lock(backend):
    def always_bet(state):
        return {1: 1.0} if state.current_player() == 1 else None

    solver = Solver("kuhn_poker", backend=backend, locked=always_bet)
    assert solver.regrets(states.replay(solver.game, [0, 1])) == {0: 0, 1: 0}
    for moves, cause in (([0, 1, 0], "locked"), ([0], "No single player"), ([0, 1, 0, 0], "No si")):
        with pytest.raises(ValueError, match=cause):
            solver.regrets(states.replay(solver.game, moves))


def test_what_a_backend_cannot_show():
    cards, graph = Solver(SPOT, "fastest"), Solver("kuhn_poker", backend="graph")
    with pytest.raises(ValueError, match="not offered by the cards backend"):
        cards.regrets(next(states.decisions(SPOT)))
    with pytest.raises(ValueError, match="not offered by the graph backend"):
        graph.baselines(graph.game.new_initial_state(), 0)
    with pytest.raises(ValueError, match="player can be at most 1"):
        graph.baselines(graph.game.new_initial_state(), 2)


@pytest.mark.parametrize("sampling", ["public", "outcome", "external", "chance"])
@pytest.mark.parametrize("offset", [0, 100])
def test_the_oracles_baselines_are_the_values(sampling, offset):
    game = pyspiel.create_matrix_game(
        [[3, -1], [-2, 1]], [[offset + v for v in (-3, 1)], [offset + 2, offset - 1]]
    )
    for each in (game, "kuhn_poker"):
        options = {"sampling": sampling, "sampling_policy": "uniform"}
        solver = solved(each, 20, algorithm="vr-mccfr+oracle", **options)
        policies = [solver.current_policy()] * 2
        for state in states.decisions(solver.game):
            for player in range(2):
                expected = {
                    a: expected_game_score.policy_value(state.child(a), policies)[player]
                    for a in state.legal_actions()
                }
                assert solver.baselines(state, player) == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [{}, {"sampling": "outcome"}, {"sampling": "outcome", "backend": "streaming"}],
    ids=str,
)
def test_learned_baselines_are_payoffs(options):
    """A fold loses the ante, whatever the ranges and the origin of the payoffs."""
    solver = solved("kuhn_poker", 20_000, algorithm="vr-mccfr", **options)
    facing_a_bet = states.replay(solver.game, [1, 2, 0, 1])
    assert solver.baselines(facing_a_bet, 0)[0] == pytest.approx(-1, abs=0.25)
    offset = pyspiel.create_matrix_game([[1001, 1001], [1003, 1003]], [[-1001] * 2, [-1003] * 2])
    solver = solved(offset, 200, algorithm="vr-mccfr", **options)
    assert solver.baselines(solver.game.new_initial_state(), 0) == pytest.approx({0: 1001, 1: 1003})


@pytest.mark.parametrize(
    ("game", "backends"),
    [
        ("kuhn_poker", ["compiled", "hands", "graph"]),
        ("leduc_poker", ["compiled", "hands", "graph"]),
        ("liars_dice(numdice=2,dice_sides=2)", ["hands"]),
        (limit(2, 3, 1, "0 2"), ["hands", "cards"]),
        (limit(2, 3, 2, "0 1"), ["hands", "cards"]),
        (SPOT, ["compiled", "hands", "cards"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_traversal_touches_every_decision_and_ending(game, backends):
    every = reference.states(loading.load(game).new_initial_state())
    count = sum(not state.is_chance_node() for state in every)
    for backend in backends:
        assert solved(game, 3, algorithm="cfr", backend=backend).nodes_touched == 3 * 2 * count


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_samplers_count_where_every_line_is_as_long(name, tmp_path):
    """There are four deals, and then each player chooses once among three actions."""
    solver = solved("tiny_hanabi", 10, **SAMPLERS[name])
    a_pass = {"os": [3, 3], "es": [1 + 3 + 3, 1 + 1 + 3], "cs": [13, 13]}.get(name[:2], [12, 12])
    assert solver.nodes_touched == 10 * sum(a_pass)
    solver.save(tmp_path / "run")
    for again in (Solver.load(tmp_path / "run"), pickle.loads(pickle.dumps(solver))):
        again.run(5)
        assert again.nodes_touched == 15 * sum(a_pass)


@pytest.mark.parametrize("sampling", ["outcome", "external"])
def test_buckets_count_as_the_tree_does_and_whatever_the_threads(sampling):
    game = poker.spot("Ks7h2d9c3s", ("AA,65s", "QQ"), pot=2, stack=2, bets="")
    counts = [solved(game, 64, buckets=2, sampling=sampling, threads=t) for t in (1, 2)]
    assert [solver.nodes_touched for solver in counts] == [64 * 2 * 3] * 2


def test_a_locked_decision_counts_when_streamed():
    locked = {"locked": lambda state: {0: 1.0} if state.current_player() == 0 else None}
    solver = solved("tiny_hanabi", 10, algorithm="os-mccfr", backend="streaming", **locked)
    assert solver.nodes_touched == 10 * 2 * 3


def test_a_run_from_an_older_file_has_no_count(tmp_path):
    for name in ("version-2/graph", "version-3/cards", "release-0.1/streamed", "release-0.1/efg"):
        solver = Solver.load(ROOT / "tests" / "fixtures" / f"{name}.ckpt")
        solver.run(1)
        solver.save(tmp_path / "run")
        assert solver.nodes_touched is Solver.load(tmp_path / "run").nodes_touched is None


def test_a_subclass_keeps_attributes_of_these_names():
    class Counting(Solver):
        def __init__(self, game):
            self.nodes_touched, self.regrets, self.baselines = 5, {}, {}
            super().__init__(game)

    solver = Counting(small_games.load("skewed"))
    solver.run(3)
    solver.nodes_touched += 1
    assert (solver.nodes_touched, solver.regrets) == (6, {})
