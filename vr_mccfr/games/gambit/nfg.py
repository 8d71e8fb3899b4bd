"""The strategic form: payoffs or outcome numbers, the first player's strategy changing fastest."""

import math
from array import array
from collections.abc import Sequence

import numpy as np
import pyspiel

from vr_mccfr.games.gambit import matrix_games
from vr_mccfr.games.gambit.tokens import MAX_PAYOFFS, Tokens, distinct
from vr_mccfr.games.identity import payoffs
from vr_mccfr.runtime.jit import Floats, Ints


def read(tokens: Tokens) -> pyspiel.Game:
    """Reads a whole `.nfg` text into a matrix game, or a tensor game if it has more players."""
    title, players = tokens.prologue("NFG", "1")
    strategies = _strategies(tokens, players)
    tokens.optional_name()
    shape = [len(names) for names in strategies]
    outcomes, of_cell = _table(tokens, players, shape)
    # OpenSpiel's own reader gives these names, and saved runs hold them.
    name = "matrix_nfg" if players == 2 else "tensor_nfg"
    endings = outcomes[np.unique(of_cell)]  # [outcomes that some cell has, players]
    utility, _ = payoffs.classify(endings.T)
    kind = matrix_games.game_type(name, title, utility, players)
    labels = [list(map(str, names)) for names in strategies]
    columns = [_Column(column, of_cell) for column in outcomes.T]
    return matrix_games.create(kind, {}, labels, columns, matrix=players == 2)


class _Column:
    """A player's payoffs, looked up as OpenSpiel copies them, to spare one more copy."""

    def __init__(self, outcomes: Floats, of_cell: Ints) -> None:
        self._outcomes = outcomes.data
        self._of_cell = of_cell.data

    def __len__(self) -> int:
        return len(self._of_cell)

    def __getitem__(self, cell: int) -> float:
        return self._outcomes[self._of_cell[cell]]


def _strategies(tokens: Tokens, players: int) -> list[Sequence[str] | range]:
    """Each player's strategies, which are listed by name or only counted."""
    place = tokens.place
    size = players  # the number of payoffs in the table, going by the players so far
    tokens.expect("{", "'{' and the players' strategies")
    strategies: list[Sequence[str] | range] = []
    while not tokens.skip("}"):
        if tokens.next == "{":
            strategies.append(distinct(list(tokens.names("a strategy's name"))))
        else:
            strategies.append(range(tokens.integer("a number of strategies", 1, MAX_PAYOFFS)))
        size *= len(strategies[-1])
        if size > MAX_PAYOFFS:
            raise tokens.error(
                f"the table passes {MAX_PAYOFFS:,} payoffs. Check the numbers of strategies, or "
                "write the game as a pyspiel.Game.",
                place,
            )
    if len(strategies) != players:
        raise tokens.error(
            f"strategies are given for {len(strategies)} players, and the game has {players}. "
            "Give them for each.",
            place,
        )
    return strategies


def _table(tokens: Tokens, players: int, shape: list[int]) -> tuple[Floats, Ints]:
    """Returns [outcomes, players] payoffs, and [cells] each cell's outcome.

    A file either lists its outcomes in braces and then gives a number for each cell, or spells out
    the payoffs of each cell. In the result the last player's strategy changes fastest.
    """
    cells = math.prod(shape)
    numbers = array("d")
    if tokens.skip("{"):
        numbers.extend([0.0] * players)  # Outcome 0 pays nothing.
        while not tokens.skip("}"):
            tokens.expect("{", "'}' or an outcome in braces")
            tokens.optional_name()
            numbers.extend(tokens.payoffs(players))
        last = len(numbers) // players - 1
        chosen = (tokens.integer("an outcome's number", 0, last) for _ in range(cells))
        of_cell = np.fromiter(chosen, np.int32)
        tokens.finish(f"The strategies call for {cells:,} outcome numbers. Check both.")
    else:
        wanted = f"one of {cells * players:,} payoffs"
        numbers.extend(tokens.number(wanted) for _ in range(cells * players))
        of_cell = np.arange(cells, dtype=np.int32)
        tokens.finish(
            f"The strategies call for {cells * players:,} payoffs. Check both, and write "
            "decimals with a point."
        )
    return np.frombuffer(numbers).reshape(-1, players), _last_player_fastest(of_cell, shape)


def _last_player_fastest(of_cell: Ints, shape: list[int]) -> Ints:
    """Reorders [cells] from Gambit's order, which is Fortran's, to OpenSpiel's, which is C's."""
    axes = [size for size in shape if size > 1]  # NumPy allows only so many.
    return of_cell.reshape(axes, order="F").ravel()
