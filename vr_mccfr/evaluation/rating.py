"""Rating any OpenSpiel policy by an exact best response.

A `Rater` holds a model of a game, whose judge rates strategies: flat arrays over the model's
slots. So the work is to turn a policy into such an array, by the first of these that applies:

1. One of our own policies has an array already, which fits as it is or is matched up by strings.
2. A `TabularPolicy` is copied from its table.
3. Any other policy is asked at one state of each information state (`asking.py`).

Building a model is slow, so `rater_for` keeps the raters of the last few games.
"""

import contextlib
import functools
import math
import threading
import time
import warnings
from typing import NamedTuple

import numpy as np
import pyspiel
from open_spiel.python.policy import TabularPolicy

from vr_mccfr.backends import locks, planning, poker_tools
from vr_mccfr.backends.protocol import (
    Ask,
    NoBestResponseError,
    Rating,
    no_best_response,
)
from vr_mccfr.backends.strings.index import StringIndex
from vr_mccfr.evaluation import asking, identity, listing
from vr_mccfr.evaluation.listing import Listing
from vr_mccfr.games import facts, keys, loading
from vr_mccfr.games.identity import matching
from vr_mccfr.policy import AnyPolicy, Policy, index_of, strategy_of
from vr_mccfr.runtime import errors, thread_pool
from vr_mccfr.runtime.jit import Floats

AFFORDABLE_SECONDS = 60  # `solve` and `compare` play matches in place of a costlier rating.
_KEPT_GAMES = 4  # the most raters and refusals that `rater_for` keeps
_SHARE_FOR_PROBING = 0.02  # of a budget, to spend on estimating whether the rest would do
# A `TabularPolicy` plays by its table only if none of these has been replaced.
_TABLE_METHODS = ("action_probabilities", "policy_for_key", "_state_key")


class TooCostlyError(NoBestResponseError):
    """A rating would take longer than its budget, by estimate."""


class UnratableError(NoBestResponseError):
    """A rating failed for a reason that would hold for the solver's later policies too."""


@functools.singledispatch
def as_snapshot(policy: AnyPolicy) -> AnyPolicy:
    """Returns a policy that plays as this one does now, and may be quicker to read.

    The policies of `vr_mccfr.algorithms` register here how to get at the `Policy` behind them.
    """
    return policy


class Rater:
    """Holds a model of one game, and rates policies on it.

    The constructor raises `NoBestResponseError` if there can be no model. `verify` is as for a
    `Solver`, and `known_as` is the game's identity, if the caller has just worked it out.
    """

    def __init__(
        self,
        game: pyspiel.Game,
        verify: bool | None = None,
        known_as: identity.Identity | None = None,
    ) -> None:
        if keys.own_key(game) is None:
            raise no_best_response(loading.title(game), "it does not say what its players know")
        self.game = game
        self.identity = known_as or identity.of(game)
        self.verify = verify
        self._facts = facts.inspect(game)
        self._index, self._judge = planning.judge(self._facts, thread_pool.cores(), verify)
        self._lock = threading.Lock()  # A judge has one set of arrays to work in.
        # OpenSpiel's best response follows strings, as a tree does.
        if self._index.follows_tensors:
            with contextlib.suppress(NoBestResponseError):
                self._index, self._judge = planning.walked_judge(self._facts)

    @property
    def verified(self) -> bool:
        """Whether the model is known to be the game, so that the ratings are exact."""
        return self._judge.verified

    def rate(
        self, policy: AnyPolicy, simultaneous: bool = False, budget: float = math.inf
    ) -> Rating:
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
        if self._index.follows_tensors:
            warnings.warn(
                f"The information-state strings of {self._facts.title} tell how many moves were "
                "made, which its tensors and observations do not, and later forget it (imperfect "
                "recall). The best response follows the tensors, and so must the policy.",
                stacklevel=4,
            )
        deadline = time.perf_counter() + budget
        policy = as_snapshot(policy)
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
        """Returns whether the game is unchanged. A game written in Python may have changed."""
        return identity.of(self._facts.game) == self.identity

    @functools.cached_property
    def _listing(self) -> Listing:
        return Listing.of(self._index)

    def _read_own(self, policy: AnyPolicy) -> Floats | None:
        """Returns the strategy of one of our policies, if it fits this model without asking."""
        if not _answers_as(Policy, policy, ("action_probabilities",)):
            return None
        if policy.game is not self._facts.game and identity.of(policy.game) != self.identity:
            matching.check_policy(self.game, policy, "This")
            return None
        index = index_of(policy)
        if isinstance(index, StringIndex):
            has_other_keys = index.custom_key is not None or bool(index.strings)
            if has_other_keys or not self._index.complete:
                return None
            cells = self._listing.read_strings(index.states, strategy_of(policy))
            return self._listing.strategy(cells)
        # Two indexes lay a strategy out alike if they would be rebuilt by the same call.
        alike = type(index) is type(self._index) and index.for_pickle() == self._index.for_pickle()
        return strategy_of(policy) if alike else None

    def _read_table(self, policy: AnyPolicy) -> Floats | None:
        """Returns the strategy of a `TabularPolicy`, or None if the policy has to be asked.

        A table with a fault is asked too, since the fault may lie where play never goes.
        """
        if not (self._index.complete and _answers_as(TabularPolicy, policy, _TABLE_METHODS)):
            return None
        kinds = policy.game_type, self._facts.game.get_type()
        if not all(kind.provides_information_state_string for kind in kinds):
            return None
        cells = self._listing.read_table(policy)
        return None if cells is None else self._listing.strategy(cells)

    def _ask(self, ask: Ask, deadline: float) -> Floats:
        """Returns the [slots] strategy that a policy answers with, or 0 where it is not asked.

        Raises `UnratableError` if the deadline passes, or if the policy's answers differ within
        an information state, and `TooCostlyError` if an estimate says not to start.
        """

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
            message = str(locks.peeks(state))
            if self._index.follows_tensors:
                message += " In this game that is the tensor, not the string."
            raise UnratableError(message)
        return strategy

    def _estimate(self, ask: Ask, budget: float) -> float:
        """The seconds that it would take to ask a policy, and then to best respond to it.

        The asking, and all of the judge's time beyond its least, shrink with the share of the
        game that the policy leaves in reach.
        """
        cost = asking.cost(self._facts, ask, _SHARE_FOR_PROBING * budget)
        least, most = self._judging_seconds
        asking_everywhere = cost.seconds * len(self._index)
        return least + cost.share * (asking_everywhere + most - least)

    @functools.cached_property
    def _judging_seconds(self) -> tuple[float, float]:
        """The time to rate a strategy that plays the fewest actions, and one that plays all."""
        with self._lock:
            least = self._judge.seconds(None)
            plays_all = listing.slot_numbers(self._index)  # No slot of it is 0.
            return least, self._judge.seconds(plays_all)

    def _afford(self, seconds: float, deadline: float) -> None:
        if time.perf_counter() + seconds > deadline:
            raise TooCostlyError(f"A rating on {self._facts.title} would take {seconds:,.0f} s.")


