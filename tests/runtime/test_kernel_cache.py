"""The disk cache of kernels, tried on a tiny one. Each new dispatcher stands for a new process."""

import errno
import importlib.util
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from vr_mccfr.runtime import jit, kernel_cache

SOURCE = """
from vr_mccfr.runtime.jit import kernel

@kernel
def doubled(values):
    return 2 * values[0]
"""
INTEGERS, FLOATS = np.array([21]), np.array([0.25])


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "tiny.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tiny", module)
        spec.loader.exec_module(module)
        return module.doubled

    return load


def hits(kernel):
    return sum(kernel.stats.cache_hits.values())


def entries(tmp_path):
    return sorted(path for path in (tmp_path / "cache").rglob("*") if path.is_file())


def test_another_process_finds_what_was_bound_or_called(fresh, python, tmp_path):
    kernel = fresh()
    assert (kernel(INTEGERS), jit.bind(kernel, FLOATS)(FLOATS), hits(kernel)) == (42, 0.5, 0)
    program = f"""
import os; os.environ["NUMBA_CACHE_DIR"] = {str(tmp_path / "cache")!r}
import numpy as np
from tiny import doubled
print(doubled(np.array([21])), doubled(np.array([0.25])), len(doubled.stats.cache_hits))
"""
    assert python(program).split() == ["42", "0.5", "2"]


def test_a_save_in_the_middle_of_another_loses_neither(fresh, monkeypatch):
    first, second = fresh(), fresh()
    write, waiting = kernel_cache._Entries._open_for_write, [lambda: second(FLOATS)]

    def overtaken(self, path):
        if waiting:
            waiting.pop()()
        return write(self, path)

    monkeypatch.setattr(kernel_cache._Entries, "_open_for_write", overtaken)
    first(INTEGERS)
    later = fresh()
    assert (later(INTEGERS), later(FLOATS), hits(later), waiting) == (42, 0.5, 2, [])


def test_threads(fresh):
    arrays = [np.array([3], kind) for kind in ("i8", "f8", "u4")] * 2
    for expected in (0, 3):
        kernel = fresh()
        with ThreadPoolExecutor(len(arrays)) as pool:
            assert list(pool.map(kernel, arrays)) == [6] * 6
        assert hits(kernel) == expected


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: b"",
        lambda own, other: own[: len(own) // 2],
        lambda own, other: own.replace(b"\0\0\0\0", b"\0\0\0\1"),
        lambda own, other: other,
    ],
    ids=["empty", "truncated", "altered", "swapped"],
)
def test_a_damaged_entry_is_replaced(fresh, tmp_path, damage):
    kernel = fresh()
    kernel(INTEGERS), kernel(FLOATS)
    contents = [path.read_bytes() for path in entries(tmp_path)]
    for path, own, other in zip(entries(tmp_path), contents, contents[::-1], strict=True):
        path.write_bytes(damage(own, other))
    for expected in (0, 2):
        kernel = fresh()
        assert (kernel(INTEGERS), kernel(FLOATS), hits(kernel)) == (42, 0.5, expected)


def test_a_full_disk_costs_only_the_cache(fresh, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert fresh()(INTEGERS) == 42
    assert entries(tmp_path) == []


def test_an_edit_takes_effect(fresh, tmp_path):
    assert fresh()(INTEGERS) == 42
    (tmp_path / "tiny.py").write_text(SOURCE.replace("2 *", "10 *"))
    assert fresh()(INTEGERS) == 210
