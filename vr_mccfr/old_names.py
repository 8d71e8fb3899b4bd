"""Modules that have moved, under the names by which users' pickles know them."""

import sys

from vr_mccfr.backends import protocol
from vr_mccfr.core import config
from vr_mccfr.evaluation import matches, variance

_MOVED = {"config": config, "judging": protocol, "matches": matches, "variance": variance}


def register() -> None:
    for name, module in _MOVED.items():
        sys.modules[f"vr_mccfr.{name}"] = module
        setattr(sys.modules["vr_mccfr"], name, module)
