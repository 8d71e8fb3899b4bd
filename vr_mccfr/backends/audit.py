"""Checking an inferred model against pyspiel, by playing the same moves in both."""

import math
import random
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import pyspiel

from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime import errors

WALKABLE = 100_000  # A game of so many histories is checked at every one.
_LINES_A_RATING = 4  # for each player's best response, and for the policy itself

# From a state, its player, the legal actions and whether they best respond, to probabilities.
Play = Callable[[Any, int, list[int], bool], list[float] | None]


class Claim(NamedTuple):
    """What a model says about a history."""

    actor: int
    actions: Sequence[int] | None = None  # at a decision
    row: Hashable = None  # at a decision: the information state
    outcomes: Sequence[tuple[int, float]] | None = None  # at a chance node, where the model knows
    payoffs: Sequence[float] = ()  # at a terminal
    chance: float | None = None  # at a terminal: chance's reach, where the model knows only that
    counted: bool = True  # at a chance node: whether it is part of that reach


class Model(Protocol):
    """A *place* is whatever the model needs to remember of a history."""

    def start(self) -> Any: ...

    def claim(self, place: Any) -> Claim: ...

    def after(self, place: Any, action: int) -> Any:
        """Raises `LookupError` if the model has no such move."""


class ModelError(UnfitError):
    """The game does not behave as its model does."""


class PayoffError(ModelError):
    """The moves are right, but a payoff or a probability is not."""


class FinerError(ModelError):
    """A player can tell apart two histories that the model joins."""


class CoarserError(ModelError):
    """A player cannot tell apart two histories that the model separates."""


class Auditor:
    """Each method raises `ModelError` at the first difference."""

    def __init__(self, facts: Facts, model: Model, key: KeyFunction, seed: int = 0) -> None:
        self._facts, self._model, self._key = facts, model, key
        self._generator = random.Random(seed)
        self._keys: dict[Hashable, str] = {}
        self._rows: dict[tuple[int, str], Hashable] = {}

    def walk(self) -> None:
        stack = [(self._facts.game.new_initial_state(), self._model.start(), 1.0)]
        while stack:
            state, place, reach = stack.pop()
            for action, odds in self._compare(state, place, reach).items():
                stack.append((state.child(action), self._after(state, place, action), reach * odds))

    def play(self, moves: Sequence[int | None] = ()) -> tuple[list[int], list[int]]:
        """Plays these moves where legal, and others at random. Returns the moves and actors."""
        state, place, reach = self._facts.game.new_initial_state(), self._model.start(), 1.0
        played: list[int] = []
        actors = []
        while choices := self._compare(state, place, reach):
            action = moves[len(played)] if len(played) < len(moves) else None
            if action is None or action not in choices:
                action = self._generator.choice(list(choices))
            played.append(action)
            actors.append(state.current_player())
            place, reach = self._after(state, place, action), reach * choices[action]
            state.apply_action(action)
        return played, actors

    def probe(self, lines: Iterable[Sequence[int | None]]) -> None:
        """Plays each line, then with one move changed, then with two moves of one actor swapped.

        Such neighbours are the likeliest to share an information state, however deep they lie.
        """
        for line in lines:
            moves, actors = self.play(line)
            if moves:
                k = self._generator.randrange(len(moves))
                self.play([*moves[:k], None, *moves[k + 1 :]])
                if actors[k] in actors[k + 1 :]:
                    j = actors.index(actors[k], k + 1)
                    moves[k], moves[j] = moves[j], moves[k]
                    self.play(moves)

    def _after(self, state: pyspiel.State, place: Any, action: int) -> Any:
        try:
            return self._model.after(place, action)
        except LookupError:
            raise _differs(state, "an action", action, "none such") from None

    def _compare(self, state: pyspiel.State, place: Any, reach: float) -> dict[int, float]:
        """Returns the actions that can follow, each with chance's share in its probability."""
        claim, actor = self._model.claim(place), states.actor(state)
        if actor != claim.actor:
            raise _differs(state, "the player", actor, claim.actor)
        if actor == TERMINAL:
            payoffs = states.payoffs(state, self._facts.players)
            if claim.chance is not None and not math.isclose(reach, claim.chance, rel_tol=1e-9):
                raise _differs(state, "a probability of", reach, claim.chance, PayoffError)
            if not all(map(_close, payoffs, claim.payoffs)):
                raise _differs(state, "the payoffs", payoffs, list(claim.payoffs), PayoffError)
            return {}
        if actor == CHANCE:
            outcomes = states.outcomes(state)
            if claim.outcomes is not None and outcomes != claim.outcomes:
                raise _differs(state, "the chance outcomes", outcomes, claim.outcomes)
            return {action: odds if claim.counted else 1.0 for action, odds in outcomes}
        if (legal := states.legal(state)) != claim.actions:
            raise _differs(state, "the legal actions", legal, claim.actions)
        key = self._key(state, actor)
        if (first := self._keys.setdefault(claim.row, key)) != key:
            raise FinerError(
                f"player {actor} tells {errors.excerpt(key, 60)!r} from "
                f"{errors.excerpt(first, 60)!r}, and the model does not"
            )
        if self._rows.setdefault((actor, key), claim.row) != claim.row:
            raise CoarserError(
                f"player {actor}'s information state {errors.excerpt(key, 60)!r} joins histories "
                "that the model tells apart: a move is hidden, or something is forgotten"
            )
        return dict.fromkeys(legal, 1.0)


def check_rating(auditor: Auditor, facts: Facts, play: Play, seed: int) -> None:
    """Checks the lines that a rating rests on: the policy's, and each best response's."""
    generator = random.Random(seed)
    try:
        for responder in [*range(facts.players), None] * _LINES_A_RATING:
            state, moves = facts.game.new_initial_state(), []
            while (actor := states.actor(state)) != TERMINAL:
                if actor == CHANCE:
                    actions, odds = zip(*states.outcomes(state), strict=True)
                    moves += generator.choices(actions, odds)
                else:
                    legal = states.legal(state)
                    weights = play(state, actor, legal, actor == responder)
                    moves += generator.choices(legal, weights if weights and any(weights) else None)
                state.apply_action(moves[-1])
            auditor.play(moves)
    except ModelError as error:
        raise wrong_model(facts.title, error) from None


def wrong_model(title: str, cause: object) -> ValueError:
    return ValueError(
        f"The model that was inferred for {title} is wrong, so its results cannot be trusted: "
        f"{cause}. Solve the game with backend='compiled' and a larger max_histories, or with "
        "backend='streaming'."
    )


def _close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-10, abs_tol=1e-13)


def _differs(
    state: pyspiel.State,
    what: str,
    real: object,
    modelled: object,
    kind: type[ModelError] = ModelError,
) -> ModelError:
    return kind(
        f"{states.where(state)} the game has {what} {errors.excerpt(real, 60)}, and the model has "
        f"{errors.excerpt(modelled, 60)}"
    )
