"""What a file holds of a layout, and getting the same layout back. See docs/formats.md."""

from collections.abc import Mapping
from typing import Any

import pyspiel

from vr_mccfr.backends.cards import buckets
from vr_mccfr.backends.cards import model as models
from vr_mccfr.backends.cards.layouts import ByBoard, ByBucket, Layout
from vr_mccfr.backends.protocol import check_same
from vr_mccfr.runtime.jit import Array


def describe(layout: Layout) -> tuple[dict[str, Any], dict[str, Array]]:
    """Returns JSON values that identify a layout, and the arrays that define its buckets."""
    rules = layout.rules
    facts = {"model": rules.fingerprint(), "symmetric": len(rules.renamings.card) > 1}
    return facts, layout.buckets.definition() if isinstance(layout, ByBucket) else {}


def rebuild(game: pyspiel.Game, facts: Mapping[str, Any], arrays: Mapping[str, Array]) -> Layout:
    """Returns the layout that `describe` described. Raises `MismatchError` for another game."""
    rules = models.read(game, bool(facts["symmetric"]), most_nodes=2**31)
    check_same(facts["model"], rules.fingerprint())
    if not buckets.defined_in(arrays):
        return ByBoard(models.build(rules))
    return ByBucket(rules, buckets.restore(rules.poker, arrays))
