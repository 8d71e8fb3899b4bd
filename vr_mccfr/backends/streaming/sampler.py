"""Draws a sample on live states, and estimates its regrets by equations 9 to 11.

This is `textbook.py`'s recursion, unrolled so that it can pause. On the way down it notes each
history on the tape, and draws an action or takes them all. On the way back up it finds their
values. It only reads the tables, so that lanes can run at once. `update.py` writes them.
"""

from typing import NamedTuple

from vr_mccfr.backends.streaming import baseline_table, store, tape
from vr_mccfr.backends.streaming.store import Store
from vr_mccfr.backends.streaming.tape import NO_KEY, NO_ROW, ROOT, Batch, Tapes
from vr_mccfr.backends.strings import key_table
from vr_mccfr.core import baselines, draws, equations, regrets, sampling
from vr_mccfr.core.config import Config
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.core.sampling import Exploration
from vr_mccfr.games.live import cursors
from vr_mccfr.games.live.cursors import Cursor
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.jit import Floats, Record, inlined, short_loops, signed, unsigned

MOST_STEPS = 5_000_000  # in a sample that still has branches to follow

# In a game thousands of moves deep, 1/q(h) is beyond floating point. Weights are capped here, which
# only touches histories that are sampled with a probability under 1e-100.
LIMIT = 1e100
_MOST_VALUE = 1e270  # Values and regrets are capped far above any payoff, and short of overflow.


class Sampling(NamedTuple):
    """The options that say how to sample."""

    expanded: int  # whose actions are all followed, as in `core.sampling`
    exploration: Exploration
    layout: int  # of a learned baseline
    has_baseline: bool
    supplied: bool  # whether the baseline is the user's function
    batch: int  # iterations
    in_python: bool  # whether the game is written in Python
    tells_of_new_rows: bool  # whether the provider wants to `MEET` each new information state
    most_steps: int

    @classmethod
    def of(cls, config: Config, in_python: bool, tells_of_new_rows: bool) -> "Sampling":
        """Returns those of a solver's options."""
        return cls(
            expanded=sampling.EXPANDED[config.sampling],
            exploration=Exploration.of(config),
            layout=baselines.kind(config.baseline).layout,
            has_baseline=config.baseline != "none",
            supplied=callable(config.baseline),
            batch=config.batch,
            in_python=in_python,
            tells_of_new_rows=tells_of_new_rows,
            most_steps=MOST_STEPS,
        )


class Pass(NamedTuple):
    """All that one sample is drawn with."""

    store: Store
    rules: Rules
    how: Sampling
    cursor: Cursor
    tape: Tapes  # one lane's
    lane: Record
    summary: Record  # of the sample
    given: Floats  # [draws] as in `Batch`
    player: int  # who is updated
    next_player: int  # whose average is, if that is sampled


@inlined
def begin(store: Store, how: Sampling, batch: Batch, lane_number: int, number: int) -> None:
    """Sets a lane to draw the batch's sample of this number."""
    lane = batch.lane[lane_number]
    lane.sample = number
    lane.request = cursors.START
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
        passes = unsigned(batch.progress[tape.FIRST_PASS] + number)
        counter = draws.scramble(counter + passes * draws.STEP)
    batch.tapes.counter[lane_number, 0] = counter


@inlined
def draw(this: Pass) -> int:
    """Goes on with a lane's sample until it is whole, or returns why it cannot."""
    lane = this.lane
    while lane.histories > 0:
        if lane.request != 0 and not cursors.move(this.cursor, lane.request):
            return tape.FAILED
        lane.request = 0
        status = _note_history(this)
        if status != tape.DONE:
            return status
        lane.histories -= 1
        k = lane.steps - 1
        if this.cursor[cursors.ACTOR] != TERMINAL:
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
def _note_history(this: Pass) -> int:
    """Adds a step for the history that the cursor shows, with its actions and its row."""
    cursor = this.cursor
    lane = this.lane
    actor = cursor[cursors.ACTOR]
    count = 0 if actor == TERMINAL else cursor[cursors.COUNT]
    words = cursors.key_words(cursor[cursors.KEY_BYTES]) if actor >= 0 else 0
    if (
        lane.steps == len(this.tape.step)
        or lane.edges + count > len(this.tape.action)
        or lane.words + words > len(this.tape.word)
    ):
        return tape.TAPE_FULL

    hashed = 0
    if actor >= 0:  # The key comes first, so that its cell is fetched while the step is written.
        cursors.write_key(cursor, actor, this.tape.word, lane.words)
        hashed = key_table.hash_of(this.tape.word, lane.words)
        key_table.send_for(this.store.keys, hashed)
    step = this.tape.step[lane.steps]
    step.actor = actor
    step.count = count
    step.edge = lane.edges
    step.above = lane.above
    step.taken = lane.taken
    step.row = NO_ROW
    step.key = NO_KEY
    step.sampled = 0
    step.child_value = 0.0
    _inherit(this, step)
    for a in range(step.count):
        this.tape.action[step.edge + a] = cursors.action(cursor, a)
    lane.steps += 1
    lane.edges += count
    this.summary.nodes += actor != CHANCE or cursor[cursors.IS_LOCKED] != 0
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
        this.summary.edges += count
        if this.how.tells_of_new_rows and not cursors.ask(cursor, cursors.MEET):
            return tape.FAILED
    return tape.DONE


