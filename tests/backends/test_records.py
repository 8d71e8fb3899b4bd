"""A streamed run's records of histories, its stratified draws and its shared numbers."""

import collections
import pickle
import random
import statistics

import numpy as np
import pyspiel
import pytest
import reference
import rules
import small_games
from hypothesis import given, settings
from hypothesis import strategies as st
from open_spiel.python.algorithms import exploitability
from rigged import rig
from streamed import learned

from vr_mccfr import Solver, estimate_variance
from vr_mccfr.backends.streaming import history_table
from vr_mccfr.games.live import native

SAMPLINGS = ["outcome", "external", "chance"]
pytestmark = pytest.mark.filterwarnings("ignore:.*imperfect recall")


def streamed(game, **options):
    return Solver(game, backend="streaming", **options)


def cells(solver):
    return int(solver._backend.store.histories.used[0])


def assert_unbiased_with_shared_numbers(game, seed, **options):
    """The strata are turned off, so that every draw takes a shared number."""
    rigged = rig(game, seed, backend="streaming", draws="stratified", **options)
    rigged.backend.how = rigged.backend.how._replace(stratifies=False)
    for player in range(game.num_players()):
        expected, mass = collections.defaultdict(float), 0.0
        for q, bounds in reference.shared_samples(game, rigged.sigma, player, rigged.solver.config):
            script = np.full(100, np.nan)
            for place, (low, high) in bounds.items():
                script[place] = low + 0.99 * (high - low)
            mass += q
            for name, change in rigged.steered(player, [script])[0].items():
                expected[name] += q * change
        truth = reference.cfr_update(game, rigged.sigma, player)
        assert mass == pytest.approx(1) and truth.keys() <= expected.keys()
        assert expected == pytest.approx({name: truth[name] for name in expected}, abs=1e-9)


@pytest.mark.parametrize("baseline", ["none", "history"])
@pytest.mark.parametrize("policy", ["uniform", "on_policy"])
@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("game", ["kuhn_poker", "kuhn_poker(players=3)", "skewed"])
def test_shared_numbers_are_unbiased(game, sampling, policy, baseline):
    options = {"sampling": sampling, "sampling_policy": policy, "baseline": baseline}
    assert_unbiased_with_shared_numbers(small_games.load(game), 1, **options)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from(SAMPLINGS), st.integers(0, 40))
