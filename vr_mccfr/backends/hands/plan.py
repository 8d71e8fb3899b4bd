"""Filling in the options for hands and a public tree, and building their backend."""

import numpy as np

from vr_mccfr.backends import auto
from vr_mccfr.backends.hands import model as models
from vr_mccfr.backends.hands.backend import HandsBackend
from vr_mccfr.backends.hands.index import HandsIndex
from vr_mccfr.backends.hands.judge import HandsJudge
from vr_mccfr.backends.protocol import Backend, Index, Judge, Limits
from vr_mccfr.core.config import Config, Options
from vr_mccfr.games.facts import Facts


def plan(facts: Facts, algorithm: str, given: Options) -> Backend:
    settings, limits = (
        auto.resolve("hands", auto.for_hands(algorithm, given), given),
        Limits.of(given),
    )
    backend = HandsBackend(models.build(facts, limits), settings)
    limits.check(backend.nbytes())
    return backend


def rebuild(facts: Facts, settings: Config) -> Backend:
    return HandsBackend(models.build(facts, Limits.none()), settings)


def judge(facts: Facts, threads: int, verify: bool | None = None) -> tuple[Index, Judge]:
    model = models.build(facts, Limits.of({}))
    return HandsIndex(model), HandsJudge(model, threads, np.zeros(0))
