"""The hands backend, against enumeration, the tree and OpenSpiel, and on games made to fool it."""

import itertools
import random

import numpy as np
import pytest
import rules
import steering
from hypothesis import given, settings
from hypothesis import strategies as st
from open_spiel.python.algorithms import exploitability
from rules import CHANCE, END, Rules

from vr_mccfr import Solver
from vr_mccfr.backends.verify import side_by_side
from vr_mccfr.benchmarks.shifted import shifted
from vr_mccfr.compat import release_0_2_hands

POKER = (
    "universal_poker(betting=limit,numRounds=2,blind=1 1,raiseSize=1 2,firstPlayer=1 1,"
    "maxRaises=1 1,numSuits=2,numRanks={},numHoleCards={},numBoardCards={})"
)
GENERAL_SUM = rules.game(zero_sum=False, returns=lambda s, m: [s.payoff(m), m[0] * len(m) - m[1]])
GAMES = {
    "leduc": "leduc_poker",
    "dice": "liars_dice(numdice=2,dice_sides=2)",
    "a flop of two": POKER.format(3, 1, "0 2"),
    "two hole cards and a board at once": POKER.format(3, 2, "1 0"),
    "constant sum": shifted("kuhn_poker", 100),
    "general sum": GENERAL_SUM,
}


@pytest.fixture(params=["walked", "inferred"])
def either_way(request, monkeypatch):
    if request.param == "inferred":
        monkeypatch.setattr(side_by_side, "WALKABLE", 0)


@pytest.mark.parametrize("bootstrap", [True, False])
@pytest.mark.parametrize("policy", ["uniform", "balanced"])
@pytest.mark.parametrize("baseline", ["none", "state", "infoset"])
@pytest.mark.parametrize("name", ["leduc", "general sum"])
def test_expected_regret_update_is_cfrs(name, baseline, policy, bootstrap):
    options = {"baseline": baseline, "sampling_policy": policy, "bootstrap": bootstrap}
    steering.assert_unbiased(steering.Hands(GAMES[name], 1, backend="hands", **options))


@pytest.mark.parametrize("name", GAMES)
def test_best_response_is_open_spiels(name, either_way):
    solver = Solver(GAMES[name], backend="hands")
    solver.run(200)
    assert solver.size == Solver(GAMES[name]).size
    theirs = exploitability.nash_conv(solver.game, solver.average_policy())
    assert solver.nash_conv() == pytest.approx(theirs, abs=1e-9)


def test_the_vector_form_converges_and_gains_from_its_baseline():
    found = {}
    for algorithm in ("mccfr", "vr-mccfr+", "auto"):
        solver = Solver("leduc_poker", algorithm, backend="hands")
        solver.run(200_000)
        found[algorithm] = solver.exploitability()
    assert found["auto"] < found["vr-mccfr+"] < found["mccfr"] / 10


@pytest.mark.parametrize("algorithm", ["dcfr+", "pcfr+"])
def test_threads_change_nothing(algorithm, monkeypatch):
    monkeypatch.setattr("vr_mccfr.backends.hands.traverser._CELLS_FOR_THREADS", 0)
    results = []
    for threads in (1, 2, 3):
        solver = Solver("leduc_poker", algorithm, backend="hands", threads=threads)
        solver.run(2_000)  # long enough for every thread to wake and take parts
        assert (len(solver._backend._traverser._parts.root) > 0) == (threads > 1)
        results.append((solver.nash_conv(), solver.values(), solver._backend.average().tobytes()))
    assert results[0] == results[1] == results[2]


class Bidding(Rules):
    """Each of six turns says 0 or 1, and the higher of five cards wins the number of ones."""

    cards, length = 5, 8

    def actor(self, moves):
        return CHANCE if len(moves) < 2 else END if len(moves) == self.length else len(moves) % 2

    def payoff(self, moves):
        return (1 + sum(moves[2:])) * (1 if moves[0] > moves[1] else -1)


def bonus(line, deals):
    return lambda s, m: Bidding.payoff(s, m) + 3 * (line(m[2:]) and m[:2] in deals)


class SecondDeal(Bidding):
    """After two turns, player 0 alone sees a coin."""

    def actor(self, moves):
        return CHANCE if len(moves) == 4 else Bidding.actor(self, moves)

    def chance(self, moves):
        return [(0, 0.5), (1, 0.5)] if len(moves) == 4 else Rules.chance(self, moves)

    def known(self, moves, player):
        return Rules.known(
            self, moves if player == 0 else moves[:4] + (0,) * len(moves[4:5]) + moves[5:], player
        )


