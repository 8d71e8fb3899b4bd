"""Buckets, the samplers over them, and the bounds on their exploitability."""

import collections
import itertools
import math
import pickle

import numpy as np
import pytest
import threadpoolctl
from card_games import brute_force, limit, no_limit, scramble
from scipy.cluster import vq

from vr_mccfr import Solver, load_policy, poker
from vr_mccfr.backends.cards.buckets import features, sampling
from vr_mccfr.backends.cards.buckets.sampled_cfr import batch_at
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.games import states
from vr_mccfr.games.poker import evaluator

SMALL = limit(2, 3, 1, "0 1 1")
FOUR_ROUNDS = limit(2, 7, 2, "0 3 1 1", blind="2 1", first="2 1 1 1")


def sampled_updates(backend, deals, deal, phase):
    """The logged regrets and average of one iteration, with a chosen number at each node."""
    room = sampling.new_room(backend.sampler)
    room = room._replace(rng=RandomGenerator(room.rng.counter, phase, 0.0))
    logs, tables = sampling.new_logs(1, len(deals.winner), 200), sampling.Tables(**backend.tables)
    assert sampling.sample(
        backend.sampler, tables, backend.rules, deals, room, logs, 0, deal, deal + 1
    )
    found = np.zeros((4, len(tables.regret)))
    for log in range(4):
        entries = logs.entry[0, log, : logs.end[deal, log]]
        np.add.at(found[log], entries["cell"], entries["value"])
    return found


def expected_updates(solver):
    """Over every deal and every draw. A draw is steered to the middle of its action's interval."""
    backend, config = solver._backend, solver.config
    index, layout = backend.index(), backend.index().layout
    node, size = backend.sampler.node, layout.rules.poker.deck.size
    cards = np.array(
        list(itertools.permutations(range(size), 2 + layout.rules.poker.board_sizes[-1]))
    )
    deals = backend.dealer.describe(cards[:, :2], cards[:, 2:], np.zeros(len(cards), np.uint64))
    total = np.zeros((4, layout.size))

    def draws(deal, player, number):
        if (actor := node["actor"][number]) < 0:
            return [({}, 1.0)]
        children = node["child"][number] + np.arange(node["actions"][number])
        if actor == player and config.sampling == "external":
            parts = itertools.product(*(draws(deal, player, child) for child in children))
            return [
                (collections.ChainMap(*(u for u, _ in each)), math.prod(q for _, q in each))
                for each in parts
            ]
        street = node["street"][number]
        first = (
            layout.start(street, actor, deals.bucket[deal, street, actor]) + node["slot"][number]
        )
        sigma = backend.tables["regret"][first : first + len(children)].clip(0).astype(float)
        sigma = sigma / sigma.sum() if sigma.any() else np.ones(len(sigma)) / len(sigma)
        epsilon = (
            1 if config.sampling_policy == "uniform" else config.epsilon if actor == player else 0
        )
        xi = epsilon / len(sigma) + (1 - epsilon) * sigma
        return [
            ({number: middle, **u}, p * q)
            for child, p, middle in zip(children, xi, np.cumsum(xi) - xi / 2, strict=True)
            if p > 0
            for u, q in draws(deal, player, child)
        ]

    for deal, player in itertools.product(range(len(cards)), range(2)):
        for numbers, odds in draws(deal, player, 0):
            phase = np.zeros(len(node))
            phase[list(numbers)] = list(numbers.values())
            logs = [player, 2 + (1 - player)]  # the player's regrets, and the opponent's average
            total[logs] += odds / len(cards) * sampled_updates(backend, deals, deal, phase)[logs]
    return index, total[0] + total[1], total[2] + total[3]


def full_cfr_updates(solver, index):
    """Counterfactual regrets and reach-weighted strategies, summed over each bucket's histories."""
    policy, (regret, average) = solver.current_policy(), np.zeros((2, index.layout.size))

    def walk(state, chance, reach):
        if state.is_terminal():
            return state.returns()[0]
        if state.is_chance_node():
            return sum(
                p * walk(state.child(a), chance * p, reach) for a, p in state.chance_outcomes()
            )
        player, odds = state.current_player(), policy(state)
        sigma, own = np.array(list(odds.values())), np.arange(2) == player
        values = np.array(
            [walk(state.child(a), chance, reach * np.where(own, p, 1)) for a, p in odds.items()]
        )
        path, hand = index.locate(state, player)
        cells = index.cells(path[-1])[hand]
        regret[cells] += chance * reach[1 - player] * (values - sigma @ values) * (1 - 2 * player)
        average[cells] += chance * reach[player] * sigma
        return sigma @ values

    walk(solver.game.new_initial_state(), 1.0, np.ones(2))
    return regret, average


