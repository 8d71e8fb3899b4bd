"""The time from a game string to an equilibrium, set-up included."""

import math
import statistics
from collections.abc import Iterator
from typing import Any

from vr_mccfr import display
from vr_mccfr.benchmarks import convergence, figures
from vr_mccfr.benchmarks.figures import Figure, in_new_process, number, rates, timed, unit
from vr_mccfr.games.loading import GameLike
from vr_mccfr.solver import Solver, engine_of

_POKER = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 1,raiseSize=2 4,"
    "firstPlayer=1 1,maxRaises={0} {0},numSuits=2,numRanks={1},numHoleCards=1,numBoardCards=0 1)"
)
GAMES = {
    "Big Leduc": _POKER.format(6, 12),
    "Leduc-13": _POKER.format(2, 13),
    "Liar's Dice": "liars_dice",
    "Battleship 3×2": "battleship(board_width=3,board_height=2,ship_sizes=[2],ship_values=[1],"
    "num_shots=4,allow_repeated_shots=False)",
}
_WALKED: dict[str, Any] = {"backend": "compiled", "max_histories": 10**7}
_UNLISTED = "tiny_bridge_2p"  # Its model has to be walked, or compared on every history.
_MOST_SECONDS = 600


def fastest() -> Iterator[Figure]:
    """Measures the time of `fastest` to 0.001, beside that of CFR+ on the walked tree."""
    warm()
    for name, goal in zip(GAMES, (20, 10, 2.5, 3), strict=True):
        rounds = 1 if name in ("Big Leduc", "Battleship 3×2") else 5
        theirs, ours, solver = _pair(GAMES[name], rounds)
        detail = (
            f"{theirs:.3g} s and {ours:.3g} s; {solver.config.backend}, {solver.config.regrets}"
        )
        detail = display.marked(detail, solver.verified)
        yield Figure(f"Walked `cfr+` ÷ `fastest`, {name}", theirs / ours, detail, goal)
    seconds, solver = race(_UNLISTED, "fastest")
    detail = (
        f"{solver.size.histories:,} histories; {solver.config.backend}, {solver.config.regrets}"
    )
    name = f"Seconds for `fastest`, to a NashConv of 0.001, {_UNLISTED}, which is not a known game"
    yield Figure(display.marked(name, solver.verified), seconds, detail)
    for name, game in convergence.ten_games().items():
        theirs, ours, solver = _pair(game, 5)
        detail = (
            f"{ours:.3g} s and {theirs:.3g} s; {solver.config.backend}, {solver.config.regrets}"
        )
        detail = display.marked(detail, solver.verified)
        yield Figure(f"`fastest` ÷ walked `cfr+`, {name}", ours / theirs, detail, at_most=1.3)


def hands() -> Iterator[Figure]:
    """Measures `backend="hands"` on a large Liar's Dice, and beside the tree on Big Leduc."""
    seconds, peak, detail = in_new_process(_dice)
    yield Figure("Two five-sided dice each, to 0.001, in U", seconds / unit(), detail, at_most=6)
    yield Figure("Peak MB", peak, f"U is {unit():.1f} s", at_most=3072)
    warm()
    (ours, inferred), (theirs, walked) = (
        race(GAMES["Big Leduc"], "auto", **o) for o in ({}, _WALKED)
    )
    rate = rates({"hands": inferred, "tree": walked})
    detail = f"{number(rate['hands'])} and {number(rate['tree'])} a second"
    yield Figure(
        "`auto`, Big Leduc: iterations, hands ÷ tree", rate["hands"] / rate["tree"], detail, 10
    )
    yield Figure(
        "Time to 0.001, tree ÷ hands", theirs / ours, f"{theirs:.3g} s and {ours:.3g} s", 5
    )


def threads() -> Iterator[Figure]:
    """Measures the speed-up from a second thread on the hands and graph backends."""
    warm()
    yield second_thread("two four-sided dice each", "liars_dice(numdice=2,dice_sides=4)", 50, 1.6)
    yield second_thread("Battleship 3×2", GAMES["Battleship 3×2"], 6, 1.6)


def second_thread(
    name: str, game: GameLike, iterations: int, goal: float, rounds: int = 15
) -> Figure:
    """Returns how many times as fast `fastest` iterates on two threads as on one.

    Both solvers do the same iterations, in turns, since later ones skip more of the tree.
    """
    solvers = [Solver(game, "fastest", threads=count) for count in (1, 2)]
    times = [[timed(solver.run, iterations)[1] for solver in solvers] for _ in range(rounds)]
    ratios = [one / two for one, two in times]
    detail = f"{min(ratios):.2f} to {max(ratios):.2f}; {solvers[0].config.backend}"
    return Figure(f"Two threads ÷ one, {name}", statistics.median(ratios), detail, goal)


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
    seconds = setup + timed(solver.run, target=target, seconds=_MOST_SECONDS)[1]
    return seconds if engine_of(solver).distance() <= target else math.inf, solver


def _pair(game: GameLike, rounds: int) -> tuple[float, float, Solver]:
    """Returns the median times of walked CFR+ and of `fastest`, and the last `fastest` solver."""
    theirs = []
    ours = []
    for _ in range(rounds):
        theirs.append(race(game, "cfr+", **_WALKED)[0])
        seconds, solver = race(game, "fastest")
        ours.append(seconds)
    return statistics.median(theirs), statistics.median(ours), solver


def report(seconds: float, solver: Solver) -> tuple[float, float, str]:
    """Returns the seconds of a race, this process's peak MB, and a line about the result."""
    detail = (
        f"{seconds:.1f} s; {solver.size.histories:,} histories; {solver.iterations:,} iterations; "
        f"exploitability {solver.exploitability():.3g}; value {solver.values()[0]:.4f}"
    )
    return seconds, figures.peak_megabytes(), display.marked(detail, solver.verified)


def _dice() -> tuple[float, float, str]:
    warm()
    return report(*race("liars_dice(numdice=2,dice_sides=5)", "fastest"))
