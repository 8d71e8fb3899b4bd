"""Memory, set-up time and checkpoints at scale. Each is measured in a new process, on Linux."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from vr_mccfr.benchmarks.figures import Figure, in_new_process, resident, seconds_of, timed
from vr_mccfr.games import loading
from vr_mccfr.solver import Solver, engine_of

_MB = 2**20


class _TableSize(NamedTuple):
    """The memory of a streamed solver at one moment."""

    info_states: int
    used_bytes: int  # all that the process has gained, the keys included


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
        path = str(Path(folder, "phantom_ttt.ckpt"))
        size_lists, save_seconds, save_peak = in_new_process(_stream, path)
        load_seconds, load_peak = in_new_process(_load, path)
    sizes = [_TableSize(*fields) for fields in size_lists]  # JSON has made lists of them.
    for size in sizes:
        states = size.info_states
        yield Figure(
            f"Bytes an information state with its key, phantom_ttt, {states:,} states",
            size.used_bytes / states,
            f"{size.used_bytes / _MB:.0f} MB in all",
            at_most=300,
        )
    for name, seconds, peak in (
        ("save", save_seconds, save_peak),
        ("load", load_seconds, load_peak),
    ):
        yield Figure(f"Seconds to {name} the last of those", seconds, at_most=10)
        yield Figure(f"Peak memory to {name} ÷ the tables'", peak / sizes[-1].used_bytes, at_most=2)


def _forget_peak() -> None:
    """Has Linux set this process's peak memory back to what it holds now, which 5 asks for."""
    Path("/proc/self/clear_refs").write_text("5")


def _start_counting(**options: str) -> int:
    """Loads the kernels, forgets the peak so far, and returns the memory of the process itself."""
    Solver("kuhn_poker", **options).run(10)
    _forget_peak()
    return resident()


def _compile(name: str) -> tuple[int, float, int]:
    """Returns a game's histories, the seconds of its set-up, and the peak bytes of a short run."""
    game = loading.load(name)
    idle = _start_counting()
    solver, seconds = timed(Solver, game)
    solver.run(10_000)
    peak = resident("VmHWM") - idle
    histories = engine_of(solver).judge().histories
    return histories, seconds, peak


def _stream(path: str) -> tuple[list[_TableSize], float, int]:
    """Grows a streamed solver's tables to three sizes, and saves the last.

    Returns those sizes, and the seconds and the peak bytes of saving.
    """
    idle = _start_counting(backend="streaming")
    sizes = []
    solver = Solver("phantom_ttt", backend="streaming", sampling="outcome")
    backend = engine_of(solver).backend
    for goal in (3 * 10**5, 6 * 10**5, 10**6):
        # No variable holds the index meanwhile, since it would keep outgrown tables alive.
        while len(backend.index()) < goal:
            solver.run(2_000)
        sizes.append(_TableSize(len(backend.index()), resident() - idle))
    _forget_peak()
    seconds = seconds_of(solver.save, path)
    return sizes, seconds, resident("VmHWM") - idle


def _load(path: str) -> tuple[float, int]:
    """Returns the seconds and the peak bytes of loading a checkpoint."""
    idle = _start_counting(backend="streaming")
    seconds = seconds_of(Solver.load, path)
    return seconds, resident("VmHWM") - idle
