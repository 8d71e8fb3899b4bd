"""Assembles a tree, a sampling scheme and the tables, and runs the kernels on them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vr_mccfr import regrets
from vr_mccfr.backend import MismatchError
from vr_mccfr.compiled import (
    baselines,
    driver,
    external,
    oracle,
    outcome,
    public_histories,
    public_tree,
    public_vectors,
    sequence_form,
)
from vr_mccfr.compiled.tree import Tree
from vr_mccfr.config import Config
from vr_mccfr.draws import Dice, new_dice
from vr_mccfr.infostates import InfoStates
from vr_mccfr.jit import Floats, Indices, Ints, bind, indices, unsigned
from vr_mccfr.regrets import Rules, Tables


class CompiledBackend:
    def __init__(self, game: Any, tree: Tree, config: Config) -> None:
        self.tree, self.config = tree, config
        self.scheme, self.baseline, position = _scheme(game, tree, config)
        start = tree.infostates.start
        rows, slots = len(start) - 1, start[-1]
        self._tables = Tables(start, tree.recall[0], np.zeros(rows), *np.zeros((2, slots)))
        self.work = driver.Pass(
            tree.uniform.copy(), np.zeros(slots), np.zeros(len(tree), np.uint32)
        )
        self.dice = _dice(tree, config)
        self._rules = Rules.of(config)
        self._clock = np.zeros(1, np.int64)
        truth = oracle.build(tree, self.baseline, position) if config.baseline == "oracle" else None
        self._arguments = (
            *(self.scheme, self._tables, self.work, self._rules),
            *(self.dice, truth, self._clock),
        )
        self._run = bind(driver.run, *self._arguments, 1)

    @property
    def iterations(self) -> int:
        return int(self._clock[0])

    def advance(self, iterations: int) -> None:
        self._run(*self._arguments, iterations)

    def infostates(self) -> InfoStates:
        return self.tree.infostates

    def tables(self) -> Tables:
        return self._tables

    def nbytes(self) -> int:
        states = self.tree.infostates
        owned = (self._arguments, tuple(vars(self.tree).values()), tuple(vars(states).values()))
        arrays = {id(array): array.nbytes for array in _arrays(owned)}
        return sum(arrays.values()) + states.key_bytes()

    def export(self) -> tuple[dict[str, Any], dict[str, Ints]]:
        return {"tree": self.tree.fingerprint(), "iterations": self.iterations}, self._state()

    def restore(
        self,
        states: InfoStates,
        tables: Tables,
        facts: Mapping[str, Any],
        arrays: Mapping[str, Ints],
    ) -> None:
        if facts["tree"] != self.tree.fingerprint() or states.rows != self.infostates().rows:
            raise MismatchError("its game tree or its information states differ")
        saved = {**arrays, **tables._asdict()}
        learned = {name: getattr(self._tables, name) for name in ("settled", "regret", "average")}
        for name, array in (self._state() | learned).items():
            if saved[name].size != array.size:
                raise MismatchError(f"its {name} table has another size")
            array[...] = saved[name].reshape(array.shape)
        if not np.all((self.dice.phase >= 0) & (self.dice.phase < 1)):
            raise ValueError("a stratified sequence is out of range")
        self._clock[0] = facts["iterations"]
        regrets.current_strategy(self._tables, self.work.strategy)

    def alternatives(self, player: int, trajectories: int, dice: Dice) -> Iterator[Floats]:
        """Draws a sample, then for each of its decisions yields [trajectories, slots] estimates.

        Each comes from a new draw of what lies below the decision. Nothing is learned.
        """
        rules = self._rules._replace(decay=0.0)
        fixed = (self.scheme, self._tables, self.work, rules, dice, unsigned(player))
        driver.rehearse(*fixed, indices([]), np.zeros((1, 0)))
        for rows in self.scheme.restarts(player):
            start = self._tables.start
            slots = indices([s for row in rows for s in range(start[row], start[row + 1])])
            values = np.zeros((trajectories, len(slots)))
            driver.rehearse(*fixed, slots, values)
            yield values

    def _state(self) -> dict[str, Ints]:
        return {"baseline": self.baseline, "counter": self.dice.counter, "phase": self.dice.phase}


def needs_public_tree(config: Config) -> bool:
    return config.sampling == "public" or config.baseline in baselines.BY_VIEW


def _scheme(game: Any, tree: Tree, config: Config) -> tuple[driver.Scheme, Floats, Indices]:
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


def _dice(tree: Tree, config: Config) -> Dice:
    if config.draws != "stratified":
        return new_dice(config.seed)
    if config.sampling != "public":  # For each player, one for the opening and one a history.
        return new_dice(config.seed, tree.players * (len(tree) + 1))
    # Convergence suffers when the players visit a leaf at nearly the same time, so space them out.
    dice = new_dice(config.seed, tree.players)
    dice.phase[:] = (dice.phase[0] + np.arange(tree.players) / tree.players) % 1
    return dice


def _arrays(nested: Any) -> Iterator[Ints]:
    if isinstance(nested, np.ndarray):
        yield nested
    elif isinstance(nested, tuple):
        for part in nested:
            yield from _arrays(part)
