"""A solver's strategy as an OpenSpiel policy."""

import itertools
from collections.abc import Iterator
from typing import Any

from open_spiel.python import policy as open_spiel_policy

from vr_mccfr import display
from vr_mccfr.backends import keyed
from vr_mccfr.backends.protocol import Entry, Index
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.core.jit import Floats
from vr_mccfr.games import loading, records
from vr_mccfr.storage import files, policy_files


class Policy(open_spiel_policy.Policy):  # type: ignore[misc]
    """A fixed strategy for all players of `game`, uniform at information states it does not list.

    Printing it shows a table.
    """

    def __init__(self, game: Any, index: Index, strategy: Floats) -> None:
        super().__init__(game, list(range(game.num_players())))
        self._index, self._strategy = index, strategy

    def action_probabilities(self, state: Any, player_id: int | None = None) -> dict[int, float]:
        if state.is_simultaneous_node():
            raise ValueError(
                "This policy belongs to the turn-based form of the game. Use states of policy.game."
            )
        player = int(state.current_player() if player_id is None else player_id)
        if player < 0:
            return dict(state.chance_outcomes()) if state.is_chance_node() else {}
        legal = state.legal_actions(player)
        if not legal:
            return {}
        probabilities = self._index.lookup(self._strategy, state, player, legal)
        if probabilities is None:
            return dict.fromkeys(legal, 1 / len(legal))
        return dict(zip(legal, probabilities, strict=True))

    def to_dict(self, player: int | None = None) -> dict[str, list[tuple[int, float]]]:
        """The table that `pyspiel.TabularPolicy` and `pyspiel.exploitability` take.

        It lists the information states that the solver has met, and does not walk the game. With
        `player`, it lists only that player's.
        """
        if player is not None and player not in self.player_ids:
            raise ValueError(f"player must be one of {self.player_ids} or None, not {player!r}.")
        table: dict[str, list[tuple[int, float]]] = {}
        for owner, key, actions, _, probabilities in self._index.entries(self._strategy, False):
            if player is not None and owner != player:
                continue
            pairs = list(zip(actions, probabilities, strict=True))
            if table.setdefault(key, pairs) != pairs:
                raise ValueError(
                    f"Two players share the key {key!r}, and OpenSpiel's table has no player. "
                    "Make a table for each: to_dict(player=0), and so on."
                )
        return table

    def save(self, path: files.PathLike) -> None:
        """Writes a `.json` file, which `vr_mccfr.load_policy` reads, or a `.csv` file."""
        policy_files.write(path, self.game, self._index.keyed_by, self._entries())

    def __repr__(self) -> str:
        return display.text(*self._for_display())

    def _repr_html_(self) -> str:
        return display.html(*self._for_display())

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (records.for_pickle(self.game), self._index.for_pickle(), self._strategy)

    def _entries(self) -> Iterator[Entry]:
        return self._index.entries(self._strategy, named=True)

    def _for_display(self) -> tuple[str, list[Entry], int]:
        shown = list(itertools.islice(self._entries(), display.MAX_ROWS))
        shown.sort(key=lambda entry: (entry.player, entry.information_state))
        return loading.title(self.game), shown, len(self._index)


def load_policy(
    path: files.PathLike, game: Any = None, *, infostate_key: KeyFunction | None = None
) -> Policy:
    """Reads a policy that was saved as JSON.

    Args:
        path: a file from `solve --output=FILE.json` or `policy.save`.
        game: needed if the game was built in Python code; otherwise only checked.
        infostate_key: needed if the solver used one.
    """
    return Policy(*policy_files.read(path, game, infostate_key))


def _restore(game: Any, index: Any, strategy: Floats) -> Policy:
    """`game` and `index` are each a function and its arguments."""
    loaded = game[0](*game[1])
    return Policy(loaded, index[0](loaded, *index[1]), strategy)


def _unpickle(game: Any, states: dict[str, Any], strategy: Floats, key: Any) -> Policy:
    """What the pickles of version 0.1 call."""
    return _restore(game, (keyed.unpickle, (states, key)), strategy)
