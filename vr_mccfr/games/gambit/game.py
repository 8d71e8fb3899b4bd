"""A tree as a `pyspiel.Game`, with the strings and tensors of OpenSpiel's own `efg_game`.

OpenSpiel's class cannot be used itself: it holds no quote in a name, takes hundreds of bytes a
node, and calls any game with small payoffs zero-sum.
"""

import bisect
import functools
from typing import Any

import numpy as np
import pyspiel

from vr_mccfr.games import own_names
from vr_mccfr.games.gambit.tree import LEAF, InfoSet, Tree
from vr_mccfr.games.identity import payoffs
from vr_mccfr.games.states import CHANCE, TERMINAL

NAME = "efg_game"
_Type = pyspiel.GameType
_END = InfoSet(TERMINAL, number=0, name="", actions=(), labels=(), probabilities=())  # of a leaf


class TreeGame(pyspiel.Game, own_names.Ours):  # type: ignore[misc]
    """The game of a `Tree`."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        set_of = np.asarray(tree.set_of)
        outcomes = np.unique(tree.leaf_outcomes())
        # [sets] the number of each one's nodes, whether it is chance's, and its highest action
        nodes = np.bincount(set_of[set_of != LEAF], minlength=len(tree.sets))
        is_chance = np.fromiter((info_set.player == CHANCE for info_set in tree.sets), bool)
        last_action = np.fromiter((info_set.actions[-1] for info_set in tree.sets), int)
        endings = tree.payoffs[outcomes]  # [outcomes that some leaf has, players]
        utility, total = payoffs.classify(endings.T)
        chance = _Type.ChanceMode
        information = _Type.Information
        hidden = (nodes[~is_chance] > 1).any()
        kind = _Type(
            short_name=NAME,
            long_name=NAME,
            dynamics=_Type.Dynamics.SEQUENTIAL,
            chance_mode=chance.EXPLICIT_STOCHASTIC if is_chance.any() else chance.DETERMINISTIC,
            information=(
                information.IMPERFECT_INFORMATION if hidden else information.PERFECT_INFORMATION
            ),
            utility=utility,
            reward_model=_Type.RewardModel.TERMINAL,
            max_num_players=tree.players,
            min_num_players=tree.players,
            provides_information_state_string=True,
            provides_information_state_tensor=True,
            provides_observation_string=True,
            provides_observation_tensor=False,
            default_loadable=False,
        )
        info = pyspiel.GameInfo(
            num_distinct_actions=int(last_action[~is_chance].max(initial=-1)) + 1,
            max_chance_outcomes=int(last_action[is_chance].max(initial=-1)) + 1,
            num_players=tree.players,
            min_utility=endings.min(),
            max_utility=endings.max(),
            utility_sum=total,
            max_game_length=tree.depth,
        )
        self._chance_nodes = int(nodes[is_chance].sum())
        super().__init__(kind, info, {})

    def new_initial_state(self) -> "TreeState":
        """Returns the state at the root."""
        return TreeState(self)

    def max_chance_nodes_in_history(self) -> int:
        """Returns a bound on the chance nodes along one play."""
        return min(self._chance_nodes, self.tree.depth)

    def make_py_observer(
        self,
        iig_obs_type: pyspiel.IIGObservationType | None = None,
        params: dict[str, object] | None = None,
    ) -> "_Observer":
        """Returns the object through which OpenSpiel's C++ code asks what the players know."""
        return _Observer(self.set_numbers)

    @functools.cached_property
    def set_numbers(self) -> list[list[int]]:
        """The numbers of each player's information sets, in ascending order."""
        numbers: list[set[int]] = [set() for _ in range(self.tree.players)]
        for info_set in self.tree.sets:
            if info_set.player != CHANCE:
                numbers[info_set.player].add(info_set.number)
        return list(map(sorted, numbers))

    def __reduce__(self) -> tuple[Any, ...]:
        return TreeGame, (self.tree,)


