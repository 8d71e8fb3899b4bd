"""How OpenSpiel's C++ code asks one of our games what its players know."""

from collections.abc import Mapping

import numpy as np
import pyspiel


class Observer:
    """Passes on a state's own strings, and the tensors of its `full_state` if it has any.

    Args:
        game: the game whose tensors are offered. For a subgame that is its full game.
        kind: OpenSpiel's request. With perfect recall it asks for information states.
        params: must be empty.

    Attributes:
        tensor: [entries] what `set_from` last wrote. It is None if the game has no such tensor.
        dict: the same memory in the game's own shape, under the name of what was requested.
    """

    def __init__(
        self,
        game: pyspiel.Game,
        kind: pyspiel.IIGObservationType | None,
        params: Mapping[str, object] | None,
    ) -> None:
        if params:
            raise ValueError(f"This game's observer takes no parameters. Leave out {params}.")
        self._what = "information_state" if kind and kind.perfect_recall else "observation"
        offered = getattr(game.get_type(), f"provides_{self._what}_tensor")
        shape = getattr(game, f"{self._what}_tensor_shape")() if offered else None
        self.tensor = np.zeros(int(np.prod(shape)), np.float32) if shape else None
        self.dict = {} if self.tensor is None else {self._what: self.tensor.reshape(shape)}

    def set_from(self, state: pyspiel.State, player: int) -> None:
        """Fills `tensor` with what the player knows. It is all zeros during a subgame's deal."""
        if self.tensor is not None:
            full = state.full_state
            self.tensor[:] = 0 if full is None else getattr(full, f"{self._what}_tensor")(player)

    def string_from(self, state: pyspiel.State, player: int) -> str:
        """What the player knows, as a string."""
        return str(getattr(state, f"{self._what}_string")(player))
