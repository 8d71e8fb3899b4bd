"""The 95% interval holds the exact exploitability, from narrow ranges too."""

import pytest

from vr_mccfr import Solver, poker

WIDE = "22+,A2s+,K8s+,Q9s+,J9s+,ATo+,KJo+", "22+,A2+,K5s+,Q8s+,KTo+"


def solved(ranges, iterations):
    game = poker.spot("Ks9d5c2h", ranges, pot=100, stack=300, bets="75%", raises="a")
    solver = Solver(game, "fastest", threads=1)
    solver.run(iterations)
    return solver


@pytest.mark.parametrize("flops", [2, 8, 30])
@pytest.mark.parametrize("ranges", [("AA", "QQ,JJ"), ("AsAh,KdKc:1e-9", "QQ,76s")], ids=str)
def test_narrow_ranges_get_bounds_that_always_hold(ranges, flops):
    solver = solved(ranges, 50)
    exact = solver.exploitability()
    for seed in range(10):
        bounds = solver.exploitability_bounds(flops=flops, seed=seed)
        assert bounds.low - 1e-4 <= exact <= bounds.high + 1e-4


def test_wide_ranges_get_a_narrow_interval_that_covers():
    solver = solved(WIDE, 10)
    exact = solver.exploitability()
    found = [solver.exploitability_bounds(flops=12, seed=seed) for seed in range(40)]
    assert sum(each.low <= exact <= each.high for each in found) >= 38
    assert max(each.high - each.low for each in found) < 3 * exact


@pytest.mark.parametrize("ranges", [("AA", "QQ,JJ"), ("AsAh", "QsQh"), WIDE], ids=str)
def test_all_cards_give_the_exact_value(ranges):
    """A card that the ranges often hold comes less often, and one that they always hold never."""
    solver = solved(ranges, 5)
    bounds = solver.exploitability_bounds(flops=48)
    assert bounds.flops == bounds.all_flops
    assert bounds.low == bounds.high == pytest.approx(solver.exploitability())
