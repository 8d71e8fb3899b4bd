"""The private deal with which a game opens."""
