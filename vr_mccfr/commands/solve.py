"""Solves a game, and rates the result.

  vr-mccfr solve --game=leduc_poker --algorithm=vr-mccfr+ --iterations=1e6
  vr-mccfr solve --board=QsJh2h7c --oop=88+,AJs+,KQ --ip=22+,AQ,T9s --pot=100 --stack=300

With --checkpoint the run is saved as it goes, and the same command resumes it."""

import contextlib
import math
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

import pyspiel
from absl import flags
from tqdm import tqdm

from vr_mccfr import display
from vr_mccfr.backends import auto
from vr_mccfr.backends.protocol import DoesNotFitError, NoBestResponseError
from vr_mccfr.commands import rating, shared_flags, signals, spot_flags, units
from vr_mccfr.core import config
from vr_mccfr.games import loading, moves, own_names
from vr_mccfr.games.identity import records
from vr_mccfr.games.poker import reading
from vr_mccfr.games.poker.spot import SpotGame
from vr_mccfr.games.subgames.game import subgame
from vr_mccfr.poker import tables
from vr_mccfr.policy import Policy, load_policy
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.progress_bars import progress_bar
from vr_mccfr.solver import Solver, engine_of
from vr_mccfr.storage import files, policy_files

_DEFAULT_ITERATIONS = 10_000
_SPOT_TARGET = "0.25%"  # of the pot: where full traversal of a spot stops if no limit is given
_UNSOLVED = "10%"  # of the pot: a spot with no limit that ends more exploitable is an error
# The options that a resumed run may set anew. Any other has to agree with the checkpoint.
_FREE_ON_RESUMING = ("max_memory_mb", "threads", "verify")
# The solver's options that have a flag of the same name.
_OPTIONS = tuple(name for name in config.OPTION_NAMES if name not in ("infostate_key", "locked"))


def define(values: flags.FlagValues) -> None:
    """Defines the command's flags."""

    def text(name: str, default: str | None, meaning: str) -> None:
        flags.DEFINE_string(name, default, meaning, values)

    def number(name: str, default: float | None, meaning: str) -> None:
        flags.DEFINE_float(name, default, meaning, flag_values=values)

    def count(name: str, default: int | None, meaning: str) -> None:
        shared_flags.define_count(values, name, default, meaning)

    # What to solve, for how long, and where the result goes.
    text("game", "kuhn_poker", "A game string, or the path of an .efg, .nfg or .game file.")
    algorithms = ", ".join(config.ALGORITHMS)
    text("algorithm", None, f"One of: {algorithms}. Default: auto, or fastest for a poker spot.")
    count("iterations", None, f"Stop at this total. {_DEFAULT_ITERATIONS:,} if no limit is given.")
    number("seconds", None, "Stop after this long.")
    target = (
        "Stop at this exploitability, or NashConv. Poker also takes 0.1% of the pot, or 5mbb in a "
        f"whole game. A spot with no limit stops at {_SPOT_TARGET}."
    )
    text("target", None, target)
    text("output", None, "Write the average policy to this .json or .csv file.")
    text("checkpoint", None, "Save the run to this file, and resume from it if it exists.")
    flags.DEFINE_bool("show", False, "Print the strategy as a table.", values)
    spot_flags.define(values)

    # How the run is set up, and how it reports.
    count("seed", None, "Of the solver's generator. Default: 0.")
    count(
        "threads",
        None,
        "Cores for full traversal, batches, buckets and rating. Default: 1; fastest takes all.",
    )
    locking = "PLAYER:policy.json fixes that player's strategy. Repeat the flag for more players."
    flags.DEFINE_multi_string("lock", [], locking, values)
    start = "Solve only the subgame after these moves: numbers or names, the deal included."
    flags.DEFINE_list("moves", None, start, values)
    text(
        "ranges",
        None,
        "With --moves: a policy .json of the game or a subgame, whose reach weighs the hands.",
    )
    abstraction = "In poker, the most buckets of like hands: one number, or one for each round."
    shared_flags.define_counts(values, "buckets", abstraction)
    count("players", None, "The number of players, for games that let you choose.")
    lines = "Iterations between progress lines. Default: each power of ten; more often in a spot."
    count("print_freq", None, lines)
    number("checkpoint_seconds", 60, "Time between saves.")
    rating.define(values)

    # The parts of the algorithm, and the limits on its model.
    for name, choices in config.CHOICES.items():
        text(name, None, f"Overrides the algorithm's. One of: {', '.join(choices)}.")
    count("batch", None, "In streaming, the iterations that are sampled against the same regrets.")
    number("decay", None, "The baseline's learning rate.")
    flags.DEFINE_bool("bootstrap", None, "Whether corrected values are passed up.", values)
    number("epsilon", None, "Exploration, for on-policy outcome sampling.")
    number("alpha", None, "The exponent that discounts positive regrets.")
    number("beta", None, "The exponent that discounts negative regrets.")
    number("gamma", None, "Iteration t weighs t^gamma in the average.")
    count("max_histories", None, "The most nodes of a model. docs/games.md has the defaults.")
    number("max_memory_mb", None, "Stop when the tables reach this size.")
    shared_flags.define_verify(values)


