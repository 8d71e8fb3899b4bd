"""The solver that users hold."""

import io
import math
import os
import threading
import time
from collections.abc import Callable
from typing import Any, Self

from vr_mccfr import games
from vr_mccfr.backends import planning
from vr_mccfr.backends.protocol import Judge, NoBestResponseError
from vr_mccfr.core import config, errors
from vr_mccfr.core.bars import progress_bar
from vr_mccfr.core.config import BaselineFunction, Config, KeyFunction
from vr_mccfr.core.jit import Floats
from vr_mccfr.games import facts, loading, records
from vr_mccfr.policy import Policy
from vr_mccfr.storage import checkpoint, files

_BATCH_SECONDS = 0.05  # A kernel cannot be interrupted, so it returns about this often.


class Solver:
    """Variance-reduced Monte Carlo CFR for any OpenSpiel game.

        solver = Solver("leduc_poker", "vr-mccfr+", seed=0)
        solver.run(1_000_000)
        policy = solver.average_policy()

    Args:
        game: a `pyspiel.Game`, a game string, or the path of an `.efg` file. A simultaneous game
            is converted, and policies belong to the turn-based `solver.game`.
        algorithm: `auto`, `mccfr`, `mccfr+`, `vr-mccfr`, `vr-mccfr+`, `vr-mccfr+oracle`, `cfr` or
            `cfr+`.
        **options: each overrides one of the algorithm's: `sampling`, `baseline`, `decay`,
            `bootstrap`, `regrets`, `averaging`, `sampling_policy`, `epsilon`, `draws`, `backend`,
            `infostate_key`, `max_histories`, `max_memory_mb`, `seed`. See docs/reference.md.
    """

    def __init__(self, game: Any, algorithm: str = "auto", **options: Any) -> None:
        given = config.check(algorithm, options)
        game = loading.load(game)
        backend = planning.plan(facts.inspect(game, given.get("infostate_key")), algorithm, given)
        self._take(checkpoint.Run(game, algorithm, tuple(given), backend))

    def _take(self, run: checkpoint.Run) -> None:
        self._run, self._backend = run, run.backend
        self._lock = threading.RLock()
        self._judge: Judge | str | None = None  # A string says why there can be none.

    @property
    def game(self) -> Any:
        """The game as it is solved: turn-based."""
        return self._run.game

    @property
    def config(self) -> Config:
        """The resolved options."""
        return self._backend.config

    @property
    def iterations(self) -> int:
        """The number of iterations so far."""
        return self._backend.iterations

    def iteration(self) -> None:
        """Runs one iteration: a pass for each player in turn."""
        with self._lock:
            self._backend.advance(1)

    run_iteration = evaluate_and_update_policy = iteration

    def run(
        self,
        iterations: int | None = None,
        *,
        seconds: float | None = None,
        target: float | None = None,
        progress: bool = False,
    ) -> None:
        """Runs more iterations, until the first of the given limits is met.

        Args:
            iterations: how many more to run.
            seconds: how long to run.
            target: an exploitability; a NashConv if the game is not two-player constant-sum.
            progress: whether to show a progress bar.
        """
        if iterations is None and seconds is None and target is None:
            raise ValueError("run() needs a limit: pass iterations, seconds or target.")
        count = None if iterations is None else errors.whole_number("iterations", iterations, 0)
        if seconds is not None and seconds != 0:
            errors.positive_number("seconds", seconds)
        if target is not None:
            errors.positive_number("target", target)
        if not progress:
            self._run_until(count, seconds, target, lambda _: None)
            return
        with progress_bar(total=count, unit="it", unit_scale=True) as bar:
            self._run_until(count, seconds, target, bar.update)

    def _run_until(
        self,
        iterations: int | None,
        seconds: float | None,
        target: float | None,
        after_batch: Callable[[int], object],
    ) -> None:
        left = math.inf if iterations is None else iterations
        deadline = math.inf if seconds is None else time.perf_counter() + seconds
        batch, until_check = 1, math.inf if target is None else 0
        while left > 0 and (now := time.perf_counter()) < deadline:
            if target is not None and until_check == 0:
                if self._distance() <= target:
                    return
                # By the count and not by the clock, so that the seed decides where a run stops.
                until_check = self.iterations // 16 + 1
                continue
            count = int(min(batch, left, until_check))
            with self._lock:
                self._backend.advance(count)
            end = time.perf_counter()
            affordable = count * min(_BATCH_SECONDS, deadline - end) / max(end - now, 1e-9)
            batch = max(1, min(4 * count, int(affordable)))
            left, until_check = left - count, until_check - count
            after_batch(count)

    def average_policy(self) -> Policy:
        """A snapshot of the average strategy, which is the one that converges."""
        with self._lock:
            return self._policy(self._backend.average())

    def current_policy(self) -> Policy:
        """A snapshot of the strategy that regret matching plays now."""
        with self._lock:
            return self._policy(self._backend.current())

    def nash_conv(self) -> float:
        """What the players could gain, in sum, by each best responding to the average policy."""
        with self._lock:
            return self._get_judge().nash_conv(self._backend.average())

    def exploitability(self) -> float:
        """Half the NashConv, for a two-player constant-sum game."""
        if not games.has_exploitability(self.game):
            raise ValueError(
                "Exploitability needs a two-player constant-sum game, and "
                f"{loading.title(self.game)} is not one. Use nash_conv()."
            )
        return self.nash_conv() / 2

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a checkpoint. An earlier one at this path stays whole until the new one is."""
        with self._lock, files.replacing(path) as stream:
            checkpoint.write(self._run, stream)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        game: Any = None,
        *,
        infostate_key: KeyFunction | None = None,
        baseline: BaselineFunction | None = None,
        max_memory_mb: float | None = None,
    ) -> Self:
        """Reads a checkpoint. The solver goes on exactly as the saved one would have.

        Args:
            path: a file that `save` wrote.
            game: needed if the game was built in Python code; otherwise only checked.
            infostate_key: needed if the run used one, since a checkpoint holds no code.
            baseline: likewise, if the run's baseline was a function.
            max_memory_mb: a new cap, in place of the saved one.
        """
        extra = {
            "infostate_key": infostate_key,
            "baseline": baseline,
            "max_memory_mb": max_memory_mb,
        }
        solver = cls.__new__(cls)
        with files.reading(path, "checkpoint") as stream:
            solver._take(checkpoint.read(stream, str(path), game, config.check("auto", extra)))
        return solver

    def __getstate__(self) -> dict[str, Any]:
        stream = io.BytesIO()
        with self._lock:
            checkpoint.write(self._run, stream)
        functions = {
            name: value for name, value in self.config.options().items() if callable(value)
        }
        game = records.for_pickle(self.game)
        return {"checkpoint": stream.getvalue(), "game": game, "functions": functions}

    def __setstate__(self, state: dict[str, Any]) -> None:
        make, arguments = state["game"]
        stream = io.BytesIO(state["checkpoint"])
        self._take(checkpoint.read(stream, "This pickle", make(*arguments), state["functions"]))

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} {self._run.algorithm} on {loading.title(self.game)}: "
            f"{self.config.sampling} sampling, {self.iterations:,} iterations>"
        )

    def _get_judge(self) -> Judge:
        if self._judge is None:
            try:
                self._judge = self._backend.judge()
            except NoBestResponseError as error:
                self._judge = str(error)
        if isinstance(self._judge, str):
            raise NoBestResponseError(self._judge)
        return self._judge

    def _distance(self) -> float:
        """How far the average policy is from an equilibrium, by `games.measure_name`."""
        return games.in_measure(self.game, self.nash_conv())

    def _policy(self, strategy: Floats) -> Policy:
        return Policy(self.game, self._backend.index(), strategy)
