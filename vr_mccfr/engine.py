"""The working parts behind a `Solver`: its backend, its judge and the loop that runs iterations.

Users hold a `Solver`. The rest of the package gets its engine from `solver.engine_of`. Nothing here
is exported, so it may change in any release.
"""

import functools
import math
import threading
import time
from collections.abc import Callable

import pyspiel

from vr_mccfr import games
from vr_mccfr.backends import locks, poker_tools
from vr_mccfr.backends.protocol import Backend, Bounds, Judge, NoBestResponseError, Rating
from vr_mccfr.rating_schedule import RatingSchedule
from vr_mccfr.storage import checkpoint

_BATCH_SECONDS = 0.05  # A kernel cannot be interrupted, so it returns about this often.
_MOST_BATCH_GROWTH = 4  # A batch has at most so many times the iterations of the one before.
_CLOCK_TICK = 1e-9  # the least seconds that a batch is taken to have lasted
_COUNTLESS = 1e15  # iterations, which no run reaches; a limit beyond them needs no checking


class Engine:
    """Runs and rates one backend.

    Attributes:
        run: what a checkpoint stores: the game, the algorithm, the user's options and the backend.
        lock: lets threads share a solver. The methods here take it, and so must any other code
            that reads or changes the backend's tables.
    """

    def __init__(self, run: checkpoint.Run) -> None:
        self.lock = threading.RLock()
        self.switch_to(run)

    def switch_to(self, run: checkpoint.Run) -> None:
        """Goes on with another run, and forgets the judge and the ratings of the earlier one."""
        self.run = run
        self._most_iterations = run.backend.config.most_iterations()  # before weights overflow
        self._schedule = RatingSchedule(run.backend, functools.partial(games.in_measure, run.game))
        self._judge: Judge | str | None = None  # A string says why there can be none.

    @property
    def game(self) -> pyspiel.Game:
        """The turn-based game that is solved."""
        return self.run.game

    @property
    def backend(self) -> Backend:
        """The model of the game, with the regrets and the average strategy."""
        return self.run.backend

    @property
    def verified(self) -> bool:
        """Whether the backend's model is known to be the game, and so is that of any judge."""
        with self.lock:
            has_judge = not isinstance(self._judge, str | None)
            if not self.backend.index().verified:
                return False
            return self.judge().verified if has_judge else True

    @property
    def doubt(self) -> str | None:
        """A clause that says why the model is not known to be the game, or None if it is."""
        with self.lock:
            return self.backend.index().doubt

    def advance(self, iterations: int) -> None:
        """Runs so many more iterations in one call, which Ctrl-C may have to wait for."""
        with self.lock:
            if self._most_iterations < _COUNTLESS:
                self._check_room(iterations)
            self.run.backend.advance(iterations)

    def _check_room(self, iterations: int) -> None:
        if self.backend.iterations + iterations > self._most_iterations:
            config = self.backend.config
            raise ValueError(
                f"With gamma={config.gamma} and beta={config.beta}, the weights overflow after "
                f"{int(self._most_iterations):,} iterations. The solver can still be read and "
                "saved. For a longer run, use exponents that are closer to 0."
            )

    def run_until(
        self,
        iterations: int | None,
        seconds: float | None,
        target: float | None,
        after_batch: Callable[[int], object],
    ) -> None:
        """Runs short batches of iterations until the first of the limits is met.

        The first batch is one iteration, and each later one is sized by the speed of the one
        before. With a target, a batch also ends where the `RatingSchedule` wants to be asked again.

        The limits are those of `Solver.run`, already checked. `after_batch` gets the number of
        iterations in each batch, and may raise to end the run.
        """
        iterations_left = math.inf if iterations is None else iterations
        deadline = math.inf if seconds is None else time.perf_counter() + seconds
        until_check = math.inf if target is None else 0  # iterations before the schedule is asked
        batch = 1
        self._schedule.begin()
        while iterations_left > 0:
            started = time.perf_counter()
            if started >= deadline:
                return
            if target is not None and until_check == 0:
                with self.lock:
                    until_check = self._schedule.wait(self.judge(), target)
                if until_check == 0:  # The target is met.
                    return
                continue  # A rating may have used up the time.

            # With no room left, one more iteration makes `advance` raise the error that says so.
            until_overflow = max(self._most_iterations - self.backend.iterations, 1)
            count = int(min(batch, iterations_left, until_check, until_overflow))
            self.advance(count)
            ended = time.perf_counter()

            seconds_taken = max(ended - started, _CLOCK_TICK)
            seconds_for_next = min(_BATCH_SECONDS, deadline - ended)
            affordable = int(count * seconds_for_next / seconds_taken)
            batch = max(1, min(_MOST_BATCH_GROWTH * count, affordable))
            iterations_left -= count
            until_check -= count
            after_batch(count)

    def judge(self) -> Judge:
        """Returns the backend's judge, which is built at the first call.

        Raises `NoBestResponseError`, at this call and at every later one, if there can be none.
        """
        with self.lock:
            if self._judge is None:
                try:
                    self._judge = self.backend.judge()
                except NoBestResponseError as error:
                    self._judge = str(error)
            if isinstance(self._judge, str):
                raise NoBestResponseError(self._judge)
            return self._judge

    def rate(self) -> Rating:
        """Rates the average strategy by a best response for each player."""
        with self.lock:
            return self.judge().rate(self.backend.average())

    def action_values(self, state: pyspiel.State, player: int) -> list[float] | None:
        """Returns each legal action's payoff under the average strategy, or None if unreached."""
        with self.lock:
            unasked = self.backend.unasked
            if unasked is not None and player in unasked.players:
                locks.ask_more(self.backend, locks.on_the_way_to(self.game, state))
            return self.judge().action_values(self.backend.average(), state, player)

    def rating_seconds(self) -> float:
        """Returns a high estimate of the time that `rate` would take now."""
        with self.lock:
            judge = self.judge()
            least = judge.seconds(None)
            if least == 0:  # Such a judge rates any strategy at once, so the average is not needed.
                return least
            return judge.seconds(self.backend.average())

    def bounds(
        self, *, seconds: float | None, flops: int | None, seed: int, scheduler: str | None
    ) -> Bounds:
        """Returns bounds on the exploitability. The limits are `Solver.exploitability_bounds`'s."""
        with self.lock:
            judge = self.judge()
            config = self.backend.config
            on_cards = poker_tools.poker_of(self.backend.index()) is not None
            if on_cards and config.locked is None:
                return poker_tools.bounds(
                    judge,
                    self.backend.average(),
                    threads=config.threads,
                    seconds=seconds,
                    flops=flops,
                    seed=seed,
                    scheduler=scheduler,
                )

            # Any other solver gives its exact exploitability as both bounds.
            if flops is not None or scheduler is not None:
                raise ValueError(
                    "flops and scheduler need a solver on the cards backend with nothing locked. "
                    "Leave them out, and the exact exploitability is given."
                )
            if not self.verified:
                raise ValueError(
                    f"No bounds hold in the real game: {self.doubt}. Pass verify=True."
                )
            if seconds is not None and (cost := self.rating_seconds()) > seconds:
                raise ValueError(
                    f"This solver has only an exact rating, which could take {cost:,.1f} s. "
                    "Raise seconds."
                )
            exact = self.distance()
            return Bounds(low=exact, high=exact, flops=0, all_flops=0)

    def distance(self) -> float:
        """Returns the exploitability of the average strategy, or its NashConv if it has none."""
        return games.in_measure(self.game, self.rate().nash_conv)
