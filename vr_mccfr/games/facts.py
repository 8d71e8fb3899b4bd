"""All that planning needs to know about a game, in one record."""

import dataclasses
import functools
import math

import pyspiel

from vr_mccfr import games
from vr_mccfr.core.config import KeyFunction
from vr_mccfr.games import keys, loading, own_names
from vr_mccfr.games.identity import instances
from vr_mccfr.games.poker.spot import SpotGame
from vr_mccfr.games.probing import playouts, replays

_MOST_PENDING = 16  # hidden moves of one turn that `_most_alike` counts, so that it fits a float


@dataclasses.dataclass(frozen=True)
class Facts:
    """What is known about a game. The facts that cost playouts are found on first use, and kept."""

    game: pyspiel.Game  # turn-based
    title: str  # its name in messages
    players: int
    key: KeyFunction  # names the solver's information states
    custom_key: KeyFunction | None  # as the user gave it
    own_key: KeyFunction | None  # the game's own information states
    observation: KeyFunction | None  # those of any player, acting or not
    observable: bool  # whether it has observation strings
    has_tensors: bool  # of its information states
    all_visible: bool  # whether it is sequential with perfect information
    most_alike: float  # a bound on the histories of one information state; it may be infinite
    constant_sum: bool  # and for two players
    replayable: bool  # whether the same moves always lead to the same state
    in_python: bool  # whether Python code decides the rules
    users_code: bool  # whether that code is not ours, and so may be slow
    draws_once: bool  # whether it draws numbers on first use and keeps them, as `add_noise` does
    copyable: bool  # whether its states can be cloned
    impossible_outcomes: bool = False  # whether to walk those of probability 0, as release 0.1 did

    @functools.cached_property
    def size(self) -> playouts.SizeEstimate:
        """An estimate of the tree's size. That of a poker spot is counted, with no playout."""
        game = self.game
        if isinstance(game, SpotGame):
            return playouts.SizeEstimate(
                game.histories(), game.tree_size.sequences, has_chance=True
            )
        if not self.copyable:
            return playouts.UNKNOWN
        estimate = functools.partial(playouts.estimate_size, self._probed, self.users_code)
        original = loading.unconverted(game)
        if replays.is_users_class(original):
            return instances.remembered(original, "size", estimate)
        return estimate()

    @functools.cached_property
    def play(self) -> playouts.Play:
        """What random play shows: imperfect recall, and some payoffs."""
        if isinstance(self.game, SpotGame) and self.custom_key is None:
            return playouts.Play(forgets=False, payoffs=[])
        return playouts.play(self._probed, self.key, self.size, self.users_code)

    @property
    def forgets(self) -> bool:
        """Whether playouts show imperfect recall."""
        return self.play.forgets

    @property
    def payoff_bounds(self) -> tuple[float, float]:
        """The least and the greatest payoff, as the game declares them."""
        return own_names.ask(self.game, "min_utility"), own_names.ask(self.game, "max_utility")

    @functools.cached_property
    def unit(self) -> float:
        """The size of the largest payoff in some playouts, or else of the declared bounds."""
        sizes = (abs(payoff) for ending in self.play.payoffs for payoff in ending)
        return max(sizes, default=0.0) or max(map(abs, self.payoff_bounds))

    @property
    def unmodellable(self) -> str | None:
        """The reason why no backend can hold a model of the game, or None if one may."""
        if not self.replayable:
            return "it deals from a hidden generator, so a walk would show only one deal"
        return None if self.copyable else "its states cannot be copied"

    @property
    def has_chance(self) -> bool:
        """Whether chance ever has a choice.

        Playouts decide, since a game's type says so even for parameters that leave chance out.
        """
        return not self.replayable or self.size.has_chance

    def private_copy(self, seed: int) -> pyspiel.Game:
        """Returns the game, or a copy whose hidden generator follows from the seed."""
        return loading.private_copy(self.game, seed)

    @functools.cached_property
    def _probed(self) -> pyspiel.Game:
        return self.private_copy(0)


def inspect(game: pyspiel.Game, custom_key: KeyFunction | None = None) -> Facts:
    """Gathers the facts of a turn-based game. `custom_key` is the user's `infostate_key`."""
    kind = game.get_type()
    users_code = replays.is_user_code(game)
    return Facts(
        game=game,
        title=loading.title(game),
        players=game.num_players(),
        key=keys.key_function(game, custom_key),
        custom_key=custom_key,
        own_key=keys.own_key(game),
        observation=keys.observation_function(game),
        observable=kind.provides_observation_string,
        has_tensors=kind.provides_information_state_tensor,
        all_visible=games.has_perfect_information(game) and kind.short_name != loading.WRAPPER,
        most_alike=_most_alike(game),
        constant_sum=games.has_exploitability(game),
        replayable=replays.is_replayable(game),
        in_python=replays.is_python(game),
        users_code=users_code,
        draws_once=replays.draws_once(game),
        copyable=not users_code or replays.can_copy(game),
    )


def _most_alike(game: pyspiel.Game) -> float:
    """Returns a bound on the number of histories in one information state.

    Under perfect information, only the moves that others have already chosen for a simultaneous
    turn are hidden. Any other game gets an infinite bound.
    """
    original = loading.unconverted(game)
    if not games.has_perfect_information(original):
        return math.inf
    pending = 0 if original is game else min(game.num_players() - 1, _MOST_PENDING)
    return float(own_names.ask(game, "num_distinct_actions")) ** pending
