"""A *spot* is the public part of a history. This finds the deals that fit one, and weighs them."""

import abc
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr import games
from vr_mccfr.games import keys, loading, opening_deals, replays, states
from vr_mccfr.games.opening_deals import Cards, Deal, Drawn, Listed, NoOpeningError, OpeningDeal
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats

_MOST_DEALS = 20_000_000


class Deals(abc.ABC):
    """A subgame's first moves: one chance node for each axis of `joint`."""

    opening: OpeningDeal | None = None  # the same deals, where listing them would be slow

    def __init__(self, spot: "Spot", joint: Floats) -> None:
        if not joint.any():
            raise ValueError(
                "The ranges leave no deal: their hands cannot be held together. Widen a range."
            )
        self.spot, self.joint = spot, joint / joint.sum()
        self.first = self.joint.sum(axis=tuple(range(1, joint.ndim)))

    @abc.abstractmethod
    def state(self, dealt: Deal) -> Any:
        """Of the full game, at the spot."""

    @abc.abstractmethod
    def translate(self, history: list[int], player: int) -> list[int] | None:
        """A history of the subgame that looks to the player as this one of the full game does."""


class Spot(abc.ABC):
    hands: list[int]  # how many each player has

    def __init__(self, game: pyspiel.Game, history: list[int], dealt: int) -> None:
        self.game, self.history, self.public = game, history, history[dealt:]

    @abc.abstractmethod
    def holding(self, player: int, hand: int) -> list[int] | None:
        """Moves to the spot with which the player has the hand; None if it is impossible there."""

    @abc.abstractmethod
    def deals(self, weights: list[Floats]) -> Deals: ...

    def weigh(self, ranges: Any) -> list[Floats]:
        weight = _weigher(self.game, ranges)
        weights = [np.zeros(count) for count in self.hands]
        for player, own in enumerate(weights):
            for hand in range(len(own)):
                if (moves := self.holding(player, hand)) is not None:
                    own[hand] = weight(moves, player)
            if not own.any():
                raise ValueError(
                    f"The range of player {player} is empty: every hand that is possible here has "
                    "weight 0. Give some hand a weight, or pick a spot that the policy reaches."
                )
        return [own / own.max() for own in weights]

    def chance_reach(self, opening: Sequence[int]) -> float:
        """Of the public moves after this opening; 0 if one of them is not legal."""
        state, reach = states.replay(self.game, list(opening)), 1.0
        for move in self.public:
            actor, actions = states.choices(state)
            if move not in actions:
                return 0.0
            reach *= dict(states.outcomes(state))[move] if actor == CHANCE else 1.0
            state.apply_action(move)
        return reach

    def beyond(self, history: list[int], dealt: int) -> list[int] | None:
        """The moves after the spot, if the history passes through it."""
        end = dealt + len(self.public)
        return history[end:] if history[dealt:end] == self.public else None


def find(game: pyspiel.Game, history: list[int]) -> Spot:
    try:
        return _find(game, history)
    except NoOpeningError as error:
        raise ValueError(
            f"There is no subgame of {loading.title(game)} here: {error}. A subgame needs a game "
            "that hides only an opening deal, or nothing. Solve the whole game, with locked= if "
            "part of it is settled."
        ) from None


def _find(game: pyspiel.Game, history: list[int]) -> Spot:
    if not replays.is_replayable(game):
        raise NoOpeningError("it deals from a hidden generator")
    state = states.checked_replay(game, history)
    if state.is_terminal():
        raise ValueError(f"The game is over {states.where(state)}. Pick an earlier state.")
    if games.has_perfect_information(original := loading.unconverted(game)):
        if original is not game and history:
            before = states.replay(game, history[:-1])
            if (
                before.simultaneous_game_state().history()
                == state.simultaneous_game_state().history()
            ):
                raise NoOpeningError("a move of the present turn is hidden")
        return _Open(game, history, 0)
    if (key := keys.observation_function(game)) is None:
        raise NoOpeningError("it does not say what each player knows at every turn")
    opening_deals.check_public(game, key, history)
    opening = opening_deals.of(game, key)
    if isinstance(opening, Drawn):
        return _OfCards(game, history, opening)
    assert isinstance(opening, Listed)
    return _OfHistories(game, history, opening)


