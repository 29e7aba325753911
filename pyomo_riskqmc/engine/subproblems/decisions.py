"""The optimal recourse and duals in each scenario. The oracles find only what they cost."""

import math
from collections.abc import Iterator

import numpy as np

from ..._checks import Array
from ...backend import check_deadline, no_duals
from ..form.sample import Sample
from .batch import Batch
from .feasibility import solve_scenario
from .layout import Layout
from .scenario_lp import ScenarioLP


def recourse_decisions(
    sample: Sample, layout: Layout, plan: Array, deadline: float = math.inf
) -> Array:
    """One optimal recourse for each scenario, as a row. It is NaN where there is none."""
    decisions = np.full((len(sample), layout.width), np.nan)
    for scenario, lp in _solved(sample, layout, plan, deadline):
        decisions[scenario] = lp.point()[: layout.width]
    return np.where(sample.form.recourse.integer, decisions.round(), decisions) + 0.0


def recourse_duals(sample: Sample, layout: Layout, plan: Array) -> dict[str, Array]:
    """See `SampledProblem.duals`. Rows of one name are parts of one constraint, so they add up."""
    recourse = sample.form.recourse
    if recourse.integer.any():
        raise no_duals(recourse.names[recourse.integer.argmax()])
    table = np.full((len(sample), layout.height), np.nan)
    for scenario, lp in _solved(sample, layout, plan):
        table[scenario] = lp.multipliers()[0, len(layout.random_columns) :]
    rows = sample.form.recourse_rows
    with_recourse, _, _ = rows.recourse_matrix.cells(sample.table[:1])
    duals: dict[str, Array] = {}
    is_the_users = with_recourse < len(rows) - sample.form.root_count
    for row in np.unique(with_recourse[is_the_users]).tolist():
        duals[rows.names[row]] = duals.get(rows.names[row], 0.0) + table[:, row]
    return duals


def _solved(
    sample: Sample, layout: Layout, plan: Array, deadline: float = math.inf
) -> Iterator[tuple[int, ScenarioLP]]:
    """Each scenario that has an optimum, and the model that holds it until the next."""
    lp = ScenarioLP(layout, sample.recourse_cost_unit())
    batch = Batch(layout, sample.table, plan)
    for scenario in np.flatnonzero(~batch.crossed).tolist():
        check_deadline(deadline)
        cost, _ = solve_scenario(lp, batch, scenario, deadline)
        if np.isfinite(cost):
            yield scenario, lp
