"""Why a sampled problem has no feasible plan, in the model's own names."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import tolerances
from ..backend import GRACE_SECONDS, OutOfTime, SolveOptions
from ..errors import SolveError, listing
from ..risk.polyhedral import Mean
from .form.first_stage import FeasibleRegion
from .form.matrix_form import MatrixForm
from .form.sample import Sample
from .lp.model import LPStatus
from .lshaped.method import LShapedMethod
from .subproblems.linear_recourse import LinearRecourse
from .subproblems.oracle import describe_fault


def explain_infeasible(sample: Sample, deadline: float) -> str:
    """The likely cause, as a sentence or two."""
    if names := _first_stage_conflict(sample.form):
        return f"The first stage has no solution: {listing(names)} cannot be met."
    with suppress(OutOfTime, SolveError):
        if cause := _failing_scenario(sample, deadline + GRACE_SECONDS):
            return (
                f"No plan has feasible recourse in every scenario. {cause} Let the recourse "
                "fall short at a price, widen the first stage, or use laws without such values."
            )
    if sample.form.plan.integer.any() or sample.form.recourse.integer.any():
        return "No plan is feasible in every scenario with the integer variables whole."
    return "No plan has feasible recourse in every scenario."


def _first_stage_conflict(form: MatrixForm) -> list[str]:
    """The first-stage constraints that are binding when their total violation is least."""
    region = FeasibleRegion(form)
    lower, upper = region.bounds
    if (lower > upper).any():
        return [f"the bounds of {form.plan.names[at]}" for at in np.flatnonzero(lower > upper)]
    rows = form.first_stage_rows
    crossed = rows.lower.base > rows.upper.base
    if crossed.any() or not len(rows):
        return [rows.names[at] for at in np.flatnonzero(crossed)]
    model = form.solver.load(region.program().elastic(len(rows)))
    is_solved = model.solve() is LPStatus.OPTIMAL
    if not is_solved or model.objective_value() < tolerances.SOLVER_FEASIBILITY:
        return []
    binding = np.abs(model.row_duals()) > tolerances.SOLVER_ZERO
    return [rows.names[at] for at in np.flatnonzero(binding)]


def _failing_scenario(sample: Sample, deadline: float) -> str:
    """The scenario whose feasibility cut left no plan, found without costs or integer variables."""
    form = sample.form.relaxed()
    free_recourse = replace(form.recourse, cost=form.recourse.cost.zeroed(), curvature=None)
    sample = replace(sample, form=replace(form, recourse=free_recourse, plan_squares=()))
    region = FeasibleRegion(sample.form)
    method = LShapedMethod(sample, Mean(), LinearRecourse(sample), region)
    start = region.nearest(np.zeros(len(form.plan)), deadline)
    if start is None or method.feasible_point(start, SolveOptions(deadline=deadline)):
        return ""
    return describe_fault(sample, [region.decisive_cut(deadline)])