@pytest.mark.parametrize(
    ("baseline", "bootstrap", "policy"),
    [
        ("none", True, "on_policy"),
        ("state", True, "on_policy"),
        ("infoset", True, "on_policy"),
        ("infoset", False, "on_policy"),
        ("infoset", True, "uniform"),
    ],
)
@pytest.mark.parametrize("scheme", ["external", "outcome"])
def test_the_expected_update_is_cfrs(scheme, baseline, bootstrap, policy):
    options = {"baseline": baseline, "bootstrap": bootstrap, "sampling_policy": policy}
    solver = Solver(no_limit(2, 2, 1, "0 1", "4 4"), buckets=[2, 2], sampling=scheme, **options)
    generator = np.random.default_rng(0)
    for name in ("regret", "baseline"):
        table = solver._backend.tables[name]
        table[:] = generator.normal(0.7, 1, len(table))
    index, *sampled = expected_updates(solver)
    for found, wanted in zip(sampled, full_cfr_updates(solver, index), strict=True):
        assert abs(wanted).max() > 0.01
        assert found == pytest.approx(wanted, abs=1e-6)


def test_deals_have_the_games_probabilities():
    game = poker.spot("QsJh2h8s", ("AcKc:0.5,AdKd,7h6h", "AcAd,TsTh:0.25"), pot=10, stack=10)
    dealer, seen = Solver(game, buckets=2)._backend.dealer, []
    dealer.describe = lambda hands, board, _: seen.extend([hands, board])
    dealer.deal(0, 200_000)
    (hands, board), (held, weights) = seen, game.card_ranges()
    cards = np.sort(np.hstack([held[0][hands[:, 0]], held[1][hands[:, 1]], board]))
    assert (np.diff(cards) > 0).all()
    joint = np.outer(*weights) * (held[0][:, None, :, None] != held[1][:, None, :]).all(axis=(2, 3))
    assert np.bincount(hands @ [2, 1], minlength=6) / len(hands) == pytest.approx(
        joint.ravel() / joint.sum(), abs=0.004
    )
    rivers = np.bincount(board[(hands == hands[0]).all(axis=1), -1])
    assert np.count_nonzero(rivers) == 44 and rivers[rivers > 0].min() > 0.75 * rivers.max()


def test_equity_is_the_share_of_the_pot_against_any_hand():
    buckets = Solver(limit(3, 4, 2, "0 3"), buckets=4)._backend.index().layout.buckets
    hands, deck = buckets.hands, buckets.hands.deck
    for board, found in zip(
        buckets.sets[1].cards,
        features.describe(hands, buckets.sets[1].cards, None).equity,
        strict=True,
    ):
        masks = deck.masks(hands.cards)
        fits = masks & deck.masks(board) == 0
        strength = evaluator.strengths_of_masks(masks | deck.masks(board))[fits]
        meets = masks[fits, None] & masks[fits] == 0
        share = ((np.sign(strength[:, None] - strength) + 1) / 2 * meets).sum(axis=1) / meets.sum(
            axis=1
        )
        assert found[fits] == pytest.approx(share * features.FULL_EQUITY, abs=1.001)
        assert (found[~fits] == -1).all()


def test_buckets_keep_to_their_number_and_ignore_suits():
    buckets = Solver(FOUR_ROUNDS, buckets=[5, 12, 30, 9])._backend.index().layout.buckets
    assert (buckets.counts <= [5, 12, 30, 9]).all() and (buckets.counts >= [4, 9, 20, 7]).all()
    deals = np.random.default_rng(0).random((300, 14)).argsort()
    number = {tuple(hand): k for k, hand in enumerate(buckets.hands.cards.tolist())}
    for street, size in enumerate((0, 3, 4, 5)):
        found = [
            buckets.of(
                street,
                cards[:, 2 : 2 + size],
                np.array([[number[tuple(sorted(c[:2]))]] for c in cards]),
            )
            for cards in (deals, deals ^ 1)
        ]
        assert np.array_equal(*found) and len(np.unique(found[0])) > 3
    assert Solver(FOUR_ROUNDS, buckets=5)._backend.index().layout.buckets.counts[0] == 49


