"""Poker in its own words: cards, hand strength, ranges, bet sizes and spots."""
