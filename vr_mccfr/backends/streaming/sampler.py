"""Draws a sample on live states, and estimates its regrets by equations 9 to 11.

This is `textbook.py`'s recursion, unrolled so that it can pause. On the way down it notes each
history on the tape, and draws an action or takes them all. On the way back up it finds their
values. It only reads the tables, so that lanes can run at once. `update.py` writes them.
"""

from vr_mccfr.backends.streaming import (
    baseline_table,
    drawing,
    following,
    history_table,
    store,
    tape,
)
from vr_mccfr.backends.streaming.context import Pass, Sampling
from vr_mccfr.backends.streaming.history_table import NONE
from vr_mccfr.backends.streaming.store import Store
from vr_mccfr.backends.streaming.tape import NO_KEY, NO_ROW, ROOT, Batch, Tapes
from vr_mccfr.backends.strings import key_table
from vr_mccfr.core import draws, equations, regrets, sampling
from vr_mccfr.games.live import cursors
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.jit import Record, inlined, short_loops, signed, unsigned

# In a game thousands of moves deep, 1/q(h) is beyond floating point. Weights are capped here, which
# only touches histories that are sampled with a probability under 1e-100.
LIMIT = 1e100
_MOST_VALUE = 1e270  # Values and regrets are capped far above any payoff, and short of overflow.


@inlined
def begin(store: Store, how: Sampling, batch: Batch, lane_number: int, number: int) -> None:
    """Sets a lane to draw the batch's sample of this number."""
    passes = batch.progress[tape.FIRST_PASS] + number
    player = passes % len(store.origin)
    lane = batch.lane[lane_number]
    lane.sample = number
    lane.link = history_table.into_root(player) if how.most_cells else NONE
    lane.held = ROOT
    lane.above = ROOT
    lane.taken = 0
    lane.draws = 0
    sample = batch.samples[number]
    sample.lane = lane_number
    sample.first = lane.steps
    sample.edges = 0
    sample.words = 0
    sample.moves = 0
    sample.nodes = 0
    counter = store.counter[0]
    if how.batch > 1:  # Each pass has a stream of its own, so that it waits for no other.
        counter = draws.scramble(counter + unsigned(passes) * draws.STEP)
    if how.shares_numbers:
        counter += draws.STEP
        lane.stream = draws.scramble(counter)
    batch.tapes.counter[lane_number, 0] = counter


@inlined
def draw(this: Pass) -> int:
    """Goes on with a lane's sample until it is whole, or returns why it cannot."""
    lane = this.lane
    while lane.histories > 0:
        if following.can_recall(this):
            status = _note_recalled(this)
        elif following.show_next(this):
            status = _note_shown(this)
        else:
            status = tape.FAILED
        if status != tape.DONE:
            return status
        lane.histories -= 1
        k = lane.steps - 1
        if this.tape.step[k].actor != TERMINAL:
            if not _read_strategy_and_baselines(this, this.tape.step[k]):
                return tape.FAILED
            _go_down(this, k)
        elif _go_up(this, k):
            this.summary.end = lane.steps
            this.summary.counter = this.tape.counter[0]
            return tape.DONE
        elif k - this.summary.first > this.how.most_steps:
            return tape.ENDLESS
    return tape.PAUSED


@inlined
@short_loops
def _note_shown(this: Pass) -> int:
    """Adds a step for the history that the cursor shows, with its actions and its row."""
    cursor = this.cursor
    lane = this.lane
    actor = cursor[cursors.ACTOR]
    count = 0 if actor == TERMINAL else cursor[cursors.COUNT]
    words = cursors.key_words(cursor[cursors.KEY_BYTES]) if actor >= 0 else 0
    if not tape.has_room(this.tape, lane, count, words):
        return tape.TAPE_FULL

    hashed = 0
    if actor >= 0:  # The key comes first, so that its cell is fetched while the step is written.
        cursors.write_key(cursor, actor, this.tape.word, lane.words)
        hashed = key_table.hash_of(this.tape.word, lane.words)
        key_table.send_for(this.store.keys, hashed)
    step = _new_step(this, actor, count)
    step.was_shown = True
    for a in range(step.count):
        this.tape.action[step.edge + a] = cursors.action(cursor, a)
    this.summary.nodes += actor != CHANCE or cursor[cursors.IS_LOCKED] != 0
    if actor == TERMINAL:
        step.estimate = cursors.number(cursor, this.player) - this.store.origin[this.player]
    if actor < 0:
        return tape.DONE

    step.row = store.find_row(this.store, this.tape.word, lane.words, hashed, actor == this.player)
    if step.row != NO_ROW:
        if not store.has_actions(this.store, this.tape, step):
            step.key = lane.words  # for the message
            return tape.MISMATCH
    elif actor == this.player or (actor == this.next_player and not this.rules.exact_average):
        step.key = lane.words
        lane.words += words
        this.summary.words += words
        if this.how.tells_of_new_rows and not cursors.ask(cursor, cursors.MEET):
            return tape.FAILED
    return tape.DONE


