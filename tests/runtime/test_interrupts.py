import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from vr_mccfr.runtime import interrupts
from vr_mccfr.runtime.jit import bind, kernel
from vr_mccfr.runtime.kernel_cache import KernelCache


@pytest.fixture(autouse=True)
def heard():
    """Ctrl-C raises, as at a terminal, and SIGTERM is listed."""
    numbers = []
    handlers = {
        signal.SIGINT: signal.default_int_handler,
        signal.SIGTERM: lambda number, _: numbers.append(number),
    }
    previous = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    yield numbers
    assert {n: signal.signal(n, handler) for n, handler in previous.items()} == handlers


def test_every_handler_runs_after_the_block(heard):
    with pytest.raises(KeyboardInterrupt), interrupts.postponed(), interrupts.postponed():
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGTERM)
        heard.append("end")
    assert heard == ["end", signal.SIGTERM]


def test_a_second_ctrl_c_does_not_wait(heard):
    with pytest.raises(KeyboardInterrupt), interrupts.postponed():
        for press in ("first", "second"):
            signal.raise_signal(signal.SIGINT)
            heard.append(press)
    assert heard == ["first"]


def test_other_threads_have_nothing_to_postpone():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(interrupts.postponed()(len), "ab").result() == 2


@pytest.mark.parametrize("start", [lambda double: double(1), lambda double: bind(double, 1)])
def test_ctrl_c_waits_for_the_compiler(start, monkeypatch):
    monkeypatch.setattr(KernelCache, "load_overload", lambda *_: signal.raise_signal(signal.SIGINT))

    @kernel
    def double(number):
        return 2 * number

    with pytest.raises(KeyboardInterrupt):
        start(double)
    assert len(double.signatures) == 1
    assert double(4) == 8


@pytest.mark.parametrize("python_handler", [False, True])
def test_faulthandler_keeps_its_signal(python, python_handler):
    printed = python(f"""
import faulthandler, signal, sys
from vr_mccfr import Solver
from vr_mccfr.runtime import interrupts
signal.signal(signal.SIGTERM, (lambda *_: print("handled")) if {python_handler} else signal.SIG_IGN)
faulthandler.register(signal.SIGTERM, file=sys.stdout, chain=True)
with interrupts.postponed():
    signal.raise_signal(signal.SIGTERM)
Solver("kuhn_poker").run(1)
signal.raise_signal(signal.SIGTERM)""")
    assert printed.count("most recent call first") == 2
    assert printed.count("handled") == 2 * python_handler
