"""What to tell the user about imperfect recall."""

import warnings

_CAUSE = (
    "A player can reach one information state by different moves of their own (imperfect recall)"
)


def report_imperfect(averaging: str | None) -> None:
    """Warns, or refuses if the user asked for an average that needs perfect recall."""
    if averaging == "exact":
        raise ValueError(f"{_CAUSE}, so averaging='exact' is undefined. Use averaging='sampled'.")
    warnings.warn(
        f"{_CAUSE}. The solver uses averaging='sampled', and may not approach an equilibrium.",
        stacklevel=2,
    )
