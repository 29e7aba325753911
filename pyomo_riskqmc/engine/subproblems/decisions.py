"""The optimal recourse and duals in each scenario. The oracles find only what they cost."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from ..._checks import Array
from ...backend import check_deadline, no_duals
from ..form.sample import Sample
from .batch import Batch
from .feasibility import solve_scenario
from .layout import Layout
from .scenario_lp import ScenarioLP
from .solver_choice import SolverChoice

if TYPE_CHECKING:
    from .kernel_lp import KernelLP


def recourse_decisions(
    sample: Sample, layout: Layout, plan: Array, deadline: float = math.inf
) -> Array:
    """One optimal recourse for each scenario, as a row. It is NaN where there is none."""
    return np.concatenate(
        [points for _, points in decisions_in_batches(sample, layout, plan, deadline)]
    )


def decisions_in_batches(
    sample: Sample, layout: Layout, plan: Array, deadline: float
) -> Iterator[tuple[slice, Array]]:
    """`recourse_decisions` for one range of scenarios after another, which bounds the memory."""
    solvers = SolverChoice(layout, sample, (), share=False, share_of_job=1.0)
    solvers.count_scenarios(len(sample))
    recourse = sample.form.recourse
    is_lp = not (recourse.integer.any() or recourse.curvature)
    size = solvers.largest_kernel_call
    for start in range(0, len(sample), size):
        check_deadline(deadline)
        batch = Batch(layout, sample.table[start : start + size], plan, start)
        points = np.full((len(batch.table), layout.width), np.nan)
        pending = np.flatnonzero(~batch.crossed)
        use_kernel = is_lp and len(pending) and solvers.kernel_is_faster(len(sample))
        if use_kernel and solvers.kernel_is_in_time(deadline):
            kernel = cast("KernelLP", solvers.kernel)
            solved = kernel.solve(batch, pending, np.empty(len(pending), object), with_points=True)
            solvers.count_kernel_call(len(pending), solved.failures, solved.pivots)
            points[solved.scenarios] = solved.points
            pending = np.setdiff1d(pending, solved.scenarios, assume_unique=True)
        for scenario in pending.tolist():
            check_deadline(deadline)
            if np.isfinite(solve_scenario(solvers.lp, batch, scenario, deadline)[0]):
                points[scenario] = solvers.lp.point()[: layout.width]
        yield batch.rows, np.where(recourse.integer, points.round(), points) + 0.0


def recourse_duals(sample: Sample, layout: Layout, plan: Array) -> dict[str, Array]:
    """See `SampledProblem.duals`. Rows of one name are parts of one constraint, so they add up."""
    recourse = sample.form.recourse
    if recourse.integer.any():
        raise no_duals(recourse.names[recourse.integer.argmax()])
    table = np.full((len(sample), layout.height), np.nan)
    lp = ScenarioLP(layout, sample.recourse_cost_unit())
    batch = Batch(layout, sample.table, plan)
    for scenario in np.flatnonzero(~batch.crossed).tolist():
        if np.isfinite(solve_scenario(lp, batch, scenario)[0]):
            table[scenario] = lp.multipliers()[0, len(layout.random_columns) :]
    rows = sample.form.recourse_rows
    with_recourse, _, _ = rows.recourse_matrix.cells(sample.table[:1])
    duals: dict[str, Array] = {}
    is_in_model = with_recourse < len(rows) - sample.form.root_count
    for row in np.unique(with_recourse[is_in_model]).tolist():
        duals[rows.names[row]] = duals.get(rows.names[row], 0.0) + table[:, row]
    return duals
