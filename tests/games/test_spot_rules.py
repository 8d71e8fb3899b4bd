"""The rules of a spot's tree, against trees that are written out in full and a plain reference."""

import math
import pickle
import random
import re
import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from vr_mccfr import Solver, load_policy, poker, subgame
from vr_mccfr.games import moves
from vr_mccfr.games.poker.spot import build, spot

FLOP, TURN, RIVER = "QsJh2h", "QsJh2h7c", "QsJh2h7c3d"
FEW = ("AsAd,5c4c", "KdKc")
EVERY_RULE = {
    "pot": 5.5,
    "stack": 20.25,
    "bets": {"oop": "1/3", "ip": {"turn": "e", "river": "2.5c,a"}},
    "raises": {"oop": "3x", "ip": "pot"},
    "donks": "25",
    "max_raises": {"ip": 1},
    "all_in_threshold": "2/3",
    "chip": 0.05,
}


def after(game, line=""):
    return moves.replay(game, ["AsAd", "KdKc", *filter(None, line.split(","))])


def offered(game, line=""):
    state = after(game, line)
    return " ".join(moves.short_name(state, action) for action in state.legal_actions())


def lines_of(game):
    """Each line from the start to an ending, with a slash for a board card."""

    def walk(state, line):
        if state.is_terminal():
            yield " ".join(line)
        elif state.is_chance_node():
            yield from walk(state.child(state.legal_actions()[0]), [*line, "/"])
        else:
            for action in state.legal_actions():
                yield from walk(state.child(action), [*line, moves.short_name(state, action)])

    return list(walk(after(game), []))


TREES = {
    "sizes by player": (
        RIVER,
        {
            "bets": {"oop": "25%", "ip": "100%"},
            "raises": {"oop": "a", "IP": {"river": "3x"}},
        },
        """
        check check
        check bet:100 fold
        check bet:100 call
        check bet:100 raise:400 fold
        check bet:100 raise:400 call
        bet:25 fold
        bet:25 call
        bet:25 raise:75 fold
        bet:25 raise:75 call
        bet:25 raise:75 raise:400 fold
        bet:25 raise:75 raise:400 call
        """,
    ),
    "IP never raises a raise, and OOP raises up to the second": (
        RIVER,
        {"bets": "10%", "raises": "2x", "max_raises": {"oop": 2, "ip": 1}},
        """
        check check
        check bet:10 fold
        check bet:10 call
        check bet:10 raise:20 fold
        check bet:10 raise:20 call
        bet:10 fold
        bet:10 call
        bet:10 raise:20 fold
        bet:10 raise:20 call
        bet:10 raise:20 raise:40 fold
        bet:10 raise:20 raise:40 call
        """,
    ),
    "a donk follows only a call by OOP, and raises are counted anew": (
        TURN,
        {
            "bets": {"oop": "50c", "ip": {"turn": "20c", "river": ""}},
            "raises": {"oop": "", "ip": "2x"},
            "donks": {"river": "7c"},
            "max_raises": 1,
        },
        """
        check check / check check
        check check / bet:50 fold
        check check / bet:50 call
        check check / bet:50 raise:100 fold
        check check / bet:50 raise:100 call
        check bet:20 fold
        check bet:20 call / check check
        check bet:20 call / bet:7 fold
        check bet:20 call / bet:7 call
        check bet:20 call / bet:7 raise:14 fold
        check bet:20 call / bet:7 raise:14 call
        bet:50 fold
        bet:50 call / check check
        bet:50 call / bet:50 fold
        bet:50 call / bet:50 call
        bet:50 call / bet:50 raise:100 fold
        bet:50 call / bet:50 raise:100 call
        bet:50 raise:100 fold
        bet:50 raise:100 call / check check
        bet:50 raise:100 call / bet:7 fold
        bet:50 raise:100 call / bet:7 call
        bet:50 raise:100 call / bet:7 raise:14 fold
        bet:50 raise:100 call / bet:7 raise:14 call
        """,
    ),
    "the threshold counts earlier rounds, and holds from exactly its share": (
        TURN,
        {"bets": {"oop": "99c,100c", "ip": ""}, "raises": "", "all_in_threshold": "50%"},
        """
        check check / check check
        check check / bet:99 fold
        check check / bet:99 call
        check check / bet:100 fold
        check check / bet:100 call
        bet:99 fold
        bet:99 call / check check
        bet:99 call / bet:99 fold
        bet:99 call / bet:99 call
        bet:99 call / bet:100 fold
        bet:99 call / bet:100 call
        bet:100 fold
        bet:100 call / check check
        bet:100 call / bet:99 fold
        bet:100 call / bet:99 call
        bet:100 call / bet:300 fold
        bet:100 call / bet:300 call
        """,
    ),
    "big blinds": (  # 33% of 5.5 is 1.815, and 60% of 9.14 is 5.484.
        RIVER,
        {"pot": 5.5, "stack": 17.5, "bets": {"oop": "33", "ip": ""}, "raises": "60"},
        """
        check check
        bet:1.82 fold
        bet:1.82 call
        bet:1.82 raise:7.3 fold
        bet:1.82 raise:7.3 call
        bet:1.82 raise:7.3 raise:17.5 fold
        bet:1.82 raise:7.3 raise:17.5 call
        """,
    ),
    "equal bets": (  # 100 and then 300 are each the pot.
        TURN,
        {"bets": {"oop": "e", "ip": ""}, "raises": ""},
        """
        check check / check check
        check check / bet:400 fold
        check check / bet:400 call
        bet:100 fold
        bet:100 call / check check
        bet:100 call / bet:300 fold
        bet:100 call / bet:300 call
        """,
    ),
}


