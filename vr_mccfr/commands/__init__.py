"""The command line: `vr-mccfr NAME`, or `python scripts/NAME.py` in a clone.

Each command is a module with `define(flags)` and `run(flags)`. `--help` lists its flags in the
order of their definition.
"""

import importlib
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import pyspiel
from absl import flags
from tqdm import tqdm

from vr_mccfr import __version__
from vr_mccfr.commands import console, signals, usage
from vr_mccfr.runtime import errors, progress_bars

COMMANDS = {
    "solve": "solve a game or a poker spot",
    "show": "print or draw a poker range from a checkpoint",
    "compare": "plot any solvers against each other",
    "reproduce": "redraw the paper's figures",
    "play": "play against a checkpoint or a policy",
    "benchmark": "measure speed and memory beside OpenSpiel",
}
_HELP = {"-h", "--help", "--helpshort", "--helpfull"}
_BROKEN_PIPE = 141  # what a shell reports for SIGPIPE


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command, and returns the exit status.

    A user's mistake prints one message and no traceback.
    """
    if arguments is None:
        arguments = sys.argv[1:]
    name, *rest = arguments or ["--help"]
    with (
        console.guarded(),
        warnings.catch_warnings(),
        progress_bars.showing_set_up(),
        progress_bars.only_in_a_terminal(),
    ):
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            with errors.doing(f"running {name}"):
                status = _run(name, rest)
            sys.stdout.flush()
            return status
        except console.ReaderGoneError:
            return _BROKEN_PIPE
        except (flags.Error, ValueError, OSError, MemoryError, pyspiel.SpielError) as error:
            print(f"error: {errors.explain(error)}", file=sys.stderr)
            return 1
        except KeyboardInterrupt as stop:
            print("Interrupted.", file=sys.stderr)
            number = stop.number if isinstance(stop, signals.Stopped) else signal.SIGINT
            return signals.exit_status(number)


def _run(name: str, arguments: list[str]) -> int:
    if name in _HELP:
        print("usage: vr-mccfr COMMAND [--help] [--flag=value ...]\n")
        print("\n".join(f"  {command:<10} {purpose}" for command, purpose in COMMANDS.items()))
        return 0
    if name == "--version":
        print(__version__)
        return 0
    if name not in COMMANDS:
        raise errors.unknown("command", name, COMMANDS)
    command = importlib.import_module(f"vr_mccfr.commands.{name}")
    values = flags.FlagValues()
    command.define(values)
    if _HELP.intersection(arguments):
        print(usage.text(command.__doc__ or COMMANDS[name], values))
        return 0
    _, *stray = values([name, *arguments])  # This parses the flags, and returns all else.
    if stray:
        raise ValueError(
            f"Unexpected argument {errors.excerpt(stray[0])!r}. Write --flag=value; --help lists "
            "them."
        )
    return int(command.run(values))


def _show_warning(message: Any, *_where: Any, **_more: Any) -> None:
    tqdm.write(f"warning: {message}", file=sys.stderr)
