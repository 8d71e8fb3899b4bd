"""Traversing the betting tree on each board with hand vectors, for full CFR and best responses.

A *visit* is one group of subtrees on one board. `descend` carries the players' ranges to its
leaves and deals, the visits below it follow, and `ascend` brings the values back up. The kernels
compute in the precision of their `Room`: float32 to learn, and float64 to rate.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.backends.cards.exact import decisions, showdowns
from vr_mccfr.backends.cards.exact.decisions import Decision, ReachPlaces, Tables, ValuePlaces
from vr_mccfr.backends.cards.exact.showdowns import Batch
from vr_mccfr.backends.cards.game.betting import DEAL, FOLD, SHOWDOWN
from vr_mccfr.backends.cards.game.model import Model, PackedModel
from vr_mccfr.core.regret_rules import Weights
from vr_mccfr.runtime import simd
from vr_mccfr.runtime.jit import (
    ONE,
    ZERO,
    Flags,
    Ints,
    Reals,
    Record,
    Records,
    Unsigned,
    inlined,
    kernel,
    record_type,
    signed,
    unsigned,
)
from vr_mccfr.runtime.simd import WIDTH, store

# What the player of a pass does at their own decisions.
LEARN = 0  # plays by regret matching, and updates the regrets and the average
RESPOND = 1  # best responds
FOLLOW = 2  # plays the strategy

# The hand vectors of each node of a visit. A range is written only where it changes, at the nodes
# that `PackedModel.source` names.
REACH = unsigned(0)  # the opponent's range
OWN_REACH = unsigned(1)  # the player's range
SIGMA = unsigned(2)  # the probability of the player's move that leads to the node
VALUE = unsigned(3)  # the player's counterfactual values
_VECTORS_A_NODE = unsigned(4)

_WORK_A_CALL = 50_000_000  # A kernel cannot be interrupted, so it returns after this much.
# A hand's own weight only scales its average, which must not vanish in single precision.
_LEAST_OWN_WEIGHT = 2.0**-60

# A visit that is under way. There is at most one for each street, so they form a stack.
VISIT = record_type(
    group="u8",
    board="u8",
    first_node="u8",  # of the group
    place="u8",  # of that node in the room
    next_group="u8",  # of the visit below this one that comes next
    next_board="u8",  # likewise
    end_board="u8",  # after the last board to visit below this one
)


class Job(NamedTuple):
    """One player's pass."""

    player: np.uint64
    mode: int  # LEARN, RESPOND or FOLLOW
    weights: Weights = Weights(0.0, 0.0, 0.0, 0.0)


class Room(NamedTuple):
    """Where one thread works. The threads share the first two, but not their places in them."""

    vectors: Reals  # [places, 4, stride] a place for each node of each visit that is under way
    reached: Flags  # [places] whether the opponent's range there has any hand
    visit: Records  # [streets] of VISIT
    street: Ints  # [1] that of the deepest visit under way
    unbucketed: Reals  # [players, slots of a group, stride] the strategy of each column's bucket
    batch: Batch
    skipped: Flags  # [nodes] those that are left to other threads; empty if there are none


def new_rooms(model: Model, tables: Tables, threads: int, dtype: type) -> list[Room]:
    """Returns a room for each thread, and a last one whose visits they all start from.

    Each room has places for the largest group of each street. What a thread writes has a margin, to
    keep it off the cache lines of the others.
    """
    packed = model.packed
    stride = model.boards.stride
    streets = model.rules.betting.streets
    group_nodes = (packed.group["end_node"] - packed.group["first_node"]).astype(np.int64)
    street_places = np.zeros(streets, np.int64)
    np.maximum.at(street_places, packed.group["street"], group_nodes + 64)  # keeps flags apart
    first_place = np.cumsum(street_places) - street_places
    places_a_room = int(street_places.sum())
    places = places_a_room * (threads + 1)
    vectors = simd.aligned_zeros(places * int(_VECTORS_A_NODE) * stride, dtype)
    reached = np.zeros(places, bool)
    slots = int(np.diff(packed.group_slots).max()) + int(WIDTH) if len(tables.bucket) else 0
    rooms = []
    for k in range(threads + 1):
        visit = np.zeros(streets + 2, VISIT)[:streets]
        visit["place"] = k * places_a_room + first_place
        room = Room(
            vectors=vectors,
            reached=reached,
            visit=visit,
            street=np.zeros(16, np.uint64),
            unbucketed=simd.aligned_zeros(2 * slots * stride, tables.play.dtype.type),
            batch=showdowns.new_batch(stride, dtype),
            skipped=reached[:0],
        )
        rooms.append(room)
    return rooms


