"""Checks an inferred model against pyspiel, by playing the same moves in both.

At each history the model makes a `Claim`: who acts, which moves they have, which row they are in,
or what is paid. An `Auditor` holds each claim to the game's state, at every history or along chosen
lines. Across histories, it checks that rows and information states match one to one.
"""

import functools
import math
import random
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.probing import line_of_play
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime import errors

WALKABLE = 100_000  # A game of so many histories is quick to compare at every one.
_LINES_A_RATING = 4  # for each player's best response, and for the policy itself
_REPORT_EVERY = 4096  # histories
_RECENT_ROWS = 200_000  # Beyond this many, the rows that were met move from dictionaries to arrays.
# The relative errors that a claim may have.
_PAYOFF_TOLERANCE = 1e-10
_REACH_TOLERANCE = 1e-9
_ZERO_TOLERANCE = 1e-13  # for a payoff near 0, relative to the game's unit if that is below 1

# From a state, its player, the legal actions and whether they best respond, to probabilities.
Play = Callable[[pyspiel.State, int, list[int], bool], list[float] | None]
Place = Any  # whatever a model needs to remember of a history


class Claim(NamedTuple):
    """What a model says about a history."""

    actor: int
    actions: Sequence[int] | None = None  # at a decision
    row: Hashable = None  # at a decision: the information state
    outcomes: Sequence[tuple[int, float]] | None = None  # at a chance node, where the model knows
    payoffs: Sequence[float] = ()  # at a terminal
    chance: float | None = None  # at a terminal: chance's reach, where the model knows only that
    counted: bool = True  # at a chance node: whether it is part of that reach


class Claims(Protocol):
    """A model as the auditor follows it, move by move."""

    def start(self) -> Place:
        """Returns the place of the empty history."""

    def claim(self, place: Place) -> Claim:
        """Returns what the model says about the history at a place."""

    def after(self, place: Place, action: int) -> Place:
        """Returns the place after a move. Raises `LookupError` if the model has no such move."""


class ModelError(UnfitError):
    """The game does not behave as its model does."""


class PayoffError(ModelError):
    """The players' moves are right, but a payoff or one of chance's outcomes is not."""


class FinerError(ModelError):
    """A player can tell apart two histories that the model joins."""


class CoarserError(ModelError):
    """A player cannot tell apart two histories that the model separates."""


class Auditor:
    """Compares a model with its game. Each method raises `ModelError` at the first difference."""

    def __init__(self, facts: Facts, model: Claims, key: KeyFunction) -> None:
        self._facts = facts
        self._model = model
        self._key = key
        self._generator = random.Random(0)
        self._pairing = _Pairing()

    def walk(
        self,
        report: Callable[[int], object] = lambda histories: None,
        descends: Callable[[Place], bool] | None = None,
    ) -> int:
        """Compares every history, the last action first, and returns their number.

        Args:
            report: is called now and then with the number so far.
            descends: says whether to go on below a place. By default the walk always does.
        """
        stack = [(self._facts.game.new_initial_state(), self._model.start(), 1.0)]
        histories = 0
        compare = self._compare
        after = self._after
        while stack:
            state, place, reach = stack.pop()
            histories += 1
            if histories % _REPORT_EVERY == 0:
                report(histories)
            choices = compare(state, place, reach)
            if choices and (descends is None or descends(place)):
                (first, odds), *others = choices.items()
                # The state lives on in its first child, since some point into their parents.
                stack.append((state, after(state, place, first), reach * odds))
                for action, odds in others:
                    stack.append((state.child(action), after(state, place, action), reach * odds))
                state.apply_action(first)
        self._pairing.finish()
        return histories

    def play(self, moves: Sequence[int | None] = ()) -> tuple[list[int], list[int]]:
        """Plays these moves where legal, and others at random. Returns the moves and actors."""
        state = self._facts.game.new_initial_state()
        place = self._model.start()
        reach = 1.0
        played: list[int] = []
        actors = []
        while choices := self._compare(state, place, reach):
            action = moves[len(played)] if len(played) < len(moves) else None
            if action is None or action not in choices:
                action = self._generator.choice(list(choices))
            played.append(action)
            actors.append(state.current_player())
            place = self._after(state, place, action)
            reach = reach * choices[action]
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
                    next_turn = actors.index(actors[k], k + 1)
                    moves[k], moves[next_turn] = moves[next_turn], moves[k]
                    self.play(moves)

    def _close(self, payoff: float, claimed: float) -> bool:
        """A payoff of 0 may be claimed as the rounded sum of larger terms."""
        rounding = _ZERO_TOLERANCE * min(self._facts.unit, 1.0)
        return math.isclose(payoff, claimed, rel_tol=_PAYOFF_TOLERANCE, abs_tol=rounding)

    def _after(self, state: pyspiel.State, place: Place, action: int) -> Place:
        try:
            return self._model.after(place, action)
        except LookupError:
            raise _differs(state, "the outcome", action, "none such", PayoffError) from None

    def _compare(self, state: pyspiel.State, place: Place, reach: float) -> dict[int, float]:
        """Compares one history, at which chance's counted moves have the probability `reach`.

        Returns the actions that can follow, each with its factor in that reach.
        """
        claim = self._model.claim(place)
        actor = states.actor(state)
        if actor != claim.actor:
            raise _differs(state, "the player", actor, claim.actor)
        if actor == TERMINAL:
            chance = claim.chance
            if chance is not None and not math.isclose(reach, chance, rel_tol=_REACH_TOLERANCE):
                raise _differs(state, "a probability of", reach, chance, PayoffError)
            if list(state.returns()) != claim.payoffs:
                payoffs = states.payoffs(state, self._facts.players)
                if not all(map(self._close, payoffs, claim.payoffs)):
                    raise _differs(state, "the payoffs", payoffs, list(claim.payoffs), PayoffError)
            return {}
        if actor == CHANCE:
            outcomes = states.outcomes(state)
            if claim.outcomes is not None and outcomes != claim.outcomes:
                raise _differs(state, "the chance outcomes", outcomes, claim.outcomes)
            return {action: odds if claim.counted else 1.0 for action, odds in outcomes}
        if (legal := states.legal(state)) != claim.actions:
            raise _differs(state, "the legal actions", legal, claim.actions)
        self._pairing.add(claim.row, actor, self._key(state, actor))
        return dict.fromkeys(legal, 1.0)


