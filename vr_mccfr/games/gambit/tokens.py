"""What the two formats share: names, numbers, lists and the first line."""

import decimal
import math
import re
from collections.abc import Iterator, Sequence

from vr_mccfr.runtime import errors

MAX_PAYOFFS = 2**26  # A short file can describe many more payoffs than it spells out.

# A token is a name in quotes, a brace, a bare word, or a quote that is never closed. White space
# and commas only part tokens. With escapes, a quote after a backslash does not end a name.
_UNQUOTED = r'|[{}]|[^\s,"{}]++|"'
_ESCAPED = re.compile(r'"(?:[^"\\]++|\\.)*+"' + _UNQUOTED, re.DOTALL)
_LITERAL = re.compile(r'"[^"]*+"' + _UNQUOTED)
_INTEGER = re.compile(r"[+-]?[0-9]{1,100}")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_FRACTION = re.compile(r"([+-]?[0-9]++)/([+-]?0*+[1-9][0-9]*+)")
# Python's integers take quadratic time to read, and its decimals linear time.
_LONG = decimal.Context(prec=60, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN, traps=[])


class Tokens:
    """A cursor that holds one token at a time. `next` is "" at the end of the text."""

    def __init__(self, text: str, origin: str, escapes: bool) -> None:
        self.text = text
        self._origin = origin
        self._escapes = escapes
        self._matches = (_ESCAPED if escapes else _LITERAL).finditer(text)
        self._match: re.Match[str] | None = None
        self.next = ""
        self.advance()

    @property
    def place(self) -> int:
        """Where `next` begins; at the end, where the last token began."""
        return self._match.start() if self._match else 0

    def line(self, place: int) -> int:
        """Returns the number of the line that holds a place in the text."""
        return self.text.count("\n", 0, place) + 1

    def error(self, problem: str, place: int | None = None) -> ValueError:
        """Returns the error for a problem at a place, which by default is that of `next`."""
        line = self.line(self.place if place is None else place)
        return ValueError(f"{self._origin} cannot be read: on line {line}, {problem}")

    def unexpected(self, wanted: str) -> ValueError:
        """Returns the error for finding `next` where `wanted` should be."""
        if not self.next:
            return self.error(
                f"it ends where {wanted} should follow. If it is truncated, copy it again."
            )
        if self.next == '"':
            return self.error("a quote is never closed. Close it, or copy a truncated file again.")
        return self.error(
            f"{wanted} should follow, not {errors.excerpt(self.next, 40)!r}. Mend the file there. "
            'A quote inside a name is written \\".'
        )

    def advance(self) -> None:
        """Moves on to the following token."""
        if match := next(self._matches, None):
            self._match = match
            self.next = match[0]
        else:
            self.next = ""

    def skip(self, token: str) -> bool:
        """Passes over `next` if it is this token, and says whether it was."""
        if self.next != token:
            return False
        self.advance()
        return True

    def expect(self, token: str, wanted: str) -> None:
        """Passes over a token that must come here. `wanted` describes it in the error."""
        if not self.skip(token):
            raise self.unexpected(wanted)

    def optional_name(self) -> str | None:
        """Reads a name in quotes, or returns None if something else comes here."""
        token = self.next
        if len(token) < 2 or token[0] != '"':
            return None
        self.advance()
        return token[1:-1].replace('\\"', '"') if self._escapes else token[1:-1]

    def name(self, wanted: str) -> str:
        """Reads a name in quotes."""
        name = self.optional_name()
        if name is None:
            raise self.unexpected(f"{wanted} in quotes")
        return name

    def names(self, wanted: str) -> Iterator[str]:
        """Reads a list of one name or more, in braces."""
        self.expect("{", f"'{{' and {wanted}")
        yield self.name(wanted)
        while not self.skip("}"):
            yield self.name(f"'}}' or {wanted}")

    def integer(self, wanted: str, least: float = -math.inf, most: float = math.inf) -> int:
        """Reads a whole number within bounds."""
        if _INTEGER.fullmatch(self.next):
            value = int(self.next)
            if least <= value <= most:
                self.advance()
                return value
        if least == -math.inf:
            raise self.unexpected(wanted)
        if most == math.inf:
            raise self.unexpected(f"{wanted} of {least} or more")
        raise self.unexpected(f"{wanted} from {least} to {most}")

    def number(self, wanted: str) -> float:
        """Reads a finite number, written as a decimal or as a fraction."""
        value = math.nan
        if _DECIMAL.fullmatch(self.next):
            value = float(self.next)
        elif terms := _FRACTION.fullmatch(self.next):
            value = float(_LONG.divide(decimal.Decimal(terms[1]), decimal.Decimal(terms[2])))
        if not math.isfinite(value):
            raise self.unexpected(f"{wanted} (a finite number, like -2, 0.5 or 1/3)")
        self.advance()
        return value

    def payoffs(self, players: int) -> list[float]:
        """Reads a number for each player, and the closing brace."""
        place = self.place
        payoffs = []
        while not self.skip("}"):
            payoffs.append(self.number("'}' or a payoff"))
        if len(payoffs) != players:
            raise self.error(
                f"an outcome has {len(payoffs)} payoffs for {players} players. Give one for each, "
                "with a point for decimals.",
                place,
            )
        return payoffs

    def prologue(self, kind: str, version: str) -> tuple[str, int]:
        """Reads the first line, and returns the title and the number of players."""
        self.expect(kind, repr(kind))
        self.expect(version, f"the format's version, {version},")
        if not self.skip("D"):
            self.expect("R", "the letter R")
        title = self.name("the game's title")
        return title, sum(1 for _ in self.names("a player's name"))

    def finish(self, advice: str) -> None:
        """Checks that the text ends here. `advice` goes into the error if it does not."""
        if self.next:
            raise self.error(
                f"{errors.excerpt(self.next, 40)!r} follows the end of the game. {advice}"
            )


def distinct(names: Sequence[str]) -> Sequence[str]:
    """Returns the names, with its position added to each one that is repeated.

    So `a b a` becomes `a #1`, `b` and `a #3`. A new name that is taken gets primes until it is not.
    """
    repeated: dict[str, bool] = {}
    for name in names:
        repeated[name] = name in repeated
    if len(repeated) == len(names):
        return names
    renamed = []
    for position, name in enumerate(names, 1):
        label = f"{name} #{position}".lstrip() if repeated[name] else name
        while repeated[name] and label in repeated:
            label += "'"
        renamed.append(label)
    return tuple(renamed)
