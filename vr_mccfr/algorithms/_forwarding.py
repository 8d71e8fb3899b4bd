"""Imports OpenSpiel's own module wherever this package has none of that name."""

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import sys
from types import ModuleType
from typing import Any

_OURS, _THEIRS = "vr_mccfr.algorithms.", "open_spiel.python.algorithms."


class _Forwarder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(
        self, name: str, path: Any, target: Any = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name.startswith(_OURS) and importlib.util.find_spec(_theirs(name)) is not None:
            return importlib.machinery.ModuleSpec(name, self)
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_theirs(module.__name__))


def _theirs(name: str) -> str:
    return _THEIRS + name.removeprefix(_OURS)


def register() -> None:
    """Adds the finder to Python's import system. The package calls this as it is imported."""
    sys.meta_path.append(_Forwarder())  # Last, so that our own files come first.
