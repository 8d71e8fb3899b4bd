"""Choosing a backend for a game, from its facts and the user's options."""

from vr_mccfr.backends.protocol import Backend, UnfitError
from vr_mccfr.backends.streaming import plan as streaming
from vr_mccfr.backends.tree import plan as tree
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games.facts import Facts, inspect


def plan(facts: Facts, algorithm: str, given: Options) -> Backend:
    reason = "backend='streaming' does not walk the game"
    if given.get("backend") != "streaming":
        try:
            return tree.plan(facts, algorithm, given)
        except UnfitError as error:
            reason = f"{facts.title} cannot be compiled: {error}"
        if facts.in_python:  # The walk may have shown a hidden draw.
            facts = inspect(facts.game, facts.custom_key)
        if "backend" in given:
            raise ValueError(
                f"{reason}. Use backend='streaming'{streaming.or_raise_limits(facts)}."
            )
    return streaming.plan(facts, algorithm, given, reason)


def rebuild(facts: Facts, settings: Config, given: tuple[str, ...]) -> Backend:
    """A new backend for options that were resolved before."""
    return {"compiled": tree, "streaming": streaming}[settings.backend].rebuild(
        facts, settings, given
    )
