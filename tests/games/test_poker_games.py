"""Poker games by name and from ACPC files, and the settings that are refused."""

import pickle
from pathlib import Path

import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability

from vr_mccfr import Solver, load_policy
from vr_mccfr.games import loading
from vr_mccfr.games.poker import universal

FIXTURES = Path(__file__).parents[1] / "fixtures" / "release-0.2"
LIMIT = """GAMEDEF
limit
numPlayers = 2
numRounds = 4
blind = 10 5
raiseSize = 10 10 20 20
firstPlayer = 2 1 1 1
maxRaises = 3 4 4 4
numSuits = 4
numRanks = 13
numHoleCards = 2
numBoardCards = 0 3 1 1
END GAMEDEF
"""
KUHN = """GAMEDEF
numPlayers 2
numRounds 1
blind 1 1
raiseSize 1
maxRaises 1
stack 2 2
numSuits 1
numRanks 3
numHoleCards 1
numBoardCards 0
END GAMEDEF"""


def test_names():
    for name, text in universal.NAMED_GAMES.items():
        assert str(loading.load(name)) == str(pyspiel.load_game(text))
        assert loading.title(loading.load(text)) == loading.title(loading.load(f"{name}()")) == name
    changed = loading.load("no_limit_holdem(bettingAbstraction=fchpa)")
    assert str(changed) == str(pyspiel.load_game(pyspiel.hunl_game_string("fchpa")))
    assert loading.title(changed).startswith("universal_poker(")
    with pytest.raises(ValueError, match="Did you mean 'flop_holdem'"):
        loading.load("flop_hold_em")


@pytest.mark.parametrize(
    "saved",
    [
        LIMIT.encode(),
        LIMIT.replace("\n", "\r\n").encode("utf-8-sig"),
        LIMIT.replace("\n", "\r").encode("utf-16"),
        LIMIT.upper().replace(" = ", "=").replace("\n", " \n\n\t").encode(),
        ("Hold'em à deux\n" + LIMIT.replace("\n", " # note\n# note\n") + "bye").encode("cp1252"),
    ],
)
def test_a_file_as_people_save_it(saved, tmp_path):
    for path in (tmp_path / "holdem.GAME", tmp_path / "holdem.game"):
        path.write_bytes(saved)
        assert loading.title(loading.load(path)) == "limit_holdem"
    assert loading.title(loading.load(str(path))) == "limit_holdem"


def test_a_run_does_not_need_its_file_again(tmp_path):
    (path := tmp_path / "kuhn.txt").write_text(KUHN)
    solver = Solver(path, "cfr+")
    solver.run(target=1e-4)
    solver.save(tmp_path / "run")
    path.unlink()
    assert Solver.load(tmp_path / "run").values()[0] == pytest.approx(-1 / 18, abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (LIMIT, "", "must begin with"),
        ("END GAMEDEF", "", "truncated"),
        ("END GAMEDEF", "END GAMEDEF\n" + LIMIT, "more than one game"),
        ("maxRaises", "maxRaise", "Line 8: .* Did you mean 'maxraises'"),
        ("limit", "limit\nnolimit", "Line 3: .* second time"),
        ("limit", "nolimit", "Add a line for stack"),
        ("limit", "limit\nstack = 50 50", "can cost 240"),
        ("limit", "limit\nbettingAbstraction = fullgame", "fcpa"),
        ("10 5", "100", "each of the 2 players"),
        ("10 5", "1 0.5", "whole numbers"),
        ("10 5", "0 0", "above 0"),
        ("3 4 4 4", "3", "each of the 4 rounds"),
        ("3 4 4 4", "3 4 4 256", "at most 255"),
        ("2 1 1 1", "2 1 1 0", "players from 1 to 2"),
        ("numRounds = 4", "numRounds = 5", "from 1 to 4"),
        ("numRanks = 13", "numRanks = 2", "9 cards from a deck of 8"),
        ("0 3 1 1", "0 3 3 3", "sum to 7"),
    ],
)
def test_a_broken_file(old, new, message, tmp_path):
    (path := tmp_path / "a.game").write_text(LIMIT.replace(old, new))
    with pytest.raises(ValueError, match=message):
        loading.load(path)


def test_a_string_that_would_end_the_process():
    for text in ("universal_poker(numRounds=3)", "misere(game=limit_holdem(numPlayers=3))"):
        with pytest.raises(ValueError, match="needs a number for each of the 3"):
            loading.load(text)


TINY = (
    "universal_poker(betting=limit,blind=1 1,firstPlayer=1,numBoardCards=0,numRanks=3,numRounds=1,"
    "numSuits=1,raiseSize=2,{})"
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TINY.format("maxRaises=1,potSize=6"), "poker.spot"),
        (f"misere(game={TINY.format('maxRaises=1,potSize=6')})", "poker.spot"),
        (TINY.format("maxRaises=0,bettingAbstraction=fullgame"), "=fcpa"),
    ],
)
def test_a_broken_setting_warns_and_is_solved_as_open_spiel_defines_it(text, message):
    for game in (text, loading.load(text, stored=True)):
        with pytest.warns(UserWarning, match=message):
            solver = Solver(game, "fastest")
        solver.run(100)
        theirs = exploitability.nash_conv(solver.game, solver.average_policy())
        assert solver.config.backend == "compiled"
        assert solver.nash_conv() == pytest.approx(theirs, abs=1e-12) and theirs < 0.01


def test_an_endgame_with_a_pot_and_reaches():
    reaches = ["0"] * 2652
    for hand in (500, 700, 900, 2326, 2426, 2526):
        reaches[hand] = "0.5"
    text = (
        "universal_poker(betting=nolimit,numRounds=4,blind=100 50,firstPlayer=2 1 1 1,numSuits=4,"
        "numRanks=13,numHoleCards=2,numBoardCards=0 3 1 1,stack=2000 2000,potSize=200,"
        f"boardCards=7s9h9cKd2c,handReaches={' '.join(reaches)})"
    )
    with pytest.warns(UserWarning, match="potSize"):
        solver = Solver(text, "cfr+")
    solver.run(200)
    assert solver.size == (133, 24)
    assert solver.exploitability() == pytest.approx(0.719187339877152)  # as in release 0.2


def test_a_large_game_with_a_broken_setting_is_streamed():
    with pytest.warns(UserWarning, match="potSize"):
        assert Solver("limit_holdem(potSize=400)", "fastest").config.backend == "streaming"


def test_a_setting_that_open_spiel_cannot_play_is_refused():
    with pytest.raises(ValueError, match="=fcpa"):
        Solver(TINY.format("maxRaises=1,bettingAbstraction=fullgame"))


def test_files_with_a_broken_setting_still_open(tmp_path):
    solver = Solver.load(FIXTURES / "pot-size.ckpt")
    table = solver.average_policy().to_dict()
    assert solver.iterations == 5 and solver.game.get_parameters()["potSize"] == 6
    assert load_policy(FIXTURES / "pot-size.json", str(solver.game)).to_dict() == table
    solver.save(tmp_path / "again")
    for again in (Solver.load(tmp_path / "again", solver.game), pickle.loads(pickle.dumps(solver))):
        assert again.average_policy().to_dict() == table
