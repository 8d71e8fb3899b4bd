"""Learning from one sample, which Python has drawn on pyspiel states.

A sample is three flat lists, with its steps in depth-first order:

- `steps`: five numbers for each history: the player, the row (-1 if it has none), the number of
  actions, the parent's step, and which of the parent's actions led here.
- `actions`: each history's actions.
- `numbers`: chance's probabilities, then the user's baselines if any; at a terminal, the payoff.

A chance node at which no baseline can matter is a `DEAL`: it lists only the sampled outcome, and
its numbers are that outcome's σ and ξ.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.streaming import baseline_table
from vr_mccfr.backends.streaming.store import BASELINES, MOVES, PASSES, ROWS, TOUCHED, Store
from vr_mccfr.core import baselines, draws, equations, regret_rules, regrets, sampling
from vr_mccfr.core.config import Config
from vr_mccfr.core.regret_rules import Rules, Weights
from vr_mccfr.core.sampling import Exploration
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.jit import Floats, Ints, Records, Unsigned, inlined, kernel, signed, unsigned

# The numbers of a step, and how many there are.
ACTOR, ROW, COUNT, ABOVE, TAKEN, FIELDS = range(6)
DEAL = -100  # an actor beside pyspiel's

# What `learn` returns, besides the step at which a row's legal actions were not as before.
DONE = -1
NO_ROOM = -2
FORGETS = -3

# In a game thousands of moves deep, 1/q(h) is beyond floating point. Weights are capped here, which
# only touches histories that are sampled with a probability under 1e-100.
LIMIT = 1e100
_MOST_VALUE = 1e270  # Values and regrets are capped far above any payoff, and short of overflow.


class Sampling(NamedTuple):
    """The options that both the sampler and the kernel read."""

    expanded: int  # whose actions are all followed, as in `core.sampling`
    exploration: Exploration
    layout: int  # of a learned baseline
    has_baseline: bool
    supplied: bool  # whether the baselines come with the sample

    @classmethod
    def of(cls, config: Config) -> "Sampling":
        """Returns those of a solver's options."""
        return cls(
            expanded=sampling.EXPANDED[config.sampling],
            exploration=Exploration.of(config),
            layout=baselines.kind(config.baseline).layout,
            has_baseline=config.baseline != "none",
            supplied=callable(config.baseline),
        )


@kernel
def learn(
    store: Store,
    rules: Rules,
    how: Sampling,
    integers: Ints,
    numbers: Floats,
    length: int,
    edges: int,
    moves: int,
) -> int:
    """Applies the whole pass, or changes nothing and says why.

    `integers` holds `length` steps and then `edges` actions. `moves` bounds the new rows' trails.
    """
    tables = store.tables
    used = store.used
    steps = integers[: length * FIELDS]
    actions = integers[length * FIELDS :]
    if (
        length > len(store.step)
        or length > min(len(tables.parent), len(store.trail), len(store.first_chance)) - used[ROWS]
        or length > len(store.discounted) - used[ROWS]
        or length > len(tables.start) - used[ROWS] - 1
        or length > baseline_table.MAX_LOAD * len(store.baselines) - used[BASELINES]
        or edges > min(len(store.sigma), len(store.action) - tables.start[used[ROWS]])
        or moves > len(store.moves) - used[MOVES]
    ):
        return NO_ROOM
    players = signed(tables.start[0])
    player = used[PASSES] % players
    status = _admit(store, rules, how, player, steps, actions)
    if status != DONE:
        return status
    weights = regret_rules.next_weights(rules, used[PASSES:], players)
    if rules.exact_average:
        tables.average[player] += weights.average
    _descend(store, rules, how, player, steps, actions, numbers, weights.average)
    _ascend(store, rules, how, player, steps, actions, numbers, weights.regret)
    if rules.plus or rules.discounts:
        _clip_and_discount(store, how, weights, player, steps)
    used[PASSES] += 1
    for k in range(length):
        actor = steps[k * FIELDS + ACTOR]
        used[TOUCHED] += actor >= 0 or actor == TERMINAL
    return DONE


@inlined
def _clip_and_discount(
    store: Store, how: Sampling, weights: Weights, player: int, steps: Ints
) -> None:
    """Applies the regret rule to the player's rows, now that all their histories are summed."""
    tables = store.tables
    for at in range(0, len(steps), FIELDS):
        row = steps[at + ROW]
        if steps[at + ACTOR] == player and not store.discounted[row]:
            # Chance sampling comes to a row many times, by the others' hidden moves.
            store.discounted[row] = how.expanded == sampling.EVERY_PLAYER
            for slot in range(tables.start[row], tables.start[row + 1]):
                regrets.add_regret(tables, weights, slot, 0.0)
    for at in range(0, len(steps), FIELDS):
        if steps[at + ACTOR] == player:
            store.discounted[steps[at + ROW]] = False


