"""Rows that are found by their information-state strings, on the tree and streamed."""
