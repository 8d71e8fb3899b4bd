"""Moves as people say them: `call`, `Fold`, `2c`, `all in`, `bet 94`."""

import re
from collections.abc import Iterable, Iterator

import pyspiel

from vr_mccfr.games import own_names, states
from vr_mccfr.runtime import errors

# What `universal_poker` writes before the name of a move or a card.
_PREFIX = re.compile(r"player=-?\d+ move=(?:Deal (?=\w))?")
_POKER_GAMES = ("kuhn_poker", "leduc_poker", "universal_poker", "poker_spot")
_SUIT_LETTERS = str.maketrans("♣♦♥♠♧♢♡♤", "cdhscdhs", "\ufe0f")
_SIZED = re.compile(r"(?:bet|raise|b|r)([\d.]*)")  # a bet or a raise, with its total if it has one
# One with a size as a spot states it, such as `bet75%`. Only a multiple says what a raise is to.
_AS_STATED = re.compile(r"(?:bet|raise(?:to(?=.*x))?|b|r)(.*[^\d.]|\d+/\d+)")
_KUHN_BET = 1  # the action's number


def short_name(state: pyspiel.State, action: int) -> str:
    """The name of a legal action on one line: `Call` for `player=0 move=Call`, `2c` for a card."""
    return _shortened(_full_names(state, [action])[0])


def find(state: pyspiel.State, typed: int | str, *, by_number: bool = True) -> int:
    """The action, of a player or of chance, that someone means by what they typed.

    The action's number comes first, then its exact name, then its name in any letter case or
    spacing, and last poker's other words for it, such as `check` for a call that costs nothing.

    Args:
        state: where the move is made.
        typed: a number or a name.
        by_number: whether an action's own number names it. A menu that has numbers of its own
            turns this off.

    Raises:
        ValueError: if it fits no move, or more than one. The message lists the choices.
    """
    actions = states.choices(state)[1]
    text = " ".join(str(typed).split())
    if by_number and text in map(str, actions):
        return int(text)
    names = dict(zip(actions, _full_names(state, actions), strict=True))
    # The strictest reading that fits any move decides.
    fitting = next(filter(None, _readings(state, names, text)), [])
    if len(fitting) == 1:
        return fitting[0]
    offered = []
    for action in fitting or actions:
        name = _shortened(names[action])
        offered.append(f"{action} ({name})" if by_number else name)
    shown = errors.excerpt(repr(typed), 80)
    listed = errors.excerpt(", ".join(offered), 500)
    if fitting:
        raise ValueError(
            f"{shown} fits {len(fitting)} moves {states.where(state)}: {listed}. Say which one."
        )
    advice = f"Choose from: {listed}" if actions else "The game is over."
    raise ValueError(f"{shown} is not a move {states.where(state)}. {advice}")


def replay(game: pyspiel.Game, moves: Iterable[int | str]) -> pyspiel.State:
    """The state after moves that a user gave. Each is read by `find`, so none is illegal."""
    state = game.new_initial_state()
    for move in moves:
        state.apply_action(find(state, move))
    return state


def _full_names(state: pyspiel.State, actions: list[int]) -> list[str]:
    names = states.action_names(state, states.actor(state), actions)
    return [" ".join(name.split()) for name in names]


def _shortened(name: str) -> str:
    prefix = _PREFIX.match(name)
    return name[prefix.end() :] if prefix else name


def _readings(state: pyspiel.State, names: dict[int, str], text: str) -> Iterator[list[int]]:
    """The actions that the text fits, under each way of reading it from the strictest on."""
    for form in (str, str.lower, _plain):
        wanted = form(text)
        yield [a for a, name in names.items() if wanted in (form(name), form(_shortened(name)))]
    inner = own_names.full_state(state) or state
    if inner.get_game().get_type().short_name in _POKER_GAMES:
        plain = {action: _plain(_shortened(name)) for action, name in names.items()}
        word = _plain(text).translate(_SUIT_LETTERS)
        if state.is_chance_node():
            cards = _cards(word.removeprefix("deal").replace("10", "t"))
            yield [action for action, name in plain.items() if _cards(name) == cards]
        else:
            yield _by_poker_word(inner, plain, word)


def _plain(name: str) -> str:
    """A name in lower case, without the spaces and marks that only part one word from the next.

    `All-in` becomes `allin`, and `bet:94` becomes `bet94`. A dash before a digit may be a sign, so
    it stays.
    """
    return re.sub(r"(?<=[a-z])[ :_-]+(?=[a-z])|(?<=[a-z])[ :_]+(?=\d)", "", name.lower())


def _cards(name: str) -> list[str]:
    """The cards of a hand, whatever their order."""
    return sorted(re.findall("..?", name.replace(" ", "")))


def _by_poker_word(state: pyspiel.State, names: dict[int, str], word: str) -> list[int]:
    """The actions that a word of poker means. `names` has the plain name of each legal one.

    Kuhn poker has only `pass` and `bet`. Facing a bet they mean fold and call, and otherwise they
    mean check and bet.
    """

    def named(*wanted: str) -> list[int]:
        return [action for action, name in names.items() if name in wanted]

    kuhn = bool(named("pass"))
    if kuhn:
        after_deal = states.history(state)[state.get_game().num_players() :]
        facing_bet = _KUHN_BET in after_deal
    else:
        facing_bet = bool(named("fold"))
    if word in ("check", "x", "k"):
        return [] if facing_bet else named("check", "call", "pass")
    if word in ("call", "c"):
        return named("bet") if kuhn and facing_bet else named("check", "call")
    if word in ("fold", "f"):
        return named("fold", "pass") if facing_bet else []
    bet_sizes = {}  # of each bet or raise, as digits; "" where its name has none
    for action, name in names.items():
        if bet := _SIZED.fullmatch(name):
            bet_sizes[action] = bet[1]
    if word in ("allin", "a", "shove", "jam"):
        if own_names.our(state, "all_in_action", None):
            return [action for action in names if action == state.all_in_action()]
        # Where every size is a move, the largest is all-in.
        with_size = [action for action, size in bet_sizes.items() if size]
        return named("allin") or with_size[-1:]
    if word == "pot" and named("allin"):
        return named("bet")
    asked = _SIZED.fullmatch(word.replace("raiseto", "raise"))
    stated = _AS_STATED.fullmatch(word)
    if stated and not asked and own_names.our(state, "actions_of_size", None):
        return list(state.actions_of_size(stated[1]))
    if not asked or (kuhn and facing_bet):
        return []
    asked_size = asked[1]  # Without one, every bet fits.
    if "." in asked_size:
        asked_size = asked_size.rstrip("0").removesuffix(".") or "0"
    return [action for action, size in bet_sizes.items() if asked_size in ("", size)]
