"""Assembles a tree, a sampling scheme and the tables, and runs the kernels on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.backends import locks, string_storage
from vr_mccfr.backends.protocol import Judge, Lock, MismatchError, Saved, Size
from vr_mccfr.backends.string_index import InfoStates, StringIndex
from vr_mccfr.backends.tree import baselines, driver, oracle, public_tree
from vr_mccfr.backends.tree.flat import Tree
from vr_mccfr.backends.tree.judge import index_of, judge_for
from vr_mccfr.backends.tree.schemes import (
    external,
    outcome,
    public_histories,
    public_vectors,
    sequence_form,
)
from vr_mccfr.core import regrets
from vr_mccfr.core.baselines import is_shared
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator, check_phases, new_generator
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.core.regrets import Tables
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.arrays import total_bytes
from vr_mccfr.runtime.jit import Floats, Indices, Ints, bind, indices, unsigned


class TreeBackend:
    def __init__(self, facts: Facts, tree: Tree, config: Config) -> None:
        self.tree, self.config, self._facts = tree, config, facts
        self.scheme, self.baseline, position = _scheme(facts.game, tree, config)
        start = tree.infostates.start
        self._tables = regrets.new_tables(start, tree.recall[0], config)
        self.work = driver.Pass(
            tree.uniform.copy(), np.zeros(start[-1]), np.zeros(len(tree), np.uint32)
        )
        self.rng = _dice(tree, config)
        self._rules = Rules.of(config)
        self.size, self._position = Size(len(tree), len(tree.infostates)), position
        self._clock = np.zeros(1, np.int64)
        truth = oracle.build(tree, self.baseline, position) if config.baseline == "oracle" else None
        self._arguments = (
            *(self.scheme, self._tables, self.work, self._rules),
            *(self.rng, truth, self._clock),
        )
        self._run = bind(driver.run, *self._arguments, 1)

    @property
    def iterations(self) -> int:
        return int(self._clock[0])

    def advance(self, iterations: int) -> None:
        self._run(*self._arguments, iterations)

    def seconds_an_iteration(self) -> float:
        return 1e-7

    def lock(self, lock: Lock) -> None:
        regrets.lock(self._tables, locks.tabulate(self._facts, self.index(), lock))
        regrets.current_strategy(self._tables, self.work.strategy)
        if self.config.baseline == "oracle":
            for table, payoff in zip(self.baseline, self.tree.payoff, strict=False):
                table[self._position] = self.tree.expected(payoff, self.work.strategy)

    def index(self) -> StringIndex:
        return index_of(self._facts, self.tree)

    def average(self) -> Floats:
        return regrets.average_of(self._tables, self._rules.exact_average)

    def current(self) -> Floats:
        return regrets.current_of(self._tables)

    def judge(self) -> Judge:
        return judge_for(self._facts, self.tree, self._tables.locked)

    def infostates(self) -> InfoStates:
        return self.tree.infostates

    def tables(self) -> Tables:
        return self._tables

    def twin(self, config: Config) -> "TreeBackend":
        """A new backend on the same tree."""
        return TreeBackend(self._facts, self.tree, config)

    def resume_at(self, iterations: int) -> None:
        """Goes on from tables that were written from outside."""
        self._clock[0] = iterations
        regrets.current_strategy(self._tables, self.work.strategy)

    def nbytes(self) -> int:
        states = self.tree.infostates
        owned = (self._arguments, tuple(vars(self.tree).values()), tuple(vars(states).values()))
        return total_bytes(owned) + states.key_bytes()

    def export(self) -> Saved:
        facts = {
            "tree": self.tree.fingerprint(),
            "iterations": self.iterations,
            "impossible_outcomes": self._facts.impossible_outcomes,
        }
        return string_storage.pack(facts, self._state(), self.tree.infostates, self._tables)

    def restore(self, saved: Saved) -> None:
        count = errors.whole_number("the iteration count", saved.facts["iterations"], 0)
        states, _ = string_storage.unpack(saved, self.tree.players)
        if saved.facts["tree"] != self.tree.fingerprint() or states.rows != self.infostates().rows:
            raise MismatchError("its game tree or its information states differ")
        saved.copy_into(self._state() | self._tables.learned())
        check_phases(self.rng)
        self.resume_at(count)

    def alternatives(
        self, player: int, trajectories: int, rng: RandomGenerator
    ) -> Iterator[Floats]:
        rules = self._rules._replace(decay=0.0)
        fixed = (self.scheme, self._tables, self.work, rules, rng, unsigned(player))
        driver.rehearse(*fixed, indices([]), np.zeros((1, 0)))
        for rows in self.scheme.restarts(player):
            start = self._tables.start
            slots = indices([s for row in rows for s in range(start[row], start[row + 1])])
            values = np.zeros((trajectories, len(slots)))
            driver.rehearse(*fixed, slots, values)
            yield values

    def _state(self) -> dict[str, Ints]:
        return {"baseline": self.baseline, "counter": self.rng.counter, "phase": self.rng.phase}


def needs_public_tree(config: Config) -> bool:
    return config.sampling == "public" or is_shared(config.baseline)


def _scheme(
    game: pyspiel.Game, tree: Tree, config: Config
) -> tuple[driver.Scheme, Floats, Indices]:
    """The scheme, its baseline table and, if that is by history, each history's column."""
    if config.sampling == "full":
        return sequence_form.build(tree), np.zeros(0), indices([])
    if config.sampling == "public" and not baselines.is_by_history(config):
        vectors = public_vectors.build(tree, public_tree.derive(tree), config)
        return vectors, vectors.baseline, indices([])
    if config.sampling == "public":
        public, edges = public_tree.derive(tree), baselines.for_edges(game, tree, config)
        scheme, position = public_histories.build(tree, public, config, edges)
        return scheme, scheme.baseline, position
    build: Any = {"outcome": outcome.build, "external": external.build}[config.sampling]
    edges = baselines.for_edges(game, tree, config)
    return build(tree, config, edges), edges.value, edges.cell[0]


def _dice(tree: Tree, config: Config) -> RandomGenerator:
    if config.draws != "stratified":
        return new_generator(config.seed)
    if config.sampling != "public":  # For each player, one for the opening and one a history.
        return new_generator(config.seed, tree.players * (len(tree) + 1))
    # Convergence suffers when the players visit a leaf at nearly the same time, so space them out.
    rng = new_generator(config.seed, tree.players)
    rng.phase[:] = (rng.phase[0] + np.arange(tree.players) / tree.players) % 1
    return rng
