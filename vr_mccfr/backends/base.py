"""What the backends do alike: counting passes, and saving and restoring what they have learned."""

import abc
import functools
from collections.abc import Iterator, Sequence

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import Lock, MismatchError, Saved, check_same, locked_row, not_shown
from vr_mccfr.core import draws
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.core.regrets import AnyTables
from vr_mccfr.games.states import MOST_PAYOFF
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Array, Floats

_MOST_PASSES = 1e15
_MOST_NODES = 4e18


class BaseBackend:
    """The part of `protocol.Backend` that does not depend on how a game is held.

    An iteration is one *pass* for each player in turn. A kernel adds to `passes[0]` in the call
    that changes the tables, so that no interrupt can come between the two. A sampler's kernel also
    adds the decisions and endings that it has visited to `touched[0]`.
    """

    def __init__(self, config: Config, players: int) -> None:
        self.config = config
        self.rules = Rules.of(config)
        self.players = players
        self.passes = np.zeros(1, np.int64)  # [1] how many have ended
        self.touched = np.zeros(1, np.int64)
        self.counts_nodes = True  # False for a run from a file that has no count
        self.unasked: Lock | None = None

    @property
    def calls(self) -> str | None:
        """None, unless a backend's kernels play the game's own states."""
        return None

    @property
    def iterations(self) -> int:
        """The number of whole iterations so far."""
        return int(self.passes[0]) // self.players

    @property
    def nodes_touched(self) -> int | None:
        """The decisions and endings that all passes have visited. A traversal visits them all."""
        if not self.counts_nodes:
            return None
        if self.config.sampling == "full":
            return int(self.passes[0]) * self._nodes_a_traversal
        return int(self.touched[0])

    @functools.cached_property
    def _nodes_a_traversal(self) -> int:
        return self.decisions_and_endings()

    def decisions_and_endings(self) -> int:
        """Returns the game's number of them. A backend that can traverse must know it."""
        raise NotImplementedError

    def saved_nodes(self) -> dict[str, int | None]:
        """Returns the fact of a checkpoint that `restore_nodes` reads."""
        return {"nodes": int(self.touched[0]) if self.counts_nodes else None}

    def restore_nodes(self, saved: Saved) -> None:
        """Takes over a checkpoint's count of nodes, which it lacks before version 4."""
        count = saved.facts.get("nodes")
        self.counts_nodes = count is not None
        self.touched[0] = errors.whole_number("the count of nodes", count or 0, 0, _MOST_NODES)

    def passes_after(self, iterations: int) -> int:
        """Returns the count of passes once so many more iterations have ended.

        An iteration that was interrupted is the first of them.
        """
        return (self.iterations + iterations) * self.players

    def resume_at(self, passes: int) -> None:
        """Goes on from tables that were written from outside, as if after so many passes."""
        self.passes[0] = passes
        self.refresh()

    def refresh(self) -> None:
        """Recomputes what the backend derives from its tables, if it keeps any such thing."""

    def alternatives(
        self, player: int, trajectories: int, rng: RandomGenerator
    ) -> Iterator[tuple[str, Floats]]:
        """Raises `ValueError`, unless a backend can draw a sample's alternatives."""
        raise not_shown("estimate_variance", self.config.backend)

    def regrets(self, state: pyspiel.State, player: int) -> list[float] | None:
        """Raises `ValueError`, unless a backend can show its regrets."""
        raise not_shown("regrets()", self.config.backend)

    def baselines(
        self, state: pyspiel.State, player: int, above: Sequence[pyspiel.State] | None = None
    ) -> dict[int, float]:
        """Raises `ValueError`, unless a backend can show its baselines."""
        raise not_shown("baselines()", self.config.backend)


class ModelBackend(BaseBackend, abc.ABC):
    """A backend with a model of the whole game, so that its arrays never change their size."""

    @abc.abstractmethod
    def fingerprint(self) -> int:
        """Returns a number that differs between two models whose tables are not interchangeable."""

    @abc.abstractmethod
    def learned(self) -> dict[str, Array]:
        """Returns the live arrays that a run changes, under their names in a checkpoint.

        They include those of `RandomGenerator.state`, if the backend draws numbers.
        """

    def export(self) -> Saved:
        """Returns this backend's part of a checkpoint. Its arrays are the live ones, not copies."""
        facts = {"model": self.fingerprint(), "passes": int(self.passes[0]), **self.saved_nodes()}
        return Saved(facts, self.learned(), {})

    def restore(self, saved: Saved) -> None:
        """Takes over a saved state. Raises `MismatchError` if it is not this game's."""
        passes = saved_count(saved, "passes")
        live = self.learned()
        check_same(saved.facts["model"], self.fingerprint())
        saved.copy_into(self._decided_by(saved, live))
        if "phase" in live:
            draws.check_phases(live["phase"])
        self.restore_nodes(saved)
        self.resume_at(passes)

    def _decided_by(self, saved: Saved, live: dict[str, Array]) -> dict[str, Array]:
        """Returns the live arrays, without those baselines that a saved state does not decide."""
        if (baseline := live.get("baseline")) is None:
            return live
        if callable(self.config.baseline):  # The function that was passed on loading holds.
            return {name: array for name, array in live.items() if array is not baseline}
        if baseline.shape[:-1] == (2,) and saved.length("baseline") == baseline[0].size:
            # Before version 4, two players with tiny payoffs shared a table, whatever their sum.
            return live | {"baseline": baseline[0]}
        return live


def saved_origin(saved: Saved, players: int) -> Floats:
    """Returns [players] a checkpoint's `baselines.origin`, which was 0 before version 4."""
    origin = saved.facts.get("origin", [0.0] * players)
    is_list = isinstance(origin, list) and len(origin) == players
    if not (is_list and all(isinstance(x, float) and abs(x) <= MOST_PAYOFF for x in origin)):
        raise MismatchError("its origin of the payoffs is out of range")
    return np.array(origin)


def saved_count(saved: Saved, name: str) -> int:
    """Returns a checkpoint's count of passes or iterations. Raises `ValueError` if it is none."""
    return errors.whole_number("the iteration count", saved.facts[name], 0, _MOST_PASSES)


def regrets_of_row(tables: AnyTables, row: int, slots: slice, state: pyspiel.State) -> Floats:
    """Returns a row's R(I,a), without any prediction. Raises `ValueError` if it is locked."""
    if len(tables.locked) and tables.locked[row]:
        raise locked_row(state)
    return np.array((tables.cumulative if len(tables.cumulative) else tables.regret)[slots])
