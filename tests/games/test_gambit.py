"""A Gambit file gives the game that it describes."""

import copy
import itertools
import pickle
import random
import tracemalloc
from fractions import Fraction

import pyspiel
import pytest
import small_games
from open_spiel.python.algorithms import exploitability

from vr_mccfr import Solver
from vr_mccfr.games import gambit, loading

HEAD = 'EFG 2 R "" { "A" "B" }\n'
NAMES = ["", "", "a", "b", "#2", 'say "é"', "{ p }", "x,\ny"]


def parse(text):
    return gambit.parse(text, "The text")


def states(state):
    yield state
    for action in state.legal_actions():
        yield from states(state.child(action))


def quoted(name):
    return '"' + name.replace('"', '\\"') + '"'


def random_file(generator):
    """Text in a random spelling, and each node's (set or None, probabilities or payoffs)."""
    players, sets, outcomes, nodes = generator.randint(1, 4), {}, {}, []
    words = ["EFG 2 R", quoted(generator.choice(NAMES)), "{", *['""'] * players, "}"]

    def outcome():
        number = generator.choice([0, 0, 1, 5, 70, 10**12])
        words.append(str(number))
        if number and (number not in outcomes or generator.random() < 0.5):
            fresh = [Fraction(generator.randint(-(10**12), 10**12), 3**25) for _ in range(players)]
            payoffs = outcomes.setdefault(number, fresh)
            words.extend(['""', "{", generator.choice([" ", ", "]).join(map(str, payoffs)), "}"])
        return outcomes.get(number, [0] * players)

    def grow(depth, paid):
        leaf, name = generator.random() < depth / 4, quoted(generator.choice(NAMES))
        key = player, number = generator.randint(0, players), generator.choice([3, 8, 2**40])
        if leaf:
            words.extend(["t", name])
        else:
            words.extend(["p", name, str(player)] if player else ["c", name])
            words.append(str(number))
            if key not in sets or generator.random() < 0.5:
                fresh = generator.choices(NAMES, k=generator.randint(1, 3))
                labels = sets.setdefault(key, fresh)
                odds = [Fraction(2 * k + 1, len(labels) ** 2) for k in range(len(labels))]
                moves = [
                    f"{quoted(a)} {'' if player else p}" for a, p in zip(labels, odds, strict=True)
                ]
                words.extend([quoted(labels[0]), "{", *moves, "}"])
        paid = [a + b for a, b in zip(paid, outcome(), strict=True)]
        nodes.append((None, paid) if leaf else (key, sets[key]))
        for _ in () if leaf else sets[key]:
            grow(depth + 1, paid)

    grow(0, [0] * players)
    return "".join(word + generator.choice([" ", "\r\n", "\t"]) for word in words), nodes


@pytest.mark.parametrize("seed", range(60))
def test_a_random_tree_comes_back(seed):
    text, nodes = random_file(random.Random(seed))
    for state, (key, content) in zip(states(parse(text).new_initial_state()), nodes, strict=True):
        if key is None:
            assert state.returns() == pytest.approx(list(map(float, content)), abs=1e-14)
            continue
        actions, (player, number) = state.legal_actions(), key
        names = list(map(state.action_to_string, actions))
        assert len(set(actions)) == len(set(names)) == len(content)
        assert all(n == c for n, c in zip(names, content, strict=True) if content.count(c) == 1)
        if player:
            expected = f"{player - 1}-{player - 1}-{number}-{content[0]}"
            assert state.information_state_string() == expected
        else:
            odds = [(2 * k + 1) / len(content) ** 2 for k in range(len(content))]
            assert [p for _, p in state.chance_outcomes()] == odds


@pytest.mark.parametrize("seed", range(20))
def test_a_random_table_comes_back_from_both_forms(seed):
    generator = random.Random(seed)
    shape = [generator.randint(1, 3) for _ in range(generator.randint(1, 4))]
    outcomes = [[0] * len(shape)] + [[generator.randint(-9, 9) for _ in shape] for _ in range(4)]
    profiles = [p[::-1] for p in itertools.product(*map(range, shape[::-1]))]
    chosen = [generator.randrange(5) for _ in profiles]
    head = 'NFG 1 R "" { ' + '"" ' * len(shape) + "}"
    spelled = [" ".join(map(str, row)) for row in outcomes]
    counted = f"{{ {' '.join(map(str, shape))} }} {' '.join(spelled[k] for k in chosen)}"
    named = "{" + "".join("{" + '"s"' * size + "}" for size in shape) + '} "comment" {'
    named += "".join(f'{{ "" {row} }}' for row in spelled[1:]) + "}" + " ".join(map(str, chosen))
    for body in (counted, named):
        game = loading.load(parse(head + body))
        for profile, k in zip(profiles, chosen, strict=True):
            state = game.new_initial_state()
            for action in profile:
                state.apply_action(action)
            assert state.returns() == outcomes[k]


def test_damaged_text_gives_a_game_or_a_value_error():
    generator, refused = random.Random(0), 0
    for _ in range(500):
        words = random_file(generator)[0].split(" ")
        words[generator.randrange(len(words))] = generator.choice([*'"{}\\0pt', "", "1e999", "-1"])
        try:
            assert parse(" ".join(words)).num_players() > 0
        except ValueError as error:
            assert str(error).startswith("The text ")
            refused += 1
    assert refused > 300


