"""Full CFR with no abstraction: each pass traverses every board."""

import numpy as np

from vr_mccfr.backends import locks
from vr_mccfr.backends.cards.backend import CardsBackend
from vr_mccfr.backends.cards.exact import decisions
from vr_mccfr.backends.cards.exact.traversal import LEARN, Job
from vr_mccfr.backends.cards.exact.traverser import CardsTraverser
from vr_mccfr.backends.cards.game import counting
from vr_mccfr.backends.cards.layouts import ByBoard
from vr_mccfr.backends.protocol import Lock
from vr_mccfr.core import regret_rules
from vr_mccfr.core.config import Config
from vr_mccfr.games.facts import Facts
from vr_mccfr.runtime.jit import unsigned

# Costs, set on the low side: a node and a column in a pass, and the start of a pass.
_SECONDS_A_STEP = 0.5e-9
_SECONDS_A_PASS = 30e-6
# Ctrl-C takes effect between runs of whole passes. These two bound the length of such a run.
_WORK_BETWEEN_INTERRUPTS = 50_000_000  # pairs of a node and a column
_MOST_PASSES_BETWEEN = 500


def optional_tables(config: Config) -> dict[str, bool]:
    """Returns whether a run needs each of the tables beside its regrets and its average."""
    return {"cumulative": config.regrets == "predictive+", "locked": config.locked is not None}


class FullCfr(CardsBackend):
    """Its iterates are those of the other backends, up to single precision."""

    def __init__(self, facts: Facts, layout: ByBoard, config: Config) -> None:
        optional = optional_tables(config)
        more_cells = {name: layout.size if used else 0 for name, used in optional.items()}
        super().__init__(layout, config, **more_cells)
        self._facts = facts
        self._layout = layout
        self._traverser = CardsTraverser(layout.model, self._for_pass(), config.threads, np.float32)

    def seconds_an_iteration(self) -> float:
        """Returns a low guess, from counts alone."""
        return 2 * (_SECONDS_A_PASS + _SECONDS_A_STEP * self._layout.model.work)

    def decisions_and_endings(self) -> int:
        """Returns the game's number of them."""
        rules = self._layout.rules
        return counting.decisions_and_endings(rules.poker, rules.betting)

    def lock(self, lock: Lock) -> None:
        """Fixes the strategies that `lock` answers for."""
        strategy, self.unasked = locks.tabulate(self._facts, self._index, lock)
        answered = ~np.isnan(strategy)
        self.tables["locked"][answered] = 1
        for name in ("regret", "average"):
            np.copyto(self.tables[name], strategy, where=answered)

    def twin(self, config: Config) -> "FullCfr":
        """Returns a new backend on the same model, which has learned nothing."""
        return FullCfr(self._facts, self._layout, config)

    def _step(self, end: int) -> None:
        self._traverser.tables = self._for_pass()
        done = int(self.passes[0])
        count = min(_WORK_BETWEEN_INTERRUPTS // self._layout.model.work + 1, _MOST_PASSES_BETWEEN)
        for number in range(done, min(done + count, end)):
            iteration = number // 2 + 1
            player = number % 2
            weights = regret_rules.weights_at(self.rules, iteration)
            previous_iteration = iteration - 1 if player == 0 else iteration  # of the pass before
            scale = self._average_scale(previous_iteration, iteration)
            weights = weights._replace(average=weights.average * scale)
            self._traverser.run(Job(unsigned(player), LEARN, weights))
            self.passes[0] += 1

    def _for_pass(self) -> decisions.Tables:
        tables = self.tables
        return decisions.tables_of(tables["regret"], tables["locked"])._replace(
            average=tables["average"], cumulative=tables["cumulative"]
        )
