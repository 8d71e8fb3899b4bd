"""The ways to model a game, one a folder. `protocol` is their seam, and `planning` chooses."""