class _Refusal(NamedTuple):
    """Stands for a game that can have no `Rater`, so that it is not tried again."""

    game: pyspiel.Game  # Keeping it keeps its id from going to another object.
    identity: identity.Identity
    verify: bool | None
    reason: str


_KEPT: list[Rater | _Refusal] = []  # the latest last
_KEEPING = threading.RLock()


def rater_for(game: pyspiel.Game, verify: bool | None = None) -> Rater:
    """Returns the `Rater` of a turn-based game.

    Those of the last few games are kept, and so are refusals. A verified one serves whatever
    `verify` is.
    """
    wanted = identity.of(game)
    with _KEEPING:
        kept = next((entry for entry in _KEPT if entry.identity == wanted), None)
        if kept is not None:
            _KEPT[:] = [entry for entry in _KEPT if entry is not kept]
        if kept is None or not _still_serves(kept, game, verify):
            try:
                kept = Rater(game, verify, wanted)
            except NoBestResponseError as error:
                kept = _Refusal(game, wanted, verify, str(error))
        _KEPT.append(kept)
        del _KEPT[:-_KEPT_GAMES]
    if isinstance(kept, _Refusal):
        raise NoBestResponseError(kept.reason)
    return kept


def _still_serves(kept: Rater | _Refusal, game: pyspiel.Game, verify: bool | None) -> bool:
    if isinstance(kept, _Refusal):
        return kept.verify == verify
    checked_enough = kept.verified or kept.verify == verify
    return checked_enough and (kept.game is game or kept.is_current())


def by_its_own_judge(game: pyspiel.Game, policy: object) -> Rating | None:
    """Rates a policy of the cards backend for this very game. Returns None for any other."""
    if not isinstance(policy, Policy) or not _answers_as(Policy, policy, ("action_probabilities",)):
        return None
    judge = poker_tools.judge_of(index_of(policy), thread_pool.cores())
    if judge is None or identity.of(policy.game) != identity.of(game):
        return None
    return judge.rate(strategy_of(policy))


def forget() -> None:
    """Frees the models that are kept."""
    with _KEEPING:
        _KEPT.clear()


def _answers_as(base: type, policy: AnyPolicy, methods: tuple[str, ...]) -> bool:
    """Whether neither a subclass nor the object itself has replaced any of these methods."""
    return isinstance(policy, base) and all(
        getattr(getattr(policy, name), "__func__", None) is getattr(base, name) for name in methods
    )