@pytest.mark.parametrize(
    ("game", "message"),
    [
        (rules.game(Bidding, legal=lambda s, m: [0, 1, 2][: 2 + (m[len(m) % 2] == 4)]), "legal"),
        (rules.game(SecondDeal), "does not see the move of chance"),
        (
            rules.game(
                Bidding, known=lambda s, m, p: Rules.known(s, m, p) + str(m[:2]) * (len(m) > 6)
            ),
            "tells",
        ),
        ("goofspiel(num_cards=3,imp_info=True)", "does not see the move of player"),
        ("kuhn_poker(players=3)", "two players"),
        ("tic_tac_toe", "hides nothing"),
    ],
    ids=["moves by hand", "second deal", "a late reveal", "hidden moves", "three", "open"],
)
def test_a_game_of_another_shape_is_refused(game, message, either_way):
    with pytest.raises(ValueError, match=f"does not fit backend='hands'.*{message}"):
        Solver(game, backend="hands")


@pytest.mark.parametrize(
    "payoff",
    [
        bonus(lambda line: line[0] == 1, [(4, 0)]),
        bonus(lambda line: line == (1,) * 6, [(4, 3)]),
        bonus(lambda line: sum(line) == 3, [(0, 1), (1, 0)]),
    ],
    ids=["early move, one deal", "last line, one deal", "some lines, two deals"],
)
def test_payoffs_that_depend_on_the_line_for_few_deals(payoff, either_way):
    game = rules.game(Bidding, payoff=payoff)
    solver = Solver(game, "cfr+", backend="hands")
    solver.run(5)
    theirs = exploitability.nash_conv(game, solver.average_policy())
    assert solver.nash_conv() == pytest.approx(theirs, abs=1e-9)


def test_a_cheap_tree_is_walked_so_even_one_odd_history_is_found():
    game = rules.game(Bidding, payoff=bonus(lambda line: line == (0, 1, 1, 0, 1, 0), [(2, 3)]))
    assert Solver(game, "fastest").config.backend == "compiled"
    assert Solver(game, backend="hands").values() == pytest.approx(Solver(game).values(), abs=1e-12)


def test_a_fault_that_the_set_up_misses_shows_at_a_rating():
    game = rules.game(Bidding)
    with pytest.warns(UserWarning, match="unverified"):
        solver = Solver(game, backend="hands", verify=False)
    type(game.rules).payoff = lambda s, m: Bidding.payoff(s, m) + (m[2] == 1)
    with pytest.raises(ValueError, match="cannot be trusted"):
        solver.exploitability()


def test_it_is_chosen_by_shape():
    assert Solver("liars_dice", "fastest").config.backend == "hands"
    assert Solver("leduc_poker", "fastest").config.backend == "compiled"
    assert Solver("leduc_poker", "fastest", baseline="none").config.sampling == "public"
    assert Solver("chess", "fastest").config.sampling == "outcome"
    for algorithm in ("auto", "mccfr", "vr-mccfr+", "cfr+"):
        assert Solver("leduc_poker", algorithm, max_histories=1000).config.backend == "hands"
    with pytest.raises(ValueError, match="Use baseline='infoset'"):
        Solver("leduc_poker", "vr-mccfr+oracle", backend="hands")
    with pytest.raises(ValueError, match="public states"):
        Solver("leduc_poker", backend="hands", max_histories=300)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    cards=st.integers(4, 8),
    grades=st.integers(1, 30),
    by_card=st.booleans(),
)
def test_ranks_are_right_for_every_pair_that_can_meet(seed, cards, grades, by_card):
    generator = random.Random(seed)
    hands = list(map(frozenset, itertools.combinations(range(cards), 2)))
    generator.shuffle(hands)
    worth = {hand: by_card * 100 * max(hand) + generator.randrange(grades) for hand in hands}

    def compare(first, second):
        assert first.isdisjoint(second)
        return worth[first] - worth[second]

    rank = release_0_2_hands.ranks(hands, compare)
    for first, second in itertools.combinations(hands, 2):
        if first.isdisjoint(second):
            assert np.sign(rank[first] - rank[second]) == np.sign(compare(first, second))
