"""The time from a game string to an equilibrium, set-up included.

A *race* times a solver from its constructor to a target, by default an exploitability of 0.001. The
usual rival is CFR+ on the *walked* tree, which is built by visiting every history through pyspiel.
"""

import math
import statistics
from collections.abc import Iterator
from typing import Any

from vr_mccfr import display
from vr_mccfr.benchmarks import convergence, figures
from vr_mccfr.benchmarks.figures import (
    Figure,
    in_new_process,
    number,
    rates,
    seconds_of,
    timed,
    unit,
)
from vr_mccfr.games.loading import GameLike
from vr_mccfr.solver import Solver, engine_of

_POKER = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 1,raiseSize=2 4,"
    "firstPlayer=1 1,maxRaises={raises} {raises},numSuits=2,numRanks={ranks},numHoleCards=1,"
    "numBoardCards=0 1)"
)
GAMES = {
    "Big Leduc": _POKER.format(raises=6, ranks=12),
    "Leduc-13": _POKER.format(raises=2, ranks=13),
    "Liar's Dice": "liars_dice",
    "Battleship 3×2": "battleship(board_width=3,board_height=2,ship_sizes=[2],ship_values=[1],"
    "num_shots=4,allow_repeated_shots=False)",
}
_WALKED: dict[str, Any] = {"backend": "compiled", "max_histories": 10**7}
_UNLISTED = "tiny_bridge_2p"  # Its model has to be walked, or compared on every history.
_MOST_SECONDS = 600  # of solving, after which a race counts as never finished


def fastest() -> Iterator[Figure]:
    """Measures the time of `fastest` to 0.001, beside that of CFR+ on the walked tree."""
    warm()
    for name, goal, rounds in (
        ("Big Leduc", 20, 1),
        ("Leduc-13", 10, 5),
        ("Liar's Dice", 2.5, 5),
        ("Battleship 3×2", 3, 1),
    ):
        walked, ours, solver = _walked_and_fastest(GAMES[name], rounds)
        detail = f"{walked:.3g} s and {ours:.3g} s; {_choices(solver)}"
        detail = display.marked(detail, solver.verified)
        yield Figure(f"Walked `cfr+` ÷ `fastest`, {name}", walked / ours, detail, at_least=goal)

    seconds, solver = race(_UNLISTED, "fastest")
    detail = f"{solver.size.histories:,} histories; {_choices(solver)}"
    name = f"Seconds for `fastest`, to a NashConv of 0.001, {_UNLISTED}, which is not a known game"
    yield Figure(display.marked(name, solver.verified), seconds, detail)

    for name, game in convergence.ten_games().items():
        walked, ours, solver = _walked_and_fastest(game, rounds=5)
        detail = f"{ours:.3g} s and {walked:.3g} s; {_choices(solver)}"
        detail = display.marked(detail, solver.verified)
        yield Figure(f"`fastest` ÷ walked `cfr+`, {name}", ours / walked, detail, at_most=1.3)


def _choices(solver: Solver) -> str:
    """Returns the backend and the regret rule that `fastest` has chosen."""
    return f"{solver.config.backend}, {solver.config.regrets}"


def hands() -> Iterator[Figure]:
    """Measures `backend="hands"` on a large Liar's Dice, and beside the tree on Big Leduc."""
    seconds, peak, detail = in_new_process(_dice)
    yield Figure("Two five-sided dice each, to 0.001, in U", seconds / unit(), detail, at_most=6)
    yield Figure("Peak MB", peak, f"U is {unit():.1f} s", at_most=3072)

    warm()
    hands_seconds, on_hands = race(GAMES["Big Leduc"], "auto")
    tree_seconds, on_tree = race(GAMES["Big Leduc"], "auto", **_WALKED)
    rate = rates({"hands": on_hands, "tree": on_tree})
    yield Figure(
        "`auto`, Big Leduc: iterations, hands ÷ tree",
        rate["hands"] / rate["tree"],
        f"{number(rate['hands'])} and {number(rate['tree'])} a second",
        at_least=10,
    )
    yield Figure(
        "Time to 0.001, tree ÷ hands",
        tree_seconds / hands_seconds,
        f"{tree_seconds:.3g} s and {hands_seconds:.3g} s",
        at_least=5,
    )


def threads() -> Iterator[Figure]:
    """Measures the speed-up from a second thread on the hands and graph backends."""
    warm()
    dice = "liars_dice(numdice=2,dice_sides=4)"
    yield second_thread("two four-sided dice each", dice, iterations=50, goal=1.6)
    yield second_thread("Battleship 3×2", GAMES["Battleship 3×2"], iterations=6, goal=1.6)


def second_thread(
    name: str, game: GameLike, iterations: int, goal: float, rounds: int = 15
) -> Figure:
    """Returns how many times as fast `fastest` iterates on two threads as on one.

    Both solvers do the same iterations, in turns, since later ones skip more of the tree.
    """
    on_one = Solver(game, "fastest", threads=1)
    on_two = Solver(game, "fastest", threads=2)
    ratios = []
    for _ in range(rounds):
        seconds_on_one = seconds_of(on_one.run, iterations)
        seconds_on_two = seconds_of(on_two.run, iterations)
        ratios.append(seconds_on_one / seconds_on_two)
    detail = f"{min(ratios):.2f} to {max(ratios):.2f}; {on_one.config.backend}"
    return Figure(f"Two threads ÷ one, {name}", statistics.median(ratios), detail, at_least=goal)


def warm() -> None:
    """Loads the kernels that the timed runs will need."""
    for backend in ("compiled", "hands", "graph"):
        for algorithm in ("auto", "fastest"):
            Solver("kuhn_poker", algorithm, backend=backend).run(target=0.1)
    Solver("flop_holdem(numRanks=2)", "fastest", backend="cards").run(target=50)


def race(
    game: GameLike, algorithm: str, target: float = 1e-3, **options: Any
) -> tuple[float, Solver]:
    """Returns the seconds from the game to the target, or infinity, and the solver."""
    solver, setup = timed(Solver, game, algorithm, **options)
    seconds = setup + seconds_of(solver.run, target=target, seconds=_MOST_SECONDS)
    if engine_of(solver).distance() <= target:
        return seconds, solver
    return math.inf, solver


def race_seconds(game: GameLike, algorithm: str, **options: Any) -> float:
    """Returns only the seconds of a race, and so lets go of its solver."""
    seconds, _ = race(game, algorithm, **options)
    return seconds


def _walked_and_fastest(game: GameLike, rounds: int) -> tuple[float, float, Solver]:
    """Returns the median times of walked CFR+ and of `fastest`, and the last `fastest` solver."""
    walked = []
    ours = []
    for _ in range(rounds):
        walked.append(race_seconds(game, "cfr+", **_WALKED))
        seconds, solver = race(game, "fastest")
        ours.append(seconds)
    return statistics.median(walked), statistics.median(ours), solver


def report(seconds: float, solver: Solver) -> tuple[float, float, str]:
    """Returns the seconds of a race, this process's peak MB, and a line about the result."""
    detail = (
        f"{seconds:.1f} s; {solver.size.histories:,} histories; {solver.iterations:,} iterations; "
        f"exploitability {solver.exploitability():.3g}; value {solver.values()[0]:.4f}"
    )
    return seconds, figures.peak_megabytes(), display.marked(detail, solver.verified)


def _dice() -> tuple[float, float, str]:
    warm()
    seconds, solver = race("liars_dice(numdice=2,dice_sides=5)", "fastest")
    return report(seconds, solver)
