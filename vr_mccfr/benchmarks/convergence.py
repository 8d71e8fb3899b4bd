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
    columns = {name: name for name in ("vr-mccfr+", "auto")}
    changes = ("draws=independent", "baseline=infoset", "baseline=predictive", "sampling=public")
    columns |= {change.partition("=")[2]: f"auto:{change}" for change in changes}
    yield from _grid(ten_games(), columns | {"cfr+": "cfr+"}, 1.0)


def drop_ins() -> Iterator[str]:
    """Tabulates the two drop-in classes, each with one option changed, at equal time."""
    changes = ("baseline=none", "baseline=infoset", "baseline=predictive", "regrets=plus")
    for sampling in ("outcome", "external"):
        base = f"auto:sampling={sampling}"
        columns = {c.partition("=")[2]: f"{base}:{c}" for c in (*changes, "draws=independent")}
        yield from _grid(ten_games(), {sampling: base} | columns, 0.3)


def streaming_choice() -> Iterator[str]:
    """Tabulates streamed `auto` with one option changed, at equal time."""
    changes = ("baseline=none", "baseline=state", "decay=0.5", "regrets=plain", "regrets=plus")
    games = {n: GAMES[n] for n in ("Leduc", "Liar's Dice", "Goofspiel", "Battleship", "dark hex")}
    for sampling in ("outcome", "external"):
        base = f"auto:backend=streaming:sampling={sampling}"
        yield from _grid(games, {sampling: base} | {c: f"{base}:{c}" for c in changes}, 1.5)


def ten_games() -> dict[str, GameLike]:
    """Returns the games that the defaults were chosen on, by name."""
    return GAMES | {"Leduc + 100": shifted("leduc_poker", 100)}


def _grid(games: Mapping[str, GameLike], columns: dict[str, str], seconds: float) -> Iterator[str]:
    yield f"| after {seconds:g} s | {' | '.join(columns)} |"
    yield "|---" * (len(columns) + 1) + "|"
    for name, game in games.items():
        cells = []
        for spec in columns.values():
            values = []
            for seed in range(3):
                solver = contenders.build(spec, game, seed)
                solver.run(seconds=seconds)
                values.append(engine_of(solver).distance())
            cells.append(f"{statistics.median(values):.1e}")
        yield f"| {name} | {' | '.join(cells)} |"
    yield ""
