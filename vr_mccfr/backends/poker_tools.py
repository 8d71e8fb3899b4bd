"""What only the cards backend can do, for the layers above. It is imported on first use.

Those layers may not import from a backend's folder, so each function here passes one call on. It
imports what it needs of the backend only when it is called.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import pyspiel
from numpy.typing import ArrayLike

from vr_mccfr.backends.protocol import Ask, Bounds, Index, Judge
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.runtime.jit import Array, Floats, Ints, Reals

if TYPE_CHECKING:
    from vr_mccfr.backends.cards.game.model import PokerRules
    from vr_mccfr.backends.cards.rating.judge import CardsJudge


class RangeAt(NamedTuple):
    """The acting player's whole range at a public state. Hands are those of their range."""

    player: int
    board: tuple[int, ...]
    actions: list[int]
    fits: Array  # [hands] whether the board leaves the hand, and an opposing one, possible
    reach: Floats  # [hands] the weight in the range, times the probability of the player's moves
    frequency: Floats  # [hands] how often the player has the hand here, given both ranges
    probabilities: Floats  # [hands, actions]
    # [hands, actions] payoffs, with NaN for a hand that meets no opposing one; None if too costly.
    values: Floats | None


@runtime_checkable
class PokerIndex(Protocol):
    """What tells an index of the cards backend from any other, without importing that backend."""

    @property
    def rules(self) -> "PokerRules":
        """The game, with its betting."""

    def as_tables(self) -> tuple[dict[str, Any], dict[str, Array]] | None:
        """Returns what a file needs to rebuild this index; None if its entries say it all."""


def poker_of(index: Index) -> Poker | None:
    """Returns the deck, board and ranges behind an index of the cards backend; None for another."""
    return index.rules.poker if isinstance(index, PokerIndex) else None


def strings_merge(index: Index) -> bool:
    """Whether this is an index of the cards backend that knows more than the game's strings do."""
    return isinstance(index, PokerIndex) and index.rules.strings_merge


def copied_along(game: pyspiel.Game, ask: Ask, moves: Sequence[int]) -> tuple[Judge, Floats]:
    """Returns what `range_at` needs for some moves, from the policy of another backend."""
    from vr_mccfr.backends.cards import index, layouts  # noqa: PLC0415
    from vr_mccfr.backends.cards.game import model  # noqa: PLC0415
    from vr_mccfr.backends.cards.rating import judge  # noqa: PLC0415

    layout = layouts.ByBoard(model.build(model.read(game, symmetric=False)))
    cards_index = index.CardsIndex(layout)
    cards_judge = judge.CardsJudge(cards_index, 1)  # on one thread
    return cards_judge, cards_index.tabulate_along(ask, tuple(moves))


def judge_of(index: Index, threads: int) -> Judge | None:
    """Returns a judge for the strategies over an index of the cards backend; None for another."""
    if not isinstance(index, PokerIndex):
        return None
    from vr_mccfr.backends.cards.index import CardsIndex  # noqa: PLC0415
    from vr_mccfr.backends.cards.rating.judge import CardsJudge  # noqa: PLC0415

    assert isinstance(index, CardsIndex)
    return CardsJudge(index, threads)


def range_at(judge: Judge, strategy: Reals, moves: Sequence[int]) -> RangeAt:
    """Returns the range of the player who acts after some legal public moves."""
    from vr_mccfr.backends.cards import lines  # noqa: PLC0415

    cards_judge = _cards_judge(judge)
    index = cards_judge.index
    rules = index.rules
    path = lines.follow(rules, moves)
    line = path[-1]  # where the moves end
    player = int(rules.betting.node["actor"][line.node])
    reach = index.reach(strategy, path, player)
    joint_reach = reach * index.opposing_mass(strategy, path, player)  # [hands] of both players
    return RangeAt(
        player=player,
        board=line.board,
        actions=rules.betting.actions(line.node),
        fits=rules.poker.partners(player, line.board) >= 0,
        reach=reach,
        frequency=joint_reach / (joint_reach.sum() or 1.0),  # all 0 where no play comes
        probabilities=index.probabilities(strategy, line),
        values=cards_judge.values_at(strategy, path),
    )


def bounds(judge: Judge, strategy: Reals, **limits: Any) -> Bounds:
    """Returns bounds on the exploitability. `limits` are those of `bounds.estimate`."""
    from vr_mccfr.backends.cards.rating.bounds import estimate  # noqa: PLC0415

    return estimate(_cards_judge(judge), strategy, **limits)


def exploitability(
    game: pyspiel.Game,
    strategy: Callable[[pyspiel.State, Ints], ArrayLike],
    symmetric: bool,
    threads: int,
) -> float:
    """Returns the exact exploitability of a user's function. Raises `UnfitError` for the game."""
    from vr_mccfr.backends.cards.rating import asking  # noqa: PLC0415

    return asking.exploitability(game, strategy, symmetric, threads)


def as_tables(index: Index) -> tuple[dict[str, Any], dict[str, Array]] | None:
    """Returns what a file needs to rebuild an index whose entries do not say it all; else None."""
    return index.as_tables() if isinstance(index, PokerIndex) else None


def from_tables(
    game: pyspiel.Game, facts: Mapping[str, Any], arrays: Mapping[str, Array], strategy: Reals
) -> Index:
    """Returns the index that `as_tables` described. `ValueError` if the strategy does not fit."""
    from vr_mccfr.backends.cards import stored  # noqa: PLC0415
    from vr_mccfr.backends.cards.index import CardsIndex  # noqa: PLC0415

    index = CardsIndex(stored.rebuild(game, facts, arrays, len(strategy)))
    if len(strategy) != index.layout.size:
        raise ValueError("its table has another size than the game")
    return index


def _cards_judge(judge: Judge) -> "CardsJudge":
    from vr_mccfr.backends.cards.rating.judge import CardsJudge  # noqa: PLC0415

    assert isinstance(judge, CardsJudge)
    return judge
