"""Memory, set-up time and checkpoints at scale. Each is measured in a new process, on Linux."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from vr_mccfr.backends.strings.index import StringIndex
from vr_mccfr.benchmarks.figures import Figure, in_new_process, resident, timed
from vr_mccfr.games import loading
from vr_mccfr.solver import Solver, engine_of

_MB = 2**20


def scaling() -> Iterator[Figure]:
    """Measures the memory and the time that walking a game takes for each history."""
    for game, goal in (
        ("leduc_poker", None),
        ("liars_dice", None),
        ("leduc_poker(players=3)", 300),
    ):
        histories, seconds, peak = in_new_process(_compile, game)
        detail = (
            f"{histories:,} histories in {seconds:.2f} s, {seconds / histories * 1e6:.1f} µs each"
        )
        yield Figure(f"Peak bytes a history, {game}", peak / histories, detail, at_most=goal)


def large_tables() -> Iterator[Figure]:
    """Measures a streamed run's memory up to a million rows, and its save and load."""
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "dark_hex.ckpt"))
        sizes, save_seconds, save_peak = in_new_process(_stream, path)
        load_seconds, load_peak = in_new_process(_load, path)
    for states, used, key_objects, characters in sizes:
        yield Figure(
            f"Bytes an information state besides its key, dark_hex, {states:,} states",
            (used - key_objects) / states,
            f"{used / _MB:.0f} MB in all; a key takes {key_objects / states:.0f} bytes, of which "
            f"{characters / states:.0f} are its text",
            at_most=300,
        )
    for name, seconds, peak in (
        ("save", save_seconds, save_peak),
        ("load", load_seconds, load_peak),
    ):
        yield Figure(f"Seconds to {name} the last of those", seconds, at_most=10)
        yield Figure(f"Peak memory to {name} ÷ the tables'", peak / sizes[-1][1], at_most=2)


def _start_counting(**options: str) -> int:
    """Loads the kernels, forgets the peak so far, and returns the memory of the process itself."""
    Solver("kuhn_poker", **options).run(10)
    Path("/proc/self/clear_refs").write_text("5")
    return resident()


def _compile(name: str) -> tuple[int, float, int]:
    game = loading.load(name)
    idle = _start_counting()
    solver, seconds = timed(Solver, game)
    solver.run(10_000)
    peak = resident("VmHWM") - idle
    histories = engine_of(solver).judge().histories
    return histories, seconds, peak


def _stream(path: str) -> tuple[list[tuple[int, int, int, int]], float, int]:
    idle = _start_counting(backend="streaming")
    sizes = []
    solver = Solver("dark_hex", backend="streaming")
    backend = engine_of(solver).backend
    for goal in (10**5, 3 * 10**5, 10**6):
        while len(states := cast(StringIndex, backend.index()).states) < goal:
            del states  # It would keep outgrown tables alive.
            solver.run(200)
        used = resident() - idle
        objects, characters = (
            sum(sum(map(f, r)) for r in states.rows) for f in (sys.getsizeof, len)
        )
        sizes.append((len(states), used, objects, characters))
    Path("/proc/self/clear_refs").write_text("5")
    return sizes, timed(solver.save, path)[1], resident("VmHWM") - idle


def _load(path: str) -> tuple[float, int]:
    idle = _start_counting(backend="streaming")
    return timed(Solver.load, path)[1], resident("VmHWM") - idle
