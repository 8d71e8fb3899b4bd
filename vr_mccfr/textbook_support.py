"""What `textbook.py` needs that is not the algorithm: odd games, checks, and OpenSpiel policies."""

import itertools
import math
import sys
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pyspiel

from vr_mccfr.backends.string_index import InfoStates, StringIndex
from vr_mccfr.games import facts, loading, own_names, states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.identity import records
from vr_mccfr.games.loading import GameLike
from vr_mccfr.policy import Policy
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import indices, offsets

ByAction = dict[int, float]
InfoState = tuple[int, str]  # the player who acts, and what they know
View = tuple[int, int, str]  # any player, whoever acts, and what the former knows

_ROUNDING = 1e-9
_SHALLOW, _DEEPEST = 300, 1_000_000  # moves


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
        self._played = found.private_copy(seed)
        self._met: dict[InfoState, _Met] = {}
        self._opening = len(states.history(self._played.new_initial_state()))
        # Chance's moves do not count toward a game's declared length.
        self._depth = min(3 * own_names.ask(self.game, "max_game_length"), _DEEPEST)
        self._last_asked: tuple[Any, ...] = ()
        self._last_view: View = (0, 0, "")

    @classmethod
    def of(cls, game: "GameLike | Explorer", seed: int) -> "Explorer":
        """Returns a new explorer of a game, or the one that is passed."""
        if isinstance(game, Explorer):
            return game
        loaded = loading.load(game)
        records.begin_run(loaded)
        return cls(facts.inspect(loaded), seed)

    def root(self) -> pyspiel.State:
        """Returns the first state, and lets Python recurse as deep as the game goes."""
        if self._depth > _SHALLOW:
            sys.setrecursionlimit(max(sys.getrecursionlimit(), 2 * self._depth + 1_000))
        return self._played.new_initial_state()

    def child(self, state: pyspiel.State, action: int) -> pyspiel.State:
        """Returns the state after an action, and leaves this one as it is."""
        if self.facts.copyable:
            return state.child(action)
        return states.replay(self._played, [*states.history(state)[self._opening :], action])

    def payoff(self, state: pyspiel.State, player: int) -> float:
        """Returns a player's payoff at an ending."""
        return states.payoffs(state, self.facts.players)[player]

    def info_state(self, state: pyspiel.State) -> InfoState:
        """Returns the information state of the player who acts."""
        player = int(state.current_player())
        return player, self.view(state, player)[2]

    def view(self, state: pyspiel.State, player: int) -> View:
        """Returns a player's augmented information state.

        It is asked for once for each action, so the last answer is kept.
        """
        asked = id(state), pyspiel.State.move_number(state), player
        if asked != self._last_asked[:3]:
            actor = int(state.current_player())
            self._last_view = player, actor, self._knowledge(state, player, actor)
            self._last_asked = *asked, state  # Keeping the state keeps its id from being reused.
        return self._last_view

    def _knowledge(self, state: pyspiel.State, player: int, actor: int) -> str:
        """The whole history stands in where the game does not say what a player knows."""
        if actor == player:
            return self.facts.key(state, player)
        if self.facts.observation is not None:
            return self.facts.observation(state, player)
        return str(own_names.ask(state, "history_str"))

    def remember(self, state: pyspiel.State) -> None:
        """Notes a decision, so that policies can list it."""
        key, actions = self.info_state(state), states.legal(state)
        if (met := self._met.get(key)) is None:
            if self.facts.replayable:
                self._met[key] = _Met(actions, states.history(state)[self._opening :], None)
            else:
                self._met[key] = _Met(actions, [], state)
        elif met.actions != actions:
            raise states.action_mismatch(*key, met.actions, actions)

    def examples(self) -> Iterator[tuple[InfoState, pyspiel.State]]:
        """Yields each information state that has been met, with one of its states."""
        for key, met in self._met.items():
            yield key, states.replay(self._played, met.moves) if met.state is None else met.state

    def policy(self, table: Mapping[InfoState, ByAction]) -> Policy:
        """Returns the policy that plays by a table, and uniformly where that has no entry."""
        rows: list[dict[str, int]] = [{} for _ in range(self.facts.players)]
        probabilities, names = [], []
        for row, (player, key) in enumerate(table):
            met = self._met[player, key]
            rows[player][key] = row
            probabilities += [table[player, key].get(action, 0.0) for action in met.actions]
            if met.state is not None:
                names.append(states.action_names(met.state, player, met.actions))
        listed = [self._met[key] for key in table]
        ends = offsets([len(met.moves) for met in listed])
        found = InfoStates(
            rows=rows,
            start=offsets([len(met.actions) for met in listed], first=len(rows)),
            action=_joined([[0] * len(rows), *(met.actions for met in listed)]),
            trail=indices(np.column_stack([ends[:-1], ends[1:]])),
            moves=_joined([met.moves for met in listed]),
            names=names,
        )
        strategy = np.array([0.0] * len(rows) + probabilities)  # after the empty sequences
        return Policy(self.game, StringIndex.of(self.facts, found, complete=False), strategy)

    def check_value(self, state: pyspiel.State, value: float) -> None:
        """Raises `ValueError` unless û(h) is a finite number, before any regret takes it in."""
        if not math.isfinite(value):
            raise ValueError(
                f"The value {states.where(state)} came to {value}. baseline() and strategy() must "
                "return finite numbers."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        generator = "" if self.facts.replayable else loading.generator_state(self._played)
        return self._unpickle, (records.for_pickle(self.game), generator, self._met)

    @classmethod
    def _unpickle(cls, game: records.Call, generator: str, met: dict[InfoState, _Met]) -> Self:
        make, arguments = game
        explorer = cls(facts.inspect(make(*arguments)), seed=0)
        explorer._played = loading.with_generator_state(explorer._played, generator)
        explorer._met = met
        return explorer


def check_sample(state: pyspiel.State, followed: Any, strategy: ByAction) -> None:
    """Raises `ValueError` unless `sample` has returned legal actions with possible values of ξ."""
    if not isinstance(followed, dict | Mapping):
        raise _bad_sample(state, followed, "Return a dict of the form {action: probability}")
    for action, xi in followed.items():
        if action not in strategy:
            legal = errors.excerpt(list(strategy), 80)
            raise _bad_sample(
                state, followed, f"{action!r} is not one of the legal actions {legal}"
            )
        if (
            not isinstance(xi, float | int | np.floating | np.integer)
            or not 0 < xi <= 1 + _ROUNDING
        ):
            fix = "An action that is followed needs a probability above 0 and at most 1"
            raise _bad_sample(state, followed, fix)


def _bad_sample(state: pyspiel.State, followed: object, fix: str) -> ValueError:
    shown = errors.excerpt(repr(followed), 120)
    return ValueError(f"sample() returned {shown} {states.where(state)}. {fix}.")


def _joined(lists: list[list[int]]) -> np.ndarray:
    return np.fromiter(itertools.chain.from_iterable(lists), np.int32)
