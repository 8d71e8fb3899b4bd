"""Exploitability after a given number of iterations, and the choice of `auto` at equal time."""

import statistics
from collections.abc import Iterator, Mapping

from vr_mccfr.benchmarks.figures import Figure, median_exploitability
from vr_mccfr.benchmarks.shifted import shifted
from vr_mccfr.experiments import contenders
from vr_mccfr.games.loading import GameLike
from vr_mccfr.solver import engine_of

GAMES = {
    "Kuhn": "kuhn_poker",
    "Leduc": "leduc_poker",
    "Liar's Dice": "liars_dice",
    "Goofspiel": "goofspiel(num_cards=5,imp_info=True,points_order=descending)",
    "Battleship": "battleship(board_width=2,board_height=2,ship_sizes=[2],ship_values=[1],"
    "num_shots=3,allow_repeated_shots=False)",
    "dark hex": "dark_hex(num_rows=3,num_cols=2,gameversion=adh)",
    "12-card poker": "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 1,"
    "raiseSize=2 4,firstPlayer=1 1,maxRaises=2 2,numSuits=2,numRanks=6,numHoleCards=1,"
    "numBoardCards=0 1)",
    "Nim": "nim(pile_sizes=1;3;5)",
    "three-player Kuhn": "kuhn_poker(players=3)",
}


def convergence() -> Iterator[Figure]:
    """Measures exploitability after fixed numbers of iterations."""
    for game, algorithm, iterations, goal in (
        ("Leduc", "mccfr", 10**6, None),
        ("Leduc", "vr-mccfr", 10**6, 0.035),
        ("Leduc", "vr-mccfr+", 10**6, 0.0025),
        ("Leduc", "auto", 10**5, 6e-4),
        ("Leduc", "auto", 10**6, 4e-5),
        ("Liar's Dice", "auto", 3 * 10**5, 0.003),
    ):
        value = median_exploitability(GAMES[game], algorithm, iterations)
        yield Figure(f"`{algorithm}`, {game}, {iterations:,} iterations", value, at_most=goal)
    value = median_exploitability("leduc_poker", "auto:sampling=outcome", 10**6)
    yield Figure("`OutcomeSamplingSolver`, Leduc, 1,000,000 iterations", value, at_most=0.05)


def choice() -> Iterator[str]:
    """Tabulates the paper's method, `auto`, and `auto` with one option changed, at equal time."""
    columns = {
        "vr-mccfr+": "vr-mccfr+",
        "auto": "auto",
        "independent": "auto:draws=independent",
        "infoset": "auto:baseline=infoset",
        "predictive": "auto:baseline=predictive",
        "public": "auto:sampling=public",
        "cfr+": "cfr+",
    }
    yield from _grid(ten_games(), columns, seconds=1.0)


def drop_ins() -> Iterator[str]:
    """Tabulates the two drop-in classes, each with one option changed, at equal time."""
    for sampling in ("outcome", "external"):
        base = f"auto:sampling={sampling}"
        columns = {
            sampling: base,
            "none": f"{base}:baseline=none",
            "infoset": f"{base}:baseline=infoset",
            "predictive": f"{base}:baseline=predictive",
            "plus": f"{base}:regrets=plus",
            "independent": f"{base}:draws=independent",
        }
        yield from _grid(ten_games(), columns, seconds=0.3)


def streaming_choice() -> Iterator[str]:
    """Tabulates streamed `auto` with one option changed, at equal time."""
    changes = ("baseline=none", "baseline=state", "decay=0.5", "regrets=plain", "regrets=plus")
    names = ("Leduc", "Liar's Dice", "Goofspiel", "Battleship", "dark hex")
    games = {name: GAMES[name] for name in names}
    for sampling in ("outcome", "external"):
        base = f"auto:backend=streaming:sampling={sampling}"
        columns = {sampling: base} | {change: f"{base}:{change}" for change in changes}
        yield from _grid(games, columns, seconds=1.5)


def ten_games() -> dict[str, GameLike]:
    """Returns the games that the defaults were chosen on, by name."""
    return GAMES | {"Leduc + 100": shifted("leduc_poker", 100)}


def _grid(games: Mapping[str, GameLike], columns: dict[str, str], seconds: float) -> Iterator[str]:
    """Yields a Markdown table with a row for each game. `columns` maps headings to solvers."""
    yield f"| after {seconds:g} s | {' | '.join(columns)} |"
    yield "|---" * (len(columns) + 1) + "|"
    for name, game in games.items():
        cells = [f"{_median_after(seconds, spec, game):.1e}" for spec in columns.values()]
        yield f"| {name} | {' | '.join(cells)} |"
    yield ""


def _median_after(seconds: float, spec: str, game: GameLike) -> float:
    """Returns the median exploitability, or NashConv, of three seeds after so much solving."""
    values = []
    for seed in range(3):
        solver = contenders.build(spec, game, seed)
        solver.run(seconds=seconds)
        values.append(engine_of(solver).distance())
    return statistics.median(values)
