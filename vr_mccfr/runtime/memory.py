"""How much memory this process could still get."""

import contextlib
import math
import os
import re
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> float:
    """Returns the bytes that the machine, a container and `ulimit -v` allow, or infinity."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    limits += [1024 * free for free in _numbers("/proc/meminfo", r"MemAvailable:\s*(\d+)")]
    for path in _CONTAINER_LIMITS:
        limits += _numbers(path, r"\d+")
    for most in _numbers("/proc/self/limits", r"Max address space\s+(\d+)"):
        limits.append(most - 1024 * sum(_numbers("/proc/self/status", r"VmSize:\s*(\d+)")))
    return min(limits)


def shown(count: float) -> str:
    """Returns a number of bytes as people write it, such as `1.3 GB`."""
    power = min(max(int(math.log(max(count, 1), 1024)), 2), 5)
    size = count / 1024**power
    return f"{size:,.{0 if size >= 100 else 1 if size >= 1 else 3}f} {'MGTP'[power - 2]}B"


def _numbers(path: str, pattern: str) -> list[int]:
    try:
        return list(map(int, re.findall(pattern, Path(path).read_text())))
    except OSError:
        return []
