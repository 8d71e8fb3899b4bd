"""Records every history of a walk in depth-first order, for `flat.py` to make a tree of."""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np

from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.backends.strings import key_table
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import states
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.live import cursors, native, providers, walking
from vr_mccfr.games.live.callbacks import Callbacks, Questions
from vr_mccfr.games.live.walking import SIGHT, Chunk
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime.foreign import WORD
from vr_mccfr.runtime.jit import Floats, Indices, Ints, Records

# Keys grow with the depth, so a deep game can fill the memory with few histories.
_MOVES_A_HISTORY = 25
_LEAST_MOVES = 5_000_000
_WORTH_NATIVE_CALLS = 8_000  # histories; a shorter walk is over before their code is compiled


@dataclasses.dataclass
class Walk:
    """What a walk records. Each information state or chance distribution has a list of actions.

    List 0 is the terminals' empty one. Each actor's are numbered in the order that they are met.
    """

    rows: list[dict[str, int]]  # for each player, from a key to its list
    actor: list[int]  # [lists] the player; CHANCE for chance and for terminals
    actions: list[Ints]  # [lists]
    odds: dict[int, Floats]  # from one of chance's lists to its probabilities
    depth: Indices  # [histories]
    action_list: Indices  # [histories]
    payoff: Floats  # [terminals, players]
    seen: Ints  # [decisions, players] a number for what each sees; it is empty unless asked for
    calls: str  # how the states were called


class _Numbers(dict[bytes, int]):
    """From the words of an entry to a number, which a function gives when they first come."""

    def __init__(self, number_for: Callable[[bytes], int]) -> None:
        self._number_for = number_for

    def __missing__(self, words: bytes) -> int:
        self[words] = number = self._number_for(words)
        return number

    def of(self, text: bytes, entries: Records) -> Indices:
        """Returns the numbers of some entries, whose words are in the text."""
        ranges = map(slice, (WORD * entries["first"]).tolist(), (WORD * entries["end"]).tolist())
        return np.fromiter(
            map(self.__getitem__, map(text.__getitem__, ranges)), np.uint32, len(entries)
        )


class _Lists:
    """Gives each new information state, distribution and sight its number."""

    def __init__(self, players: int) -> None:
        self.rows: list[dict[str, int]] = [{} for _ in range(players)]
        self.actor = [CHANCE]
        self.actions: list[Ints] = [np.zeros(0, np.int64)]
        self.odds: dict[int, Floats] = {}
        self._shared: dict[bytes, Ints] = {}  # Many lists are equal, and are kept once.
        self._sights = [0] * players

    def of_decision(self, words: bytes) -> int:
        player, key, after_key = key_table.decoded(words)
        listed = words[WORD * after_key :]
        if listed not in self._shared:
            self._shared[listed] = np.frombuffer(listed, np.int64)
        actions = self._shared[listed]
        if key in self.rows[player]:  # The words are new, so it is the actions that differ.
            earlier = self.actions[self.rows[player][key]]
            raise states.action_mismatch(player, key, earlier.tolist(), actions.tolist())
        self.rows[player][key] = len(self.actor)
        return self._add(player, actions)

    def of_chance(self, words: bytes) -> int:
        self.odds[len(self.actor)] = np.frombuffer(words, np.float64)[1::2]
        return self._add(CHANCE, np.frombuffer(words, np.int64)[::2])

    def of_sight(self, words: bytes) -> int:
        player = key_table.player_of(words)
        self._sights[player] += 1
        return self._sights[player] - 1

    def _add(self, actor: int, actions: Ints) -> int:
        self.actor.append(actor)
        self.actions.append(actions)
        return len(self.actor) - 1


def obstacle(facts: Facts) -> str | None:
    """Returns a clause that says why a walk does not call the states natively, or None."""
    is_short = facts.size.histories < _WORTH_NATIVE_CALLS
    return "the game is small" if is_short else native.obstacle(facts)