class TreeState(pyspiel.State):  # type: ignore[misc]
    """A node of a `TreeGame`."""

    # OpenSpiel clones a state by a deep copy of its __dict__, which must leave the tree out.
    __slots__ = ("__dict__", "_tree")

    def __init__(self, game: TreeGame) -> None:
        super().__init__(game)
        self._tree = game.tree
        self._node = 0

    def info_set(self) -> InfoSet:
        """Returns the node's information set. At a leaf that is one without actions."""
        index = self._tree.set_of[self._node]
        return _END if index == LEAF else self._tree.sets[index]

    def current_player(self) -> int:
        """Returns the player to act, `CHANCE` or `TERMINAL`."""
        return self.info_set().player

    def is_terminal(self) -> bool:
        """Whether the node is a leaf."""
        return self._tree.set_of[self._node] == LEAF

    def legal_actions(self, player: int | None = None) -> list[int]:
        """Returns the node's actions, or none for a player who does not act here."""
        info_set = self.info_set()
        return list(info_set.actions) if player in (None, info_set.player) else []

    def chance_outcomes(self) -> list[tuple[int, float]]:
        """Returns chance's actions and their probabilities, those of 0 included."""
        info_set = self.info_set()
        return list(zip(info_set.actions, info_set.probabilities, strict=True))

    def returns(self) -> list[float]:
        """Returns the payoffs at a leaf, and zeros elsewhere."""
        tree = self._tree
        if tree.set_of[self._node] != LEAF:
            return [0.0] * tree.players
        return tree.payoffs[tree.link[self._node]].tolist()

    def information_state_string(self, player: int | None = None) -> str:
        """Names the acting player's information set, whoever is asked: a file says no more."""
        info_set = self.info_set()
        asked = info_set.player if player is None else player
        if not 0 <= asked < self._tree.players:
            raise pyspiel.SpielError(f"Player {asked} has no information state.")
        return f"{max(info_set.player, -1)}-{asked}-{info_set.number}-{info_set.name}"

    def undo_action(self, player: int, action: int) -> None:
        """Goes back to the parent node."""
        self._node = self._tree.parent[self._node]

    def _legal_actions(self, player: int) -> list[int]:
        return list(self.info_set().actions)

    def _apply_action(self, action: int) -> None:
        self._node = self._tree.link[self._node] + self._position(action)

    def _action_to_string(self, player: int, action: int) -> str:
        return self.info_set().labels[self._position(action)]

    def _position(self, action: int) -> int:
        actions = self.info_set().actions
        position = bisect.bisect_left(actions, action)
        if position == len(actions) or actions[position] != action:
            raise pyspiel.SpielError(f"Action {action} is not legal after {self.history()}.")
        return position

    def __str__(self) -> str:
        tree = self._tree
        info_set = self.info_set()
        if info_set is _END:
            kind = "Terminal"
            words = [tree.outcome_names[tree.link[self._node]], *map("{:g}".format, self.returns())]
        elif info_set.player == CHANCE:
            kind = "Chance"
            moves = map("{} {:g}".format, info_set.labels, info_set.probabilities)
            words = [str(info_set.number), info_set.name, *moves]
        else:
            kind = "Player"
            words = [
                str(info_set.player + 1),
                str(info_set.number),
                info_set.name,
                *info_set.labels,
            ]
        return f"{self._node}: {kind}: {tree.node_names[self._node]} {' '.join(words)}\n"

    def __deepcopy__(self, memo: object) -> pyspiel.State:
        return self.clone()

    def __reduce__(self) -> tuple[Any, ...]:
        return _replay, (self.get_game(), self.history())


def _replay(game: TreeGame, history: list[int]) -> TreeState:
    state = game.new_initial_state()
    for action in history:
        state.apply_action(action)
    return state


class _Observer:
    """The tensor is three one-hot parts: who acts (or nobody), who looks, and the set."""

    def __init__(self, set_numbers: list[list[int]]) -> None:
        self._numbers = set_numbers
        players = len(set_numbers)
        self._viewer_start = players + 1
        self._set_start = self._viewer_start + players
        self.tensor = np.zeros(self._set_start + max(map(len, set_numbers)), np.float32)
        self.dict = {"info_state": self.tensor}

    def set_from(self, state: TreeState, player: int) -> None:
        info_set = state.info_set()
        nobody = len(self._numbers)
        actor = info_set.player if info_set.player >= 0 else nobody
        self.tensor.fill(0)
        self.tensor[[actor, self._viewer_start + player]] = 1
        if info_set.player >= 0:
            rank = bisect.bisect_left(self._numbers[info_set.player], info_set.number)
            self.tensor[self._set_start + rank] = 1

    def string_from(self, state: TreeState, player: int) -> str:
        return state.information_state_string(player)