@inlined
def _inherit(this: Pass, step: Record) -> None:
    """Carries the reach probabilities and the player's view from the parent down to a step."""
    step.depth = 0
    step.reach_ratio = 1.0
    step.own_ratio = 1.0
    step.chance = 1.0
    step.own_view = 0
    step.corrects = False
    if step.above == ROOT:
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


@inlined
@short_loops
def _read_strategy_and_baselines(this: Pass, step: Record) -> bool:
    """Writes σ(h,a) on a step's edges, and the user's b(h,a). Returns False if asking fails."""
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
        step.corrects = how.has_baseline and (is_known or how.supplied)
        step.own_view = 0
        if is_known and this.rules.decay > 0.0:
            step.own_view = baseline_table.view_of_row(step.row)
    asks = how.supplied and (step.actor != CHANCE or step.corrects != 0)
    if asks and not cursors.ask(this.cursor, cursors.request(cursors.GUESS, this.player)):
        return False
    for a in range(step.count):
        this.tape.value[step.edge + a] = cursors.number(this.cursor, a) if asks else 0.0
    return True


@inlined
def _go_down(this: Pass, k: int) -> None:
    """Sets the lane to follow a drawn action, or the first one where it follows them all."""
    step = this.tape.step[k]
    followed = signed(step.count)
    step.xi = 1.0
    if not sampling.follows_all(this.how.expanded, step.actor, this.player):
        followed = 1
        epsilon = sampling.epsilon_at(this.how.exploration, step.actor == this.player)
        step.sampled = _choose(this, step, epsilon, _next_number(this))
        sigma = this.tape.sigma[step.edge + step.sampled]
        step.xi = sampling.xi(epsilon, sigma, step.count, None, 0)
        if step.own_view != 0:  # They are read on the way up, and can come meanwhile.
            actions = this.tape.action[step.edge : step.edge + step.count]
            baseline_table.send_for(this.store.baselines, this.how.layout, step.own_view, actions)
    this.lane.above = k
    this.lane.taken = step.sampled
    this.lane.request = cursors.to_child(0, followed, this.tape.action[step.edge + step.sampled])


@inlined
def _next_number(this: Pass) -> float:
    this.lane.draws += 1
    if len(this.given):
        return float(this.given[this.lane.draws - 1])
    return draws.uniform(this.tape.counter)


@inlined
@short_loops
def _choose(this: Pass, step: Record, epsilon: float, u: float) -> int:
    """Draws an action by the ξ of `core.sampling`. Stored runs depend on how `u` maps to it.

    A `u` below ε explores, and any other follows the strategy. Either way it is then stretched
    over [0, 1) again. The strategy is read from the regrets themselves, whose sum is `total`.
    """
    if u < epsilon:
        return _evenly(u / epsilon, step.count)
    u = (u - epsilon) / (1 - epsilon)
    if step.actor == CHANCE and step.corrects == 0:
        return _deal(this, step, u)
    weights = this.tape.sigma
    first = unsigned(step.edge)
    total = 1.0 if step.actor == CHANCE else 0.0
    if step.row != NO_ROW:
        weights = this.store.tables.regret
        first = unsigned(this.store.tables.start[step.row])
        for a in range(step.count):
            total += max(weights[first + a], 0.0)
    if total == 0.0:
        return _evenly(u, step.count)
    u *= total
    taken = 0
    for a in range(step.count):
        if weights[first + a] > 0.0 and u >= 0.0:
            taken = signed(a)
            u -= weights[first + a]
    return taken


@inlined
@short_loops
def _deal(this: Pass, step: Record, u: float) -> int:
    """Draws chance's outcome where no baseline matters. It differs from `_choose` by rounding."""
    sigma = this.tape.sigma[step.edge : step.edge + step.count]
    is_even = abs(step.count * sigma[0] - 1) < 1e-15
    likeliest = 0
    for a in range(step.count):
        is_even &= sigma[a] == sigma[0]
        likeliest = signed(a) if sigma[a] > sigma[likeliest] else likeliest
    if is_even and not this.how.in_python and this.cursor[cursors.IS_LOCKED] == 0:
        return _evenly(u, step.count)
    for a in range(step.count):
        u -= sigma[a]
        if u < 0.0:
            return int(signed(a))
    return likeliest  # The probabilities have left a sliver.


@inlined
def _evenly(u: float, count: int) -> int:
    return min(int(u * count), int(signed(count)) - 1)


@inlined
def _go_up(this: Pass, terminal: int) -> bool:
    """Carries a payoff up the line, as far as the first history with another action to follow.

    Returns True if there is none, so that the sample is whole.
    """
    step = this.tape.step[terminal]
    this.summary.moves += step.depth
    value = cursors.number(this.cursor, this.player) - this.store.origin[this.player]
    while step.above != ROOT:
        k = step.above
        step = this.tape.step[k]
        if sampling.follows_all(this.how.expanded, step.actor, this.player):
            this.tape.value[step.edge + step.sampled] = _capped(value)
            if step.sampled + 1 < step.count:
                step.sampled += 1
                action = this.tape.action[step.edge + step.sampled]
                this.lane.above = k
                this.lane.taken = step.sampled
                this.lane.request = cursors.to_child(
                    signed(step.sampled), signed(step.count), action
                )
                return False
            value = _mean(this.tape, step)
        else:
            value = _corrected(this, step, _capped(value))
        if step.actor == this.player:
            _values_to_regrets(this.tape, step)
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
    step.child_value = child_value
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
