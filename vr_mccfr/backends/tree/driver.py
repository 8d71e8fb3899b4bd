"""The iteration loop that all sampling schemes share, and what it asks of a scheme."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from vr_mccfr.backends.tree import oracle as oracles
from vr_mccfr.core import regret_rules, regrets
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.core.regret_rules import Rules, Weights
from vr_mccfr.core.regrets import Tables
from vr_mccfr.runtime.jit import (
    ONE,
    Floats,
    Indices,
    Ints,
    inlined,
    kernel,
    method,
    signed,
    unsigned,
)


class Pass(NamedTuple):
    """What one player's pass reads and leaves behind. The strategy is fixed until it ends."""

    strategy: Floats  # [slots] σ, chance's included
    value: Floats  # [slots] v̂(I,a), summed over the pass; all 0 between passes
    # [histories] the updating player's rows, from the top down; under imperfect recall with repeats
    visited: Indices
    touched: Ints  # [1] the decisions and endings of all samples so far


class Scheme(Protocol):
    """A way to sample: a named tuple of arrays whose marked methods are compiled into `run`."""

    @method
    def sample(self, work: Pass, rng: RandomGenerator, player: int) -> int:
        """Draws the part of the tree to update, and counts it. Lists its rows; returns how many."""

    @method
    def estimate(self, work: Pass, rules: Rules, player: int) -> None:
        """Adds the sample's counterfactual values to `work.value`, and learns baselines."""

    @method
    def sample_average(self, work: Pass, average: Floats, player: int, weight: float) -> None:
        """Adds an unbiased estimate of one player's reach-weighted strategy to `average`."""

    @method
    def predict(self, work: Pass) -> None:
        """Sets the sample's baselines to their values under the new strategy."""

    def restarts(self, player: int) -> Iterator[Indices]:
        """For each of the last sample's decisions: makes `sample` start there, yields its rows."""


@kernel
def run(
    scheme: Scheme,
    tables: Tables,
    work: Pass,
    rules: Rules,
    rng: RandomGenerator,
    oracle: oracles.Oracle | None,
    passes: Ints,
    iterations: int,
) -> None:
    """Runs iterations, each a pass for every player in turn, and counts them in `passes[0]`."""
    players = signed(tables.start[0])
    for _ in range(iterations):
        weights = regret_rules.next_weights(rules, passes, players)
        for player in range(tables.start[0]):
            one_pass(scheme, tables, work, rules, rng, oracle, player, weights)
        passes[0] += players


@inlined
def one_pass(
    scheme: Scheme,
    tables: Tables,
    work: Pass,
    rules: Rules,
    rng: RandomGenerator,
    oracle: oracles.Oracle | None,
    player: int,
    weights: Weights,
) -> None:
    """Does steps 2 and 3 of the paper's "Summary of the Full Algorithm" for one player."""
    count = scheme.sample(work, rng, player)
    scheme.estimate(work, rules, player)
    if rules.exact_average:
        tables.average[player] += weights.average
    else:
        scheme.sample_average(work, tables.average, player, weights.average)
    for k in range(count):
        row = unsigned(work.visited[k])
        regrets.update(tables, weights, rules.exact_average, row, work.strategy, work.value)
    if rules.predictive:
        scheme.predict(work)
    if oracle is not None:
        oracles.refresh(oracle, work.strategy, work.visited[:count])


@kernel
def probe(
    scheme: Scheme,
    tables: Tables,
    work: Pass,
    rules: Rules,
    rng: RandomGenerator,
    player: int,
    slots: Indices,
    values: Floats,
) -> None:
    """Fills [trials, slots] `values` with a new sample's estimates each, and updates no regret."""
    for trial in range(len(values)):
        count = scheme.sample(work, rng, player)
        scheme.estimate(work, rules, player)
        for k in range(len(slots)):
            values[trial, k] = work.value[slots[k]]
        for row in work.visited[:count]:
            work.value[tables.start[row] : tables.start[row + ONE]] = 0.0
