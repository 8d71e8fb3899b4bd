"""Finds a state's row by replaying its moves on the graph, and finds a state for a row.

Both go by way of a *script*, which is an information state written out: [turns, 2] the token that
the player observed at each of their turns, and the action that they took, counted among the legal
ones. Its last turn has no action yet. A script spells a path of the links of `beliefs.py`, and so
gives a row. To get a state, the graph is searched for a history that fits the script.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.backends.graph import model as models
from vr_mccfr.backends.graph.beliefs import find_link
from vr_mccfr.backends.graph.model import Model, PackedModel, root_edge
from vr_mccfr.backends.protocol import LISTED_IN_FULL, Ask, Entry, Index
from vr_mccfr.backends.verify import doubts, side_by_side
from vr_mccfr.games import states
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.jit import (
    Flags,
    Floats,
    Indices,
    Ints,
    Records,
    bind,
    kernel,
    offsets,
    record_type,
    signed,
)

# The columns of a script.
TOKEN = 0
ACTION = 1

# What `_follow` returns in place of a slot.
_IMPOSSIBLE = -1  # Chance never makes these moves.
_ASTRAY = -2  # The graph has no such turn of the player.

# A history that `_find_history` has yet to try.
_WAITING_HISTORY = record_type(
    edge="i8",  # the one that leads to it
    turn="i8",  # how many turns of the script lie behind it
    depth="i8",  # its number of moves
)


class _Row(NamedTuple):
    """An information state, as `GraphIndex._rows` meets it."""

    slot: int  # its first
    row: int
    actions: int  # 1 for a forced move, which has neither a slot nor a row of its own
    # Makes a state of the row, unless the model is wrong. Call it before taking the next row.
    state: Callable[[], pyspiel.State | None]


class GraphIndex:
    """The `Index` of a graph."""

    custom_key = None
    bucketed = False

    def __init__(self, model: Model) -> None:
        self._model = model
        self._game = model.facts.game
        self.doubt = model.doubt
        self.verified = model.doubt is None
        self._moves_at_root = len(states.history(self._game.new_initial_state()))
        self.follows_tensors = model.follows_tensor
        self._small = len(self) <= LISTED_IN_FULL
        self._wrong = doubts.is_wrong(self.doubt)
        self.complete = self._small and not model.follows_tensor and not self._wrong
        self._follow = bind(_follow, model.packed, np.zeros(0, np.int64), 0, self._new_script())

    def __len__(self) -> int:
        return self._model.counts.information_states

    def lookup(
        self, strategy: Floats, state: pyspiel.State, player: int, legal: list[int]
    ) -> list[float] | None:
        """Returns the probabilities of the legal actions, or None where there is no row."""
        slots = self.slots(state, player, legal)
        return None if slots is None else strategy[slots].tolist()

    def slots(self, state: pyspiel.State, player: int, legal: list[int]) -> slice | None:
        """Returns the slots of a state's row, or None for a forced move or an impossible state."""
        slot, _ = self._locate(state, player, legal)
        if slot == _IMPOSSIBLE or len(legal) == 1:
            return None
        return slice(slot, slot + len(legal))

    def script(self, state: pyspiel.State, player: int) -> Indices | None:
        """Returns [turns, 2] the player's token and action at each turn, up to this one's token."""
        slot, script = self._locate(state, player, states.legal(state))
        return None if slot == _IMPOSSIBLE else script

    def entries(self, strategy: Floats, named: bool) -> Iterator[Entry]:
        """Walks the rows; in a large game, only those that are reached and not played uniformly."""
        model = self._model
        listed = np.ones(model.counts.rows, bool)
        if not self._small:
            reached = np.ones(len(strategy), bool)
            _mark_listed(model.start, model.parent, strategy, reached, listed)
        listed_before: Any = offsets(listed).data  # [rows + 1] how many earlier rows are listed

        def lists_any(first_row: int, rows: int) -> bool:
            return self._small or listed_before[first_row + rows] > listed_before[first_row]

        for player in range(model.facts.players):
            for slot, row, count, make_state in self._rows(player, lists_any, lambda slot: True):
                is_listed = self._small or (count > 1 and listed[row])
                state = make_state() if is_listed else None
                if state is None:
                    continue
                actions = states.legal(state)
                if len(actions) == count:  # Otherwise the model is wrong here.
                    yield Entry(
                        player,
                        model.facts.key(state, player),
                        actions,
                        states.action_names(state, player, actions) if named else [],
                        strategy[slot : slot + count].tolist() if count > 1 else [1.0],
                        model.key(state, player) if named and model.follows_tensor else None,
                    )

    def tabulate(self, ask: Ask, players: list[int], everywhere: bool = False) -> Floats:
        """Returns the strategy in which these players play as `ask` does, or NaN for no answer."""
        strategy = np.full(self._model.counts.slots, np.nan)

        def has_rows(first_row: int, rows: int) -> bool:
            return rows > 0

        def is_played(slot: int) -> bool:
            return everywhere or strategy[slot] != 0

        for player in players:
            for slot, _, count, make_state in self._rows(player, has_rows, is_played):
                state = make_state() if count > 1 else None
                if state is not None and (odds := ask(state)) is not None:
                    strategy[slot : slot + count] = odds
        return strategy

    def for_pickle(self) -> tuple[Callable[..., Index], tuple[Any, ...]]:
        """Returns `unpickle` and its arguments: the model is built again, and keeps its mark."""
        return unpickle, (self._model.fingerprint(), True, self.doubt)

    def _new_script(self) -> Indices:
        return np.zeros((len(self._model.graph.level), 2), np.uint32)

    def _locate(self, state: pyspiel.State, player: int, legal: list[int]) -> tuple[int, Indices]:
        """Returns a state's first slot or `_IMPOSSIBLE`, and its script.

        Raises `ValueError` if the graph has no such turn, unless it is known to be wrong.
        """
        packed = self._model.packed
        script = self._new_script()
        moves = np.array(states.history(state)[self._moves_at_root :], np.int64)
        slot, turns, first_edge, count = self._follow(packed, moves, player, script)
        other_actions = (
            slot >= 0 and packed.action[first_edge : first_edge + count].tolist() != legal
        )
        if slot == _ASTRAY or other_actions:
            if self._wrong:
                return _IMPOSSIBLE, script
            cause = f"it has no such turn of player {player} {states.where(state)}"
            raise side_by_side.wrong_model(self._model.facts.title, cause)
        return slot, script[:turns]

    def _rows(
        self, player: int, wanted: Callable[[int, int], bool], played: Callable[[int], bool]
    ) -> Iterator[_Row]:
        """Yields a player's information states, depth first.

        Args:
            player: whose they are.
            wanted: says whether to enter a range of rows, given its first row and its length. Each
                range is an information state and all that follows it.
            played: says whether to go on after a slot. It is asked after the slot's row is yielded.
        """
        model = self._model
        layout = model.packed.layout
        first_link = layout.first_link.tolist()
        links = layout.link.tolist()
        actions_of = layout.actions.tolist()
        rows_of = layout.rows.tolist()

        script = self._new_script()  # of the latest row
        queries = itertools.count(1)
        waiting = np.zeros(model.stack_height, _WAITING_HISTORY)
        stamps = np.zeros(len(model.graph), np.int64)
        path = np.zeros(len(script), np.int64)
        find_history = bind(_find_history, model.packed, 0, script, 0, 0, waiting, stamps, path)

        def make_state() -> pyspiel.State | None:
            turns = turn + 1  # `turn` is that of the loop below.
            query = next(queries)
            length = find_history(model.packed, player, script, turns, query, waiting, stamps, path)
            state = self._game.new_initial_state()
            try:
                side_by_side.follow(state, path[:length].tolist(), self.verified)
            except side_by_side.ModelError:
                return None
            return state if self.verified or states.actor(state) == player else None

        def links_of(fork: int) -> Iterator[int]:
            """Returns them last first, so that the stack gives them back in order."""
            return reversed(range(first_link[fork], first_link[fork + 1]))

        # An entry is a link to follow, the slot and the row that its offsets count from, the number
        # of the turn that it leads to, and the action that it follows.
        stack = [(link, 0, 0, 0, 0) for link in links_of(player)]
        while stack:
            link, slot, row, turn, previous_action = stack.pop()
            token, fork, slot_offset, row_offset = links[link]
            slot += slot_offset
            row += row_offset
            if not wanted(row, rows_of[link]):
                continue
            if turn > 0:
                script[turn - 1, ACTION] = previous_action
            script[turn, TOKEN] = token
            actions = actions_of[link]
            yield _Row(slot, row, actions, make_state)
            for a in reversed(range(actions)):
                if actions == 1 or played(slot + a):
                    stack += [(onward, slot, row, turn + 1, a) for onward in links_of(fork + a)]


