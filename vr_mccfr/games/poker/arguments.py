"""From the arguments of `spot` that state its betting to `Rules`, and back.

`bets`, `raises` and `max_raises` each give a value for every round and player. One value serves
all, a dict by round serves both players, and `{"oop": ..., "ip": ...}` holds either for each.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

from vr_mccfr.games.poker import amounts
from vr_mccfr.games.poker.betting import ROUNDS, Rules
from vr_mccfr.games.poker.sizes import Sizes, format_sizes, parse_sizes, parse_threshold
from vr_mccfr.runtime import errors

T = TypeVar("T")
ByRound: TypeAlias = T | Mapping[str, T]
ByPlayer: TypeAlias = ByRound[T] | Mapping[str, ByRound[T]]

PLAYERS = ("oop", "ip")


def to_rules(
    cards: int,
    *,
    pot: object,
    stack: object,
    bets: object,
    raises: object,
    donks: object = None,
    max_raises: object = None,
    all_in_threshold: object = None,
    chip: object = None,
) -> Rules:
    """The betting of a spot that starts with so many cards on the board."""
    played = [count for count in ROUNDS if count >= cards]
    ticks = amounts.read(pot, stack, chip)
    donk_sizes = {} if donks is None else _by_round(donks, "donks", played[1:], _donks)
    return Rules(
        cards=cards,
        **ticks._asdict(),
        bets=_by_player(bets, "bets", played, parse_sizes),
        raises=_by_player(raises, "raises", played, parse_sizes),
        donks={count: sizes for count, sizes in donk_sizes.items() if sizes is not None},
        max_raises=_by_player(max_raises, "max_raises", played, _cap),
        all_in_threshold=None if all_in_threshold is None else parse_threshold(all_in_threshold),
    )


def from_rules(rules: Rules) -> dict[str, Any]:
    """What `to_rules` reads as these rules, as JSON values. A default of None is left out."""
    pot = amounts.value(rules.pot, rules.places)
    stack = amounts.value(rules.stack, rules.places)
    stated: dict[str, Any] = {
        "pot": pot,
        "stack": stack,
        "bets": _written(rules.bets, format_sizes),
        "raises": _written(rules.raises, format_sizes),
    }
    if rules.donks:
        later = {ROUNDS[cards]: None for cards in ROUNDS if cards > rules.cards}
        listed = {ROUNDS[cards]: format_sizes(sizes) for cards, sizes in rules.donks.items()}
        stated["donks"] = later | listed
    if any(cap is not None for caps in rules.max_raises.values() for cap in caps):
        stated["max_raises"] = _written(rules.max_raises, lambda cap: cap)
    if rules.all_in_threshold is not None:
        stated["all_in_threshold"] = str(rules.all_in_threshold)
    if rules.chip != amounts.default_chip(pot, stack) * 10**rules.places:
        stated["chip"] = amounts.value(rules.chip, rules.places)
    return stated


def differing(one: Mapping[str, object], other: Mapping[str, object]) -> list[str]:
    """The names of the arguments in which two spots differ."""
    return [name for name in {**one, **other} if one.get(name) != other.get(name)]


def doubts(cards: int, bets: object, raises: object, donks: object) -> Iterator[str]:
    """Warnings on arguments that `to_rules` has read, but perhaps not as they were meant."""
    for name, typed in (("bets", bets), ("raises", raises)):
        if _is_by_player(typed):
            continue
        lists = typed.values() if isinstance(typed, Mapping) else [typed]
        pairs = [each for each in lists if isinstance(each, tuple | list) and _is_pair(each, name)]
        if pairs:
            oop, ip = (errors.excerpt(repr(sizes), 80) for sizes in pairs[0])
            yield (
                f"In {name}, {oop} and {ip} are read as one list of sizes, which both players get. "
                f"For a list each, write {name}={{'oop': {oop}, 'ip': {ip}}}. For one list, write "
                "one string."
            )
    first = ROUNDS[cards]
    if isinstance(donks, Mapping):
        unused = _lower_keys(donks).get(first)
    else:
        unused = donks if cards == max(ROUNDS) else None
    if _donks(unused, "donks"):
        yield (
            f"donks has no effect on the {first}, since the spot starts there. To say how OOP "
            "opens it, write bets={'oop': ..., 'ip': ...}, or use --oop_bets."
        )


def _is_pair(typed: Sequence[object], name: str) -> bool:
    """Whether a sequence may hold a list for each player. A `list` of single sizes does not."""
    if len(typed) != len(PLAYERS):
        return False
    oop, ip = (parse_sizes(part, name) for part in typed)
    is_plain_list = isinstance(typed, list) and len(oop) == len(ip) == 1
    return oop != ip and not is_plain_list


def _by_player(
    typed: object, name: str, rounds: list[int], read: Callable[[object, str], T]
) -> dict[int, tuple[T, ...]]:
    """For each of some rounds, each player's value."""
    if _is_by_player(typed):
        assert isinstance(typed, Mapping)
        given = _entries(typed, name, "player", valid=PLAYERS, needed=PLAYERS)
        oop, ip = (_by_round(given.get(player), name, rounds, read) for player in PLAYERS)
    else:
        oop = ip = _by_round(typed, name, rounds, read)
    return {cards: (oop[cards], ip[cards]) for cards in rounds}