@inlined
@short_loops
def _note_recalled(this: Pass) -> int:
    """Does the same for a decision or an ending that the records know."""
    edge = this.store.histories.edge[this.lane.link]
    head = this.store.histories.head[edge.child]
    ends = edge.tries == history_table.ENDS
    count = 0 if ends else signed(head.actions)
    if not tape.has_room(this.tape, this.lane, count, 0):
        return tape.TAPE_FULL
    step = _new_step(this, TERMINAL if ends else head.actor, count)
    this.summary.nodes += 1
    if ends:
        step.estimate = edge.value
    else:
        step.row = head.row
        first = this.store.tables.start[head.row]
        for a in range(step.count):
            this.tape.action[step.edge + a] = this.store.action[first + a]
    return tape.DONE


@inlined
def _new_step(this: Pass, actor: int, count: int) -> Record:
    """Adds a step with so many edges to the tape, which must have room."""
    lane = this.lane
    step = this.tape.step[lane.steps]
    step.actor = actor
    step.count = count
    step.edge = lane.edges
    step.above = lane.above
    step.taken = lane.taken
    step.row = NO_ROW
    step.key = NO_KEY
    step.record = history_table.below(this.store.histories, lane.link, count)
    step.sampled = 0
    step.phase = 0
    step.was_shown = False
    step.is_covered = False
    _inherit(this, step)
    if lane.above != ROOT:
        this.tape.step[lane.above].below = lane.steps
    lane.steps += 1
    lane.edges += count
    this.summary.edges += count
    return step


@inlined
def _inherit(this: Pass, step: Record) -> None:
    """Carries the reaches, the player's view and the counts of draws down from the parent."""
    step.depth = 0
    step.reach_ratio = 1.0
    step.own_ratio = 1.0
    step.chance = 1.0
    step.own_view = 0
    step.corrects = False
    step.deals = 0
    step.replies = 0
    if step.above == ROOT:
        step.rank = this.lane.sample // len(this.store.origin)
        return
    above = this.tape.step[step.above]
    edge = above.edge + step.taken
    sigma = this.tape.sigma[edge]
    by_others = 1.0 if above.actor == this.player else sigma
    by_next_player = sigma if above.actor == this.next_player else 1.0
    step.depth = above.depth + 1
    step.reach_ratio = min(above.reach_ratio * (by_others / above.xi), LIMIT)
    step.own_ratio = min(above.own_ratio * by_next_player / above.xi, LIMIT)
    step.chance = above.chance * (sigma if above.actor == CHANCE else 1.0)
    step.own_view = baseline_table.view_after(above.own_view, this.tape.action[edge])
    step.corrects = above.corrects
    step.deals = above.deals
    step.replies = above.replies
    step.rank = above.rank


@inlined
@short_loops
def _read_strategy_and_baselines(this: Pass, step: Record) -> bool:
    """Writes σ(h,a), and any b(h,a) but one by view. Returns False if asking fails."""
    how = this.how
    tables = this.store.tables
    if step.row != NO_ROW:
        row = regrets.row_at(tables, step.row)
        regrets.match(tables.regret, row, this.tape.sigma, unsigned(step.edge))
    else:
        for a in range(step.count):
            odds = cursors.probability(this.cursor, a) if step.actor == CHANCE else 1 / step.count
            this.tape.sigma[step.edge + a] = odds

    if step.actor == this.player:  # Below a new row, nothing has been learned yet.
        is_known = step.row != NO_ROW
        step.corrects = how.supplied or how.by_history or (how.by_view and is_known)
        step.own_view = 0
        if is_known and how.by_view:
            step.own_view = baseline_table.view_of_row(step.row)
    if how.by_history:
        baselines = this.tape.value[step.edge : step.edge + step.count]
        inherited = _baseline_into(this, step)
        history_table.write_baselines(this.store.histories, step.record, inherited, baselines)
        return True
    asks = how.supplied and (step.actor != CHANCE or step.corrects != 0)
    if asks and not cursors.ask(this.cursor, cursors.request(cursors.GUESS, this.player)):
        return False
    for a in range(step.count):
        this.tape.value[step.edge + a] = cursors.number(this.cursor, a) if asks else 0.0
    return True