@inlined
def place_of(visit: Record, node: Unsigned) -> Unsigned:
    """Returns a node's place in the room during a visit."""
    return visit.place + unsigned(node) - visit.first_node


@inlined
def _skips(room: Room, node: Unsigned) -> bool:
    return len(room.skipped) > 0 and room.skipped[node]


@inlined
def _at(packed: PackedModel, visit: Record, node: Unsigned, vector: Unsigned) -> Unsigned:
    """Returns where one of a node's hand vectors starts in `Room.vectors`."""
    return (place_of(visit, node) * _VECTORS_A_NODE + vector) * packed.stride


@kernel
def traverse_below(
    packed: PackedModel, tables: Tables, room: Room, job: Job, top: Unsigned, results: Reals
) -> bool:
    """Makes the visits below the one on street `top`, to the boards that it names as next.

    Their values go to `results`, which is [boards below, subtrees below, stride] for that visit.
    Returns whether it has finished. If not, the same call goes on.
    """
    street = room.street[0]
    work = ZERO
    while work < _WORK_A_CALL:
        visit = room.visit[street]
        group = packed.group[visit.group]
        if visit.next_board < visit.end_board and group.first_child < group.end_child:
            # Start the next visit below this one. It takes each group in turn on each board.
            number = visit.next_group
            board = visit.next_board
            visit.next_group += ONE
            if visit.next_group == group.end_child:
                visit.next_group = group.first_child
                visit.next_board = board + ONE
            if job.mode == LEARN or _is_reached(packed, room, job, visit, number):
                descend(packed, tables, room, job, number, board)
                street += ONE
        elif street == top:
            return True
        else:
            # All below this visit is done. End it, and add its values to the deals above it.
            ascend(packed, tables, room, job, street)
            work += (group.end_node - group.first_node) * packed.stride
            street -= ONE
            above = room.visit[street]
            first = packed.group[packed.group[above.group].first_child].first_subtree
            end = packed.group[packed.group[above.group].end_child - ONE].end_subtree
            on_earlier_boards = (visit.board - packed.first_child[above.board]) * (end - first)
            for subtree in range(group.first_subtree, group.end_subtree):
                root = packed.root[subtree]
                target = room.vectors
                at = _at(packed, above, packed.node[root].parent, VALUE)
                if street == top:
                    target = results
                    at = (on_earlier_boards + subtree - first) * packed.stride
                _add_to_parent(packed, room, job, visit, root, target, at)
    room.street[0] = street
    return False


@inlined
def _is_reached(packed: PackedModel, room: Room, job: Job, above: Record, number: Unsigned) -> bool:
    """Returns whether any of the opponent's hands gets to a deal that leads to a group."""
    group = packed.group[number]
    for subtree in range(group.first_subtree, group.end_subtree):
        deal = packed.node[packed.root[subtree]].parent
        if room.reached[place_of(above, packed.source[deal, ONE - job.player])]:
            return True
    return False


@inlined
def _add_to_parent(
    packed: PackedModel,
    room: Room,
    job: Job,
    visit: Record,
    root: Unsigned,
    target: Reals,
    at: Unsigned,
) -> None:
    """Adds a subtree's values, times the chance of its board, to those of the deal before it."""
    if room.reached[place_of(visit, root)]:
        columns = packed.column[visit.board, job.player]
        value = _at(packed, visit, root, VALUE)
        chance = packed.group[visit.group].chance
        for k in range(unsigned(packed.width[visit.board, job.player])):
            target[at + columns[k].parent] += chance * columns[k].copies * room.vectors[value + k]


