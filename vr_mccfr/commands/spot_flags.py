"""The flags of `solve` that state a poker spot."""

import inspect

import pyspiel
from absl import flags

from vr_mccfr.games import loading
from vr_mccfr.games.poker.ranges import parse_board
from vr_mccfr.games.poker.sizes import ROUNDS
from vr_mccfr.games.poker.spot import SpotGame, spot
from vr_mccfr.runtime import errors

_NEEDED = ("board", "oop", "ip", "pot", "stack")
_KINDS = ("bets", "raises")
# The flags for one round's sizes, from flop_bets to river_raises.
_BY_ROUND = tuple(f"{name}_{kind}" for kind in _KINDS for name in ROUNDS.values())


def define(values: flags.FlagValues) -> None:
    """Defines the flags."""

    def text(name: str, meaning: str, default: str | None = None) -> None:
        flags.DEFINE_string(name, default, meaning, values)

    defaults = inspect.signature(spot).parameters
    text("board", "In place of --game, solve a poker spot on these cards, such as QsJh2h.")
    text("oop", "The range of the player out of position, such as 88+,AJs+,KQo:0.5.")
    text("ip", "The range of the player in position.")
    flags.DEFINE_float("pot", None, "The chips in the middle.", flag_values=values)
    flags.DEFINE_float("stack", None, "The chips that each player has behind.", flag_values=values)
    text("bets", "Sizes in shares of the pot, with a for all-in.", defaults["bets"].default)
    text("raises", "Likewise, or multiples of the bet, as 2.5x.", defaults["raises"].default)
    for flag in _BY_ROUND:
        name, kind = flag.split("_")
        text(flag, f"Replaces --{kind} on the {name}.")


def given(values: flags.FlagValues) -> list[str]:
    """Returns the names of the spot's flags that are on the command line."""
    return [name for name in (*_NEEDED, *_KINDS, *_BY_ROUND) if values[name].present]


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
    # Each round starts with the sizes of --bets and --raises, as in sizes["bets"]["flop"].
    sizes = {kind: dict.fromkeys(ROUNDS.values(), str(values[kind].value)) for kind in _KINDS}
    for round_cards, name in ROUNDS.items():
        for kind in _KINDS:
            override = values[f"{name}_{kind}"].value
            if override is None:
                continue
            if round_cards < board_cards:
                raise ValueError(
                    f"--{name}_{kind} has no effect, since a board of {board_cards} cards is past "
                    f"the {name}. Drop the flag."
                )
            sizes[kind][name] = override
    return spot(values.board, (values.oop, values.ip), pot=values.pot, stack=values.stack, **sizes)


def check_same(stated: SpotGame, saved: pyspiel.Game, path: str) -> None:
    """Raises `ValueError` if the checkpoint at `path` holds another game than the stated spot."""
    if not isinstance(saved, SpotGame):
        fault = f"is for {loading.title(saved)}"
    elif saved.plays_like(stated) and saved.has_ranges_of(stated):
        return
    else:
        ours = stated.arguments()
        theirs = saved.arguments()
        name = next(name for name in ours if ours[name] != theirs[name])
        fault = f"has {name}={errors.excerpt(theirs[name], 300)}"
    raise ValueError(
        f"This spot contradicts {path}, which {fault}. Drop the spot's flags to resume, or name a "
        "new checkpoint."
    )


def summary(stated: SpotGame) -> str:
    """Returns a line on how a spot's ranges and sizes were read."""
    hands, _ = stated.card_ranges()
    oop, ip = map(len, hands)
    clauses = []
    for kind, by_round in stated.arguments().items():
        if kind in _KINDS:
            rounds = " ".join(f"{name}={sizes or 'none'}" for name, sizes in by_round.items())
            clauses.append(f"{kind} {rounds}")
    return f"Spot: {oop:,} hands OOP and {ip:,} IP; {'; '.join(clauses)}"
