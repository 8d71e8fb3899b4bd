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


def define_count(values: flags.FlagValues, name: str, default: int | None, meaning: str) -> None:
    """An integer flag that also takes 1e6 and 1_000_000."""
    flags.DEFINE(_CountParser(), name, default, meaning, values, flags.ArgumentSerializer())


def define_runner(values: flags.FlagValues, output: str) -> None:
    folder = "Folder for the results. Runs that it already holds are not repeated."
    flags.DEFINE_string("output", output, folder, values)
    define_count(values, "jobs", None, "Processes to use. Default: one for each core.")
    flags.DEFINE_string("scheduler", None, "Address of a Dask scheduler to run on instead.", values)
