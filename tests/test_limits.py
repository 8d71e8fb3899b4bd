"""Each input has a limit, and what lies beyond it is refused at once, with the cause."""

import math

import pyspiel
import pytest

import vr_mccfr
from vr_mccfr import Solver, poker

RIVER = "Ks7h2d9c3s"


def spot(oop="AA,65s", **rules):
    return poker.spot(RIVER, (oop, "QQ"), **{"pot": 100, "stack": 100, "bets": "a"} | rules)


def sizes(count):
    return ",".join(f"{k}%" for k in range(1, count + 1))


def payoff_of(size):
    return pyspiel.create_matrix_game([[size, 0], [0, size]], [[-size, 0], [0, -size]])


TOO_MUCH = {
    "1,000 characters": lambda: spot("AA:0." + "1" * 999),
    "1,000,000 characters": lambda: spot("AA," * 333_334),
    "1,000 sizes": lambda: spot(bets=sizes(1_001)),
    "too large": lambda: spot(stack=10**6, bets=sizes(300), raises=sizes(300)),
    "100 opening": lambda: Solver("misere(game=" * 100 + "kuhn_poker()" + ")" * 100),
    "at most 100,000": lambda: vr_mccfr.compare("kuhn_poker", ["auto"], seeds=100_001),
    "at most 4,096": lambda: vr_mccfr.compare("kuhn_poker", ["auto"], jobs=4_097),
    "at most 10,000,000": lambda: vr_mccfr.estimate_variance(
        Solver("kuhn_poker"), trajectories=10**7 + 1
    ),
    "payoff": lambda: Solver(payoff_of(1e305)),
    "baseline": lambda: Solver("kuhn_poker", baseline=lambda *_: 1e305),
    "never ends": lambda: Solver("goofspiel(num_cards=4,num_turns=3)"),
    "starting_player must": lambda: Solver("leduc_poker(starting_player=2)"),
}


@pytest.mark.parametrize("cause", TOO_MUCH)
def test_beyond_a_limit(cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=cause):
        TOO_MUCH[cause]()


def test_just_within_the_limits():
    assert spot("AA:0." + "1" * 998, bets=sizes(1_000), raises="").num_players() == 2
    solver = Solver(payoff_of(1e200))
    solver.run(100)
    assert math.isfinite(solver.nash_conv())
