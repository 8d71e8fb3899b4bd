"""The names under which the pickles of earlier releases know our classes and functions."""

import importlib
import sys
import types

from vr_mccfr.compat import release_0_1

# A module that has moved, and where it is now. Both are relative to the package.
_MOVED_MODULES = {
    "config": "core.config",
    "judging": "backends.protocol",
    "matches": "evaluation.matches",
    "variance": "evaluation.variance",
    "backends.audit": "backends.verify.side_by_side",
    "backends.keyed": "backends.strings.index",
    "backends.string_index": "backends.strings.index",
    "games.opening_deals": "games.deals.opening_deals",
    "games.instances": "games.identity.instances",
    "games.records": "games.identity.records",
}
# A module that still exists, some names that have left it, and the module that has them now.
_MOVED_NAMES = {"games.subgames": (("subgame", "Subgame", "_position"), "games.subgames.game")}


def register() -> None:
    """Makes each old name lead to what replaced it. The package calls this as it is imported."""
    for old, new in _MOVED_MODULES.items():
        parent, _, name = f"vr_mccfr.{old}".rpartition(".")
        sys.modules[f"vr_mccfr.{old}"] = _module(new)
        setattr(sys.modules[parent], name, _module(new))
    for old, (names, new) in _MOVED_NAMES.items():
        vars(_module(old)).update({name: getattr(_module(new), name) for name in names})
    vars(_module("policy"))["_unpickle"] = release_0_1.unpickle_policy
    vars(_module("games.identity.records"))["_matrix"] = release_0_1.unpickle_matrix_game


def _module(name: str) -> types.ModuleType:
    return importlib.import_module(f"vr_mccfr.{name}")