def test_random_games_are_unbiased_with_any_share_of_their_records(seed, players, sampling, room):
    """Here deals come after decisions, and so several lines of a sample share their numbers."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(history_table, "most_cells", lambda cap: 1 + players + room)
        options = {"sampling": sampling, "sampling_policy": "on_policy", "baseline": "history"}
        assert_unbiased_with_shared_numbers(small_games.random_efg(seed, players), seed, **options)


def test_the_actions_of_a_player_meet_the_same_luck():
    """Each action is followed by the same lottery, so only noise could give a regret."""
    lottery = 'c "" {} "" {{ "x" 1/2 "y" 1/2 }} 0\nt "" 1 "" {{ 1 -1 }}\nt "" 2 "" {{ -1 1 }}\n'
    text = 'EFG 2 R "" { "p" "p" }\np "" 1 1 "" { "a" "b" } 0\n' + "".join(
        map(lottery.format, "12")
    )
    game = pyspiel.load_efg_game(text)
    for draws in ("stratified", "independent"):
        solver = streamed(game, draws=draws, baseline="none")
        solver._backend.how = solver._backend.how._replace(most_cells=0)
        solver.run(100)
        regrets = solver.regrets(game.new_initial_state()).values()
        assert any(regrets) == (draws == "independent")


@pytest.mark.parametrize("batch", [1, 50])
def test_stratified_deals_are_even_at_every_depth(batch):
    """Of 6,000 independent samples, those of a deal would be about 29 from their mean."""
    solver = streamed("kuhn_poker", sampling="outcome", batch=batch, threads=2)
    solver.run(6000)
    table = solver._backend.store.histories
    for player in range(2):
        root = table.edge["child"][history_table.into_root(player)]
        for record in table.edge["child"][root + 1 : root + 4]:
            assert np.abs(table.edge["tries"][record + 1 : record + 3] - 1000.0).max() < 10


@pytest.mark.quick
@pytest.mark.parametrize(
    ("game", "options"),
    [
        ("leduc_poker", {"sampling": "external", "max_memory_mb": 0.4}),
        ("leduc_poker", {"sampling": "chance", "averaging": "sampled", "baseline": "none"}),
        ("kuhn_poker(players=3)", {"sampling": "outcome", "draws": "independent"}),
        ("liars_dice_ir(dice_sides=3)", {"sampling": "external", "batch": 7, "threads": 2}),
        ("connect_four", {"sampling": "outcome", "batch": 3}),
    ],
)
def test_neither_skipped_calls_nor_stops_change_a_bit(game, options, monkeypatch, tmp_path):
    """Callbacks are asked about every history, and a loaded run has to find its rows again."""
    monkeypatch.setenv(native.SWITCH, "0")
    whole = streamed(game, **options)
    whole.run(320)
    monkeypatch.delenv(native.SWITCH)
    stopped = streamed(game, **options)
    stopped.run(10)
    stopped.save(tmp_path / "run")
    stopped = pickle.loads(pickle.dumps(Solver.load(tmp_path / "run")))
    stopped.run(310)
    assert cells(whole) > 20 and learned(stopped) == learned(whole)


def test_full_records_do_not_end_a_run(monkeypatch):
    unbounded, capped = streamed("leduc_poker"), streamed("leduc_poker", max_memory_mb=0.4)
    monkeypatch.setattr(history_table, "_DEFAULT_MEGABYTES", 0.01)
    by_default = streamed("leduc_poker")
    for solver in (unbounded, capped, by_default):
        solver.run(2000)
        early = solver.nash_conv()
        solver.run(18_000)
        assert solver.nash_conv() < early / 2
    assert unbounded._backend.nbytes() > 0.4 * 2**20 > capped._backend.nbytes()
    assert 0.09 < 16 * cells(capped) / 2**20 <= 0.1
    assert 0.009 < 16 * cells(by_default) / 2**20 <= 0.01


def test_records_leave_the_rows_their_room():
    rows_alone = streamed("leduc_poker", baseline="none", draws="independent")
    rows_alone.run(20_000)
    needed = rows_alone._backend.nbytes() / 2**20
    solver = streamed("leduc_poker", max_memory_mb=1.34 * needed)
    solver.run(20_000)
    assert cells(solver) > 1000


def test_a_run_at_its_cap_goes_on_under_a_larger_one(tmp_path):
    solver = streamed("phantom_ttt", max_memory_mb=0.5)
    with pytest.raises(MemoryError, match=r"max_memory_mb=0\.5"):
        solver.run(10**6)
    solver.save(tmp_path / "run")
    resumed = Solver.load(tmp_path / "run", max_memory_mb=100)
    assert learned(resumed) == learned(solver)
    resumed.run(1000)
    assert cells(resumed) > cells(solver) > 100


def test_a_vast_game_records_only_what_comes_back():
    solver = streamed("connect_four")
    solver.run(2000)
    assert 2000 < cells(solver) < 2 * 2000 * 8  # less than a record for each pass


def test_histories_with_the_same_moves_share_a_record_and_are_still_solved():
    """This Kuhn poker deals in secret, so one record serves states with other rows and payoffs."""
    deck = random.Random(0)

    class State(rules.State):
        def _apply_action(self, action):
            left = [card for card in range(3) if card not in self.moves]
            self.moves += (deck.choice(left) if len(self.moves) < 2 else int(action),)

    game = rules.game(state=State, chance=lambda self, moves: [(0, 1.0)])
    assert streamed(game).config.baseline == "infoset"
    solver = streamed(game, baseline="history", draws="stratified", sampling="external")
    solver.run(5000)
    assert len(solver._backend.export().arrays["record_actions"]) == 2 * 6
    assert exploitability.nash_conv(rules.game(), solver.average_policy()) < 0.06
    with pytest.raises(ValueError, match="Use baseline='infoset'"):
        solver.baselines(solver.game.new_initial_state(), 0)


def test_the_baselines_that_are_shown_near_the_actions_values():
    game = small_games.load("kuhn_poker")
    calls = {"locked": lambda s: {1: 1.0} if s.current_player() == 1 else None}
    solver = streamed(game, **calls)
    solver.run(2000)
    state = game.new_initial_state().child(2).child(0)  # The king bets or checks, and is bet into.
    assert solver.baselines(state, 0) == pytest.approx({0: 2, 1: 2}, abs=0.01)
    assert solver.baselines(state.child(0), 0) == pytest.approx({0: 0, 1: 2}, abs=0.01)
    assert solver.baselines(state.child(0).child(1), 0) == pytest.approx({0: -1, 1: 2})


def test_the_baseline_lowers_the_variance():
    variances = []
    for baseline in ("none", "history"):
        solver = streamed("kuhn_poker", sampling="outcome", baseline=baseline)
        solver.run(2000)
        variances.append(estimate_variance(solver, trajectories=20, iterations=20))
    assert variances[1] < variances[0] / 20


def test_draws_are_independent_by_default_where_strata_could_stall():
    assert streamed(rules.game()).config.draws == "stratified"
    for options in (
        {"baseline": "state"},
        {"baseline": lambda state, player, action: 0.0},
        {"regrets": "plus"},
        {"batch": 1025},
    ):
        assert streamed("kuhn_poker", **options).config.draws == "independent"
    with pytest.warns(UserWarning, match="Stratified draws"):
        streamed("kuhn_poker", baseline="state", draws="stratified")


def gains(games, sampling, iterations):
    """For each game, the NashConv after a hundredth of the iterations over that after all."""
    for seed, game in enumerate(games):
        solver = streamed(game, sampling=sampling, seed=seed)
        solver.run(iterations // 100)
        early = solver.nash_conv()
        solver.run(iterations - solver.iterations)
        yield early / max(solver.nash_conv(), 1e-300)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_stratified_draws_do_not_stall(sampling):
    found = list(gains(["kuhn_poker", *map(small_games.random_duel, range(5))], sampling, 100_000))
    assert min(found) > 3 and statistics.median(found) > 10
