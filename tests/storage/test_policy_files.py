"""Exporting a policy, reading it back, and showing it."""

import csv
import json

import pytest
import small_games
from card_games import brute_force, scramble
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from open_spiel.python.algorithms import exploitability

from vr_mccfr import Solver, load_policy, poker, subgame

FIXTURE = ROOT / "tests" / "fixtures" / "policy-v1.json"


@pytest.mark.parametrize("backend", ["compiled", "streaming", "graph"])
@pytest.mark.parametrize("game", ["leduc_poker", "skewed", "goofspiel(num_cards=3)"])
def test_json_keeps_the_policy_and_the_names(game, backend, tmp_path):
    solver = Solver(small_games.load(game), backend=backend)
    solver.run(300)
    solver.average_policy().save(tmp_path / "p.json")
    policy = load_policy(tmp_path / "p.json")
    assert exploitability.exploitability(policy.game, policy) == pytest.approx(
        solver.exploitability()
    )
    entries = json.loads((tmp_path / "p.json").read_text())["information_states"]
    names = {entry["information_state"]: entry["names"] for entry in entries}
    states = [s for s in policy.to_tabular().states if s.information_state_string() in names]
    assert len(states) == len(names)
    for state in states:
        assert names[state.information_state_string()] == list(
            map(state.action_to_string, state.legal_actions())
        )


def test_a_trail_leads_to_its_information_state():
    solver = Solver("phantom_ttt", backend="streaming")
    solver.run(200)
    states = solver._backend.infostates()
    assert all(
        states.replay(solver.game, row).information_state_string(p) == key for p, key, row in states
    )


@settings(max_examples=40, deadline=None, derandomize=True)
@given(prefix=st.text(st.sampled_from("=+-@'\",;\n\r\t é€\\"), max_size=5))
def test_any_key_survives_both_formats(tmp_path_factory, prefix):
    def key(state, player):
        return prefix + state.information_state_string(player)

    folder, solver = tmp_path_factory.mktemp("keys"), Solver("kuhn_poker", infostate_key=key)
    solver.run(10)
    policy = solver.average_policy()
    policy.save(folder / "p.json")
    policy.save(folder / "p.csv")
    assert load_policy(folder / "p.json", infostate_key=key).to_dict() == policy.to_dict()
    table = {}
    with open(folder / "p.csv", encoding="utf-8-sig", newline="") as stream:
        for row in csv.DictReader(stream):
            cell = row["information_state"]
            assert not cell.strip().startswith(("=", "+", "-", "@"))
            pair = int(row["action"]), float(row["probability"])
            table.setdefault(cell.removeprefix("'"), []).append(pair)
    assert table == policy.to_dict()


def test_version_1_opens():
    """It holds an equilibrium of Kuhn poker to within 1e-4."""
    policy = load_policy(FIXTURE)
    assert len(policy.to_dict()) == 12
    assert exploitability.exploitability(policy.game, policy) <= 1e-4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor(tmp_path, encoding):
    (tmp_path / "p.json").write_text(
        json.dumps(json.loads(FIXTURE.read_text()), indent=2), encoding
    )
    assert load_policy(tmp_path / "p.json").to_dict() == load_policy(FIXTURE).to_dict()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 5', "Upgrade"),
        ("\n]}", "", "truncated"),
        ('"probabilities": [', '"probabilities": [0.5, ', "differ in length"),
        ('"probabilities": [0.', '"probabilities": [7.', "not a distribution"),
        ('"player": 1', '"player": 5', "no valid player"),
        ('"functions": []', '"functions": ["infostate_key"]', r"infostate_key=\.\.\."),
        ('"name": "', '"name": "edited ', "'game' entry was changed"),
        ("vr_mccfr.policy", "other", "not a vr_mccfr policy"),
    ],
)
def test_bad_files(tmp_path, old, new, message):
    (tmp_path / "p.json").write_text(FIXTURE.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        load_policy(tmp_path / "p.json")


def test_wrong_game_and_wrong_format(tmp_path):
    with pytest.raises(ValueError, match="is for the game kuhn_poker"):
        load_policy(FIXTURE, "leduc_poker")
    with pytest.raises(ValueError, match=r"\.json or \.csv"):
        load_policy(FIXTURE).save(tmp_path / "p.txt")


def test_a_policy_prints_as_a_table():
    policy = load_policy(FIXTURE)
    lines = str(policy).splitlines()
    assert len(lines) == 14
    assert lines[-2].split() == ["1", "2b", "Pass", "0.000", "Bet", "1.000"]
    assert policy._repr_html_().count("<tr>") == 13
    assert "60 of 936" in str(Solver("leduc_poker").average_policy())
    marked = Solver("kuhn_poker", infostate_key=lambda s, p: "<b>" + s.information_state_string(p))
    assert "<b>" not in marked.average_policy()._repr_html_()


@pytest.mark.parametrize(
    "slip", [('"2b"', '"2B"'), ('1, "information_state": "2b"', '0, "information_state": "2b"')]
)
def test_an_entry_that_fits_no_state_is_reported(slip, tmp_path):
    (tmp_path / "p.json").write_text(FIXTURE.read_text().replace(*slip))
    with pytest.warns(UserWarning, match="(?i)fit no state.*'2b'"):
        load_policy(tmp_path / "p.json")


@pytest.mark.parametrize("options", [{"buckets": 3}, {"backend": "cards"}], ids=str)
def test_a_file_is_the_policy_that_was_rated_where_two_actions_are_one_move(options, tmp_path):
    solver = Solver(
        "universal_poker(betting=limit,blind=1 1,raiseSize=2 4,maxRaises=1 1,firstPlayer=1 1,"
        "numSuits=2,numRanks=3,numBoardCards=0 1,bettingAbstraction=fchpa)",
        "fastest",
        **options,
    )
    scramble(solver).average_policy().save(tmp_path / "policy.json")
    found = brute_force(solver.game, load_policy(tmp_path / "policy.json"))
    assert found.values == pytest.approx(solver.values())
    assert found.exploitability == pytest.approx(solver.exploitability())


def test_the_policy_of_a_subgame_with_no_decision_left(tmp_path):
    game = poker.spot("Ks7h2d9c", ("AA", "QQ"), pot=2, stack=2, bets="a")
    state = game.new_initial_state()
    while len(state.history()) < 4:  # the hands, an all-in and a call
        state.apply_action(state.legal_actions()[-1])
    Solver(subgame(state), "fastest").average_policy().save(tmp_path / "policy.json")
    assert load_policy(tmp_path / "policy.json").to_dict() == {}


def test_a_policy_of_another_spot_is_refused_with_what_differs(tmp_path):
    first, second = (poker.spot("Ks7h2d9c3s", ("AA", "QQ"), pot=2, stack=s) for s in (2, 3))
    Solver(first, "fastest").average_policy().save(tmp_path / "policy.json")
    with pytest.raises(ValueError, match="stack"):
        load_policy(tmp_path / "policy.json", second)


def test_a_spreadsheet_takes_no_bid_for_a_date(tmp_path):
    Solver("liars_dice(dice_sides=2)").average_policy().save(tmp_path / "policy.csv")
    with open(tmp_path / "policy.csv", encoding="utf-8-sig") as stream:
        assert {row["name"] for row in csv.DictReader(stream)} == {
            *("'1-1", "'1-2", "'2-1", "'2-2", "Liar")
        }
