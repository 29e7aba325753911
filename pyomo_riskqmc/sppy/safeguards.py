"""Changes to a scenario model that keep its meaning, but avoid wrong answers from mpi-sppy."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import ScalarBlock
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from ..modeling.access.structure import only_objective, sides_of, sign_of
from ..modeling.pyomo_backend.extensive_form import start_within_bounds
from ..modeling.transformation.rewriting import root_node
from ..modeling.transformation.thresholds import is_threshold

_GUARDS = "_riskqmc_guards"
# L-shaped gives these names to components of its own, which silently replace the model's.
_TAKEN = ("obj", "objective", "eta", "bender", "dual", "aux_cons", "obj_con", "fix_eta")


def plan_costs(model: Any) -> list[float]:
    """The objective's linear coefficient of each first-stage variable but the thresholds."""
    parsed = generate_standard_repn(only_objective(model).expr, quadratic=False)
    costs = dict(zip(map(id, parsed.linear_vars), parsed.linear_coefs, strict=True))
    plan = [var for var in root_node(model).nonant_vardata_list if not is_threshold(var)]
    return [float(costs.get(id(var), 0)) for var in plan]


def safeguard(
    model: Any, may_vary: Callable[[Any], bool], costs: Sequence[float], *, lshaped: bool
) -> None:
    """Make a scenario model safe for every mode. It may be called again after a change.

    Args:
        may_vary: Tells whether an expression may differ between scenarios.
        costs: The coefficients that the plan is to have in the objective, where rho setters read
            them. A second-stage variable makes up the difference, so no value changes.
        lshaped: Whether the L-shaped method is known to be the one that will solve the model.
    """
    first_stage = root_node(model).nonant_vardata_list
    for variable in first_stage:
        if not variable.fixed:  # mpi-sppy fails on one that no row holds, unless it has a value.
            start_within_bounds(variable)
    for name in _TAKEN:
        component = model.component(name)
        if component is not None and component.ctype in (pyo.Constraint, pyo.Block):
            model.del_component(component)
            model.add_component(unique_component_name(model, f"{name}_"), component)
    if model.component(_GUARDS) is None:
        guards = pyo.Block()
        model.add_component(_GUARDS, guards)
        guards.zero = pyo.Var(bounds=(0, 0), initialize=0)
        guards.total = pyo.VarList()
        guards.rows = pyo.ConstraintList()
        _repeat_in_second_stage(model, guards, first_stage, may_vary)
    shown = [] if lshaped else costs  # They could make the L-shaped master unbounded.
    _detach_objective(model, model.component(_GUARDS), first_stage, shown, lshaped)
    forget_stale_bounds(model)


def _repeat_in_second_stage(
    model: Any, guards: Any, first_stage: list[Any], may_vary: Callable[[Any], bool]
) -> None:
    """Give second-stage copies to the first-stage rows and bounds that may differ by scenario.

    The L-shaped hub reads first-stage rows from the first scenario only, and a solver ignores the
    bounds of the variables that a spoke has fixed.
    """
    planned = set(map(id, first_stage))
    rows = [
        sides_of(row)
        for row in model.component_data_objects(pyo.Constraint, active=True)
        if all(id(variable) in planned for variable in identify_variables(row.expr))
    ]
    free = [var for var in first_stage if not var.fixed and not is_threshold(var)]
    rows += [(var.lower, var, var.upper) for var in free]
    for low, body, high in rows:
        if (low is not None or high is not None) and any(map(may_vary, (low, body, high))):
            guards.rows.add((low, body + guards.zero, high))


def _detach_objective(
    model: Any, guards: Any, first_stage: list[Any], costs: Sequence[float], lshaped: bool
) -> None:
    """Move the objective to the model's top, and all but `costs` into a second-stage variable.

    The L-shaped hub would count a constant once for each scenario, and read the first-stage costs
    from the first scenario only.
    """
    objective = only_objective(model)
    expression = objective.expr
    parsed = generate_standard_repn(expression, quadratic=False)
    planned = {id(variable) for variable in first_stage if not is_threshold(variable)}
    holds_plan = not planned.isdisjoint(map(id, identify_variables(expression)))
    linear = parsed.nonlinear_expr is None
    if linear and (parsed.constant or holds_plan or any(costs)):
        shown = sum(cost * var for cost, var in zip(costs, first_stage, strict=False) if cost)
        rest = guards.total.add()
        guards.rows.add(rest + shown == objective.expr)
        expression = rest + shown
    elif lshaped and not linear:
        expression = guards.total.add()
        guards.rows.add(sign_of(objective) * (expression - objective.expr) >= 0)
    objective.deactivate()
    detached = pyo.Objective(expr=expression, sense=objective.sense, doc=objective.doc)
    model.add_component(unique_component_name(model, "_riskqmc_objective"), detached)


class _Record(ScalarBlock):
    """mpi-sppy's data block for a subproblem, changed to drop its outer bound when a solve fails.

    Otherwise an unbounded Lagrangian subproblem would contribute the bound of the solve before.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "solution_available" and value is False:
            self.outer_bound = -self.riskqmc_sign * math.inf


def forget_stale_bounds(model: Any) -> Any:
    """Give a scenario or a bundle a `_Record` as its data block, and return the model."""
    old = model.component("_mpisppy_data")
    if not isinstance(old, _Record):
        record = _Record()
        record.riskqmc_sign = sign_of(only_objective(model))
        record.solution_available = None
        if old is not None:
            model.del_component(old)
        model._mpisppy_data = record
    return model