def unpickle(
    game: pyspiel.Game, fingerprint: int, marked: bool = False, doubt: str | None = None
) -> Index:
    """Returns the index of a pickled policy. The arguments are as in `protocol.Stored`."""
    return GraphIndex(doubts.unpickle(models.reopen, game, fingerprint, marked, doubt))


@kernel
def _follow(
    packed: PackedModel, moves: Ints, player: int, script: Indices
) -> tuple[int, int, int, int]:
    """Plays moves on the graph and along the player's links, and writes their `script`.

    Returns the first slot of the row that they lead to, the number of turns in the script, and the
    last node's first edge and number of actions. The slot may be `_IMPOSSIBLE` or `_ASTRAY`.
    """
    position = packed.arrival[root_edge(packed)]
    fork = signed(player)
    slot = 0
    turns = 0
    for k in range(len(moves) + 1):
        if position.actor == player:
            link = find_link(packed.layout, np.uint64(fork), position.token)
            fork = signed(link.fork)
            slot = slot + signed(link.slot)
            script[turns, TOKEN] = position.token
            turns += 1
        if k == len(moves):
            break
        a = 0
        while a < position.actions and packed.action[position.first + a] != moves[k]:
            a += 1
        if a == position.actions:  # The node has no such move.
            failure = _IMPOSSIBLE if position.actor == CHANCE else _ASTRAY
            return failure, 0, 0, 0
        if position.actor == player:
            fork = fork + a
            script[turns - 1, ACTION] = a
        position = packed.arrival[position.first + a]
    if position.actor != player:
        slot = _ASTRAY
    return slot, turns, int(position.first), int(position.actions)