@kernel
def descend(
    packed: PackedModel, tables: Tables, room: Room, job: Job, number: Unsigned, board: Unsigned
) -> None:
    """Starts the visit to a group on a board, below the visit to the street before."""
    group = packed.group[number]
    player = job.player
    other = ONE - job.player
    visit = room.visit[group.street]
    vectors = room.vectors
    visit.group = number
    visit.board = board
    visit.first_node = group.first_node
    visit.next_group = group.first_child
    visit.next_board = packed.first_child[board]
    visit.end_board = packed.first_child[board + ONE]
    for subtree in range(group.first_subtree, group.end_subtree):
        if not _skips(room, packed.root[subtree]):
            _enter(packed, room, job, visit, packed.root[subtree])
    plays = job.mode != RESPOND or len(tables.locked) > 0  # whether the player's strategy is read
    play = room.unbucketed if len(tables.bucket) else tables.play
    own_first = _first_cell(packed, tables, room, visit, player, plays)
    other_first = _first_cell(packed, tables, room, visit, other, True)
    step = _VECTORS_A_NODE * packed.stride  # from one node to the next

    for k in range(group.first_node, group.end_node):
        if _skips(room, k):
            continue
        node = packed.node[k]
        reached = room.reached[place_of(visit, packed.source[k, other])]
        if node.actor == DEAL:  # The visits below will add to its values.
            decisions.clear(vectors, _at(packed, visit, k, VALUE), packed.width[board, player])
        elif node.actor == np.int32(other):
            width = unsigned(packed.width[board, other])
            out = _at(packed, visit, node.child, REACH)
            if reached:
                decision = Decision(unsigned(other_first + signed(node.slot * width)), width, step)
                source = _at(packed, visit, packed.source[k, other], REACH)
                decisions.narrow_range(node.actions, decision, play, vectors, source, out)
            for a in range(unsigned(node.actions)):
                onward = reached and decisions.has_mass(vectors, out + a * step, width)
                room.reached[place_of(visit, node.child + a)] = onward
        elif node.actor >= 0:  # the player's own decision
            width = unsigned(packed.width[board, player])
            sigma = _at(packed, visit, node.child, SIGMA)
            decision = Decision(unsigned(own_first + signed(node.slot * width)), width, step)
            if job.mode == LEARN:
                source = _at(packed, visit, packed.source[k, player], OWN_REACH)
                places = ReachPlaces(source, _at(packed, visit, node.child, OWN_REACH), sigma)
                decisions.add_to_average(
                    node.actions, decision, tables, job.weights, vectors, places
                )
            elif plays and reached:
                decisions.match(node.actions, decision, play, vectors, sigma)


@inlined
def _enter(packed: PackedModel, room: Room, job: Job, visit: Record, root: Unsigned) -> None:
    """Brings the ranges to a root: from the deal before it, or else from the game's own."""
    street = packed.group[visit.group].street
    vectors = room.vectors
    above = room.visit[max(street, ONE) - ONE]
    deal = packed.node[root].parent
    reached = street == 0 or room.reached[place_of(above, packed.source[deal, ONE - job.player])]
    room.reached[place_of(visit, root)] = reached
    # The opponent's range is needed if it has any hand, and the player's only to learn the average.
    first_vector = REACH if reached else OWN_REACH
    end_vector = SIGMA if job.mode == LEARN else OWN_REACH
    for vector in range(first_vector, end_vector):
        player = job.player if vector == OWN_REACH else ONE - job.player
        columns = packed.column[visit.board, player]
        out = _at(packed, visit, root, vector)
        source = _at(packed, above, packed.source[deal, player], vector)
        for k in range(unsigned(packed.width[visit.board, player])):
            if columns[k].copies == 0:  # It only pads the vector.
                vectors[out + k] = 0.0
            elif street == 0:
                weight = packed.weight[player, columns[k].hand]
                vectors[out + k] = max(weight, _LEAST_OWN_WEIGHT) if vector == OWN_REACH else weight
            else:
                vectors[out + k] = vectors[source + columns[k].parent]


