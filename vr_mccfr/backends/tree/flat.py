"""The game tree as flat arrays."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np

from vr_mccfr.backends.protocol import UnfitError, check_modellable
from vr_mccfr.backends.strings.index import InfoStates
from vr_mccfr.backends.tree import walk as walking
from vr_mccfr.backends.tree.walk import Walk
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.probing import replays
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime import arrays, progress_bars
from vr_mccfr.runtime.jit import Array, Flags, Floats, Indices, Ints, indices, offsets

_THIN = 1e-3  # of the share that a leaf would have if all were equally likely
# The most to spend on finding a tiny game's hidden draws.
_MORE_WALKS = 8
_REPLAYED_MOVES = 1_000


@dataclasses.dataclass(frozen=True)
class Tree:
    """A whole game tree. Histories are numbered breadth first, so siblings are contiguous.

    A history's number also stands for the edge (h, a) that leads to it. Rows are grouped by player.
    Chance's slots follow the players', so one table holds every edge's probability.
    """

    level: Indices  # [depths + 1] the first history of each depth
    first_child: Indices  # [histories + 1]
    parent: Indices  # [histories]
    actor: Ints  # [histories] the player; CHANCE for chance and for terminals
    row: Indices  # [histories] meaningful where a player acts
    slot: Indices  # [histories] the edge's
    payoff: Floats  # [players, histories] 0 except at terminals
    seen: Ints  # [players, histories] a number for the player's information state; -1 if unknown
    action: Ints  # [slots]
    uniform: Floats  # [slots] the uniform strategy, with chance's own probabilities
    player_rows: Indices  # [players + 1] a player's first row
    infostates: InfoStates
    calls: str  # how the walk called the states

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def players(self) -> int:
        """The number of players."""
        return len(self.payoff)

    @property
    def terminal(self) -> Flags:
        """[histories] whether the game is over there."""
        return np.asarray(self.first_child[1:] == self.first_child[:-1])

    @property
    def is_counted(self) -> Flags:
        """[histories] whether it is a decision or an ending, which `nodes_touched` counts."""
        return np.asarray((self.actor >= 0) | self.terminal)

    def children(self, history: int) -> dict[int, int]:
        """Returns the history that follows each action."""
        below = range(self.first_child[history], self.first_child[history + 1])
        return dict(zip(self.action[self.slot[below]].tolist(), below, strict=True))

    def is_thin(self) -> bool:
        """Whether uniform play comes to some leaf far less often than its fair share."""
        by_player = (self.slot >= self.players) & (self.slot < self.infostates.start[-1])
        reach = self.reach(np.where(by_player, self.uniform[self.slot], 1.0))[self.terminal]
        return bool(reach.min() * len(reach) < _THIN)

    def levels(self) -> list[slice]:
        """Returns the histories of each depth below the root, from the top."""
        return [slice(*ends) for ends in itertools.pairwise(self.level[1:].tolist())]

    def moved(self, player: int) -> Flags:
        """Returns [histories] whether the edge is a move of the player."""
        first, end = self.infostates.start[self.player_rows[player : player + 2]]
        return np.asarray((self.slot >= first) & (self.slot < end))

    def last_slot(self, player: int) -> Indices:
        """Returns [histories] the slot of the player's latest move, or their empty sequence."""
        last = np.full(len(self), player, np.uint32)
        moved = self.moved(player)
        for level in self.levels():
            last[level] = np.where(moved[level], self.slot[level], last[self.parent[level]])
        return last

    def chance_reach(self) -> Floats:
        """Returns [histories] the product of chance's probabilities along the way."""
        return self.reach(
            np.where(self.slot >= self.infostates.start[-1], self.uniform[self.slot], 1.0)
        )

    def reach(self, odds: Floats) -> Floats:
        """Returns [histories] the product along the way of `odds`, which has one for each edge."""
        reach = odds.copy()
        for level in self.levels():
            reach[level] *= reach[self.parent[level]]
        return reach

    def expected(self, terminal_values: Floats, strategy: Floats) -> Floats:
        """Returns [histories] the expectation of the terminals' values under a strategy."""
        values = terminal_values.copy()
        for level in reversed(self.levels()):
            np.add.at(values, self.parent[level], strategy[self.slot[level]] * values[level])
        return values

    @functools.cached_property
    def recall(self) -> tuple[Indices, bool]:
        """[rows] a sequence that leads to each row, and whether no other does: perfect recall."""
        parents = np.zeros(len(self.infostates), np.uint32)
        perfect = True
        for player in range(self.players):
            acts = self.actor == player
            rows = self.row[acts]
            last = self.last_slot(player)[acts]
            parents[rows] = last
            perfect = perfect and np.array_equal(parents[rows], last)
        return parents, perfect

    def less(self, origin: Floats) -> "Tree":
        """Returns the same tree with [players] `origin` taken off each player's payoffs."""
        if not origin.any():
            return self
        return dataclasses.replace(self, payoff=self.payoff - origin[:, None] * self.terminal)

    def is_like(self, other: "Tree") -> bool:
        """Whether another walk has found the same moves, keys, probabilities and payoffs."""
        same_keys = self.infostates.rows == other.infostates.rows
        names = "first_child", "slot", "action", "uniform", "payoff"
        return same_keys and all(np.array_equal(vars(self)[n], vars(other)[n]) for n in names)

    def fingerprint(self) -> int:
        """Returns a checksum that is equal for two walks of one game under one key."""
        shape = self.first_child, self.slot, self.action
        return arrays.fingerprint(shape, (self.uniform, *self.payoff))


