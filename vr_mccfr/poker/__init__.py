"""Poker in its own words: state a spot by its board, ranges and sizes, and read it as a grid."""

from vr_mccfr.games.poker.spot import spot
from vr_mccfr.poker.rating import exploitability
from vr_mccfr.poker.tables import table

__all__ = ["exploitability", "spot", "table"]
