"""What everyone at the table can see of a poker state: the board, the chips and the moves."""

import dataclasses
import math
import re
from typing import NamedTuple

import pyspiel

from vr_mccfr.games import moves, own_names, states
from vr_mccfr.games.poker import amounts, universal
from vr_mccfr.games.poker.betting import SEATS
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.games.poker.spot import SpotGame, SpotState


class Move(NamedTuple):
    """A player's action, in a poker player's words."""

    name: str  # the game's own, such as `bet:94` or `Call`
    word: str  # what to type for it in a line, such as `check` for a `Call` that costs nothing
    size: str  # such as `52% pot` or `to 200`; empty for a fold or a check
    raised: float  # the chips that it puts in beyond a call
    total: float = 0  # the player's chips in this round after a bet or a raise

    def __str__(self) -> str:
        return f"{self.word} ({self.size})" if self.size else self.word


@dataclasses.dataclass(frozen=True)
class Situation:
    """The public side of a state after the hands are dealt."""

    seats: tuple[str, ...]  # each player's name, such as `OOP` or `big blind`
    board: tuple[str, ...]  # the cards, in the order in which they came
    stakes: tuple[float, ...]  # what each player has put in the pot, this round's bets included
    behind: tuple[float, ...]  # each player's chips; infinite in a limit game
    words: tuple[str, ...]  # one for each public move since the start of the full game
    moves: tuple[Move, ...]  # the legal actions; none unless a player acts
    places: int = 0  # the most decimal places that an amount has

    def chips(self, player: int) -> str:
        """Returns a phrase such as `pot 274, 910 behind`."""
        phrase = f"pot {amounts.text(sum(self.stakes), self.places)}"
        if math.isfinite(self.behind[player]):
            phrase += f", {amounts.text(self.behind[player], self.places)} behind"
        return phrase

    def summary(self, player: int) -> str:
        """Returns a phrase such as `board Qs Jh 2h, pot 274, 910 behind`."""
        return (f"board {' '.join(self.board)}, " if self.board else "") + self.chips(player)


def describe(poker: Poker, state: pyspiel.State) -> Situation:
    """Returns the situation at a state of `poker.game`, by replaying the moves that led to it."""
    game = own_names.full_game(poker.game)
    history = own_names.full_state(state).history()
    if isinstance(game, SpotGame):
        dealt = 2  # the moves that deal the hands
        board = list(game.board)
        stacks = [game.stake(game.rules.stack)] * 2
        places = game.rules.places
    else:
        dealt = 2 * poker.hole_cards
        board = []
        stacks = universal.rules(game).get("stack", [math.inf] * 2)
        places = 0
    now = states.replay(game, history[:dealt])
    words = []
    current_round, blinds = _round_and_stakes(now)
    settled = blinds[0] if blinds[0] == blinds[1] else 0  # each player's chips of earlier rounds
    for action in history[dealt:]:
        if now.is_chance_node():
            board.append(action)
            words.append(poker.deck.name(action))
        else:
            words.append(_move(now, action, settled, stacks, places).word)
        now.apply_action(action)
        next_round, stakes = _round_and_stakes(now)
        if next_round != current_round:
            current_round = next_round
            settled = min(stakes)
    _, stakes = _round_and_stakes(now)
    legal = states.legal(now) if states.actor(now) >= 0 else []
    return Situation(
        seats=seats(poker),
        board=tuple(map(poker.deck.name, board)),
        stakes=stakes,
        behind=tuple(stack - stake for stack, stake in zip(stacks, stakes, strict=True)),
        words=tuple(words),
        moves=tuple(_move(now, action, settled, stacks, places) for action in legal),
        places=places,
    )


def seats(poker: Poker) -> tuple[str, ...]:
    """Returns each player's name: by position in a spot, and otherwise by the blind."""
    game = own_names.full_game(poker.game)
    if isinstance(game, SpotGame):
        return SEATS
    blinds = universal.rules(game)["blind"]
    if blinds[0] == blinds[1]:
        return "player 0", "player 1"
    return tuple("big blind" if blind == max(blinds) else "small blind" for blind in blinds)


def _round_and_stakes(state: pyspiel.State) -> tuple[int, tuple[float, ...]]:
    """Returns a number for the betting round, and the chips that each player has put in."""
    if isinstance(state, SpotState):
        return len(state.board), state.stakes()
    pattern = r"\[Round (\d+)\].*\[PlayerContribution: (\d+) (\d+)\]"
    number, *stakes = map(int, re.findall(pattern, state.observation_string(0))[0])
    return number, tuple(stakes)


def _move(
    state: pyspiel.State, action: int, settled: float, stacks: list[float], places: int
) -> Move:
    """Describes an action by the chips that it adds. `settled` is the stake of earlier rounds."""
    player = state.current_player()
    name = moves.short_name(state, action)
    word = name.lower()
    _, before = _round_and_stakes(state)
    _, after = _round_and_stakes(state.child(action))
    paid = after[player] - before[player]
    if not paid:
        return Move(name, word if word == "fold" else "check", size="", raised=0)
    raised = after[player] - max(before)
    if raised <= 0:
        return Move(name, "call", size=amounts.text(paid, places), raised=0)
    is_raise = max(before) > settled
    total = round(after[player] - settled, places)
    if not word[-1].isdigit():  # The name does not say how much.
        size = f"to {total:.0f}" if is_raise else f"{total:.0f}"
    elif after[player] == stacks[player]:
        size = "all-in"
    else:
        pot_after_call = 2 * max(before)
        size = f"{raised / pot_after_call:.0%} pot"
    if is_raise and word == "bet":
        word = "raise"
    return Move(name, word, size, raised, total)
