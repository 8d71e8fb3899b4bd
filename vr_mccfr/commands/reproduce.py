"""Redraws the paper's five plots on Leduc poker, in about three minutes on two cores.

vr-mccfr reproduce --paper_scale --scheduler=ADDRESS"""

import dataclasses

from absl import flags

from vr_mccfr.commands import shared_flags, signals
from vr_mccfr.experiments import paper, runner
from vr_mccfr.runtime import errors
from vr_mccfr.storage import files

_MOST_ITERATIONS = 1e18
_MEANINGS = {
    "runs": "Seeds for each curve.",
    "iterations": "The length of those runs.",
    "long_runs": "Seeds for the long runs of MCCFR and MCCFR+.",
    "long_iterations": "The length of the long runs.",
    "mccfr_iterations": "How far MCCFR goes, if further, to measure the speed-up.",
    "variance_window": "Sampled iterations behind each point of the variance plot.",
}


def define(values: flags.FlagValues) -> None:
    """Defines the command's flags."""
    meaning = "Use the paper's 100 runs for every curve. That takes about 11 core-hours."
    flags.DEFINE_bool("paper_scale", False, meaning, values)
    for name, default in dataclasses.asdict(paper.Scale()).items():
        shared_flags.define_count(values, name, default, _MEANINGS[name])
    shared_flags.define_runner(values, "results/reproduce")


def run(values: flags.FlagValues) -> int:
    """Runs the command, and returns its exit status."""
    given = {name: getattr(values, name) for name in _MEANINGS if values[name].present}
    for name, value in given.items():
        most = runner.MOST_SEEDS if "runs" in name else _MOST_ITERATIONS
        errors.whole_number(f"--{name}", value, 1, most)
    if "long_iterations" in given:
        given.setdefault("mccfr_iterations", given["long_iterations"])
    defaults = paper.PAPER_SCALE if values.paper_scale else paper.Scale()
    scale = dataclasses.replace(defaults, **given)
    output = files.expanded(values.output)
    with signals.noted(interrupt=True):
        results = runner.run_all(
            paper.plan(scale), output, jobs=values.jobs, scheduler=values.scheduler
        )
    if results.failures:
        failed = "\n".join(results.failures)
        raise ValueError(f"Some runs failed. The same command repeats only these:\n{failed}")
    print(paper.report(results.points, output))
    print(f"The plots and results.csv are in {output}.")
    return 0
