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
    """Makes `vr_mccfr.algorithms.X` a second name for OpenSpiel's module X."""

    def find_spec(
        self, name: str, path: Any, target: Any = None
    ) -> importlib.machinery.ModuleSpec | None:
        """Claims a module that only OpenSpiel has. None leaves any other to Python's finders."""
        if not name.startswith(_OURS) or _has_file(name.removeprefix(_OURS)):
            return None
        if importlib.util.find_spec(_theirs(name)) is None:
            return None
        return importlib.machinery.ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        """Puts OpenSpiel's module in place of the empty one that Python has made."""
        sys.modules[module.__name__] = importlib.import_module(_theirs(module.__name__))


def _has_file(name: str) -> bool:
    our_modules = pkgutil.iter_modules([os.path.dirname(__file__)])
    return any(module.name == name for module in our_modules)


def _theirs(name: str) -> str:
    return _THEIRS + name.removeprefix(_OURS)


def register() -> None:
    """Adds the finder to Python's import system. The package calls this as it is imported."""
    # First, or Python would find the files of a forwarded package, and import them a second time.
    sys.meta_path.insert(0, _Forwarder())
