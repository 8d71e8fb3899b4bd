"""Lemma 2, exactly: over all possible draws, the expected update is CFR's."""

import itertools

import pytest
import reference
import small_games
from hypothesis import given, settings
from hypothesis import strategies as st
from rigged import rig

GAMES = ["kuhn_poker", "kuhn_poker(players=3)", "skewed"]


def arbitrary(state, player, action):
    return (sum(state.history()) * 7 + 3 * player + 5 * action) % 11 - 4.5


def schemes():
    learned = ["none", "state", "infoset", arbitrary]
    by_history = ["history", "predictive", "oracle"]
    for sampling, backend, policies, baselines in [
        ("public", "compiled", ["uniform", "balanced"], learned + by_history),
        ("outcome", "compiled", ["uniform", "balanced", "on_policy"], learned + by_history),
        ("external", "compiled", ["uniform", "balanced", "on_policy"], learned + by_history),
        ("chance", "compiled", ["uniform", "balanced", "on_policy"], learned + by_history),
        ("chance", "streaming", ["uniform", "on_policy"], [*learned, "history"]),
        ("outcome", "streaming", ["uniform", "on_policy"], [*learned, "history"]),
        ("external", "streaming", ["uniform", "on_policy"], [*learned, "history"]),
    ]:
        for policy, baseline in itertools.product(policies, baselines):
            yield {
                "sampling": sampling,
                "backend": backend,
                "sampling_policy": policy,
                "baseline": baseline,
            }


def label(options):
    return "-".join(getattr(value, "__name__", value) for value in options.values())


def assert_unbiased(game, seed, **options):
    rigged = rig(game, seed, **options)
    for player in range(game.num_players()):
        truth = reference.cfr_update(game, rigged.sigma, player)
        found = rigged.expected(player)
        assert found == pytest.approx({name: truth[name] for name in found}, abs=1e-9, rel=0)
        assert truth.keys() <= found.keys()


@pytest.mark.parametrize("bootstrap", [True, False])
@pytest.mark.parametrize("options", list(schemes()), ids=label)
@pytest.mark.parametrize("game", GAMES)
def test_expected_regret_update_is_cfrs(game, options, bootstrap):
    assert_unbiased(small_games.load(game), 1, bootstrap=bootstrap, **options)


@pytest.mark.parametrize("game", GAMES)
def test_full_update_is_cfrs(game):
    assert_unbiased(small_games.load(game), 1, sampling="full")


@pytest.mark.parametrize("backend", ["compiled", "streaming"])
@pytest.mark.parametrize("sampling", ["outcome", "external", "chance"])
def test_an_information_set_twice_on_one_trajectory(sampling, backend):
    with pytest.warns(UserWarning, match="imperfect recall"):
        options = {"sampling": sampling, "backend": backend, "baseline": "infoset"}
        assert_unbiased(small_games.load("absent_minded"), 3, **options)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    players=st.integers(1, 3),
    options=st.sampled_from([s for s in schemes() if s["backend"] == "compiled"]),
    bootstrap=st.booleans(),
)
def test_random_games(seed, players, options, bootstrap):
    assert_unbiased(small_games.random_efg(seed, players), seed, bootstrap=bootstrap, **options)


@pytest.mark.parametrize("game", ["kuhn_poker", "skewed"])
@pytest.mark.parametrize(
    "options",
    [
        s
        for s in schemes()
        if s["baseline"] in ("infoset", "history") and s["sampling_policy"] != "balanced"
    ],
    ids=label,
)
def test_sampled_average_is_proportional_to_reach_times_strategy(game, options):
    """The factor may differ between information sets, but must not depend on the strategy."""
    game, factors = small_games.load(game), []
    for seed in (1, 2):
        rigged = rig(game, seed, averaging="sampled", **options)
        factors.append({})
        for player in range(2):
            owner = player if options["sampling"] == "public" else 1 - player
            found = rigged.expected(player, "average")
            for name, reach in reference.own_reach(game, rigged.sigma, owner).items():
                weights = [found[name, a] for a in range(len(rigged.sigma[name]))]
                assert weights == pytest.approx([sum(weights) * p for p in rigged.sigma[name]])
                assert (sum(weights) > 1e-9) == (reach > 0)
                if reach > 0:
                    factors[-1][name] = sum(weights) / reach
    common = factors[0].keys() & factors[1].keys()
    assert len(common) >= 3
    assert [factors[0][name] for name in common] == pytest.approx([factors[1][n] for n in common])
