"""Builds the models of hands that release 0.2 inferred, and later ones do not.

Its files hold only a model's fingerprint. In a game of cards with many deals, it took a pattern
from a sample of them, and sorted the hands by replaying showdowns. It also replayed moves without
asking whether they were legal. Either could make a model wrong.
"""

import dataclasses
import graphlib
import itertools
import math
import random
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.hands import model as models
from vr_mccfr.backends.hands.boards import Board, Dealer
from vr_mccfr.backends.hands.model import Attempt, Model
from vr_mccfr.backends.hands.patterns import Pattern, PatternFinder, final_payoffs, scale_of
from vr_mccfr.backends.hands.public_tree import PublicTree
from vr_mccfr.backends.protocol import Limits, Stored
from vr_mccfr.backends.verify import doubts, side_by_side
from vr_mccfr.backends.verify.side_by_side import PayoffError
from vr_mccfr.games.deals.opening_deals import Deal, Moves, OpeningDeal
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.states import TERMINAL
from vr_mccfr.runtime.jit import Floats

_SAMPLES = 100  # of the deals at a leaf
_TOLERANCE = 1e-9  # by which two patterns of one size may differ and still pay alike
_NO_LIMITS = Limits(nodes=2**31, bytes=math.inf, insists=True)

Hand = frozenset[int]
Compare = Callable[[Hand, Hand], float]  # positive if the first wins, negative if the second


class _Place(NamedTuple):
    """Where comparisons put a hand in a chain of groups of tied hands, the weakest first."""

    low: int  # It beats the groups before this one,
    high: int  # and loses to those from this one on.
    tied: bool  # If so, it ties with the group `low` instead.


def sampled_attempts(facts: Facts, opening: OpeningDeal) -> list[Attempt]:
    """Returns the attempts that the release made first, on a game of cards with many deals."""
    tails = models.tails(facts)[:-1] if models.has_many_deals_of_cards(opening) else []
    return [Attempt(_SamplingFinder, tail, by_cards=True, trusted=True) for tail in tails]


def unchecked_attempts(facts: Facts) -> list[Attempt]:
    """Returns the attempts that it made next, which differ from today's only in trusting moves."""
    return [Attempt(PatternFinder, tail, trusted=True) for tail in models.tails(facts)]


def assessed(model: Model, stored: Stored) -> Model:
    """Returns one of these models with its doubt. Poker is held to the evaluator's showdowns."""
    facts = model.facts
    opening = model.opening
    today = next(models.attempts(facts, opening))
    known = today.trusted and today.finder is not PatternFinder
    right = models.infer(facts, opening, today, _NO_LIMITS) if known else None
    if right is not None and not _pay_alike(model.tree, right.tree):
        cause = "its showdowns were taken from a sample of the deals, which missed some hands"
        return dataclasses.replace(model, doubt=doubts.wrong(cause))
    return models.reassessed(model, known, stored)


def _pay_alike(old: PublicTree, new: PublicTree) -> bool:
    """Whether two public trees of one game pay the same for every deal at every leaf."""
    if not np.array_equal(old.first_child, new.first_child):
        return False
    columns = old.pattern[0], old.scale[0], new.pattern[0], new.scale[0]
    leaves = zip(*(column[old.actor == TERMINAL].tolist() for column in columns), strict=True)
    # Leaves whose scales are in the same ratio make one case, so that few tables are compared.
    cases = set()
    for old_pattern, old_scale, new_pattern, new_scale in leaves:
        if new_scale:
            cases.add((old_pattern, old_scale / new_scale, new_pattern, 1.0))
        else:
            cases.add((old_pattern, float(old_scale != 0), new_pattern, 0.0))
    for old_pattern, old_scale, new_pattern, new_scale in cases:
        old_payoffs = old_scale * _table(old.patterns[old_pattern])
        new_payoffs = new_scale * _table(new.patterns[new_pattern])
        possible = new.patterns[new_pattern].board.weights() > 0
        if np.abs(old_payoffs - new_payoffs)[possible].max() > _TOLERANCE:
            return False
    return True


def _table(pattern: Pattern) -> Floats:
    """Returns [hands, hands] the pattern's value for each deal."""
    if pattern.ranks is not None:
        return np.sign(np.subtract.outer(*pattern.ranks)).astype(float)
    return np.ones_like(pattern.board.matrix) if pattern.table is None else np.array(pattern.table)