def run(values: flags.FlagValues) -> int:
    """Runs the command, and returns its exit status."""
    _check(values)
    with errors.doing("loading the game and setting up the solver"):
        solver = _start(values)
    if values.checkpoint is not None:
        saved_arrays = engine_of(solver).backend.export().arrays.values()
        files.check_writable(values.checkpoint, sum(array.nbytes for array in saved_arrays))
    total, target = _limits(solver, values)
    _print_heading(solver)

    with errors.doing("setting up the best response"):
        reporter = rating.Reporter(solver, values)
        if target is not None:
            _require_best_response(solver)

    with (
        signals.noted() as received,
        _saving_at_the_end(solver, values),
        contextlib.suppress(_SignalledError),
        _needing_best_response(),
        errors.doing("solving"),
    ):
        _solve(solver, reporter, values, total, target, received)
    if received:
        print(f"Stopped at iteration {solver.iterations:,}.")
        return signals.exit_status(received[0])

    with errors.doing("rating the policy"):
        if values.show:
            as_grid = reading.is_spot(solver.game)
            print(tables.table(solver) if as_grid else solver.average_policy())
        distance = reporter.conclude()
    if reading.is_spot(solver.game) and not _has_limit(values) and distance is not None:
        _check_solved(solver, distance)
    return 0


def _print_heading(solver: Solver) -> None:
    """Prints the game, the options, any caveat about the model, and its size if that is known."""
    print(f"Game: {loading.title(solver.game)}")
    if isinstance(solver.game, SpotGame):
        print(spot_flags.summary(solver.game))
    print(f"Options: {_describe(solver.config)}")
    if (calls := engine_of(solver).backend.calls) is not None:
        print(f"OpenSpiel is called {calls}.")
    if (doubt := engine_of(solver).doubt) is not None:
        print(display.doubt_line(doubt))
    if solver.config.buckets is not None:
        print(display.BUCKETS)
    if solver.size.histories is not None:
        size = "Size: {:,} histories, {:,} information states".format(*solver.size)
        print(display.marked(size, solver.verified))


def _require_best_response(solver: Solver) -> None:
    """Refuses `--target` before any solving if the policy cannot be rated.

    A judge may not refuse until it is asked, as under imperfect recall. So one that expects to
    take no time is tried out.
    """
    with _needing_best_response():
        least_seconds = engine_of(solver).judge().seconds(None)
        if least_seconds == 0:
            solver.nash_conv()


def _has_limit(values: flags.FlagValues) -> bool:
    return any(values[name].value is not None for name in ("iterations", "seconds", "target"))


def _check_solved(solver: Solver, exploitability: float) -> None:
    """Raises `ValueError` if a spot is far from solved after the default number of iterations."""
    if exploitability > units.target_in_payoffs(_UNSOLVED, solver.game):
        raise ValueError(
            f"This spot is not solved: it is exploitable by over {_UNSOLVED} of the pot after "
            f"{solver.iterations:,} sampled iterations. Give it more, as with --seconds=600."
        )


class _SignalledError(Exception):
    """Ends the run between two batches of iterations, once a signal has asked for that."""


def _check(values: flags.FlagValues) -> None:
    """Refuses every mistake that shows before any work is done."""
    spot_flags.check(values)
    if values.target is not None:
        units.parse_target(values.target)
    for name in ("seconds", "checkpoint_seconds", "print_freq", "match_games", "rating_seconds"):
        if values[name].value is not None:
            errors.positive_number(f"--{name}", values[name].value)
    if values.ranges is not None and values.moves is None:
        raise ValueError(
            "--ranges weighs the hands of a subgame. Say where that starts with --moves. A poker "
            "spot takes its ranges from --oop and --ip."
        )
    if values.output is not None:
        policy_files.check_suffix(values.output)
    paths = [path for path in (values.checkpoint, values.output) if path is not None]
    distinct_files = {os.path.realpath(files.expanded(path)) for path in paths}
    if len(distinct_files) < len(paths):
        raise ValueError("--checkpoint and --output name the same file. Give each its own.")
    for path in paths:
        files.check_writable(path)