def checked(weights: Sequence[float], count: int) -> Floats:
    """A range that comes from a file."""
    array = np.array(weights, float)
    if array.shape != (count,) or not np.isfinite(array).all() or array.min() < 0:
        raise ValueError("The ranges of the saved subgame do not fit its game. Use another copy.")
    return array


def _weigher(game: pyspiel.Game, ranges: Any) -> Callable[[list[int], int], float]:
    is_policy = hasattr(ranges, "action_probabilities")
    if not (ranges is None or is_policy or callable(ranges)):
        raise ValueError(
            "ranges must be a policy or a function (state, player) -> weight, not "
            f"{errors.excerpt(repr(ranges))}."
        )

    def weight(moves: list[int], player: int) -> float:
        state, factors = game.new_initial_state(), []
        for move in moves:
            if is_policy and state.current_player() == player:
                factors.append(ranges.action_probabilities(state).get(move, 0.0))
            state.apply_action(move)
        if not is_policy:
            factors = [ranges(state.clone(), player)]
        for factor in factors:
            if not (isinstance(factor, numbers.Real | np.bool_) and 0 <= float(factor) < math.inf):
                raise ValueError(
                    f"The range of player {player} has the weight {factor!r} "
                    f"{states.where(state)}. Weights must be finite numbers, and not negative."
                )
        return float(math.prod(factors))

    return (lambda moves, player: 1.0) if ranges is None else weight


class _Open(Spot):
    """Nothing is hidden, so each player has one hand."""

    def __init__(self, game: pyspiel.Game, history: list[int], dealt: int) -> None:
        super().__init__(game, history, dealt)
        self.hands = [1] * game.num_players()

    def holding(self, player: int, hand: int) -> list[int] | None:
        return self.history

    def deals(self, weights: list[Floats]) -> Deals:
        return _NoDeal(self, np.ones(()))


class _NoDeal(Deals):
    def __init__(self, spot: Spot, joint: Floats) -> None:
        super().__init__(spot, joint)
        self._state = states.replay(spot.game, spot.history)

    def state(self, dealt: Deal) -> Any:
        return self._state

    def translate(self, history: list[int], player: int) -> list[int] | None:
        return self.spot.beyond(history, 0)


class _OfHistories(Spot):
    """A small opening, each of whose histories is tried."""

    def __init__(self, game: pyspiel.Game, history: list[int], opening: Listed) -> None:
        deal, dealt = opening.read(history) or (None, len(history))
        super().__init__(game, history, dealt)
        self.opening, self.hands = opening, list(opening.counts)
        kin = _kin([each for each, _ in opening.histories.values()], deal)
        weighed = (
            (m, d, p * self.chance_reach(m)) for m, (d, p) in opening.histories.items() if d in kin
        )
        self.possible = [entry for entry in weighed if entry[2] > 0]
        self._holding = {(p, hand): m for m, d, _ in self.possible for p, hand in enumerate(d)}

    def holding(self, player: int, hand: int) -> list[int] | None:
        moves = self._holding.get((player, hand))
        return None if moves is None else [*moves, *self.public]

    def deals(self, weights: list[Floats]) -> Deals:
        odds = [
            p * math.prod(w[hand] for w, hand in zip(weights, d, strict=True))
            for _, d, p in self.possible
        ]
        return _OneDraw(self, np.array(odds))


def _kin(deals: list[Deal], deal: Deal | None) -> set[Deal]:
    """The deals with the same cards face up as this one: those that shared hands link it to."""
    if deal is None:
        return set(deals)
    hands, kin = set(enumerate(deal)), set[Deal]()
    while more := {d for d in deals if d not in kin and not hands.isdisjoint(enumerate(d))}:
        kin |= more
        hands.update(pair for d in more for pair in enumerate(d))
    return kin


class _OneDraw(Deals):
    spot: _OfHistories

    def __init__(self, spot: _OfHistories, joint: Floats) -> None:
        super().__init__(spot, joint)
        kept = [(k, moves, deal) for k, (moves, deal, _) in enumerate(spot.possible) if joint[k]]
        self._exactly = {moves: k for k, moves, _ in kept}
        self._with_hand = {pair: k for k, _, deal in kept for pair in enumerate(deal)}

    def state(self, dealt: Deal) -> Any:
        return states.replay(self.spot.game, [*self.spot.possible[dealt[0]][0], *self.spot.public])

    def translate(self, history: list[int], player: int) -> list[int] | None:
        if (found := self.spot.opening.read(history)) is None:
            return None
        deal, dealt = found
        k = self._exactly.get(tuple(history[:dealt]), self._with_hand.get((player, deal[player])))
        rest = self.spot.beyond(history, dealt)
        return None if k is None or rest is None else [k, *rest]