@pytest.mark.parametrize(
    "game",
    [
        SMALL,
        limit(2, 3, 2, "0"),
        limit(2, 3, 1, "1 1"),
        poker.spot("QsJh2h8s", ("AcKc,AdKd,7h6h", "AcAd"), pot=10, stack=10),
    ],
    ids=["two board rounds", "no board", "board first", "spot"],
)
def test_the_rating_is_in_the_real_game(game):
    solver = scramble(Solver(game, buckets=3))
    found = brute_force(game, solver.average_policy().action_probabilities)
    assert solver.exploitability() == pytest.approx(found.exploitability, abs=1e-10)
    assert solver.values() == pytest.approx(found.values, abs=1e-10)
    for state, values in found.action_values[:: len(found.action_values) // 12]:
        assert values is None or solver.action_values(state) == pytest.approx(values, abs=1e-10)
    for limits in ({}, {"flops": 10**6}, {"seconds": 1e-4 + 60}):
        bounds = solver.exploitability_bounds(**limits)
        assert bounds.low == bounds.high == pytest.approx(found.exploitability, abs=1e-10)


@pytest.mark.parametrize("scheme", ["external", "outcome"])
def test_with_a_bucket_for_each_hand_it_approaches_an_equilibrium(scheme):
    solver = Solver(limit(2, 3, 1, "0 1"), buckets=100, sampling=scheme)
    solver.run(150_000)
    assert solver.exploitability() < Solver(solver.game).exploitability() / 15


def test_the_result_depends_on_the_seed_alone(monkeypatch, tmp_path):
    monkeypatch.setattr("vr_mccfr.runtime.thread_pool.cores", lambda: 8)
    monkeypatch.setattr("vr_mccfr.backends.cards.buckets.sampled_cfr._LEAST_BATCH_FOR_THREADS", 16)
    results = collections.defaultdict(set)
    for seed, threads, first in ((0, 1, 30_000), (0, 2, 1), (0, 3, 17_001), (1, 2, 9)):
        solver = Solver(SMALL, buckets=4, baseline="infoset", seed=seed, threads=threads)
        solver.run(first)
        solver.save(tmp_path / "run")
        for copy in (solver, Solver.load(tmp_path / "run"), pickle.loads(pickle.dumps(solver))):
            copy.run(30_000 - first)
            results[seed].add(b"".join(table.tobytes() for table in copy._backend.tables.values()))
    assert [len(each) for each in results.values()] == [1, 1] and results[0] != results[1]


def test_batches_tile_the_iterations_and_stay_small():
    batch = batch_at(0, 512)
    while batch.stop < 10**6:
        before, batch = batch, batch_at(batch.stop, 512)
        assert batch.start == before.stop and len(batch) <= max(batch.start / 64, 1)
        assert batch_at(batch.stop - 1, 512) == batch


def test_a_saved_policy_keeps_its_own_buckets(tmp_path, monkeypatch):
    policy = scramble(Solver(SMALL, buckets=3)).average_policy()
    policy.save(tmp_path / "p.json")
    monkeypatch.delattr("vr_mccfr.backends.cards.buckets.clustering._fit")
    for copy in (load_policy(tmp_path / "p.json"), pickle.loads(pickle.dumps(policy))):
        assert all(copy(state) == policy(state) for state in states.decisions(SMALL))


def test_a_vast_game_lists_some_states_and_says_so(monkeypatch, caplog):
    monkeypatch.setattr("vr_mccfr.backends.cards.index._MOST_LISTED", 0)
    monkeypatch.setattr("vr_mccfr.backends.cards.index._HANDS_LISTED", 30)
    game = limit(2, 3, 1, "0 1")
    policy = scramble(Solver(game, buckets=3)).average_policy()
    listed, everywhere = (
        policy.to_dict(),
        {s.information_state_string(): s.clone() for s in states.decisions(game)},
    )
    assert "hands of self-play" in caplog.text and 10 < len(listed) < len(everywhere)
    assert all(dict(pairs) == policy(everywhere[key]) for key, pairs in listed.items())


@pytest.fixture(scope="module")
def trained():
    solver = Solver(FOUR_ROUNDS, "fastest", buckets=20, threads=1)
    solver.run(50_000)
    return solver


@pytest.mark.parametrize("seeds", [20, pytest.param(100, marks=pytest.mark.sweep)])
def test_the_bounds_from_a_twentieth_of_the_flops_hold_the_exact_value(trained, seeds):
    exact, every = trained.exploitability(), trained.exploitability_bounds().all_flops
    found = [trained.exploitability_bounds(flops=every // 20, seed=seed) for seed in range(seeds)]
    assert sum(each.low <= exact <= each.high for each in found) >= 0.9 * seeds
    more = trained.exploitability_bounds(flops=every // 2)
    assert more.low <= exact <= more.high
    assert more.high - more.low < np.median([each.high - each.low for each in found]) / 2


def test_a_cluster_gives_what_threads_give(trained):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "processes": False, "dashboard_address": None, "host": "127.0.0.1"}
    exact = Solver(SMALL, "cfr+", backend="cards")
    exact.run(5)
    with distributed.LocalCluster(protocol="tcp", **options) as cluster:
        remote = trained.exploitability_bounds(flops=6, seed=3, scheduler=cluster.scheduler_address)
        whole = exact.exploitability_bounds(scheduler=cluster.scheduler_address)
    assert remote == trained.exploitability_bounds(flops=6, seed=3)
    assert whole.low == whole.high == pytest.approx(exact.exploitability(), abs=1e-12)


def test_a_costly_rating_is_refused_and_points_to_the_bounds(monkeypatch, command):
    monkeypatch.setattr("vr_mccfr.backends.cards.rating.judge._LONGEST_RATING", 0)
    solver = Solver(SMALL, buckets=3)
    for ask in (solver.exploitability, solver.values, lambda: solver.run(target=1)):
        with pytest.raises(ValueError, match="exploitability_bounds"):
            ask()
    nothing = solver.exploitability_bounds(seconds=1e-9)
    assert (nothing.low, nothing.high, nothing.flops) == (0, 6, 0)
    status, out, _ = command("solve", f"--game={SMALL}", "--buckets=3,3,4", "--iterations=100")
    assert status == 0 and "xploitability" in out.splitlines()[-1] and "3 of 3 flops" in out


def test_only_fastest_takes_buckets_unasked_and_it_says_so(caplog):
    solver = Solver(FOUR_ROUNDS, "fastest", max_memory_mb=5)
    assert solver.config.buckets and "takes buckets" in caplog.text
    assert Solver(SMALL, "fastest").config.buckets is None
    with pytest.raises(ValueError, match="so would buckets"):
        Solver(FOUR_ROUNDS, "dcfr+", backend="cards", max_memory_mb=5)
    caplog.clear()
    assert Solver("limit_holdem").config.backend == "streaming"
    assert caplog.text.count("buckets=") == 1


@pytest.mark.parametrize(
    ("game", "options", "message"),
    [
        (SMALL, {"buckets": 0}, "whole number"),
        (SMALL, {"buckets": "many"}, "whole number"),
        (SMALL, {"buckets": 10**6}, "at most"),
        (SMALL, {"buckets": [2, 2]}, "3 betting rounds"),
        (limit(2, 2, 1, "0 0 1"), {"buckets": [2, 3, 3]}, "Make those equal"),
        (SMALL, {"buckets": 2, "algorithm": "cfr+"}, "Use sampling='external'"),
        (SMALL, {"buckets": 2, "baseline": "oracle"}, "not offered"),
        (SMALL, {"buckets": 2, "backend": "hands"}, "buckets"),
        (SMALL, {"buckets": 2, "locked": lambda state: None}, "locked"),
        ("leduc_poker", {"buckets": 2}, "not universal_poker"),
    ],
)
def test_refusals(game, options, message):
    with pytest.raises(ValueError, match=message):
        Solver(game, **options)


def test_clustering_keeps_blas_to_one_thread(monkeypatch):
    kmeans, threads = vq.kmeans, set()

    def watched(*arguments, **options):
        pools = threadpoolctl.threadpool_info()
        threads.update(pool["num_threads"] for pool in pools if pool["user_api"] == "blas")
        return kmeans(*arguments, **options)

    monkeypatch.setattr(vq, "kmeans", watched)
    with threadpoolctl.threadpool_limits(2, "blas"):
        Solver("flop_holdem(numRanks=4)", buckets=20, threads=1)
    assert threads == {1}
