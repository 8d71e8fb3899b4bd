"""Running many solvers and seeds, and drawing their curves."""
