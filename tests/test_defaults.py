"""The samplers' defaults converge, on odd games too, and so they do with one option changed."""

import math
import statistics
import warnings

import odd_games
import pyspiel
import pytest
import rules
from hypothesis import given, settings
from hypothesis import strategies as st

from vr_mccfr import Solver, poker
from vr_mccfr.algorithms import exploitability
from vr_mccfr.core import config


def nash_conv_after(iterations, game, algorithm="auto", **options):
    solver = Solver(game, algorithm, **options)
    solver.run(iterations)
    return solver.nash_conv()


def median_after(iterations, game, **options):
    return statistics.median(nash_conv_after(iterations, game, seed=k, **options) for k in range(3))


def constant(state, player, action):
    return 0.3


CHANGES = [
    *({name: value} for name in config.CHOICES for value in config.CHOICES[name]),
    *({"decay": decay} for decay in (0.05, 1.0)),
    *({"epsilon": epsilon} for epsilon in (0.2, 1.0)),
    {"baseline": constant},
    {"bootstrap": False},
    {"gamma": 3},
    {"infostate_key": lambda state, player: state.information_state_string(player)},
    {"locked": lambda state: {0: 1.0} if state.information_state_string() == "1" else None},
]
RIVER = poker.spot("Ks7h2d9c3s", ("AA,65s", "QQ"), pot=2, stack=2, bets="a")
SAMPLERS = {
    "compiled": ("kuhn_poker", 100_000, {"backend": "compiled"}),
    "outcome drop-in": ("kuhn_poker", 100_000, {"backend": "compiled", "sampling": "outcome"}),
    "external drop-in": ("kuhn_poker", 100_000, {"backend": "compiled", "sampling": "external"}),
    "chance": ("kuhn_poker", 100_000, {"backend": "compiled", "sampling": "chance"}),
    "hands": ("kuhn_poker", 100_000, {"backend": "hands"}),
    "graph": ("kuhn_poker", 100_000, {"backend": "graph"}),
    "streaming": ("kuhn_poker", 5_000, {"backend": "streaming"}),
    "buckets": (RIVER, 100_000, {"buckets": 10}),
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_auto_keeps_converging_with_any_one_option_changed(name):
    """Plain sampling gains the square root of the iterations. A run that stalls does not."""
    game, iterations, fixed = SAMPLERS[name]
    tried = 0
    for change in CHANGES:
        if change.keys() & {"backend", *fixed}:
            continue
        try:
            solver = Solver(game, **fixed, **change)
        except ValueError:  # This backend does not offer the option, and says so.
            continue
        solver.run(iterations // 1_000)
        early = solver.nash_conv()
        solver.run(iterations)
        assert solver.nash_conv() < max(early / 2, 1e-9), change
        if "buckets" not in fixed:  # There, whole batches learn from the same regrets.
            assert solver.nash_conv() < 12 / math.sqrt(iterations), change
        tried += 1
    assert tried >= 15


STALLING = [
    {"baseline": "state"},
    {"bootstrap": False},
    {"baseline": "infoset", "sampling": "outcome"},
    {"regrets": "plus", "sampling": "external"},
]


@pytest.mark.parametrize("options", STALLING, ids=str)
def test_stratified_draws_are_no_default_where_they_stall_and_warn_if_asked_for(options, tmp_path):
    assert Solver("kuhn_poker", **options).config.draws == "independent"
    with pytest.warns(UserWarning, match="Stratified.*draws='independent'"):
        solver = Solver("kuhn_poker", draws="stratified", **options)
    solver.save(tmp_path / "run")
    with pytest.warns(UserWarning, match="Stratified"):
        assert Solver.load(tmp_path / "run").config.draws == "stratified"


def test_the_state_baseline_solves_kuhn_poker():
    assert nash_conv_after(1_000_000, "kuhn_poker", baseline="state") < 0.01


def open_spiels_external(game, iterations):
    found = []
    for seed in range(3):
        solver = pyspiel.ExternalSamplingMCCFRSolver(game, seed=seed)
        for _ in range(iterations):
            solver.run_iteration()
        found.append(exploitability.nash_conv(game, solver.average_policy()))
    return statistics.median(found)


ODD = {
    "a rare card": odd_games.kuhn(weights=(1, 1, 1, 1e-3)),
    "a rare run of coins": rules.game(odd_games.Lottery),
    "a gift to both": odd_games.kuhn(origin=(1e4, 1e4)),
    "a fee from one to the other": odd_games.kuhn(origin=(1e4, -1e4)),
    "a war of attrition": rules.game(odd_games.Attrition, length=40),
}


@pytest.mark.parametrize("name", ODD)
def test_no_default_is_clearly_worse_than_open_spiels_sampler(name):
    game, iterations = ODD[name], 1_000
    theirs = open_spiels_external(game, iterations)
    external = {"sampling": "external", "averaging": "sampled"}
    for options in ({}, external, {"backend": "streaming", **external}):
        assert median_after(iterations, game, **options) < 2 * theirs + 1e-3, options


@pytest.mark.parametrize("backend", ["compiled", "streaming"])
def test_a_rare_deal_weighs_no_more_in_the_sampled_average_than_a_common_one(backend):
    """Each visit adds the same weight to its row, whichever card the opponent holds."""
    game = odd_games.kuhn(weights=(1, 1, 0.01))
    options = {"sampling": "external", "averaging": "sampled", "regrets": "plain"}
    solver = Solver(game, backend=backend, **options)
    added, before = set(), 0.0
    for _ in range(1_500):
        solver.iteration()
        states, tables = solver._backend.infostates(), solver._backend.tables()
        if (row := states.find(0, "0 (0,) ()")) is not None:
            now = tables.average[states.slots(row)].sum()
            added, before = added | {round(now - before, 3)}, now
    assert len(added - {0}) == 1


def test_a_very_long_thin_game_is_streamed_by_external_sampling():
    solver = Solver(rules.game(odd_games.Attrition, length=900), backend="streaming")
    assert solver.config.sampling == "external"


RUNS = [
    {},
    {"algorithm": "cfr+"},
    {"algorithm": "vr-mccfr+"},
    {"sampling": "outcome"},
    {"sampling": "outcome", "baseline": "infoset"},
    {"backend": "graph"},
    {"backend": "graph", "baseline": "infoset"},
    {"backend": "streaming"},
    {"backend": "streaming", "sampling": "outcome"},
]


def table(solver):
    return sorted(solver.average_policy().to_dict().items())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(-600, 600), st.sampled_from([*RUNS, {"backend": "hands"}]), st.booleans())
def test_the_unit_of_the_payoffs_changes_no_bit(exponent, options, general_sum):
    """A power of two changes no rounding either."""

    def solved(unit):
        def returns(self, moves):
            won = self.payoff(moves)
            return [unit * won, unit * (general_sum * moves[-1] - won)]

        game = rules.game(returns=returns, zero_sum=not general_sum, observable=True)
        solver = Solver(game, **options)
        solver.run(200)
        return table(solver), solver.nash_conv() / unit

    assert solved(2.0**exponent) == solved(1.0)


offsets = st.integers(16, 2**30).flatmap(lambda size: st.sampled_from([size, -size]))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(offsets, offsets, st.sampled_from(RUNS))
def test_the_origin_of_the_payoffs_changes_no_answer(first, second, options):
    """Far from 0, a learned baseline starts at the edge of the payoffs, wherever that lies."""
    edge = [math.copysign(10, each) for each in (first, second)]
    far, near = (Solver(odd_games.kuhn(origin=each), **options) for each in ((first, second), edge))
    for solver in (far, near):
        solver.run(2_000)
    assert far.nash_conv() < max(3 * near.nash_conv(), 0.01)
    assert far.values()[0] - first == pytest.approx(-1 / 18, abs=0.05)


def test_a_run_with_an_origin_resumes_exactly(tmp_path):
    game = odd_games.kuhn(origin=(100, 50))
    for options in ({"algorithm": "vr-mccfr+"}, {"backend": "streaming"}):
        solver = Solver(game, **options)
        solver.run(50)
        solver.save(tmp_path / "run")
        resumed = Solver.load(tmp_path / "run", game)
        for each in (solver, resumed):
            each.run(50)
        assert table(resumed) == table(solver)


@pytest.mark.parametrize("backend", ["compiled", "streaming"])
def test_the_limit_of_a_payoff_and_of_a_baseline(backend):
    assert nash_conv_after(3_000, odd_games.kuhn(unit=4e199), backend=backend) / 4e199 < 0.1
    with pytest.raises(ValueError, match=r"payoffs.*at most 1e\+200"):
        nash_conv_after(10, odd_games.kuhn(unit=1e201), backend=backend)
    with pytest.raises(ValueError, match=r"baseline.*at most 1e\+200"):
        nash_conv_after(10, "kuhn_poker", backend=backend, baseline=lambda *_: 1e305)


@pytest.mark.parametrize("algorithm", ["mccfr", "vr-mccfr+"])
def test_external_sampling_that_is_not_the_usual_one_says_so(algorithm):
    with pytest.warns(UserWarning, match="sampling_policy='on_policy'"):
        Solver("kuhn_poker", algorithm, sampling="external")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Solver("kuhn_poker", algorithm, sampling="external", sampling_policy="uniform")
