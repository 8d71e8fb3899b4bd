"""Telling whether two games are the same, and naming one in a file so that it can be rebuilt."""
