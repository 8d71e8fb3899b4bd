"""A player's whole range at one decision: how each hand plays, and what each action is worth."""

import csv
import io
import math
import textwrap
from pathlib import Path

import numpy as np

from vr_mccfr import display
from vr_mccfr.backends import locks, poker_tools
from vr_mccfr.backends.poker_tools import RangeAt
from vr_mccfr.games import loading
from vr_mccfr.games.poker import reading
from vr_mccfr.games.poker.ranges import hand_name
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.poker import grids, lines, situations
from vr_mccfr.poker.situations import Situation
from vr_mccfr.solver import Solver, engine_of
from vr_mccfr.storage import files


def table(solver: Solver, line: str = "") -> "Table":
    """Returns the acting player's whole range after a line, under the average strategy.

        table(solver, "check bet:94 call Kd").save("turn.png")

    Args:
        solver: one of a spot, or any on the cards backend.
        line: the moves and board cards since the start of the solver's game, without hole cards.

    Raises:
        ValueError: if the line does not lead to a decision. The message lists what is possible.
    """
    if not isinstance(solver, Solver):
        raise TypeError(f"table needs a vr_mccfr.Solver, not {type(solver).__name__}.")
    engine = engine_of(solver)
    with engine.lock:
        index = engine.backend.index()
        backends_poker = poker_tools.poker_of(index)  # None unless it is the cards backend
        if backends_poker is None and not reading.is_spot(solver.game):
            raise ValueError(_why_no_table(solver))
        poker = backends_poker or reading.read(solver.game)
        state = lines.follow(poker, line)
        _, moves = poker.split(state)
        if backends_poker is not None:
            locks.ask_more(engine.backend, lambda at: _leads_to(poker.split(at)[1], moves))
            judge = engine.judge()
            strategy = engine.backend.average()
        else:  # The part of the policy that the line needs is copied to the cards backend's layout.
            policy = solver.average_policy()
            judge, strategy = poker_tools.copied_along(
                solver.game, lambda at: list(policy(at).values()), moves
            )
        whole_range = poker_tools.range_at(judge, strategy, moves)
    return Table(poker, whole_range, situations.describe(poker, state), len(moves), index.bucketed)


def _leads_to(earlier: list[int], moves: list[int]) -> bool:
    """Whether a line is the start of another. The cards of a flop may come in any order."""
    return sorted(earlier) == sorted(moves[: len(earlier)])


