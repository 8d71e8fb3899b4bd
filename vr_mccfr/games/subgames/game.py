"""A game that starts in the middle of another, with the private deal drawn anew.

`subgame` puts one together: `finding` splits a history into its deal and its public moves, and
`weights` gives each hand a weight. The subgame's first chance moves then deal hands by those
weights, and play goes on in the full game after the same public moves.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import pyspiel

from vr_mccfr import games
from vr_mccfr.games import keys, loading, own_names, states
from vr_mccfr.games.deals.card_deals import DealsCards
from vr_mccfr.games.identity import matching
from vr_mccfr.games.observers import Observer
from vr_mccfr.games.poker.spot import SpotGame
from vr_mccfr.games.states import CHANCE
from vr_mccfr.games.subgames import finding
from vr_mccfr.games.subgames.start import Start
from vr_mccfr.games.subgames.weights import AnyPolicy, Earlier, Ranges, from_file, weigh
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Floats

_Kind = pyspiel.GameType


def subgame(state: pyspiel.State, ranges: Ranges = None) -> "Subgame":
    """A `pyspiel.Game` that starts where `state` is, with the private deal drawn anew.

    It keeps the original information-state strings, so its policies answer at states of the full
    game too. A strategy for it carries no guarantee for the full game.

    Args:
        state: of a game that hides only an opening deal, or nothing. If it is a state of a poker
            spot or of a subgame, that game's own ranges are carried on.
        ranges: weighs each player's hands. By default all that are possible count alike. It may be
            a policy, whose reach is the weight; a subgame's policy brings that subgame's ranges
            too. It may be a function `(state, player) -> weight`, asked once for each hand with a
            state of the full game in which the player holds it. In poker it may be a range string
            for each player, such as `("QQ+,AKs", "22+")`.
    """
    if not isinstance(state, pyspiel.State):
        raise TypeError(f"state must be a pyspiel.State, not {errors.excerpt(repr(state))}.")
    earlier_game = state.get_game()  # If it is a subgame, its ranges are carried on.
    if isinstance(state, SubgameState):
        state = state.full_state
        if state is None:
            raise ValueError("This subgame is still dealing. Pick a state after its deal.")
    game = loading.load(state.get_game())
    if game is not state.get_game():
        state = states.in_game(game, state, 0)
    if isinstance(ranges, AnyPolicy):
        matching.check_policy(game, ranges, "ranges")
        policy_game = getattr(ranges, "game", None)
        if isinstance(policy_game, Subgame):
            earlier_game = policy_game
        solved = own_names.full_game(policy_game)
        if isinstance(solved, SpotGame) and not solved.has_ranges_of(game):
            raise ValueError(
                "ranges is a policy for a spot with other ranges than this state's spot. Pass a "
                "state of the spot that was solved."
            )
    start = finding.find(game, states.moves_made(state))
    earlier = _carried_on(earlier_game, start) if isinstance(earlier_game, Subgame) else None
    return Subgame(start, weigh(start, ranges, earlier))


def _carried_on(before: "Subgame", start: Start) -> Earlier:
    """What an earlier subgame hands on to a start. Raises if it does not lead there."""
    state = states.replay(start.game, start.history)
    dealt = len(start.history) - len(start.public)
    later = before.start.beyond(state, dealt, player=0)
    same_hands = list(map(len, before.weights)) == list(map(len, start.possible))
    if later is None or not same_hands:
        raise ValueError(
            f"ranges is a policy for the {loading.title(before)}, which does not lead to the state "
            f"{states.where(state)}. Pass a state of that subgame, or a policy of the full game."
        )
    return Earlier(before.weights, len(later))


def restore(
    game: pyspiel.Game, history: list[int], weights: Sequence[Sequence[float]]
) -> "Subgame":
    """The subgame that a file describes by its full game, its moves and its hands' weights."""
    start = finding.find(game, history, stored=True)
    return Subgame(start, from_file(start, weights))