@inlined
def _admit(
    store: Store, rules: Rules, how: Sampling, player: int, steps: Ints, actions: Ints
) -> int:
    """Checks the rows that were known and adds the new ones, which count only if all is well."""
    tables = store.tables
    rows = store.used[ROWS]
    moves = store.used[MOVES]
    edge = 0
    number = 0
    untraced = rows
    for k in range(len(steps) // FIELDS):
        at = k * FIELDS
        step = store.step[k]
        actor = steps[at + ACTOR]
        row = steps[at + ROW]
        count = steps[at + COUNT]
        step.edge = edge
        step.number = number
        step.depth = 0
        step.last_slot = player
        if k > 0:
            up = steps[at + ABOVE]
            taken = steps[at + TAKEN]
            above = store.step[up]
            above.sampled, step.depth, step.last_slot = taken, above.depth + 1, above.last_slot
            if steps[up * FIELDS + ACTOR] == player:
                step.last_slot = tables.start[steps[up * FIELDS + ROW]] + taken
        if row == rows:
            rows += 1
            tables.start[rows] = tables.start[row] + count
            tables.parent[row] = step.last_slot
            store.trail[row, 0] = moves
            store.trail[row, 1] = moves + step.depth
            for a in range(count):
                store.action[tables.start[row] + a] = actions[edge + a]
        elif row >= 0:
            if tables.start[row + 1] - tables.start[row] != count:
                return k
            for a in range(count):
                if store.action[tables.start[row] + a] != actions[edge + a]:
                    return k
            if rules.exact_average and actor == player and tables.parent[row] != step.last_slot:
                return FORGETS
        if count == 0 and untraced < rows:  # The way to this terminal passes all the new rows.
            end = np.int64(store.trail[rows - 1, 1])
            j = k
            while j > 0:
                j = steps[j * FIELDS + ABOVE]
                passed = store.step[j]
                if moves + passed.depth < end:
                    store.moves[moves + passed.depth] = actions[passed.edge + passed.sampled]
            moves = end
            untraced = rows
        edge += count
        if actor < CHANCE:
            number += 1 if actor == TERMINAL else 2
        else:
            number += count * (int(actor == CHANCE) + int(how.supplied))
    store.used[ROWS] = rows
    store.used[MOVES] = moves
    return DONE


@inlined
def _descend(
    store: Store,
    rules: Rules,
    how: Sampling,
    player: int,
    steps: Ints,
    actions: Ints,
    numbers: Floats,
    average_weight: float,
) -> None:
    """Reads strategies and baselines as they stood before the draw, and updates the average."""
    tables = store.tables
    owner = (player + 1) % np.int64(store.tables.start[0])
    for k in range(len(steps) // FIELDS):
        at = k * FIELDS
        step = store.step[k]
        actor = steps[at + ACTOR]
        row = steps[at + ROW]
        count = steps[at + COUNT]
        step.reach_ratio = 1.0
        step.own_ratio = 1.0
        step.chance = 1.0
        step.own_view = 0
        if k > 0:
            up = steps[at + ABOVE]
            above = store.step[up]
            mover = steps[up * FIELDS + ACTOR]
            edge = above.edge + steps[at + TAKEN]
            others = store.sigma[edge]
            own = store.sigma[edge] if mover == owner else 1.0
            others = 1.0 if mover == player else others
            step.reach_ratio = min(above.reach_ratio * (others / above.xi), LIMIT)
            step.own_ratio = min(above.own_ratio * own / above.xi, LIMIT)
            step.chance = above.chance * (store.sigma[edge] if mover < 0 else 1.0)
            if above.own_view != 0:
                step.own_view = baseline_table.view_after(above.own_view, actions[edge])
        if actor == TERMINAL:
            continue
        expands = sampling.follows_all(how.expanded, actor, player)
        if not expands:
            store.counter[0] += draws.STEP  # Python spent one number on this step.
        if actor == DEAL:
            store.sigma[step.edge], step.xi = numbers[step.number], numbers[step.number + 1]
            store.baseline[step.edge] = 0.0
            continue

        if row >= 0:
            regrets.match(
                tables.regret, regrets.row_at(tables, row), store.sigma, unsigned(step.edge)
            )
        else:
            for a in range(count):
                store.sigma[step.edge + a] = (
                    numbers[step.number + a] if actor == CHANCE else 1 / count
                )
        step.xi = 1.0
        if not expands:
            epsilon = sampling.epsilon_at(how.exploration, actor == player)
            step.xi = sampling.xi(epsilon, store.sigma[step.edge + step.sampled], count, None, 0)
        if actor == player and rules.decay > 0.0:
            step.own_view = baseline_table.view_of_row(row)
        for a in range(count):
            b = 0.0
            if how.supplied:
                b = numbers[step.number + a + (count if actor == CHANCE else 0)]
            elif step.own_view != 0 and not expands:
                key = _key(how, step.own_view, actions[step.edge + a])
                b = baseline_table.place(store.baselines, key).value
            store.baseline[step.edge + a] = b

        if rules.exact_average and actor == player:
            regrets.settle(tables, regrets.row_at(tables, row), store.sigma, unsigned(step.edge))
        elif not rules.exact_average and actor == owner:
            reach = step.own_ratio * _share(store, how, row, step.chance)
            for a in range(count):
                share = reach * store.sigma[step.edge + a]
                tables.average[tables.start[row] + a] += average_weight * share


@inlined
def _ascend(
    store: Store,
    rules: Rules,
    how: Sampling,
    player: int,
    steps: Ints,
    actions: Ints,
    numbers: Floats,
    regret_weight: float,
) -> None:
    """Applies equations 9 to 11 from the bottom up, and adds the regrets to the tables."""
    sigma = store.sigma
    u = store.child_value
    for k in range(len(steps) // FIELDS - 1, -1, -1):
        at = k * FIELDS
        step = store.step[k]
        own = steps[at + ACTOR] == player
        first = step.edge
        end = step.edge + steps[at + COUNT]
        if first == end:
            value = numbers[step.number]
        elif sampling.follows_all(how.expanded, steps[at + ACTOR], player):
            value = _mean(sigma, u, first, end)
        else:
            edge = first + step.sampled
            b = store.baseline[edge]
            child_value = u[edge]
            expected = _mean(sigma, store.baseline, first, end)
            value = equations.history_value(
                expected, sigma[edge], b, child_value, step.xi, rules.bootstrap
            )
            for other in range(first, end):
                u[other] = store.baseline[other]
            u[edge] = equations.corrected(b, child_value, step.xi)
            if step.own_view != 0:
                key = _key(how, step.own_view, actions[edge])
                entry = baseline_table.place(store.baselines, key)
                store.used[BASELINES] += int(entry.key == 0)
                entry.key, entry.value = (
                    key,
                    equations.decayed(entry.value, child_value, rules.decay),
                )
        if own:
            slot = store.tables.start[steps[at + ROW]]
            mean = _mean(sigma, u, first, end)
            for a in range(end - first):
                regret = equations.counterfactual(step.reach_ratio, u[first + a] - mean)
                store.tables.regret[slot + a] += regret_weight * _capped(regret)
        if k > 0:
            u[store.step[steps[at + ABOVE]].edge + steps[at + TAKEN]] = _capped(value)


@kernel
def read_baselines(
    table: Records, how: Sampling, row: int, moves: Ints, actions: Ints, values: Floats
) -> None:
    """Writes the learned b(h,a) of each action, at the history some moves after a row's."""
    view = baseline_table.view_of_row(row)
    for move in moves:
        view = baseline_table.view_after(view, move)
    for a in range(len(actions)):
        values[a] = baseline_table.place(table, _key(how, view, actions[a])).value


@inlined
def _capped(value: float) -> float:
    return max(-_MOST_VALUE, min(value, _MOST_VALUE))


@inlined
def _share(store: Store, how: Sampling, row: int, chance: float) -> float:
    """Returns a history's weight in the sampled average, given chance's reach of it.

    Any fixed weights of a row's histories give the same average. With equal ones, a rare deal would
    count 1/probability when it comes. So they follow chance, and the first history weighs 1.
    """
    if how.exploration.others > 0.0 or chance == 0.0:  # Chance is sampled evenly, or underflows.
        return 1.0
    if store.first_chance[row] == 0.0:
        store.first_chance[row] = chance
    return min(chance / store.first_chance[row], LIMIT)


@inlined
def _key(how: Sampling, view: Unsigned, action: int) -> Unsigned:
    """Returns the key of the baseline for an action at a view."""
    return baselines.cell(how.layout, view, baseline_table.view_after(view, action))


@inlined
def _mean(sigma: Floats, values: Floats, first: int, end: int) -> float:
    total = 0.0
    for edge in range(first, end):
        total += sigma[edge] * values[edge]
    return total
