"""A solver's strategy as an OpenSpiel policy."""

import itertools
from collections.abc import Iterator
from typing import Any

from open_spiel.python import policy as open_spiel_policy

from vr_mccfr import display, files, infostates, policy_files
from vr_mccfr.config import KeyFunction
from vr_mccfr.games import keys, loading, records
from vr_mccfr.infostates import Entry, InfoStates
from vr_mccfr.jit import Floats


class Policy(open_spiel_policy.Policy):  # type: ignore[misc]
    """A fixed strategy for all players of `game`, uniform at information states it does not list.

    Printing it shows a table.
    """

    def __init__(
        self, game: Any, states: InfoStates, strategy: Floats, custom_key: KeyFunction | None
    ) -> None:
        super().__init__(game, list(range(game.num_players())))
        self._states, self._strategy, self._custom_key = states, strategy, custom_key
        self._key = keys.key_function(game, custom_key)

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
        key = self._key(state, player)
        row = self._states.find(player, key)
        if row is None:
            return dict.fromkeys(legal, 1 / len(legal))
        slots = self._states.slots(row)
        if (listed := self._states.action[slots].tolist()) != legal:
            raise infostates.action_mismatch(player, key, listed, legal)
        return dict(zip(legal, self._strategy[slots].tolist(), strict=True))

    def to_dict(self, player: int | None = None) -> dict[str, list[tuple[int, float]]]:
        """The table that `pyspiel.TabularPolicy` and `pyspiel.exploitability` take.

        It lists the information states that the solver has met, and does not walk the game. With
        `player`, it lists only that player's.
        """
        if player is not None and player not in self.player_ids:
            raise ValueError(f"player must be one of {self.player_ids} or None, not {player!r}.")
        table: dict[str, list[tuple[int, float]]] = {}
        for owner, key, row in self._states:
            if player is not None and owner != player:
                continue
            slots = self._states.slots(row)
            actions, probabilities = self._states.action[slots], self._strategy[slots]
            pairs = list(zip(actions.tolist(), probabilities.tolist(), strict=True))
            if table.setdefault(key, pairs) != pairs:
                raise ValueError(
                    f"Two players share the key {key!r}, and OpenSpiel's table has no player. "
                    "Make a table for each: to_dict(player=0), and so on."
                )
        return table

    def save(self, path: files.PathLike) -> None:
        """Writes a `.json` file, which `vr_mccfr.load_policy` reads, or a `.csv` file."""
        policy_files.write(path, self.game, self._custom_key is not None, self._entries())

    def __repr__(self) -> str:
        return display.text(*self._for_display())

    def _repr_html_(self) -> str:
        return display.html(*self._for_display())

    def __reduce__(self) -> tuple[Any, ...]:
        game = records.for_pickle(self.game)
        return _unpickle, (game, vars(self._states.frozen()), self._strategy, self._custom_key)

    def _entries(self) -> Iterator[Entry]:
        for player, key, row in self._states:
            slots, names = (
                self._states.slots(row),
                self._states.action_names(self.game, player, row),
            )
            actions, probabilities = self._states.action[slots], self._strategy[slots]
            yield Entry(player, key, actions.tolist(), list(names), probabilities.tolist())

    def _for_display(self) -> tuple[str, list[Entry], int]:
        shown = list(itertools.islice(self._entries(), display.MAX_ROWS))
        shown.sort(key=lambda entry: (entry.player, entry.information_state))
        return loading.title(self.game), shown, len(self._states)


def load_policy(
    path: files.PathLike, game: Any = None, *, infostate_key: KeyFunction | None = None
) -> Policy:
    """Reads a policy that was saved as JSON.

    Args:
        path: a file from `solve --output=FILE.json` or `policy.save`.
        game: needed if the game was built in Python code; otherwise only checked.
        infostate_key: needed if the solver used one.
    """
    return Policy(*policy_files.read(path, game, infostate_key), infostate_key)


def _unpickle(game: Any, states: dict[str, Any], strategy: Floats, key: Any) -> Policy:
    make, arguments = game
    return Policy(make(*arguments), InfoStates(**states), strategy, key)