class Subgame(pyspiel.Game, own_names.Ours, DealsCards):  # type: ignore[misc]
    """Chance deals first. From then on, each state wraps one of the full game.

    Attributes:
        full_game: the game that this one is a part of.
        history: the moves of the full game that lead here, with some deal.
        weights: for each player, [hands] the weight of each hand of the full game.
        start: the public part of `history`.
        deals: the first chance moves.
        opening: the same, for a backend, where it would be slow to list them.
        board: the public cards that were dealt before the start, in order.
    """

    def __init__(self, start: Start, weights: list[Floats]) -> None:
        self.full_game = start.game
        self.history = start.history
        self.weights = weights
        self.start = start
        self.deals = start.deals(weights)
        self.board = start.board
        self.opening = self.deals.opening
        has_preset_board = start.game.get_parameters().get("boardCards")  # It is in no history.
        is_heads_up = start.game.num_players() == 2
        self.card_deal = self.deals.card_deal if is_heads_up and not has_preset_board else None
        kind = _game_type(start.game, has_deal=bool(self.deals.sizes))
        super().__init__(kind, _game_info(start.game, self.deals.sizes), {})
        self.key = keys.key_function(start.game, None)

    def new_initial_state(self) -> "SubgameState":
        """The state before the deal."""
        return SubgameState(self)

    def make_py_observer(
        self,
        iig_obs_type: pyspiel.IIGObservationType | None = None,
        params: dict[str, object] | None = None,
    ) -> Observer:
        """The object through which OpenSpiel's C++ code asks what the players know."""
        return Observer(self.full_game, iig_obs_type, params)

    def own_state(self, state: pyspiel.State, player: int) -> pyspiel.State | None:
        """What stands here for a state of the full game, to one player. None if it lies outside."""
        if isinstance(state, SubgameState) and state.get_game() is self:
            return state
        state = states.in_game(self.full_game, state, player)
        history = None if state is None else self.deals.translate(state, player)
        return None if history is None else _Renamed(state, history)

    def __str__(self) -> str:
        return f"subgame of {loading.title(self.full_game)} after {self.history}"

    __repr__ = __str__


def _game_type(full_game: pyspiel.Game, has_deal: bool) -> pyspiel.GameType:
    """The type of a subgame of this game."""
    full = full_game.get_type()
    players = full_game.num_players()
    visible = games.has_perfect_information(full_game) and full.short_name != loading.WRAPPER
    return _Kind(
        short_name="subgame",
        long_name=f"Subgame of {full.long_name}",
        dynamics=_Kind.Dynamics.SEQUENTIAL,
        chance_mode=_Kind.ChanceMode.EXPLICIT_STOCHASTIC if has_deal else full.chance_mode,
        information=full.information if visible else _Kind.Information.IMPERFECT_INFORMATION,
        utility=full.utility,
        reward_model=_Kind.RewardModel.TERMINAL,
        max_num_players=players,
        min_num_players=players,
        provides_information_state_string=True,
        provides_information_state_tensor=full.provides_information_state_tensor,
        provides_observation_string=full.provides_observation_string,
        provides_observation_tensor=full.provides_observation_tensor,
        parameter_specification={},
    )


def _game_info(full_game: pyspiel.Game, deal_sizes: tuple[int, ...]) -> pyspiel.GameInfo:
    """The full game's bounds, with room for the outcomes of a subgame's deal."""
    utility = full_game.get_type().utility
    summed = utility in (_Kind.Utility.ZERO_SUM, _Kind.Utility.CONSTANT_SUM)
    return pyspiel.GameInfo(
        num_distinct_actions=own_names.ask(full_game, "num_distinct_actions"),
        max_chance_outcomes=max((own_names.ask(full_game, "max_chance_outcomes"), *deal_sizes)),
        num_players=full_game.num_players(),
        min_utility=own_names.ask(full_game, "min_utility"),
        max_utility=own_names.ask(full_game, "max_utility"),
        utility_sum=own_names.ask(full_game, "utility_sum") if summed else None,
        max_game_length=own_names.ask(full_game, "max_game_length"),
    )


