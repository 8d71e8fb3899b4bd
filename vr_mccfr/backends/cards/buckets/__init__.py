"""The card abstraction, and Monte Carlo CFR over it."""
