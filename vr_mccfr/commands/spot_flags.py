"""The flags of `solve` that state a poker spot."""

import inspect
from typing import Any

import pyspiel
from absl import flags

from vr_mccfr.commands import shared_flags
from vr_mccfr.games import loading
from vr_mccfr.games.poker import range_files
from vr_mccfr.games.poker.arguments import PLAYERS, differing
from vr_mccfr.games.poker.betting import ROUNDS
from vr_mccfr.games.poker.ranges import parse_board
from vr_mccfr.games.poker.spot import SpotGame, spot
from vr_mccfr.runtime import errors

_NEEDED = ("board", "oop", "ip", "pot", "stack")
_BY_PLAYER = ("bets", "raises", "max_raises")
_PLAIN = ("all_in_threshold", "chip")  # Each is the same for all players and rounds.
_DONK_ROUNDS = ("turn", "river")
# The flags that replace another in a part of the tree, each with its player, round and kind.
_NARROWER = {
    "_".join(filter(None, (player, round_name, kind))): (player, round_name, kind)
    for kind in _BY_PLAYER
    for player in ("", *PLAYERS)
    for round_name in ("", *ROUNDS.values())
    if player or round_name
} | {f"{round_name}_donks": ("", round_name, "donks") for round_name in _DONK_ROUNDS}


def define(values: flags.FlagValues) -> None:
    """Defines the flags."""

    def text(name: str, meaning: str, default: str | None = None) -> None:
        flags.DEFINE_string(name, default, meaning, values)

    def number(name: str, meaning: str) -> None:
        flags.DEFINE_float(name, None, meaning, flag_values=values)

    def count(name: str, meaning: str) -> None:
        shared_flags.define_count(values, name, None, meaning)

    defaults = inspect.signature(spot).parameters
    text("board", "In place of --game, solve a poker spot on these cards, such as QsJh2h.")
    text("oop", "The range of the player out of position, such as 88+,AJs+,KQo:0.5, or its file.")
    text("ip", "The range of the player in position, or its file.")
    number("pot", "What is in the middle, in any unit, such as 5.5 big blinds.")
    number("stack", "What each player has behind.")
    number("chip", "Sizes are rounded to this. Default: 1, or 0.01 if the amounts are not whole.")
    text("bets", "Sizes in shares of the pot, with a for all-in.", defaults["bets"].default)
    text("raises", "Likewise, or multiples of the bet, as 2.5x.", defaults["raises"].default)
    text("donks", "OOP's sizes for opening a round after calling in the last. Default: its bets.")
    count("max_raises", "A player may raise only while the round has had fewer raises than this.")
    text("all_in_threshold", "Such as 67%: a bet that commits so much of --stack becomes all-in.")
    for flag, (player, round_name, kind) in _NARROWER.items():
        whose = f" for {player.upper()}" if player else ""
        when = f" on the {round_name}" if round_name else ""
        define_one = count if kind == "max_raises" else text
        define_one(flag, f"Replaces --{kind}{whose}{when}.")


def given(values: flags.FlagValues) -> list[str]:
    """Returns the names of the spot's flags that are on the command line."""
    names = (*_NEEDED, *_BY_PLAYER, "donks", *_PLAIN, *_NARROWER)
    return [name for name in names if values[name].present]


def check(values: flags.FlagValues) -> None:
    """Raises `ValueError` if the flags state only a part of a spot, or another game as well."""
    if not (present := given(values)):
        return
    for other in ("game", "players"):
        if values[other].present:
            raise ValueError(
                f"--{other} contradicts --{present[0]}, since a poker spot is a game of its own. "
                "Drop one of them."
            )
    if missing := [f"--{name}" for name in _NEEDED if name not in present]:
        raise ValueError(
            f"A poker spot needs {', '.join(missing)} too, as in --board=QsJh2h --oop=88+,AJs+ "
            "--ip=22+,AQ --pot=100 --stack=400. To resume one, --checkpoint alone is enough."
        )


