"""What the parts of the streamed kernel pass to each other."""

import math
from typing import NamedTuple

from vr_mccfr.backends.streaming import history_table
from vr_mccfr.backends.streaming.store import Store
from vr_mccfr.backends.streaming.tape import Tapes
from vr_mccfr.core import baselines, sampling
from vr_mccfr.core.config import Config
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.core.sampling import Exploration
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.live.cursors import Cursor
from vr_mccfr.runtime.jit import Floats, Record

MOST_STEPS = 5_000_000  # in a sample that still has branches to follow


class Sampling(NamedTuple):
    """The options that say how to sample."""

    expanded: int  # whose actions are all followed, as in `core.sampling`
    exploration: Exploration
    batch: int  # iterations
    # The baseline is one of these three, or there is none.
    by_view: bool  # in `baseline_table`
    by_history: bool  # in `history_table`
    supplied: bool  # by the user's function
    layout: int  # of one by view
    # `draws="stratified"` sets both of these; see `drawing.py`.
    stratifies: bool
    shares_numbers: bool
    most_cells: int  # of the records; 0 if none are kept
    eager_cells: int  # Until there are so many, a history gets its record on its first visit.
    patience: int  # After that, it must have had so many visits before.
    recalls: bool  # whether a record may stand in for its state; see `following.py`
    most_bytes: float  # no iteration begins once the tables count as more than this
    most_steps: int
    in_python: bool  # whether the game is written in Python
    replayable: bool  # whether the same moves lead to the same state
    tells_of_new_rows: bool  # whether the provider wants to `MEET` each new information state

    @classmethod
    def of(
        cls, config: Config, facts: Facts, nearly_fits: bool, tells_of_new_rows: bool
    ) -> "Sampling":
        """Returns those of a solver's options."""
        cap = config.max_memory_mb
        stratified = config.draws == "stratified"
        by_history = config.baseline == "history"
        most_cells = history_table.most_cells(cap) if stratified or by_history else 0
        return cls(
            expanded=sampling.EXPANDED[config.sampling],
            exploration=Exploration.of(config),
            batch=config.batch,
            by_view=baselines.is_shared(config.baseline),
            by_history=by_history,
            supplied=callable(config.baseline),
            layout=baselines.kind(config.baseline).layout,
            stratifies=stratified,
            shares_numbers=stratified,
            most_cells=most_cells,
            eager_cells=most_cells // 2 if nearly_fits else 0,
            patience=1 if nearly_fits else 2,
            recalls=most_cells > 0,
            most_bytes=math.inf if cap is None else cap * 2.0**20,
            most_steps=MOST_STEPS,
            in_python=facts.in_python,
            replayable=facts.replayable,
            tells_of_new_rows=tells_of_new_rows,
        )


class Pass(NamedTuple):
    """All that one sample is drawn with."""

    store: Store
    rules: Rules
    how: Sampling
    cursor: Cursor
    tape: Tapes  # one lane's
    lane: Record
    summary: Record  # of the sample
    given: Floats  # [draws] as in `Batch`
    player: int  # who is updated
    next_player: int  # whose average is, if that is sampled
