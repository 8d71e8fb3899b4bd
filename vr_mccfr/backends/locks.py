"""Strategies that the solver must not change, and checking what a user's policy answers.

The option `locked` holds policies or a function. `of` turns either into a `Lock`, whose `ask` gives
the probabilities of a state's legal actions, or None where the solver is free. `tabulate` asks it
at one state of each row, and so copies it into a [slots] strategy. That is right only if the answer
is the same at all states of an information state, which `check_table` tests by playouts.
"""

import math
import numbers
import random
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import LISTED_IN_FULL, Ask, Backend, Index, Lock
from vr_mccfr.games import keys, states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.identity import matching
from vr_mccfr.games.probing import line_of_play
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats

_PLAYOUTS = 200  # along which a table is compared with the lock
# An index need not ask below an action of probability 0. This stands for a 0 where it is to go on.
_OPEN = 2.0**-120
_SHARE_TO_FINISH = 0.25  # of all rows; a lock whose own play reaches more is asked everywhere
_REAL = float, int, numbers.Real  # The first two are far quicker to test for.
_FORMS = "{player: policy}, or a function (state) -> {action: probability} or None"


def of(facts: Facts, locked: Any) -> Lock | None:
    """Returns the lock for what the user passed as `locked`, or None for none."""
    if locked is None:
        return None
    if hasattr(locked, "action_probabilities"):
        raise ValueError(f"locked is a policy, and does not say whose. Pass {_FORMS}.")
    if callable(locked):
        return Lock(lambda state: distribution(state, locked(state)), list(range(facts.players)))
    if not isinstance(locked, Mapping):
        raise ValueError(f"locked must be {_FORMS}, not {errors.excerpt(repr(locked))}.")
    for player, policy in locked.items():
        if player not in range(facts.players):
            raise ValueError(
                f"locked names the player {player!r}. Use players 0 to {facts.players - 1}."
            )
        if not hasattr(policy, "action_probabilities"):
            raise ValueError(
                f"locked[{player}] must be an OpenSpiel policy, not {errors.excerpt(repr(policy))}."
            )
        matching.check_policy(facts.game, policy, f"locked[{player}]")
        if lacking := matching.hands_lacking(facts.game, policy, player):
            warnings.warn(
                f"locked[{player}] was solved for another range, and has no strategy for "
                f"{lacking}. Those play uniformly at random. Solve it with the same range for that "
                "player.",
                stacklevel=4,
            )

    def ask(state: pyspiel.State) -> list[float] | None:
        policy = locked.get(state.current_player())
        return None if policy is None else distribution(state, policy.action_probabilities(state))

    return Lock(ask, sorted(map(int, locked)))


def distribution(state: pyspiel.State, odds: Any) -> list[float] | None:
    """Checks an answer of a user's policy, and returns it in the order of the legal actions."""
    if odds is None:
        return None
    legal = states.legal(state)
    if not isinstance(odds, Mapping) or not all(isinstance(p, _REAL) for p in odds.values()):
        fault = "is not of the form {action: probability}"
    elif illegal := [action for action, p in odds.items() if p != 0 and action not in legal]:
        fault = f"plays {illegal[0]!r}, and the legal actions are {errors.excerpt(legal, 80)}"
    elif min(odds.values(), default=0) < 0 or not math.isclose(sum(odds.values()), 1, abs_tol=1e-6):
        fault = "must have probabilities that are not negative and sum to 1"
    else:
        return [float(odds.get(action, 0.0)) for action in legal]
    raise ValueError(f"The strategy {errors.excerpt(odds, 120)} {_place(state)} {fault}.")


def tabulate(facts: Facts, index: Index, lock: Lock) -> tuple[Floats, Lock | None]:
    """Returns the locked rows as a strategy, with NaN in the others, and the lock if some are left.

    Asking takes minutes for ten million rows. So in a very large game, the rows behind an action
    that the lock never plays may be left until someone looks at them. No play comes there, so
    learning and ratings never do.
    """
    if len(index) > LISTED_IN_FULL and lock.opens is not everything:
        rows_asked = 0
        rows_with_zeros = 0  # those with an action that the lock never plays

        def ask(state: pyspiel.State) -> list[float] | None:
            nonlocal rows_asked, rows_with_zeros
            rows_asked += 1
            odds = lock.ask(state)
            if odds is None or all(odds):
                return odds
            rows_with_zeros += 1
            if lock.opens and lock.opens(state):
                return [probability or _OPEN for probability in odds]
            return odds

        strategy = index.tabulate(ask, lock.players)
        strategy[strategy == _OPEN] = 0.0
        is_whole = rows_with_zeros == 0
        if is_whole or rows_asked < _SHARE_TO_FINISH * len(index):
            check_table(facts, index, strategy, lock.ask)
            unasked = None if is_whole else lock._replace(opens=None)
            return strategy, unasked

    strategy = index.tabulate(lock.ask, lock.players, everywhere=True)
    check_table(facts, index, strategy, lock.ask)
    return strategy, None


