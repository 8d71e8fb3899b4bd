"""`poker.exploitability`: the exact rating of a function of a state and a range."""

import numpy as np
import pytest
from card_games import brute_force, limit, no_limit

from vr_mccfr import poker

GAME = limit(2, 3, 1, "0 1")


def by_cards(game, suits, symmetric):
    """A strategy that depends on the betting, and on the hand and each board card in its place."""
    hole = 2 if suits == 4 else game.get_parameters()["numHoleCards"]
    opening = 2 if suits == 4 else 2 * hole

    def strategy(state, hands):
        public = state.full_history()[opening:]
        divisor = suits if symmetric else 1
        seen = sum(
            k * (m.action // divisor if m.player < 0 else m.action) for k, m in enumerate(public, 1)
        )
        own = (hands // divisor * [1, 3][:hole]).sum(axis=1)
        weights = (seen + own[:, None] * (1 + np.arange(len(state.legal_actions())))) % 4 + 0.0
        weights[:, -1] += 0.5
        return weights / weights.sum(axis=1, keepdims=True)

    def at_state(state):
        history, player = state.history(), state.current_player()
        held = (
            game.dealt_cards(history)[0][player] if suits == 4 else history[hole * player :][:hole]
        )
        return dict(zip(state.legal_actions(), strategy(state, np.sort([held]))[0], strict=True))

    return strategy, at_state


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize(
    ("game", "suits"),
    [
        (limit(2, 3, 2, "0 1"), 2),
        (limit(3, 2, 1, "0"), 3),
        (limit(2, 3, 1, "1 0"), 2),
        (no_limit(3, 2, 1, "0 1 1", "9 14"), 3),
        (poker.spot("QsJh2h8s", ("AcKc,AdKd", "AcAd,TsTh:0.5"), pot=10, stack=10), 4),
    ],
    ids=["two cards", "no board", "board first", "two board rounds", "spot"],
)
def test_it_is_the_brute_force(game, suits, symmetric, monkeypatch):
    monkeypatch.setattr("vr_mccfr.backends.cards.rating.flops._HANDS_A_BATCH", 50)
    strategy, at_state = by_cards(game, suits, symmetric)
    found = poker.exploitability(game, strategy, symmetric=symmetric)
    assert found == pytest.approx(brute_force(game, at_state).exploitability, abs=1e-11)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda n, k: np.ones(k) / k, r"shape \(\d,\) at '\[Round 1.*must return numbers"),
        (lambda n, k: None, "must return numbers"),
        (lambda n, k: [[1]] + [[0, 1]] * n, "must return numbers"),
        (lambda n, k: np.ones((n, k)), r"for the hand \w\w at '\[Round 1.*sum to 1"),
        (lambda n, k: np.full((n, k), np.nan), "sum to 1"),
        (lambda n, k: np.tile([2, -1, 0][:k], (n, 1)), "not negative"),
    ],
)
def test_a_bad_answer_is_refused_with_its_state(answer, message):
    def strategy(state, hands):
        shape = len(hands), len(state.legal_actions())
        return answer(*shape) if len(state.history()) > 5 else np.full(shape, 1 / shape[1])

    with pytest.raises(ValueError, match=message):
        poker.exploitability(GAME, strategy)


def test_other_refusals():
    with pytest.raises(ValueError, match="not universal_poker"):
        poker.exploitability("kuhn_poker", lambda state, hands: None)
    with pytest.raises(ValueError, match="below one flop"):
        poker.exploitability("no_limit_holdem(bettingAbstraction=fchpa)", lambda state, hands: None)
    with pytest.raises(TypeError, match="must be a function"):
        poker.exploitability(GAME, {})