def _by_round(
    typed: object, name: str, rounds: list[int], read: Callable[[object, str], T]
) -> dict[int, T]:
    """For each of some rounds, its value. A dict may list earlier rounds too."""
    if not isinstance(typed, Mapping):
        return dict.fromkeys(rounds, read(typed, name))
    needed = [ROUNDS[cards] for cards in rounds]
    given = _entries(typed, name, "round", valid=ROUNDS.values(), needed=needed)
    if any(map(_is_by_player, given.values())):
        raise ValueError(
            f"{name} has a dict by player inside a dict by round. Turn it inside out, as in "
            "{'oop': {'river': ...}, 'ip': {'river': ...}}. Only OOP has donks."
        )
    values = {key: read(value, name) for key, value in given.items()}
    return {cards: values[ROUNDS[cards]] for cards in rounds}


def _entries(
    typed: Mapping[Any, object], name: str, kind: str, valid: Iterable[str], needed: Iterable[str]
) -> dict[str, object]:
    """A dict with its keys in lower case. Only in `max_raises` does a missing entry mean None."""
    for key in typed:
        if str(key).lower() not in valid:
            raise errors.unknown(f"{kind} in {name}:", key, valid)
    given = _lower_keys(typed)
    missing = [key for key in needed if key not in given]
    if missing and name != "max_raises":
        places = missing if kind == "player" else [f"the {key}" for key in missing]
        raise ValueError(
            f"{name} has no sizes for {' or '.join(places)}. Add them, as in "
            f"{{{missing[0]!r}: '50%,a'}}, or give '' for no {name} there."
        )
    return dict.fromkeys(missing) | given


def _lower_keys(typed: Mapping[Any, object]) -> dict[str, object]:
    return {str(key).lower(): value for key, value in typed.items()}


def _is_by_player(typed: object) -> bool:
    return isinstance(typed, Mapping) and not _lower_keys(typed).keys().isdisjoint(PLAYERS)


def _donks(typed: object, name: str) -> Sizes | None:
    return None if typed is None else parse_sizes(typed, name)


def _cap(typed: object, name: str) -> int | None:
    if isinstance(typed, list | tuple):
        raise ValueError(f"For a cap each, write {name}={{'oop': ..., 'ip': ...}}.")
    return None if typed is None else errors.whole_number(name, typed, 0, most=10**9)


def _written(values: dict[int, tuple[T, ...]], write: Callable[[T], object]) -> dict[str, Any]:
    """A dict by round, or one for each player if the two differ."""
    by_player = {
        seat: {ROUNDS[cards]: write(pair[player]) for cards, pair in values.items()}
        for player, seat in enumerate(PLAYERS)
    }
    return by_player["oop"] if by_player["oop"] == by_player["ip"] else by_player