@kernel
def _find_history(
    packed: PackedModel,
    player: int,
    script: Indices,
    turns: int,
    query: int,
    stack: Records,
    stamps: Ints,
    path: Ints,
) -> int:
    """Writes to `path` moves that fit the first `turns` of a script, and returns their number.

    It searches depth first, with the script's action at the player's turns and every action
    elsewhere. There must be such a history. [nodes] `stamps` tell in which call and at which turn
    a node was last tried. Each call has a new positive `query`, so they need no clearing.
    """
    stack[0].edge = root_edge(packed)
    stack[0].turn = 0
    stack[0].depth = 0
    top = 1
    while True:
        top -= 1
        edge = stack[top].edge
        turn = stack[top].turn
        depth = stack[top].depth
        position = packed.arrival[edge]
        stamp = query * len(script) + turn
        if depth > 0:
            path[depth - 1] = packed.action[edge]
        if stamps[position.node] == stamp:
            continue
        if position.actor == player and position.token != script[turn, TOKEN]:
            continue
        stamps[position.node] = stamp
        first_action = 0
        end_action = signed(position.actions)
        if position.actor == player:
            if turn + 1 == turns:
                return int(depth)
            first_action = signed(script[turn, ACTION])
            end_action = signed(script[turn, ACTION] + 1)
            turn = turn + 1
        for a in range(first_action, end_action):
            stack[top].edge = position.first + a
            stack[top].turn = turn
            stack[top].depth = depth + 1
            top += 1


@kernel
def _mark_listed(
    start: Indices, parent: Indices, strategy: Floats, reached: Flags, listed: Flags
) -> None:
    """Sets [rows] `listed` where a row is reached and not uniform. `reached` is [slots] room."""
    for row in range(len(parent)):
        first = start[row]
        end = start[row + 1]
        uneven = False
        for slot in range(first, end):
            reached[slot] = reached[parent[row]] and strategy[slot] > 0.0
            uneven |= strategy[slot] != strategy[first]
        listed[row] = reached[parent[row]] and uneven
