"""Builds again the model that a file was solved on, of which the file has only a fingerprint."""

from vr_mccfr.backends.hands import model as models
from vr_mccfr.backends.hands.model import Model
from vr_mccfr.backends.protocol import Stored, UnfitError, other_model
from vr_mccfr.compat import release_0_2_hands as old
from vr_mccfr.games.facts import Facts


def reopen(facts: Facts, stored: Stored) -> Model:
    """Returns the model that has a file's fingerprint, even if it is wrong.

    It tries each way in which any release has inferred one, the quickest first. Raises
    `MismatchError` if none gives that fingerprint.
    """
    try:
        opening = models.opening_of(facts)
    except UnfitError:
        raise other_model() from None
    limits = stored.building(models.MOST_NODES)
    if stored.saved is not None and "regret" in stored.saved.arrays:  # It has a cell for each node.
        limits = limits._replace(nodes=stored.saved.length("regret"))
    current = list(models.attempts(facts, opening))
    sampled = old.sampled_attempts(facts, opening)
    # Sampling is quick, and trying every deal of such a game is not.
    quick = [attempt for attempt in current if attempt.by_cards]
    in_order = [*quick, *sampled, *current, *old.unchecked_attempts(facts)]
    for attempt in dict.fromkeys(in_order):  # without repeats
        try:
            model = models.infer(facts, opening, attempt, limits)
        except UnfitError:
            continue
        if model.fingerprint() == stored.fingerprint:
            if attempt in sampled:
                return old.assessed(model, stored)
            known = attempt.trusted and attempt in current
            return models.reassessed(model, known, stored)
    raise other_model()