@inlined
def _first_cell(
    packed: PackedModel, tables: Tables, room: Room, visit: Record, player: Unsigned, needed: bool
) -> int:
    """Returns where slot 0 of the player would be.

    With buckets, and if they are `needed`, it first copies the group's own slots to the player's
    half of `room.unbucketed`, as hand vectors. Slot 0 may then lie before the copy.
    """
    if len(tables.bucket) == 0:
        return signed(packed.first_cell[visit.board, player])
    first = unsigned(packed.group_slots[visit.group, player, 0])
    end = unsigned(packed.group_slots[visit.group, player, 1])
    width = unsigned(packed.width[visit.board, player])
    bucket = tables.bucket[visit.board, player]
    start = player * (unsigned(len(room.unbucketed)) >> ONE)
    for slot in range(first, end if needed else first, WIDTH):
        for h in range(ZERO, width, WIDTH):
            by_slot = simd.transposed(simd.load_each(tables.play, bucket[h:], slot))
            for k in range(WIDTH):
                store(room.unbucketed, start + (slot - first + k) * width + h, by_slot[k])
    return signed(start) - signed(first * width)


@kernel
def ascend(packed: PackedModel, tables: Tables, room: Room, job: Job, street: Unsigned) -> None:
    """Ends the visit to a street, whose deals have their values, and leaves one at every node."""
    visit = room.visit[street]
    vectors = room.vectors
    group = packed.group[visit.group]
    width = unsigned(packed.width[visit.board, job.player])
    step = _VECTORS_A_NODE * packed.stride
    _evaluate_leaves(packed, room, job, visit)
    for back in range(group.end_node - group.first_node):
        k = group.end_node - ONE - back
        node = packed.node[k]
        if node.actor < 0 or _skips(room, k):
            continue
        out = _at(packed, visit, k, VALUE)
        value = _at(packed, visit, node.child, VALUE)
        sigma = _at(packed, visit, node.child, SIGMA)
        places = ValuePlaces(sigma, value, out)
        acts = node.actor == np.int32(job.player)
        cell = packed.first_cell[visit.board, job.player] + node.slot * width
        decision = Decision(cell, width, step)
        if acts and job.mode == LEARN:
            decisions.learn(node.actions, decision, tables, job.weights, vectors, places)
        elif not room.reached[place_of(visit, packed.source[k, ONE - job.player])]:
            decisions.clear(vectors, out, width)
        elif acts and (job.mode == FOLLOW or len(tables.locked)):
            # A responder follows only where it is locked. An empty table makes every hand follow.
            locked_cells = len(tables.locked) if job.mode == RESPOND else 0
            locked = tables.locked[:locked_cells]
            decisions.follow(unsigned(node.actions), decision, locked, vectors, places)
        else:
            decisions.combine(node.actions, decision, acts, vectors, value, out)


@inlined
def _evaluate_leaves(packed: PackedModel, room: Room, job: Job, visit: Record) -> None:
    """Writes the values of a visit's folds and showdowns, in batches of eight.

    Showdowns go first, since a batch of folds alone needs no order of strength.
    """
    group = packed.group[visit.group]
    batch = room.batch
    player = job.player
    count = ZERO
    any_showdown = False
    for kind in (SHOWDOWN, FOLD):
        for k in range(group.first_node, group.end_node):
            if packed.node[k].actor != kind or _skips(room, k):
                continue
            source = packed.source[k, ONE - player]
            payoff = packed.node[k].payoff
            if not room.reached[place_of(visit, source)]:
                decisions.clear(
                    room.vectors, _at(packed, visit, k, VALUE), packed.width[visit.board, player]
                )
                continue
            # A batch's first leaf fills all eight places, so that none is left from the one before.
            end = count + ONE if count else WIDTH
            for place in range(count, end):
                batch.source[place] = _at(packed, visit, source, REACH)
                batch.target[place] = _at(packed, visit, k, VALUE)
                batch.stake[place] = payoff if kind == SHOWDOWN else 0.0
                fold_payoff = -payoff if player else payoff
                batch.fold[place] = 0.0 if kind == SHOWDOWN else fold_payoff
            count = count + ONE
            any_showdown = any_showdown or kind == SHOWDOWN
            if count == WIDTH:
                showdowns.evaluate(packed, batch, room.vectors, visit.board, player, any_showdown)
                count = ZERO
                any_showdown = False
    if count:
        showdowns.evaluate(packed, batch, room.vectors, visit.board, player, any_showdown)
