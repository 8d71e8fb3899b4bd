"""The backend for two-player games of private deals and public moves, such as poker."""
