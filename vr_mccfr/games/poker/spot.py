"""A poker spot as a game: a board, two ranges, a pot, a stack and some bet sizes."""

import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from vr_mccfr.games import own_names, states
from vr_mccfr.games.deals.card_deals import DealsCards, MoveForEach
from vr_mccfr.games.deals.opening_deals import Cards, Deal
from vr_mccfr.games.observers import Observer
from vr_mccfr.games.poker import amounts, arguments, evaluator, rounding, tree_size
from vr_mccfr.games.poker.arguments import ByPlayer, ByRound
from vr_mccfr.games.poker.betting import CALL, RIVER, ROUNDS, SEATS, Betting, Option, Rules
from vr_mccfr.games.poker.ranges import (
    FULL_DECK,
    Hand,
    Range,
    format_range,
    hand_name,
    parse_board,
    parse_ranges,
)
from vr_mccfr.games.poker.sizes import TypedSizes, parse_sizes
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Ints

SHORT_NAME = "poker_spot"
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
    pot: float,
    stack: float,
    bets: ByPlayer[TypedSizes] = "100%,a",
    raises: ByPlayer[TypedSizes] = "100%,a",
    donks: ByRound[TypedSizes | None] = None,
    max_raises: ByPlayer[int | None] = None,
    all_in_threshold: str | float | None = None,
    chip: float | None = None,
) -> "SpotGame":
    """A heads-up no-limit hold'em game that starts on a flop, turn or river.

        spot("Qs Jh 2h 7c 3d", ("QQ+,AKs,A5s:0.5", "22+,AQ"), pot=100, stack=400, bets="50%,a")

    Player 0 is out of position. Payoffs are net of half the pot each, so they sum to 0.
    `bets`, `raises`, `donks` and `max_raises` also take a dict by `flop`, `turn` and `river`. All
    but `donks` take one value for each player too, as `{"oop": ..., "ip": ...}`.

    Args:
        board: three, four or five cards, in the order in which they came.
        ranges: a range string for each player, such as `TT+,A9s-A6s,AsKh:50%`.
        pot: what is in the middle, in any unit. Every figure and name is then in that unit.
        stack: what each player has behind.
        bets: the sizes of a round's first bet: `52%` of the pot, `20c` in the pot's own unit, `3e`
            for the first of three equal shares of the pot that end all-in, or `a` for all-in.
        raises: likewise. `45%` raises by that share of the pot after calling, and `2.5x` raises to
            that multiple of the last bet.
        donks: OOP's sizes for opening a round after calling a bet or raise in the round before. By
            default they are its `bets`.
        max_raises: a player may raise only while the round has had fewer raises than this.
        all_in_threshold: such as `67%`. A bet or raise that would bring the player's total in this
            spot to that share of `stack` becomes all-in.
        chip: the unit to which sizes are rounded, and the least bet. By default it is 1 if `pot`
            and `stack` are whole, and otherwise 0.01.

    Raises:
        ValueError: for anything that cannot be read, and for a tree that is too large.
    """
    game = build(
        board,
        ranges,
        pot=pot,
        stack=stack,
        bets=bets,
        raises=raises,
        donks=donks,
        max_raises=max_raises,
        all_in_threshold=all_in_threshold,
        chip=chip,
    )
    doubts = [*arguments.doubts(len(game.board), bets, raises, donks), rounding.doubt(game.rules)]
    for doubt in filter(None, doubts):
        warnings.warn(doubt, stacklevel=2)
    return game


def build(board: str, ranges: Sequence[str], **betting: object) -> "SpotGame":
    """What `spot` returns, but with no warnings, as befits a spot that comes back from a file."""
    cards = parse_board(board)
    if len(cards) not in ROUNDS:
        raise ValueError(
            f"The board {errors.excerpt(board)!r} has {len(cards)} cards. Give 3 for a flop, 4 for "
            "a turn or 5 for a river."
        )
    rules = arguments.to_rules(len(cards), **betting)
    return SpotGame(cards, parse_ranges(ranges, cards, FULL_DECK, hole_cards=2, players=2), rules)


class SpotGame(pyspiel.Game, own_names.Ours, DealsCards):  # type: ignore[misc]
    """The game that `spot` makes.

    Chance first deals each player a hand, by its number in that player's range. Then come the
    betting (0 folds, 1 checks or calls, and the sizes follow from the smallest up) and one chance
    move for each later board card, which is the card's number.

    Attributes:
        board: the numbers of the cards on the board at the start, in the order given.
        pot: what is in the middle at the start, in the user's unit.
        stack: what each player has behind at the start, likewise.
        rules: the betting.
        tree_size: how large the tree is.
        opening: the deal of the two hands.
    """

    card_deal: MoveForEach

    def __init__(self, board: tuple[int, ...], ranges: list[Range], rules: Rules) -> None:
        self.board = board
        self.pot = amounts.value(rules.pot, rules.places)
        self.stack = amounts.value(rules.stack, rules.places)
        self.rules = rules
        self._ranges = ranges
        self.tree_size = tree_size.checked(rules)
        cards = Cards(
            held=[np.array(list(weights.keys())) for weights in ranges],
            weight=[np.array(list(weights.values())) for weights in ranges],
            state=lambda held: states.replay(self, self.deal_moves(held)),
        )
        every_hand = list(map(tuple, FULL_DECK.hands(2).tolist()))
        self.card_deal = MoveForEach(cards, every_hand=every_hand)
        self.opening = self.card_deal.opening
        self.options = functools.cache(rules.options)
        most = self.stake(rules.stack)  # that a player can win or lose
        info = pyspiel.GameInfo(
            num_distinct_actions=2 + rules.most_sizes(),  # with fold and call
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
        return 2 + RIVER - len(self.board)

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

    def stake(self, ticks: int) -> float:
        """In the user's unit, half the starting pot and what a player has put in since."""
        return amounts.value(self.rules.pot + 2 * ticks, self.rules.places) / 2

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
            **arguments.from_rules(self.rules),
        }

    def __str__(self) -> str:
        pot = self.rules.name_of(self.rules.pot)
        stack = self.rules.name_of(self.rules.stack)
        return f"poker spot {FULL_DECK.names(self.board)} (pot {pot}, stack {stack})"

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
        game = self._at.game
        now = self._at.betting
        return game.stake(now.settled + now.bets[0]), game.stake(now.settled + now.bets[1])

    def all_in_action(self) -> int | None:
        """The legal action that puts in all of the acting player's chips, if there is one."""
        game = self._at.game
        now = self._at.betting
        behind = game.rules.stack - now.settled
        if behind in now.bets:  # The opponent is all-in.
            return CALL
        for action, option in self._options().items():
            if behind in option.after.bets:
                return action
        return None

    def actions_of_size(self, typed: str) -> list[int]:
        """The legal bet or raise that a size such as `75%` comes to here, if there is one."""
        now = self._at.betting
        try:
            sizes = parse_sizes(typed, "raises" if any(now.bets) else "bets")
        except ValueError:
            return []
        totals = self._at.game.rules.totals(now, sizes)
        sized = {action: option for action, option in self._options().items() if action > CALL}
        return [action for action, option in sized.items() if max(option.after.bets) in totals]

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
        return f"{SEATS[player]} {hand} | "

    def _public(self) -> str:
        at = self._at
        rules = at.game.rules
        pot = rules.pot + 2 * at.betting.settled + sum(at.betting.bets)
        line = f" |{at.line}" if at.line else ""
        return f"board {_board_name(at.board)} | pot {rules.name_of(pot)}{line}"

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
