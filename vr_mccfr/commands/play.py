"""Plays against a checkpoint or an exported policy, showing only what your seat knows.

  vr-mccfr play --policy=kuhn.json

Type a move's number or its name. `hint` shows what the policy would play in your seat, and what
each move is worth. `quit`, or the end of input, stops."""

import itertools
import random
from decimal import Decimal

import pyspiel
from absl import flags

from vr_mccfr import display
from vr_mccfr.commands import shared_flags, views
from vr_mccfr.evaluation import matches
from vr_mccfr.evaluation.hints import Adviser
from vr_mccfr.games import loading, moves, states
from vr_mccfr.policy import Policy, index_of, load_policy
from vr_mccfr.runtime import errors
from vr_mccfr.solver import Solver
from vr_mccfr.storage import files

_ZIP_SIGNATURE = b"PK"  # A checkpoint is a zip archive, and so starts with these bytes.


def define(values: flags.FlagValues) -> None:
    """Defines the command's flags."""
    flags.DEFINE_string("policy", None, "A policy .json file from solve --output.", values)
    flags.DEFINE_string("checkpoint", None, "A file from solve --checkpoint.", values)
    flags.DEFINE_bool("hint", False, "Show a hint at every turn.", values)
    shared_flags.define_count(values, "seat", None, "Your player, from 0. Default: each in turn.")
    shared_flags.define_count(values, "games", None, "How many to play. Default: until you quit.")
    shared_flags.define_count(values, "seed", None, "Repeats the deals. Default: new ones.")
    shared_flags.define_verify(values)


def run(values: flags.FlagValues) -> int:
    """Runs the command, and returns its exit status."""
    if (values.policy is None) == (values.checkpoint is None):
        raise ValueError("Name one opponent: --policy=FILE.json or --checkpoint=FILE.")
    path = values.checkpoint if values.policy is None else values.policy
    policy, solver = _opponent(path, values.verify)
    view = views.view_of(policy.game)
    person = _Person(view, Adviser(policy, solver, values.verify), values.hint)
    players = policy.game.num_players()
    generator = random.Random(values.seed)
    if values.seat is not None and values.seat >= players:
        raise ValueError(f"The game has seats 0 to {players - 1}. Choose one of those for --seat.")
    game = loading.private_copy(policy.game, generator.getrandbits(64))
    print(f"Playing {loading.title(policy.game)}. Type a move's number or name, hint, or quit.")
    if (doubt := index_of(policy).doubt) is not None:
        print(display.doubt_line(doubt))
    if index_of(policy).bucketed:
        print(display.BUCKETS)
    played = 0
    total = Decimal(0)  # In floats, payoffs such as 0.1, 0.2 and -0.3 would not cancel.
    try:
        for number in itertools.islice(itertools.count(), values.games):
            seat = number % players if values.seat is None else values.seat
            print(f"\nGame {number + 1}: you are {view.seat(seat)}.")
            seats = [person if player == seat else policy for player in range(players)]
            end = matches.play_out(game.new_initial_state(), seats, generator)
            payoff = end.returns()[seat]
            played += 1
            total += Decimal(str(payoff))
            print(f"{view.ending(end, seat)}Game over. Your payoff: {payoff:+g}")
    except (EOFError, KeyboardInterrupt):
        pass
    print(f"\nGames finished: {played}. Your total: {float(total):+g}")
    return 0


def _opponent(path: str, verify: bool | None) -> tuple[Policy, Solver | None]:
    """Reads a checkpoint or a policy file, whichever it is. Only a checkpoint has a solver."""
    with files.reading(path, "checkpoint or policy file") as stream:
        is_checkpoint = stream.read(len(_ZIP_SIGNATURE)) == _ZIP_SIGNATURE
    with errors.doing(f"loading {path}"):
        if not is_checkpoint:
            return load_policy(path), None
        solver = Solver.load(path, verify=verify)
        return solver.average_policy(), solver


class _Person:
    """Stands in for a policy, and asks at the terminal."""

    def __init__(self, view: views.View, adviser: Adviser, always_hints: bool) -> None:
        self._view = view
        self._adviser = adviser
        self._always_hints = always_hints

    def action_probabilities(self, state: pyspiel.State) -> dict[int, float]:
        """Asks until the answer names one move. Raises `EOFError` if the person quits."""
        menu = {str(number): action for number, action in enumerate(states.legal(state), 1)}
        names = self._view.moves(state)
        print(f"You see:\n{self._view.decision(state).rstrip()}")
        print("  ".join(f"[{number}] {name}" for number, name in enumerate(names, 1)))
        if self._always_hints:
            print(self._adviser.hint(state, names))
        while (answer := input("Your move: ").strip()) not in menu:
            try:
                return {moves.find(state, answer, by_number=False): 1.0}
            except ValueError as error:
                if answer.lower() in ("q", "quit", "exit"):
                    raise EOFError from None
                if answer.lower() in ("hint", "?"):
                    print(self._adviser.hint(state, names))
                else:  # The message quotes the history, which would give the hidden cards away.
                    print(str(error).replace(states.where(state), "here"))
        return {menu[answer]: 1.0}
