"""Streamed iterations that are sampled against the same regrets."""

import collections
import itertools
import math
import pickle

import pytest
import reference
import rules
import small_games
from rigged import rig
from streamed import learned

from vr_mccfr import Solver


@pytest.mark.parametrize("baseline", ["none", "infoset", "history"])
@pytest.mark.parametrize("sampling", ["outcome", "external"])
def test_each_pass_of_a_batch_is_unbiased_whatever_came_before(sampling, baseline):
    """The third pass follows two that have changed both players' regrets and baselines."""
    game = small_games.load("kuhn_poker")
    options = {"sampling": sampling, "baseline": baseline, "sampling_policy": "on_policy"}
    rigged = rig(game, 1, backend="streaming", batch=2, **options)
    truth = reference.cfr_update(game, rigged.sigma, 0)
    first, second = (list(rigged.trajectories(player)) for player in range(2))
    assert math.isclose(sum(q for q, _ in first), 1)
    for (_, one), (_, two) in itertools.product(first, second):
        before, _ = rigged.passes(0, [one, two])
        expected = collections.defaultdict(float)
        for q, three in first:
            for name, change in rigged.passes(0, [one, two, three])[0].items():
                expected[name] += q * (change - before[name])
        assert expected == pytest.approx({name: truth.get(name, 0) for name in expected}, abs=1e-9)


def test_the_average_is_that_of_the_strategies_that_were_played():
    game = small_games.load("kuhn_poker")
    solver = Solver(game, "os-mccfr", backend="streaming", batch=5, regrets="linear")
    decisions = [s for s in reference.states(game.new_initial_state()) if s.current_player() >= 0]
    weights = collections.defaultdict(float)
    for first in range(1, 101, 5):
        policy = solver.current_policy()
        sigma = {
            reference.name(s): list(policy.action_probabilities(s).values()) for s in decisions
        }
        for player in range(2):
            for name, reach in reference.own_reach(game, sigma, player).items():
                for a, odds in enumerate(sigma[name]):
                    weights[name, a] += sum(range(first, first + 5)) * reach * odds
        solver.run(5)
    for state in decisions:
        own = [weights[reference.name(state), a] for a in range(2)]
        found = list(solver.average_policy().action_probabilities(state).values())
        assert found == pytest.approx([weight / sum(own) for weight in own])


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore:.*imperfect recall")
@pytest.mark.parametrize(
    ("game", "options"),
    [
        ("leduc_poker(players=3)", {"sampling": "external"}),
        ("phantom_ttt", {"sampling": "outcome", "baseline": "state", "averaging": "sampled"}),
        ("liars_dice_ir", {"sampling": "outcome", "regrets": "discounted"}),
        ("kuhn_poker", {"sampling": "chance", "regrets": "plus"}),
        ("tarok", {"sampling": "outcome"}),
    ],
)
def test_results_depend_on_neither_threads_nor_stops(game, options, tmp_path):
    whole, stopped = (
        Solver(game, backend="streaming", batch=7, threads=t, **options) for t in (1, 2)
    )
    whole.run(60)
    for count in (1, 9, 11, 2):
        stopped.run(count)
        stopped.save(tmp_path / "run")
        stopped = pickle.loads(pickle.dumps(Solver.load(tmp_path / "run")))
    for _ in range(60 - stopped.iterations):
        stopped.iteration()
    assert stopped.iterations == 60 and learned(stopped) == learned(whole)


def test_an_iteration_is_learned_before_its_batch_is_over():
    solver = Solver("kuhn_poker", "cs-mccfr", backend="streaming", batch=100)
    solver.run(3)
    assert solver.nodes_touched == 3 * 2 * 9


def test_fastest_takes_a_batch_where_threads_can_share_it(monkeypatch):
    monkeypatch.setenv("VR_MCCFR_NATIVE", "0")
    assert Solver("chess", "fastest").config.batch > 1
    assert Solver("chess", "fastest", batch=1).config.batch == Solver("chess").config.batch == 1
    assert Solver(rules.game(), "fastest", backend="streaming").config.batch == 1


def test_only_streaming_takes_a_batch():
    assert Solver("kuhn_poker", batch=4).config.backend == "streaming"
    assert Solver("kuhn_poker", batch=1).config.backend == "compiled"
    with pytest.raises(ValueError, match="batch=4 has no effect unless the game is streamed"):
        Solver("kuhn_poker", backend="compiled", batch=4)
    for wrong in (0, 2**20 + 1, 1.5):
        with pytest.raises(ValueError, match=r"batch (must|can) be"):
            Solver("kuhn_poker", batch=wrong)
