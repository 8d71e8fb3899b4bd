"""Rating a strategy a few flops at a time, where all boards together would not fit in memory.

A *flop* here is the game's first deal of board cards, whatever their number. What a player gets
below one flop does not depend on the others. Only the first street needs them all, as a sum.
"""

from collections.abc import Callable, Sequence

import numpy as np

from vr_mccfr.backends.cards.exact.decisions import Tables
from vr_mccfr.backends.cards.exact.traversal import FOLLOW, RESPOND, SIGMA, VALUE, Job
from vr_mccfr.backends.cards.exact.traverser import CardsTraverser
from vr_mccfr.backends.cards.game import boards as dealing
from vr_mccfr.backends.cards.game import model as models
from vr_mccfr.backends.cards.game.betting import DEAL
from vr_mccfr.backends.cards.game.model import Model, PokerRules
from vr_mccfr.runtime import progress_bars
from vr_mccfr.runtime.jit import Floats, Ints, unsigned

Source = Callable[[Model], Tables]  # gives the strategy on a model's boards
RESPONSES = (Job(unsigned(0), RESPOND), Job(unsigned(1), RESPOND))
_WORK_A_BATCH = 20_000_000  # pairs of a node and a column, which bound the time of a pass
_HANDS_A_BATCH = 500_000  # pairs of a board and a hand, which bound the size of a model


class FirstStreet:
    """One player's decisions before the flop, against a strategy.

    A *plan* is [nodes, columns]: at each node after one of their moves, that move's probability.
    """

    def __init__(self, rules: PokerRules, source: Source, player: int) -> None:
        model = models.build(rules, dealing.deal(rules.poker, rules.renamings, streets=1))
        traverser = CardsTraverser(model, source(model), 1, np.float64)
        job = Job(unsigned(player), FOLLOW)
        traverser.run(job)
        self._node = rules.betting.node[: rules.betting.first_node[1]]
        actor = self._node["actor"]
        numbers = np.arange(len(self._node))
        self._acts = actor == player  # [nodes]
        self._deals = numbers[actor == DEAL]  # [deals] the nodes at which the flop comes
        self._weight = model.start_weights(player)  # [columns]
        is_leaf = actor < 0
        # [nodes, columns] the counterfactual values of folds and showdowns, and 0 elsewhere.
        self._leaves = traverser.vector(0, numbers, VALUE) * is_leaf[:, None]
        self.as_played = traverser.vector(0, numbers, SIGMA)  # the strategy's own plan

    def best_plan(self, below: Floats) -> Floats:
        """Returns the best response, given [deals, columns] the values of the street's deals."""
        value = self._leaves.copy()
        plan = np.zeros_like(self._leaves)
        value[self._deals] = below
        for node in np.flatnonzero(self._node["actor"] >= 0)[::-1]:
            first = int(self._node["child"][node])
            count = int(self._node["actions"][node])
            children = value[first : first + count]
            if self._acts[node]:
                best_action = children.argmax(axis=0)
                plan[first : first + count] = np.arange(count)[:, None] == best_action
                value[node] = children.max(axis=0)
            else:  # The opponent's probabilities are already in the values.
                value[node] = children.sum(axis=0)
        return plan

    def value(self, plan: Floats, below: Floats) -> Floats:
        """Returns a plan's payoff for each [deals, columns] of `below`, taken for all flops."""
        reach = np.tile(self._weight, (len(self._node), 1))
        for node, parent in enumerate(self._node["parent"].tolist()[1:], start=1):
            reach[node] = reach[parent] * (plan[node] if self._acts[parent] else 1.0)
        before_flop = (reach * self._leaves).sum()
        after_flop = (below * reach[self._deals]).sum(axis=(-2, -1))
        return before_flop + after_flop


def every_flop(rules: PokerRules) -> tuple[Ints, Ints]:
    """Returns [flops, cards] one flop of each kind, and [flops] for how many each stands."""
    poker = rules.poker
    if rules.betting.streets == 1:
        return np.zeros((0, 0), np.int64), np.zeros(0, np.int64)
    flops = dealing.deal(poker, rules.renamings, streets=2)[1]
    copies = len(rules.renamings.card) // flops.keeps.sum(axis=1)
    return flops.cards[:, len(poker.board) :], copies


def possible_flops(rules: PokerRules) -> tuple[Ints, Floats]:
    """Returns [flops, cards] one of each kind that can come, and [flops] the kind's probability."""
    poker = rules.poker
    flops, copies = every_flop(rules)
    chance = copies.astype(float)
    if not poker.is_whole:  # A card that the ranges often hold comes less often.
        taken = poker.deck.masks(flops)[:, None]
        # [flops, hands] each player's weights, with 0 for the hands that the flop blocks.
        first = np.where(poker.masks[0] & taken == 0, poker.weights[0], 0.0)
        second = np.where(poker.masks[1] & taken == 0, poker.weights[1], 0.0)
        chance *= ((first @ poker.can_meet) * second).sum(axis=1)
    possible = chance > 0
    return flops[possible], chance[possible] / chance.sum()


def flops_a_batch(rules: PokerRules, count: int) -> int:
    """Returns how many of all `count` flops make a model that is quick to build and to traverse."""
    boards, _ = dealing.least_counts(rules.poker, rules.renamings)
    hands = sum(boards) * max(map(len, rules.poker.hands))
    share = min(_WORK_A_BATCH / rules.least_work(), _HANDS_A_BATCH / hands)
    return max(1, int(count * share))


def values_below(
    rules: PokerRules,
    source: Source,
    flops: Ints,
    jobs: Sequence[Job],
    threads: int,
    dtype: type,
    watch: Callable[[], object] = lambda: None,
) -> Floats:
    """Returns [jobs, flops, deals, columns] what each flop adds to the first street's deals."""
    model = models.build(rules, dealing.deal(rules.poker, rules.renamings, [flops]))
    traverser = CardsTraverser(model, source(model), threads, dtype, watch)
    results = []
    for job in jobs:
        traverser.descend(job, group=0, board=0)
        results.append(traverser.below(job, street=0))
    return np.array(results, float)


def rate(rules: PokerRules, source: Source, jobs: Sequence[Job], threads: int) -> list[float]:
    """Returns the exact payoff of each job's player, from all flops, summed in float64."""
    flops, _ = every_flop(rules)
    batch = flops_a_batch(rules, len(flops))
    total = np.zeros((len(jobs), 1, 1))  # broadcasts to [jobs, deals, columns]
    with progress_bars.PatientBar(desc="Rating", total=len(flops), unit=" flops") as bar:
        for first in range(0, len(flops), batch):
            some = flops[first : first + batch]
            below = values_below(rules, source, some, jobs, threads, np.float64)
            total = total + below.sum(axis=1)
            bar.update(len(some))
    streets = [FirstStreet(rules, source, player) for player in range(2)]
    payoffs = []
    for job, summed in zip(jobs, total, strict=True):
        street = streets[job.player]
        plan = street.best_plan(summed) if job.mode == RESPOND else street.as_played
        payoffs.append(float(street.value(plan, summed)))
    return payoffs
