"""The `Solver` class, which is the package's main entry point.

It checks the user's arguments, and leaves the work to its `Engine`.
"""

import io
import os
from typing import Any, Self

import pyspiel

from vr_mccfr import display, games
from vr_mccfr.backends import planning
from vr_mccfr.backends.protocol import Backend, Bounds, Size
from vr_mccfr.core import config
from vr_mccfr.core.config import BaselineFunction, Config, KeyFunction
from vr_mccfr.engine import Engine
from vr_mccfr.games import facts, loading, states
from vr_mccfr.games.identity import records
from vr_mccfr.games.loading import GameLike
from vr_mccfr.policy import Policy
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats
from vr_mccfr.runtime.progress_bars import progress_bar, showing_set_up
from vr_mccfr.storage import checkpoint, files


class Solver:
    """Variance-reduced Monte Carlo CFR for any OpenSpiel game.

        solver = Solver("leduc_poker", "vr-mccfr+", seed=0)
        solver.run(1_000_000)
        policy = solver.average_policy()

    Args:
        game: a `pyspiel.Game`, a game string, or the path of an `.efg`, `.nfg` or `.game` file. A
            simultaneous game is converted, and policies belong to the turn-based `solver.game`.
        algorithm: `auto`, `fastest`, `mccfr`, `mccfr+`, `vr-mccfr`, `vr-mccfr+`,
            `vr-mccfr+oracle`, `os-mccfr`, `es-mccfr`, `cs-mccfr`, `cfr`, `cfr+`, `dcfr`, `dcfr+`
            or `pcfr+`.
        **options: each overrides one of the algorithm's: `sampling`, `baseline`, `decay`,
            `bootstrap`, `regrets`, `averaging`, `sampling_policy`, `epsilon`, `draws`, `backend`,
            `infostate_key`, `max_histories`, `max_memory_mb`, `seed`, `alpha`, `beta`, `gamma`,
            `threads`, `locked`, `verify`, `buckets`, `batch`. See docs/reference.md.
    """

    def __init__(self, game: GameLike, algorithm: str = "auto", **options: Any) -> None:
        given = config.check(algorithm, options)
        game = loading.load(game)
        records.begin_run(game)
        game_facts = facts.inspect(game, given.get("infostate_key"))
        backend = planning.plan(game_facts, algorithm, given)
        # The prefix leaves a subclass free to choose its own private names.
        self._vr_engine = Engine(checkpoint.Run(game, algorithm, tuple(given), backend))

    @property
    def game(self) -> pyspiel.Game:
        """The game that is solved. A simultaneous game has been converted to a turn-based one."""
        return self._vr_engine.game

    @property
    def config(self) -> Config:
        """The options in force, with those that the user left open filled in."""
        return self._backend.config

    @property
    def iterations(self) -> int:
        """The number of iterations so far."""
        return self._backend.iterations

    @property
    def nodes_touched(self) -> int | None:
        """The decisions and endings that all passes have visited. Chance nodes do not count.

        A traversal counts the whole game, and the vector form each history of each public state on
        its path. It is None for a run from a file that has no such count.
        """
        return vars(self).get("nodes_touched", self._backend.nodes_touched)

    @nodes_touched.setter
    def nodes_touched(self, count: int | None) -> None:
        vars(self)["nodes_touched"] = count  # A subclass may keep a count of its own by this name.

    @property
    def size(self) -> Size:
        """The game's numbers of `histories` and `information_states`.

        They are exact if the solver is `verified`, and None if it streams.
        """
        return self._backend.size

    @property
    def verified(self) -> bool:
        """Whether the solver's model is known to be the game, so that its figures are exact.

        It is false for a model that was inferred and then not compared with every history, and for
        a saved run whose model has turned out to be wrong.
        """
        return self._vr_engine.verified

    def iteration(self) -> None:
        """Runs one iteration: a pass for each player in turn."""
        self._vr_engine.advance(1)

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
            progress: whether to show a progress bar, and others for long set-up and ratings.
        """
        if iterations is None and seconds is None and target is None:
            raise ValueError("run() needs a limit: pass iterations, seconds or target.")
        count = None if iterations is None else errors.whole_number("iterations", iterations, 0)
        if seconds is not None and seconds != 0:
            errors.positive_number("seconds", seconds)
        if target is not None:
            errors.positive_number("target", target)
        if not progress:
            self._vr_engine.run_until(count, seconds, target, lambda _: None)
            return
        with showing_set_up(), progress_bar(total=count, unit="it", unit_scale=True) as bar:
            self._vr_engine.run_until(count, seconds, target, bar.update)

    def average_policy(self) -> Policy:
        """Returns a snapshot of the average strategy, which is the one that converges."""
        with self._vr_engine.lock:
            return self._vr_policy(self._backend.average())

    def current_policy(self) -> Policy:
        """Returns a snapshot of the strategy that regret matching plays now."""
        with self._vr_engine.lock:
            return self._vr_policy(self._backend.current())

    def nash_conv(self) -> float:
        """Returns the sum of what each player gains by best responding to the average policy."""
        return self._vr_engine.rate().nash_conv

    def exploitability(self) -> float:
        """Returns half the NashConv. The game must be two-player and constant-sum."""
        if not games.has_exploitability(self.game):
            raise ValueError(
                "Exploitability needs a two-player constant-sum game, and "
                f"{loading.title(self.game)} is not one. Use nash_conv()."
            )
        return self.nash_conv() / 2

    def exploitability_bounds(
        self,
        *,
        seconds: float | None = None,
        flops: int | None = None,
        seed: int = 0,
        scheduler: str | None = None,
    ) -> Bounds:
        """Returns `.low` and `.high`, a 95% interval for the exploitability in the real game.

        On the cards backend it comes from exact best responses below a sample of flops. It narrows
        as the sample grows, and its ends are equal once it has had them all. Any other solver gives
        its exact exploitability. With neither limit, so does one that can afford it, and the rest
        sample for a minute.

        Args:
            seconds: the most time to spend.
            flops: the most flops to take, of those that differ by more than suits.
            seed: chooses the flops.
            scheduler: the address of a Dask scheduler, to use in place of this solver's threads.
        """
        if not games.has_exploitability(self.game):
            self.exploitability()  # which says why there is none
        return self._vr_engine.bounds(
            seconds=None if seconds is None else errors.positive_number("seconds", seconds),
            flops=None if flops is None else errors.whole_number("flops", flops, 2),
            seed=errors.whole_number("seed", seed, 0),
            scheduler=scheduler,
        )

    def values(self) -> list[float]:
        """Returns each player's expected payoff under the average policy."""
        return self._vr_engine.rate().values

    def action_values(self, state: pyspiel.State) -> dict[int, float]:
        """Returns each legal action's expected payoff, given only what the acting player knows.

        Everyone plays the average policy otherwise. Raises `ValueError` at a state that chance and
        the other players never reach, since nothing then says what the player is facing.
        """
        player = _acting_player(state)
        solved_state = states.in_game(self.game, state, player)
        values = None
        if solved_state is not None:
            with self._vr_engine.lock:
                values = self._vr_engine.action_values(solved_state, player)
        if values is None:
            raise ValueError(
                f"Chance and the other players never reach what player {player} sees "
                f"{states.where(state)}, so its actions have no values. Ask at a state that they "
                "reach, or lock a strategy that leads here."
            )
        return dict(zip(states.legal(state), values, strict=True))

    def regrets(self, state: pyspiel.State) -> dict[int, float]:
        """Returns the acting player's cumulative regret for each legal action, R(I,a).

        They are 0 where the solver has not been. The regret rule has been applied to them.
        """
        player = _acting_player(state)
        legal = states.legal(state)
        with self._vr_engine.lock:
            regrets = self._backend.regrets(self._vr_solved_state(state, player), player)
        return dict(zip(legal, regrets or [0.0] * len(legal), strict=True))

    def baselines(self, state: pyspiel.State, player: int) -> dict[int, float]:
        """Returns b(h,a) for each action: the guess at a player's payoff after it, whoever acts."""
        player = errors.whole_number("player", player, 0, self.game.num_players() - 1)
        with self._vr_engine.lock:
            return self._backend.baselines(self._vr_solved_state(state, player), player)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a checkpoint. An earlier one at this path stays whole until the new one is."""
        with self._vr_engine.lock, files.replacing(path) as stream:
            checkpoint.write(self._vr_engine.run, stream)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        game: GameLike | None = None,
        *,
        infostate_key: KeyFunction | None = None,
        baseline: BaselineFunction | None = None,
        max_memory_mb: float | None = None,
        threads: int | None = None,
        locked: Any = None,
        verify: bool | None = None,
    ) -> Self:
        """Reads a checkpoint. The solver goes on exactly as the saved one would have.

        Args:
            path: a file that `save` wrote.
            game: needed if the game was built in Python code; otherwise only checked.
            infostate_key: needed if the run used one, since a checkpoint holds no code.
            baseline: needed if the run's baseline was a function.
            max_memory_mb: a new cap, in place of the saved one.
            threads: a new number of threads, in place of the saved one.
            locked: needed if a streamed run on a large game had it; otherwise only checked.
            verify: True compares an unverified model with every history, whatever that costs.
        """
        extra = {
            "infostate_key": infostate_key,
            "baseline": baseline,
            "max_memory_mb": max_memory_mb,
            "threads": threads,
            "locked": locked,
            "verify": verify,
        }
        solver = cls.__new__(cls)
        with files.reading(path, "checkpoint") as stream:
            run = checkpoint.read(stream, str(path), game, config.check("auto", extra))
        solver._vr_engine = Engine(run)
        return solver

    def __getstate__(self) -> dict[str, Any]:
        stream = io.BytesIO()
        with self._vr_engine.lock:
            functions = checkpoint.write(self._vr_engine.run, stream)
        game = records.for_pickle(self.game)
        return {"checkpoint": stream.getvalue(), "game": game, "functions": functions}

    def __setstate__(self, state: dict[str, Any]) -> None:
        make_game, arguments = state["game"]
        stream = io.BytesIO(state["checkpoint"])
        run = checkpoint.read(stream, "This pickle", make_game(*arguments), state["functions"])
        self._vr_engine = Engine(run)

    def __repr__(self) -> str:
        over = "" if self.config.buckets is None else " over buckets"
        summary = (
            f"{self._vr_engine.run.algorithm} on {loading.title(self.game)}: "
            f"{self.config.sampling} sampling{over}, {self.iterations:,} iterations"
        )
        return f"<{type(self).__name__} {display.marked(summary, self.verified)}>"

    def _vr_solved_state(self, state: pyspiel.State, player: int) -> pyspiel.State:
        """Returns the state of this solver's game that a state of a related game stands for."""
        solved_state = states.in_game(self.game, state, player)
        if solved_state is None:
            raise ValueError(
                f"The state {states.where(state)} lies outside the game that is solved. Pass a "
                "state of solver.game."
            )
        return solved_state

    def _vr_policy(self, strategy: Floats) -> Policy:
        return Policy(self.game, self._backend.index(), strategy, self._backend.unasked)

    @property
    def _backend(self) -> Backend:
        return self._vr_engine.backend


def _acting_player(state: pyspiel.State) -> int:
    player = int(state.current_player())
    if player < 0 or state.is_terminal():
        raise ValueError(
            f"No single player acts {states.where(state)}. Pass a state of solver.game at which "
            "one does."
        )
    return player


def engine_of(solver: Solver) -> Engine:
    """Returns the working parts of a solver, for the use of this package alone."""
    return solver._vr_engine
