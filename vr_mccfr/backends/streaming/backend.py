"""Alternates between sampling in Python and learning in a kernel."""

import dataclasses
import itertools
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.backends import recall
from vr_mccfr.backends.base import BaseBackend, saved_count, saved_origin
from vr_mccfr.backends.protocol import Index, Judge, Lock, Saved, Size, locked_row, no_best_response
from vr_mccfr.backends.streaming import baseline_table, judge, shown_baselines, store, update
from vr_mccfr.backends.streaming.judge import FindModel
from vr_mccfr.backends.streaming.locked import Locked, LockedIndex, met_of
from vr_mccfr.backends.streaming.sampler import Sample, Sampler
from vr_mccfr.backends.streaming.store import MOVES, PASSES, ROWS, TOUCHED, Store
from vr_mccfr.backends.strings import storage
from vr_mccfr.backends.strings.index import KEY_OVERHEAD, InfoStates, StringIndex
from vr_mccfr.core import draws, regrets
from vr_mccfr.core.config import Config
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.core.regrets import Tables
from vr_mccfr.games import loading, noise
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.states import action_mismatch, legal
from vr_mccfr.runtime.jit import Floats, bind


class StreamingBackend(BaseBackend):
    """Outcome, external or chance sampling on pyspiel's own states, with no model of the game.

    Args:
        facts: the game's.
        config: the resolved options.
        averaging_given: whether the user chose the option `averaging`.
        origin: [players] what is taken off each player's payoffs, so that baselines start there.
        find_model: finds a model to rate on, where the game is too large to walk.
    """

    def __init__(
        self,
        facts: Facts,
        config: Config,
        averaging_given: bool,
        origin: Floats,
        find_model: FindModel,
    ) -> None:
        super().__init__(config, facts.players)
        self._find_model = find_model
        self._trusts_trails = True  # until some come from a file
        self._solved_on: list[int | None] = []  # once loaded: its checksum of payoffs drawn once
        self._facts = facts
        self._averaging_given = averaging_given
        self.size = Size(None, None)
        self._sampler = Sampler(
            game=facts.private_copy(config.seed),
            key=facts.key,
            baseline=config.baseline if callable(config.baseline) else None,
            how=update.Sampling.of(config),
            rows=[{} for _ in range(self.players)],
            names=None if facts.replayable else [],
            in_python=facts.in_python,
            origin=origin.tolist(),
        )
        self._adopt(store.empty(self.players, draws.new_generator(config.seed).counter))
        self.draw = _draws(self.store.counter)
        self._buffers = np.zeros(0, np.int32), np.zeros(0)
        fixed = self.store, self.rules, self._sampler.how
        self._learn = bind(update.learn, *fixed, *self._buffers, 0, 0, 0)

    def advance(self, iterations: int) -> None:
        """Runs more iterations. An interrupt leaves the backend between two passes."""
        used = self._used
        players = self.players
        cap = self.config.max_memory_mb
        end = self.passes_after(iterations)
        while used[PASSES] < end:
            if cap is not None and used[PASSES] % players == 0 and self.nbytes() > cap * 2**20:
                raise MemoryError(
                    f"The tables have reached max_memory_mb={cap:g}, with {used[ROWS]:,} "
                    f"information states after {self.iterations:,} iterations. The solver can "
                    "still be read and saved. To go on, save it and load it with a larger "
                    "max_memory_mb."
                )
            self.one_pass()

    def one_pass(self) -> None:
        """Draws a sample and learns from it.

        The kernel applies a whole pass or none of it, and `_rewind` follows suit in Python.
        """
        sampler = self._sampler
        player = self._used[PASSES] % self.players
        averaged = -1 if self.rules.exact_average else (player + 1) % self.players
        try:
            sample = sampler.sample(
                player, averaged, self._used[ROWS], self._start, self._regret, self.draw
            )
            self._pack(sample)
            size = len(sample.steps) // update.FIELDS, len(sample.actions), sample.moves
            status = self._learn(self.store, self.rules, sampler.how, *self._buffers, *size)
            if status == update.NO_ROOM:
                self._adopt(store.with_room(self.store, *size))
                status = self._learn(self.store, self.rules, sampler.how, *self._buffers, *size)
            if status >= 0:
                raise self._mismatch(sample, status)
            if sample.locked and status == update.DONE:
                self._used[TOUCHED] += sample.locked
        except BaseException:
            self._rewind()
            raise
        if status == update.FORGETS:
            self._rewind()
            recall.report_imperfect(self.config.averaging if self._averaging_given else None)
            self.retune(dataclasses.replace(self.config, averaging="sampled"))

    def retune(self, config: Config) -> None:
        """Changes options in place. They must leave the tables' meaning as it is."""
        self.config = config
        self.rules = Rules.of(config)
        self._sampler.how = update.Sampling.of(config)

    def twin(self, config: Config) -> "StreamingBackend":
        """Returns a new backend for the same game, which has learned nothing."""
        origin = np.array(self._sampler.origin)
        return StreamingBackend(
            self._facts, config, self._averaging_given, origin, self._find_model
        )

    def seconds_an_iteration(self) -> float:
        """Returns a low guess at an iteration's cost, from counts alone."""
        return 1e-5

    def lock(self, lock: Lock) -> None:
        """Fixes the strategies that the lock answers for.

        Call it before the first iteration, or after `restore` if the checkpoint did not store them.
        """
        if self._sampler.locked is None:
            self._sampler.locked = Locked.of(self._facts, lock)
        else:  # What was met before the run was saved stays, and is checked as it comes again.
            self._sampler.locked.lock = lock

    def index(self) -> Index:
        """Returns the index that finds each information state in a strategy."""
        rows = StringIndex.of(self._facts, self.infostates(), False)
        locked = self._sampler.locked
        return rows if locked is None else LockedIndex(rows, locked, self.config.locked)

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
        run = judge.Run(self.infostates, self.index, self._sampler.locked)
        return judge.judge_of(facts, self.config, run, self._find_model)

    def regrets(self, state: pyspiel.State, player: int) -> list[float] | None:
        """Returns the cumulative regrets where a player acts, or None if the state has no row."""
        locked = self._sampler.locked
        if locked is not None and locked.at(state, player) is not None:
            raise locked_row(state)
        rows = StringIndex.of(self._facts, self.infostates(), False)
        return rows.lookup(self.store.tables.regret, state, player, legal(state))

    def baselines(
        self, state: pyspiel.State, player: int, above: Sequence[pyspiel.State] | None = None
    ) -> dict[int, float]:
        """Returns a player's baseline for each action at a state, in units of payoff."""
        table = self.store.baselines
        return shown_baselines.at(self._facts, self._sampler, table, state, player, above)

    def infostates(self) -> InfoStates:
        """Returns the information states that have been met so far."""
        rows = self._used[ROWS]
        return InfoStates(
            rows=self._sampler.rows,
            start=self.store.tables.start[: rows + 1],
            action=self.store.action[: self._start[rows]],
            trail=self.store.trail[:rows],
            moves=self.store.moves[: self._used[MOVES]],
            names=self._sampler.names or (),
            trusted=self._trusts_trails,
        )

    def tables(self) -> Tables:
        """Returns the part of the live tables that is in use."""
        rows = self._used[ROWS]
        (start, parent, settled, regret, average, *_) = self.store.tables
        slots = self._start[rows]
        return Tables(
            start[: rows + 1], parent[:rows], settled[:rows], regret[:slots], average[:slots]
        )

    def nbytes(self) -> int:
        """Returns the memory that counts toward `max_memory_mb`.

        It counts the hash tables at their emptiest, so that the figure never jumps.
        """
        rows, moves, baselines, *_ = self._used
        per_row = 24 + KEY_OVERHEAD
        per_baseline = (
            baseline_table.GROWTH * baseline_table.ENTRY.itemsize / baseline_table.MAX_LOAD
        )
        arrays = 20 * self._start[rows] + 4 * moves + per_baseline * baselines
        return int(per_row * rows + arrays + self._sampler.key_characters)

    def export(self) -> Saved:
        """Returns this backend's part of a checkpoint, with the key of each row."""
        facts: dict[str, Any] = {"passes": self._used[PASSES], "origin": self._sampler.origin}
        facts |= self.saved_nodes()
        if self._solved_on or self._facts.draws_once:
            facts["payoffs"] = (self._solved_on or [noise.fix(self._facts.game)])[0]
        if not self._facts.replayable:
            facts["game_generator"] = loading.generator_state(self._sampler.game)
        table = self.store.baselines
        taken = table["key"] != 0
        arrays = {"baseline_key": table["key"][taken], "baseline": table["value"][taken]}
        arrays["counter"] = self.store.counter
        if not self.rules.exact_average:
            arrays["first_chance"] = self.store.first_chance[: self._used[ROWS]]
        saved = storage.pack(facts, arrays, self.infostates(), self.tables())
        if (locked := self._sampler.locked) is None:
            return saved
        facts["needs_lock"] = locked.lock is not None
        return saved._replace(lists={**saved.lists, "locks": locked.met.values()})

    def restore(self, saved: Saved) -> None:
        """Takes over a saved state. Raises `ValueError` if its tables do not fit together."""
        facts = saved.facts
        arrays = saved.arrays
        passes = saved_count(saved, "passes")
        states, tables = storage.unpack(saved, self.players, self.rules.exact_average)
        keys = arrays["baseline_key"]
        values = arrays["baseline"]
        sampler = self._sampler
        first_chance = arrays.get("first_chance", np.zeros(len(states)))
        sizes = len(values), len(arrays["counter"]), len(first_chance)
        if sizes != (len(keys), 1, len(states)):
            raise ValueError("its tables do not fit together")
        sampler.origin = saved_origin(saved, self.players).tolist()
        if "payoffs" in facts or self._facts.draws_once:
            self._solved_on = [facts.get("payoffs")]
        sampler.game = loading.with_generator_state(sampler.game, facts.get("game_generator", ""))
        if self.config.locked is not None:
            sampler.locked = Locked(sampler.key, None, met_of(saved.lists["locks"]))
        sampler.rows = list(states.rows)
        self._trusts_trails = states.trusted
        sampler.key_characters = sum(sum(map(len, rows)) for rows in states.rows)
        if states.names:
            sampler.names = [tuple(names) for names in states.names]
        elif sampler.names is not None:  # The run was saved before its hidden draws were noticed.
            actions = (states.action[states.slots(row)] for row in range(len(states)))
            sampler.names = [tuple(map(str, row)) for row in actions]
        restored = self.store._replace(
            tables=tables,
            action=states.action,
            trail=states.trail,
            moves=states.moves,
            first_chance=first_chance,
            baselines=store.baseline_table_of(keys, values, len(keys)),
            used=np.array([len(states), len(states.moves), len(keys), passes, 0], np.int64),
            counter=arrays["counter"],
        )
        self._adopt(restored._replace(discounted=np.zeros(len(states), bool)))
        self.restore_nodes(saved)
        self.draw = _draws(restored.counter)

    def _has_other_noise(self) -> bool:
        """Whether the run was loaded, and its game may have drawn other payoffs than before."""
        return any(then is None or then != noise.fix(self._facts.game) for then in self._solved_on)

    def _pack(self, sample: Sample) -> None:
        """Copies the lists into arrays. `struct` does that three times as fast as NumPy."""
        integers = sample.steps + sample.actions
        numbers = sample.numbers
        if (size := len(integers) + len(numbers)) > len(self._buffers[0]):
            self._buffers = np.zeros(2 * size, np.int32), np.zeros(2 * size)
        struct.Struct(f"{len(integers)}i").pack_into(self._buffers[0].data, 0, *integers)
        struct.Struct(f"{len(numbers)}d").pack_into(self._buffers[1].data, 0, *numbers)

    def _adopt(self, new: Store) -> None:
        # Python reads single numbers several times faster through a memoryview.
        views: tuple[Any, ...] = new.used.data, new.tables.start.data, new.tables.regret.data
        counts = new.used[PASSES:], new.used[TOUCHED:]
        # One statement, so that no interrupt leaves some of them on the old arrays.
        self.store = new
        (self.passes, self.touched) = counts
        (self._used, self._start, self._regret) = views

    def _rewind(self) -> None:
        """Forgets the rows and the draws of a pass that the kernel did not apply."""
        sampler = self._sampler
        known = self._used[ROWS]
        for rows in sampler.rows:
            while rows and next(reversed(rows.values())) >= known:
                sampler.key_characters -= len(rows.popitem()[0])
        if sampler.names is not None:
            del sampler.names[known:]
        self.draw = _draws(self.store.counter)

    def _mismatch(self, sample: Sample, k: int) -> ValueError:
        player, row, count = sample.steps[k * update.FIELDS :][:3]
        key = next(key for key, number in self._sampler.rows[player].items() if number == row)
        first = self.store.action[self._start[row] : self._start[row + 1]].tolist()
        now = sample.actions[self.store.step[k]["edge"] :][:count]
        return action_mismatch(player, key, first, now)


def _draws(counter: draws.Counter) -> Callable[[], float]:
    """Returns a source of the generator's next numbers. The kernel advances the counter itself."""
    ahead = counter.copy()
    block = np.empty(1024)

    def blocks() -> Iterator[list[float]]:
        while True:
            draws.fill_uniform(ahead, block)
            yield block.tolist()

    return itertools.chain.from_iterable(blocks()).__next__
