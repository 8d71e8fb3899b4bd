"""Reads the `.game` files of the Annual Computer Poker Competition (ACPC).

OpenSpiel's own reader takes only tidy files, and fills what is missing with its own defaults.
"""

import os
import re
from pathlib import Path

from vr_mccfr.games import decoding
from vr_mccfr.games.poker import universal
from vr_mccfr.games.poker.universal import Parameters
from vr_mccfr.runtime import errors

SUFFIX = ".game"

_MAX_BYTES = 2**20  # of a file
_SEARCHED_BYTES = 4096  # at the start of a file, in which `is_game_file` looks for GAMEDEF
_MOST_ROUNDS = 4
_SINGLE = ("numPlayers", "numRounds", "numSuits", "numRanks", "numHoleCards")  # one number each
_ABSTRACTIONS = ("fc", "fcpa", "fchpa", "fullgame")
_NAMES = {name.lower(): name for name in (*_SINGLE, *universal.LISTS, "bettingAbstraction")}
_NUMBERS = re.compile(r"\d{1,10}(?: \d{1,10})*", re.ASCII)


def is_game_file(path: str | os.PathLike[str]) -> bool:
    """Whether the path ends in `.game`, or names a file with a line that says `GAMEDEF`."""
    source = Path(os.path.expanduser(path))
    if source.suffix.lower() == SUFFIX:
        return True
    if not os.path.isfile(source):
        return False
    # Without its zeros, ASCII text in UTF-16 or UTF-32 is plain, apart from a byte-order mark.
    with source.open("rb") as stream:
        start = stream.read(_SEARCHED_BYTES).replace(b"\0", b"")
    return re.search(rb"(?im)^[\s\x80-\xff]*gamedef\s*$", start) is not None


def read(path: str | os.PathLike[str]) -> Parameters:
    """The parameters of `universal_poker` for the game in a file."""
    source = Path(os.path.expanduser(path))
    origin = errors.excerpt(source)
    if not os.path.isfile(source):
        raise FileNotFoundError(f"There is no ACPC game file at {origin}. Check the path.")
    if source.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{origin} is too large to be an ACPC game file. Check the path.")
    text, _ = decoding.decode(source.read_bytes(), origin)
    try:
        return _complete(_settings(text))
    except ValueError as error:
        raise ValueError(f"{origin} cannot be read as an ACPC game. {error}") from None


def _settings(text: str) -> dict[str, str]:
    """The values by name, as the lines between `GAMEDEF` and `END GAMEDEF` give them."""
    lines = [
        " ".join(line.partition("#")[0].lower().split())
        for line in re.split(r"\r\n?|\n", text.replace("\ufeff", "").rstrip("\x1a"))
    ]
    if "gamedef" not in lines:
        raise ValueError("It must begin with a line that says GAMEDEF.")
    first = lines.index("gamedef") + 1
    if "end gamedef" not in lines[first:]:
        raise ValueError("It has no line END GAMEDEF. Add one, or copy a truncated file again.")
    last = lines.index("end gamedef", first)
    if "gamedef" in lines[last:]:
        raise ValueError("It defines more than one game. Give each a file of its own.")
    settings: dict[str, str] = {}
    for number, line in enumerate(lines, 1):
        inside = first < number <= last
        # The competition's reader takes a setting above GAMEDEF too. A title there is no setting.
        is_setting_above = number < first and "=" in line and _split(line)[0] in _NAMES
        if (inside and line) or is_setting_above:
            try:
                name, value = _setting(line)
                if settings.setdefault(name, value) != value:
                    raise ValueError(f"It sets {name} a second time. Keep one of the two lines.")
            except ValueError as error:
                raise ValueError(f"Line {number}: {error}") from None
    return settings


def _split(line: str) -> tuple[str, str]:
    """A line's first word and the rest, with or without `=` between them."""
    name = re.split("[ =]", line)[0]
    return name, line.removeprefix(name).strip(" =")


def _setting(line: str) -> tuple[str, str]:
    """The name and the value that a line sets, such as `blind` and `100 50`."""
    betting = re.sub(r"^betting ?=|[ _-]", "", line)
    if betting in ("limit", "nolimit"):
        return "betting", betting
    typed, value = _split(line)
    name = _NAMES.get(typed)
    if name is None:
        raise errors.unknown("setting", errors.excerpt(typed, 40), [*_NAMES, "limit", "nolimit"])
    if name == "bettingAbstraction":
        if value not in _ABSTRACTIONS:
            raise errors.unknown(name, value, _ABSTRACTIONS)
    elif not _NUMBERS.fullmatch(value) or (name in _SINGLE and " " in value):
        wanted = "one whole number" if name in _SINGLE else "whole numbers, parted by spaces"
        raise ValueError(f"Give {name} as {wanted}, not {errors.excerpt(value, 40)!r}.")
    return name, value


def _complete(settings: dict[str, str]) -> Parameters:
    """Leaves nothing to OpenSpiel's defaults, which are not those of the competition."""
    limit = settings.setdefault("betting", "limit") == "limit"
    needed = (*_SINGLE, "blind", "numBoardCards", "raiseSize" if limit else "stack")
    if missing := [name for name in needed if name not in settings]:
        raise ValueError(f"Add a line for {' and for '.join(missing)}.")
    parameters: Parameters = {"bettingAbstraction": "fcpa", **settings}
    parameters |= {name: int(settings[name]) for name in _SINGLE}
    if not limit:
        parameters.pop("raiseSize", None)
    rounds = min(parameters["numRounds"], _MOST_ROUNDS)  # A larger number is refused below.
    parameters.setdefault("firstPlayer", " ".join(["1"] * rounds))
    universal.check_parameters(parameters, in_full=True)
    if limit and "stack" in parameters:
        _check_deep_stacks(parameters)
        del parameters["stack"]
    return parameters


def _check_deep_stacks(parameters: Parameters) -> None:
    """OpenSpiel ignores the stacks of a limit game, which is right only if they never run out."""
    blinds = universal.entries(parameters, "blind")
    stacks = universal.entries(parameters, "stack")
    sizes = universal.entries(parameters, "raiseSize")
    raises = universal.entries(parameters, "maxRaises")
    most = max(blinds) + sum(size * count for size, count in zip(sizes, raises, strict=True))
    if min(stacks) < most:
        raise ValueError(
            "OpenSpiel's limit poker has no stacks, and these can run out: a hand can cost "
            f"{most}. Remove the line for stack, or make the game nolimit."
        )