class _SamplingFinder(PatternFinder):
    """Takes a leaf's pattern to be the first of its board's that fits a sample of the deals."""

    def __init__(self, facts: Facts, dealer: Dealer, tail: int | None) -> None:
        super().__init__(facts, dealer, tail)
        self._generator = random.Random(0)
        self._of_board: dict[int, list[Pattern]] = {}

    def identify(self, board: Board, path: Moves, after_chance: bool) -> list[Pattern]:
        deals = list(dict.fromkeys(board.draw(self._generator) for _ in range(_SAMPLES)))
        payoffs = np.array([final_payoffs(self.dealer.state(deal, path)) for deal in deals])
        payoffs -= self.offset
        return [self._order(board, path, p, deals, payoffs[:, p]) for p in self.players]

    def _order(
        self, board: Board, path: Moves, player: int, deals: list[Deal], payoffs: Floats
    ) -> Pattern:
        """Returns a pattern that fits the sampled payoffs. If none does yet, it ranks the hands."""

        def fits(pattern: Pattern) -> bool:
            return scale_of([pattern.at(deal) for deal in deals], payoffs.tolist()) is not None

        known = self._of_board.setdefault(board.number, [])
        if not known:
            known.append(self.add(board, deals[0]))  # It pays the same for every deal.
        for pattern in known:
            if fits(pattern):
                return pattern
        cards = self.dealer.cards
        assert cards is not None

        def compare(first: Hand, second: Hand) -> float:
            dealt = cards.state([sorted(first), sorted(second)])
            end = side_by_side.follow(dealt, path, trusted=True)
            return final_payoffs(end)[player] - self.offset

        held = [list(map(frozenset, of_seat.tolist())) for of_seat in cards.held]
        hands = [held[seat][hand] for seat in (0, 1) for hand in board.possible[seat].tolist()]
        if len(set(map(len, hands))) > 1:
            raise PayoffError("its players hold different numbers of cards")
        hands = list(dict.fromkeys(hands))
        self._generator.shuffle(hands)
        rank = ranks(hands, compare)
        first_ranks = [rank.get(hand, 0) for hand in held[0]]
        second_ranks = [rank.get(hand, 0) for hand in held[1]]
        example = deals[int(np.abs(payoffs).argmax())]
        pattern = self.add(board, example, ranks=(first_ranks, second_ranks))
        known.append(pattern)
        if not fits(pattern):
            raise PayoffError("its showdowns do not put the hands in an order")
        return pattern


def ranks(hands: Sequence[Hand], compare: Compare) -> dict[Hand, int]:
    """Returns ranks that are right for every pair that can meet, if any ranks are.

    A hand joins a chain of ties once comparisons pin its place. The few that they never pin, such
    as those that all hold the best card, are compared with each other, and sorted in at the end.
    """
    chain, loose = _chain(hands, compare)
    # One hand, the leader, stands for all that tie with it. Each pair is (weaker, stronger).
    leader = {hand: group[0] for group in chain for hand in group}
    leader |= {hand: hand for hand in loose}
    pairs = [(weaker[0], stronger[0]) for weaker, stronger in itertools.pairwise(chain)]
    places = {hand: _place(chain, hand, compare) for hand in loose}
    for hand, place in places.items():
        if place.low > 0:
            pairs.append((chain[place.low - 1][0], hand))
        if place.high < len(chain):
            pairs.append((hand, chain[place.high][0]))
    for first, second in itertools.combinations(loose, 2):
        apart = places[first].low > places[second].high or places[second].low > places[first].high
        if apart or not first.isdisjoint(second):
            continue
        result = compare(first, second)
        if result:
            pairs.append((second, first) if result > 0 else (first, second))
        else:
            old = leader[first]
            new = leader[second]
            leader |= {hand: new for hand in loose if leader[hand] == old}
    sorter = graphlib.TopologicalSorter[Hand](dict.fromkeys(leader.values(), ()))
    for weaker, stronger in pairs:
        sorter.add(leader[stronger], leader[weaker])
    try:
        rank = {hand: k for k, hand in enumerate(sorter.static_order())}
    except graphlib.CycleError:
        raise PayoffError("its showdowns do not put the hands in an order") from None
    return {hand: rank[leader[hand]] for hand in hands}


def _chain(hands: Sequence[Hand], compare: Compare) -> tuple[list[list[Hand]], list[Hand]]:
    """Returns groups of tied hands, the weakest first, and the *loose* hands that fit in none.

    A hand that joins the chain may pin another's place, so it goes round until no more join.
    """
    chain: list[list[Hand]] = []
    loose = list(hands)
    while True:
        waiting = loose
        loose = []
        for hand in waiting:
            low, high, tied = _place(chain, hand, compare)
            if tied:
                chain[low].append(hand)
            elif low == high:
                chain.insert(low, [hand])
            else:
                loose.append(hand)
        if len(loose) == len(waiting):
            return chain, loose


def _place(chain: list[list[Hand]], hand: Hand, compare: Compare) -> _Place:
    """Bisects the chain, as far as it has rivals that share no card with the hand."""
    low = 0
    high = len(chain)
    while True:
        middle = (low + high) // 2
        order = itertools.chain(range(middle, high), reversed(range(low, middle)))
        rivals = ((k, other) for k in order for other in chain[k] if hand.isdisjoint(other))
        k, rival = next(rivals, (-1, hand))
        if k < 0:
            return _Place(low, high, tied=False)
        result = compare(hand, rival)
        if result == 0:
            return _Place(k, k, tied=True)
        if result > 0:
            low = k + 1
        else:
            high = k
