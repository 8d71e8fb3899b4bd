"""The free memory, on mock machines."""

import types

import psutil
import pytest

from vr_mccfr.runtime import memory

V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"
MACHINES = {
    "macOS or Windows": ({}, 9000),
    "a container": (
        {"proc/self/cgroup": "0::/", f"{V2}/memory.max": "4000", f"{V2}/memory.current": "3000"},
        1000,
    ),
    "cached files can be freed": (
        {
            "proc/self/cgroup": "0::/",
            f"{V2}/memory.max": "4000",
            f"{V2}/memory.current": "3000",
            f"{V2}/memory.stat": "anon 1000\ninactive_file 1500\nactive_file 500\n",
        },
        3000,
    ),
    "a step of a Slurm job": (
        {
            "proc/self/cgroup": "0::/slurm/job/step",
            f"{V2}/slurm/job/step/memory.max": "max",
            f"{V2}/slurm/job/memory.max": "2000",
            f"{V2}/slurm/job/memory.current": "500",
        },
        1500,
    ),
    "the first version of control groups": (
        {
            "proc/self/cgroup": "5:cpu:/other\n4:memory:/job\n",
            f"{V1}/job/memory.limit_in_bytes": "700",
            f"{V1}/job/memory.usage_in_bytes": "200",
        },
        500,
    ),
    "no address space left": ({"proc/self/limits": "Max address space  100  100  bytes"}, 0),
}


@pytest.mark.parametrize("name", MACHINES)
def test_available(name, monkeypatch, tmp_path):
    files, expected = MACHINES[name]
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(available=9000))
    assert memory.available() == expected
