"""What every backend offers to the rest of the package: iterations, an index and a judge.

A *strategy* is a flat array of probabilities. Only the index that came with it knows its layout.

A *model* is what a backend holds in place of the game. The tree's comes from a walk through every
history. Others are *inferred* from a part of the game, and so could be wrong. A model is *verified*
if it is known to be the game, and otherwise its *doubt* says why not. A streamed run has no model.

A *lock* is a strategy that the user has fixed at some information states.
"""

import abc
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import pyspiel

from vr_mccfr.core.config import Config, KeyFunction, Options
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Array, Floats

LISTED_IN_FULL = 2_000_000  # With more information states than this, only those in play are listed.
# To learn an index's layout, pass `entries` a false strategy in which slot k holds k + FIRST_MARK.
# The marks start above 1, since an index lists a forced move as 1 and may have no slot for it.
FIRST_MARK = 2

# From a state to the probabilities of its legal actions, or to None for no answer.
Ask = Callable[[pyspiel.State], list[float] | None]


class Lock(NamedTuple):
    """The strategies that a solver must not change."""

    ask: Ask  # gives the fixed strategy at a state, or None where the player is free
    players: list[int]  # those for whom it may answer
    # A very large model skips the states behind an action that the lock never plays, since asking
    # them all could take minutes. This is true at those that it must ask all the same.
    opens: Callable[[pyspiel.State], bool] | None = None


class Size(NamedTuple):
    """A game's size, as its model counts it. A streamed solver cannot know it, and has None."""

    histories: int | None
    information_states: int | None


class Rating(NamedTuple):
    """What exact best responses say about a strategy."""

    values: list[float]  # each player's expected payoff
    best: list[float]  # and what each gets by best responding, where no lock forbids it
    nash_conv: float


class Limits(NamedTuple):
    """What it may cost to infer a model and to check it."""

    nodes: int | None  # None for the backend's own limit
    bytes: float
    insists: bool  # whether the user named the backend, so that it must not give up early
    verify: bool | None = (
        None  # whether to compare it with every history; None does if that is cheap
    )
    may_walk: bool = False  # whether a walk through the whole game can be tried if this fails

    @classmethod
    def of(cls, given: Options, algorithm: str | None = None) -> "Limits":
        """Returns the limits that the user's options set."""
        room = given.get("max_memory_mb", math.inf) * 2**20
        insists = "backend" in given
        may_walk = algorithm == "fastest" and not insists and room == math.inf
        return cls(given.get("max_histories"), room, insists, given.get("verify"), may_walk)

    def check(self, needed: float) -> None:
        """Raises `UnfitError` if so many bytes are too many."""
        if needed > self.bytes:
            cap = self.bytes / 2**20
            raise UnfitError(f"it needs {needed / 2**20:.3g} MB, and the limit is {cap:g}")


class Stored(NamedTuple):
    """What a checkpoint or a pickle says about the model that it was solved on.

    A file does not hold the model, which is inferred again. This is what to check it against.
    """

    fingerprint: int | None
    marked: bool = False  # whether it says if the model was verified, as those before 0.3 do not
    doubt: str | None = None  # as in `Index`
    limits: Limits = Limits.of({})  # how far to check the model now
    saved: "Saved | None" = None  # a checkpoint's contents, where they decide how to lay it out

    def building(self, default_nodes: int) -> Limits:
        """Returns limits that the model met when it was first built, whatever game the file names.

        `default_nodes` is the backend's own limit. A pickled policy does not say what it was.
        """
        nodes = 2**31 if self.limits.nodes is None else max(self.limits.nodes, default_nodes)
        return Limits(nodes, math.inf, True)


@dataclasses.dataclass(frozen=True)
class Bounds:
    """A 95% interval for an exploitability in the real game. Its ends are equal if it is exact."""

    low: float
    high: float
    flops: int  # how many it rests on, of those that differ by more than suits
    all_flops: int  # how many there are; 0 where a rating does not go by flops

    def __str__(self) -> str:
        flops = f", from {self.flops:,} of {self.all_flops:,} flops" * (self.all_flops > 0)
        if self.flops == self.all_flops:
            return f"{self.high:.6g} (exact{flops})"
        return f"{self.low:.4g} to {self.high:.4g} (95% interval{flops})"


