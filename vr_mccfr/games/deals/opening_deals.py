"""A game's opening deal: each player's hands, and how likely each deal of them is.

A *hand* is an information state after chance's first moves. A *deal* is a hand for each player.
Kuhn poker has 3 hands for each player, and 6 deals of probability 1/6.

A small opening is `Listed` history by history. A large one must be `Drawn` from one deck, so that
its hands can be written down as sets of cards.
"""

import abc
import functools
import itertools
import math
import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import own_names, states
from vr_mccfr.games.identity import instances
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.jit import Flags, Floats, Ints

Deal = tuple[int, ...]  # the number of each player's hand
Moves = tuple[int, ...]

_MOST_LISTED = 50_000  # histories of an opening that is listed, going by its first one
_LISTING_SLACK = 2  # Listing gives up at this many times `_MOST_LISTED` histories.
_TABLE_SLACK = 200  # A table of deals may have this many times `_MOST_LISTED` cells.
_LONGEST_OPENING = 100  # chance moves
_MOST_HANDS = 25_000  # of one player, in an opening that is drawn
_TRIALS = 50  # random deals that test whether the order of the cards matters
_EQUAL_ODDS = 1e-12  # Probabilities that differ by less count as equal.
# `check_public` plays at most so many random lines, and ends them after so many moves in all.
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
        # For each player, [hands, cards] the place of each card in `deck`.
        places = [np.searchsorted(deck, held) for held in self.held]
        for first, second in itertools.combinations(range(len(places)), 2):
            disjoint = _disjoint(places[first], places[second], len(deck))
            along_both = [size if k in (first, second) else 1 for k, size in enumerate(joint.shape)]
            joint *= disjoint.reshape(along_both)
        return joint


def _disjoint(first: Ints, second: Ints, deck_size: int) -> Flags:
    """Returns [first's hands, second's hands] whether the two share no card.

    Both arrays are [hands, cards], with cards below `deck_size`. A table says which second hands
    lack each card, so that a first hand needs only one row of it for each of its cards.
    """
    lacks = np.ones((deck_size, len(second)), bool)  # [deck, second's hands]
    lacks[second.T, np.arange(len(second))] = False
    return np.asarray(lacks[first.T].all(axis=0))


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
    declared = own_names.our(game, "opening", None)
    if isinstance(declared, OpeningDeal):
        return declared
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
        if len(widths) > _LONGEST_OPENING:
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
            for action, probability in reversed(states.outcomes(state)):
                stack.append(((*moves, action), odds * probability, state.child(action)))


