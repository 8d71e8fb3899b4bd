"""How much memory this process could still get."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

_ROOT = Path("/")
_UNITS = {2: "MB", 3: "GB", 4: "TB", 5: "PB"}  # by the power of 1024


class _ControlGroups(NamedTuple):
    """Where one version of Linux's control groups keeps a group's limit and use of memory."""

    group_pattern: str  # finds the path of a process's group in /proc/self/cgroup
    mount: str  # the folder that such paths start from
    limit_file: str
    usage_file: str
    cached_pattern: str  # finds the bytes of cached files in the group's memory.stat


_VERSION_1 = _ControlGroups(
    group_pattern=r"^\d+:[^:]*\bmemory\b[^:]*:/(.*)",
    mount="sys/fs/cgroup/memory",
    limit_file="memory.limit_in_bytes",
    usage_file="memory.usage_in_bytes",
    cached_pattern=r"^total_(?:in)?active_file (\d+)",
)
_VERSION_2 = _ControlGroups(
    group_pattern=r"^0::/(.*)",
    mount="sys/fs/cgroup",
    limit_file="memory.max",
    usage_file="memory.current",
    cached_pattern=r"^(?:in)?active_file (\d+)",
)


def available() -> float:
    """Returns the bytes that the machine, a container, a batch job and `ulimit -v` leave free."""
    limits = [float(psutil.virtual_memory().available), *_left_in_control_groups()]
    for address_space in _numbers(_ROOT / "proc/self/limits", r"^Max address space\s+(\d+)"):
        limits.append(address_space - psutil.Process().memory_info().vms)
    return max(min(limits), 0.0)


def _left_in_control_groups() -> Iterator[int]:
    """Yields what is left in this process's group, and in each group that contains it."""
    for version in (_VERSION_2, _VERSION_1):
        for folder in _group_folders(version):
            used = sum(_numbers(folder / version.usage_file))
            cached = sum(_numbers(folder / "memory.stat", version.cached_pattern))  # can be freed
            for limit in _numbers(folder / version.limit_file):  # none if the file says "max"
                yield limit - max(used - cached, 0)


def _group_folders(version: _ControlGroups) -> Iterator[Path]:
    """Yields the folder of this process's group, and then those of the groups around it."""
    for innermost in map(Path, _matches(_ROOT / "proc/self/cgroup", version.group_pattern)):
        for group in (innermost, *innermost.parents):
            yield _ROOT / version.mount / group


def shown(count: float) -> str:
    """Returns a number of bytes as people write it, such as `1.3 GB`."""
    power = int(math.log(max(count, 1), 1024))
    power = min(max(power, min(_UNITS)), max(_UNITS))  # the nearest that has a unit
    size = count / 1024**power
    if size >= 100:
        decimals = 0
    elif size >= 1:
        decimals = 1
    else:
        decimals = 3
    return f"{size:,.{decimals}f} {_UNITS[power]}"


def _numbers(path: Path, pattern: str = r"^\d+") -> list[int]:
    return [int(match) for match in _matches(path, pattern)]


def _matches(path: Path, pattern: str) -> list[str]:
    """Returns what a pattern finds in a file's lines, or nothing if the file cannot be read."""
    try:
        return re.findall(pattern, path.read_text(), re.MULTILINE)
    except OSError:
        return []