@inlined
def _baseline_into(this: Pass, step: Record) -> float:
    """Returns the baseline of the edge that has led to a step."""
    if step.above == ROOT:
        return float(this.store.histories.edge[this.lane.link].value)
    return float(this.tape.value[this.tape.step[step.above].edge + step.taken])


@inlined
@short_loops
def _go_down(this: Pass, k: int) -> None:
    """Sets the lane to follow a drawn action, or the first one where it follows them all."""
    step = this.tape.step[k]
    step.xi = 1.0
    if not sampling.follows_all(this.how.expanded, step.actor, this.player):
        drawing.draw_action(this, step)
        if step.own_view != 0:  # They are read on the way up, and can come meanwhile.
            actions = this.tape.action[step.edge : step.edge + step.count]
            baseline_table.send_for(this.store.baselines, this.how.layout, step.own_view, actions)
    elif step.record != NONE:
        for a in range(step.count):
            history_table.send_for(this.store.histories, history_table.edge_of(step.record, a))
    _follow(this, k)


@inlined
def _follow(this: Pass, k: int) -> None:
    """Makes the history after a step's `sampled` action the lane's next one."""
    step = this.tape.step[k]
    this.lane.above = k
    this.lane.taken = step.sampled
    this.lane.link = history_table.edge_of(step.record, step.sampled)
    history_table.send_for(this.store.histories, this.lane.link)


@inlined
def _go_up(this: Pass, terminal: int) -> bool:
    """Carries a payoff up the line, as far as the first history with another action to follow.

    Returns True if there is none, so that the sample is whole.
    """
    step = this.tape.step[terminal]
    this.summary.moves += step.depth
    following.leave(this, terminal)
    while step.above != ROOT:
        child_value = step.estimate
        k = step.above
        step = this.tape.step[k]
        if sampling.follows_all(this.how.expanded, step.actor, this.player):
            this.tape.value[step.edge + step.sampled] = child_value
            if step.sampled + 1 < step.count:
                step.sampled += 1
                _follow(this, k)
                return False
            step.estimate = _capped(_mean(this.tape, step))
        else:
            step.estimate = _capped(_corrected(this, step, child_value))
        if step.actor == this.player:
            _values_to_regrets(this.tape, step)
        following.leave(this, k)
    return True


@inlined
@short_loops
def _corrected(this: Pass, step: Record, child_value: float) -> float:
    """Applies equation 9 to a step's edges, and returns equation 10."""
    if step.own_view != 0:
        for each in range(step.edge, step.edge + step.count):
            key = baseline_table.key(this.how.layout, step.own_view, this.tape.action[each])
            this.tape.value[each] = baseline_table.value_of(this.store.baselines, key)
    edge = step.edge + step.sampled
    b = this.tape.value[edge]
    expected = _mean(this.tape, step)
    this.tape.value[edge] = equations.corrected(b, child_value, step.xi)
    sigma = this.tape.sigma[edge]
    return equations.history_value(expected, sigma, b, child_value, step.xi, this.rules.bootstrap)


@inlined
@short_loops
def _values_to_regrets(lane_tape: Tapes, step: Record) -> None:
    """Turns each û(h,a) into the regret v̂(I,a) - v̂(I), by equation 11."""
    mean = _mean(lane_tape, step)
    for edge in range(step.edge, step.edge + step.count):
        regret = equations.counterfactual(step.reach_ratio, lane_tape.value[edge] - mean)
        lane_tape.value[edge] = _capped(regret)


@inlined
@short_loops
def _mean(lane_tape: Tapes, step: Record) -> float:
    """Returns the mean of a step's values under σ."""
    total = 0.0
    for edge in range(step.edge, step.edge + step.count):
        total += lane_tape.sigma[edge] * lane_tape.value[edge]
    return total


@inlined
def _capped(value: float) -> float:
    return max(-_MOST_VALUE, min(value, _MOST_VALUE))
