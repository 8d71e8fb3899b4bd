"""Measures convergence, speed and memory beside OpenSpiel's solvers, and prints Markdown.

  vr-mccfr benchmark --sections=speed,evaluation

All sections together take about two and a half hours. Run nothing else meanwhile."""

import platform
from collections.abc import Callable, Iterator

from absl import flags

from vr_mccfr.benchmarks import (
    any_game,
    comparators,
    convergence,
    large,
    memory,
    poker,
    programs,
    races,
    reduction,
    speed,
    streaming,
    whole_holdem,
)
from vr_mccfr.benchmarks.figures import Figure
from vr_mccfr.experiments import runner
from vr_mccfr.runtime import errors, progress_bars

# The sections, in the order in which they run. Each yields figures, or lines of a table of its own.
_FUNCTIONS: tuple[Callable[[], Iterator[Figure] | Iterator[str]], ...] = (
    races.fastest,
    races.hands,
    races.threads,
    large.graph,
    large.graph_games,
    poker.spots,
    poker.flop_holdem,
    poker.networks,
    whole_holdem.bucket_speed,
    whole_holdem.bucket_choice,
    whole_holdem.limit_holdem,
    convergence.convergence,
    speed.speed,
    speed.time_to_target,
    speed.evaluation,
    speed.startup,
    speed.from_the_string,
    programs.programs,
    comparators.textbook,
    comparators.standard_samplers,
    memory.scaling,
    any_game.sequence_form,
    streaming.native,
    streaming.batches,
    reduction.reduction,
    streaming.streaming,
    memory.large_tables,
    convergence.choice,
    convergence.drop_ins,
    convergence.streaming_choice,
)
SECTIONS = {function.__name__: function for function in _FUNCTIONS}


def define(values: flags.FlagValues) -> None:
    """Defines the command's flags."""
    flags.DEFINE_list("sections", list(SECTIONS), "Which measurements to take.", values)


def run(values: flags.FlagValues) -> int:
    """Runs the command, and returns its exit status."""
    for name in values.sections:
        if name not in SECTIONS:
            raise errors.unknown("section", name, SECTIONS)
    versions = ", ".join(f"{name} {version}" for name, version in runner.versions().items())
    print(f"{platform.system()} {platform.machine()}, {versions}")
    with progress_bars.showing_set_up(False):
        for name in values.sections:
            _print_section(name)
    return 0


def _print_section(name: str) -> None:
    print(f"\n## {name}\n")
    for k, result in enumerate(SECTIONS[name]()):
        if k == 0 and isinstance(result, Figure):
            print("| figure | measured | goal | detail |\n|---|---|---|---|")
        print(result.row() if isinstance(result, Figure) else result, flush=True)
