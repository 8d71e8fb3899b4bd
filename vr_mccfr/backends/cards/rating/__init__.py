"""Exact best responses in the real game, or bounds from some of its flops."""
