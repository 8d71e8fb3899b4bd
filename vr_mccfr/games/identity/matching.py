"""Whether a user's policy was made for a given game."""

import collections
import contextlib
import random

import numpy as np
import pyspiel

from vr_mccfr.games import keys, loading, own_names, states
from vr_mccfr.games.identity import instances
from vr_mccfr.games.poker import reading, universal
from vr_mccfr.games.poker.arguments import differing
from vr_mccfr.games.poker.ranges import hand_name
from vr_mccfr.games.poker.spot import SpotGame
from vr_mccfr.games.probing import replays
from vr_mccfr.runtime import errors

# Two games are compared along so many random lines, of at most so many moves each.
_PLAYOUTS = 20
_STEPS = 50


def check_policy(game: pyspiel.Game, policy: object, name: str) -> None:
    """Raises `ValueError` if the policy says that it is for another game.

    A policy that knows no state of the game would play uniformly, with no sign of a mistake. A
    game, its subgames and its simultaneous form count as one. `name` is the user's word for it.
    """
    policy_game = getattr(policy, "game", None)
    if not isinstance(policy_game, pyspiel.Game):
        return
    first = own_names.full_game(policy_game)
    second = own_names.full_game(game)
    if not _same_rules(first, second) or _lie_apart(policy_game, game):
        raise ValueError(
            f"{name} is a policy for {loading.title(loading.unconverted(policy_game))}, not for "
            f"{loading.title(game)}{_difference(first, second)}. Pass one for this game."
        )


def hands_lacking(game: pyspiel.Game, policy: object, player: int) -> str:
    """Names the player's hands in a game that a spot's or a subgame's policy never held.

    The policy must have passed `check_policy`. The text is empty if it lacks none.
    """
    policy_game = getattr(policy, "game", None)
    if not isinstance(policy_game, own_names.Ours):
        return ""
    with contextlib.suppress(reading.NotPokerError):
        return _poker_hands_lacking(reading.read(game), reading.read(policy_game), player)
    # Outside poker the hands have no names, so they are counted.
    policy_weights = own_names.our(policy_game, "weights", None)
    if policy_weights is None:
        return ""
    possible = own_names.our(policy_game, "start", None).possible
    in_range = own_names.our(game, "weights", possible)[player] > 0
    count = np.count_nonzero(in_range & possible[player] & (policy_weights[player] == 0))
    return f"{count:,} of the hands" if count else ""


def _poker_hands_lacking(played: reading.Poker, solved: reading.Poker, player: int) -> str:
    """Names the hands that `played` can deal beside both boards, and that `solved` never deals."""
    solved_masks = solved.masks[player][solved.partners(player, solved.board) >= 0]
    can_occur = played.partners(player, (*played.board, *solved.board)) >= 0  # [hands]
    lacking = played.hands[player][can_occur & ~np.isin(played.masks[player], solved_masks)]
    names = [hand_name(hand, played.deck) for hand in lacking[::-1]]
    return errors.excerpt(", ".join(names), 60)


def _same_rules(first: pyspiel.Game, second: pyspiel.Game) -> bool:
    """Outside poker the payoffs may differ, so that a strategy can be tried in a variant."""
    one = loading.unconverted(first)
    other = loading.unconverted(second)
    if one is other:
        return True
    if _outline(one) != _outline(other):
        return False
    if isinstance(one, SpotGame) and isinstance(other, SpotGame):
        return one.plays_like(other)
    if universal.is_universal_poker(one) and universal.is_universal_poker(other):
        return universal.rules(one) == universal.rules(other)
    if not (instances.has_python_class(one) or instances.has_python_class(other)):
        parameters = one.get_parameters()
        if parameters and parameters == other.get_parameters():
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
    if not (one_key and other_key):
        return True
    if not (replays.is_replayable(first) and replays.is_replayable(second)):
        return True
    generator = random.Random(0)
    for _ in range(_PLAYOUTS):
        one = first.new_initial_state()
        other = second.new_initial_state()
        for _ in range(_STEPS):
            actor, actions = states.choices(one)
            other_actor, other_actions = states.choices(other)
            if actor != other_actor:
                return False
            if actor >= 0:
                same_info_state = one_key(one, actor) == other_key(other, actor)
                if actions != other_actions or not same_info_state:
                    return False
            shared = sorted(set(actions).intersection(other_actions))
            if not shared:
                break
            action = generator.choice(shared)
            one.apply_action(action)
            other.apply_action(action)
    return True


def _lie_apart(first: pyspiel.Game, second: pyspiel.Game) -> bool:
    """Whether both are subgames, and each starts after a public move that the other does not."""
    if any(own_names.full_game(game) is game for game in (first, second)):
        return False
    one = collections.Counter(first.start.public)
    other = collections.Counter(second.start.public)
    return bool(one - other and other - one)


def _difference(first: pyspiel.Game, second: pyspiel.Game) -> str:
    """What sets two poker games apart, since their titles may not show it."""
    if isinstance(first, SpotGame) and isinstance(second, SpotGame):
        names = differing(first.arguments(), second.arguments())
        names = [name for name in names if name != "ranges"]
    elif universal.is_universal_poker(first) and universal.is_universal_poker(second):
        one = universal.rules(first)
        other = universal.rules(second)
        names = [name for name in one if name in other and one[name] != other[name]]
    else:
        return ""
    return f": they differ in {', '.join(names)}" if names else ""
