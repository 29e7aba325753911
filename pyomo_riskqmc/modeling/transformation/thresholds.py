"""The thresholds among mpi-sppy's first-stage variables, and two checks that travel with them.

A rewritten model leaves our hands before it is solved, so the model itself has to notice a second
measure, and a solution that the user's bounds on a threshold have cut off.
"""

import math
from collections.abc import Iterable
from typing import Any

from pyomo.core.base.var import VarData

from ...errors import InputError, warn

MARK = "_riskqmc_measure"  # Our block's attribute with the measure's text, by which we know it.
THEIR_THRESHOLD = "_mpisppy_cvar_eta"  # The variable that mpi-sppy's own CVaR adds.
_ON_BOUND = 1e-6  # Relative and absolute. A solver leaves a variable this near an active bound.


def is_threshold(variable: Any) -> bool:
    """Whether a first-stage variable is one that we added."""
    return hasattr(variable.parent_block(), MARK)


def two_measures() -> InputError:
    """The error for mpi-sppy's CVaR on a model of ours."""
    return InputError(
        "mpi-sppy's --cvar leaves its threshold free, which gives false bounds, and MMW ignores "
        "it. Drop it, or add_cvar, and put the CVaR in our measure, as in 'mean + cvar(0.9)'."
    )


class FirstStage(list):
    """A root node's list of variables, which refuses the threshold of mpi-sppy's own CVaR."""

    def append(self, variable: Any) -> None:
        if getattr(variable, "_name", None) == THEIR_THRESHOLD:  # A half-made copy has no name.
            raise two_measures()
        super().append(variable)


class _UserBounded(VarData):
    """A threshold with the user's bounds. It checks the value that an extensive form gives it."""

    __slots__ = ()

    def set_value(self, val: Any, skip_validation: bool = False) -> None:
        super().set_value(val, skip_validation)
        form = self.model()
        # A bundle is an extensive form too, but its solutions are only the iterates of hedging.
        is_subproblem = hasattr(getattr(form, "_mpisppy_data", None), "all_surrogate_nonants")
        if hasattr(form, "_ef_scenario_names") and not is_subproblem:
            warn_if_on_bound([self])


def watch(thresholds: Iterable[Any], bounds: tuple[float, float]) -> None:
    """Have these thresholds warn if they end on the user's `bounds`, which nobody has proved."""
    for threshold in thresholds:
        threshold.parent_block().given_bounds = bounds
        threshold.__class__ = _UserBounded


def warn_if_on_bound(variables: Iterable[Any]) -> None:
    """Warn if a threshold among these solved variables lies on a bound that the user gave."""
    for variable in variables:
        if not isinstance(variable, _UserBounded) or variable.value is None:
            continue
        low, high = variable.parent_block().given_bounds
        for side, bound in ("lower", variable.lb), ("upper", variable.ub):
            if math.isclose(variable.value, bound, rel_tol=_ON_BOUND, abs_tol=_ON_BOUND):
                warn(
                    f"A threshold ended on the {side} end of threshold_bounds=({low:g}, {high:g}), "
                    "so the plan, its objective and the bounds on it may all be wrong. Widen that "
                    "range until it holds every outcome of the best plan."
                )
                return
