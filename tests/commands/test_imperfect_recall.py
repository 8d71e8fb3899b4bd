"""`solve` on games that would crash OpenSpiel's best response."""

import pyspiel
import pytest

from vr_mccfr import Solver
from vr_mccfr.backends.protocol import no_best_response
from vr_mccfr.backends.tree.judge import TreeJudge
from vr_mccfr.commands import open_spiel_check

HEAD = 'EFG 2 R "" { "A" "B" }\n'
ABSENT_MINDED = f"""{HEAD}p "" 1 1 "" {{ "on" "off" }} 0
p "" 1 1 "" {{ "on" "off" }} 0
t "" 1 "" {{ 3 -3 }}
t "" 2 "" {{ 1 -1 }}
t "" 3 "" {{ 0 0 }}
"""
# No path meets an information state twice, but the two paths meet both in opposite orders.
CROSSED = f"""{HEAD}c "" 1 "" {{ "h" 1/2 "t" 1/2 }} 0
p "" 1 1 "" {{ "on" "off" }} 0
p "" 1 2 "" {{ "on" "off" }} 0
t "" 1 "" {{ 3 -3 }}
t "" 2 "" {{ 1 -1 }}
t "" 3 "" {{ 0 0 }}
p "" 1 2 "" {{ "on" "off" }} 0
p "" 1 1 "" {{ "on" "off" }} 0
t "" 4 "" {{ 3 -3 }}
t "" 5 "" {{ 1 -1 }}
t "" 6 "" {{ 0 0 }}
"""


@pytest.mark.filterwarnings("ignore:A player can reach")
@pytest.mark.parametrize("text", [ABSENT_MINDED, CROSSED], ids=["absent-minded", "crossed"])
@pytest.mark.parametrize(
    "flag", ["--open_spiel_check", "--averaging=sampled", "--backend=streaming"]
)
def test_open_spiel_is_not_asked(command, tmp_path, monkeypatch, text, flag):
    monkeypatch.delattr(open_spiel_check, "exploitability")
    (tmp_path / "g.efg").write_text(text)
    status, out, _ = command("solve", "--game=g.efg", "--iterations=2000", flag)
    assert status == 0
    assert "needs perfect recall" in out.splitlines()[-1]
    assert float(out.split()[-1]) < 0.02  # "on" is best everywhere; uniform play has about 1


def test_a_refusal_midway(command, monkeypatch):
    early = Solver("kuhn_poker")
    early.run(100)
    rate, after_100 = TreeJudge.rate, early.nash_conv()

    def fickle(judge, strategy):
        if (rating := rate(judge, strategy)).nash_conv < after_100 / 2:
            raise no_best_response("this game", "a player forgets")
        return rating

    monkeypatch.setattr(TreeJudge, "rate", fickle)
    status, out, _ = command("solve", "--iterations=1000")
    assert status == 0
    assert "Iteration 100: exploitability" in out
    assert "Iteration 1,000: 12 information states" in out
    assert out.splitlines()[-2].endswith("a player forgets.")
    assert out.splitlines()[-1].startswith("Payoff against uniform play")
    status, _, err = command("solve", "--target=1e-12", "--checkpoint=run")
    assert status == 1
    assert "Drop --target" in err
    assert Solver.load("run").iterations > 100


def test_perfect_recall_is_rated():
    game = pyspiel.load_game("kuhn_poker")
    assert open_spiel_check.rate(game, Solver(game).average_policy()) == pytest.approx(11 / 24)