def check_suffix(path: files.PathLike) -> str:
    """Returns `.png` or `.csv`, and raises `ValueError` for a path that ends otherwise."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".csv"):
        raise ValueError(f"A table is saved as PNG or CSV. End {str(path)!r} in .png or .csv.")
    return suffix


class Table:
    """What `table` returns. A notebook draws it as a grid, and `print` writes one.

    Attributes:
        player: who acts.
        hands: those of the player's range that the board allows, such as `AsKh`, the highest first.
        actions: the names of the legal actions.
        reach: [hands] the weight in the range, times the probability of the player's own moves so
            far. It is 0 for a hand that blocks the opponent's whole range.
        frequency: [hands] how often the player holds each hand here, given both ranges. It sums to
            1, or to 0 if the line is never played.
        probabilities: [hands, actions] each hand's strategy.
        values: [hands, actions] payoffs, as `Solver.action_values` gives them; NaN where there are
            none.
        shares: [actions] how often the whole range takes each; NaN if the line is never played.
        notes: sentences that explain each NaN, and say if the strategy is over buckets.
    """

    _bucketed = False  # A pickle from release 0.3 does not say.

    def __init__(
        self, poker: Poker, found: RangeAt, situation: Situation, moves: int, bucketed: bool = False
    ) -> None:
        cards = poker.hands[found.player]
        allowed = np.flatnonzero(~np.isin(cards, found.board).any(axis=1))
        kept = allowed[np.lexsort(cards[allowed].T)[::-1]]  # the highest first
        count = len(found.actions)
        self.player = found.player
        self.hands = [hand_name(hand, poker.deck) for hand in cards[kept]]
        self.actions = [move.name for move in situation.moves]
        self.reach = found.reach[kept]
        self.frequency = found.frequency[kept]
        self.probabilities = np.where(found.fits[:, None], found.probabilities, 1 / count)[kept]
        if found.values is None:
            self.values = np.full((len(kept), count), np.nan)
        else:
            self.values = found.values[kept]
        if self.frequency.any():
            self.shares = self.frequency @ self.probabilities
        else:
            self.shares = np.full(count, np.nan)
        self.notes = [display.BUCKETS] if bucketed else []
        self.notes += self._explain_gaps(has_values=found.values is not None)
        self._bucketed = bucketed
        self._situation = situation
        self._line = " ".join(situation.words[len(situation.words) - moves :])
        self._grid = grids.build(
            poker.deck, found.board, cards[kept], self.reach, self.probabilities
        )

    def save(self, path: files.PathLike) -> None:
        """Writes the grid as a `.png` file, or a line for each hand as a `.csv` file."""
        content = self._repr_png_() if check_suffix(path) == ".png" else self._csv().encode()
        with files.replacing(path) as stream:
            stream.write(content)

    def __repr__(self) -> str:
        situation = self._situation
        keys = grids.keys(self._situation.moves)
        where = f" after {self._line}" if self._line else ""
        heading = f"{self._title()}{where}: {situation.summary(self.player)}"
        names = list(map(str, situation.moves))
        key_width = max(map(len, keys))
        name_width = max(map(len, names))
        shares = [
            f"  {key:<{key_width}}  {name:<{name_width}}  {_percent(share):>6}"
            for key, name, share in zip(keys, names, self.shares, strict=True)
        ]
        guide = (
            "A cell has its most frequent action, with the percentage unless that is 100. A dot is "
            "(almost) out of the range."
        )
        if len(self._grid.fill) > 1:
            guide += " Suited hands are above the diagonal."
        below = [textwrap.fill(paragraph, 80) for paragraph in (guide, *self.notes)]
        return "\n".join([heading, *shares, "", *self._grid.text(keys), "", *below])

    def _repr_png_(self) -> bytes:
        from vr_mccfr.poker import pictures  # noqa: PLC0415 - Matplotlib is slow to import.

        situation = self._situation
        below = list(self.notes)
        if self._grid.full != 1:
            below.insert(0, f"A full cell stands for {100 * self._grid.full:.3g}% of its hands.")
        above = f"{situation.chips(self.player).capitalize()}, {self.reach.sum():,.1f} combos"
        if self._line:
            above += f", after {self._line}"
        labels = [
            f"{_percent(share)}  {move}"
            for move, share in zip(situation.moves, self.shares, strict=True)
        ]
        caption = pictures.Caption(self._title(), situation.board, [above], below)
        return pictures.png(self._grid, situation.moves, labels, caption)

    def _title(self) -> str:
        seat = self._situation.seats[self.player]
        return f"{seat[0].upper()}{seat[1:]} to act"

    def _explain_gaps(self, has_values: bool) -> list[str]:
        notes = []
        if not self.frequency.any():
            notes.append("The two strategies never play this line, so the actions have no shares.")
        if not has_values:
            notes.append("No values (NaN): they would take too long here. A later street has them.")
        elif missing := int(np.isnan(self.values[:, 0]).sum()):
            notes.append(
                f"No values (NaN) for {missing} of the {len(self.hands)} hands, which meet no hand "
                "of the opponent's here."
            )
        return notes

    def _csv(self) -> str:
        """Hands keep their suits, since a spreadsheet would take `22` for a number."""
        out = io.StringIO()
        writer = csv.writer(out)
        columns = [f"{kind} {name}" for kind in ("probability", "value") for name in self.actions]
        mark = []
        if self._bucketed:
            columns.append("model")
            mark.append("buckets")
        writer.writerow(["hand", "reach", "frequency", *columns])
        numbers = np.column_stack([self.reach, self.frequency, self.probabilities, self.values])
        for hand, row in zip(self.hands, numbers.tolist(), strict=True):
            cells = ("" if math.isnan(number) else number for number in row)
            writer.writerow([hand, *cells, *mark])
        return out.getvalue()


def _percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:.1%}"


def _why_no_table(solver: Solver) -> str:
    title = loading.title(solver.game)
    try:
        reading.read(solver.game)
    except reading.NotPokerError as error:
        return f"There is no range table for {title}: {error}."
    return (
        f"A range table needs the cards backend, and this solver of {title} is on "
        f"{solver.config.backend!r}. Solve it by 'fastest', with backend='cards'."
    )
