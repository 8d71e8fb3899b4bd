"""Learns from one sample on a tape: its new rows, regrets, baselines and records, and the average.

The sampler has done the estimating. All that is used here travels with the sample, σ too, so it
makes no difference that earlier samples of its batch have changed the tables.
"""

from typing import NamedTuple

from vr_mccfr.backends.streaming import baseline_table, drawing, history_table, store, tape
from vr_mccfr.backends.streaming.context import Sampling
from vr_mccfr.backends.streaming.history_table import NONE
from vr_mccfr.backends.streaming.sampler import LIMIT
from vr_mccfr.backends.streaming.store import MOVES, PASSES, ROWS, TOUCHED, Store
from vr_mccfr.backends.streaming.tape import NO_KEY, NO_ROW, ROOT, Batch, Tapes
from vr_mccfr.backends.strings import key_table
from vr_mccfr.core import equations, regret_rules, regrets, sampling
from vr_mccfr.core.regret_rules import Rules, Weights
from vr_mccfr.runtime.jit import Record, inlined, short_loops, signed, unsigned
from vr_mccfr.runtime.simd import prefetch

_FULLEST = 0.75  # No record is added once the tables take this share of `max_memory_mb`.


class _Lesson(NamedTuple):
    """All that one sample is learned from."""

    store: Store
    rules: Rules
    how: Sampling
    tape: Tapes  # its lane's
    first: int  # its first step
    end: int  # and the one after its last
    player: int  # who is updated
    weights: Weights


@inlined
def learn(tables: Store, rules: Rules, how: Sampling, batch: Batch) -> int:
    """Applies the next pass of a batch whole, or changes nothing and returns why."""
    used = tables.used
    progress = batch.progress
    sample = batch.samples[used[PASSES] - progress[tape.FIRST_PASS]]
    if not store.has_room(tables, sample, how.most_cells):
        return tape.TABLES_FULL
    players = signed(tables.tables.start[0])
    player = used[PASSES] % players
    weights = regret_rules.next_weights(rules, used[PASSES:], players)
    own_tape = tape.of_lane(batch.tapes, sample.lane)
    this = _Lesson(tables, rules, how, own_tape, sample.first, sample.end, player, weights)

    later = used[PASSES] + 1 - progress[tape.FIRST_PASS]
    if later < progress[tape.SAMPLES]:
        _send_for(tables, how, batch, batch.samples[later], (player + 1) % players)
    key_words = tables.keys.used[key_table.WORDS]
    progress[tape.AT_LANE] = sample.lane
    status = _add_rows(this, batch)
    if status != tape.DONE:
        key_table.forget_since(tables.keys, key_words)
        return status

    if rules.exact_average and progress[tape.CREDITED] < players:
        # The whole batch was played with one strategy, so that strategy gets all of its weight.
        progress[tape.CREDITED] += 1
        iteration = used[PASSES] // players + 1
        for later in range(how.batch):
            tables.tables.average[player] += regret_rules.weights_at(
                rules, iteration + later
            ).average
    if how.by_view:
        _name_views(this)
    if how.most_cells:
        _renew_records(this)
    _average(this, (player + 1) % players)
    _add_regrets_and_baselines(this)
    if rules.plus or rules.discounts:
        _clip_and_discount(this)
    if how.batch == 1:
        tables.counter[0] = sample.counter
    used[TOUCHED] += sample.nodes
    used[PASSES] += 1
    return tape.DONE


@inlined
def _send_for(tables: Store, how: Sampling, batch: Batch, sample: Record, player: int) -> None:
    """Starts to fetch what a later sample will change. No other thread works while this learns."""
    its_tape = tape.of_lane(batch.tapes, sample.lane)
    for k in range(sample.first, sample.end):
        step = its_tape.step[k]
        if step.key != NO_KEY:
            key_table.send_for(tables.keys, key_table.hash_of(its_tape.word, step.key))
        elif step.actor == player:
            store.send_for(tables, step.row, tables.tables.start[step.row], True)
        _send_for_baseline(tables, how, its_tape, step)
        prefetch(tables.histories.head, step.record)
        prefetch(tables.histories.edge, history_table.edge_of(step.record, step.sampled))


