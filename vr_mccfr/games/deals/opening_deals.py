"""A game's opening deal: each player's hands, and how likely each deal of them is.

A *hand* is an information state after chance's first moves. A *deal* is a hand for each player.
"""

import abc
import functools
import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import own_names, states
from vr_mccfr.games.identity import instances
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.jit import Floats, Ints

Deal = tuple[int, ...]  # the number of each player's hand
Moves = tuple[int, ...]

_MOST_LISTED = 50_000
_MOST_HANDS = 25_000
_TRIALS = 50
_PLAYOUTS = 30
_STEPS = 600


class NoOpeningError(ValueError):
    """The game is not one of private deals and public moves. The message is a clause."""

    def __init__(self, clause: str, too_large: bool = False) -> None:
        super().__init__(clause)
        self.too_large = too_large  # whether the game may be one, and only its size is at fault


class Cards(NamedTuple):
    """Hands that are sets of cards from one deck.

    A deal's probability is in proportion to the product of its hands' weights, unless two of them
    share a card.
    """

    held: list[Ints]  # for each player, [hands, cards] card numbers
    weight: list[Floats]  # for each player, [hands]
    state: Callable[[Sequence[Sequence[int]]], pyspiel.State]  # after a deal of any given cards

    def joint(self) -> Floats:
        """[hands, ..., hands] the product of each deal's weights, or 0 if a card is shared."""
        joint = np.array(functools.reduce(np.multiply.outer, self.weight))
        deck = np.unique(np.concatenate(self.held, axis=None))
        places = [np.searchsorted(deck, own) for own in self.held]
        for first, second in itertools.combinations(range(len(places)), 2):
            lacks = np.ones((len(deck), len(places[second])), bool)  # [cards, second's hands]
            lacks[places[second].T, np.arange(len(places[second]))] = False
            shape = [size if k in (first, second) else 1 for k, size in enumerate(joint.shape)]
            joint *= lacks[places[first].T].all(axis=0).reshape(shape)
        return joint


class OpeningDeal(abc.ABC):
    """The chance moves with which a game starts, seen as a deal of one hand to each player."""

    chance_nodes: int  # the number of histories at which it is under way
    cards: Cards | None = None  # the hands as cards of one deck, where they are that

    @abc.abstractmethod
    def tables(self) -> tuple[Floats, Floats]:
        """Returns [hands, ..., hands] each deal's probability, and the number of its histories."""

    @abc.abstractmethod
    def moves(self, deal: Deal) -> list[int]:
        """Returns one of the deal's histories."""

    @abc.abstractmethod
    def read(self, history: Sequence[int]) -> tuple[Deal, int] | None:
        """Returns the deal that starts a history and its length, or None if it is unfinished."""

    @abc.abstractmethod
    def state(self, deal: Deal) -> pyspiel.State:
        """Returns a new state that plays as those after the deal do. Its history may differ."""


def of(game: pyspiel.Game, key: KeyFunction) -> OpeningDeal:
    """The opening deal of a game. Raises `NoOpeningError` if playouts show that it has none.

    `key` must answer for any player, acting or not.
    """
    if isinstance(own := own_names.our(game, "opening", None), OpeningDeal):
        return own
    return Listed(game, key) if can_list(game) else Drawn(game, key)


def is_known(game: pyspiel.Game) -> bool:
    """Whether the game is one of two in OpenSpiel whose deal we know from their source.

    Each deals private cards or dice whose order means nothing, and hides nothing else.
    """
    names = "universal_poker", "liars_dice"
    return game.get_type().short_name in names and not instances.has_python_class(game)


def can_list(game: pyspiel.Game) -> bool:
    """Whether the opening deal, going by its first history, has few enough to list them all."""
    state = game.new_initial_state()
    widths = []
    while states.actor(state) == CHANCE:
        outcomes = states.outcomes(state)
        widths.append(len(outcomes))
        state.apply_action(outcomes[0][0])
        if len(widths) > 100:
            raise NoOpeningError("its opening deal is too long", too_large=True)
    return math.prod(widths) <= _MOST_LISTED


def chance_runs(state: pyspiel.State) -> Iterator[tuple[Moves, float, pyspiel.State]]:
    """Yields each state on every way in which chance can move until it is another's turn.

    With each come the moves that led to it and their probability.
    """
    stack: list[tuple[Moves, float, pyspiel.State]] = [((), 1.0, state)]
    while stack:
        moves, odds, state = stack.pop()
        yield moves, odds, state
        if states.actor(state) == CHANCE:
            outcomes = reversed(states.outcomes(state))
            stack += [((*moves, a), odds * p, state.child(a)) for a, p in outcomes]


