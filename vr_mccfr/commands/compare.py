"""Plots solvers against each other, and prints the time each takes to reach a target.

vr-mccfr compare --game=leduc_poker --solvers=auto,vr-mccfr+:decay=0.25,cpp-external"""

from absl import flags

from vr_mccfr.commands import shared_flags, signals
from vr_mccfr.core import config
from vr_mccfr.experiments import contenders
from vr_mccfr.experiments.comparison import compare


def define(values: flags.FlagValues) -> None:
    """Defines the command's flags."""
    games = "A game string, or an .efg, .nfg or .game file. Repeat the flag for more games."
    flags.DEFINE_multi_string("game", "leduc_poker", games, values)
    flags.DEFINE_list(
        "solvers",
        "auto,vr-mccfr+,mccfr,cfr+,cpp-external,cpp-cfr+",
        f"Ours, each with any :option=value after it: {', '.join(config.ALGORITHMS)}. "
        f"OpenSpiel's: {', '.join(contenders.PEERS)}.",
        values,
    )
    shared_flags.define_count(values, "iterations", 10**6, "The length of a run.")
    flags.DEFINE_float("seconds", 10, "Ends a run early. 0 for no limit.", flag_values=values)
    shared_flags.define_count(values, "seeds", 5, "Runs of each solver.")
    flags.DEFINE_float("target", 0.01, "The exploitability to time.", flag_values=values)
    variance = "Also measure and plot the variance of the estimates."
    flags.DEFINE_bool("variance", False, variance, values)
    shared_flags.define_runner(values, "results/compare")


def run(values: flags.FlagValues) -> int:
    """Runs the command, and returns its exit status."""
    with signals.noted(interrupt=True):
        result = compare(
            values.game,
            values.solvers,
            iterations=values.iterations,
            seconds=values.seconds or None,
            seeds=values.seeds,
            target=values.target,
            output=values.output,
            jobs=values.jobs,
            scheduler=values.scheduler,
            variance=values.variance,
        )
    if result.plot is not None:
        print(
            f"{result.table}\n\nThe plot is {result.plot}, with its PDF and results.csv beside it."
        )
    if result.failures:
        raise ValueError(f"Runs that failed, as above: {len(result.failures)}. Others are kept.")
    return 0
