"""The streamed run's one kernel: in each round the lanes draw a batch, and then it is learned."""

from vr_mccfr.backends.streaming import sampler, store, tape, update
from vr_mccfr.backends.streaming.context import Pass, Sampling
from vr_mccfr.backends.streaming.store import PASSES, Store
from vr_mccfr.backends.streaming.tape import CLAIMED, FIRST_PASS, SAMPLES, STATUS, Batch
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.games.live import cursors
from vr_mccfr.games.live.cursors import Cursor
from vr_mccfr.runtime import work_queue
from vr_mccfr.runtime.jit import inlined, kernel, signed
from vr_mccfr.runtime.work_queue import Queue


@kernel
def run(
    queue: Queue,
    leads: bool,
    tables: Store,
    rules: Rules,
    how: Sampling,
    batch: Batch,
    lanes: Cursor,
    end: int,
) -> None:
    """Runs passes until there have been `end`, or leaves in `STATUS` why it has stopped.

    Args:
        queue: has a part for each lane.
        leads: whether this thread is the one that learns.
        tables: all that has been learned.
        rules: how to learn.
        how: how to sample.
        batch: it may be partly drawn, or partly learned from, both before and after the call.
        lanes: [lanes, SIZE] a cursor for each.
        end: the count of passes to reach.
    """
    receipt = cursors.take_lock(lanes[0])
    step = work_queue.next_step(queue, leads, work_queue.START)
    while step.stage != work_queue.DONE:
        if step.stage == work_queue.BEFORE and batch.progress[SAMPLES] == 0:
            _begin_batch(tables, batch)
        elif step.stage == work_queue.PART:
            _draw_samples(tables, rules, how, batch, lanes[step.part], step.part)
        elif step.stage == work_queue.AFTER:
            batch.progress[STATUS] = _learn_batch(tables, rules, how, batch, end)
            if batch.progress[STATUS] != tape.DONE or tables.used[PASSES] == end:
                work_queue.end_after_this_round(queue)
        step = work_queue.next_step(queue, leads, step)
    cursors.return_lock(lanes[0], receipt)


@inlined
def _begin_batch(tables: Store, batch: Batch) -> None:
    batch.progress[FIRST_PASS] = tables.used[PASSES]
    batch.progress[SAMPLES] = len(batch.samples)
    batch.progress[CLAIMED] = 0
    batch.progress[tape.CREDITED] = 0
    for number in range(len(batch.lane)):
        lane = batch.lane[number]
        lane.sample = tape.NO_SAMPLE
        lane.steps = 0
        lane.edges = 0
        lane.words = 0


@inlined
def _draw_samples(
    tables: Store, rules: Rules, how: Sampling, batch: Batch, cursor: Cursor, lane_number: int
) -> None:
    """Lets one lane finish its sample, and take more until the batch has none left."""
    lane = batch.lane[lane_number]
    own_tape = tape.of_lane(batch.tapes, lane_number)
    players = signed(tables.tables.start[0])
    lane.status = tape.DONE
    while lane.status == tape.DONE:
        if lane.sample == tape.NO_SAMPLE:
            number = work_queue.take_number(batch.progress, CLAIMED)
            if number >= batch.progress[SAMPLES]:
                return
            sampler.begin(tables, how, batch, lane_number, number)
        sample = batch.samples[lane.sample]
        given = batch.given[lane.sample]
        player = (batch.progress[FIRST_PASS] + lane.sample) % players
        next_player = (player + 1) % players
        this = Pass(tables, rules, how, cursor, own_tape, lane, sample, given, player, next_player)
        lane.status = sampler.draw(this)
        if lane.status == tape.DONE:
            lane.sample = tape.NO_SAMPLE


@inlined
def _learn_batch(tables: Store, rules: Rules, how: Sampling, batch: Batch, end: int) -> int:
    """Learns from the batch's samples in their order, once they are all drawn."""
    progress = batch.progress
    status = tape.DONE
    for number in range(len(batch.lane)):
        if batch.lane[number].status > status:  # the gravest
            status = batch.lane[number].status
            progress[tape.AT_LANE] = number
            progress[tape.AT_STEP] = batch.lane[number].steps - 1
    players = signed(tables.tables.start[0])
    while status == tape.DONE and progress[SAMPLES] > 0 and tables.used[PASSES] < end:
        status = update.learn(tables, rules, how, batch)
        passes = tables.used[PASSES]
        if passes == progress[FIRST_PASS] + progress[SAMPLES]:
            progress[SAMPLES] = 0
        goes_on = status == tape.DONE and passes < end
        if goes_on and passes % players == 0 and store.counted_bytes(tables) > how.most_bytes:
            status = tape.OVER_THE_CAP
    return status
