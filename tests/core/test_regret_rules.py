"""Each regret rule, on each backend that traverses fully, against a plain reference."""

import collections
import math

import numpy as np
import pytest
import reference
import small_games
from open_spiel.python.algorithms import discounted_cfr

from vr_mccfr import Solver

each_backend = pytest.mark.parametrize("backend", ["compiled", "hands", "graph"])


def iterates(game, algorithm, count, alpha=1.5, gamma=None):
    """The rules as their papers give them. Returns the current and the average strategy."""
    gamma = {"cfr+": 1, "dcfr+": 4, "pcfr+": 2}[algorithm] if gamma is None else gamma
    root = game.new_initial_state()
    sizes = {
        reference.name(s): len(s.legal_actions())
        for s in reference.states(root)
        if s.current_player() >= 0
    }
    sigma = {name: np.full(size, 1 / size) for name, size in sizes.items()}
    regret, total = collections.defaultdict(float), collections.defaultdict(float)
    for t in range(1, count + 1):
        for player in range(game.num_players()):
            update = reference.cfr_update(game, sigma, player)
            for name, reach in reference.own_reach(game, sigma, player).items():
                total[name] += t**gamma * reach * sigma[name]
                r = np.array([update[name, a] for a in range(sizes[name])])
                keep = (t - 1) ** alpha / ((t - 1) ** alpha + 1) if algorithm == "dcfr+" else 1
                regret[name] = np.maximum(regret[name] * keep + r, 0)
                play = np.maximum(regret[name] + r, 0) if algorithm == "pcfr+" else regret[name]
                sigma[name] = play / play.sum() if play.any() else np.full(len(r), 1 / len(r))
    return sigma, {name: weights / weights.sum() for name, weights in total.items()}


@each_backend
@pytest.mark.parametrize(("game", "count"), [("kuhn_poker", 30), ("leduc_poker", 8)])
@pytest.mark.parametrize(
    ("algorithm", "exponents"),
    [("cfr+", {}), ("dcfr+", {}), ("dcfr+", {"alpha": 0.7, "gamma": 2.5}), ("pcfr+", {})],
)
def test_the_plus_rules(algorithm, exponents, game, count, backend):
    solver = Solver(game, algorithm, backend=backend, **exponents)
    solver.run(count)
    expected = iterates(solver.game, algorithm, count, **exponents)
    for policy, table in zip(
        (solver.current_policy(), solver.average_policy()), expected, strict=True
    ):
        found = policy.to_dict()
        assert (
            max(np.abs(np.array(found[key])[:, 1] - odds).max() for (_, key), odds in table.items())
            < 1e-9
        )


@each_backend
@pytest.mark.parametrize("game", ["kuhn_poker", "leduc_poker"])
@pytest.mark.parametrize("exponents", [{}, {"alpha": 1, "beta": 0.5, "gamma": 1}])
def test_dcfr_has_open_spiels_iterates(game, exponents, backend):
    game = small_games.load(game)
    ours = Solver(game, "dcfr", backend=backend, **exponents)
    theirs = discounted_cfr.DCFRSolver(game, **exponents)
    for solver in (ours, theirs) * 6:
        solver.evaluate_and_update_policy()
    for kind in ("current_policy", "average_policy"):
        found = getattr(ours, kind)().to_tabular().action_probability_array
        assert np.abs(found - getattr(theirs, kind)().action_probability_array).max() < 1e-9


@pytest.mark.parametrize("backend", ["compiled", "hands", "graph", "streaming"])
@pytest.mark.parametrize("rule", ["discounted", "discounted+", "predictive+"])
def test_the_samplers_take_the_rules(rule, backend):
    if (rule, backend) == ("predictive+", "streaming"):
        with pytest.raises(ValueError, match="Use regrets='plus'"):
            Solver("kuhn_poker", backend=backend, regrets=rule)
        return
    solver = Solver("kuhn_poker", backend=backend, regrets=rule)
    solver.run(20_000)
    assert solver.exploitability() < 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "cfr", "gamma": 2}, "no effect with regrets='plain'"),
        ({"algorithm": "dcfr+", "beta": 0}, "no effect"),
        ({"algorithm": "dcfr", "alpha": math.nan}, "alpha must be a number"),
        ({"algorithm": "dcfr", "gamma": math.inf}, "from 0 to 100"),
        ({"threads": 0}, "1 or more"),
    ],
)
def test_bad_exponents(options, message):
    with pytest.raises(ValueError, match=message):
        Solver("kuhn_poker", **options)


@pytest.mark.parametrize("backend", ["compiled", "hands", "graph"])
@pytest.mark.parametrize("exponents", [{"gamma": 100}, {"beta": -100}], ids=str)
def test_a_run_stops_before_its_weights_overflow(backend, exponents):
    solver = Solver("kuhn_poker", "dcfr", backend=backend, **exponents)
    with pytest.raises(ValueError, match="the weights overflow after"):
        solver.run(2_000)
    assert solver.iterations > 900 and solver.exploitability() < 0.05
