"""The regrets and averages of all hands, which `core.regrets` updates a SIMD vector at a time.

A *hand vector* has `width` numbers: one for each hand, and some padding. The tables have a hand
vector for each edge of the public tree, or for each decision, laid end to end. So a decision and a
hand make a row, and that row's slots lie `width` apart.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.hands.model import Model, PackedModel
from vr_mccfr.core import regrets
from vr_mccfr.core.config import Config
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.core.regrets import Row
from vr_mccfr.runtime import simd
from vr_mccfr.runtime.jit import ZERO, Array, Floats, Record, Unsigned, inlined, kernel, unsigned
from vr_mccfr.runtime.simd import WIDTH, Vector, load, store

_CACHE_LINE = 8  # floats


class Tables(NamedTuple):
    """The arrays of `core.regrets.Tables`, flattened. The last two edges are empty sequences."""

    settled: Floats  # [decisions, hands]
    regret: Floats  # [edges + 2, hands]
    average: Floats  # [edges + 2, hands]
    # These are empty unless they are in use.
    cumulative: Floats  # [edges + 2, hands]
    locked: Floats  # [decisions, hands] 1 where the row must keep its strategy, and else 0
    # [decisions + 2] log Π d(t, α) when each decision was last visited; then each player's now
    discount: Floats

    def learned(self) -> dict[str, Array]:
        """Returns the arrays that a checkpoint must hold."""
        arrays = self._asdict()
        arrays["frozen"] = arrays.pop("locked")  # its name in the file
        return {name: array for name, array in arrays.items() if len(array)}


def new_tables(model: Model, config: Config) -> Tables:
    """Returns tables in which nothing is learned yet, with the arrays that the options need."""
    rows = model.turns * model.width
    slots = model.cells
    discounts_lazily = (config.sampling, config.regrets) == ("full", "discounted+")
    return Tables(
        settled=simd.aligned_zeros(rows),
        regret=simd.aligned_zeros(slots),
        average=simd.aligned_zeros(slots),
        cumulative=simd.aligned_zeros(slots if config.regrets == "predictive+" else 0),
        locked=simd.aligned_zeros(0 if config.locked is None else rows),
        discount=simd.aligned_zeros(model.turns + 2 if discounts_lazily else 0),
    )


def only_locks(locked: Floats) -> Tables:
    """Returns the tables that a rating needs, which hold nothing but the locks."""
    empty = np.zeros(0)
    return Tables(
        settled=empty, regret=empty, average=empty, cumulative=empty, locked=locked, discount=empty
    )


def room_for_cards(model: Model) -> Floats | None:
    """Returns [cards] room for `leaves.evaluate`, with a margin that keeps threads apart.

    A model that has matrices gets None, so that Numba does not compile the code for ranked hands.
    """
    deck = model.packed.leaves.deck
    return np.zeros(deck + _CACHE_LINE) if deck else None


def lock(model: Model, tables: Tables, strategy: Floats) -> None:
    """Fixes the rows in which the strategy is not NaN."""
    first_edge = model.tree.first_child[:-1][model.tree.actor >= 0].astype(np.int64)  # [decisions]
    first_slot = np.add.outer(first_edge * model.width, np.arange(model.width)).ravel()  # [rows]
    regrets.lock(tables.regret, tables.locked, first_slot, strategy)


@inlined
def rows_at(node: Record, width: Unsigned, h: Unsigned) -> Row:
    """Returns where a decision's rows lie, for the SIMD vector of hands that starts at hand `h`."""
    number = node.turn * width + h
    parent = node.sequence * width + h
    first = node.child * width + h
    return Row(number, parent, first, unsigned(node.actions), width, simd.splat(0.0))


@inlined
def begin_pass(packed: PackedModel, tables: Tables, weights: Weights, player: Unsigned) -> None:
    """Gives the iteration's weight to the player's empty sequence, from where `settle` takes it."""
    empty = (unsigned(len(packed.node)) + player) * packed.width
    for at in range(empty, empty + packed.width, WIDTH):
        store(tables.average, at, load(tables.average, at) + weights.average)


@inlined
def play(
    tables: Tables, width: Unsigned, node: Record, own: bool, sigma: Floats, at: Unsigned
) -> None:
    """Writes a decision's current strategy to `sigma[at:]`, as a hand vector for each action.

    At the updating player's `own` decisions, it also brings the average up to date.
    """
    for h in range(ZERO, width, WIDTH):
        rows = rows_at(node, width, h)
        regrets.match(tables.regret, rows, sigma, at + h)
        if own:
            regrets.settle(tables, rows, sigma, at + h)


@inlined
def add_regret(
    tables: Tables, weights: Weights, missed: float, rows: Row, a: Unsigned, regret: Vector
) -> None:
    """Adds one iteration's regret for the action `a`, in those of the rows that are not locked.

    `missed` is the discount of the iterations that skipped the decision.
    """
    slot = rows.first + a * rows.stride
    old = load(tables.regret, slot)
    new = regrets.next_regret(tables, weights, slot, old * missed, regret)
    store(tables.regret, slot, unless_locked(tables, rows, new, old))


@inlined
def unless_locked(tables: Tables, rows: Row, free: Vector, locked: Vector) -> Vector:
    """Returns `free` in the rows that may change, and `locked` in the others."""
    if len(tables.locked) == 0:
        return free
    mask = load(tables.locked, rows.number)
    return free * (1.0 - mask) + locked * mask


@kernel
def write_strategy(packed: PackedModel, tables: Tables, average: bool, strategy: Floats) -> None:
    """Writes the current or the average strategy, in the layout of `regret`. Changes no table.

    For the average, `strategy` first gets the settled weights, from the top down. A locked row gets
    its fixed strategy in their place. Regret matching then scales each row to a sum of 1.
    """
    width = packed.width
    empty = unsigned(len(packed.node)) * packed.width
    for at in range(empty, empty + width + width, WIDTH):
        store(strategy, at, load(tables.average, at))
    for number in range(len(packed.node) if average else 0):
        node = packed.node[number]
        for h in range(ZERO, width if node.actor >= 0 else ZERO, WIDTH):
            regrets.write_settled(tables, rows_at(node, width, h), strategy)
    for number in range(len(packed.node)):
        node = packed.node[number]
        for h in range(ZERO, width if node.actor >= 0 else ZERO, WIDTH):
            rows = rows_at(node, width, h)
            for a in range(rows.actions if average and len(tables.locked) else ZERO):
                slot = rows.first + a * width
                fixed = load(tables.regret, slot)
                store(strategy, slot, unless_locked(tables, rows, load(strategy, slot), fixed))
            regrets.match(strategy if average else tables.regret, rows, strategy, rows.first)
