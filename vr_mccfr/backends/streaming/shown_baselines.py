"""Finds a streamed run's baselines at a state, as the kernel would on a sample that came there.

A learned one is stored under the player's latest decision and the moves since.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyspiel

from vr_mccfr import games
from vr_mccfr.backends.streaming import update
from vr_mccfr.backends.streaming.sampler import Sampler
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import Records


def at(
    facts: Facts,
    sampler: Sampler,
    table: Records,
    state: pyspiel.State,
    player: int,
    above: Sequence[pyspiel.State] | None,
) -> dict[int, float]:
    """Does `Backend.baselines`. `table` is the run's `baseline_table`."""
    _, actions = states.choices(state)
    if sampler.baseline is not None:
        return {a: games.ask_baseline(sampler.baseline, state, player, a) for a in actions}
    values = np.zeros(len(actions))
    earlier = _replayed(facts, state) if above is None else reversed(above)
    latest = _latest_decision(sampler, state, earlier, player) if sampler.how.has_baseline else None
    row = None if latest is None else sampler.rows[player].get(facts.key(latest, player))
    if row is not None:
        since = np.array(states.history(state)[len(states.history(latest)) :], np.int32)
        update.read_baselines(table, sampler.how, row, since, np.array(actions, np.int32), values)
    values += sampler.origin[player]
    return dict(zip(actions, values.tolist(), strict=True))


def _latest_decision(
    sampler: Sampler, state: pyspiel.State, earlier: Iterable[pyspiel.State], player: int
) -> pyspiel.State | None:
    """Returns this state or the last of the earlier ones at which the player is free to choose."""

    def chooses(here: pyspiel.State) -> bool:
        if states.actor(here) != player:
            return False
        return sampler.locked is None or sampler.locked.at(here, player) is None

    return state if chooses(state) else next(filter(chooses, earlier), None)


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
