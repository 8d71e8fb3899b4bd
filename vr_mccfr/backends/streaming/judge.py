"""Rates a streamed run, on the walked tree or on whichever other model holds its game."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.backends import locks
from vr_mccfr.backends.protocol import Index, Judge, Rating, UnfitError, no_best_response
from vr_mccfr.backends.streaming.locked import Locked
from vr_mccfr.backends.strings.index import InfoStates
from vr_mccfr.backends.tree import flat
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.backends.tree.judge import index_of, judge_for
from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES, Config
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Floats

# From a game's facts, a number of threads and the option `verify`, to the index and the judge of a
# model that is inferred. It gives None if there is no such model.
FindModel = Callable[[Facts, int, bool | None], tuple[Index, Judge] | None]

_SECONDS_A_ROW = 50e-6  # to make a state of a model's row, and to look it up; set on the high side


class Run(NamedTuple):
    """What a judge reads of a streamed run, which goes on growing."""

    rows: Callable[[], InfoStates]
    own_index: Callable[[], Index]
    locked: Locked | None


def judge_of(facts: Facts, config: Config, run: Run, find_model: FindModel) -> Judge:
    """Returns the judge of a streamed run, or raises `NoBestResponseError`."""
    if facts.own_key is None:
        raise no_best_response(facts.title, "it does not say what its players know")
    try:
        return _OnTree(facts, flat.of_game(facts, facts.key, config.max_histories), run)
    except UnfitError as error:
        refusal = no_best_response(facts.title, error)
    if run.locked is not None or config.max_histories < DEFAULT_MAX_HISTORIES:
        raise refusal
    model = find_model(facts, config.threads, config.verify)
    if model is None or model[0].follows_tensors:  # The run follows the strings.
        raise refusal
    return _OnModel(facts, *model, run)


class _Translating(abc.ABC):
    """Moves a streamed strategy to another judge's rows. It is uniform where it has not been."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self.histories = judge.histories
        self.verified = judge.verified

    def rate(self, strategy: Floats) -> Rating:
        return self._judge.rate(self._translated(strategy))

    def action_values(
        self, strategy: Floats, state: pyspiel.State, player: int
    ) -> list[float] | None:
        return self._judge.action_values(self._translated(strategy), state, player)

    @abc.abstractmethod
    def _translated(self, strategy: Floats) -> Floats: ...


class _OnTree(_Translating):
    def __init__(self, facts: Facts, tree: Tree, run: Run) -> None:
        def ask(state: pyspiel.State) -> list[float] | None:
            entry = run.locked.at(state, state.current_player()) if run.locked else None
            return entry.probabilities if entry else None

        players = list(range(facts.players)) if run.locked else []
        self._fixed = index_of(facts, tree).tabulate(ask, players, everywhere=True)
        self._run = run
        self._rows = tree.infostates
        super().__init__(judge_for(facts, tree, ~np.isnan(self._fixed[self._rows.start[:-1]])))

    def seconds(self, strategy: Floats | None) -> float:
        return self._judge.seconds(None)

    def _translated(self, strategy: Floats) -> Floats:
        learned = self._run.rows().translate(strategy, self._rows)
        return np.where(np.isnan(self._fixed), learned, self._fixed)


class _OnModel(_Translating):
    def __init__(self, facts: Facts, index: Index, judge: Judge, run: Run) -> None:
        super().__init__(judge)
        self._facts = facts
        self._index = index
        self._run = run
        every_action = np.ones(len(index.tabulate(lambda state: None, [])))
        self._seconds = _SECONDS_A_ROW * len(index) + judge.seconds(every_action)

    def seconds(self, strategy: Floats | None) -> float:
        return self._seconds

    def _translated(self, strategy: Floats) -> Floats:
        own_index = self._run.own_index()

        def ask(state: pyspiel.State) -> list[float]:
            legal = states.legal(state)
            found = own_index.lookup(strategy, state, state.current_player(), legal)
            return found or [1 / len(legal)] * len(legal)

        translated = self._index.tabulate(ask, list(range(self._facts.players)))
        if own_index.custom_key is not None:  # It may tell apart what the model joins.
            locks.check_table(self._facts, self._index, translated, ask)
        return np.nan_to_num(translated, copy=False)