def provider_for(
    facts: Facts, key: KeyFunction, observation: KeyFunction | None = None, own_game: bool = False
) -> tuple[providers.Provider, str]:
    """Returns the provider for a walk under a key, and how it calls the states."""
    (cursor,) = providers.new_cursors(1)
    keyed = facts if key is facts.key else dataclasses.replace(facts, key=key, custom_key=None)
    reason = obstacle(keyed)
    provider: providers.Provider
    if reason is None:
        provider = native.Native(keyed, cursor, own_game)
    else:
        provider = Callbacks(facts.game, cursor, Questions(key, facts.in_python, observation))
    cursor[cursors.KEEPS_IMPOSSIBLE] = facts.impossible_outcomes
    return provider, native.described(reason)


def walk(
    facts: Facts,
    key: KeyFunction,
    observation: KeyFunction | None,
    max_histories: int,
    report: Callable[[int], object] = lambda histories: None,
) -> Walk:
    """Walks the whole game, or raises `UnfitError` if it has more than `max_histories`.

    `observation` is asked for every player at every decision. `report` gets the number of histories
    now and then.
    """
    sights = walking.OTHERS_SIGHTS if observation is key else walking.ALL_SIGHTS
    provider, calls = provider_for(facts, key, observation)
    lists = _Lists(facts.players)
    decisions = _Numbers(lists.of_decision)
    distributions = _Numbers(lists.of_chance)
    seen_by = _Numbers(lists.of_sight)
    depths = []
    action_lists = []
    payoffs = []
    seen = []
    histories = 1  # with those that are known of and not yet visited
    moves = 0  # that lead to the rows
    chunks = walking.Walker(provider, walking.NO_SIGHTS if observation is None else sights).walk()
    with contextlib.closing(chunks):
        for chunk in chunks:
            text = chunk.word.tobytes()
            is_sight = chunk.entry["actor"] == SIGHT
            entries = chunk.entry[~is_sight]
            is_decision = entries["actor"] >= 0
            is_chance = entries["actor"] == CHANCE
            first_new = len(lists.actor)
            numbers = np.zeros(len(entries), np.uint32)
            numbers[is_decision] = decisions.of(text, entries[is_decision])
            _, where = np.unique(numbers[numbers >= first_new], return_index=True)
            moves += int(entries["depth"][numbers >= first_new][where].sum())
            numbers[is_chance] = distributions.of(text, entries[is_chance])

            action_lists.append(numbers)
            depths.append(entries["depth"].astype(np.uint32))
            payoffs.append(_payoffs(chunk, facts.players))
            seen.append(seen_by.of(text, chunk.entry[is_sight]))
            histories += int(entries["count"].sum())
            if moves > max(_MOVES_A_HISTORY * max_histories, _LEAST_MOVES):
                raise UnfitError(f"it is too deep for max_histories={max_histories:,}")
            if histories > max_histories:
                raise UnfitError(f"it has more than max_histories={max_histories:,} histories")
            report(histories)
    action_list = np.concatenate(action_lists)
    actors = np.array(lists.actor, np.int16)[action_list]
    return Walk(
        rows=lists.rows,
        actor=lists.actor,
        actions=lists.actions,
        odds=lists.odds,
        depth=np.concatenate(depths),
        action_list=action_list,
        payoff=np.concatenate(payoffs),
        seen=_by_player(np.concatenate(seen).reshape(-1, facts.players), actors[actors >= 0]),
        calls=calls,
    )


def _payoffs(chunk: Chunk, players: int) -> Floats:
    """Returns [terminals, players] those of a chunk."""
    first = chunk.entry["first"][chunk.entry["actor"] == TERMINAL]
    return chunk.word.view(np.float64)[first[:, None] + np.arange(players)]


def _by_player(sights: Indices, actors: Ints) -> Ints:
    """Returns [decisions, players] the sights, each of whose rows starts with its actor's."""
    players = sights.shape[1]
    places = (np.arange(players) - actors[: len(sights), None]) % players
    return np.take_along_axis(sights, places, axis=1).astype(np.int32)
