"""Whether a user's policy was made for a given game."""

import collections
import contextlib
import random
from collections.abc import Mapping

import numpy as np
import pyspiel

from vr_mccfr.games import keys, loading, own_names, states
from vr_mccfr.games.identity import instances
from vr_mccfr.games.poker import reading, universal
from vr_mccfr.games.poker.ranges import hand_name
from vr_mccfr.games.poker.spot import SpotGame
from vr_mccfr.games.probing import replays
from vr_mccfr.runtime import errors

_PLAYOUTS = 20
_STEPS = 50


def check_policy(game: pyspiel.Game, policy: object, name: str) -> None:
    """Raises `ValueError` if the policy says that it is for another game.

    A policy that knows no state of the game would play uniformly, with no sign of a mistake. A
    game, its subgames and its simultaneous form count as one. `name` is the user's word for it.
    """
    theirs = getattr(policy, "game", None)
    if not isinstance(theirs, pyspiel.Game):
        return
    first, second = (own_names.full_game(each) for each in (theirs, game))
    if not _same_rules(first, second) or _lie_apart(theirs, game):
        raise ValueError(
            f"{name} is a policy for {loading.title(loading.unconverted(theirs))}, not for "
            f"{loading.title(game)}{_difference(first, second)}. Pass one for this game."
        )


def hands_lacking(game: pyspiel.Game, policy: object, player: int) -> str:
    """Names the player's hands in a game that a spot's or a subgame's policy never held.

    The policy must have passed `check_policy`. The text is empty if it lacks none.
    """
    theirs = getattr(policy, "game", None)
    if not isinstance(theirs, own_names.Ours):
        return ""
    with contextlib.suppress(reading.NotPokerError):
        here = reading.read(game)
        there = reading.read(theirs)
        board = (*here.board, *there.board)
        known = there.masks[player][there.partners(player, there.board) >= 0]
        lacking = (here.partners(player, board) >= 0) & ~np.isin(here.masks[player], known)
        names = [hand_name(hand, here.deck) for hand in here.hands[player][lacking][::-1]]
        return errors.excerpt(", ".join(names), 60)
    if (weights := own_names.our(theirs, "weights", None)) is None:
        return ""
    possible = own_names.our(theirs, "start", None).possible
    held = own_names.our(game, "weights", possible)[player] > 0
    count = np.count_nonzero(held & possible[player] & (weights[player] == 0))
    return f"{count:,} of the hands" if count else ""


def _same_rules(first: pyspiel.Game, second: pyspiel.Game) -> bool:
    """Outside poker the payoffs may differ, so that a strategy can be tried in a variant."""
    one, other = map(loading.unconverted, (first, second))
    if one is other:
        return True
    if _outline(one) != _outline(other):
        return False
    if isinstance(one, SpotGame) and isinstance(other, SpotGame):
        return one.plays_like(other)
    if universal.is_universal_poker(one) and universal.is_universal_poker(other):
        return universal.rules(one) == universal.rules(other)
    coded = instances.has_python_class(one) or instances.has_python_class(other)
    if not coded and one.get_parameters() == other.get_parameters() != {}:
        return True
    return _look_alike(loading.turn_based(first), loading.turn_based(second))


def _outline(game: pyspiel.Game) -> tuple[str, int, int]:
    return (
        game.get_type().short_name,
        game.num_players(),
        own_names.ask(game, "num_distinct_actions"),
    )


def _look_alike(first: pyspiel.Game, second: pyspiel.Game) -> bool:
    """False if playouts show the acting player other actions, or another information state."""
    one_key = keys.own_key(first)
    other_key = keys.own_key(second)
    if not (
        one_key and other_key and replays.is_replayable(first) and replays.is_replayable(second)
    ):
        return True
    generator = random.Random(0)
    for _ in range(_PLAYOUTS):
        one = first.new_initial_state()
        other = second.new_initial_state()
        for _ in range(_STEPS):
            (actor, actions) = states.choices(one)
            (other_actor, offered) = states.choices(other)
            if actor != other_actor or (
                actor >= 0 and (actions, one_key(one, actor)) != (offered, other_key(other, actor))
            ):
                return False
            if not (shared := sorted(set(actions).intersection(offered))):
                break
            one.apply_action(action := generator.choice(shared))
            other.apply_action(action)
    return True


def _lie_apart(first: pyspiel.Game, second: pyspiel.Game) -> bool:
    """Whether both are subgames, and each starts after a public move that the other does not."""
    if any(own_names.full_game(game) is game for game in (first, second)):
        return False
    one, other = (collections.Counter(game.start.public) for game in (first, second))
    return bool(one - other and other - one)


def _difference(first: pyspiel.Game, second: pyspiel.Game) -> str:
    """What sets two poker games apart, since their titles may not show it."""
    one: Mapping[str, object]
    other: Mapping[str, object]
    if isinstance(first, SpotGame) and isinstance(second, SpotGame):
        one, other = ({**game.arguments(), "ranges": None} for game in (first, second))
    elif universal.is_universal_poker(first) and universal.is_universal_poker(second):
        one = universal.rules(first)
        other = universal.rules(second)
    else:
        return ""
    names = [name for name in one if name in other and one[name] != other[name]]
    return f": they differ in {', '.join(names)}" if names else ""