def _start(values: flags.FlagValues) -> Solver:
    """Returns a new solver, or the one in the checkpoint if that exists and fits the flags."""
    algorithm = values.algorithm
    if algorithm is None:
        algorithm = "fastest" if spot_flags.given(values) else "auto"
    options = config.check(algorithm, {name: values[name].value for name in _OPTIONS})
    if values.checkpoint is not None and os.path.exists(files.expanded(values.checkpoint)):
        return _resume(options, values)
    game = _game(values)
    if values.target is not None:
        units.target_in_payoffs(values.target, game)  # A wrong unit is refused before set-up.
    options["locked"] = _locks(values, game)
    return _new_solver(game, algorithm, options, values)


def _resume(options: dict[str, Any], values: flags.FlagValues) -> Solver:
    """Loads the checkpoint. The flags may omit its game and options, but not contradict them."""
    names_a_game = spot_flags.given(values) or values["game"].present or values.moves is not None
    game = _game(values, stored=True) if names_a_game else None
    free = {name: options.get(name) for name in _FREE_ON_RESUMING}
    # A spot is compared after loading, by a check that can say which of its flags differs.
    expected = None if isinstance(game, SpotGame) else game
    solver = Solver.load(values.checkpoint, expected, locked=_locks(values, game), **free)
    if isinstance(game, SpotGame):
        spot_flags.check_same(game, solver.game, values.checkpoint)
    _check_same_options(solver, options, values)
    print(f"Resuming {values.checkpoint} at iteration {solver.iterations:,}.")
    return solver


def _check_same_options(solver: Solver, options: dict[str, Any], values: flags.FlagValues) -> None:
    """Raises `ValueError` if a flag asks for something else than the loaded solver has."""
    saved = solver.config.options()
    saved["algorithm"] = engine_of(solver).run.algorithm
    saved["players"] = solver.game.num_players()
    asked = {name: value for name, value in options.items() if name not in _FREE_ON_RESUMING}
    for name in ("algorithm", "players"):
        if values[name].present:
            asked[name] = values[name].value
    for name, value in asked.items():
        if value != saved[name]:
            raise ValueError(
                f"--{name}={value} contradicts {values.checkpoint}, which has "
                f"{name}={saved[name]}. Drop the flag to resume, or name a new checkpoint."
            )


def _new_solver(
    game: pyspiel.Game, algorithm: str, options: dict[str, Any], values: flags.FlagValues
) -> Solver:
    """A spot with no limit is to be solved exactly, so it takes no buckets unasked."""
    is_exact = reading.is_spot(game) and auto.traverses(algorithm, options)
    if not is_exact or _has_limit(values) or "buckets" in options:
        return Solver(game, algorithm, **options)
    try:
        return Solver(game, algorithm, **options | {"sampling": "full"})
    except DoesNotFitError as error:
        raise ValueError(f"{error} For buckets, give a limit such as --seconds=600.") from None


def _game(values: flags.FlagValues, stored: bool = False) -> pyspiel.Game:
    """Returns the spot or the game that the flags name, or its subgame after `--moves`."""
    if spot_flags.given(values):
        game = spot_flags.game(values)
    else:
        game = loading.load(values.game, values.players, stored=stored)
    if values.moves is None:
        return game
    ranges = None if values.ranges is None else _ranges(values.ranges, game)
    return subgame(moves.replay(game, values.moves), ranges)


def _ranges(path: str, game: pyspiel.Game) -> Policy:
    """Reads a policy of the game or of one of its subgames, and refuses any other."""
    try:
        return load_policy(path, game)
    except ValueError as refusal:
        try:
            policy = load_policy(path)
            full_game = policy.game.full_game
        except (ValueError, AttributeError):
            raise refusal from None
    records.rebuild(records.describe(full_game), game, path)  # This raises if they differ.
    return policy


def _locks(values: flags.FlagValues, game: pyspiel.Game) -> dict[int, Policy] | None:
    """Reads the policy of each `--lock`, by player. Returns None if there is no such flag."""
    locked = {}
    for text in values.lock:
        player, _, path = text.partition(":")
        if not player.isdecimal() or not path or int(player) in locked:
            raise ValueError(
                f"Cannot use --lock={text}. Write PLAYER:policy.json, once for each player to lock."
            )
        if reading.is_spot(game):  # The solver compares the two spots, whose ranges may differ.
            locked[int(player)] = load_policy(path)
            continue
        try:
            locked[int(player)] = load_policy(path, own_names.full_game(game))
        except ValueError:
            locked[int(player)] = load_policy(path, game)  # It may be of the subgame itself.
    return locked or None


def _describe(settings: config.Config) -> str:
    """Returns the options that are set, but for the limits on size, as `name=value` pairs."""
    pairs = []
    for name in _OPTIONS:
        value = getattr(settings, name)
        if value is not None and not name.startswith("max_"):
            pairs.append(f"{name}={value}")
    return " ".join(pairs)