@pytest.mark.parametrize("name", TREES)
def test_a_tree_in_full(name):
    board, rules, tree = TREES[name]
    game = spot(board, FEW, **{"pot": 100, "stack": 400} | rules)
    assert lines_of(game) == [line.strip() for line in tree.strip().splitlines()]


def reference_lines(rounds, pot, stack, chip, threshold, sizes, caps):
    """The same tree from the manual's words, in fractions, and with the line as its only state."""

    def total(size, settled, bet, last_bet):
        if size == "a":
            return stack - settled
        number, unit = Fraction(size[:-1]), size[-1]
        pot_after_call = pot + 2 * (settled + bet)
        wanted = {"%": bet + pot_after_call * number / 100, "x": bet * number, "c": bet + number}
        rounded = chip * math.floor(wanted[unit] / chip + Fraction(1, 2))
        legal = max(rounded, bet + chip, 2 * bet - last_bet)
        is_all_in = settled + wanted[unit] >= stack or settled + legal >= threshold * stack
        return stack - settled if is_all_in else legal

    def next_round(left, line, settled, oop_called):
        if left == 1 or settled == stack:
            yield " ".join([*line, *"/" * (left - 1)])
        else:
            yield from turn(left - 1, [*line, "/"], settled, 0, [0, 0], oop_called)

    def turn(left, line, settled, player, bets, oop_called=False):
        *_, last_bet, bet = bets
        if bet:
            yield " ".join([*line, "fold"])
            yield from next_round(left, [*line, "call"], settled + bet, player == 0)
        elif player == 0:
            yield from turn(left, [*line, "check"], settled, 1, bets)
        else:
            yield from next_round(left, [*line, "check"], settled, False)
        if bet and (settled + bet == stack or len(bets) - 3 >= caps[player]):
            return
        listed = sizes["donks"] if oop_called else sizes["raises" if bet else "bets"][player]
        for amount in sorted({total(size, settled, bet, last_bet) for size in listed}):
            name = f"{'raise' if bet else 'bet'}:{float(amount):.12g}"
            yield from turn(left, [*line, name], settled, 1 - player, [*bets, amount])

    return list(turn(rounds, [], 0, 0, [0, 0]))


