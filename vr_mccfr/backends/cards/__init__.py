"""The backend for two-player poker, which knows what cards are and infers nothing about them.

One tree of `betting` serves all `boards`. Full CFR and best responses are a `traversal` with a hand
vector at each node. Where that is too large, `sampling` learns one strategy for each of `buckets`.
"""
