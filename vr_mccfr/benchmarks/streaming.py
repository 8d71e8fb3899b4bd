"""The streaming backend beside OpenSpiel's C++ outcome sampler."""

import random
import warnings
from collections.abc import Iterator

import pyspiel

from vr_mccfr.benchmarks import figures
from vr_mccfr.benchmarks.figures import Figure, number, rates, warm_solver
from vr_mccfr.experiments import runs
from vr_mccfr.experiments.contenders import PEERS, AnySolver


def streaming() -> Iterator[Figure]:
    """Measures iterations a second and set-up on large games, and convergence on Leduc."""
    hold_em = pyspiel.hunl_game_string("fcpa")
    for name, text in (
        ("dark_hex", "dark_hex"),
        ("phantom_ttt", "phantom_ttt"),
        ("no-limit hold'em", hold_em),
    ):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*imperfect recall")
            ours, setup = warm_solver(text, backend="streaming", sampling="outcome")
        peer = PEERS["cpp-outcome"](ours.game, 0)
        rate = rates({"ours": ours, "peer": peer, "bare": _bare_calls(ours.game)})
        yield Figure(
            f"Iterations a second ÷ cpp-outcome, {name}",
            rate["ours"] / rate["peer"],
            f"{number(rate['ours'])} and {number(rate['peer'])}; bare pyspiel calls "
            f"{number(rate['bare'])}; set-up {setup:.2f} s",
        )

    for text, name in (("chess", "chess"), (hold_em, "no-limit hold'em")):
        warm_solver("kuhn_poker", backend="streaming")  # loads the streaming kernels too
        yield Figure(f"Seconds to set up `auto`, {name}", warm_solver(text)[1], at_most=3)

    leduc = pyspiel.load_game("leduc_poker")
    peer = _exploitability_after(30, leduc, PEERS["cpp-outcome"](leduc, 0))
    for label, options in (("`auto`", {}), ("outcome sampling", {"sampling": "outcome"})):
        solver, _ = warm_solver(leduc, backend="streaming", **options)
        value = _exploitability_after(30, leduc, solver)
        detail = f"{value:.3g} and {peer:.3g}"
        yield Figure(
            f"Exploitability after 30 s, Leduc, {label} ÷ cpp-outcome",
            value / peer,
            detail,
            at_most=1,
        )


def _exploitability_after(seconds: float, game: pyspiel.Game, solver: AnySolver) -> float:
    runs.advance(solver, figures.ENDLESS, seconds)
    return figures.rate_now(game, solver)


def _bare_calls(game: pyspiel.Game) -> AnySolver:
    """The pyspiel calls that any outcome sampler in Python must make, and nothing else."""
    uniform = random.Random(0).random

    def iteration() -> None:
        for _ in range(game.num_players()):
            state = game.new_initial_state()
            # Chance is player -1, and an ending has a lower number still.
            while (player := state.current_player()) >= -1:
                if player < 0:
                    outcomes = state.chance_outcomes()
                    state.apply_action(outcomes[int(uniform() * len(outcomes))][0])
                else:
                    state.information_state_string(player)
                    legal = state.legal_actions()
                    state.apply_action(legal[int(uniform() * len(legal))])
            state.returns()

    return figures.as_solver(iteration)
