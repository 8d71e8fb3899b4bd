"""Assembles a tree, a sampling scheme and the tables, and runs the kernels on them."""

from collections.abc import Callable, Iterator

import numpy as np
import pyspiel

from vr_mccfr.backends import locks, string_storage
from vr_mccfr.backends.base import ModelBackend, saved_count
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
from vr_mccfr.core.draws import RandomGenerator, new_generator, staggered_generator
from vr_mccfr.core.regrets import Tables
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.arrays import total_bytes
from vr_mccfr.runtime.jit import Array, Floats, Indices, bind, indices, unsigned


class TreeBackend(ModelBackend):
    """CFR on a tree that was walked in full, under any sampling scheme.

    The scheme counts each player's payoffs from their `origin`, where baselines of 0 then lie.
    """

    def __init__(self, facts: Facts, tree: Tree, config: Config, origin: Floats) -> None:
        super().__init__(config, tree.players)
        self.tree, self._facts, self._origin = tree, facts, origin
        self.scheme, self.baseline, position = _scheme(facts.game, tree.less(origin), config)
        start = tree.infostates.start
        self._tables = regrets.new_tables(start, tree.recall[0], config)
        self.work = driver.Pass(
            tree.uniform.copy(), np.zeros(start[-1]), np.zeros(len(tree), np.uint32)
        )
        self.rng = _generator(tree, config)
        self.size, self._position = Size(len(tree), len(tree.infostates)), position
        truth = oracle.build(tree, self.baseline, position) if config.baseline == "oracle" else None
        self._arguments = (
            *(self.scheme, self._tables, self.work, self.rules),
            *(self.rng, truth, self.passes),
        )
        self._run = bind(driver.run, *self._arguments, 1)

    def advance(self, iterations: int) -> None:
        """Runs more iterations. An interrupt leaves the backend between two passes."""
        self._run(*self._arguments, iterations)

    def seconds_an_iteration(self) -> float:
        """Returns a low guess at an iteration's cost, from counts alone."""
        return 1e-7

    def lock(self, lock: Lock) -> None:
        """Fixes the strategies that the lock answers for."""
        strategy, self.unasked = locks.tabulate(self._facts, self.index(), lock)
        tables = self._tables
        regrets.lock(tables.regret, tables.locked, tables.start[:-1], strategy)
        self.refresh()
        if self.config.baseline == "oracle":
            for table, payoff in zip(self.baseline, self.tree.payoff, strict=False):
                table[self._position] = self.tree.expected(payoff, self.work.strategy)

    def index(self) -> StringIndex:
        """Returns the index that finds each information state in a strategy."""
        return index_of(self._facts, self.tree)

    def average(self) -> Floats:
        """Returns a new array with the average strategy."""
        return regrets.average_of(self._tables, self.rules.exact_average)

    def current(self) -> Floats:
        """Returns a new array with the strategy that regret matching plays now."""
        return regrets.current_of(self._tables)

    def judge(self) -> Judge:
        """Returns a judge that rates strategies by exact best responses."""
        return judge_for(self._facts, self.tree, self._tables.locked)

    def infostates(self) -> InfoStates:
        """Returns the game's information states, under their keys."""
        return self.tree.infostates

    def tables(self) -> Tables:
        """Returns the live tables."""
        return self._tables

    def twin(self, config: Config) -> "TreeBackend":
        """Returns a new backend on the same model, which has learned nothing."""
        return TreeBackend(self._facts, self.tree, config, self._origin)

    def refresh(self) -> None:
        """Recomputes the strategy that the kernels keep beside the regrets."""
        regrets.current_strategy(self._tables, self.work.strategy)

    def nbytes(self) -> int:
        """Returns the memory that counts toward `max_memory_mb`."""
        states = self.tree.infostates
        owned = (self._arguments, tuple(vars(self.tree).values()), tuple(vars(states).values()))
        return total_bytes(owned) + states.key_bytes()

    def fingerprint(self) -> int:
        """Returns a checksum of the tree."""
        return self.tree.fingerprint()

    def learned(self) -> dict[str, Array]:
        """Returns the live arrays that a run changes, under their names in a checkpoint."""
        return {"baseline": self.baseline} | self.rng.state() | self._tables.learned()

    def export(self) -> Saved:
        """Returns this backend's part of a checkpoint, with the key of each row."""
        facts = {
            "tree": self.fingerprint(),
            "iterations": self.iterations,
            "impossible_outcomes": self._facts.impossible_outcomes,
            "origin": self._origin.tolist(),
        }
        return string_storage.pack(facts, self.learned(), self.tree.infostates, self._tables)

    def restore(self, saved: Saved) -> None:
        """Takes over a saved state. Raises `MismatchError` if it is not this game's."""
        passes = saved_count(saved, "iterations") * self.players
        states, _ = string_storage.unpack(saved, self.players, self.rules.exact_average)
        if states.rows != self.infostates().rows:
            raise MismatchError("its game tree or its information states differ")
        super().restore(saved._replace(facts={"model": saved.facts["tree"], "passes": passes}))

    def alternatives(
        self, player: int, trajectories: int, rng: RandomGenerator
    ) -> Iterator[Floats]:
        """Draws a sample, then for each of its decisions yields [trajectories, slots] estimates.

        Each comes from a new draw of what lies below the decision. Nothing is learned.
        """
        rules = self.rules._replace(decay=0.0)
        fixed = (self.scheme, self._tables, self.work, rules, rng, unsigned(player))
        driver.probe(*fixed, indices([]), np.zeros((1, 0)))
        for rows in self.scheme.restarts(player):
            start = self._tables.start
            slots = indices([s for row in rows for s in range(start[row], start[row + 1])])
            values = np.zeros((trajectories, len(slots)))
            driver.probe(*fixed, slots, values)
            yield values


def needs_public_tree(config: Config) -> bool:
    """Returns whether the walk must record what each player sees, to derive public states."""
    return config.sampling == "public" or is_shared(config.baseline)


def _scheme(
    game: pyspiel.Game, tree: Tree, config: Config
) -> tuple[driver.Scheme, Floats, Indices]:
    """Returns the scheme, its baselines and, if those are by history, each history's column."""
    if config.sampling == "full":
        return sequence_form.build(tree), np.zeros(0), indices([])
    if config.sampling == "public" and not baselines.is_by_history(config):
        vectors = public_vectors.build(tree, public_tree.derive(tree), config)
        return vectors, vectors.baseline, indices([])
    if config.sampling == "public":
        public, edges = public_tree.derive(tree), baselines.for_edges(game, tree, config)
        scheme, position = public_histories.build(tree, public, config, edges)
        return scheme, scheme.baseline, position
    build: Callable[..., driver.Scheme] = (
        outcome.build if config.sampling == "outcome" else external.build
    )
    edges = baselines.for_edges(game, tree, config)
    return build(tree, config, edges), edges.value, edges.cell[0]


def _generator(tree: Tree, config: Config) -> RandomGenerator:
    if config.draws != "stratified":
        return new_generator(config.seed)
    if config.sampling != "public":  # For each player, one for the deal and one for each history.
        return new_generator(config.seed, tree.players * (len(tree) + 1))
    return staggered_generator(config.seed, tree.players)
