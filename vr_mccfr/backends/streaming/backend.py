"""A streamed run: its tables, the provider of its states, and what to do when its kernel stops."""

import dataclasses
import functools
import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from vr_mccfr import games
from vr_mccfr.backends import recall
from vr_mccfr.backends.base import BaseBackend, saved_count, saved_origin
from vr_mccfr.backends.protocol import Index, Judge, Lock, Saved, Size, locked_row, no_best_response
from vr_mccfr.backends.streaming import (
    baseline_table,
    history_table,
    judge,
    shown_baselines,
    store,
    tape,
    unlearned,
    waiting,
)
from vr_mccfr.backends.streaming.action_names import ActionNames
from vr_mccfr.backends.streaming.context import Sampling
from vr_mccfr.backends.streaming.judge import FindModel
from vr_mccfr.backends.streaming.lanes import Lanes
from vr_mccfr.backends.streaming.locked import Locked, LockedIndex, met_of
from vr_mccfr.backends.streaming.store import MOVES, PASSES, ROWS, TOUCHED, Store
from vr_mccfr.backends.strings import key_table, storage
from vr_mccfr.backends.strings.index import InfoStates, StringIndex
from vr_mccfr.core import draws, regrets
from vr_mccfr.core.config import Config
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.core.regrets import Tables
from vr_mccfr.games import loading, noise, states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.live import native
from vr_mccfr.games.live.callbacks import Callbacks, Questions
from vr_mccfr.runtime import thread_pool
from vr_mccfr.runtime.jit import Floats


class Outset(NamedTuple):
    """What a run has concluded from playouts of its game. A checkpoint keeps it."""

    origin: Floats  # [players] what is taken off the payoffs, so that baselines start there
    nearly_fits: bool  # as in `history_table`


