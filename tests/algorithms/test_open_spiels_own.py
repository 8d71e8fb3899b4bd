"""OpenSpiel's own tests and examples, read from the installed wheel, with one import changed."""

import ast
import contextlib
import functools
import io
import re
import types
import unittest
from pathlib import Path

import numpy as np
import open_spiel.python
import pytest
from absl import flags

WHEEL = Path(next(iter(open_spiel.python.__path__)))
MODULES = ("outcome_sampling_mccfr", "external_sampling_mccfr", "cfr", "discounted_cfr")
THEIRS, OURS = "from open_spiel.python.algorithms import", "from vr_mccfr.algorithms import"


def source(path):
    return (WHEEL / path).read_text("utf-8")


def load(path, imports=OURS):
    text, module = source(path), types.ModuleType(Path(path).stem)
    assert THEIRS in text
    exec(compile(text.replace(THEIRS, imports), WHEEL / path, "exec"), vars(module))
    return module


@functools.cache
def load_tests_of(name):
    return load(f"algorithms/{name}_test.py")


def public_tests(name):
    """The tests that use no private name of the module."""
    classes = ast.parse(source(f"algorithms/{name}_test.py")).body
    return [
        pytest.param(name, owner.name, method.name, id=f"{name}-{method.name}")
        for owner in classes
        if isinstance(owner, ast.ClassDef)
        for method in owner.body
        if isinstance(method, ast.FunctionDef)
        and method.name.startswith("test")
        and not re.search(rf"\b{name}\._", ast.unparse(method))
    ]


@pytest.mark.parametrize(
    ("name", "owner", "method"), [test for name in MODULES for test in public_tests(name)]
)
def test_their_tests(name, owner, method):
    module = load_tests_of(name)
    assert getattr(module, name).__name__ == f"vr_mccfr.algorithms.{name}"
    case = getattr(module, owner)
    # absl numbers the cases of a parameterized test.
    suite = unittest.TestSuite(case(n) for n in dir(case) if re.fullmatch(rf"{method}\d*", n))
    result = suite.run(unittest.TestResult())
    assert result.testsRun and not result.skipped
    assert result.wasSuccessful(), (result.errors + result.failures)[0][1]


@pytest.mark.parametrize("name", MODULES)
def test_their_tests_are_found(name):
    assert len(public_tests(name)) >= 2


@pytest.fixture
def example(monkeypatch):
    """Runs an example with flags of its own, and returns the last number of each line it prints."""

    def run(name, *arguments, imports=OURS):
        values, printed = flags.FlagValues(), io.StringIO()
        with monkeypatch.context() as patch, contextlib.redirect_stdout(printed):
            patch.setattr(flags, "FLAGS", values)
            for kind in ("DEFINE_enum", "DEFINE_integer", "DEFINE_string"):
                patch.setattr(flags, kind, functools.partial(vars(flags)[kind], flag_values=values))
            module = load(f"examples/{name}.py", imports)
            np.random.seed(0)
            module.main(values([name, *arguments]))
        last = (line.split()[-1] for line in printed.getvalue().splitlines())
        return [float(word) for word in last if word != "None"]

    return run


@pytest.mark.parametrize("sampling", ["outcome", "external"])
def test_mccfr_example(example, sampling):
    nash_convs = example("mccfr_example", f"--sampling={sampling}")
    assert len(nash_convs) == 10
    assert 0 <= nash_convs[-1] < 0.05 < nash_convs[0]


def test_cfr_example(example):
    expected = example("cfr_example", imports=THEIRS)
    assert len(expected) == 10
    assert example("cfr_example") == pytest.approx(expected, abs=1e-9)


def test_kuhn_poker_cfr_example(example):
    computed, expected = example("kuhn_poker_cfr")
    assert computed == pytest.approx(expected, abs=1e-3)


def test_discounted_cfr_example(example):
    found = example("discounted_cfr")
    assert len(found) == 50 and 0 <= found[-1] < 1e-3
    expected = example("discounted_cfr", "--iterations=11", imports=THEIRS)
    assert found[:2] == pytest.approx(expected, abs=1e-9)
