"""The text of a command's `--help`."""

import textwrap

from absl import flags

_WIDTH = 100
_COLUMN = 26  # where the meaning of each flag starts


def text(summary: str, values: flags.FlagValues) -> str:
    """Returns the help text, with the flags in the order of their definition."""
    return "\n".join([summary, "", "flags:", *(_entry(values[name]) for name in values)])


def _entry(flag: "flags.Flag[object]") -> str:
    name = f"  --[no]{flag.name}" if flag.boolean else f"  --{flag.name}"
    meaning = flag.help.partition(";\n")[0]  # absl adds a remark to a flag that can be repeated.
    is_off_by_default = flag.boolean and not flag.default
    if flag.default not in (None, []) and not is_off_by_default:
        meaning += f" Default: {_shown(flag.default)}."
    return textwrap.fill(
        meaning,
        _WIDTH,
        initial_indent=f"{name}  ".ljust(_COLUMN),
        subsequent_indent=" " * _COLUMN,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _shown(default: object) -> str:
    if isinstance(default, list):
        return ", ".join(default)
    return f"{default:g}" if isinstance(default, float) else str(default)