@inlined
def _send_for_baseline(tables: Store, how: Sampling, its_tape: Tapes, step: Record) -> None:
    if step.own_view != 0 and step.count > 0:
        sampled = its_tape.action[step.edge + step.sampled :][:1]
        baseline_table.send_for(tables.baselines, how.layout, step.own_view, sampled)


@inlined
def _add_rows(this: _Lesson, batch: Batch) -> int:
    """Gives each new information state a row. The rows count only if all is well.

    It checks each row's actions and, for an exact average, that the player has come to it by the
    same moves as before.
    """
    tables = this.store.tables
    rows = this.store.used[ROWS]
    moves = this.store.used[MOVES]
    traced_rows = rows  # those whose trails are written
    for k in range(this.first, this.end):
        step = this.tape.step[k]
        batch.progress[tape.AT_STEP] = k
        step.last_slot = this.player
        if step.above != ROOT:
            above = this.tape.step[step.above]
            step.last_slot = above.last_slot
            if above.actor == this.player:
                step.last_slot = tables.start[above.row] + step.taken
        if step.key != NO_KEY:
            new_slot = tables.start[rows]
            step.row = key_table.find_or_add(this.store.keys, this.tape.word, step.key, new_slot)
            if step.row == rows:
                _start_row(this, step, moves)
                rows += 1
            elif not store.has_actions(this.store, this.tape, step):
                return tape.MISMATCH
        is_exact = this.rules.exact_average and step.actor == this.player
        if is_exact and tables.parent[step.row] != step.last_slot:
            return tape.FORGETS
        if step.count == 0 and traced_rows < rows:
            end = signed(this.store.trail[rows - 1, 1])
            _write_trail(this, step, moves, end)
            moves = end
            traced_rows = rows
    this.store.used[ROWS] = rows
    this.store.used[MOVES] = moves
    return tape.DONE


@inlined
@short_loops
def _start_row(this: _Lesson, step: Record, first_move: int) -> None:
    tables = this.store.tables
    first_slot = tables.start[step.row]
    tables.start[step.row + 1] = first_slot + step.count
    tables.parent[step.row] = step.last_slot
    this.store.trail[step.row, 0] = first_move
    this.store.trail[step.row, 1] = first_move + step.depth
    for a in range(step.count):
        this.store.action[first_slot + a] = this.tape.action[step.edge + a]


@inlined
def _write_trail(this: _Lesson, terminal: Record, first: int, end: int) -> None:
    """Writes the first moves on the way to a terminal into `moves[first:end]`.

    All the rows that are new since the last terminal lie on that way, so they share one trail.
    """
    step = terminal
    while step.above != ROOT:
        above = this.tape.step[step.above]
        if first + above.depth < end:
            this.store.moves[first + above.depth] = this.tape.action[above.edge + step.taken]
        step = above


@inlined
@short_loops
def _average(this: _Lesson, next_player: int) -> None:
    """Adds the sample's strategies to the average: the player's, or if sampled the next one's."""
    tables = this.store.tables
    for k in range(this.first, this.end):
        step = this.tape.step[k]
        if this.rules.exact_average and step.actor == this.player:
            row = regrets.row_at(tables, step.row)
            regrets.settle(tables, row, this.tape.sigma, unsigned(step.edge))
        elif not this.rules.exact_average and step.actor == next_player:
            reach = step.own_ratio * _share(this, step)
            for a in range(step.count):
                share = reach * this.tape.sigma[step.edge + a]
                tables.average[tables.start[step.row] + a] += this.weights.average * share