@dataclasses.dataclass(frozen=True)
class _Position:
    """All that a state holds. It never changes, so the clones of a state can share it."""

    game: Subgame
    dealt: tuple[int, ...]  # the moves of the subgame's own deal so far
    state: pyspiel.State  # of the full game; None until the deal is complete

    def __deepcopy__(self, memo: object) -> "_Position":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """OpenSpiel serializes a Python state by pickling its attributes."""
        history = None if self.state is None else states.history(self.state)
        return _position, (self.game, self.dealt, history)


def _position(game: Subgame, dealt: tuple[int, ...], history: list[int] | None) -> _Position:
    """Unpickles a position, by replaying the history of its state."""
    state = None if history is None else states.replay(game.full_game, history)
    return _Position(game, dealt, state)


class SubgameState(pyspiel.State, own_names.Ours):  # type: ignore[misc]
    """A history of a `Subgame`."""

    _at: _Position

    def __init__(self, game: Subgame) -> None:
        super().__init__(game)
        self._deal(game, ())

    @property
    def full_state(self) -> pyspiel.State | None:
        """A copy of the state of the full game; None during the deal."""
        return None if self._at.state is None else self._at.state.clone()

    def current_player(self) -> int:
        """The player to act, `CHANCE` or `TERMINAL`."""
        return CHANCE if self._at.state is None else states.actor(self._at.state)

    def is_terminal(self) -> bool:
        """Whether the full game is over."""
        return self._at.state is not None and bool(self._at.state.is_terminal())

    def chance_outcomes(self) -> list[tuple[int, float]]:
        """The moves of the deal, and afterwards those of chance in the full game."""
        if self._at.state is not None:
            return states.outcomes(self._at.state)
        return self._at.game.deals.outcomes(self._at.dealt)

    def returns(self) -> list[float]:
        """The payoffs of the full game, once it is over."""
        return list(self._at.state.returns()) if self.is_terminal() else [0.0] * self.num_players()

    def information_state_string(self, player: int | None = None) -> str:
        """That of the full game. It is empty during the deal."""
        player = self.current_player() if player is None else player
        return "" if self._at.state is None else self._at.game.key(self._at.state, player)

    def observation_string(self, player: int | None = None) -> str:
        """That of the full game. It is empty during the deal."""
        player = self.current_player() if player is None else player
        return "" if self._at.state is None else str(self._at.state.observation_string(player))

    def __str__(self) -> str:
        return f"Dealing {self._at.dealt}" if self._at.state is None else str(self._at.state)

    def _legal_actions(self, player: int) -> list[int]:
        return states.legal(self._at.state)

    def _apply_action(self, action: int) -> None:
        game = self._at.game
        dealt = self._at.dealt
        state = self._at.state
        if state is None:
            self._deal(game, (*dealt, action))
        else:
            self._at = _Position(game, dealt, state.child(action))

    def _action_to_string(self, player: int, action: int) -> str:
        if self._at.state is None:
            return self._at.game.deals.name(self._at.dealt, action)
        return states.action_names(self._at.state, player, [action])[0]

    def _deal(self, game: Subgame, dealt: tuple[int, ...]) -> None:
        complete = len(dealt) == len(game.deals.sizes)
        self._at = _Position(game, dealt, game.deals.state(dealt) if complete else None)


class _Renamed:
    """A state of the full game, under the history that it would have in the subgame."""

    def __init__(self, state: pyspiel.State, history: list[int]) -> None:
        self._state = state
        self._history = history

    def history(self) -> list[int]:
        return self._history

    def information_state_string(self, player: int) -> str:
        return keys.key_function(self._state.get_game(), None)(self._state, player)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._state, name)