class Listed(OpeningDeal):
    """An opening deal with few enough histories to ask pyspiel about each.

    Histories that no player can tell apart make one deal. Whether they also play alike is for the
    caller to check.

    Attributes:
        histories: the deal and the probability of each history.
        counts: how many hands each player has.
    """

    def __init__(self, game: pyspiel.Game, key: KeyFunction) -> None:
        self.histories: dict[Moves, tuple[Deal, float]] = {}
        self._examples: dict[Deal, tuple[Moves, pyspiel.State]] = {}
        hands: list[dict[str, int]] = [{} for _ in range(game.num_players())]
        self.chance_nodes = 0
        for moves, odds, state in chance_runs(game.new_initial_state()):
            if states.actor(state) == CHANCE:
                self.chance_nodes += 1
                continue
            deal = tuple(own.setdefault(key(state, p), len(own)) for p, own in enumerate(hands))
            self.histories[moves] = deal, odds
            self._examples.setdefault(deal, (moves, state))
            if len(self.histories) > 2 * _MOST_LISTED:
                raise NoOpeningError("its opening deal has too many outcomes", too_large=True)
        self.counts = tuple(map(len, hands))
        self._lengths = sorted(set(map(len, self.histories)))

    def tables(self) -> tuple[Floats, Floats]:
        """Returns [hands, ..., hands] each deal's probability, and the number of its histories."""
        if math.prod(self.counts) > 200 * _MOST_LISTED:
            raise NoOpeningError("its players have too many hands", too_large=True)
        prior, ways = np.zeros((2, *self.counts))
        for deal, odds in self.histories.values():
            prior[deal] += odds
            ways[deal] += 1
        return prior, ways

    def moves(self, deal: Deal) -> list[int]:
        """Returns the first of the deal's histories."""
        return list(self._examples[deal][0])

    def read(self, history: Sequence[int]) -> tuple[Deal, int] | None:
        """Returns the deal that starts a history and its length, or None if it is unfinished."""
        for length in self._lengths:
            if (found := self.histories.get(tuple(history[:length]))) is not None:
                return found[0], length
        return None

    def state(self, deal: Deal) -> pyspiel.State:
        """Returns a new state after the first of the deal's histories."""
        return self._examples[deal][1].clone()


