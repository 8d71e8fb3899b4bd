"""Rates a streamed run, on the walked game or on whichever other model holds its game."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.backends import locks
from vr_mccfr.backends.protocol import Index, Judge, Rating, UnfitError, no_best_response
from vr_mccfr.backends.streaming.locked import Locked
from vr_mccfr.backends.strings.index import InfoStates
from vr_mccfr.backends.strings.key_table import RowsOf
from vr_mccfr.backends.tree import whole_game
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.backends.tree.large.model import Model
from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES, Config
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime import arrays
from vr_mccfr.runtime.jit import Floats, Ints

# From a game's facts, a number of threads and the option `verify`, to the index and the judge of a
# model that is inferred. It gives None if there is no such model.
FindModel = Callable[[Facts, int, bool | None], tuple[Index, Judge] | None]

_SECONDS_A_ROW = 50e-6  # to make a state of a model's row, and to look it up; set on the high side


class Run(NamedTuple):
    """What a judge reads of a streamed run, which goes on growing."""

    rows: Callable[[], InfoStates]
    own_index: Callable[[], Index]
    locked: Locked | None


def judge_of(
    facts: Facts, config: Config, max_histories: int | None, run: Run, find_model: FindModel
) -> Judge:
    """Returns the judge of a streamed run, or raises `NoBestResponseError`.

    `max_histories` is the option as the user gave it.
    """
    if facts.own_key is None:
        raise no_best_response(facts.title, "it does not say what its players know")
    try:
        game = whole_game.walk(facts, config.threads, max_histories)
        return _OnWalk(facts, game, config.threads, run)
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


class _OnWalk(_Translating):
    """Each of the run's rows is looked up in the walked game once, and its place is kept."""

    def __init__(self, facts: Facts, game: Tree | Model, threads: int, run: Run) -> None:
        def ask(state: pyspiel.State) -> list[float] | None:
            entry = run.locked.at(state, state.current_player()) if run.locked else None
            return entry.probabilities if entry else None

        index = whole_game.index_for(facts, game)
        start = index.states.start
        fixed = index.tabulate(
            ask, list(range(facts.players)) if run.locked else [], everywhere=True
        )
        super().__init__(whole_game.judge_of(facts, game, threads, ~np.isnan(fixed[start[:-1]])))
        self._unlearned = np.where(
            np.isnan(fixed), index.states.uniform(), fixed
        )  # [slots of the game]
        self._run = run
        self._rows = index.states
        self._placed = 0, np.arange(facts.players)  # the run's rows so far, and their slots' places

    def seconds(self, strategy: Floats | None) -> float:
        return self._judge.seconds(None)

    def _translated(self, strategy: Floats) -> Floats:
        places = self._places()[: len(strategy)]
        translated = np.append(self._unlearned, 0.0)  # The extra slot takes what has no place.
        players = len(self._rows.rows)
        translated[places[players:]] = strategy[players:]
        return translated[:-1]

    def _places(self) -> Ints:
        """Returns [the run's slots] the game's slot for each."""
        known, places = self._placed
        own = self._run.rows()
        new_rows = np.full(len(own) - known, -1)  # the game's row for each
        for player, keys in enumerate(own.rows):
            assert isinstance(keys, RowsOf)
            for key, row in keys.items(since=known):
                found = self._rows.find(player, key)
                new_rows[row - known] = -1 if found is None else found
        counts = np.diff(own.start[known:])
        firsts = self._rows.start[new_rows].astype(np.int64)
        has_place = (new_rows >= 0) & (self._rows.start[new_rows + 1] - firsts == counts)
        new_places = np.where(np.repeat(has_place, counts), arrays.ranges(firsts, counts), -1)
        self._placed = len(own), np.concatenate([places, new_places])
        return self._placed[1]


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
