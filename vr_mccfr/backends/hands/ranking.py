"""Sorting hands by who wins a showdown, when two that share a card cannot be compared."""

import graphlib
import itertools
from collections.abc import Callable, Sequence

from vr_mccfr.backends.audit import PayoffError

Hand = frozenset[int]
Compare = Callable[[Hand, Hand], float]  # positive if the first wins, negative if the second


def ranks(hands: Sequence[Hand], compare: Compare) -> dict[Hand, int]:
    """Ranks that are right for every pair that can meet, if any ranks are.

    A hand joins a chain of ties once comparisons pin its place. The few that they never pin, such
    as those that all hold the best card, are compared with each other, and sorted in at the end.
    """
    chain: list[list[Hand]] = []
    loose, before = list(hands), -1
    while len(loose) != before:
        before, waiting, loose = len(loose), loose, []
        for hand in waiting:
            low, high, tied = _place(chain, hand, compare)
            if tied:
                chain[low].append(hand)
            elif low == high:
                chain.insert(low, [hand])
            else:
                loose.append(hand)

    # Each pair is (weaker, stronger). A hand of the chain stands for its ties.
    leader = {hand: group[0] for group in chain for hand in group} | {hand: hand for hand in loose}
    pairs = [(weaker[0], stronger[0]) for weaker, stronger in itertools.pairwise(chain)]
    places = {hand: _place(chain, hand, compare)[:2] for hand in loose}
    for hand, (low, high) in places.items():
        pairs += [(group[0], hand) for group in chain[max(low - 1, 0) : low]]
        pairs += [(hand, group[0]) for group in chain[high : high + 1]]
    for first, second in itertools.combinations(loose, 2):
        overlap = places[first][0] <= places[second][1] and places[second][0] <= places[first][1]
        if overlap and first.isdisjoint(second):
            if result := compare(first, second):
                pairs.append((second, first) if result > 0 else (first, second))
            else:
                old, new = leader[first], leader[second]
                leader |= {hand: new for hand in loose if leader[hand] == old}
    sorter = graphlib.TopologicalSorter[Hand](dict.fromkeys(leader.values(), ()))
    for weaker, stronger in pairs:
        sorter.add(leader[stronger], leader[weaker])
    try:
        rank = {hand: k for k, hand in enumerate(sorter.static_order())}
    except graphlib.CycleError:
        raise PayoffError("its showdowns do not put the hands in an order") from None
    return {hand: rank[leader[hand]] for hand in hands}


def _place(chain: list[list[Hand]], hand: Hand, compare: Compare) -> tuple[int, int, bool]:
    """The hand beats the groups before `low`, and loses from `high` on; or it ties with `low`."""
    low, high = 0, len(chain)
    while True:
        middle = (low + high) // 2
        order = itertools.chain(range(middle, high), reversed(range(low, middle)))
        rivals = ((k, other) for k in order for other in chain[k] if hand.isdisjoint(other))
        k, rival = next(rivals, (-1, hand))
        if k < 0:
            return low, high, False
        result = compare(hand, rival)
        if result == 0:
            return k, k, True
        low, high = (k + 1, high) if result > 0 else (low, k)
