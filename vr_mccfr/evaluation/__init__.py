"""Measuring policies and solvers: matches, ratings and the variance probe."""