def everything(state: pyspiel.State) -> bool:
    """The `Lock.opens` that leaves no row unasked."""
    return True


def ask_more(backend: Backend, opens: Callable[[pyspiel.State], bool] = everything) -> None:
    """Locks the unasked rows below all actions of the states that `opens` picks."""
    if backend.unasked is not None:
        backend.lock(backend.unasked._replace(opens=opens))


def on_the_way_to(game: pyspiel.Game, target: pyspiel.State) -> Callable[[pyspiel.State], bool]:
    """Returns the `Lock.opens` for the acting player's information states up to a state's own."""
    player = target.current_player()
    key = keys.key_function(game, None)
    state = game.new_initial_state()
    keys_on_the_way = {key(target, player)}
    for move in states.moves_made(target):
        if states.actor(state) == player:
            keys_on_the_way.add(key(state, player))
        state.apply_action(move)
    return lambda state: state.current_player() == player and key(state, player) in keys_on_the_way


def check_table(facts: Facts, index: Index, strategy: Floats, ask: Ask) -> None:
    """Checks by playouts that a row, which was filled at one of its states, holds at the others."""
    for state, listed, odds in _playouts(facts, index, strategy, ask):
        if not agree(listed, odds):
            raise peeks(state)


def check_same(facts: Facts, backend: Backend, lock: Lock, origin: str) -> None:
    """Raises `ValueError` unless a saved run has the lock that the user passed again."""
    index = backend.index()
    strategy = backend.current()
    for state, listed, odds in _playouts(facts, index, strategy, lock.ask):
        if odds is not None and not agree(listed, odds):
            raise ValueError(
                f"{origin} has another strategy locked, or none, {_place(state)}. It holds its "
                "own locks: leave them out to resume, or start a new run."
            )


def peeks(state: pyspiel.State) -> ValueError:
    """Returns the error for a strategy that depends on what its player cannot see."""
    return ValueError(
        f"The strategy {_place(state)} differs from the one at another state that the player "
        "cannot tell from it. Make it depend on the player's information state alone."
    )


def agree(listed: list[float] | None, odds: list[float] | None) -> bool:
    """Whether a row and an answer are the same, where NaN and None both mean no answer."""
    if listed is None or math.isnan(listed[0]):
        return odds is None
    if odds is None:
        return False
    return listed == odds or bool(np.allclose(listed, odds, rtol=0, atol=1e-6))


def _place(state: pyspiel.State) -> str:
    """Returns the words of an error that say whose strategy is meant, and where."""
    player = state.current_player()
    name = ""
    if state.get_game().get_type().provides_information_state_string:
        name = f" at {errors.excerpt(state.information_state_string(player), 120)!r},"
    return f"of player {player}{name} {states.where(state)}"


def _playouts(
    facts: Facts, index: Index, strategy: Floats, ask: Ask
) -> Iterator[tuple[pyspiel.State, list[float], list[float] | None]]:
    """Yields the states of some playouts that have a row, with its answer and that of `ask`.

    The playouts follow `ask` where it answers, and are uniform elsewhere.
    """
    # Choosing a move takes both answers, so `odds` leaves them here for the loop below.
    listed: list[float] | None = None
    asked: list[float] | None = None

    def odds(state: pyspiel.State, actor: int, actions: list[int]) -> list[float] | None:
        nonlocal listed, asked
        listed = index.lookup(strategy, state, actor, actions) if actor >= 0 else None
        asked = None if listed is None else ask(state)
        return asked

    choose = line_of_play.by_odds(random.Random(0), odds)
    for _ in range(_PLAYOUTS):
        for step in line_of_play.steps(facts.game.new_initial_state(), choose):
            if listed is not None:
                yield step.state, listed, asked
