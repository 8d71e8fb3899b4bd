"""Finds a streamed run's baselines at a state, as the kernel would on a sample that came there.

One by view is stored under the player's latest decision and the moves since. One by history is
found by following the records from the root.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from vr_mccfr import games
from vr_mccfr.backends.streaming import baseline_table, history_table
from vr_mccfr.backends.streaming.locked import Locked
from vr_mccfr.backends.streaming.store import Store
from vr_mccfr.backends.strings.key_table import RowsOf
from vr_mccfr.core import baselines
from vr_mccfr.core.config import Config
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Floats, Ints


class Run(NamedTuple):
    """What is read of a streamed run."""

    facts: Facts
    config: Config
    store: Store
    locked: Locked | None


def at(
    run: Run, state: pyspiel.State, player: int, above: Sequence[pyspiel.State] | None
) -> dict[int, float]:
    """Does `Backend.baselines`."""
    _, actions = states.choices(state)
    if callable(function := run.config.baseline):
        return {a: games.ask_baseline(function, state, player, a) for a in actions}
    values = np.zeros(len(actions))
    earlier = _replayed(run, state) if above is None else reversed(above)
    if baselines.is_shared(run.config.baseline):
        _read_shared(run, state, earlier, player, np.array(actions, np.int32), values)
    elif run.config.baseline == "history":
        learned = _by_history(run, [*reversed(list(earlier)), state], player)
        values[:] = [learned.get(action, 0.0) for action in actions]
    values += run.store.origin[player]
    return dict(zip(actions, values.tolist(), strict=True))


def _read_shared(
    run: Run,
    state: pyspiel.State,
    earlier: Iterable[pyspiel.State],
    player: int,
    actions: Ints,
    values: Floats,
) -> None:
    """Writes [actions] values, unless the player has had no row on the way here."""

    def chooses(here: pyspiel.State) -> bool:
        if states.actor(here) != player:
            return False
        return run.locked is None or run.locked.at(here, player) is None

    latest = state if chooses(state) else next(filter(chooses, earlier), None)
    if latest is None:
        return
    row = RowsOf(run.store.keys, player).get(run.facts.key(latest, player))
    if row is not None:
        since = np.array(states.history(state)[len(states.history(latest)) :], np.int32)
        layout = baselines.kind(run.config.baseline).layout
        baseline_table.read(run.store.baselines, layout, row, since, actions, values)


def _by_history(run: Run, line: list[pyspiel.State], player: int) -> dict[int, float]:
    """Returns the baselines at the end of a line of states that starts at the root.

    An action that a lock never plays has none, and neither has anything below it.
    """
    followed = [_followed(run, state) for state in line]
    moves = states.moves_made(line[-1])
    if not all(move in actions for move, actions in zip(moves, followed, strict=False)):
        return {}
    counts = np.array(list(map(len, followed)), np.int64)
    taken = np.array(list(map(list.index, followed, moves)), np.int64)
    values = np.zeros(counts.max())
    history_table.read(run.store.histories, player, counts, taken, values)
    return dict(zip(followed[-1], values.tolist(), strict=False))


def _followed(run: Run, state: pyspiel.State) -> list[int]:
    """Returns the actions of a state that a sample can follow, which are its record's edges."""
    actor, actions = states.choices(state)
    outcomes = run.locked.outcomes(state, actor) if run.locked and actor >= 0 else None
    return list(actions) if outcomes is None else [action for action, _ in outcomes]


def _replayed(run: Run, state: pyspiel.State) -> Iterator[pyspiel.State]:
    """Yields the states before this one, the latest first."""
    facts = run.facts
    if not facts.replayable:
        advice = "only the baselines of the player who acts can be found. Ask for those"
        if run.config.baseline == "history":
            advice = "a history's baselines cannot be looked up. Use baseline='infoset'"
        raise ValueError(
            f"The moves of {facts.title} do not lead to the same states again, so {advice}."
        )
    moves = states.moves_made(state)
    for length in reversed(range(len(moves))):
        yield states.replay(facts.game, moves[:length])
