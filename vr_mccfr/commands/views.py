"""What `play` shows of a game: only what the person's seat knows."""

import pyspiel

from vr_mccfr import games
from vr_mccfr.games import keys, loading, moves, states
from vr_mccfr.games.poker import reading
from vr_mccfr.poker import situations


class View:
    """Shows any game by its own strings."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game

    def seat(self, player: int) -> str:
        """Returns a name for the player."""
        return f"player {player}"

    def decision(self, state: pyspiel.State) -> str:
        """Returns what the acting player knows."""
        original = loading.unconverted(self._game)
        if games.has_perfect_information(original):  # The position reads better than the history.
            return str(state if original is self._game else state.simultaneous_game_state())
        return keys.key_function(self._game, None)(state, state.current_player())

    def moves(self, state: pyspiel.State) -> list[str]:
        """Returns a name for each legal action."""
        return [moves.short_name(state, action) for action in states.legal(state)]

    def ending(self, state: pyspiel.State, player: int) -> str:
        """Returns whole lines, or none, on what the player sees at the end of the game."""
        return ""


class _PokerView(View):
    """Shows two-player poker by its cards and chips."""

    def __init__(self, poker: reading.Poker) -> None:
        super().__init__(poker.game)
        self._poker = poker

    def seat(self, player: int) -> str:
        general = super().seat(player)
        name = situations.seats(self._poker)[player]
        return general if name == general else f"{general} ({name})"

    def decision(self, state: pyspiel.State) -> str:
        situation = situations.describe(self._poker, state)
        player = state.current_player()
        lines = [f"  {self._hand(state, player)} in your hand, {situation.summary(player)}"]
        if situation.words:
            lines.append(f"  So far: {' '.join(situation.words)}")
        return "\n".join(lines)

    def moves(self, state: pyspiel.State) -> list[str]:
        return list(map(str, situations.describe(self._poker, state).moves))

    def ending(self, state: pyspiel.State, player: int) -> str:
        situation = situations.describe(self._poker, state)
        text = f"The hand went: {' '.join(situation.words)}\n"
        if "fold" not in situation.words:
            yours = self._hand(state, player)
            theirs = self._hand(state, 1 - player)
            board = f", on {' '.join(situation.board)}" if situation.board else ""
            text += f"Showdown: your {yours} against {theirs}{board}\n"
        return text

    def _hand(self, state: pyspiel.State, player: int) -> str:
        hands, _ = self._poker.split(state)
        cards = sorted(hands[player], reverse=True)
        return " ".join(map(self._poker.deck.name, cards))


def view_of(game: pyspiel.Game) -> View:
    """Returns the view that suits a game."""
    try:
        return _PokerView(reading.read(game))
    except reading.NotPokerError:
        return View(game)
