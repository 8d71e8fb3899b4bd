"""What `textbook.py` needs that is not the algorithm: odd games, checks, and OpenSpiel policies."""

import itertools
import math
import numbers
import sys
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pyspiel

from vr_mccfr.backends.strings.index import InfoStates, StringIndex
from vr_mccfr.games import facts, loading, own_names, states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.identity import records
from vr_mccfr.games.loading import GameLike
from vr_mccfr.policy import Policy
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import indices, offsets

ByAction = dict[int, float]  # a number for each action, such as its probability
View = tuple[int, int, str]  # a player, whoever acts, and what that player knows

_ROUNDING = 1e-9  # how far a sampling probability may lie above 1
_SUM_TOLERANCE = 1e-5  # how far the sum of a strategy's probabilities may lie from 1
# The plain types come first, since they are far quicker to test for.
_MAPPINGS = dict, Mapping
_NUMBERS: Any = float, numbers.Real
_SHALLOW = 200  # moves, for which Python's usual recursion limit has room
_CALLS_A_MOVE = 3  # A subclass may add a call to each level of the recursion, and a probe does.
_SPARE_CALLS = 1_000  # room for whatever calls a pass, and for what it calls at the bottom


class _Met(NamedTuple):
    """An information state that a pass has met."""

    actions: list[int]
    moves: list[int]  # that lead to one of its states
    state: pyspiel.State | None  # that state, only if the moves would not lead there again