class _OfCards(Spot):
    """A large opening of cards. Later cards must come from the same deck, all alike."""

    def __init__(self, game: pyspiel.Game, history: list[int], opening: Drawn) -> None:
        dealt = min(len(history), opening.length)
        super().__init__(game, history, dealt)
        self.opening, self.hands = opening, [len(own) for own in opening.cards.held]
        state, self._left = game.new_initial_state(), list(opening.deck)
        for move in history:
            if states.actor(state) == CHANCE:
                if not opening_deals.is_draw(state, self._left):
                    raise NoOpeningError("its later cards do not come from the same deck")
                self._left.remove(move)
            state.apply_action(move)
        self._left += history[:dealt]

    def holding(self, player: int, hand: int) -> list[int] | None:
        held = self.opening.cards.held
        own = held[player][hand].tolist()
        if not set(own).issubset(self._left):
            return None
        rest = (card for card in self._left if card not in own)
        cards = [own if p == player else [next(rest) for _ in h[0]] for p, h in enumerate(held)]
        moves = self.opening.dealing(cards)
        return moves + self.public if self.chance_reach(moves) else None

    def deals(self, weights: list[Floats]) -> Deals:
        if math.prod(map(np.count_nonzero, weights)) > _MOST_DEALS:
            raise ValueError(f"The ranges make over {_MOST_DEALS:,} deals. Narrow them.")
        return _DrawEach(self, weights)


class _DrawEach(Deals):
    """A hand for each player in turn. That is also how the hands backend sees the subgame."""

    spot: _OfCards

    def __init__(self, spot: _OfCards, weights: list[Floats]) -> None:
        kept, full = [np.flatnonzero(own) for own in weights], spot.opening.cards
        self._numbers = [dict(zip(own.tolist(), range(len(own)), strict=True)) for own in kept]
        self.cards = Cards(
            [held[own] for held, own in zip(full.held, kept, strict=True)],
            [weight[own] for weight, own in zip(weights, kept, strict=True)],
            lambda held: states.replay(spot.game, spot.opening.dealing(held) + spot.public),
        )
        super().__init__(spot, self.cards.joint())
        self.opening = _Redrawn(self)

    def state(self, dealt: Deal) -> Any:
        return self.cards.state(
            [own[hand] for own, hand in zip(self.cards.held, dealt, strict=True)]
        )

    def translate(self, history: list[int], player: int) -> list[int] | None:
        if (found := self.spot.opening.read(history)) is None:
            return None
        dealt = [
            numbers.get(hand, -1) for numbers, hand in zip(self._numbers, found[0], strict=True)
        ]
        rest, own = self.spot.beyond(history, found[1]), dealt[player]
        if rest is None or own < 0 or not (others := self.joint.take(own, axis=player)).any():
            return None
        if min(dealt) < 0:  # The player cannot know that another's hand is out of its range.
            dealt = list(map(int, np.unravel_index(others.argmax(), others.shape)))
            dealt.insert(player, own)
        return dealt + rest


class _Redrawn(OpeningDeal):
    def __init__(self, deals: _DrawEach) -> None:
        self._deals, self.cards, joint = deals, deals.cards, deals.joint
        axes = (tuple(range(depth, joint.ndim)) for depth in range(joint.ndim))
        self.chance_nodes = sum(int(np.count_nonzero(joint.any(axis=later))) for later in axes)

    def tables(self) -> tuple[Floats, Floats]:
        return self._deals.joint, (self._deals.joint > 0).astype(float)

    def moves(self, deal: Deal) -> list[int]:
        return list(deal)

    def read(self, history: Sequence[int]) -> tuple[Deal, int] | None:
        players = self._deals.joint.ndim
        return (tuple(history[:players]), players) if len(history) >= players else None

    def state(self, deal: Deal) -> Any:
        return self._deals.state(deal)
