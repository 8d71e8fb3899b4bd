"""The order in which backends are tried. Whatever none of them takes is streamed.

The order follows from the game's shape and the options, and never from the clock.
"""

from collections.abc import Iterator

from vr_mccfr.backends import auto
from vr_mccfr.backends.verify import known_games
from vr_mccfr.core import config
from vr_mccfr.core.config import Options
from vr_mccfr.games import faults
from vr_mccfr.games.facts import Facts
from vr_mccfr.games.live import native
from vr_mccfr.games.poker import reading

WALKED = "compiled"
INFERRED = ("hands", "graph")  # These infer a model of the game, and so must check it.
CARDS = "cards"

# A walk of so many histories costs less than to infer a model and to check it.
CHEAP_WALK = 100_000


def for_solving(facts: Facts, algorithm: str, given: Options) -> Iterator[str]:
    """Yields the backends to try, by the first rule below that applies.

    It is lazy, since the later rules take playouts, which poker can do without.
    """
    hurries = algorithm == "fastest"
    is_poker = reading.is_poker(facts.game)

    if faults.of(facts.game):
        # OpenSpiel's game is broken, so a model of it is inferred only as a last resort.
        yield WALKED
        if not may_stream(facts, algorithm, given):
            yield from INFERRED

    elif is_poker and reading.is_spot(facts.game):
        # A spot's states are in Python, and slow to walk under any algorithm.
        yield CARDS
        if hurries or _is_cheap_to_walk(facts):
            yield from _for_any_game(facts, hurries)
        else:
            yield from ("hands", WALKED, "graph")

    elif is_poker and auto.traverses(algorithm, given):
        # `fastest` on poker.
        yield CARDS
        yield from _to_traverse(facts, given)

    elif is_poker and not may_stream(facts, algorithm, given):
        # A named traversal, such as `cfr+`, takes `cards` only for poker that nothing else holds.
        yield from _for_any_game(facts, hurries)
        yield CARDS

    elif auto.traverses(algorithm, given):
        # `fastest` on any other game.
        yield from _to_traverse(facts, given)

    else:
        yield from _for_any_game(facts, hurries)


def for_rating(facts: Facts, verify: bool | None) -> tuple[str, ...]:
    """Returns the backends on which to try rating a policy."""
    # To compare a model with every history costs more than a walk does.
    needs_no_comparison = verify is False or known_games.is_listed(facts.game)
    return _for_any_game(facts, hurries=needs_no_comparison)


def may_stream(facts: Facts, algorithm: str, given: Options) -> bool:
    """Whether streaming is an answer. It cannot traverse, and a spot is never left to it."""
    return auto.named_sampling(algorithm, given) != "full" and not reading.is_spot(facts.game)


def _for_any_game(facts: Facts, hurries: bool) -> tuple[str, ...]:
    """The walk comes first, unless it is long and the solver is in a hurry."""
    if hurries and not facts.unmodellable and not _is_cheap_to_walk(facts):
        return (*INFERRED, WALKED)
    return (WALKED, *INFERRED)


def _to_traverse(facts: Facts, given: Options) -> tuple[str, ...]:
    """A large game is walked first, if a model of it would be unverified or slower to check."""
    needs_no_comparison = given.get("verify") is False or known_games.is_listed(facts.game)
    if needs_no_comparison or native.obstacle_in_game(facts):
        return _for_any_game(facts, hurries=True)
    return _for_any_game(facts, hurries=facts.size.histories <= config.LARGE_WALK)


def _is_cheap_to_walk(facts: Facts) -> bool:
    return facts.size.histories <= CHEAP_WALK
