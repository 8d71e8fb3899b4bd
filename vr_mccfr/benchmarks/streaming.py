"""The streaming backend beside OpenSpiel's outcome samplers."""

import random
import types
import warnings
from collections.abc import Iterator
from typing import Any

import pyspiel

from vr_mccfr.benchmarks.figures import Figure, number, rates, warm_solver
from vr_mccfr.experiments import runs
from vr_mccfr.experiments.contenders import PEERS


def streaming() -> Iterator[Figure]:
    hold_em = pyspiel.hunl_game_string("fcpa")
    for name, text, goal in (
        ("dark_hex", "dark_hex", 6),
        ("phantom_ttt", "phantom_ttt", 6),
        ("no-limit hold'em", hold_em, 3),
    ):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*imperfect recall")
            ours, setup = warm_solver(text, backend="streaming", sampling="outcome")
        peers = {peer: PEERS[peer](ours.game, 0) for peer in ("python-outcome", "cpp-outcome")}
        rate = rates({"ours": ours, "bare": _bare_calls(ours.game)} | peers)
        yield Figure(
            f"Iterations a second ÷ python-outcome, {name}",
            rate["ours"] / rate["python-outcome"],
            f"{number(rate['ours'])} and {number(rate['python-outcome'])}; cpp-outcome "
            f"{number(rate['cpp-outcome'])}; bare pyspiel calls {number(rate['bare'])}; "
            f"set-up {setup:.2f} s",
            at_least=goal,
        )
    for text, name in (("chess", "chess"), (hold_em, "no-limit hold'em")):
        warm_solver("kuhn_poker", backend="streaming")
        yield Figure(f"Seconds to set up `auto`, {name}", warm_solver(text)[1], at_most=3)

    leduc = pyspiel.load_game("leduc_poker")
    peer = _after(30, leduc, PEERS["cpp-outcome"](leduc, 0))
    for label, options in (("`auto`", {}), ("outcome sampling", {"sampling": "outcome"})):
        value = _after(30, leduc, warm_solver(leduc, backend="streaming", **options)[0])
        detail = f"{value:.3g} and {peer:.3g}"
        yield Figure(
            f"Exploitability after 30 s, Leduc, {label} ÷ cpp-outcome",
            value / peer,
            detail,
            at_most=1,
        )


def _after(seconds: float, game: pyspiel.Game, solver: Any) -> float:
    runs.advance(solver, 10**12, seconds)
    return runs.rater(game, solver)()[1]


def _bare_calls(game: pyspiel.Game) -> Any:
    """The pyspiel calls that any outcome sampler in Python must make, and nothing else."""
    uniform = random.Random(0).random

    def iteration() -> None:
        for _ in range(game.num_players()):
            state = game.new_initial_state()
            while (player := state.current_player()) >= -1:
                if player < 0:
                    outcomes = state.chance_outcomes()
                    state.apply_action(outcomes[int(uniform() * len(outcomes))][0])
                else:
                    state.information_state_string(player)
                    legal = state.legal_actions()
                    state.apply_action(legal[int(uniform() * len(legal))])
            state.returns()

    return types.SimpleNamespace(iteration=iteration, average_policy=None)