def _check_table_size(counts: Iterable[int]) -> None:
    """Raises if players with so many hands each make too large a table of deals."""
    if math.prod(counts) > _TABLE_SLACK * _MOST_LISTED:
        raise NoOpeningError("its players have too many hands", too_large=True)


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
        # The first history of each deal, and the state after it.
        self._examples: dict[Deal, tuple[Moves, pyspiel.State]] = {}
        # For each player, the number of each hand by its key. They count up as they first appear.
        hands: list[dict[str, int]] = [{} for _ in range(game.num_players())]
        self.chance_nodes = 0
        for moves, odds, state in chance_runs(game.new_initial_state()):
            if states.actor(state) == CHANCE:
                self.chance_nodes += 1
                continue
            deal = tuple(
                numbers.setdefault(key(state, player), len(numbers))
                for player, numbers in enumerate(hands)
            )
            self.histories[moves] = deal, odds
            self._examples.setdefault(deal, (moves, state))
            if len(self.histories) > _LISTING_SLACK * _MOST_LISTED:
                raise NoOpeningError("its opening deal has too many outcomes", too_large=True)
        self.counts = tuple(map(len, hands))
        self._lengths = sorted(set(map(len, self.histories)))

    def tables(self) -> tuple[Floats, Floats]:
        """Returns [hands, ..., hands] each deal's probability, and the number of its histories."""
        _check_table_size(self.counts)
        prior = np.zeros(self.counts)
        ways = np.zeros(self.counts)
        for deal, odds in self.histories.values():
            prior[deal] += odds
            ways[deal] += 1
        return prior, ways

    def moves(self, deal: Deal) -> list[int]:
        """Returns the first of the deal's histories."""
        moves, _ = self._examples[deal]
        return list(moves)

    def read(self, history: Sequence[int]) -> tuple[Deal, int] | None:
        """Returns the deal that starts a history and its length, or None if it is unfinished."""
        for length in self._lengths:
            entry = self.histories.get(tuple(history[:length]))
            if entry is not None:
                deal, _ = entry
                return deal, length
        return None

    def state(self, deal: Deal) -> pyspiel.State:
        """Returns a new state after the first of the deal's histories."""
        _, state = self._examples[deal]
        return state.clone()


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
        self._known = is_known(game)
        self.deck = [card for card, _ in states.outcomes(game.new_initial_state())]
        generator = random.Random(0)
        example = self._shuffled(generator)
        self.length = len(example)
        self._owner = self._find_owners(example, key)  # [length] the player who gets each card

        sizes = [self._owner.count(player) for player in range(game.num_players())]
        if max(math.comb(len(self.deck), size) for size in sizes) > _MOST_HANDS:
            raise NoOpeningError(
                f"a player has over {_MOST_HANDS:,} possible hands", too_large=True
            )
        by_player = [list(itertools.combinations(sorted(self.deck), size)) for size in sizes]
        # For each player, the number of each hand by its cards.
        self._numbers = [{hand: k for k, hand in enumerate(hands)} for hands in by_player]
        self.cards = Cards(
            held=[np.array(hands, int) for hands in by_player],
            weight=[np.ones(len(hands)) for hands in by_player],
            state=lambda held: self._after(self.dealing(held)),
        )
        self.chance_nodes = sum(math.perm(len(self.deck), dealt) for dealt in range(self.length))
        self._orders = math.prod(map(math.factorial, sizes))  # the histories of one deal
        for _ in range(_TRIALS):
            if not self._looks_sorted(self._shuffled(generator), key):
                raise NoOpeningError(
                    "its opening deal is large, and the order of its cards matters"
                )

    def dealing(self, held: Sequence[Sequence[int]]) -> list[int]:
        """Returns the moves that give each player these cards."""
        left = [iter(cards) for cards in held]
        return [int(next(left[owner])) for owner in self._owner]

    def tables(self) -> tuple[Floats, Floats]:
        """Returns [hands, ..., hands] each deal's probability, and the number of its orders."""
        _check_table_size(map(len, self.cards.held))
        possible = self.cards.joint()
        return possible / possible.sum(), possible * self._orders

    def moves(self, deal: Deal) -> list[int]:
        """Returns the history of the deal in which each hand comes low card first."""
        return self.dealing([held[hand] for held, hand in zip(self.cards.held, deal, strict=True)])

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

    def _find_owners(self, example: list[int], key: KeyFunction) -> list[int]:
        """Returns the player who gets each card of the deal.

        Each card of the example is replaced in turn by one that was not dealt. Its owner is the
        only player whose information state changes.
        """
        spare = next((card for card in self.deck if card not in example), None)
        if spare is None:
            raise NoOpeningError("its opening deal has too many outcomes", too_large=True)
        before = self._info_states(example, key)
        owners = []
        for place in range(len(example)):
            after = self._info_states([*example[:place], spare, *example[place + 1 :]], key)
            noticed = [player for player in range(len(before)) if after[player] != before[player]]
            if len(noticed) != 1:
                raise NoOpeningError("its opening deal is large, and not all of private cards")
            owners.append(noticed[0])
        return owners

    def _looks_sorted(self, moves: list[int], key: KeyFunction) -> bool:
        """Whether a deal looks to every player as it does with each hand low card first."""
        opening = self.read(moves) if len(moves) == self.length else None
        if opening is None:
            return False
        deal, _ = opening
        return self._info_states(moves, key) == self._info_states(self.moves(deal), key)

    def _info_states(self, moves: list[int], key: KeyFunction) -> list[str]:
        """Returns each player's information state after these chance moves."""
        state = self._after(moves)
        return [key(state, player) for player in range(self._game.num_players())]

    def _after(self, moves: list[int]) -> pyspiel.State:
        """A game that we have not read may forbid a deal, and must not be given an illegal move."""
        state = self._game.new_initial_state()
        for move in moves:
            if not self._known and move not in states.choices(state)[1]:
                raise NoOpeningError("its opening deal is large, and not from one shuffled deck")
            state.apply_action(move)
        return state

    def _shuffled(self, generator: random.Random) -> list[int]:
        """Returns the moves of a random deal, and checks that each draws from the cards left."""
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
    return outcomes.keys() == set(deck) and np.ptp(list(outcomes.values())) < _EQUAL_ODDS


def check_public(game: pyspiel.Game, key: KeyFunction, line: Sequence[int] = ()) -> None:
    """Raises if some player misses a move after the opening deal, in playouts or along `line`.

    Each move is compared with a random other one. A player whose information state is the same
    after both has missed it.
    """
    generator = random.Random(0)
    steps = 0
    random_lines: list[Sequence[int]] = [()] * _PLAYOUTS  # None of their moves is planned.
    for planned in (line, *random_lines):
        state = game.new_initial_state()
        in_opening = True
        for depth in itertools.count():
            actor, actions = states.choices(state)
            is_planned = depth < len(planned)
            if actor == TERMINAL or (steps > _STEPS and not is_planned):
                break
            action = planned[depth] if is_planned else generator.choice(actions)
            in_opening = in_opening and actor == CHANCE
            steps += 1
            if not in_opening and len(actions) > 1:
                other = generator.choice([legal for legal in actions if legal != action])
                blind = _misses(state.child(action), state.child(other), key)
                if blind is not None:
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
    if states.actor(first) < 0 or states.actor(second) < 0:  # One of them is at no decision.
        return None
    players = range(first.get_game().num_players())
    return next((player for player in players if key(first, player) == key(second, player)), None)
