"""Fills in the options for hands and a public tree, and builds their backend."""

import numpy as np

from vr_mccfr.backends import auto
from vr_mccfr.backends.hands import model as models
from vr_mccfr.backends.hands.backend import HandsBackend
from vr_mccfr.backends.hands.index import HandsIndex
from vr_mccfr.backends.hands.judge import HandsJudge
from vr_mccfr.backends.hands.reopening import reopen
from vr_mccfr.backends.protocol import Backend, Index, Judge, Limits, Stored
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games.facts import Facts


def plan(facts: Facts, algorithm: str, given: Options) -> Backend:
    """Infers and checks a model, and returns a new run on it. Raises `UnfitError`."""
    settings = auto.resolve("hands", auto.for_hands(algorithm, given), given)
    limits = Limits.of(given, algorithm)
    backend = HandsBackend(models.build(facts, limits), settings)
    limits.check(backend.nbytes())
    return backend


def rebuild(facts: Facts, settings: Config, stored: Stored) -> Backend:
    """Returns a new backend on the model that a checkpoint was solved on."""
    return HandsBackend(reopen(facts, stored), settings)


def judge(facts: Facts, threads: int, verify: bool | None) -> tuple[Index, Judge]:
    """Infers and checks a model, to rate policies on."""
    model = models.build(facts, Limits.of({"verify": verify}))
    return HandsIndex(model), HandsJudge(model, threads, frozen=np.zeros(0))
