"""A private name of OpenSpiel's that would have no effect raises, in the top-level classes too."""

import pyspiel
import pytest

import vr_mccfr
from vr_mccfr.algorithms import cfr, discounted_cfr, external_sampling_mccfr, outcome_sampling_mccfr

KUHN = pyspiel.load_game("kuhn_poker")
OUTCOME = outcome_sampling_mccfr.OutcomeSamplingSolver
EXTERNAL = external_sampling_mccfr.ExternalSamplingSolver


def hook(*arguments):
    return 0


REFUSED = [
    (OUTCOME, "_episode", hook),
    (OUTCOME, "_regret_matching", hook),
    (OUTCOME, "_baseline_corrected_child_value", hook),
    (OUTCOME, "_num_players", 3),
    (EXTERNAL, "_update_regrets", hook),
    (EXTERNAL, "_add_regret", hook),
    (EXTERNAL, "_baseline", hook),
    (cfr.CFRSolver, "_compute_counterfactual_regret_for_player", hook),
    (cfr.CFRSolver, "_linear_averaging", True),
    (cfr.CFRPlusSolver, "_alternating_updates", False),
    (discounted_cfr.DCFRSolver, "_player_nodes", []),
    (vr_mccfr.OutcomeSamplingSolver, "_baseline", hook),
    (vr_mccfr.OutcomeSamplingSolver, "_expl", 0.1),
    (vr_mccfr.OutcomeSamplingSolver, "_infostates", {}),
    (vr_mccfr.ExternalSamplingSolver, "_update_regrets", hook),
    (vr_mccfr.ExternalSamplingSolver, "_average_type", external_sampling_mccfr.AverageType.SIMPLE),
]


@pytest.mark.parametrize(("kind", "name", "value"), REFUSED)
def test_overriding_raises(kind, name, value):
    with pytest.raises(ValueError, match=f"Mine overrides or sets OpenSpiel's private {name},"):
        type("Mine", (kind,), {name: value, "__module__": __name__})(KUHN)


@pytest.mark.parametrize(("kind", "name", "value"), REFUSED)
def test_setting_raises(kind, name, value):
    solver = kind(KUHN)
    with pytest.raises(ValueError, match=f"private {name},"):
        setattr(solver, name, value)


def test_stating_what_holds_is_harmless():
    solver = cfr.CFRPlusSolver(KUHN)
    solver._regret_matching_plus, solver._game, solver._iteration = True, KUHN, 0
    solver.evaluate_and_update_policy()
    assert solver._iteration == 1


@pytest.mark.parametrize("kind", [OUTCOME, vr_mccfr.OutcomeSamplingSolver])
def test_a_subclass_keeps_names_of_its_own(kind):
    class Counting(kind):
        def __init__(self, game):
            super().__init__(game)
            self._episode, self._game = 0, game

        def iteration(self):
            super().iteration()
            self._episode += 1

    solver = Counting(KUHN)
    solver.iteration()
    assert solver._episode == 1


def test_reading_a_name_we_lack_points_to_the_docs():
    with pytest.raises(AttributeError, match=r"_player_nodes.*docs/open_spiel\.md"):
        _ = discounted_cfr.DCFRSolver(KUHN)._player_nodes
