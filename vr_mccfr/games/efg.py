"""Gambit `.efg` files. OpenSpiel parses them; this module guards it, and writes them back."""

import codecs
import re
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import pyspiel

from vr_mccfr.core import errors

MAX_BYTES = 64 * 2**20
_PARSE_SECONDS = 60

# OpenSpiel's parser recurses and trusts player numbers, so a bad file can end the process.
_TRIAL = """
import sys, pyspiel
try:
    pyspiel.load_efg_game(sys.stdin.buffer.read().decode())
except Exception as error:
    sys.stdout.buffer.write(f"{type(error).__name__}: {error}".encode(errors="replace"))
    sys.exit(1)
"""
_TOKEN = re.compile(r'"[^"]*"|[{}]|[^\s"{}]+')
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"E\0F\0", "utf-16-le"),
    (b"\0E\0F", "utf-16-be"),
)


def read(path: Path) -> Any:
    if not path.is_file():
        raise FileNotFoundError(f"There is no EFG file at {path}. Check the path.")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(
            f"{path} is {size / 2**20:,.0f} MB, and an EFG file may have {MAX_BYTES >> 20} MB. "
            "Write a game of this size as a pyspiel.Game."
        )
    return parse(_decode(path.read_bytes(), path), str(path))


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise ValueError(f"{path} is damaged or truncated ({error}). Save it again.") from None
    if data.lstrip().startswith(b"EFG"):
        warnings.warn(
            f"{path} is not UTF-8, so its names are read as Windows-1252. "
            "If they look wrong, save it as UTF-8.",
            stacklevel=2,
        )
    return data.decode("cp1252", errors="replace")


def parse(text: str, origin: str) -> Any:
    # OpenSpiel wants a space or a newline around each token, and takes no other white space.
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")
    lines = re.sub(r'("[^"]*"|[{}])|[^\S\n]+', lambda match: f" {match[1] or ''} ", text)
    text = re.sub(r"^(\s*EFG\s+2\s+)D\b", r"\1R", lines.strip(" ")) + "\n"
    if not text.strip():
        raise ValueError(f"{origin} is empty. Save the game again in Gambit's EFG format.")
    if not text.lstrip().startswith("EFG"):
        raise ValueError(f"{origin} is not an EFG file: it must begin with 'EFG 2 R'.")
    if problem := _trial(text) or _misreading(text):
        raise ValueError(f"{origin} cannot be read: {problem}")
    return pyspiel.load_efg_game(text)


def _trial(text: str) -> str | None:
    command = [sys.executable, "-P", "-c", _TRIAL]
    try:
        trial = subprocess.run(
            command, input=text.encode(), capture_output=True, timeout=_PARSE_SECONDS, check=False
        )
    except subprocess.TimeoutExpired:
        return f"OpenSpiel did not finish parsing it in {_PARSE_SECONDS} s. Use a smaller game."
    report = trial.stdout.decode(errors="replace")
    if trial.returncode == 0:
        return None
    if not report:
        return (
            "it crashes OpenSpiel's parser. Check its player numbers, and that it is not too deep."
        )
    if report.startswith("IndexError"):
        return "it ends in the middle of the game, so it is probably truncated. Copy it again."
    found = re.search(r"line #(\d+):\n(.*)", report)
    place = f"near line {found[1]} ({errors.excerpt(found[2], 80)}), " if found else ""
    if "prob_sum" in report:
        return f"{place}chance's probabilities do not sum to 1. Write them as fractions, like 1/3."
    check = errors.excerpt(
        re.sub(r"^\w+: (\S+\.cc:\d+ )?| while parsing.*", "", report, flags=re.S)
    )
    return f"{place}OpenSpiel's parser failed on: {check}. Mend the file there, or save it again."


def _misreading(text: str) -> str | None:
    """Finds what OpenSpiel accepts but would silently turn into another game."""
    tokens = list(_TOKEN.finditer(text))
    words = [token[0] for token in tokens]
    labels: dict[tuple[str, str], list[str]] = {}
    for k in (k for k, word in enumerate(words) if word in ("p", "c")):
        opening, closing = words.index("{", k), words.index("}", k)
        names = [word for word in words[opening:closing] if word.startswith('"')]
        label = words[k + 4 : opening]
        if len(set(names)) < len(names):
            problem = "two actions have one name, and would be merged. Name each differently."
        elif int(words[closing + 1]) != 0:
            problem = "an inner node has an outcome, which would be ignored. Move it to the leaves."
        elif words[k] == "p" and labels.setdefault((words[k + 2], words[k + 3]), label) != label:
            problem = "an information set's name differs between its nodes. Repeat it at each one."
        else:
            continue
        line = text.count("\n", 0, tokens[k].start()) + 1
        return f"on line {line}, {problem}"
    return None


def write(game: Any) -> str:
    """EFG text for a game that came from EFG text, with the same actions and information states."""
    players = " ".join(f'"{player + 1}"' for player in range(game.num_players()))
    lines, stack = [f'EFG 2 R "" {{ {players} }}'], [game.new_initial_state()]
    while stack:
        state = stack.pop()
        player = state.current_player()
        if state.is_terminal():
            lines.append(f't "" {len(lines)} "" {{ {" ".join(map(repr, state.returns()))} }}')
            continue
        names = [f'"{state.action_to_string(player, a)}"' for a in state.legal_actions()]
        if state.is_chance_node():
            pairs = zip(names, state.chance_outcomes(), strict=True)
            outcomes = " ".join(f"{name} {probability!r}" for name, (_, probability) in pairs)
            lines.append(f'c "" {len(lines)} "" {{ {outcomes} }} 0')
        else:
            _, _, number, label = state.information_state_string(player).split("-", 3)
            lines.append(f'p "" {player + 1} {number} "{label}" {{ {" ".join(names)} }} 0')
        stack.extend(state.child(action) for action in reversed(state.legal_actions()))
    return "\n".join(lines) + "\n"
