"""Finding out how a game behaves, by playing it."""
