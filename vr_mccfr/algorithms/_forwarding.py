"""Imports OpenSpiel's own module wherever this package has none of that name."""

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import os
import pkgutil
import sys
from types import ModuleType
from typing import Any

_OURS = "vr_mccfr.algorithms."
_THEIRS = "open_spiel.python.algorithms."


class _Forwarder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(
        self, name: str, path: Any, target: Any = None
    ) -> importlib.machinery.ModuleSpec | None:
        is_own = name.startswith(_OURS) and _has_file(name.removeprefix(_OURS))
        if (
            name.startswith(_OURS)
            and not is_own
            and importlib.util.find_spec(_theirs(name)) is not None
        ):
            return importlib.machinery.ModuleSpec(name, self)
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_theirs(module.__name__))


def _has_file(module: str) -> bool:
    return any(module == own.name for own in pkgutil.iter_modules([os.path.dirname(__file__)]))


def _theirs(name: str) -> str:
    return _THEIRS + name.removeprefix(_OURS)


def register() -> None:
    """Adds the finder to Python's import system. The package calls this as it is imported."""
    # First, or Python would find the files of a forwarded package, and import them a second time.
    sys.meta_path.insert(0, _Forwarder())
