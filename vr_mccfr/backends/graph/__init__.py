"""The backend for games with far more histories than positions. It asks once for each position."""
