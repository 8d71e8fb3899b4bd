"""Exact best responses and values for a poker strategy, summed in float64."""

import functools
import math

import numpy as np
import pyspiel

from vr_mccfr.backends.cards.exact.traversal import FOLLOW, VALUE, Job
from vr_mccfr.backends.cards.exact.traverser import CardsTraverser
from vr_mccfr.backends.cards.game import boards as dealing
from vr_mccfr.backends.cards.game.model import Model
from vr_mccfr.backends.cards.index import CardsIndex
from vr_mccfr.backends.cards.layouts import Route
from vr_mccfr.backends.cards.lines import Line
from vr_mccfr.backends.cards.rating import flops
from vr_mccfr.backends.protocol import NoBestResponseError, Rating
from vr_mccfr.games import loading
from vr_mccfr.games.poker import reading
from vr_mccfr.runtime import progress_bars
from vr_mccfr.runtime.jit import Floats, Reals, unsigned

# Costs on one core, set on the high side: a node and a column in a pass, and a hand on a new board.
_SECONDS_A_STEP = 1.5e-9
_SECONDS_A_HAND = 400e-9
_SECONDS_A_PASS = 1e-4
# Over buckets, a rating or the values at one decision are refused if they would take longer.
_LONGEST_RATING = 300.0
_LONGEST_VALUES = 30.0
_SLIVER_IN_DOUBLE = 2.0**-20  # With less of a range met, a value could lose 6 of its 16 digits.
# A rating's passes: each player's best response, and then player 0's value under the strategy.
_JOBS = (*flops.RESPONSES, Job(unsigned(0), FOLLOW))
_PASSES_A_BAR = 3.01  # a little over their number, so the bar is not full while one runs


