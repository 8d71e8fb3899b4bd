"""Assembles a tree, a sampling scheme and the tables, and runs the kernels on them."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyspiel

from vr_mccfr.backends.base import saved_count
from vr_mccfr.backends.protocol import Judge, Lock, MismatchError, Saved, Size
from vr_mccfr.backends.strings import storage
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
from vr_mccfr.backends.tree.walked import WalkedBackend
from vr_mccfr.core.baselines import is_shared
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator, new_generator, staggered_generator
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.arrays import total_bytes
from vr_mccfr.runtime.jit import Array, Floats, Indices, Ints, bind, indices, unsigned


class TreeBackend(WalkedBackend):
    """CFR on a tree that was walked in full, under any sampling scheme.

    The scheme counts each player's payoffs from their `origin`, where baselines of 0 then lie.
    """

    def __init__(self, facts: Facts, tree: Tree, config: Config, origin: Floats) -> None:
        parents, _ = tree.recall
        super().__init__(facts, index_of(facts, tree), parents, tree.uniform, config, len(tree))
        self.tree = tree
        self._origin = origin
        self.scheme, self.baseline, position = _scheme(facts.game, tree.less(origin), config)
        self._shown: dict[tuple[int, int], Floats] = {}  # from a player and `passes` to baselines
        self.rng = _generator(tree, config)
        self.size = Size(len(tree), len(tree.infostates))
        self._position = position
        truth = oracle.build(tree, self.baseline, position) if config.baseline == "oracle" else None
        self._arguments = (
            self.scheme,
            self._tables,
            self.work,
            self.rules,
            self.rng,
            truth,
            self.passes,
        )
        self._run = bind(driver.run, *self._arguments, 1)

    @property
    def calls(self) -> str:
        """How the walk called the game's states."""
        return self.tree.calls

    def advance(self, iterations: int) -> None:
        """Runs more iterations. An interrupt leaves the backend between two passes."""
        self._run(*self._arguments, iterations)

    def seconds_an_iteration(self) -> float:
        """Returns a low guess at an iteration's cost, from counts alone."""
        return 1e-7

    def lock(self, lock: Lock) -> None:
        """Fixes the strategies that the lock answers for."""
        super().lock(lock)
        if self.config.baseline == "oracle":
            for table, payoff in zip(self.baseline, self.tree.payoff, strict=False):
                table[self._position] = self.tree.expected(payoff, self.work.strategy)

    def judge(self) -> Judge:
        """Returns a judge that rates strategies by exact best responses."""
        return judge_for(self._facts, self.tree, self._tables.locked)

    def decisions_and_endings(self) -> int:
        """Returns the game's number of them."""
        return int(self.tree.is_counted.sum())

    def histories_by_row(self) -> Ints:
        """Returns [rows] how many histories each information state has."""
        return np.bincount(self.tree.row[self.tree.actor >= 0])

    def baselines(
        self, state: pyspiel.State, player: int, above: Sequence[pyspiel.State] | None = None
    ) -> dict[int, float]:
        """Returns a player's baseline for each action at a state, in units of payoff."""
        history = 0
        for move in states.moves_made(state):
            if (history := self.tree.children(history).get(move, 0)) == 0:
                raise ValueError(
                    f"The game never comes to the state {states.where(state)}. Pass a state of "
                    "solver.game that chance can lead to."
                )
        if (now := (player, int(self.passes[0]))) not in self._shown:
            self._shown = {then: b for then, b in self._shown.items() if then[1] == now[1]}
            self._shown[now] = self._baselines_by_edge(player) + self._origin[player]
        children = self.tree.children(history).items()
        return {action: float(self._shown[now][child]) for action, child in children}

    def _baselines_by_edge(self, player: int) -> Floats:
        """Returns [histories] the baseline of the edge that leads to each, less the origin."""
        if self.config.baseline == "none":
            return np.zeros(len(self.tree))
        if isinstance(self.scheme, public_vectors.PublicVectors):
            return public_vectors.by_edge(self.scheme, self.tree, self.work.strategy, player)
        if is_shared(self.config.baseline):
            assert isinstance(self.scheme, outcome.Outcome | external.External)
            return self.baseline[player, self.scheme.histories.baselines.cell[player]]
        if player < len(self.baseline):
            return self.baseline[player, self._position]
        constant_sum = self.tree.payoff[:, -1].sum()  # The last history is an ending.
        return constant_sum - self.baseline[0, self._position]

    def twin(self, config: Config) -> "TreeBackend":
        """Returns a new backend on the same model, which has learned nothing."""
        return TreeBackend(self._facts, self.tree, config, self._origin)

    def refresh(self) -> None:
        """Recomputes the strategy that the kernels keep beside the regrets."""
        super().refresh()
        self._shown = {}

    def nbytes(self) -> int:
        """Returns the memory that counts toward `max_memory_mb`."""
        rows = self.tree.infostates
        owned = (self._arguments, tuple(vars(self.tree).values()), tuple(vars(rows).values()))
        return total_bytes(owned) + rows.key_bytes()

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
            **self.saved_nodes(),
        }
        return storage.pack(facts, self.learned(), self.tree.infostates, self._tables)

    def restore(self, saved: Saved) -> None:
        """Takes over a saved state. Raises `MismatchError` if it is not this game's."""
        passes = saved_count(saved, "iterations") * self.players
        rows: list[dict[str, int]] = [{} for _ in range(self.players)]
        for row, (player, key) in enumerate(storage.entries(saved, self.players)):
            rows[player][key] = row
        storage.unpack(saved, rows, self.rules.exact_average)
        if rows != self.infostates().rows:
            raise MismatchError("its game tree or its information states differ")
        facts = {**saved.facts, "model": saved.facts["tree"], "passes": passes}
        super().restore(saved._replace(facts=facts))

    def alternatives(
        self, player: int, trajectories: int, rng: RandomGenerator
    ) -> Iterator[tuple[str, Floats]]:
        """Draws a sample, and yields each row's key with [trajectories, actions] estimates.

        Each comes from a new draw of what lies below the row's decision. Nothing is learned.
        """
        rules = self.rules._replace(decay=0.0)
        work = self.work._replace(touched=np.zeros(1, np.int64))
        fixed = (self.scheme, self._tables, work, rules, rng, unsigned(player))
        driver.probe(*fixed, indices([]), np.zeros((1, 0)))
        start = self._tables.start
        for rows in self.scheme.restarts(player):
            slots = indices([s for row in rows for s in range(start[row], start[row + 1])])
            values = np.zeros((trajectories, len(slots)))
            driver.probe(*fixed, slots, values)
            ends = np.cumsum(start[rows + 1] - start[rows])
            for row, own in zip(rows, np.split(values, ends[:-1], axis=1), strict=False):
                yield self._keys[row], own

    @functools.cached_property
    def _keys(self) -> dict[int, str]:
        return {row: key for _, key, row in self.tree.infostates}


def needs_public_tree(config: Config) -> bool:
    """Returns whether the walk must record what each player sees, to derive public states."""
    return config.sampling == "public" or is_shared(config.baseline)


def _scheme(
    game: pyspiel.Game, tree: Tree, config: Config
) -> tuple[driver.Scheme, Floats, Indices]:
    """Returns the scheme, its baselines and, if those are by history, each history's column."""
    if config.sampling == "full":
        return sequence_form.of_tree(tree), np.zeros(0), indices([])
    if config.sampling == "public" and not baselines.is_by_history(config):
        vectors = public_vectors.build(tree, public_tree.derive(tree), config)
        return vectors, vectors.baseline, indices([])
    if config.sampling == "public":
        public = public_tree.derive(tree)
        edges = baselines.for_edges(game, tree, config)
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
