"""A poker spot as a game: a board, two ranges, a pot, a stack and some bet sizes."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.games import own_names, states
from vr_mccfr.games.deals.card_deals import DealsCards, MoveForEach
from vr_mccfr.games.deals.opening_deals import Cards, Deal
from vr_mccfr.games.observers import Observer
from vr_mccfr.games.poker import evaluator, sizes
from vr_mccfr.games.poker.betting import CALL, Betting, Option, Rules
from vr_mccfr.games.poker.ranges import (
    FULL_DECK,
    Hand,
    Range,
    format_range,
    hand_name,
    parse_board,
    parse_ranges,
)
from vr_mccfr.games.poker.sizes import TypedSizes
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Ints

SHORT_NAME = "poker_spot"
_SEATS = ("OOP", "IP")  # out of position, and in position
_MOST_CHIPS = 10**12  # Sums of these, and half a pot, are exact as floats.
_HANDS = math.comb(FULL_DECK.size, 2)  # Each has a number, in a player's range or after it.
_Kind = pyspiel.GameType
_TYPE = _Kind(
    short_name=SHORT_NAME,
    long_name="Poker spot",
    dynamics=_Kind.Dynamics.SEQUENTIAL,
    chance_mode=_Kind.ChanceMode.EXPLICIT_STOCHASTIC,
    information=_Kind.Information.IMPERFECT_INFORMATION,
    utility=_Kind.Utility.ZERO_SUM,
    reward_model=_Kind.RewardModel.TERMINAL,
    max_num_players=2,
    min_num_players=2,
    provides_information_state_string=True,
    provides_information_state_tensor=False,
    provides_observation_string=True,
    provides_observation_tensor=False,
    parameter_specification={},
)


def spot(
    board: str,
    ranges: Sequence[str],
    *,
    pot: int,
    stack: int,
    bets: TypedSizes = "100%,a",
    raises: TypedSizes = "100%,a",
) -> "SpotGame":
    """A heads-up no-limit hold'em game that starts on a flop, turn or river.

        spot("Qs Jh 2h 7c 3d", ("QQ+,AKs,A5s:0.5", "22+,AQ"), pot=100, stack=400, bets="50%,a")

    Player 0 is out of position. Payoffs are net of half the pot each, so they sum to 0.

    Args:
        board: three, four or five cards, in the order in which they came.
        ranges: a range string for each player, such as `TT+,A9s-A6s,AsKh:50%`.
        pot: the chips in the middle.
        stack: the chips that each player has behind.
        bets: the sizes of a round's first bet: `52%` of the pot, or `a` for all-in. A dict gives
            them for each of `flop`, `turn` and `river`.
        raises: likewise. `45%` raises by that share of the pot after calling, and `2.5x` raises to
            that multiple of the last bet.

    Raises:
        ValueError: for anything that cannot be read, and for a tree that is too large.
    """
    cards = parse_board(board)
    if len(cards) not in sizes.ROUNDS:
        raise ValueError(
            f"The board {errors.excerpt(board)!r} has {len(cards)} cards. Give 3 for a flop, 4 for "
            "a turn or 5 for a river."
        )
    rules = Rules(
        len(cards),
        _chips("pot", pot),
        _chips("stack", stack),
        sizes.parse_rounds(bets, "bets", len(cards)),
        sizes.parse_rounds(raises, "raises", len(cards)),
    )
    return SpotGame(cards, parse_ranges(ranges, cards, FULL_DECK, hole_cards=2, players=2), rules)


def _chips(name: str, value: object) -> int:
    try:
        chips = errors.whole_number(name, value, 1)
    except (ValueError, OverflowError):
        chips = 0
    if not 1 <= chips <= _MOST_CHIPS:
        raise ValueError(
            f"{name} must be a whole number of chips from 1 to {_MOST_CHIPS:,}, not "
            f"{errors.excerpt(repr(value), 40)}. Count in a smaller unit if need be: 5.5 big "
            "blinds as 550."
        )
    return chips


class SpotGame(pyspiel.Game, own_names.Ours, DealsCards):  # type: ignore[misc]
    """The game that `spot` makes.

    Chance first deals each player a hand, by its number in that player's range. Then come the
    betting (0 folds, 1 checks or calls, and the sizes follow from the smallest up) and one chance
    move for each later board card, which is the card's number.

    Attributes:
        board: the numbers of the cards on the board at the start, in the order given.
        pot: the chips in the middle at the start.
        stack: the chips that each player has behind at the start.
        rules: the betting.
        tree_size: how large the tree is.
        opening: the deal of the two hands.
    """

    card_deal: MoveForEach

    def __init__(self, board: tuple[int, ...], ranges: list[Range], rules: Rules) -> None:
        self.board = board
        self.pot = rules.pot
        self.stack = rules.stack
        self.rules = rules
        self._ranges = ranges
        self.tree_size = rules.checked_size()
        cards = Cards(
            held=[np.array(list(weights.keys())) for weights in ranges],
            weight=[np.array(list(weights.values())) for weights in ranges],
            state=lambda held: states.replay(self, self.deal_moves(held)),
        )
        every_hand = list(map(tuple, FULL_DECK.hands(2).tolist()))
        self.card_deal = MoveForEach(cards, every_hand=every_hand)
        self.opening = self.card_deal.opening
        self.options = functools.cache(rules.options)
        most = rules.pot / 2 + rules.stack  # that a player can win or lose
        most_sizes = max(map(len, [*rules.bets.values(), *rules.raises.values()]))
        info = pyspiel.GameInfo(
            num_distinct_actions=2 + most_sizes,  # with fold and call
            max_chance_outcomes=max(FULL_DECK.size, *map(len, ranges)),
            num_players=2,
            min_utility=-most,
            max_utility=most,
            utility_sum=0.0,
            max_game_length=self.tree_size.moves,
        )
        super().__init__(_TYPE, info, {})

    def new_initial_state(self) -> "SpotState":
        """The state before any hand is dealt."""
        return SpotState(self)

    def max_chance_nodes_in_history(self) -> int:
        """The two hands, and the board cards that are still to come."""
        return 2 + max(sizes.ROUNDS) - len(self.board)

    def make_py_observer(
        self,
        iig_obs_type: pyspiel.IIGObservationType | None = None,
        params: dict[str, object] | None = None,
    ) -> Observer:
        """The object through which OpenSpiel's C++ code asks what the players know."""
        return Observer(self, iig_obs_type, params)

    def hand(self, player: int, move: int) -> Hand:
        """The cards that a chance move of the deal gives to the player."""
        return self.card_deal.listed[player][move]

    def histories(self) -> int:
        """The number of histories in the whole game."""
        deals = int(np.count_nonzero(self.opening.joint))
        return self.opening.chance_nodes + deals * self.tree_size.histories

    def own_state(self, state: pyspiel.State, player: int) -> "SpotState | None":
        """A state of this game that looks to the player as the given one does, or else None.

        The given one may be of a subgame, or of a spot that differs from this one in its ranges.
        """
        state = own_names.full_state(state)
        if not isinstance(state, SpotState):
            return None
        other_game = state.get_game()
        if not self.plays_like(other_game):
            return None
        history = state.history()
        if len(history) < 2:  # The hands are still being dealt.
            return state if other_game is self else None
        held, _ = other_game.dealt_cards(history)
        deal = self.deal_moves(held)
        if other_game is self and self.opening.in_ranges(deal):
            return state
        stand_in = self.opening.stand_in(deal, player, state.board)
        return None if stand_in is None else states.replay(self, [*stand_in, *history[2:]])

    def plays_like(self, other: "SpotGame") -> bool:
        """Whether two spots differ at most in their ranges and in the order of the flop's cards."""
        return other is self or (
            self.rules == other.rules and _board_name(self.board) == _board_name(other.board)
        )

    def has_ranges_of(self, other: "SpotGame") -> bool:
        """Whether two spots give each player the same hands, with the same weights."""
        return self._ranges == other._ranges

    def arguments(self) -> dict[str, Any]:
        """The arguments of `spot` that make this game, as JSON values."""
        return {
            "board": FULL_DECK.names(self.board),
            "ranges": [format_range(weights) for weights in self._ranges],
            "pot": self.pot,
            "stack": self.stack,
            "bets": sizes.format_rounds(self.rules.bets),
            "raises": sizes.format_rounds(self.rules.raises),
        }

    def __str__(self) -> str:
        return f"poker spot {FULL_DECK.names(self.board)} (pot {self.pot}, stack {self.stack})"

    __repr__ = __str__


