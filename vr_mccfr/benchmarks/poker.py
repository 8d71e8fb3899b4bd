"""Exact poker on the cards backend: spots, flop hold'em, and rating a strategy by its ranges."""

from collections.abc import Iterator

import numpy as np
import pyspiel

from vr_mccfr import poker
from vr_mccfr.benchmarks import races
from vr_mccfr.benchmarks.figures import Figure, in_new_process, timed, unit
from vr_mccfr.games import loading, states
from vr_mccfr.games.subgames.game import subgame
from vr_mccfr.runtime.jit import Floats, Ints
from vr_mccfr.solver import Solver

MBB_A_CHIP = 10  # in flop hold'em
# The deal, and then everyone checks: the board is 7c Td Kh 4d, and Ah on the river.
_TURN = [0, 1, 2, 3, 1, 1, 20, 33, 46, 1, 1, 9, 1, 1]
_RIVER = [*_TURN, 50]
# PioSOLVER's preset, on which open solvers are compared.
_PUBLISHED_RANGES = (
    "88+,A8s+,A5s-A2s:0.5,AJo+,ATo:0.75,K9s+,KQo,KJo:0.75,KTo:0.25,Q9s+,QJo:0.5,J8s+,JTo:0.25,"
    "T8s+,T7s:0.45,97s+,96s:0.45,87s,86s:0.75,85s:0.45,75s+:0.75,74s:0.45,65s:0.75,64s:0.5,"
    "63s:0.45,54s:0.75,53s:0.5,52s:0.45,43s:0.5,42s:0.45,32s:0.45",
    "AA:0.25,99-22,AJs-A2s,AQo-A8o,K2s+,K9o+,Q2s+,Q9o+,J6s+,J9o+,T6s+,T9o,96s+,95s:0.5,98o,86s+,"
    "85s:0.5,75s+,74s:0.5,64s+,63s:0.5,54s,53s:0.5,43s",
)
_NARROW_RANGES = ("TT+,AJs+,AKo,KQs,A5s,76s", "JJ-77,AQs-ATs,KJs+,QJs,JTs,T9s,AQo")
_NARROW_BOARDS = {"narrow flop": "Kd9c4s", "narrow turn": "Kd9c4s7h", "narrow river": "Kd9c4s7h2d"}
_THREAD_GOAL = 1.7  # the least speed-up from a second thread


def spots() -> Iterator[Figure]:
    """Measures the time and memory to solve each spot to 0.1% of the pot."""
    for name, goal, most_mb in (
        ("river with every hand", 0.2, None),
        ("turn with every hand", 0.4, None),
        ("published flop", 2.4, 1.6 * 1024),
        ("narrow flop", None, None),
        ("narrow turn", None, None),
        ("narrow river", None, None),
    ):
        seconds, peak, detail = in_new_process(_solve, name)
        yield Figure(
            f"The {name}, in U", seconds / unit(), f"{detail}; U is {unit():.1f} s", at_most=goal
        )
        yield Figure("Peak MB", peak, at_most=most_mb)
    races.warm()
    yield _second_thread("turn with every hand", iterations=20, rounds=15)
    yield _second_thread("published flop", iterations=2, rounds=9)


def flop_holdem() -> Iterator[Figure]:
    """Measures the exact solve of flop hold'em, and figures that others have published for it."""
    seconds, peak, detail = in_new_process(_solve_flop_holdem)
    yield Figure("To 1 mbb, in U", seconds / unit(), f"{detail}; U is {unit():.1f} s", at_most=6)
    yield Figure("Peak MB", peak, at_most=4096)
    solver = Solver("flop_holdem", "cfr", regrets="linear", threads=2)
    for iterations in (0, 20, 30):
        solver.run(iterations - solver.iterations)
        mbb = solver.exploitability() * MBB_A_CHIP
        yield Figure(f"Linear CFR after {iterations} iterations, in mbb", mbb, f"{mbb:.3f}")
    del solver
    yield races.second_thread(
        "flop hold'em", "flop_holdem", iterations=1, goal=_THREAD_GOAL, rounds=9
    )


def networks() -> Iterator[Figure]:
    """Measures `poker.exploitability` of a cheap strategy on flop hold'em."""
    poker.exploitability("flop_holdem(numRanks=2)", _by_ranks)  # loads the kernels
    for symmetric, goal in ((True, 0.5), (False, 6)):
        chips, seconds = timed(poker.exploitability, "flop_holdem", _by_ranks, symmetric=symmetric)
        detail = f"{seconds:.1f} s; {chips * MBB_A_CHIP:.6f} mbb; U is {unit():.1f} s"
        yield Figure(
            f"Rating with symmetric={symmetric}, in U", seconds / unit(), detail, at_most=goal
        )


def _by_ranks(state: pyspiel.State, hands: Ints) -> Floats:
    """The higher a hand's top card, the more often it takes the last action and not the first."""
    top_rank = hands[:, 1] // 4  # [hands] from 0 to 12, since a card is 4 × its rank + its suit
    odds = np.zeros((len(hands), len(state.legal_actions())))  # [hands, actions]
    odds[:, -1] = top_rank / 13
    odds[:, 0] += 1 - odds[:, -1]  # It adds, since the first action may be the last one too.
    return odds


def _spot(name: str) -> tuple[pyspiel.Game, int]:
    """Returns a spot and its pot."""
    if name == "river with every hand":
        return _no_limit_subgame("fchpa", _RIVER), 200
    if name == "turn with every hand":
        return _no_limit_subgame("fcpa", _TURN), 200
    if name == "published flop":
        pot = 180
        bets = {"flop": "52%", "turn": "55%", "river": "70%"}
        game = poker.spot("QsJh2h", _PUBLISHED_RANGES, pot=pot, stack=910, bets=bets, raises="45%")
        return game, pot
    pot = 100
    board = _NARROW_BOARDS[name]
    return poker.spot(board, _NARROW_RANGES, pot=pot, stack=400, bets="60%,a", raises="2.5x"), pot


def _no_limit_subgame(betting_abstraction: str, moves: list[int]) -> pyspiel.Game:
    game = loading.load(pyspiel.hunl_game_string(betting_abstraction))
    return subgame(states.replay(game, moves))


def _second_thread(name: str, iterations: int, rounds: int) -> Figure:
    game, _ = _spot(name)
    return races.second_thread(name, game, iterations, _THREAD_GOAL, rounds)


def _solve(name: str) -> tuple[float, float, str]:
    """Solves a spot to 0.1% of the pot, and returns what `races.report` does.

    For a spot with ranges, the line also says how often each first action is played.
    """
    races.warm()
    (game, pot), setup = timed(_spot, name)
    seconds, solver = races.race(game, "fastest", target=pot / 1000)
    seconds, peak, detail = races.report(setup + seconds, solver)
    if "every hand" in name:
        return seconds, peak, detail
    table = poker.table(solver)
    pairs = zip(table.actions, table.shares, strict=True)
    shares = ", ".join(f"{action} {share:.1%}" for action, share in pairs)
    return seconds, peak, f"{detail}; first {shares}"


def _solve_flop_holdem() -> tuple[float, float, str]:
    races.warm()
    seconds, solver = races.race("flop_holdem", "fastest", target=1 / MBB_A_CHIP)
    return races.report(seconds, solver)