@pytest.mark.parametrize(
    "text",
    [
        small_games.SKEWED,
        small_games.SKEWED.replace('"left" "right" "wait"', '"wait" "down" "left"'),
        small_games.SKEWED.replace('"late"', '"C:\\"').replace('"up"', '""'),
        small_games.ABSENT_MINDED.replace("junction", "a\\\\b"),
    ],
)
def test_keys_and_action_numbers_are_those_of_open_spiel(text):
    def view(game):
        yield game.num_distinct_actions(), game.max_chance_outcomes(), game.max_game_length()
        yield game.get_type().utility, game.get_type().information, game.min_utility()
        for state in states(game.new_initial_state()):
            yield str(state), state.returns(), state.information_state_string(1)
            yield [(action, state.action_to_string(action)) for action in state.legal_actions()]
            yield state.is_player_node() and state.information_state_tensor()

    assert list(view(parse(text))) == list(view(pyspiel.load_efg_game(text)))


def test_open_spiel_solves_and_rates_the_game():
    ratings = []
    for game in (parse(small_games.SKEWED), small_games.load("skewed")):
        cpp, ours = pyspiel.CFRSolver(game), Solver(game, "cfr+")
        sampled = pyspiel.ExternalSamplingMCCFRSolver(game, 1)
        for _ in range(20):
            cpp.evaluate_and_update_policy()
            sampled.run_iteration()
            ours.iteration()
        ratings.append(
            [
                pyspiel.exploitability(game, cpp.average_policy()),
                pyspiel.nash_conv(game, sampled.average_policy(), True),
                exploitability.exploitability(game, ours.average_policy()),
            ]
        )
    assert ratings[0] == pytest.approx(ratings[1])


def test_games_and_states_pickle_and_copy():
    state = parse(small_games.SKEWED).new_initial_state().child(1)
    for twin in (pickle.loads(pickle.dumps(state)), copy.deepcopy(state)):
        assert (twin.history(), twin.child(1).returns()) == ([1], [0.5, -0.5])
    with pytest.raises(pyspiel.SpielError, match="not legal"):
        state.child(3)


@pytest.mark.parametrize(
    ("payoffs", "utility"),
    [
        (("1e-7 3e-7", "4e-7 1e-7"), "GENERAL_SUM"),
        (("1e-7 3e-7", "3e-7 1e-7"), "CONSTANT_SUM"),
        (("1/3 -0.333333", "-1 1"), "ZERO_SUM"),
        (("1000000001 -1000000000", "0 0"), "GENERAL_SUM"),
        (("1 1", "2 2"), "IDENTICAL"),
    ],
)
def test_the_utility_type_does_not_depend_on_small_units(payoffs, utility):
    tree = HEAD + 'p "" 1 1 "" {{ "x" "y" }} 0 t "" 1 {{ {} }} t "" 2 {{ {} }}'.format(*payoffs)
    table = 'NFG 1 R "" { "A" "B" } { 2 1 } ' + " ".join(payoffs)
    assert {parse(text).get_type().utility.name for text in (tree, table)} == {utility}


def test_long_fractions_and_rounded_probabilities():
    third = f"{'1' * 5000}/{'3' * 5000}"
    text = HEAD + f'c "" 1 "" {{ "x" 0.499998 "y" 0.499998 }} 1 {{ {third} 0 }} t "" 0 t "" 1'
    root = parse(text).new_initial_state()
    assert root.chance_outcomes() == [(0, 0.5), (1, 0.5)]
    assert [root.child(action).returns() for action in (0, 1)] == [[1 / 3, 0], [2 / 3, 0]]


def test_reading_takes_at_most_25_times_the_size():
    actions = " ".join(f'"{k}"' for k in range(80))
    row = f'p "" 2 1 "" {{ {actions} }} 0\n' + 't "" 0\n' * 80
    text = HEAD + f'p "" 1 1 "" {{ {actions} }} 0\n' + row * 80
    parse(text)
    tracemalloc.start()
    try:
        parse(text)
        assert tracemalloc.get_traced_memory()[1] < 25 * len(text)
    finally:
        tracemalloc.stop()


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "tree").write_text(small_games.SKEWED)
    (tmp_path / "g.nfg").write_text('NFG 1 R "" { "A" "B" } { 1 1 } 5 -5')
    trees = ["~/tree", "efg_game(filename=~/tree)", "misere(game=efg_game(filename=~/tree))"]
    for name in (*trees, "~/g.nfg", "nfg_game(filename=~/g.nfg)"):
        assert loading.load(name).max_utility() == 5


def test_a_wrapper_does_not_misread_a_file(tmp_path):
    (tmp_path / "g.efg").write_text(small_games.SKEWED.replace("wait", "left"))
    with pytest.raises(ValueError, match="would misread"):
        loading.load(f"misere(game=efg_game(filename={tmp_path / 'g.efg'}))")


@pytest.mark.parametrize("form", ["{}", "{}.efg", "kuhn_poker({}=1)", "kuhn_poker(players={})"])
def test_a_long_game_string_is_cut_short(form):
    with pytest.raises((ValueError, FileNotFoundError)) as caught:
        loading.load(form.format("x" * 5000))
    assert "x" * 300 not in str(caught.value)
