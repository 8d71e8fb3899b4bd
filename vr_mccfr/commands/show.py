"""Shows how a poker player's whole range plays after a line, from a checkpoint.

vr-mccfr show --checkpoint=spot.ckpt --line="check bet:94 call Kd" --output=turn.png"""

from absl import flags

from vr_mccfr.poker import tables
from vr_mccfr.runtime import errors
from vr_mccfr.solver import Solver
from vr_mccfr.storage import files


def define(values: flags.FlagValues) -> None:
    """Defines the command's flags."""
    flags.DEFINE_string("checkpoint", None, "A file from solve --checkpoint.", values)
    line = "The moves and board cards so far. Default: none, for the first decision."
    flags.DEFINE_string("line", None, line, values)
    output = "Write the grid to this .png file, or every hand to this .csv file."
    flags.DEFINE_string("output", None, output, values)


def run(values: flags.FlagValues) -> int:
    """Runs the command, and returns its exit status."""
    if values.checkpoint is None:
        raise ValueError("Name the run to show: --checkpoint=FILE, from solve --checkpoint=FILE.")
    if values.output is not None:
        tables.check_suffix(values.output)
        if files.expanded(values.output).resolve() == files.expanded(values.checkpoint).resolve():
            raise ValueError("--output would replace the checkpoint. Name another file.")
        files.check_writable(values.output)
    with errors.doing(f"loading {values.checkpoint}"):
        solver = Solver.load(values.checkpoint)
    table = tables.table(solver, values.line or "")
    if values.output is None:
        print(table)
    else:
        table.save(values.output)
        print(*table.notes, f"Wrote the table to {values.output}.", sep="\n")
    return 0