class CardsJudge:
    """Rates strategies in the real game: the responder has no buckets, and recalls all it saw.

    Args:
        index: says what a strategy means.
        threads: the most to use.
        locked: a table with 1 where a responder must play as the strategy does.
    """

    verified = True

    def __init__(self, index: CardsIndex, threads: int, locked: Reals | None = None) -> None:
        self.index = index
        self._threads = threads
        self._locked = locked
        self._layout = index.layout
        self._rules = index.rules
        self._traverser: CardsTraverser | None = None
        self.histories = self._rules.size.histories or 0

    @property
    def can_rate(self) -> bool:
        """Whether an exact rating can be afforded."""
        return self._layout.whole_model is not None or self._rating_seconds <= _LONGEST_RATING

    def seconds(self, strategy: Reals | None) -> float:
        """Returns a high guess at a rating's cost on one core, from counts alone.

        Raises `NoBestResponseError` if a rating cannot be afforded.
        """
        if not self.can_rate:
            seconds = self._rating_seconds
            cost = f"{seconds / 3600:,.0f} core-hours" if seconds > 7200 else f"{seconds:,.0f} s"
            raise NoBestResponseError(
                f"An exact best response in {loading.title(self._rules.poker.game)} could take "
                f"{cost}. Rate the policy with solver.exploitability_bounds(seconds=...) instead."
            )
        return self._rating_seconds

    @functools.cached_property
    def _rating_seconds(self) -> float:
        return self._seconds_from(0, len(_JOBS))

    def _seconds_from(self, street: int, passes: int) -> float:
        """The cost of so many passes over one board of a street, and all below it."""
        rules = self._rules
        boards, columns = dealing.least_counts(rules.poker, rules.renamings)
        nodes = np.diff(rules.betting.first_node)
        share = 1 / max(boards[street], 1)  # of the boards from that street on
        subtrees = np.diff(rules.betting.first_subtree)[street]
        steps = nodes * np.mean(columns, axis=1)  # [streets] pairs of a node and a column
        work = share * steps[street:].sum() / max(subtrees, 1)
        hands = share * sum(boards[street:]) * sum(map(len, rules.poker.hands))
        dealing_seconds = _SECONDS_A_HAND * hands if self._layout.whole_model is None else 0
        return float(passes * (_SECONDS_A_PASS + _SECONDS_A_STEP * work) + dealing_seconds)

    def rate(self, strategy: Reals) -> Rating:
        """Returns both players' values and best responses."""
        self.seconds(strategy)  # raises if a rating cannot be afforded
        model = self._layout.whole_model
        if model is None:
            source = functools.partial(self._layout.tables, strategy=strategy)
            payoffs = flops.rate(self._rules, source, _JOBS, self._threads)
        else:
            payoffs = self._rate_whole(model, strategy)
        *best, value = payoffs
        return Rating([value, -value], best, max(sum(best), 0.0))

    def _rate_whole(self, model: Model, strategy: Reals) -> list[float]:
        """Returns the payoff of each of `_JOBS`, on a model that has every board."""
        traverser = self._traverser_for(self._layout.route(self._rules.poker.board), strategy)
        payoffs: list[float] = []
        with progress_bars.PatientBar(
            desc="Rating", total=1.0, bar_format=progress_bars.SHARE
        ) as bar:

            def report(share_of_pass: float) -> None:
                bar.advance_to((len(payoffs) + share_of_pass) / _PASSES_A_BAR)

            for job in _JOBS:
                values = traverser.run(job, report)
                payoffs.append(float(values @ model.start_weights(int(job.player))))
        self._release(traverser)
        return payoffs

    def action_values(
        self, strategy: Reals, state: pyspiel.State, player: int
    ) -> list[float] | None:
        """Returns each legal action's payoff for the player's hand; None where it is unreached."""
        located = self.index.locate(state, player)
        if located is None:
            return None
        path, hand = located
        values = self.values_at(strategy, path)
        if values is None:
            raise NoBestResponseError(
                "The exact values of this decision need a pass over nearly all of "
                f"{loading.title(self._rules.poker.game)}. Ask at a state on a later street."
            )
        return None if math.isnan(values[hand, 0]) else values[hand].tolist()

    def values_at(self, strategy: Reals, path: list[Line]) -> Floats | None:
        """Returns [hands, actions] the acting player's payoffs at the end of a path.

        A hand that the opponent's range cannot meet there has NaN. Returns None if the values
        would cost too much.
        """
        rules = self._rules
        line = path[-1]
        must_deal = self._layout.whole_model is None
        if must_deal and self._seconds_from(line.street, passes=1) > _LONGEST_VALUES:
            return None
        player = int(rules.betting.node["actor"][line.node])
        route = self._layout.route(line.board)
        traverser = self._traverser_for(route, strategy)
        job = Job(unsigned(player), FOLLOW)
        meets = rules.poker.can_meet.T if player else rules.poker.can_meet
        opposing = self.index.reach(strategy, path, 1 - player)
        traverser.be_careful(reading.blocks_nearly_all(meets, opposing, _SLIVER_IN_DOUBLE))

        # Carry the ranges down the path, and bring back the values of all that follows its end.
        last_node = {step.street: step.node for step in path}
        for street, board in enumerate(route.boards):
            traverser.descend(job, route.model.group_of(last_node[street]), board)
        traverser.keep_only(job, line.street, line.node)
        traverser.ascend(job, line.street, traverser.below(job, line.street).sum(axis=0))
        children = np.array(rules.betting.children(line.node))
        by_column = traverser.vector(line.street, children, VALUE)  # [actions, stride]
        traverser.be_careful(False)
        self._release(traverser)

        # A counterfactual value is the payoff times the opposing mass that the hand meets.
        hands = rules.renamings.hand[player][route.renaming]
        column = route.model.boards.column_of[route.boards[-1], player, hands]
        mass = self.index.opposing_mass(strategy, path, player) * rules.scale[1 - player]
        has_value = (mass > 0) & (column >= 0)
        return by_column.T[column] / np.where(has_value, mass, np.nan)[:, None]

    def _traverser_for(self, route: Route, strategy: Reals) -> CardsTraverser:
        tables = self._layout.tables(route.model, strategy)
        if self._locked is not None:
            tables = tables._replace(locked=self._locked)
        if self._traverser is None or self._traverser.model is not route.model:
            self._traverser = CardsTraverser(route.model, tables, self._threads, np.float64)
        self._traverser.tables = tables
        return self._traverser

    def _release(self, traverser: CardsTraverser) -> None:
        """Lets go of the strategy. A solver copies its average as long as anything refers to it."""
        traverser.tables = traverser.tables._replace(play=np.zeros(0, np.float32))