def game(values: flags.FlagValues) -> SpotGame:
    """Returns the spot that the flags state."""
    board_cards = len(parse_board(values.board))
    played = [name for cards, name in ROUNDS.items() if cards >= board_cards]
    if played:  # Otherwise `spot` refuses the board.
        _check_all_apply(values, played)
    stated: dict[str, Any] = {name: values[name].value for name in ("pot", "stack", *_PLAIN)}
    for kind in _BY_PLAYER:
        stated[kind] = {
            player: {name: _narrowest(values, player, name, kind) for name in played}
            for player in PLAYERS
        }
    stated["donks"] = {}
    for name in played[1:]:
        flag = f"{name}_donks"
        stated["donks"][name] = values[flag].value if values[flag].present else values.donks
    ranges = [range_files.text_of(values.oop), range_files.text_of(values.ip)]
    return spot(values.board, ranges, **stated)


def _check_all_apply(values: flags.FlagValues, played: list[str]) -> None:
    """Raises `ValueError` for a flag that is about no round of the spot."""
    for flag in given(values):
        _, round_name, kind = _NARROWER.get(flag, ("", "", flag))
        rounds = played[1:] if kind == "donks" else played
        if not rounds or round_name not in ("", *rounds):
            instead = " How OOP opens that round is --oop_bets." if kind == "donks" else ""
            raise ValueError(
                f"--{flag} has no effect, since the spot starts on the {played[0]}. Drop the "
                f"flag.{instead}"
            )


def _narrowest(values: flags.FlagValues, player: str, round_name: str, kind: str) -> object:
    """Returns the value of the flag that is closest to one player in one round."""
    exact = f"{player}_{round_name}_{kind}"
    if values[exact].present:
        return values[exact].value
    wider = [flag for flag in (f"{player}_{kind}", f"{round_name}_{kind}") if values[flag].present]
    if len({values[flag].value for flag in wider}) > 1:
        raise ValueError(
            f"--{wider[0]} and --{wider[1]} differ for {player.upper()} on the {round_name}. Say "
            f"what holds there with --{exact}."
        )
    return values[wider[0] if wider else kind].value


def check_same(stated: SpotGame, saved: pyspiel.Game, path: str) -> None:
    """Raises `ValueError` if the checkpoint at `path` holds another game than the stated spot."""
    if not isinstance(saved, SpotGame):
        fault = f"is for {loading.title(saved)}"
    elif saved.plays_like(stated) and saved.has_ranges_of(stated):
        return
    else:
        ours = stated.arguments()
        theirs = saved.arguments()
        names = differing(ours, theirs)
        # The board may differ only in the order of the flop, so it is named last.
        name = min(names, key=lambda name: name == "board")
        fault = f"has {name}={errors.excerpt(theirs.get(name), 300)}"
    raise ValueError(
        f"This spot contradicts {path}, which {fault}. Drop the spot's flags to resume, or name a "
        "new checkpoint."
    )


def summary(stated: SpotGame) -> str:
    """Returns a line on how a spot's ranges and sizes were read."""
    hands, _ = stated.card_ranges()
    oop, ip = map(len, hands)
    clauses = [
        f"{name} {_shown(name, value)}"
        for name, value in stated.arguments().items()
        if name not in ("board", "ranges", "pot", "stack")
    ]
    return f"Spot: {oop:,} hands OOP and {ip:,} IP; {'; '.join(clauses)}"


def _shown(name: str, value: object) -> str:
    """Returns an argument of a spot on one line, such as `OOP river=50%, IP river=none`."""
    if value is None:
        return "bets" if name == "donks" else "any"
    if not isinstance(value, dict):
        return str(value) or "none"
    if tuple(value) == PLAYERS:
        return ", ".join(f"{player.upper()} {_shown(name, own)}" for player, own in value.items())
    return " ".join(f"{round_name}={_shown(name, own)}" for round_name, own in value.items())