class _Position(NamedTuple):
    """All that a state holds. It never changes, so the clones of a state share it."""

    game: SpotGame
    deal: Deal  # the chance moves that have dealt hands so far
    board: tuple[int, ...]
    betting: Betting
    line: str  # the names of the moves since the deal, each after a space

    def __deepcopy__(self, memo: object) -> "_Position":
        return self


class SpotState(pyspiel.State, own_names.Ours):  # type: ignore[misc]
    """A history of a `SpotGame`."""

    def __init__(self, game: SpotGame) -> None:
        super().__init__(game)
        self._at = _Position(game, (), game.board, Betting(len(game.board), CHANCE), "")

    @property
    def board(self) -> tuple[int, ...]:
        """The numbers of the cards on the board, in the order in which they came."""
        return self._at.board

    def stakes(self) -> tuple[float, float]:
        """What each player has put in, with half of the starting pot each."""
        now = self._at.betting
        shared = self._at.game.pot / 2 + now.settled
        return shared + now.bets[0], shared + now.bets[1]

    def all_in_action(self) -> int | None:
        """The legal action that puts in all of the acting player's chips, if there is one."""
        game = self._at.game
        now = self._at.betting
        behind = game.stack - now.settled
        if behind in now.bets:  # The opponent is all-in.
            return CALL
        for action, option in self._options().items():
            if behind in option.after.bets:
                return action
        return None

    def current_player(self) -> int:
        """The player to act, `CHANCE` or `TERMINAL`."""
        return self._at.betting.actor

    def is_terminal(self) -> bool:
        """Whether a player has folded, or the showdown has come."""
        return self._at.betting.actor == TERMINAL

    def chance_outcomes(self) -> list[tuple[int, float]]:
        """The next player's hands during the deal, and afterwards the cards left in the deck."""
        at = self._at
        if len(at.deal) < 2:
            return at.game.opening.outcomes(at.deal)
        gone = {*at.board, *self._hand(0), *self._hand(1)}
        probability = 1 / (FULL_DECK.size - len(gone))
        return [(card, probability) for card in range(FULL_DECK.size) if card not in gone]

    def returns(self) -> list[float]:
        """Each player's winnings, net of half the starting pot."""
        now = self._at.betting
        if now.actor != TERMINAL:
            return [0.0, 0.0]
        loser = now.folded
        if loser is None:
            table = _strengths(frozenset(self._at.board))
            first = table[self._hand(0)]
            second = table[self._hand(1)]
            if first == second:
                return [0.0, 0.0]
            loser = 1 if first > second else 0
        lost = self.stakes()[loser]
        return [lost, -lost] if loser == 1 else [-lost, lost]

    def information_state_string(self, player: int | None = None) -> str:
        """For example `OOP AsKh | board QsJh2h Kd | pot 368 | check bet:94 call Kd`."""
        return self._seat(player) + self._public()

    def observation_string(self, player: int | None = None) -> str:
        """The same as the information state, since the line stays in view."""
        return self.information_state_string(player)

    def __str__(self) -> str:
        return self._seat(0) + self._seat(1) + self._public()

    def __deepcopy__(self, memo: object) -> "SpotState":
        return self.clone()

    def __reduce__(self) -> tuple[Any, ...]:
        return states.replay, (self._at.game, self.history())

    def _seat(self, player: int | None) -> str:
        player = self.current_player() if player is None else player
        if player not in (0, 1):
            raise ValueError(f"No player acts {states.where(self)}. Ask for player 0 or 1.")
        hand = hand_name(self._hand(player)) if player < len(self._at.deal) else "-"
        return f"{_SEATS[player]} {hand} | "

    def _public(self) -> str:
        at = self._at
        pot = at.game.pot + 2 * at.betting.settled + sum(at.betting.bets)
        line = f" |{at.line}" if at.line else ""
        return f"board {_board_name(at.board)} | pot {pot}{line}"

    def _hand(self, player: int) -> Hand:
        return self._at.game.hand(player, self._at.deal[player])

    def _options(self) -> dict[int, Option]:
        now = self._at.betting
        return self._at.game.options(now) if now.actor >= 0 else {}

    def _legal_actions(self, player: int) -> list[int]:
        return list(self._options())

    def _apply_action(self, action: int) -> None:
        game, deal, board, now, line = self._at
        if len(deal) < 2 and 0 <= action < _HANDS:
            if deal:  # This is the second hand, so the betting begins.
                now = now._replace(actor=0)
            self._at = _Position(game, (*deal, action), board, now, line)
        elif now.actor == CHANCE and 0 <= action < FULL_DECK.size and action not in board:
            line = f"{line} {FULL_DECK.name(action)}"
            self._at = _Position(game, deal, (*board, action), game.rules.after_card(now), line)
        elif option := self._options().get(action):
            self._at = _Position(game, deal, board, option.after, f"{line} {option.name}")
        else:
            raise ValueError(f"{action} is not a legal action {states.where(self)}.")

    def _action_to_string(self, player: int, action: int) -> str:
        at = self._at
        if len(at.deal) < 2 and player == CHANCE:
            return hand_name(at.game.hand(len(at.deal), action))
        if player == CHANCE:
            return FULL_DECK.name(action)
        option = self._options().get(action)
        return option.name if option else f"action:{action}"


@functools.lru_cache(maxsize=4096)
def _board_name(board: tuple[int, ...]) -> str:
    """The flop from its highest card down, since its order means nothing, then the later cards."""
    return " ".join([hand_name(board[:3]), *map(FULL_DECK.name, board[3:])])


@functools.lru_cache(maxsize=2048)  # A flop leads to 1,176 sets of five cards.
def _strengths(board: frozenset[int]) -> Ints:
    """[low card, high card] the strength of each hand with a full board."""
    hands = FULL_DECK.hands(2, without=board)
    table = np.zeros((FULL_DECK.size, FULL_DECK.size), np.int32)
    masks = FULL_DECK.masks(hands) | FULL_DECK.masks(np.array(list(board)))
    table[hands[:, 0], hands[:, 1]] = evaluator.strengths_of_masks(masks)
    return table
