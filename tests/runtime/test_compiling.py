"""The notice of a compilation, and the shortcuts that rest on Numba's private classes."""

import gc
import sys
import types

import numba
import numpy as np
import pytest

from vr_mccfr.runtime import compiling, jit, progress_bars, simd
from vr_mccfr.runtime.scalar_or_vector import read, write


@pytest.fixture(autouse=True)
def cold(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_announced", False)


def new_kernel():
    @jit.kernel
    def double(number):
        return 2 * number

    return double


def test_a_script_hears_nothing_and_a_command_hears_once(capsys):
    double = new_kernel()
    double(1)
    assert capsys.readouterr() == ("", "")
    with progress_bars.showing_set_up():
        assert new_kernel()(1) == 2  # from the cache
        assert capsys.readouterr() == ("", "")
        assert (double(0.5), double(1j)) == (1.0, 2j)
    assert capsys.readouterr() == ("", compiling.NOTICE + "\n")


@pytest.mark.parametrize(
    ("shell", "told"), [(None, False), (object(), False), (types.SimpleNamespace(kernel=1), True)]
)
def test_a_notebook_hears_it_too(shell, told, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    new_kernel()(1)
    assert (compiling.NOTICE in capsys.readouterr().err) == told


def test_the_garbage_collector_runs_again_after_an_error():
    with pytest.raises(numba.TypingError):
        new_kernel()(None)
    assert gc.isenabled()


def test_an_inlined_function_is_compiled_once_and_has_no_machine_code():
    @jit.inlined
    @jit.short_loops
    def total(values):
        result = 0.0
        for k in range(len(values)):
            result += values[k]
        return result

    @jit.inlined
    def twice(values):
        return 2 * total(values)

    @jit.kernel
    def thrice(values):
        return total(values) + twice(values)

    assert [thrice(np.ones(count)) for count in range(20)] == [3.0 * n for n in range(20)]
    (compiled,) = (code for (function, _), code in compiling._COMPILED.items() if function is total)
    engine = compiled.target_context.codegen()._engine
    assert not engine.is_symbol_defined(compiled.fndesc.llvm_func_name)
    assert "llvm.loop.unroll.runtime.disable" in thrice.inspect_llvm(thrice.signatures[0])


def test_one_function_serves_a_number_and_a_vector():
    @jit.inlined
    def double(values, at, zero):
        write(values, at, read(values, at, zero) * 2.0)

    def both(values):
        double(values, jit.ZERO, 0.0)
        double(values, jit.ONE + jit.ONE, simd.splat(0.0))

    for function in (both, jit.kernel(both)):
        values = np.ones(11)
        function(values)
        assert values.tolist() == [2, 1, *[2] * 8, 1]
    with pytest.raises(numba.TypingError):
        function(np.ones(11, np.float32))


@pytest.mark.parametrize(
    "renaming",
    [
        "from numba.core import codegen; del codegen.JITCodeLibrary",
        "from numba.core import caching, ccallback; del caching.FunctionCache",
        "from numba.core import codegen; codegen.JITCodeLibrary = type('Changed', (), {})",
    ],
)
def test_a_numba_whose_private_names_have_changed(renaming, python, tmp_path):
    (tmp_path / "kernels.py").write_text(
        "from vr_mccfr.runtime import jit\n"
        "@jit.inlined\ndef half(number): return number / 2\n"
        "@jit.kernel\ndef quarter(number): return half(half(number))"
    )
    assert (
        python(f"import numba\n{renaming}\nimport kernels; print(kernels.quarter(3))") == "0.75\n"
    )