class Entry(NamedTuple):
    """One information state of a policy, as it is shown and exported."""

    player: int
    information_state: str
    actions: list[int]
    names: list[str]
    probabilities: list[float]
    tensor: str | None = None  # its name in a file, if it is told by the game's tensors

    def check(self) -> None:
        """Raises `ValueError` unless an entry from a file is a distribution over its actions."""
        key = self.tensor or self.information_state
        odds = self.probabilities
        if not isinstance(self.player, int) or not isinstance(self.information_state, str):
            raise ValueError(f"the entry {key!r} has no valid player, or its name is no string")
        if not len(self.actions) == len(self.names) == len(odds) > 0:
            raise ValueError(f"the lists of {key!r} differ in length")
        if min(odds) < 0 or not math.isclose(sum(odds), 1, abs_tol=1e-6):
            raise ValueError(f"the probabilities of {key!r} are not a distribution")


class StoredArrays(Mapping[str, Array]):
    """Arrays that are still in their file. Looking one up reads a copy of it."""

    @abc.abstractmethod
    def length(self, name: str) -> int:
        """Returns the number of an array's items, without reading them."""

    @abc.abstractmethod
    def read_into(self, name: str, target: Array) -> None:
        """Fills a contiguous array of the same length."""


class Saved(NamedTuple):
    """A backend's part of a checkpoint: what it has learned."""

    facts: Mapping[str, Any]  # JSON values
    arrays: Mapping[str, Array]
    lists: Mapping[str, Iterable[Any]]  # of JSON values, each to be read once

    def length(self, name: str) -> int:
        """Returns the number of an array's items."""
        arrays = self.arrays
        return arrays.length(name) if isinstance(arrays, StoredArrays) else arrays[name].size

    def copy_into(self, live: Mapping[str, Array]) -> None:
        """Fills a backend's arrays from the saved ones. Raises `MismatchError` for other sizes."""
        for name, array in live.items():
            if self.length(name) != array.size:
                raise MismatchError(f"its {name} table has another size")
            if isinstance(self.arrays, StoredArrays) and array.flags.c_contiguous:
                self.arrays.read_into(name, array)
            else:
                array[...] = self.arrays[name].reshape(array.shape)


class Index(Protocol):
    """Where a strategy keeps each information state. Later iterations do not disturb it."""

    @property
    def custom_key(self) -> KeyFunction | None:
        """The user's function, if that is what names the information states."""

    @property
    def follows_tensors(self) -> bool:
        """Whether the information states are those of the game's tensors, and not its strings."""

    @property
    def bucketed(self) -> bool:
        """Whether like hands of poker share a strategy, so that it is one of an abstraction."""

    @property
    def complete(self) -> bool:
        """Whether `entries` lists every information state of the game."""

    @property
    def verified(self) -> bool:
        """Whether the model behind the index is known to be the game."""

    @property
    def doubt(self) -> str | None:
        """A clause that says why the model is not verified, or None if it is."""

    def __len__(self) -> int:
        """The number of information states."""

    def lookup(
        self, strategy: Floats, state: pyspiel.State, player: int, legal: list[int]
    ) -> list[float] | None:
        """Returns the probabilities of the legal actions, or None where the index has no row."""

    def entries(self, strategy: Floats, named: bool) -> Iterator[Entry]:
        """Walks the rows, one player after another. Actions have names only if `named`."""

    def tabulate(self, ask: Ask, players: list[int], everywhere: bool = False) -> Floats:
        """Returns the strategy in which these players play as `ask` does, or NaN for no answer.

        Unless `everywhere`, rows that a player's own answers never lead to may go unasked.
        """

    def for_pickle(self) -> tuple[Callable[..., "Index"], tuple[Any, ...]]:
        """Returns a function, and what to pass it after the game, to get this index again."""


class Judge(Protocol):
    """Rates strategies by exact best responses."""

    @property
    def histories(self) -> int:
        """The number of histories in the game."""

    @property
    def verified(self) -> bool:
        """Whether the model that it rates on is known to be the game, so that it is exact."""

    def seconds(self, strategy: Floats | None) -> float:
        """Guesses high at the time to rate a strategy. None asks for the least that any takes.

        The guess comes from counts alone, and never from the clock or the number of threads.
        """

    def rate(self, strategy: Floats) -> Rating:
        """Returns each player's value, and what each could gain by a best response."""

    def action_values(
        self, strategy: Floats, state: pyspiel.State, player: int
    ) -> list[float] | None:
        """Returns each legal action's payoff given what the player knows, or None if unreached."""


