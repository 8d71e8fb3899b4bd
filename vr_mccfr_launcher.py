"""Starts a command. This is outside the package, so that it runs before the package's imports."""

import signal
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Ctrl-C during the imports ends the process at once, with no traceback."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from vr_mccfr import commands  # noqa: PLC0415

    signal.signal(signal.SIGINT, handler)
    return commands.main(arguments)
