"""Which action a streamed sample follows, where it follows only one.

Independent draws each take the generator's next number. `draws="stratified"` changes two things:

- *Shared numbers.* The k-th deal of a line takes the same number in every line of the sample, and
  so does the k-th drawn decision. The actions that a player compares then meet the same luck, which
  cancels in their regrets. No line uses a number twice, so each has the probability that it had.
- *Strata.* A history with a record takes the next number of its own golden-ratio sequence, which
  spreads its draws evenly.

The samples of a batch read the same records. So each takes the number for its *rank*, which is how
many of the batch's earlier samples come to the same record.
"""

from vr_mccfr.backends.streaming.context import Pass
from vr_mccfr.backends.streaming.history_table import NONE
from vr_mccfr.backends.streaming.tape import NO_ROW
from vr_mccfr.core import draws, sampling
from vr_mccfr.games.live import cursors
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.jit import ZERO, Record, inlined, short_loops, signed, unsigned

_PHASES = 2**32  # A phase is a number in [0, 1), in units of one over this.
_STRIDE = int(draws.GOLDEN * _PHASES)  # It is odd, so a sequence goes through every phase.


@inlined
def draw_action(this: Pass, step: Record) -> None:
    """Sets a step's `sampled` and `xi`, and counts the draw."""
    epsilon = sampling.epsilon_at(this.how.exploration, step.actor == this.player)
    u = _number(this, step)
    if not this.how.shares_numbers and not this.how.stratifies:
        step.sampled = _choose(this, step, epsilon, u)
        sigma = this.tape.sigma[step.edge + step.sampled]
        step.xi = sampling.xi(epsilon, sigma, step.count, None, 0)
        return
    step.phase = int(u * _PHASES)
    is_stratified = this.how.stratifies and step.record != NONE
    if is_stratified:  # `u` fills in the digits below the phase's last, so no action is too rare.
        step.phase = later_phase(this.store.histories.head[step.record].phase, step.rank)
        u = (step.phase + u) / _PHASES
    first = unsigned(step.edge)
    step.sampled, step.xi = sampling.choose(
        u, epsilon, this.tape.sigma, first, step.count, None, ZERO
    )
    if is_stratified and step.rank > 0:
        step.rank = _rank_below(this, step, epsilon)


@inlined
def later_phase(phase: int, strides: int) -> int:
    """Returns the phase so many draws on, or back."""
    return int((signed(phase) + signed(strides) * _STRIDE) & (_PHASES - 1))


@inlined
def _number(this: Pass, step: Record) -> float:
    """Returns one of the sample's numbers in [0, 1): the next, or the shared one for this step."""
    lane = this.lane
    if not this.how.shares_numbers:
        place = lane.draws
        lane.draws += 1
    elif step.actor == CHANCE:
        place = 2 * signed(step.deals)
        step.deals += 1
    else:
        place = 2 * signed(step.replies) + 1
        step.replies += 1
    if len(this.given):
        return float(this.given[place])
    if this.how.shares_numbers:
        return draws.number_at(lane.stream + unsigned(place) * draws.STEP)
    return draws.uniform(this.tape.counter)


@inlined
@short_loops
def _rank_below(this: Pass, step: Record, epsilon: float) -> int:
    """Returns how many of the earlier samples that draw at a step take the same action there."""
    low = 0.0
    for a in range(step.sampled):
        low += sampling.xi(epsilon, this.tape.sigma[step.edge + a], step.count, None, 0)
    rank = 0
    for earlier in range(1, signed(step.rank) + 1):
        rank += low <= later_phase(step.phase, -earlier) / _PHASES < low + step.xi
    return rank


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
