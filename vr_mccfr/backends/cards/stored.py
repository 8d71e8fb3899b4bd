"""What a file holds of a layout, and getting the same layout back. See docs/formats.md."""

from collections.abc import Mapping
from typing import Any

import pyspiel

from vr_mccfr.backends.cards.buckets import clustering
from vr_mccfr.backends.cards.game import model as models
from vr_mccfr.backends.cards.game.model import PokerRules
from vr_mccfr.backends.cards.layouts import ByBoard, ByBucket, Layout
from vr_mccfr.backends.protocol import MismatchError, check_same
from vr_mccfr.runtime.jit import Array

_NODES_A_CELL = 5  # An action has a cell, and leads to at most a node for each street.


def describe(layout: Layout) -> tuple[dict[str, Any], dict[str, Array]]:
    """Returns JSON values that identify a layout, and the arrays that define its buckets."""
    rules = layout.rules
    facts = {"model": rules.fingerprint(), "symmetric": len(rules.renamings.card) > 1}
    return facts, layout.definition()


def rebuild(
    game: pyspiel.Game,
    facts: Mapping[str, Any],
    arrays: Mapping[str, Array],
    cells: int | None = None,
) -> Layout:
    """Returns the layout that `describe` described. Raises `ValueError` for another game.

    `cells` is the length of a file's table. It bounds the work, whatever game the file names.
    """
    return layout_of(rules_of(game, facts, cells), arrays, cells)


def rules_of(game: pyspiel.Game, facts: Mapping[str, Any], cells: int | None) -> PokerRules:
    """Does the first half of `rebuild`, which takes little memory."""
    most_nodes = 2**31 if cells is None else _NODES_A_CELL * (cells + 1)
    rules = models.read(game, bool(facts["symmetric"]), most_nodes)
    check_same(facts["model"], rules.fingerprint())
    return rules


def layout_of(rules: PokerRules, arrays: Mapping[str, Array], cells: int | None) -> Layout:
    """Does the second half of `rebuild`."""
    if clustering.defined_in(arrays):
        return ByBucket(rules, clustering.restore(rules.poker, arrays))
    if cells is not None and models.least_cells(rules) > cells + 1:
        raise MismatchError("its table has another size than the game")
    return ByBoard(models.build(rules))
