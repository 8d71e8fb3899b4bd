"""The command line: `vr-mccfr NAME`, or `python scripts/NAME.py` in a clone.

Each command is a module with `define(flags)` and `run(flags)`.
"""

import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from absl import flags
from tqdm import tqdm

from vr_mccfr import __version__
from vr_mccfr.core import bars, errors

COMMANDS = {
    "solve": "solve a game",
    "compare": "plot any solvers against each other",
    "reproduce": "redraw the paper's figures",
    "play": "play against a checkpoint or a policy",
    "benchmark": "measure speed and memory beside OpenSpiel",
}
_HELP = {"-h", "--help", "--helpshort", "--helpfull"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status. A user's mistake is one message and no traceback."""
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name in _HELP:
        print("usage: vr-mccfr COMMAND [--help] [--flag=value ...]\n")
        print("\n".join(f"  {command:<10} {purpose}" for command, purpose in COMMANDS.items()))
        return 0
    if name == "--version":
        print(__version__)
        return 0
    showing = bars.SHOW_SET_UP.set(True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            return _run(name, rest)
    except (flags.Error, ValueError, OSError, MemoryError) as error:
        message = error.strerror if isinstance(error, OSError) and not error.filename else None
        print(f"error: {message or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    finally:
        bars.SHOW_SET_UP.reset(showing)


def _run(name: str, arguments: list[str]) -> int:
    if name not in COMMANDS:
        raise errors.unknown("command", name, COMMANDS)
    command = importlib.import_module(f"vr_mccfr.commands.{name}")
    values = flags.FlagValues()
    command.define(values)
    if _HELP.intersection(arguments):
        print(
            f"{command.__doc__}\n{values.get_help(include_special_flags=False).partition(':')[2]}"
        )
        return 0
    if stray := values([name, *arguments])[1:]:
        raise ValueError(
            f"Unexpected argument {stray[0]!r}. Write --flag=value; --help lists them."
        )
    return int(command.run(values))


def _show_warning(message: Any, *_where: Any, **_more: Any) -> None:
    tqdm.write(f"warning: {message}", file=sys.stderr)
