"""Moves a lane's cursor along its sample, but only as far as a state is needed.

A record that knows its row says all that the sampler asks of a decision, and an edge that ends the
game has the payoff. So at the top of the tree a sample can go on without the game. The cursor then
stays behind, at the step that the lane *holds*, and catches up when the sample leaves the records.
Only native calls are skipped, and the results are the same without skipping.
"""

from vr_mccfr.backends.streaming.context import Pass
from vr_mccfr.backends.streaming.history_table import ENDS, NONE
from vr_mccfr.backends.streaming.tape import ROOT
from vr_mccfr.core import sampling
from vr_mccfr.games.live import cursors
from vr_mccfr.runtime.jit import Record, inlined


@inlined
def can_recall(this: Pass) -> bool:
    """Whether the records say enough of the next history. The root is always asked."""
    if this.lane.link == NONE or this.lane.above == ROOT:
        return False
    table = this.store.histories
    edge = table.edge[this.lane.link]
    is_known = edge.tries == ENDS or (edge.child != NONE and table.head[edge.child].actor >= 0)
    return bool(is_known and this.how.recalls and this.cursor[cursors.MAY_SKIP])


@inlined
def show_next(this: Pass) -> bool:
    """Makes the cursor report on the next history. Returns False if the game fails."""
    lane = this.lane
    if lane.held == lane.steps:  # It already does, and the tape had no room for the history.
        return True
    while lane.held != lane.above:
        step = this.tape.step[lane.held]
        if not cursors.ask(this.cursor, _to_child(this, step) | cursors.QUIET):
            return False
        lane.held = step.below
    lane.held = lane.steps
    request = cursors.START if lane.above == ROOT else _to_child(this, this.tape.step[lane.above])
    return cursors.move(this.cursor, request)


@inlined
def _to_child(this: Pass, step: Record) -> int:
    """Returns the request that goes from a step's state to the child that the sample follows."""
    drop = cursors.DROP if step.is_covered else 0
    follows_all = sampling.follows_all(this.how.expanded, step.actor, this.player)
    step.is_covered = follows_all and step.sampled + 1 < step.count
    copy = cursors.COPY if step.is_covered else 0
    return cursors.request(drop | copy | cursors.APPLY, this.tape.action[step.edge + step.sampled])


@inlined
def leave(this: Pass, k: int) -> None:
    """Notes that the sample is done with a step. If it has had a state, it leaves just one."""
    if this.lane.held == k:
        step = this.tape.step[k]
        this.lane.held = step.above
        if step.is_covered:  # Its last child was recalled.
            cursors.ask(this.cursor, cursors.DROP)