@inlined
def _share(this: _Lesson, step: Record) -> float:
    """Returns a history's weight in the sampled average.

    Any fixed weights of a row's histories give the same average. With equal ones, a rare deal would
    count 1/probability when it comes. So they follow chance, and the first history weighs 1.
    """
    first_chance = this.store.first_chance
    is_sampled_evenly = this.how.exploration.others > 0.0
    if is_sampled_evenly or step.chance == 0.0:  # The second is an underflow.
        return 1.0
    if first_chance[step.row] == 0.0:
        first_chance[step.row] = step.chance
    return float(min(step.chance / first_chance[step.row], LIMIT))


@inlined
@short_loops
def _add_regrets_and_baselines(this: _Lesson) -> None:
    """Adds the regrets, and moves each sampled baseline toward its child's value."""
    tables = this.store.tables
    for k in range(this.end - 1, this.first - 1, -1):
        step = this.tape.step[k]
        if step.actor == this.player:
            slot = tables.start[step.row]
            for a in range(step.count):
                tables.regret[slot + a] += this.weights.regret * this.tape.value[step.edge + a]
        follows_all = sampling.follows_all(this.how.expanded, step.actor, this.player)
        if step.own_view != 0 and step.count > 0 and not follows_all:
            action = this.tape.action[step.edge + step.sampled]
            key = baseline_table.key(this.how.layout, step.own_view, action)
            entry = baseline_table.claim(this.store.baselines, key)
            child_value = this.tape.step[k + 1].estimate
            entry.value = equations.decayed(entry.value, child_value, this.rules.decay)


@inlined
def _name_views(this: _Lesson) -> None:
    """Names the player's views at and below the new rows, which the sampler could not number."""
    for k in range(this.first, this.end):
        step = this.tape.step[k]
        if step.actor == this.player:
            step.own_view = baseline_table.view_of_row(step.row)
        elif step.own_view == 0 and step.above != ROOT:
            above = this.tape.step[step.above]
            action = this.tape.action[above.edge + step.taken]
            step.own_view = baseline_table.view_after(above.own_view, action)
        _send_for_baseline(this.store, this.how, this.tape, step)


@inlined
def _renew_records(this: _Lesson) -> None:
    """Learns along the recorded edges, and adds the records that are due.

    It finds the records anew, since an earlier sample of the batch may have added some.
    """
    how = this.how
    table = this.store.histories
    may_add = store.counted_bytes(this.store) < _FULLEST * how.most_bytes
    for k in range(this.first, this.end):
        step = this.tape.step[k]
        step.record = NONE
        link = history_table.into_root(this.player)
        if step.above != ROOT:
            link = history_table.edge_of(this.tape.step[step.above].record, step.taken)
        if link == NONE:
            continue
        edge = table.edge[link]
        if step.count == 0 and how.replayable:
            edge.tries = history_table.ENDS
            edge.value = step.estimate
            continue
        limit = how.most_cells if edge.tries >= how.patience else how.eager_cells
        fits = may_add and table.used[0] + 1 + step.count <= limit
        if fits and edge.child == NONE and step.count > 0:
            history_table.add(table, edge, step.count, step.phase)
        history_table.learn(edge, step.estimate, this.rules.decay)
        step.record = history_table.below(table, link, step.count)
        if step.record != NONE:
            head = table.head[step.record]
            head.phase = drawing.later_phase(head.phase, 1)
            if step.row != NO_ROW and step.was_shown:  # Its actions will be played unchecked.
                head.actor = step.actor
                head.row = step.row


@inlined
@short_loops
def _clip_and_discount(this: _Lesson) -> None:
    """Applies the regret rule to the player's rows, now that all their histories are summed."""
    tables = this.store.tables
    discounted = this.store.discounted
    for k in range(this.first, this.end):
        step = this.tape.step[k]
        if step.actor == this.player and not discounted[step.row]:
            # Chance sampling comes to a row many times, by the others' hidden moves.
            discounted[step.row] = this.how.expanded == sampling.EVERY_PLAYER
            for slot in range(tables.start[step.row], tables.start[step.row + 1]):
                regrets.add_regret(tables, this.weights, slot, 0.0)
    for k in range(this.first, this.end):
        if this.tape.step[k].actor == this.player:
            discounted[this.tape.step[k].row] = False