class _Pairing:
    """Checks that the model's rows and the game's information states match one to one.

    It keeps a 64-bit hash of each, so a row costs 16 bytes however long its string is.
    """

    def __init__(self) -> None:
        # The pairs of hashes that were met lately, both ways round.
        self._key_of: dict[int, int] = {}
        self._row_of: dict[int, int] = {}
        # [earlier pairs] in ascending order of `_rows`
        self._rows = np.zeros(0, np.int64)
        self._keys = np.zeros(0, np.int64)

    def add(self, row: Hashable, player: int, key: str) -> None:
        """Notes a history's row and information state, and compares them with the recent pairs."""
        row_hash = hash(row)
        key_hash = hash((player, key))
        paired_key = self._key_of.get(row_hash)
        if paired_key == key_hash:
            return
        if paired_key is not None:
            raise _finer(f"player {player}'s information state {errors.excerpt(key, 60)!r}")
        if key_hash in self._row_of:
            raise _coarser(f"player {player}'s information state {errors.excerpt(key, 60)!r}")
        self._key_of[row_hash] = key_hash
        self._row_of[key_hash] = row_hash
        if len(self._key_of) >= _RECENT_ROWS:
            self._archive()

    def finish(self) -> None:
        """Makes the comparisons between recent and earlier rows that `add` put off."""
        self._archive()
        keys = np.sort(self._keys)
        if (keys[1:] == keys[:-1]).any():
            raise _coarser("an information state")

    def _archive(self) -> None:
        """Merges the recent pairs into the arrays. A row met before must have the same key."""
        rows = np.fromiter(self._key_of, np.int64)
        order = np.argsort(rows)
        rows = rows[order]
        keys = np.fromiter(self._key_of.values(), np.int64)[order]
        places = np.searchsorted(self._rows, rows)
        met = np.searchsorted(self._rows, rows, side="right") > places
        if (self._keys[places[met]] != keys[met]).any():
            raise _finer("an information state")
        self._rows = np.insert(self._rows, places[~met], rows[~met])
        self._keys = np.insert(self._keys, places[~met], keys[~met])
        self._key_of = {}
        self._row_of = {}


def follow(state: pyspiel.State, moves: Iterable[int], trusted: bool) -> pyspiel.State:
    """Applies moves that a model lists to a state, and returns it.

    Unless the model is `trusted`, a move that is not legal raises `ModelError`, and is not applied.
    """
    for move in moves:
        if not trusted:
            actor, actions = states.choices(state)
            if move not in actions:
                kind = PayoffError if actor == CHANCE else ModelError
                raise _differs(state, "the legal actions", actions, f"the move {move}", kind)
        state.apply_action(move)
    return state


def check_rating(auditor: Auditor, facts: Facts, play: Play, seed: int) -> None:
    """Checks the lines that a rating rests on: the policy's, and each best response's."""

    def odds(
        responder: int | None, state: pyspiel.State, actor: int, actions: list[int]
    ) -> Sequence[float] | None:
        if actor == CHANCE:
            return [probability for _, probability in states.outcomes(state)]
        weights = play(state, actor, actions, actor == responder)
        return weights if weights and any(weights) else None

    generator = random.Random(seed)
    try:
        for responder in [*range(facts.players), None] * _LINES_A_RATING:
            choose = line_of_play.by_odds(generator, functools.partial(odds, responder))
            auditor.play(line_of_play.moves(facts.game.new_initial_state(), choose))
    except ModelError as error:
        raise wrong_model(facts.title, error) from None


def wrong_model(title: str, cause: object) -> ValueError:
    """Returns the error for a difference that shows only after set-up."""
    return ValueError(
        f"The model that was inferred for {title} is wrong, so its results cannot be trusted: "
        f"{cause}. Solve the game with backend='compiled' and a larger max_histories, or with "
        "backend='streaming'."
    )


def _finer(name: str) -> FinerError:
    return FinerError(f"{name} tells apart histories that the model joins")


def _coarser(name: str) -> CoarserError:
    return CoarserError(
        f"{name} joins histories that the model keeps apart: a move is hidden, or something is "
        "forgotten"
    )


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