class Drawn(OpeningDeal):
    """Cards from one shuffled deck, each seen by one player, who does not mind their order.

    That a game deals so is inferred from a sample of its deals, unless it `is_known`.

    Attributes:
        deck: chance's actions at the start.
        length: the number of cards dealt.
    """

    cards: Cards

    def __init__(self, game: pyspiel.Game, key: KeyFunction) -> None:
        self._game = game
        players = range(game.num_players())
        self._known = is_known(game)
        self.deck = [card for card, _ in states.outcomes(game.new_initial_state())]
        generator = random.Random(0)
        example = self._shuffled(generator)
        spare = next((card for card in self.deck if card not in example), None)
        if spare is None:
            raise NoOpeningError("its opening deal has too many outcomes", too_large=True)

        def sights(moves: list[int]) -> list[str]:
            state = self._after(moves)
            return [key(state, player) for player in players]

        self._owner = []
        seen = sights(example)
        for k in range(len(example)):
            changed = sights([*example[:k], spare, *example[k + 1 :]])
            owners = [player for player in players if changed[player] != seen[player]]
            if len(owners) != 1:
                raise NoOpeningError("its opening deal is large, and not all of private cards")
            self._owner += owners
        sizes = [self._owner.count(player) for player in players]
        if max(math.comb(len(self.deck), size) for size in sizes) > _MOST_HANDS:
            raise NoOpeningError(
                f"a player has over {_MOST_HANDS:,} possible hands", too_large=True
            )
        hands = [list(itertools.combinations(sorted(self.deck), size)) for size in sizes]
        self._numbers = [{hand: k for k, hand in enumerate(own)} for own in hands]
        self.cards = Cards(
            [np.array(own, int) for own in hands],
            [np.ones(len(own)) for own in hands],
            lambda held: self._after(self.dealing(held)),
        )
        self.chance_nodes = sum(math.perm(len(self.deck), k) for k in range(len(example)))
        self.length = len(example)
        self._orders = math.prod(map(math.factorial, sizes))
        for moves in (self._shuffled(generator) for _ in range(_TRIALS)):
            found = self.read(moves) if len(moves) == len(example) else None
            if found is None or sights(moves) != sights(self.moves(found[0])):
                raise NoOpeningError(
                    "its opening deal is large, and the order of its cards matters"
                )

    def dealing(self, held: Sequence[Sequence[int]]) -> list[int]:
        """Returns the moves that give each player these cards."""
        left = [iter(cards) for cards in held]
        return [int(next(left[owner])) for owner in self._owner]

    def tables(self) -> tuple[Floats, Floats]:
        """Returns [hands, ..., hands] each deal's probability, and the number of its orders."""
        if math.prod(map(len, self.cards.held)) > 200 * _MOST_LISTED:
            raise NoOpeningError("its players have too many hands", too_large=True)
        possible = self.cards.joint()
        return possible / possible.sum(), possible * self._orders

    def moves(self, deal: Deal) -> list[int]:
        """Returns the history of the deal in which each hand comes low card first."""
        return self.dealing([own[hand] for own, hand in zip(self.cards.held, deal, strict=True)])

    def read(self, history: Sequence[int]) -> tuple[Deal, int] | None:
        """Returns the deal that starts a history and its length, or None if it is unfinished."""
        if len(history) < len(self._owner):
            return None
        pairs = zip(self._numbers, self.hands(history), strict=True)
        return tuple(numbers[hand] for numbers, hand in pairs), len(self._owner)

    def hands(self, history: Sequence[int]) -> list[tuple[int, ...]]:
        """Each player's cards, in ascending order, in a history that is past the deal."""
        dealt = sorted(zip(history, self._owner, strict=False))
        players = range(len(self._numbers))
        return [tuple(card for card, owner in dealt if owner == player) for player in players]

    def state(self, deal: Deal) -> pyspiel.State:
        """Returns a new state after the deal."""
        return self._after(self.moves(deal))

    def _after(self, moves: list[int]) -> pyspiel.State:
        """A game that we have not read may forbid a deal, and must not be given an illegal move."""
        state = self._game.new_initial_state()
        for move in moves:
            if not self._known and move not in states.choices(state)[1]:
                raise NoOpeningError("its opening deal is large, and not from one shuffled deck")
            state.apply_action(move)
        return state

    def _shuffled(self, generator: random.Random) -> list[int]:
        state = self._game.new_initial_state()
        moves = list[int]()
        while states.actor(state) == CHANCE:
            left = [card for card in self.deck if card not in moves]
            if not is_draw(state, left):
                raise NoOpeningError("its opening deal is large, and not from one shuffled deck")
            moves.append(generator.choice(left))
            state.apply_action(moves[-1])
        return moves


def is_draw(state: pyspiel.State, deck: list[int]) -> bool:
    """Whether chance picks one of these cards, all equally likely."""
    outcomes = dict(states.outcomes(state))
    return outcomes.keys() == set(deck) and np.ptp(list(outcomes.values())) < 1e-12


def check_public(game: pyspiel.Game, key: KeyFunction, line: Sequence[int] = ()) -> None:
    """Raises if some player misses a move after the opening deal, in playouts or along `line`."""
    generator = random.Random(0)
    steps = 0
    for planned in (line, *[()] * _PLAYOUTS):
        state = game.new_initial_state()
        opening = True
        for depth in itertools.count():
            actor, actions = states.choices(state)
            if actor == TERMINAL or (steps > _STEPS and depth >= len(planned)):
                break
            action = planned[depth] if depth < len(planned) else generator.choice(actions)
            opening = opening and actor == CHANCE
            steps = steps + 1
            if not opening and len(actions) > 1:
                other = generator.choice([each for each in actions if each != action])
                if (blind := _misses(state.child(action), state.child(other), key)) is not None:
                    mover = "chance" if actor == CHANCE else f"player {actor}"
                    raise NoOpeningError(
                        f"player {blind} does not see the move of {mover} {states.where(state)}"
                    )
            state.apply_action(action)


def _misses(first: pyspiel.State, second: pyspiel.State, key: KeyFunction) -> int | None:
    """A player to whom two states look alike at the next decision, if chance treats them alike."""
    while states.actor(first) == states.actor(second) == CHANCE:
        shared = set(states.choices(first)[1]) & set(states.choices(second)[1])
        if not shared:
            return None
        first.apply_action(min(shared))
        second.apply_action(min(shared))
    if min(states.actor(first), states.actor(second)) < 0:
        return None
    players = range(first.get_game().num_players())
    return next((player for player in players if key(first, player) == key(second, player)), None)