def _limits(solver: Solver, values: flags.FlagValues) -> tuple[int | None, float | None]:
    """Returns the total of iterations, and the target in payoffs, at which the run stops."""
    total = values.iterations
    target = values.target
    if not _has_limit(values):
        if _traverses_a_spot(solver):  # Over buckets, a target might never be met.
            target = _SPOT_TARGET
            print(f"No limit is given, so the run stops at --target={target}.")
        else:
            total = _DEFAULT_ITERATIONS
    if target is None:
        return total, None
    return total, units.target_in_payoffs(target, solver.game)


def _traverses_a_spot(solver: Solver) -> bool:
    return reading.is_spot(solver.game) and solver.config.sampling == "full"


def _next_line(solver: Solver, every: int | None) -> int:
    """Returns the iteration of the next progress line.

    Unless `every` is given, the lines come at 100, 1,000, 10,000 and so on. Full traversal of a
    spot needs only a few hundred iterations in all, so its lines come at 20, 50, 100, 200, 500...
    """
    done = solver.iterations
    if every:
        return (done // every + 1) * every
    digits = len(str(done))
    if _traverses_a_spot(solver):
        power = 10 ** max(1, digits - 1)
        return next(step * power for step in (2, 5, 10) if step * power > done)
    return 10 ** max(2, digits)


def _solve(
    solver: Solver,
    reporter: rating.Reporter,
    values: flags.FlagValues,
    total: int | None,
    target: float | None,
    received: list[int],
) -> None:
    """Runs the iterations, with a progress line at each stop and a checkpoint now and then.

    `total` and `target` come from `_limits`. `received` grows as signals arrive, and the run then
    ends after its batch, by `_SignalledError`.
    """
    saved_at = time.perf_counter()
    deadline = saved_at + (values.seconds or math.inf)

    def after_batch(count: int) -> None:
        nonlocal saved_at
        bar.update(count)
        if received:
            raise _SignalledError
        if values.checkpoint and time.perf_counter() - saved_at >= values.checkpoint_seconds:
            _save_meanwhile(solver, values.checkpoint)
            saved_at = time.perf_counter()

    with progress_bar(total=total, initial=solver.iterations, unit="it", unit_scale=True) as bar:
        while total is None or solver.iterations < total:
            before = solver.iterations
            stop = _next_line(solver, values.print_freq)
            if total is not None:
                stop = min(stop, total)
            seconds_left = deadline - time.perf_counter()
            engine_of(solver).run_until(stop - before, seconds_left, target, after_batch)
            if solver.iterations > before:
                bar.write(reporter.progress_line())
            if solver.iterations < stop:  # Another limit, such as the target, came first.
                return


def _save_meanwhile(solver: Solver, path: str) -> None:
    """A run that is still in memory is not lost, so a failure here does not end it."""
    try:
        solver.save(path)
    except (OSError, MemoryError) as error:
        tqdm.write(
            f"warning: {errors.explain(error)} The run goes on, and tries again.", sys.stderr
        )


@contextlib.contextmanager
def _needing_best_response() -> Iterator[None]:
    try:
        yield
    except NoBestResponseError as error:
        advice = "Drop --target, and stop by --iterations or --seconds."
        raise ValueError(f"{rating.cause(error)} {advice}") from None


@contextlib.contextmanager
def _saving_at_the_end(solver: Solver, values: flags.FlagValues) -> Iterator[None]:
    """Writes the files however the work ends. No failure hides another."""
    try:
        yield
    except BaseException as error:
        if failures := _save(solver, values):
            if not isinstance(error, KeyboardInterrupt):
                failures.insert(0, errors.explain(error))
            without_repeats = dict.fromkeys(failures)
            raise ValueError("\n".join(without_repeats)) from error
        raise
    if failures := _save(solver, values):
        raise ValueError("\n".join(failures))


def _save(solver: Solver, values: flags.FlagValues) -> list[str]:
    """Writes the checkpoint and the policy, and returns what went wrong.

    It prints only afterwards, since printing can fail too.
    """

    def export(path: str) -> None:
        solver.average_policy().save(path)

    done = []
    failures = []
    for path, write, report in (
        (values.checkpoint, solver.save, "Saved the run"),
        (values.output, export, "Wrote the average policy"),
    ):
        if path is not None:
            try:
                with errors.doing(f"writing {path}"):
                    write(path)
                done.append(f"{report} to {path}.\n")
            except (OSError, ValueError, MemoryError) as error:
                failures.append(errors.explain(error))
    try:
        print("".join(done), end="")
    except OSError:
        if not failures:  # A file that could not be written matters more.
            raise
    return failures
