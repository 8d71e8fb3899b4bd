"""How much memory this process could still get."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

_ROOT = Path("/")
# For each version of Linux's control groups: how a process names its group, where the groups are,
# the files of a group's limit and use, and the line of its statistics that counts cached files.
_CONTROL_GROUPS = (
    (r"^0::/(.*)", "sys/fs/cgroup", "memory.max", "memory.current", r"^(?:in)?active_file (\d+)"),
    (
        r"^\d+:[^:]*\bmemory\b[^:]*:/(.*)",
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        r"^total_(?:in)?active_file (\d+)",
    ),
)


def available() -> float:
    """Returns the bytes that the machine, a container, a batch job and `ulimit -v` leave free."""
    limits = [float(psutil.virtual_memory().available), *_left_in_control_groups()]
    for most in _found(_ROOT / "proc/self/limits", r"^Max address space\s+(\d+)"):
        limits.append(int(most) - psutil.Process().memory_info().vms)
    return max(min(limits), 0.0)


def _left_in_control_groups() -> Iterator[int]:
    """Yields what is left in this process's group, and in each group that contains it."""
    for naming, mount, limit, use, cached in _CONTROL_GROUPS:
        for own in map(Path, _found(_ROOT / "proc/self/cgroup", naming)):
            for group in (_ROOT / mount / each for each in (own, *own.parents)):
                used = sum(map(int, _found(group / use, r"^\d+")))
                used -= sum(map(int, _found(group / "memory.stat", cached)))  # That can be freed.
                for most in _found(group / limit, r"^\d+"):
                    yield int(most) - max(used, 0)


def shown(count: float) -> str:
    """Returns a number of bytes as people write it, such as `1.3 GB`."""
    power = min(max(int(math.log(max(count, 1), 1024)), 2), 5)
    size = count / 1024**power
    return f"{size:,.{0 if size >= 100 else 1 if size >= 1 else 3}f} {'MGTP'[power - 2]}B"


def _found(path: Path, pattern: str) -> list[str]:
    try:
        return re.findall(pattern, path.read_text(), re.MULTILINE)
    except OSError:
        return []