@pytest.mark.parametrize("seed", range(40))
def test_a_random_tree_is_the_references_and_comes_back_from_its_arguments(seed):
    generator = random.Random(seed)

    def some(*more):
        choices = ["33%", "75%", "12.5%", "150%", "2.5c", "7c", "a", *more]
        return generator.sample(choices, generator.choice([0, 1, 1, 2]))

    board = generator.choice([FLOP, TURN, TURN])
    pot = Fraction(generator.randint(20, 200), generator.choice([4, 10]))
    stack = Fraction(generator.randint(20, 400), generator.choice([4, 10]))
    chip = Fraction(generator.choice(["0.01", "0.25", "1", "3"]))
    threshold = Fraction(generator.choice([100, 67, 40]), 100)
    caps = [generator.choice([0, 1, 2]) for _ in range(2)]
    sizes = {"bets": [some(), some()], "raises": [some("2.5x"), some("1.2x")], "donks": some()}
    game = build(
        board,
        FEW,
        pot=float(pot),
        stack=float(stack),
        chip=float(chip),
        all_in_threshold=float(threshold),
        donks=sizes["donks"],
        bets=dict(zip(["oop", "ip"], sizes["bets"], strict=True)),
        raises=dict(zip(["oop", "ip"], sizes["raises"], strict=True)),
        max_raises=dict(zip(["oop", "ip"], caps, strict=True)),
    )
    rounds = 6 - len(game.board)
    assert lines_of(game) == reference_lines(rounds, pot, stack, chip, threshold, sizes, caps)
    assert build(**game.arguments()).rules == game.rules


def test_a_spot_without_the_new_rules_is_stored_as_it_always_was():
    both = {"oop": "50", "ip": "1/2"}
    game = spot(RIVER, FEW, pot=100.0, stack=400, bets=both, chip=1, max_raises={"ip": None})
    assert str(game) == "poker spot QsJh2h7c3d (pot 100, stack 400)"
    assert str(list(game.arguments().items())[2:]) == (
        "[('pot', 100), ('stack', 400), ('bets', {'river': '50%'}), "
        "('raises', {'river': '100%,a'})]"
    )


@pytest.mark.parametrize(
    ("amounts", "expected"),
    [
        ({"pot": 0.1 + 0.2, "stack": 100 - 99.1}, "check bet:0.15 bet:0.9"),
        ({"pot": np.float32(5.3), "stack": Decimal("97.5")}, "check bet:2.65 bet:97.5"),
        ({"pot": Fraction(11, 2), "stack": 97}, "check bet:2.75 bet:97"),
        ({"pot": 2040, "stack": 9740, "chip": 100}, "check bet:1000 bet:9740"),
        ({"pot": 4e-9, "stack": 9e-9, "chip": 1e-9}, "check bet:0.000000002 bet:0.000000009"),
        ({"pot": 0.5, "stack": 10**10 - 0.01}, "check bet:0.25 bet:9999999999.99"),
        ({"pot": 10**12, "stack": 10**12}, "check bet:500000000000 bet:1000000000000"),
    ],
)
def test_amounts(amounts, expected):
    game = spot(RIVER, FEW, bets="50%,a", raises="", **amounts)
    assert offered(game) == expected
    bet = expected.split()[1]
    assert after(game, f"{bet},call").returns()[0] == pytest.approx(game.pot / 2 + float(bet[4:]))
    assert pickle.loads(pickle.dumps(game)).rules == game.rules


@pytest.mark.parametrize("backend", ["compiled", "hands", "graph", "cards"])
def test_a_change_of_unit_scales_every_figure(backend):
    rules = {"bets": "33%,a", "raises": "2.5x", "all_in_threshold": "67%"}
    figures = []
    for pot, stack in ((550, 2025), (5.5, 20.25)):
        game = spot(RIVER, FEW, pot=pot, stack=stack, **rules)
        solver = Solver(game, "cfr", backend=backend)
        solver.run(3)
        values = solver.action_values(after(game, "check")).values()
        figures.append(np.array([solver.values()[0], solver.exploitability(), *values]))
    assert figures[0] == pytest.approx(100 * figures[1], rel=1e-4)


