"""Fills in the options for the graph, and builds its backend."""

import warnings

import numpy as np

from vr_mccfr.backends import auto
from vr_mccfr.backends.graph import model as models
from vr_mccfr.backends.graph.backend import TRAVERSABLE, GraphBackend
from vr_mccfr.backends.graph.index import GraphIndex
from vr_mccfr.backends.graph.judge import GraphJudge
from vr_mccfr.backends.protocol import (
    Backend,
    Index,
    Judge,
    Limits,
    Stored,
    UnfitError,
    check_modellable,
)
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games.facts import Facts

_ESTIMATE_SLACK = 3  # how many times too high the estimate of the histories is allowed to be


def plan(facts: Facts, algorithm: str, given: Options) -> Backend:
    """Infers and checks a model, and returns a new run on it. Raises `UnfitError`."""

    def resolve(histories: float) -> Config:
        """Returns the options for a game of this size, or raises `UnfitError`."""
        traversable = histories <= TRAVERSABLE
        defaults = auto.for_graph(algorithm, given, traversable, facts.has_chance)
        settings = auto.resolve("graph", defaults, given)
        if settings.sampling == "full" and not traversable and not limits.insists:
            raise UnfitError(
                f"it has over {TRAVERSABLE:,} histories, which is too many to traverse"
            )
        return settings

    check_modellable(facts)  # First, since the playouts of such a game can be slow.
    limits = Limits.of(given, algorithm)
    resolve(facts.size.histories / _ESTIMATE_SLACK)  # It may refuse before the costly build.
    model = models.build(facts, limits)
    backend = GraphBackend(model, resolve(model.histories))
    limits.check(backend.nbytes())
    auto.report_fallback(
        algorithm, given, backend.config, f"The graph of {facts.title} has no public states"
    )
    if model.follows_tensor:
        warnings.warn(
            f"The information-state strings of {facts.title} tell how many moves were made, which "
            "its tensors and observations do not, and later forget it (imperfect recall). The "
            "solver and its best response follow the tensors.",
            stacklevel=4,
        )
    return backend


def rebuild(facts: Facts, settings: Config, stored: Stored) -> Backend:
    """Returns a new backend on the model that a checkpoint was solved on."""
    return GraphBackend(models.reopen(facts, stored), settings)


def judge(facts: Facts, threads: int, verify: bool | None) -> tuple[Index, Judge]:
    """Infers and checks a model, to rate policies on."""
    model = models.build(facts, Limits.of({"verify": verify}))
    return GraphIndex(model), GraphJudge(model, threads, locked=np.zeros(0, bool))
