"""Tells mpi-sppy's solution methods about the thresholds: their rho, and a check at the end.

Rho is the penalty on a nonanticipative variable in progressive hedging (PH). We set it from inside
the creator, so that it needs no other function of the module.

References: Rockafellar and Wets, "Scenarios and policy aggregation in optimization under
uncertainty".
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..modeling.transformation.thresholds import is_threshold, warn_if_on_bound

_THRESHOLD_RHO = 1.0  # `ScenarioRisk` chooses the thresholds' units to suit it.


def attend_to(method: Any) -> None:
    """Append our steps to those of the method, such as a `PH`, that is building its scenarios."""
    if method is None or vars(method).get("_riskqmc_attended"):
        return
    method._riskqmc_attended = True
    steps = {
        "PH_Prep": _chain_rho_setter,
        "post_loops": _check_subproblems,
        "lshaped_algorithm": _check_master,
    }
    for name, step in steps.items():
        if hasattr(method, name):
            setattr(method, name, partial(_then, getattr(method, name), partial(step, method)))


def _then(first: Callable[..., Any], second: Callable[[], None], *args: Any, **kwargs: Any) -> Any:
    result = first(*args, **kwargs)
    second()
    return result


def _chain_rho_setter(method: Any) -> None:
    method.rho_setter = partial(rhos, method.rho_setter)


def _check_subproblems(method: Any) -> None:
    roots = [scenario._mpisppy_node_list[0] for scenario in method.local_scenarios.values()]
    warn_if_on_bound(variable for root in roots for variable in root.nonant_vardata_list)


def _check_master(method: Any) -> None:
    warn_if_on_bound(method.root_vars)


def rhos(
    rho_setter: Callable[..., Any] | None, scenario: Any, **options: Any
) -> list[tuple[int, float]]:
    """What the user's rho setter, if any, gives the plan, and then the thresholds' rho."""
    with thresholds_hidden(scenario):
        of_plan = list(rho_setter(scenario, **options)) if rho_setter else []
    thresholds = filter(is_threshold, scenario._mpisppy_node_list[0].nonant_vardata_list)
    return of_plan + [(id(threshold), _THRESHOLD_RHO) for threshold in thresholds]


@contextmanager
def thresholds_hidden(scenario: Any) -> Iterator[None]:
    """Within this block, a scenario's first stage has no thresholds, as the user's code expects."""
    root = scenario._mpisppy_node_list[0]
    data = getattr(scenario, "_mpisppy_data", None)
    hidden = {id(variable) for variable in root.nonant_vardata_list if is_threshold(variable)}
    changes: list[tuple[Any, str, Any]] = [
        (root, name, [item for item in getattr(root, name) if id(item) not in hidden])
        for name in ("nonant_list", "nonant_vardata_list")
        if hidden
    ]
    if data is not None and hasattr(data, "nonant_indices"):
        plan = {at: item for at, item in data.nonant_indices.items() if id(item) not in hidden}
        changes.append((data, "nonant_indices", plan))
        changes.append((data, "varid_to_nonant_index", {id(item): at for at, item in plan.items()}))
    originals = [(holder, name, getattr(holder, name)) for holder, name, _ in changes]
    try:
        for change in changes:
            setattr(*change)
        yield
    finally:
        for original in originals:
            setattr(*original)