def test_every_rule_saves_resumes_and_pickles(tmp_path):
    game = spot(TURN, FEW, **EVERY_RULE)
    solver = Solver(game, "fastest", threads=1)
    solver.run(5)
    solver.save(tmp_path / "run")
    solver.average_policy().save(tmp_path / "policy.json")
    state = after(game, "check,bet,call,8d")
    assert load_policy(tmp_path / "policy.json")(state) == solver.average_policy()(state)
    twins = [Solver.load(tmp_path / "run"), pickle.loads(pickle.dumps(solver))]
    solver.run(5)
    for twin in twins:
        twin.run(5)
        assert twin.game.rules == game.rules and twin.values() == solver.values()
    river = pickle.loads(pickle.dumps(subgame(state, solver.average_policy())))
    assert poker.table(Solver(river, "fastest", threads=1)).actions == ["check", "bet:4"]
    for name in ("donks", "max_raises", "all_in_threshold", "chip"):
        other = spot(TURN, FEW, **EVERY_RULE | {name: None})
        with pytest.raises(ValueError, match=f"differ in {name}\\."):
            Solver.load(tmp_path / "run", other)
        with pytest.raises(ValueError, match=f"differ in {name}"):
            Solver(other, "fastest", locked={0: solver.average_policy()})


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"pot": 6, "bets": "33%,35%"}, "chip=1, rounding merges 33% and 35% into bet:2, for OOP"),
        ({"pot": 6, "bets": "25%"}, "moves 25% from 1.5 to bet:2.* such as chip=0.01,"),
        ({"bets": "0.1%"}, "moves 0.1% from 0.1 to bet:1"),
        ({"bets": "3c", "raises": "2.5x"}, "moves 2.5x from 7.5 to raise:8, for IP .* pot of 103"),
        ({"bets": "399.7c,a"}, "merges 399.7c and a into bet:400"),
        ({"bets": "19.9c", "chip": 3}, "moves 19.9c from 19.9 to bet:21.* chip=0.03"),
        ({"pot": 1, "stack": 10**12, "bets": "50%"}, "A smaller chip would"),
        ({"bets": ("", "33%")}, re.escape("write bets={'oop': '', 'ip': '33%'}")),
        ({"bets": ("33%", "75%")}, "one list of sizes, which both players get"),
        ({"raises": {"river": ["3x,a", "a"]}}, "In raises, '3x,a' and 'a' are read as one list"),
        ({"donks": "50%"}, "donks has no effect on the river"),
        ({"donks": {"River": "50%"}}, "donks has no effect on the river"),
    ],
)
def test_warnings(rules, message):
    with pytest.warns(UserWarning, match=message) as heard:
        game = spot(RIVER, FEW, **{"pot": 100, "stack": 400, "bets": "50%", "raises": ""} | rules)
    assert [warning.filename for warning in heard] == [__file__]
    assert pickle.loads(pickle.dumps(game)).rules == game.rules  # which does not warn again


@pytest.mark.parametrize(
    "rules",
    [
        {"pot": 6, "bets": "25%,33%,40%", "chip": 0.01},
        {"bets": "20c", "chip": 3},  # 21 is a twentieth more, and not over it
        {"bets": "500%,600%,a"},
        {"bets": "300%,310%", "all_in_threshold": "67%"},
        {"bets": "100%", "raises": "1%,2%,1.1x"},  # Each becomes the least raise.
        {"bets": "100%", "raises": "100%,4x", "max_raises": 1},
        {"bets": ["33%", "75%"]},
        {"bets": {"oop": ("33%", "75%"), "ip": ""}},
    ],
)
def test_what_is_not_due_to_rounding_gives_no_warning(rules):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        spot(RIVER, FEW, **{"pot": 100, "stack": 400, "raises": ""} | rules)
    assert heard == []


def advice_in(refusal):
    """Each set of rules with which a refusal says that the spot fits."""
    listed = re.search(r"It fits with (.*?)\.(?: |$)", str(refusal.value))[1]
    return [eval(f"dict({each.replace(' and ', ',')})") for each in listed.split(", or with ")]


