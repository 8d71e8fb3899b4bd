"""Each backend solves, rates and stores a small game. `.ci/run` also runs this on new libraries."""

import pytest

from vr_mccfr import Solver, load_policy, poker

TURN = poker.spot("Ks7h2d9c", ("AA,65s", "QQ"), pot=2, stack=2, bets="a")
RIVER = poker.spot("Ks7h2d9c3s", ("AA,65s", "QQ"), pot=2, stack=2, bets="a")
RUNS = {
    "vector form": ("kuhn_poker", {"algorithm": "vr-mccfr+"}),
    "compiled": ("kuhn_poker", {}),
    "shared baseline": ("kuhn_poker", {"sampling": "outcome", "baseline": "infoset"}),
    "hands": ("kuhn_poker", {"backend": "hands"}),
    "graph": ("kuhn_poker", {"backend": "graph"}),
    "streaming": ("kuhn_poker", {"backend": "streaming"}),
    "cards": (TURN, {"algorithm": "fastest"}),
    "buckets": (RIVER, {"buckets": 20}),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", RUNS)
def test_solving_rating_and_storing(name, tmp_path):
    game, options = RUNS[name]
    solver = Solver(game, **options)
    solver.run(100_000, target=0.02)
    assert solver.exploitability() <= 0.02
    solver.save(tmp_path / "run")
    solver.average_policy().save(tmp_path / "policy.json")
    assert Solver.load(tmp_path / "run").exploitability() == solver.exploitability()
    assert load_policy(tmp_path / "policy.json").game.num_players() == 2
