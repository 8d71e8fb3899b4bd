"""Telling games apart by playing them, since two games can have one name.

Seeded playouts give a game a fingerprint. The actors, actions and information states that they meet
go into a digest. Probabilities and payoffs go into sums with random weights, which can be compared
up to rounding.
"""

import collections
import hashlib
import math
import random
from collections.abc import Iterator, Mapping
from typing import Any

import pyspiel

from vr_mccfr import games
from vr_mccfr.games import loading, noise, own_names
from vr_mccfr.games.identity import generator_states, instances, payoffs
from vr_mccfr.games.probing import replays
from vr_mccfr.games.states import CHANCE

# Saved files hold what these lead to. A change to the playouts needs a new field in the record.
_WORK = 10_000  # moves made, and a tenth for each move that is listed
# A Python game may be slow. If it seems to have more endings than `_WORK` could cover, its play is
# *brief*, and its record says so.
_BRIEF_WORK = 300
_MANY_ENDINGS = 1_000
_LONGEST = 1_000  # moves in one playout
_VAST = 1e30  # endings; a playout that suggests more may stop
_IMPOSSIBLE = 1e-12  # Chance's outcomes count only above this probability.
# Some numbers are stored as a list of two sums: with random weights, and of their magnitudes.
_WEIGHTED = 0
_MAGNITUDE = 1


def observe(game: pyspiel.Game, like: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Summarizes playouts as JSON values, which are the same for one game in any process.

    `like` is an earlier result that this one is to be compared with.
    """
    original = loading.unconverted(game)
    # A Python game may change, so nothing is kept for it.
    notes = {} if instances.has_python_class(original) else instances.notes(original)
    if "behaviour" not in notes:
        bounds = own_names.ask(game, "min_utility"), own_names.ask(game, "max_utility")
        earlier = like and like["play"]
        may_be_brief = not earlier or "brief" in earlier  # A full play is compared with a full one.
        notes["behaviour"] = {
            "size": [game.num_players(), own_names.ask(game, "num_distinct_actions")],
            "bounds": [bound if math.isfinite(bound) else None for bound in bounds],
            "play": _repeatable_play(game, original, may_be_brief),
        }
    return dict(notes["behaviour"])


def agree(saved: Mapping[str, Any], found: Mapping[str, Any]) -> bool:
    """Whether two results of `observe` are of one game, up to rounding."""
    if saved["size"] != found["size"] or not payoffs.close(saved["bounds"], found["bounds"]):
        return False
    one = saved["play"]
    other = found["play"]
    if one is None or other is None:
        return one is None  # Where no play was saved, there is nothing to contradict.
    if one["moves"] != other["moves"]:
        return False
    return all(_sums_agree(one[name], other[name]) for name in ("chance", "payoffs"))


def _sums_agree(saved: list[float], found: list[float]) -> bool:
    return abs(saved[_WEIGHTED] - found[_WEIGHTED]) <= payoffs.ROUNDING * saved[_MAGNITUDE]


def _repeatable_play(
    game: pyspiel.Game, original: pyspiel.Game, may_be_brief: bool
) -> dict[str, Any] | None:
    """None for a game that draws its own random numbers, as no play of it says what it is."""
    python = instances.has_python_class(original)
    if not python and (not replays.is_replayable(game) or noise.is_added(game)):
        return None
    if games.is_sampled_stochastic(game):
        return None
    with generator_states.preserved(original) as drew:
        try:
            first = _Play(game, to_the_end=python, may_be_brief=python and may_be_brief).summary()
            if python and drew():
                return None
            # Playing again shows a generator that could not be found.
            second = _Play(game, to_the_end=python, may_be_brief=python and may_be_brief).summary()
        except Exception:  # A fault in some corner of a game must not cost a run its checkpoint.
            return None
    return first if first == second else None


class _Play:
    """Playouts that never repeat a history, so that they cover a small game whole.

    The first playout starts at the root. Each move leaves a *fork* behind if other actions remain
    untried there. Each later playout replays the history of the oldest fork, takes one of those
    actions, and plays on at random. This goes on until no fork or no work is left.

    No state is copied, which some games cannot do. Unless `to_the_end`, each playout stops once the
    game proves vast, because the score of such a game can take a search.
    """

    def __init__(self, game: pyspiel.Game, to_the_end: bool, may_be_brief: bool) -> None:
        self._generator = random.Random(0)
        self._digest = hashlib.sha256()
        self._sums = {"chance": [0.0, 0.0], "payoffs": [0.0, 0.0]}
        self._strings = game.get_type().provides_information_state_string
        self._vast = math.inf if to_the_end else _VAST
        self._work = 0.0
        self._may_be_brief = may_be_brief
        self._widest = 0.0  # the most endings that a playout has suggested
        # Histories, each with the actions that have not been tried after it.
        self._forks: collections.deque[tuple[list[int], list[int]]] = collections.deque()
        for history in self._openings():
            state = game.new_initial_state()
            for action in history:
                state.apply_action(action)
            self._work += 1 + len(history)
            self._play_on(state, history)

    def summary(self) -> dict[str, Any]:
        """A digest of what is discrete. Numbers are summed, since a digest forgives no rounding."""
        summary = {"moves": self._digest.hexdigest()[:32], **self._sums}
        if self._forks and self._is_brief():
            return summary | {"brief": True}
        return summary

    def _is_brief(self) -> bool:
        return self._may_be_brief and self._widest > _MANY_ENDINGS

    def _openings(self) -> Iterator[list[int]]:
        """Yields the history from which each playout starts."""
        yield []
        while self._forks and self._work < (_BRIEF_WORK if self._is_brief() else _WORK):
            yield self._branch(*self._forks.popleft())

    def _branch(self, history: list[int], actions: list[int]) -> list[int]:
        """Returns the history with one of the actions added. The others are left as a fork."""
        action = actions.pop(int(self._generator.random() * len(actions)))
        if actions:
            self._forks.append((history, actions))
        return [*history, action]

    def _play_on(self, state: pyspiel.State, history: list[int]) -> None:
        """Plays on at random, and adds all that it meets to the digest and the sums."""
        width = 1.0  # the number of endings, if all histories branch as these do
        while not state.is_terminal():
            player = int(state.current_player())
            key = ""
            if player == CHANCE:
                outcomes = [pair for pair in state.chance_outcomes() if pair[1] > _IMPOSSIBLE]
                actions = [int(action) for action, _ in outcomes]
                self._add("chance", [probability for _, probability in outcomes])
            else:
                actions = list(map(int, state.legal_actions()))
                key = state.information_state_string(player) if self._strings else ""
            self._digest.update(f"{player} {actions} {key}\n".encode(errors="backslashreplace"))
            self._work += 1 + len(actions) / 10
            width *= len(actions)
            if width > self._vast or len(history) >= _LONGEST:
                break
            history = self._branch(history, actions)
            state.apply_action(history[-1])
        self._widest = max(self._widest, width)
        self._digest.update(b"end\n")
        self._add("payoffs", state.returns())

    def _add(self, name: str, values: list[float]) -> None:
        """Keeps a sum with random weights, and the sum of magnitudes that scales its error."""
        sums = self._sums[name]
        for value in filter(math.isfinite, map(float, values)):
            weight = 2 * self._generator.random() - 1
            sums[_WEIGHTED] += value * weight
            sums[_MAGNITUDE] += abs(value)
