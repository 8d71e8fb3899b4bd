"""What the solver asks of a backend."""

from collections.abc import Mapping
from typing import Any, Protocol

from vr_mccfr.config import Config
from vr_mccfr.infostates import InfoStates
from vr_mccfr.jit import Ints
from vr_mccfr.regrets import Tables


class Backend(Protocol):
    config: Config

    @property
    def iterations(self) -> int: ...

    def advance(self, iterations: int) -> None:
        """Runs more iterations. Whatever interrupts it leaves the backend between two passes."""

    def infostates(self) -> InfoStates:
        """The rows so far, which later iterations do not disturb."""

    def tables(self) -> Tables:
        """The live tables of those rows."""

    def nbytes(self) -> int:
        """The memory that counts toward `max_memory_mb`."""

    def export(self) -> tuple[dict[str, Any], dict[str, Ints]]:
        """The state that is not in `infostates` and `tables`: JSON values, and arrays."""

    def restore(
        self,
        states: InfoStates,
        tables: Tables,
        facts: Mapping[str, Any],
        arrays: Mapping[str, Ints],
    ) -> None:
        """Takes over a saved state. Raises `MismatchError` if it is not this game's."""


class MismatchError(ValueError):
    """A saved state does not fit the game or the key that it is loaded with."""
