"""A solver's strategy as an OpenSpiel policy.

A `Policy` holds a flat [slots] array of probabilities, and the backend's index, which finds a
state's row in that array.
"""

import itertools
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pyspiel
from open_spiel.python import policy as open_spiel_policy

from vr_mccfr import display
from vr_mccfr.backends import poker_tools
from vr_mccfr.backends.protocol import Entry, Index, Lock
from vr_mccfr.core.config import DEFAULT_MAX_HISTORIES, KeyFunction
from vr_mccfr.games import facts, loading, own_names, states
from vr_mccfr.games.identity import records
from vr_mccfr.games.loading import GameLike
from vr_mccfr.runtime.jit import Floats
from vr_mccfr.storage import files, policy_files

# Any object with OpenSpiel's `action_probabilities`. Its Python and C++ policies share no class.
AnyPolicy: TypeAlias = Any
Pairs = list[tuple[int, float]]  # (action, probability) for each legal action


class Policy(open_spiel_policy.Policy):  # type: ignore[misc]
    """A fixed strategy for all players of `game`, uniform at information states it does not list.

    It answers at states of the original game too, if that was simultaneous. It prints as a table.
    `unasked` is a lock whose answers the strategy may lack where no play comes.
    """

    def __init__(
        self, game: pyspiel.Game, index: Index, strategy: Floats, unasked: Lock | None = None
    ) -> None:
        super().__init__(game, list(range(game.num_players())))
        self._index = index
        self._strategy = strategy
        self._unasked = unasked
        # A game that was made from another may be asked about that one's states.
        was_simultaneous = game.get_type().short_name == loading.WRAPPER
        self._derived = was_simultaneous or bool(own_names.our(game, "own_state", None))

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """Returns the probability of each legal action, or of each outcome at a chance node.

        `player_id` is needed only at a state where several players act at once.
        """
        player = int(state.current_player() if player_id is None else player_id)
        if player < 0:
            if state.is_simultaneous_node():
                raise ValueError(
                    "Several players act at this state. Say whose strategy you want: "
                    "action_probabilities(state, player_id)."
                )
            return dict(state.chance_outcomes()) if state.is_chance_node() else {}
        acts = player == state.current_player()
        legal = states.as_list(state.legal_actions() if acts else state.legal_actions(player))
        if not legal or state.is_terminal():
            return {}
        if self._derived or isinstance(state, own_names.Ours):
            state = states.in_game(self.game, state, player)  # None if it lies outside the game
        probabilities = None
        if state is not None:
            probabilities = self._index.lookup(self._strategy, state, player, legal)
        if probabilities is None:
            return dict.fromkeys(legal, 1 / len(legal))
        if self._unasked is not None and player in self._unasked.players:
            probabilities = self._unasked.ask(state) or probabilities
        return dict(zip(legal, probabilities, strict=True))

    def to_dict(self, player: int | None = None) -> dict[str, Pairs]:
        """Returns the table that `pyspiel.TabularPolicy` and `pyspiel.exploitability` take.

        It lists every information state of a game that is small enough to walk, and otherwise
        those that the solver has reached. With `player`, it lists only that player's.
        """
        if player is not None and player not in self.player_ids:
            raise ValueError(f"player must be one of {self.player_ids} or None, not {player!r}.")
        table: dict[str, Pairs] = {}
        for owner, key, pairs in itertools.chain(self._listed(), self._unlisted()):
            if player is not None and owner != player:
                continue
            if table.setdefault(key, pairs) != pairs:
                raise ValueError(
                    f"Two players share the key {key!r}, and OpenSpiel's table has no player. "
                    "Make a table for each: to_dict(player=0), and so on."
                )
        return table

    def save(self, path: files.PathLike) -> None:
        """Writes a `.json` file, which `vr_mccfr.load_policy` reads, or a `.csv` file."""
        if poker_tools.poker_of(self._index) is not None:  # Other files list only where play comes.
            self._ask_the_rest()
        policy_files.write(path, self.game, self._index, self._strategy)

    def __repr__(self) -> str:
        return display.text(*self._for_display())

    def _repr_html_(self) -> str:
        return display.html(*self._for_display())

    def __reduce__(self) -> tuple[Any, ...]:
        self._ask_the_rest()
        return _restore, (records.for_pickle(self.game), self._index.for_pickle(), self._strategy)

    def _ask_the_rest(self) -> None:
        """Fills in the locked rows that were left unasked, since a file cannot ask the lock."""
        lock = self._unasked
        if lock is not None:
            answers = self._index.tabulate(lock.ask, lock.players, everywhere=True)
            self._strategy = np.where(np.isnan(answers), self._strategy, answers)
            self._unasked = None

    def _listed(self) -> Iterator[tuple[int, str, Pairs]]:
        """Yields the player, the key and the probabilities of each row that the index lists."""
        for entry in self._index.entries(self._strategy, named=False):
            pairs = list(zip(entry.actions, entry.probabilities, strict=True))
            yield entry.player, entry.information_state, pairs

    def _unlisted(self) -> Iterator[tuple[int, str, Pairs]]:
        """Yields every information state, if the index may lack some and a walk is cheap."""
        if self._index.complete and self.game.get_type().short_name != "efg_game":
            return
        game_facts = facts.inspect(self.game, self._index.custom_key)
        if game_facts.unmodellable or game_facts.size.histories > 2 * DEFAULT_MAX_HISTORIES:
            return
        yielded = set()
        for state in itertools.islice(states.decisions(self.game), DEFAULT_MAX_HISTORIES):
            player = int(state.current_player())
            key = game_facts.key(state, player)
            if (player, key) not in yielded:
                yielded.add((player, key))
                yield player, key, list(self.action_probabilities(state).items())

    def _for_display(self) -> tuple[str, list[Entry]]:
        """Returns the heading and the rows of the table that the policy prints as."""
        index = self._index
        entries = index.entries(self._strategy, named=True)
        shown = list(itertools.islice(entries, display.MAX_ROWS))
        shown.sort(key=lambda entry: (entry.player, entry.information_state))
        title = loading.title(self.game)
        if index.bucketed:
            title += " over buckets"
        return display.caption(title, len(shown), len(index), index.verified), shown


def index_of(policy: Policy) -> Index:
    """Returns the index that finds a policy's rows, for the use of this package alone."""
    return policy._index


def strategy_of(policy: Policy) -> Floats:
    """Returns a policy's [slots] probabilities, in the layout of `index_of(policy)`."""
    return policy._strategy


def follow(policy: Policy, index: Index, strategy: Floats) -> None:
    """Makes a policy answer from another strategy, which costs less than a new `Policy` does."""
    policy._index = index
    policy._strategy = strategy


def load_policy(
    path: files.PathLike, game: GameLike | None = None, *, infostate_key: KeyFunction | None = None
) -> Policy:
    """Reads a policy that was saved as JSON.

    Args:
        path: a file from `solve --output=FILE.json` or `policy.save`.
        game: needed if the game was built in Python code; otherwise only checked.
        infostate_key: needed if the solver used one.
    """
    return Policy(*policy_files.read(path, game, infostate_key))


def _restore(game: records.Call, index: records.Call, strategy: Floats) -> Policy:
    """Unpickles a policy. `game` and `index` are each a function and its arguments."""
    make_game, game_arguments = game
    make_index, index_arguments = index
    loaded = make_game(*game_arguments)
    return Policy(loaded, make_index(loaded, *index_arguments), strategy)
