"""Lines as people type them, such as `check bet:94 call Kd`."""

import re

import pyspiel

from vr_mccfr.games import moves, states
from vr_mccfr.games.poker import reading
from vr_mccfr.games.poker.ranges import parse_board
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.poker import situations
from vr_mccfr.runtime import errors

_VERB = "(?:bet|raise)(?: to)?"
_NUMBER = r"(?:\d{1,13}(?:\.\d{0,18})?|\.\d{1,18})"


def follow(poker: Poker, line: str) -> pyspiel.State:
    """Returns the decision at the end of a line, with any hands that its cards leave possible.

    Raises `ValueError`, with what is possible instead, if the line does not lead to a decision.
    """
    if not isinstance(line, str):
        raise ValueError(
            "line must be a string such as 'check bet:94 call Kd', not "
            f"{errors.excerpt(repr(line), 80)}."
        )
    reader = _Reader(poker)
    try:
        for word in _words(line, reading.is_spot(poker.game)):
            reader.read(word)
        reader.check_betting_goes_on()
        if reader.state.is_chance_node():
            raise ValueError(f"It ends where a card is dealt. {reader.possible_cards()}")
    except ValueError as error:
        raise ValueError(f"The line {errors.excerpt(line)!r} has no table. {error}") from None
    return reader.state


def _words(line: str, is_spot: bool) -> list[str]:
    """Splits a line, and keeps `all in`, `bet 75%` and `raise to 250` in one piece.

    Outside a spot, `pot` is a move of its own.
    """
    text = " ".join(re.sub("[,;]", " ", line).split()).replace(" %", "%")
    size = r"\.?\d\S*(?: pot)?|pot|e" if is_spot else r"\d+"
    pattern = rf"all in(?!\S)|{_VERB}:? (?:{size})(?!\S)|\S+"
    return re.findall(pattern, text, re.IGNORECASE)


class _Reader:
    """Follows one word after another. Each new card may need other hands to stand in."""

    def __init__(self, poker: Poker) -> None:
        self._poker = poker
        self._board = list(poker.board)
        self._moves: list[int] = []
        self._words: list[str] = []
        self._deal()

    def read(self, word: str) -> None:
        self.check_betting_goes_on()
        if self.state.is_chance_node():
            self._read_cards(word)
        else:
            try:
                self._moves.append(self._action(word))
            except ValueError:
                legal = situations.describe(self._poker, self.state).moves
                raise ValueError(
                    f"{errors.excerpt(word, 40)!r} does not name one move {self._where()}. Choose "
                    f"from: {errors.excerpt(', '.join(map(str, legal)), 500)}."
                ) from None
            self.state.apply_action(self._moves[-1])
        self._words.append(word)

    def check_betting_goes_on(self) -> None:
        state = self.state
        while state.is_chance_node():
            any_card, _ = states.outcomes(state)[0]
            state = state.child(any_card)
        if state.is_terminal():
            earlier = f" Stop before {self._words[-1]!r}." if self._words else ""
            raise ValueError(f"The betting is over {self._where()}.{earlier}")

    def possible_cards(self) -> str:
        cards = filter(self._can_come, reversed(range(self._poker.deck.size)))
        names = " ".join(map(self._poker.deck.name, cards))
        return f"Go on with {self._cards_to_come()} of: {names}."

    def _action(self, word: str) -> int:
        """Returns the action that a word names. Raises `ValueError` unless it names one.

        A bare number is the total in the round, though OpenSpiel's `Bet8` counts the whole hand.
        """
        sized = re.fullmatch(f"{_VERB}[: ]+({_NUMBER})", word, re.IGNORECASE)
        if sized is None:
            return moves.find(self.state, word, by_number=False)
        legal = situations.describe(self._poker, self.state).moves
        totals = [move.total if move.raised else None for move in legal]
        return states.legal(self.state)[totals.index(float(sized[1]))]

    def _read_cards(self, word: str) -> None:
        try:
            cards = parse_board(word, self._poker.deck)
        except ValueError:
            cards = ()
        if not 0 < len(cards) <= self._cards_to_come():
            raise ValueError(
                f"{errors.excerpt(word, 40)!r} is not what can be dealt {self._where()}. "
                f"{self.possible_cards()}"
            )
        for card in cards:
            if not self._can_come(card):
                cause = "is on the board" if card in self._board else "is in a hand of every deal"
                raise ValueError(f"{self._poker.deck.name(card)} {cause}. {self.possible_cards()}")
            self._board.append(card)
            self._moves.append(card)
        self._deal()

    def _can_come(self, card: int) -> bool:
        return card not in self._board and self._poker.any_deal([*self._board, card]) is not None

    def _cards_to_come(self) -> int:
        dealt = len(self._board)
        return min(size for size in self._poker.board_sizes if size > dealt) - dealt

    def _deal(self) -> None:
        """Sets `state` by replaying the moves so far, with any hands that fit the board."""
        held = self._poker.any_deal(self._board)
        assert held is not None
        self.state = self._poker.state(held, self._moves)

    def _where(self) -> str:
        return f"after {errors.excerpt(' '.join(self._words))!r}" if self._words else "at the start"
