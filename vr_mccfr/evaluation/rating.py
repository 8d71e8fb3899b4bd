"""Rating any OpenSpiel policy by an exact best response."""

import contextlib
import functools
import math
import threading
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from open_spiel.python.policy import TabularPolicy

from vr_mccfr.backends import locks, planning
from vr_mccfr.backends.protocol import (
    Ask,
    NoBestResponseError,
    Rating,
    UnfitError,
    no_best_response,
)
from vr_mccfr.backends.string_index import StringIndex
from vr_mccfr.backends.tree import plan as tree
from vr_mccfr.evaluation import asking, identity, listing
from vr_mccfr.evaluation.listing import Listing
from vr_mccfr.games import facts, keys, loading
from vr_mccfr.policy import Policy, index_of, strategy_of
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats

AFFORDABLE_SECONDS = 60  # `solve` and `compare` play matches in place of a costlier rating.
_KEPT_GAMES = 4
_SHARE_FOR_PROBING = 0.02  # of a budget
_TABLE_METHODS = ("action_probabilities", "policy_for_key", "_state_key")


class TooCostlyError(NoBestResponseError):
    """By estimate, a rating would overrun its budget."""


class UnratableError(NoBestResponseError):
    """An attempt failed, in a way that another with a later policy of that solver would too."""


class Rater:
    """Holds a model of one game. Raises `NoBestResponseError` if there can be none."""

    def __init__(self, game: pyspiel.Game, threads: int = 1) -> None:
        if keys.own_key(game) is None:
            raise no_best_response(loading.title(game), "it does not say what its players know")
        self.identity, self._facts = identity.of(game), facts.inspect(game)
        self._index, self._judge = planning.judge(self._facts, threads)
        self._lock = threading.Lock()  # A judge has one set of arrays to work in.
        entry = next(self._index.entries(listing.marks(self._index), named=True), None)
        self._follows_tensors = entry is not None and entry.tensor is not None
        if self._follows_tensors:  # OpenSpiel's best response follows the strings, as a tree does.
            with contextlib.suppress(UnfitError, NoBestResponseError):
                self._index, self._judge = tree.judge(self._facts, threads)
                self._follows_tensors = False

    def rate(self, policy: Any, simultaneous: bool = False, budget: float = math.inf) -> Rating:
        """Reads the policy afresh, and rates it.

        Args:
            policy: any OpenSpiel policy, Python or C++.
            simultaneous: whether it is for the simultaneous game, of which this is the conversion.
            budget: the most seconds to spend. `TooCostlyError` says that they would not do.
        """
        if not hasattr(policy, "action_probabilities"):
            raise TypeError(
                "policy must be an OpenSpiel policy, such as solver.average_policy(), not "
                f"{errors.excerpt(repr(policy), 80)}."
            )
        if self._follows_tensors:
            warnings.warn(
                f"The information-state strings of {self._facts.title} tell how many moves were "
                "made, which its tensors and observations do not, and later forget it (imperfect "
                "recall). The best response follows the tensors, and so must the policy.",
                stacklevel=4,
            )
        deadline = time.perf_counter() + budget
        if hasattr(policy, "_as_snapshot"):  # one of ours that is dressed as one of OpenSpiel's
            policy = policy._as_snapshot()
        strategy = self._read_own(policy)
        if strategy is None and not simultaneous:
            strategy = self._read_table(policy)
        if strategy is None:
            strategy = self._ask(asking.asker(policy, simultaneous), deadline)
        with self._lock:
            if budget < math.inf:
                self._afford(self._judge.seconds(strategy), deadline)
            return self._judge.rate(strategy)

    def is_current(self) -> bool:
        """Whether the game still is what it was, which one written in Python may not be."""
        return identity.of(self._facts.game) == self.identity

    @functools.cached_property
    def _listing(self) -> Listing:
        return Listing.of(self._index)

    def _read_own(self, policy: Any) -> Floats | None:
        """Our own policy's strategy, if it is for this very game and its information states."""
        if not _answers_as(Policy, policy, ("action_probabilities",)):
            return None
        if policy.game is not self._facts.game and identity.of(policy.game) != self.identity:
            locks.check_game(self._facts, policy, "This")
            return None
        index = index_of(policy)
        if isinstance(index, StringIndex):
            if index.custom_key is not None or index.strings or not self._index.complete:
                return None
            return self._listing.strategy(
                self._listing.read_keyed(index.states, strategy_of(policy))
            )
        alike = type(index) is type(self._index) and index.for_pickle() == self._index.for_pickle()
        return strategy_of(policy) if alike else None

    def _read_table(self, policy: Any) -> Floats | None:
        """A table with a fault is left to be asked, since the fault may lie out of reach."""
        if not (self._index.complete and _answers_as(TabularPolicy, policy, _TABLE_METHODS)):
            return None
        kinds = policy.game_type, self._facts.game.get_type()
        if not all(kind.provides_information_state_string for kind in kinds):
            return None
        cells = self._listing.read_table(policy)
        return None if cells is None else self._listing.strategy(cells)

    def _ask(self, ask: Ask, deadline: float) -> Floats:
        def in_time(state: pyspiel.State) -> list[float] | None:
            if time.perf_counter() > deadline:
                raise UnratableError(f"Asking the policy on {self._facts.title} takes too long.")
            return ask(state)

        if deadline < math.inf:
            self._afford(self._estimate(ask, deadline - time.perf_counter()), deadline)
        players = list(range(self._facts.players))
        strategy = np.nan_to_num(self._index.tabulate(in_time, players), copy=False)
        histories = self._judge.histories
        state = asking.disagreement(self._facts, self._index, strategy, in_time, histories)
        if state is not None:
            tensors = " In this game that is the tensor, not the string." * self._follows_tensors
            raise UnratableError(f"{locks.peeks(state)}{tensors}")
        return strategy

    def _estimate(self, ask: Ask, budget: float) -> float:
        """The seconds that it would take to ask a policy, and then to best respond to it."""
        cost = asking.cost(self._facts, ask, _SHARE_FOR_PROBING * budget)
        least, most = self._judging_seconds
        return least + cost.share * (cost.seconds * len(self._index) + most - least)

    @functools.cached_property
    def _judging_seconds(self) -> tuple[float, float]:
        """For a strategy that plays the fewest actions, and for one that plays them all."""
        with self._lock:
            return self._judge.seconds(None), self._judge.seconds(listing.marks(self._index))

    def _afford(self, seconds: float, deadline: float) -> None:
        if time.perf_counter() + seconds > deadline:
            raise TooCostlyError(f"A rating on {self._facts.title} would take {seconds:,.0f} s.")


