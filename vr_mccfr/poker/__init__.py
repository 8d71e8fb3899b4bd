"""Poker in its own words: state a spot by its board, ranges, pot, stack and bet sizes."""

from vr_mccfr.games.poker.spot import spot
from vr_mccfr.poker.rating import exploitability

__all__ = ["exploitability", "spot"]
