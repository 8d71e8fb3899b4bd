"""What tests compare of two streamed runs."""

import numpy as np


def learned(solver):
    """All that a checkpoint would hold, bit for bit."""
    saved = solver._backend.export()
    arrays = dict(saved.arrays)
    order = np.argsort(arrays["baseline_name"])  # Their own order is that of a hash table.
    arrays |= {name: arrays[name][order] for name in ("baseline_name", "baseline")}
    members = {name: array.tobytes() for name, array in arrays.items()}
    return members | {name: list(items) for name, items in saved.lists.items()} | saved.facts