class StreamingBackend(BaseBackend):
    """Outcome, external or chance sampling on pyspiel's own states, with no model of the game.

    Args:
        facts: the game's.
        config: the resolved options.
        given: the names of those that the user set.
        outset: what the playouts say.
        find_model: finds a model to rate on, where the game is too large to walk.

    Attributes:
        store: all that has been learned.
        how: the options that the kernel samples by.
        batch: the samples that are being drawn, or that are not all learned yet.
        waiting: the rows of a warm start that no sample has met.
    """

    def __init__(
        self,
        facts: Facts,
        config: Config,
        given: Collection[str],
        outset: Outset,
        find_model: FindModel,
    ) -> None:
        super().__init__(config, facts.players)
        self.size = Size(None, None)
        self.waiting: waiting.Rows = {}
        self._facts = facts
        self._given = given
        self._nearly_fits = outset.nearly_fits
        self._find_model = find_model
        self._game = facts.private_copy(config.seed)
        self._locked: Locked | None = None
        self._names = None if facts.replayable else ActionNames()
        self._trusts_trails = True  # until some come from a file
        self._solved_on: list[int | None] = []  # once loaded: its checksum of payoffs drawn once
        self._lanes: Lanes | None = None  # until the next pass
        self._is_running = False
        self._is_untidy = False  # whether the last run was cut short
        self._adopt(store.empty(outset.origin, draws.new_generator(config.seed).counter))
        samples = 1 if config.batch == 1 else config.batch * self.players
        lanes = min(config.threads, samples, thread_pool.cores()) if config.threads > 1 else 1
        self.batch = tape.empty(lanes, samples)
        self.retune(config)

    @property
    def calls(self) -> str:
        """How the game's states are called, and why if that is through Python."""
        return native.described(self._obstacle())

    def advance(self, iterations: int) -> None:
        """Runs more iterations. An interrupt leaves the backend between two passes."""
        self.run_to(self.passes_after(iterations))

    def run_to(self, end: int) -> None:
        """Runs until so many passes have ended. The kernel applies each whole or not at all."""
        is_capped = self.config.max_memory_mb is not None
        if self._is_running:
            raise RuntimeError("A solver cannot run from inside one of its own passes.")
        try:
            self._is_running = True
            self._tidy_up()
            self._is_untidy = True
            while self.passes[0] < end:
                starts_iteration = is_capped and self.passes[0] % self.players == 0
                if starts_iteration and self.nbytes() > self.how.most_bytes:
                    raise self._over_the_cap()
                lanes = self._lanes = self._lanes or self._new_lanes()
                status = lanes.run(self.store, self.rules, self.how, self.batch, end)
                if self._names is not None:
                    self._names.catch_up(self.store.keys, self.batch)
                if status != tape.DONE:
                    self._see_to(status, lanes)
            self._is_untidy = False
        finally:
            self._is_running = False
            self._tidy_up()

    def _tidy_up(self) -> None:
        """After an error or an interrupt, frees the states and forgets what was being drawn."""
        if self._is_untidy:
            if not tape.is_worth_keeping(self.batch):
                tape.discard(self.batch)
            if self._lanes is not None:
                self._lanes.clear()
            self._is_untidy = False

    def _see_to(self, status: int, lanes: Lanes) -> None:
        """Removes what has stopped the kernel, or raises."""
        if status == tape.TAPE_FULL:
            self.batch = lanes.with_longer_tapes(self.batch)
        elif status == tape.TABLES_FULL:
            sample = self.batch.samples[self.passes[0] - self.batch.progress[tape.FIRST_PASS]]
            steps = sample["end"] - sample["first"]
            sizes = steps, sample["edges"], sample["moves"], sample["words"], self.how.most_cells
            self._adopt(store.with_room(self.store, *map(int, sizes)))
        elif status == tape.FORGETS:
            tape.discard(self.batch)
            recall.report_imperfect(self.config.averaging if "averaging" in self._given else None)
            self.retune(dataclasses.replace(self.config, averaging="sampled"))
        elif status == tape.MISMATCH:
            error = lanes.mismatch(self.store, self.batch)
            tape.discard(self.batch)
            raise error
        elif status == tape.ENDLESS:
            raise ValueError(
                f"One pass has visited {self.how.most_steps:,} histories, with no end in sight. "
                "Use sampling='outcome'."
            )
        elif status == tape.FAILED:
            failure = lanes.error(self.batch)
            if not isinstance(failure, waiting.MetWaitingRow):
                raise failure
            tape.discard(self.batch)
            lanes.clear()
            self._add_waiting_row(failure)

    def _over_the_cap(self) -> MemoryError:
        return MemoryError(
            f"The tables have reached max_memory_mb={self.config.max_memory_mb:g}, with "
            f"{self.store.used[ROWS]:,} information states after {self.iterations:,} iterations. "
            "The solver can still be read and saved. To go on, save it and load it with a larger "
            "max_memory_mb."
        )

    def _obstacle(self) -> str | None:
        """Returns a clause that says why the states cannot be called natively, or None."""
        if callable(self.config.baseline):
            return "the baseline is a Python function"
        if self._locked is not None:
            return "a locked strategy is asked in Python"
        if self.waiting:
            return "rows of a warm start have not been met yet"
        return native.obstacle(self._facts)

    def _new_lanes(self) -> Lanes:
        facts = self._facts
        if self._obstacle() is None:
            threads = len(self.batch.lane)
            return Lanes(threads, lambda cursor, lane: native.Native(facts, cursor, lane > 0))
        function = self.config.baseline
        questions = Questions(
            key=waiting.watched(facts.key, self.waiting),
            in_python=facts.in_python,
            locked=None if self._locked is None else self._locked.outcomes,
            baseline=functools.partial(games.ask_baseline, function)
            if callable(function)
            else None,
            meet=None if self._names is None else self._names.meet,
        )
        return Lanes(1, lambda cursor, _: Callbacks(self._game, cursor, questions))

    def refresh(self) -> None:
        """Drops the samples that were drawn before the tables were written from outside."""
        tape.discard(self.batch)

    def retune(self, config: Config) -> None:
        """Changes options in place. They must leave the tables' meaning as it is."""
        self.config = config
        self.rules = Rules.of(config)
        self.how = Sampling.of(config, self._facts, self._nearly_fits, self._names is not None)

    def wait_for(self, rows: waiting.Rows) -> None:
        """Makes these the rows that wait for a sample to meet them."""
        if rows:  # They have no parents, which an exact average needs.
            self.retune(dataclasses.replace(self.config, averaging="sampled"))
        if rows or self.waiting:
            self._lanes = None
        self.waiting = rows

    def _add_waiting_row(self, met: waiting.MetWaitingRow) -> None:
        if self._names is not None:
            self._names.meet(met.state, met.player, met.key)
        self._adopt(waiting.with_row(self._facts, self.store, met, self.waiting[met.key]))
        del self.waiting[met.key]
        if self._names is not None:
            self._names.catch_up(self.store.keys, self.batch)
        if not self.waiting:
            self._lanes = None

    def twin(self, config: Config) -> "StreamingBackend":
        """Returns a new backend for the same game, which has learned nothing."""
        outset = Outset(self.store.origin, self._nearly_fits)
        twin = StreamingBackend(self._facts, config, self._given, outset, self._find_model)
        twin.wait_for(dict(self.waiting))
        return twin

    def seconds_an_iteration(self) -> float:
        """Returns a low guess at an iteration's cost, from counts alone."""
        return 1e-5

    def lock(self, lock: Lock) -> None:
        """Fixes the strategies that the lock answers for.

        Call it before the first iteration, or after `restore` if the checkpoint did not store them.
        """
        if self._locked is None:
            self._locked = Locked.of(self._facts, lock)
            self._lanes = None
        else:  # What was met before the run was saved stays, and is checked as it comes again.
            self._locked.lock = lock

    def index(self) -> Index:
        """Returns the index that finds each information state in a strategy."""
        rows = StringIndex.of(self._facts, self.infostates(), False)
        return rows if self._locked is None else LockedIndex(rows, self._locked, self.config.locked)

    def average(self) -> Floats:
        """Returns a new array with the average strategy."""
        return regrets.average_of(self.tables(), self.rules.exact_average)

    def current(self) -> Floats:
        """Returns a new array with the strategy that regret matching plays now."""
        return regrets.current_of(self.tables())

    def judge(self) -> Judge:
        """Returns a judge on some model of the game, or raises `NoBestResponseError`."""
        facts = self._facts
        if self._has_other_noise():
            cause = "it draws each payoff on first use, and this run may have been solved on others"
            raise no_best_response(facts.title, cause)
        run = judge.Run(self.infostates, self.index, self._locked)
        limit = self.config.max_histories if "max_histories" in self._given else None
        return judge.judge_of(facts, self.config, limit, run, self._find_model)

    def regrets(self, state: pyspiel.State, player: int) -> list[float] | None:
        """Returns the cumulative regrets where a player acts, or None if the state has no row."""
        if self._locked is not None and self._locked.at(state, player) is not None:
            raise locked_row(state)
        rows = StringIndex.of(self._facts, self.infostates(), False)
        return rows.lookup(self.store.tables.regret, state, player, states.legal(state))

    def baselines(
        self, state: pyspiel.State, player: int, above: Sequence[pyspiel.State] | None = None
    ) -> dict[int, float]:
        """Returns a player's baseline for each action at a state, in units of payoff."""
        run = shown_baselines.Run(self._facts, self.config, self.store, self._locked)
        return shown_baselines.at(run, state, player, above)

    def infostates(self) -> InfoStates:
        """Returns the information states that have been met so far."""
        start = self.store.tables.start[: self.store.used[ROWS] + 1]
        if self._names is not None:
            self._names.catch_up(self.store.keys, self.batch)
        return InfoStates(
            rows=key_table.by_player(self.store.keys, self.players),
            start=start,
            action=self.store.action[: start[-1]],
            trail=self.store.trail[: len(start) - 1],
            moves=self.store.moves[: self.store.used[MOVES]],
            names=() if self._names is None else self._names.by_row,
            trusted=self._trusts_trails,
        )

    def tables(self) -> Tables:
        """Returns the part of the live tables that is in use."""
        live = self.store.tables
        rows = self.store.used[ROWS]
        slots = live.start[rows]
        return Tables(
            start=live.start[: rows + 1],
            parent=live.parent[:rows],
            settled=live.settled[:rows],
            regret=live.regret[:slots],
            average=live.average[:slots],
        )

    def nbytes(self) -> int:
        """Returns the memory that counts toward `max_memory_mb`."""
        return math.ceil(store.counted_bytes(self.store))

    def export(self) -> Saved:
        """Returns this backend's part of a checkpoint, with the key of each row."""
        facts: dict[str, Any] = {
            "passes": int(self.passes[0]),
            "origin": self.store.origin.tolist(),
            **self.saved_nodes(),
        }
        if self._solved_on or self._facts.draws_once:
            facts["payoffs"] = (self._solved_on or [noise.fix(self._facts.game)])[0]
        if not self._facts.replayable:
            facts["game_generator"] = loading.generator_state(self._game)
        table = self.store.baselines.entry
        taken = table["key"] != 0
        arrays = {"baseline_name": table["key"][taken], "baseline": table["value"][taken]}
        arrays["counter"] = self.store.counter
        if self.how.most_cells:
            facts["nearly_fits"] = self._nearly_fits
            arrays |= history_table.members(self.store.histories, self.players)
        if not self.rules.exact_average:
            arrays["first_chance"] = self.store.first_chance[: self.store.used[ROWS]]
        saved = storage.pack(facts, arrays, self.infostates(), self.tables())
        if self._locked is not None:
            facts["needs_lock"] = self._locked.lock is not None
            saved = saved._replace(lists={**saved.lists, "locks": self._locked.met.values()})
        return unlearned.added_to(saved, self.store, self.batch, self._names)

    def restore(self, saved: Saved) -> None:
        """Takes over a saved state. Raises `ValueError` if its tables do not fit together."""
        passes = saved_count(saved, "passes")
        stored_keys = storage.entries(saved, self.players)
        keys = key_table.extended(key_table.empty(), stored_keys, saved.arrays["start"])
        rows = key_table.by_player(keys, self.players)
        listed, tables = storage.unpack(saved, rows, self.rules.exact_average)
        baseline_keys, baselines = baseline_table.stored(saved.arrays, self.how.layout)
        counter = saved.arrays["counter"]
        first_chance = saved.arrays.get("first_chance", np.zeros(len(listed)))
        if (len(counter), len(first_chance)) != (1, len(listed)):
            raise ValueError("its tables do not fit together")

        if "payoffs" in saved.facts or self._facts.draws_once:
            self._solved_on = [saved.facts.get("payoffs")]
        self._game = loading.with_generator_state(self._game, saved.facts.get("game_generator", ""))
        if self.config.locked is not None:
            self._locked = Locked(self._facts.key, None, met_of(saved.lists["locks"]))
        if listed.names or self._names is not None:
            self._names = ActionNames.of(listed, keys)
        self._trusts_trails = listed.trusted
        self._nearly_fits = saved.facts.get("nearly_fits") is True
        self._lanes = None
        self.retune(self.config)
        restored = Store(
            tables=tables,
            keys=keys,
            action=listed.action,
            trail=listed.trail,
            moves=listed.moves,
            first_chance=first_chance,
            discounted=np.zeros(len(listed), bool),
            baselines=baseline_table.of(baseline_keys, baselines, len(baselines)),
            histories=history_table.restored(saved.arrays, self.players),
            origin=saved_origin(saved, self.players),
            used=np.array([len(listed), len(listed.moves), passes, 0], np.int64),
            counter=counter,
        )
        self._adopt(restored)
        self.restore_nodes(saved)
        self.batch = unlearned.restored(saved, restored, self.rules, self.batch, self._names)

    def _has_other_noise(self) -> bool:
        """Whether the run was loaded, and its game may have drawn other payoffs than before."""
        return any(then is None or then != noise.fix(self._facts.game) for then in self._solved_on)

    def _adopt(self, new: Store) -> None:
        self.store = new
        self.passes = new.used[PASSES:]
        self.touched = new.used[TOUCHED:]
