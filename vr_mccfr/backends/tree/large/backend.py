"""Full CFR on a large game's sequence form, with each pass shared among threads."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import Judge, Saved, Size
from vr_mccfr.backends.strings import key_table
from vr_mccfr.backends.tree import driver
from vr_mccfr.backends.tree.large.judge import LargeJudge
from vr_mccfr.backends.tree.large.leaves import Weigher
from vr_mccfr.backends.tree.large.model import Model
from vr_mccfr.backends.tree.schemes import sequence_form
from vr_mccfr.backends.tree.schemes.sequence_form import SequenceForm
from vr_mccfr.backends.tree.walked import WalkedBackend
from vr_mccfr.core import draws, regret_rules
from vr_mccfr.core.config import Config
from vr_mccfr.core.draws import RandomGenerator
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.core.regrets import Tables
from vr_mccfr.games import states
from vr_mccfr.runtime.arrays import total_bytes
from vr_mccfr.runtime.jit import Array, Floats, Ints, kernel, signed, unsigned

_SECONDS_A_LEAF = 2e-10  # in one pass, if nearly all are skipped


class LargeBackend(WalkedBackend):
    """Runs any rule of full traversal on a `Model`."""

    def __init__(self, model: Model, config: Config) -> None:
        uniform = model.rows.infostates.uniform()
        super().__init__(model.facts, model.index(), model.rows.parent, uniform, config)
        self.model = model
        self.size = Size(model.histories, len(model.rows.infostates))
        self._weigher = Weigher(model.sequences, model.leaves, config.threads)
        self._rng = draws.new_generator(0)  # Nothing is drawn.

    @property
    def calls(self) -> str:
        """How the walk called the game's states."""
        return self.model.calls

    def advance(self, iterations: int) -> None:
        """Runs more iterations. Only the last step of a pass changes the tables."""
        form = self._weigher.form
        self._weigher.realize(self.work.strategy)
        for passes in range(int(self.passes[0]), self.passes_after(iterations)):
            self._weigher.weigh(passes % self.players)
            _end_pass(form, self.tables(), self.work, self.rules, self._rng, self.passes)

    def seconds_an_iteration(self) -> float:
        """Returns a low guess at an iteration's cost, from counts alone."""
        return _SECONDS_A_LEAF * self.model.leaves.own.size

    def judge(self) -> Judge:
        """Returns a judge that rates strategies by exact best responses."""
        return LargeJudge(self.model, self.config.threads, self.tables().locked)

    def decisions_and_endings(self) -> int:
        """Returns the game's number of them."""
        return int(self.model.rows.histories.sum()) + self.model.terminals

    def histories_by_row(self) -> Ints:
        """Returns [rows] how many histories each information state has."""
        return self.model.rows.histories

    def baselines(
        self, state: pyspiel.State, player: int, above: Sequence[pyspiel.State] | None = None
    ) -> dict[int, float]:
        """Returns 0 for each action, since a traversal has no baseline."""
        return dict.fromkeys(states.choices(state)[1], 0.0)

    def alternatives(
        self, player: int, trajectories: int, rng: RandomGenerator
    ) -> Iterator[tuple[str, Floats]]:
        """Yields each of the player's keys with estimates that are all alike: nothing is drawn."""
        rows = self.infostates()
        for key, row in rows.of_player(player):
            yield key, np.zeros((trajectories, rows.start[row + 1] - rows.start[row]))

    def twin(self, config: Config) -> "LargeBackend":
        """Returns a new backend on the same model, which has learned nothing."""
        return LargeBackend(self.model, config)

    def nbytes(self) -> int:
        """Returns the memory that counts toward `max_memory_mb`."""
        rows = self.infostates()
        layout = rows.action, rows.trail, rows.moves, self.model.rows.histories
        arrays = self._weigher.nbytes() + total_bytes((self.tables(), self.work, layout))
        return arrays + int(key_table.counted_bytes(self.model.rows.keys))

    def fingerprint(self) -> int:
        """Returns a checksum of the sequence form."""
        return self.model.fingerprint

    def learned(self) -> dict[str, Array]:
        """Returns the live arrays that a run changes, under their names in a checkpoint."""
        return self.tables().learned()

    def export(self) -> Saved:
        """Returns this backend's part of a checkpoint, with the size of the walk that it needs."""
        saved = super().export()
        return saved._replace(facts={**saved.facts, "histories": self.model.histories})


@kernel
def _end_pass(
    form: SequenceForm,
    tables: Tables,
    work: driver.Pass,
    rules: Rules,
    rng: RandomGenerator,
    passes: Ints,
) -> None:
    """Learns from the sums at the leaves, and brings the player's reach up to date."""
    players = signed(tables.start[0])
    player = unsigned(passes[0] % players)
    weights = regret_rules.next_weights(rules, passes, players)
    driver.one_pass(form, tables, work, rules, rng, None, player, weights)
    sequence_form.realize(form, work.strategy, player)
    passes[0] += 1