def test_a_tree_that_is_too_large_names_rules_that_fit():
    rules = {"pot": 100, "stack": 2500, "bets": "25%,50%,100%,a", "raises": "50%,a"}
    with pytest.raises(ValueError, match="too large") as refusal:
        build(FLOP, FEW, **rules)
    advice = advice_in(refusal)
    assert [list(change) for change in advice] == [["max_raises"], ["all_in_threshold"], ["donks"]]
    assert all(build(FLOP, FEW, **rules | change).tree_size for change in advice)
    with pytest.raises(ValueError, match="too large"):
        build(FLOP, FEW, **rules, max_raises=advice[0]["max_raises"] + 1)


def test_sizes_to_drop_are_given_by_player_and_with_the_donks():
    many = ",".join(f"{percent}%" for percent in range(10, 200, 10))
    rules = {"pot": 100, "stack": 10**6, "bets": {"oop": many, "ip": many + ",a"}, "donks": many}
    with pytest.raises(ValueError, match=r"are not enough.* from the river donks") as refusal:
        build(FLOP, FEW, **rules, raises="")
    left = eval("dict({})".format(re.search("leaves (.*)[.]$", str(refusal.value))[1]))
    assert build(FLOP, FEW, **rules | left).arguments()["bets"]["ip"]["flop"].endswith("190%,a")


def test_a_spot_that_is_too_large_for_memory_names_rules_that_fit():
    rules = {"pot": 100, "stack": 1000, "bets": "50%", "raises": "50%"}
    ranges = ("22+,A2s+", "22+,A2s+")
    options = {"sampling": "full", "max_memory_mb": 2, "threads": 1}
    with pytest.raises(ValueError, match="does not fit in memory") as refusal:
        Solver(spot(TURN, ranges, **rules), "fastest", **options)
    advice = advice_in(refusal)
    for change in advice:
        assert Solver(spot(TURN, ranges, **rules | change), "fastest", **options).iterations == 0
    looser = spot(TURN, ranges, **rules, max_raises=advice[0]["max_raises"] + 1)
    with pytest.raises(ValueError, match="does not fit in memory"):
        Solver(looser, "fastest", **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pot": "5.5"}, "pot must be a number above 0"),
        ({"pot": True}, "pot must be a number above 0"),
        ({"pot": math.nan}, "pot must be a number above 0"),
        ({"stack": 10**12 + 1}, "stack must be .* at most 1,000,000,000,000"),
        ({"stack": 10**5000}, "stack must be .* at most 1,000,000,000,000"),
        ({"stack": 10**10 + 0.5}, "stack can be at most 10,000,000,000 .* steps of 0.01"),
        ({"pot": 10 / 3}, "9 decimal places.* Round it"),
        ({"chip": 1e-10}, "chip may have 9 decimal places"),
        ({"chip": 0}, "chip must be a number above 0"),
        ({"bets": {"oop": "50%"}}, "bets has no sizes for ip"),
        ({"bets": {"oop": "", "ip": {"turn": ""}}}, "no sizes for the river"),
        ({"bets": {"oop": "", "ip": "", "turn": ""}}, "Unknown player in bets: 'turn'"),
        ({"bets": {"turn": {"oop": "", "ip": ""}, "river": ""}}, "inside out"),
        ({"bets": {"oop": None, "ip": ""}}, "bets must be a string"),
        ({"donks": {"turn": ""}}, "donks has no sizes for the river"),
        ({"donks": {"oop": "50%"}}, "Unknown round in donks"),
        ({"donks": "2x"}, "no last bet"),
        ({"max_raises": -1}, "max_raises must be a whole number"),
        ({"max_raises": {"ip": {"river": 1.5}}}, "max_raises must be a whole number"),
        ({"max_raises": (2, 1)}, "For a cap each"),
        ({"all_in_threshold": "101%"}, "all_in_threshold must be a share"),
        ({"all_in_threshold": 1.5}, "all_in_threshold must be a share"),
        ({"all_in_threshold": 0}, "all_in_threshold must be a share"),
        ({"all_in_threshold": {"oop": "67%"}}, "all_in_threshold must be a share"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        spot(TURN, FEW, **{"pot": 100, "stack": 100} | change)