def of_game(facts: Facts, key: KeyFunction, limit: int, observe: bool = False) -> Tree:
    """Walks a game of at most `limit` histories, or raises `UnfitError`.

    It refuses without a walk if a few playouts show that one is hopeless. With `observe`, it
    records what each player sees at each decision.
    """
    check_modellable(facts)
    if facts.size.exceeds(limit):
        raise UnfitError(f"by estimate it has far more than max_histories={limit:,} histories")
    observation = facts.observation if observe else None
    drew = replays.watcher(facts.game) if facts.users_code else None
    with progress_bars.PatientBar(desc="Walking", unit=" histories", unit_scale=True) as bar:
        record = walking.walk(facts, key, observation, limit, bar.advance_to)
    tree = flatten(record)
    if drew is not None and _draws_anew(facts, key, tree, drew()):
        replays.note_draws(facts.game)
        raise UnfitError("it draws from a hidden generator, so a walk would show only one deal")
    return tree


def _draws_anew(facts: Facts, key: KeyFunction, tree: Tree, drew: bool) -> bool:
    """Whether a user's game differs from one walk to the next.

    If the walk `drew` from a generator that we can see, a second walk tells whether it always does.
    Any other generator shows only by its effects. So a tiny game is walked a few more times, and in
    a larger one some lines are played twice.
    """
    draws_again = replays.watcher(facts.game)
    walks = max(min(_MORE_WALKS, _REPLAYED_MOVES // len(tree)), drew)
    for _ in range(walks):
        try:
            again = flatten(walking.walk(facts, key, None, len(tree)))
        except UnfitError:
            return True
        if not again.is_like(tree) or (drew and draws_again()):
            return True
    return walks == 0 and replays.draws_on(facts.game, _lines(tree))


def _lines(tree: Tree) -> Iterator[list[int]]:
    """Yields the moves to some leaves, all equally likely, however seldom play gets there."""
    leaves = np.flatnonzero(tree.terminal & (tree.chance_reach() > 0))
    moves = min(len(tree) // 2, 10 * _REPLAYED_MOVES)
    for leaf in np.random.default_rng(0).permutation(leaves)[: moves // len(tree.level) + 1]:
        path = [int(leaf)]
        while path[-1]:
            path.append(tree.parent[path[-1]])
        yield tree.action[tree.slot[path[-2::-1]]].tolist()


def flatten(walk: Walk) -> Tree:
    """Turns a walk's depth-first record into a tree, and renumbers the walk's rows in place."""
    players = len(walk.rows)
    list_actor = np.array(walk.actor, np.int16)
    # [histories] the place in the walk of each history of the tree. Small keys sort by radix.
    order = np.argsort(walk.depth.astype(np.min_scalar_type(walk.depth.max())), kind="stable")
    action_list = walk.action_list[order]

    # Sort the lists by actor, with chance last: the players' action lists are then the rows.
    lists = np.argsort(np.where(list_actor == CHANCE, players, list_actor), kind="stable")
    rank = indices(np.argsort(lists))
    sizes = np.fromiter(map(len, walk.actions), np.int64)[lists]
    start = offsets(sizes, first=players)
    listed = [walk.actions[number] for number in lists.tolist()]
    action = np.concatenate([np.zeros(players, np.int64), *listed]).astype(np.int32)
    uniform = np.concatenate([np.ones(players), 1 / np.repeat(sizes, sizes)])
    for number, odds in walk.odds.items():
        uniform[start[rank[number]] : start[rank[number] + 1]] = odds
    player_rows = offsets([len(rows) for rows in walk.rows])
    for first, rows in zip(player_rows.tolist(), walk.rows, strict=False):
        for number, key in enumerate(rows, first):
            rows[key] = number

    row = rank[action_list]
    first_child = offsets(sizes[row], first=1)
    parent = np.zeros(len(row), np.uint32)
    parent[1:] = np.repeat(np.arange(len(row), dtype=np.uint32), sizes[row])
    above = parent[1:]
    slot = np.zeros(len(row), np.uint32)  # No edge leads to the root.
    slot[1:] = start[row[above]] + (np.arange(1, len(row), dtype=np.uint32) - first_child[above])

    position = np.empty(len(row), np.uint32)  # the inverse of `order`
    position[order] = np.arange(len(row), dtype=np.uint32)

    def spread(values: Array, where: Flags, blank: float) -> Array:
        """Returns [players, histories] from [some histories of the walk, players] values."""
        table = np.full((players, len(row)), blank, values.dtype)
        if len(values):
            table[:, position[where]] = values.T
        return table

    # The trail of a row leads to the first of its histories in the walk.
    count = int(player_rows[-1])
    first_met = np.full(len(lists), len(row))
    np.minimum.at(first_met, walk.action_list, np.arange(len(row)))
    examples = first_met[lists[:count]]
    trail, moves = _trails(position[examples], walk.depth[examples], parent, action[slot])
    return Tree(
        level=offsets(np.bincount(walk.depth)),
        first_child=first_child,
        parent=parent,
        actor=list_actor[action_list],
        row=row,
        slot=slot,
        payoff=spread(walk.payoff, walk.action_list == 0, 0),
        seen=spread(walk.seen, list_actor[walk.action_list] != CHANCE, -1),
        action=action,
        uniform=uniform,
        player_rows=player_rows,
        infostates=InfoStates(walk.rows, start[: count + 1], action[: start[count]], trail, moves),
        calls=walk.calls,
    )


def _trails(
    histories: Indices, depths: Indices, parent: Indices, move: Ints
) -> tuple[Indices, Ints]:
    """Returns [histories, 2] a range for each of some histories, and there the moves to it."""
    ends = offsets(depths)
    moves = np.zeros(ends[-1], np.int32)
    places = ends[1:]
    while (unfinished := histories != 0).any():  # All of them climb to the root together.
        places = places[unfinished] - 1
        moves[places] = move[histories[unfinished]]
        histories = parent[histories[unfinished]]
    return np.column_stack([ends[:-1], ends[1:]]), moves
