"""Finds a streamed run's baselines at a state, as the kernel would on a sample that came there.

A learned one is stored under the player's latest decision and the moves since.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from vr_mccfr import games
from vr_mccfr.backends.streaming import baseline_table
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
    if baselines.is_shared(run.config.baseline):
        earlier = _replayed(run.facts, state) if above is None else reversed(above)
        _read_shared(run, state, earlier, player, np.array(actions, np.int32), values)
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


def _replayed(facts: Facts, state: pyspiel.State) -> Iterator[pyspiel.State]:
    """Yields the states before this one, the latest first."""
    if not facts.replayable:
        raise ValueError(
            f"The moves of {facts.title} do not lead to the same states again, so only the "
            "baselines of the player who acts can be found. Ask for those."
        )
    moves = states.moves_made(state)
    for length in reversed(range(len(moves))):
        yield states.replay(facts.game, moves[:length])
