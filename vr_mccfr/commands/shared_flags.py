"""Flags that more than one command has."""

import contextlib
from typing import Any

from absl import flags

from vr_mccfr.runtime import errors


class _CountParser(flags.ArgumentParser):  # type: ignore[type-arg]
    def parse(self, argument: Any) -> int:
        text = str(argument).replace(",", "")
        with contextlib.suppress(ValueError):
            argument = int(text) if text.isdigit() else float(text)
        return errors.whole_number("it", argument, 0)

    def flag_type(self) -> str:
        return "int"


class _CountsParser(_CountParser):
    def parse(self, argument: Any) -> Any:
        counts = tuple(map(super().parse, str(argument).split(",")))
        return counts if len(counts) > 1 else counts[0]


def define_count(values: flags.FlagValues, name: str, default: int | None, meaning: str) -> None:
    """Defines an integer flag that also takes 1e6 and 1_000_000."""
    flags.DEFINE(_CountParser(), name, default, meaning, values, flags.ArgumentSerializer())


def define_verify(values: flags.FlagValues) -> None:
    """Defines `--verify`, which is None unless it is given."""
    meaning = (
        "Whether to compare an inferred model with every history of the game, however long that "
        "takes. By default that is done only for a game that is small enough to walk."
    )
    flags.DEFINE_bool("verify", None, meaning, values)


def define_counts(values: flags.FlagValues, name: str, meaning: str) -> None:
    """Defines a flag for one whole number, or for a tuple of them with commas between."""
    flags.DEFINE(_CountsParser(), name, None, meaning, values, flags.ArgumentSerializer())


def define_runner(values: flags.FlagValues, output: str) -> None:
    """Defines the flags that say where an experiment runs, and where its results go."""
    folder = "Folder for the results. Runs that it already holds are not repeated."
    flags.DEFINE_string("output", output, folder, values)
    define_count(values, "jobs", None, "Processes to use. Default: one for each core.")
    flags.DEFINE_string("scheduler", None, "Address of a Dask scheduler to run on instead.", values)
