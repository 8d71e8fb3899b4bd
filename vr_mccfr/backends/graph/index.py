"""Finds a state's row by replaying its moves on the graph, and finds a state for a row."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.backends.graph import model as models
from vr_mccfr.backends.graph.beliefs import find_link
from vr_mccfr.backends.graph.model import Model, PackedModel
from vr_mccfr.backends.protocol import LISTED_IN_FULL, Ask, Entry, Index
from vr_mccfr.backends.verify import doubts, side_by_side
from vr_mccfr.games import states
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime.jit import Flags, Floats, Indices, Ints, bind, kernel, offsets, signed

# In place of a slot: chance never makes these moves, or the graph has no such turn of the player.
_IMPOSSIBLE = -1
_ASTRAY = -2


class _Row(NamedTuple):
    slot: int
    row: int
    actions: int  # 1 for a forced move, which has neither a slot nor a row of its own
    state: Callable[[], pyspiel.State | None]  # makes a state of the row, unless the model is wrong


class GraphIndex:
    """The `Index` of a graph."""

    custom_key = None
    bucketed = False

    def __init__(self, model: Model) -> None:
        self._model = model
        self._game = model.facts.game
        self.doubt = model.doubt
        self.verified = model.doubt is None
        self._opening = len(states.history(self._game.new_initial_state()))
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
        return None if slot == _IMPOSSIBLE or len(legal) == 1 else slice(slot, slot + len(legal))

    def script(self, state: pyspiel.State, player: int) -> Indices | None:
        """Returns [turns, 2] the player's token and action at each turn, up to this one's token."""
        slot, script = self._locate(state, player, states.legal(state))
        return None if slot == _IMPOSSIBLE else script

    def entries(self, strategy: Floats, named: bool) -> Iterator[Entry]:
        """Walks the rows; in a large game, only those that are reached and not played uniformly."""
        model = self._model
        listed = np.ones(self._model.counts.rows, bool)
        if not self._small:
            _mark_listed(model.start, model.parent, strategy, np.ones(len(strategy), bool), listed)
        before: Any = offsets(listed).data

        def wanted(row: int, rows: int) -> bool:
            return self._small or before[row + rows] > before[row]

        for player in range(model.facts.players):
            for slot, row, count, make_state in self._rows(player, wanted, lambda _: True):
                state = make_state() if self._small or (count > 1 and listed[row]) else None
                if state is not None and len(actions := states.legal(state)) == count:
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
        for player in players:
            rows = self._rows(
                player, lambda _, rows: rows > 0, lambda s: everywhere or strategy[s] != 0
            )
            for slot, _, count, make_state in rows:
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
        packed = self._model.packed
        script = self._new_script()
        moves = np.array(states.history(state)[self._opening :], np.int64)
        slot, turns, first, count = self._follow(packed, moves, player, script)
        if slot == _ASTRAY or (
            slot >= 0 and packed.action[first : first + count].tolist() != legal
        ):
            if self._wrong:
                return _IMPOSSIBLE, script
            cause = f"it has no such turn of player {player} {states.where(state)}"
            raise side_by_side.wrong_model(self._model.facts.title, cause)
        return slot, script[:turns]

    def _rows(
        self, player: int, wanted: Callable[[int, int], bool], played: Callable[[int], bool]
    ) -> Iterator[_Row]:
        """Yields rows depth first, in the ranges that are `wanted` and after slots `played`."""
        model = self._model
        script = self._new_script()
        queries = itertools.count(1)
        layout = model.packed.layout
        path = np.zeros(len(script), np.int64)
        scratch = np.zeros((model.stack_height, 3), np.int64), np.zeros(len(model.graph), np.int64)
        witness = bind(_witness, model.packed, 0, script, 0, 0, *scratch, path)
        first_link = layout.first_link.tolist()
        links = layout.link.tolist()
        counts = layout.actions.tolist()
        sizes = layout.rows.tolist()

        def make_state() -> pyspiel.State | None:
            length = witness(model.packed, player, script, turn + 1, next(queries), *scratch, path)
            state = self._game.new_initial_state()
            try:
                side_by_side.follow(state, path[:length].tolist(), self.verified)
            except side_by_side.ModelError:
                return None
            return state if self.verified or states.actor(state) == player else None

        def following(fork: int) -> Iterator[int]:
            return reversed(range(first_link[fork], first_link[fork + 1]))

        stack = [(k, 0, 0, 0, 0) for k in following(player)]
        while stack:
            k, slot, row, turn, action = stack.pop()
            token, fork, slots_before, rows_before = links[k]
            slot = slot + slots_before
            row = row + rows_before
            if wanted(row, sizes[k]):
                script[turn - 1, 1] = action
                script[turn, 0] = token
                yield _Row(slot, row, counts[k], make_state)
                for a in reversed(range(counts[k])):
                    if counts[k] == 1 or played(slot + a):
                        stack += [(k, slot, row, turn + 1, a) for k in following(fork + a)]


def unpickle(
    game: pyspiel.Game, fingerprint: int, marked: bool = False, doubt: str | None = None
) -> Index:
    """Returns the index of a pickled policy. The arguments are as in `protocol.Stored`."""
    return GraphIndex(doubts.unpickle(models.reopen, game, fingerprint, marked, doubt))


@kernel
def _follow(
    packed: PackedModel, moves: Ints, player: int, script: Indices
) -> tuple[int, int, int, int]:
    """Returns the slot, the number of turns in `script`, and the last node's edges."""
    here = packed.arrival[len(packed.action)]
    fork = signed(player)
    slot = 0
    turns = 0
    for k in range(len(moves) + 1):
        if here.actor == player:
            link = find_link(packed.layout, np.uint64(fork), here.token)
            fork = signed(link.fork)
            slot = slot + signed(link.slot)
            script[turns, 0] = here.token
            turns += 1
        if k == len(moves):
            break
        a = 0
        while a < here.actions and packed.action[here.first + a] != moves[k]:
            a += 1
        if a == here.actions:
            return _IMPOSSIBLE if here.actor == CHANCE else _ASTRAY, 0, 0, 0
        if here.actor == player:
            fork = fork + a
            script[turns - 1, 1] = a
        here = packed.arrival[here.first + a]
    return slot if here.actor == player else _ASTRAY, turns, int(here.first), int(here.actions)


@kernel
def _witness(
    packed: PackedModel,
    player: int,
    script: Indices,
    turns: int,
    query: int,
    stack: Ints,
    seen: Ints,
    path: Ints,
) -> int:
    """Finds moves that the player sees as `script` has it, and returns their number."""
    stack[0, 0] = len(packed.action)
    stack[0, 1] = 0
    stack[0, 2] = 0
    top = 1
    while True:
        top -= 1
        edge = stack[top, 0]
        turn = stack[top, 1]
        depth = stack[top, 2]
        here = packed.arrival[edge]
        stamp = query * len(script) + turn
        if depth > 0:
            path[depth - 1] = packed.action[edge]
        if seen[here.node] == stamp or (here.actor == player and here.token != script[turn, 0]):
            continue
        seen[here.node] = stamp
        low = 0
        high = signed(here.actions)
        if here.actor == player:
            if turn + 1 == turns:
                return int(depth)
            low = signed(script[turn, 1])
            high = signed(script[turn, 1] + 1)
            turn = turn + 1
        for a in range(low, high):
            stack[top, 0] = here.first + a
            stack[top, 1] = turn
            stack[top, 2] = depth + 1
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
