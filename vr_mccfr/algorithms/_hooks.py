"""Refusing OpenSpiel's private names, where overriding or setting one would have no effect.

Programs customize OpenSpiel's Python solvers by overriding a private method, such as
`_regret_matching`, or by setting a private attribute, such as `_linear_averaging`. Our solvers
honour only a few of those names. For any other, a program gets an error, in place of results that
silently ignore it.
"""

from typing import Any, ClassVar

# The private methods of OpenSpiel's solvers.
_METHODS = frozenset(
    {
        # both samplers
        "_add_avstrat",
        "_add_regret",
        "_lookup_infostate_info",
        "_regret_matching",
        # outcome sampling
        "_baseline",
        "_baseline_corrected_child_value",
        "_episode",
        # external sampling
        "_full_update_average",
        "_update_regrets",
        # CFR
        "_compute_counterfactual_regret_for_player",
        "_get_infostate_policy",
        "_initialize_info_state_nodes",
    }
)
# Their private attributes.
_SETTINGS = frozenset(
    {
        # the samplers
        "_expl",
        "_infostates",
        "_average_type",
        # CFR
        "_info_state_nodes",
        "_player_nodes",
        "_alternating_updates",
        "_linear_averaging",
        "_regret_matching_plus",
    }
)
_OFFERED = ("_baseline", "_expl", "_infostates", "_average_type")  # Our samplers honour these.
_LIBRARIES = ("vr_mccfr.", "open_spiel.")  # A class from any other module is the user's.


def refusal(solver: object, name: str) -> ValueError:
    """Returns the error for a private name of OpenSpiel's that this solver cannot honour."""
    advice = "Use OpenSpiel's own class for this, or the options of vr_mccfr.Solver"
    if name in _OFFERED:
        advice = "The samplers in vr_mccfr.algorithms honour it wherever OpenSpiel's do"
    return ValueError(
        f"{type(solver).__name__} overrides or sets OpenSpiel's private {name}, which this solver "
        f"would ignore. {advice}. If it is a name of your own, choose another."
    )


def overrides(solver: object, name: str) -> bool:
    """Returns whether the object, or a class of the user's, defines this name."""
    owner = next((base for base in type(solver).__mro__ if name in vars(base)), None)
    in_users_class = owner is not None and not owner.__module__.startswith(_LIBRARIES)
    return in_users_class or name in vars(solver)


class Guarded:
    """Raises when a program sets or overrides a private name that would have no effect.

    All names are checked once the attribute that `_BUILT` names is set, and from then on each one
    as it is set. A subclass lists the names that it does support in `_HONOURED`.
    """

    _BUILT: ClassVar[str] = "_vr_engine"
    _HONOURED: ClassVar[frozenset[str]] = frozenset()
    _FIXED: ClassVar[frozenset[str]] = frozenset()  # more that must keep their `_in_force` values

    def __setattr__(self, name: str, value: Any) -> None:
        if self._BUILT in vars(self):
            self._admit(name, value)
        super().__setattr__(name, value)
        if name == self._BUILT:
            for hook in sorted(_METHODS | _SETTINGS | self._FIXED):
                if overrides(self, hook):
                    self._admit(hook, getattr(self, hook))

    def _in_force(self) -> dict[str, Any]:
        """Returns the values that the solver runs with anyway, which a program may restate."""
        config = vars(self)[self._BUILT].backend.config
        kind = "FULL" if config.averaging == "exact" else "SIMPLE"
        return {"_expl": config.epsilon, "_average_type": kind, "_alternating_updates": True}

    def _admit(self, name: str, value: Any) -> None:
        """Raises `ValueError` if the solver would ignore this value under this name."""
        if name in self._HONOURED:
            return
        if name in _METHODS and callable(value):  # A number of episodes, say, is no hook.
            raise refusal(self, name)
        is_setting = name in _SETTINGS or name in self._FIXED
        if is_setting and not _restates(name, value, self._in_force()):
            raise refusal(self, name)


def _restates(name: str, value: Any, in_force: dict[str, Any]) -> bool:
    """Returns whether a setting is being given the value that is in force anyway."""
    if name not in in_force:
        return False
    if name == "_average_type":  # The Python enum and the C++ one share only their names.
        value = getattr(value, "name", value)
    if value is in_force[name]:
        return True
    return isinstance(value, int | float | str) and value == in_force[name]