class _Refusal(NamedTuple):
    game: pyspiel.Game  # Keeping it keeps its id from going to another object.
    identity: identity.Identity
    reason: str


_KEPT: list[Rater | _Refusal] = []  # the latest last
_KEEPING = threading.RLock()


def rater_for(game: pyspiel.Game) -> Rater:
    """The `Rater` of a turn-based game. Those of the last few games are kept, as are refusals."""
    wanted = identity.of(game)
    with _KEEPING:
        kept = next((each for each in _KEPT if each.identity == wanted), None)
        if kept is not None:
            _KEPT[:] = [each for each in _KEPT if each is not kept]
        if kept is None or (
            isinstance(kept, Rater) and kept._facts.game is not game and not kept.is_current()
        ):
            try:
                kept = Rater(game)
            except NoBestResponseError as error:
                kept = _Refusal(game, wanted, str(error))
        _KEPT[:] = [*_KEPT, kept][-_KEPT_GAMES:]
    if isinstance(kept, _Refusal):
        raise NoBestResponseError(kept.reason)
    return kept


def forget() -> None:
    """Frees the models that are kept."""
    with _KEEPING:
        _KEPT.clear()


def _answers_as(base: type, policy: Any, methods: tuple[str, ...]) -> bool:
    """Whether neither a subclass nor the object itself has replaced any of these methods."""
    return isinstance(policy, base) and all(
        getattr(getattr(policy, name), "__func__", None) is getattr(base, name) for name in methods
    )
