"""The seam between the backends and the rest: iterations, an index and a judge.

A *strategy* is a flat array of probabilities. Only the index that came with it knows its layout.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

from vr_mccfr.core.config import Config, KeyFunction
from vr_mccfr.core.draws import Dice
from vr_mccfr.core.jit import Floats, Ints

Ask = Callable[[Any], Mapping[int, float]]  # from a state to the acting player's probabilities


class Entry(NamedTuple):
    """One information state of a policy, as it is shown and exported."""

    player: int
    information_state: str
    actions: list[int]
    names: list[str]
    probabilities: list[float]


class Saved(NamedTuple):
    """A backend's part of a checkpoint."""

    facts: Mapping[str, Any]  # JSON values
    arrays: Mapping[str, Ints]
    lists: Mapping[str, Iterable[Any]]  # of JSON values, each to be read once

    def copy_into(self, live: Mapping[str, Ints]) -> None:
        for name, array in live.items():
            if self.arrays[name].size != array.size:
                raise MismatchError(f"its {name} table has another size")
            array[...] = self.arrays[name].reshape(array.shape)


class Index(Protocol):
    """Where a strategy keeps each information state. Later iterations do not disturb it."""

    @property
    def custom_key(self) -> KeyFunction | None:
        """The user's function, if that is what names the information states."""

    @property
    def complete(self) -> bool:
        """Whether `entries` lists every information state of the game."""

    def __len__(self) -> int:
        """The number of information states."""

    def lookup(
        self, strategy: Floats, state: Any, player: int, legal: list[int]
    ) -> list[float] | None:
        """The probabilities of the legal actions; None where the index has no row."""

    def entries(self, strategy: Floats, named: bool) -> Iterator[Entry]:
        """Walks the rows, one player after another. Actions have names only if `named`."""

    def tabulate(self, ask: Ask) -> Floats:
        """The strategy that plays as `ask` does."""

    def for_pickle(self) -> tuple[Callable[..., "Index"], tuple[Any, ...]]:
        """A function and what to pass it, after the game, to get this index again."""


class Judge(Protocol):
    """Rates strategies by exact best responses."""

    @property
    def histories(self) -> int: ...

    def nash_conv(self, strategy: Floats) -> float: ...


class Backend(Protocol):
    config: Config

    @property
    def iterations(self) -> int: ...

    def advance(self, iterations: int) -> None:
        """Runs more iterations. Whatever interrupts it leaves the backend between two passes."""

    def index(self) -> Index: ...

    def average(self) -> Floats:
        """A new array with the average strategy."""

    def current(self) -> Floats:
        """A new array with the strategy that regret matching plays now."""

    def judge(self) -> Judge:
        """For strategies over `index()`. Raises `NoBestResponseError` with the reason for none."""

    def alternatives(self, player: int, trajectories: int, dice: Dice) -> Iterator[Floats]:
        """Draws a sample, then for each of its decisions yields [trajectories, slots] estimates.

        Each comes from a new draw of what lies below the decision. Nothing is learned. Raises
        `ValueError` if the backend cannot do that.
        """

    def nbytes(self) -> int:
        """The memory that counts toward `max_memory_mb`."""

    def export(self) -> Saved: ...

    def restore(self, saved: Saved) -> None:
        """Takes over a saved state. Raises `MismatchError` if it is not this game's."""


class UnfitError(ValueError):
    """A backend cannot model the game. The message is a clause that says why."""


class MismatchError(ValueError):
    """A saved state does not fit the game or the key that it is loaded with."""


class NoBestResponseError(ValueError):
    """The game is too large, or its information states allow no exact best response."""


def no_best_response(title: str, cause: object) -> NoBestResponseError:
    return NoBestResponseError(
        f"There is no exact best response for {title}: {cause}. Rate the policy with "
        "vr_mccfr.head_to_head instead."
    )


def no_alternatives(backend: str) -> ValueError:
    return ValueError(
        f"estimate_variance needs the game tree, and this solver has backend={backend!r}. Use a "
        "game small enough for backend='compiled'."
    )