class Backend(Protocol):
    """One run: a way to hold the game, and the tables that are learned on it."""

    config: Config
    size: Size
    unasked: Lock | None  # the lock, if the tables still lack some of its answers

    @property
    def calls(self) -> str | None:
        """How kernels call the game's states: "natively", or through Python and why; or None."""

    @property
    def iterations(self) -> int:
        """The number of iterations so far."""

    @property
    def nodes_touched(self) -> int | None:
        """The decisions and endings that all passes have visited, or None if they are not known."""

    def regrets(self, state: pyspiel.State, player: int) -> list[float] | None:
        """Returns the cumulative regrets where a player acts, or None if the state has no row.

        Raises `ValueError` if the row is locked, or the backend cannot say.
        """

    def baselines(
        self, state: pyspiel.State, player: int, above: Sequence[pyspiel.State] | None = None
    ) -> dict[int, float]:
        """Returns a player's baseline for each action at a state, in units of payoff.

        `above` has the states on the way to it, if they are at hand. Raises `ValueError` if the
        backend cannot say.
        """

    def advance(self, iterations: int) -> None:
        """Runs more iterations. Whatever interrupts it leaves the backend between two passes."""

    def seconds_an_iteration(self) -> float:
        """Guesses low at the cost of an iteration, from counts alone."""

    def lock(self, lock: Lock) -> None:
        """Fixes the strategies that `lock` answers for.

        Call it before the first iteration, or after `restore` if the checkpoint did not store them.
        While some are `unasked`, it may be called again with a lock that `opens` more.
        """

    def twin(self, config: Config) -> "Backend":
        """Returns a new backend on the same model, which has learned nothing."""

    def index(self) -> Index:
        """Returns the layout of the strategies that `average` and `current` give now."""

    def average(self) -> Floats:
        """Returns a new array with the average strategy."""

    def current(self) -> Floats:
        """Returns a new array with the strategy that regret matching plays now."""

    def judge(self) -> Judge:
        """Returns a judge of strategies over `index()`, or raises `NoBestResponseError`."""

    def alternatives(
        self, player: int, trajectories: int, rng: RandomGenerator
    ) -> Iterator[tuple[str, Floats]]:
        """Draws a sample, and yields each row's key with [trajectories, actions] estimates.

        Each comes from a new draw of what lies below the decision. Nothing is learned. Raises
        `ValueError` if the backend cannot do that.
        """

    def nbytes(self) -> int:
        """Returns the memory that counts toward `max_memory_mb`."""

    def export(self) -> Saved:
        """Returns all that was learned, for a checkpoint. The arrays are not copies."""

    def restore(self, saved: Saved) -> None:
        """Takes over a saved state. Raises `MismatchError` if it is not this game's."""


class UnfitError(ValueError):
    """A backend cannot model the game. The message is a clause that says why."""


class TooLargeError(UnfitError):
    """One backend has no room for the game. `need` says so, and leaves out the advice."""

    def __init__(self, need: str, advice: str) -> None:
        super().__init__(need, advice)
        self.need = need

    def __str__(self) -> str:
        return ". ".join(self.args)


class OverTheLimitError(UnfitError):
    """A game is not far above `max_histories`, and the message says what it would take."""


class DoesNotFitError(ValueError):
    """No backend that could serve the options has room for the game."""


class MismatchError(ValueError):
    """A saved state does not fit the game or the key that it is loaded with."""


class NoBestResponseError(ValueError):
    """The game is too large, or its information states allow no exact best response."""


class UnverifiedWarning(UserWarning):
    """A model is not known to be its game, so the figures that come from it may be wrong."""


def check_modellable(facts: Facts) -> None:
    """Raises `UnfitError` for a game of which no backend can hold a model."""
    if facts.unmodellable:
        raise UnfitError(facts.unmodellable)


def check_same(saved: int, found: int) -> None:
    """Raises `MismatchError` unless two fingerprints of a model are equal."""
    if saved != found:
        raise other_model()


def other_model() -> MismatchError:
    """Returns the error for a saved state whose fingerprint fits no model of the game."""
    return MismatchError("its game tree or its information states differ")


def no_best_response(
    title: str, cause: object, advice: str = "Rate the policy with vr_mccfr.head_to_head instead"
) -> NoBestResponseError:
    """Returns the error for a game that cannot be rated. `cause` is a clause."""
    return NoBestResponseError(f"There is no exact best response for {title}: {cause}. {advice}.")


def locked_row(state: pyspiel.State) -> ValueError:
    """Returns the error for asking the regrets of a locked strategy."""
    return ValueError(
        f"The strategy {states.where(state)} is locked, so it has no regrets. Ask action_values()."
    )


def not_shown(what: str, backend: str) -> ValueError:
    """Returns the error of a backend that cannot show a part of its work."""
    return ValueError(
        f"{what} is not offered by the {backend} backend. Use backend='compiled' or 'streaming'."
    )