class Explorer:
    """Makes a game's states, names what its players know, and remembers where they have acted."""

    def __init__(self, found: Facts, seed: int) -> None:
        if not found.copyable and not found.replayable:
            raise ValueError(
                f"The states of {found.title} can be neither copied nor replayed, and a recursion "
                "needs them again on its way up. Use Solver(game, sampling='outcome')."
            )
        self.game = found.game
        self.facts = found
        self._played = found.private_copy(seed)  # the game whose states the passes play
        self._met: dict[View, _Met] = {}
        # The moves that a new state has made already, and that a replay must leave out.
        self._opening = len(states.history(self._played.new_initial_state()))
        # A view is asked for once for every action, so those of this pass's states are kept.
        self._made: dict[int, pyspiel.State] = {}  # by id, which then cannot go to another state
        self._views: dict[tuple[int, int], View] = {}  # by that id and the player

    @classmethod
    def of(cls, game: "GameLike | Explorer", seed: int) -> "Explorer":
        """Returns a new explorer of a game, or the one that is passed."""
        if isinstance(game, Explorer):
            return game
        loaded = loading.load(game)
        records.begin_run(loaded)
        return cls(facts.inspect(loaded), seed)

    def root(self) -> pyspiel.State:
        """Returns the first state of a new pass."""
        self.drop_states()
        state = self._played.new_initial_state()
        self._made[id(state)] = state
        return state

    def child(self, state: pyspiel.State, action: int) -> pyspiel.State:
        """Returns the state after an action, and leaves this one as it is."""
        if self.facts.copyable:
            child = state.child(action)
        else:
            moves = states.history(state)[self._opening :]
            child = states.replay(self._played, [*moves, action])
        self._made[id(child)] = child
        if len(self._made) > _SHALLOW:  # With fewer states than that, no line can be deep.
            _make_room_to_recurse(pyspiel.State.move_number(child))
        return child

    def drop_states(self) -> None:
        """Frees the states that have been made so far."""
        self._made = {}
        self._views = {}

    def payoff(self, state: pyspiel.State, player: int) -> float:
        """Returns a player's payoff at an ending."""
        return states.payoffs(state, self.facts.players)[player]

    def info_state(self, state: pyspiel.State) -> View:
        """Returns the information state of the player who acts."""
        return self.view(state, state.current_player())

    def view(self, state: pyspiel.State, player: int) -> View:
        """Returns a player's augmented information state."""
        if view := self._views.get((id(state), player)):
            return view
        actor = int(state.current_player())
        view = int(player), actor, self._knowledge(state, player, actor)
        if id(state) in self._made:
            self._views[id(state), player] = view
        return view

    def _knowledge(self, state: pyspiel.State, player: int, actor: int) -> str:
        """The whole history stands in where the game does not say what a player knows."""
        if actor == player:
            return self.facts.key(state, player)
        if self.facts.observation is not None:
            return self.facts.observation(state, player)
        return str(own_names.ask(state, "history_str"))

    def remember(self, state: pyspiel.State, strategy: ByAction) -> None:
        """Notes a decision, so that policies can list it, and checks the strategy there."""
        view = self.info_state(state)
        actions = states.legal(state)
        met = self._met.get(view)
        if met is None:
            if self.facts.replayable:
                moves = states.history(state)[self._opening :]
                self._met[view] = _Met(actions, moves, state=None)
            else:
                self._met[view] = _Met(actions, moves=[], state=state)
        elif met.actions != actions:
            _, actor, key = view
            raise states.action_mismatch(actor, key, met.actions, actions)
        if not _is_distribution(strategy, actions):
            raise ValueError(
                f"strategy() returned {errors.excerpt(repr(strategy), 120)} {states.where(state)}. "
                f"Return a dict with a probability for each of {errors.excerpt(actions, 80)}, "
                "which sum to 1."
            )

    def examples(self) -> Iterator[tuple[View, pyspiel.State]]:
        """Yields each information state that has been met, with one of its states."""
        for view, met in self._met.items():
            if met.state is None:
                yield view, states.replay(self._played, met.moves)
            else:
                yield view, met.state

    def policy(self, table: Mapping[View, ByAction]) -> Policy:
        """Returns the policy that plays by a table, and uniformly where that has no entry.

        The table is laid out as a backend's strategy is: first a slot for each player's empty
        sequence, and then a row for each entry, with a slot for each of its legal actions.
        """
        players = self.facts.players
        rows: list[dict[str, int]] = [{} for _ in range(players)]  # [players] each key's row
        probabilities = [0.0] * players  # [slots]
        actions = [0] * players  # [slots]
        names = []  # [rows] those of the actions, only in a game that cannot be replayed
        listed = []  # [rows] how the information state was met
        for row, (view, strategy) in enumerate(table.items()):
            met = self._met[view]
            player, _, key = view
            rows[player][key] = row
            probabilities += [strategy.get(action, 0.0) for action in met.actions]
            actions += met.actions
            listed.append(met)
            if met.state is not None:
                names.append(states.action_names(met.state, player, met.actions))
        first_move = offsets([len(met.moves) for met in listed])  # [rows + 1] places in `moves`
        info_states = InfoStates(
            rows=rows,
            start=offsets([len(met.actions) for met in listed], first=players),
            action=np.fromiter(actions, np.int32),
            trail=indices(np.column_stack([first_move[:-1], first_move[1:]])),
            moves=_joined([met.moves for met in listed]),
            names=names,
        )
        index = StringIndex.of(self.facts, info_states, complete=False)
        return Policy(self.game, index, np.array(probabilities))

    def check_value(self, state: pyspiel.State, value: float) -> None:
        """Raises `ValueError` unless û(h) is a finite number, before any regret takes it in."""
        if not math.isfinite(value):
            raise ValueError(
                f"The value {states.where(state)} came to {value}. baseline() must return finite "
                "numbers."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        generator = "" if self.facts.replayable else loading.generator_state(self._played)
        return self._unpickle, (records.for_pickle(self.game), generator, self._met)

    @classmethod
    def _unpickle(cls, game: records.Call, generator: str, met: dict[View, _Met]) -> Self:
        make, arguments = game
        explorer = cls(facts.inspect(make(*arguments)), seed=0)
        explorer._played = loading.with_generator_state(explorer._played, generator)
        explorer._met = met
        return explorer


def check_sample(state: pyspiel.State, followed: Any, strategy: ByAction) -> None:
    """Raises `ValueError` unless `sample` has returned legal actions with possible values of ξ."""
    if not isinstance(followed, _MAPPINGS):
        raise _bad_sample(state, followed, "Return a dict of the form {action: probability}")
    for action, xi in followed.items():
        if action not in strategy:
            legal = errors.excerpt(list(strategy), 80)
            raise _bad_sample(
                state, followed, f"{action!r} is not one of the legal actions {legal}"
            )
        if not isinstance(xi, _NUMBERS) or not 0 < xi <= 1 + _ROUNDING:
            fix = "An action that is followed needs a probability above 0 and at most 1"
            raise _bad_sample(state, followed, fix)


def _is_distribution(strategy: Any, actions: list[int]) -> bool:
    if not isinstance(strategy, _MAPPINGS) or sorted(strategy) != sorted(actions):
        return False
    return min(strategy.values()) >= 0 and abs(sum(strategy.values()) - 1) <= _SUM_TOLERANCE


def _make_room_to_recurse(depth: int) -> None:
    """Raises Python's recursion limit, if it is too low for a pass of so many moves."""
    if depth > _SHALLOW:
        needed = _CALLS_A_MOVE * depth + _SPARE_CALLS
        sys.setrecursionlimit(max(sys.getrecursionlimit(), needed))


def _bad_sample(state: pyspiel.State, followed: object, fix: str) -> ValueError:
    shown = errors.excerpt(repr(followed), 120)
    return ValueError(f"sample() returned {shown} {states.where(state)}. {fix}.")


def _joined(lists: list[list[int]]) -> np.ndarray:
    return np.fromiter(itertools.chain.from_iterable(lists), np.int32)
