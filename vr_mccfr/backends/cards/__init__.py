"""The backend for two-player poker, which knows what cards are and infers nothing about them.

One betting tree serves all boards (`game`). Full CFR traverses them with a hand vector at each node
(`exact`). Where that is too large, sampling learns one strategy for each group of like hands
(`buckets`). Either is judged in the real game (`rating`).
"""
