"""The matrices of the extensive form, and of the mean-value problem.

The extensive form's columns are the plan, each scenario's recourse, and those that `model` adds
for the risk measures.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._checks import Array
from ...backend import SolveOptions
from ...errors import InputError
from ..form.first_stage import FeasibleRegion, rounded_and_clipped
from ..form.matrix_form import MatrixForm, Vector
from ..form.sample import Sample
from ..lp.matrices import from_cells
from ..lp.mip import solve_mip
from ..lp.model import LinearProgram
from ..lp.scaling import cost_unit
from .model import ExtensiveModel, ScenarioCosts
from .risk_rows import RiskRows

_MAX_SIZE = 30_000_000  # Columns, rows and entries. The solver would need several GB for more.


def extensive_model(
    sample: Sample, risk_rows: RiskRows, constrained: Sequence[Sample] = ()
) -> ExtensiveModel:
    """The extensive form. `constrained` are the same scenarios for each constrained expression."""
    form = sample.form
    size = len(sample) * form.scenario_size
    if size > _MAX_SIZE:
        raise InputError(
            f"The extensive form of {len(sample):,} scenarios would have {size:,} columns, rows "
            f"and entries, but the limit is {_MAX_SIZE:,}. Use fewer scenarios or, with "
            "continuous recourse and no limits, method='decomposition'."
        )
    technology = form.recourse_rows.technology.stacked(sample.table)
    recourse = form.recourse_rows.recourse_matrix.stacked(sample.table, diagonal=True)
    blocks = [[form.first_stage_rows.technology.base, None], [technology, recourse]]
    matrix = sparse.block_array(blocks)
    width = matrix.shape[1]
    constraints = _program(form, sample.table, np.zeros(width), matrix)
    costs = [_scenario_costs(part, width) for part in [sample, *constrained]]
    return ExtensiveModel(constraints, len(form.plan), risk_rows, costs, form.solver)


def mean_value_plan(sample: Sample, options: SolveOptions) -> Array | None:
    """The best plan if every random coefficient took its mean, if the solver finds one."""
    form = sample.form
    table = (sample.weights @ sample.table)[None]
    width = len(form.plan)
    height = len(form.first_stage_rows)
    # Assembled cell by cell, since scipy's block_array would take longer than the solve.
    cells = []
    for block, down, right in [
        (form.first_stage_rows.technology, 0, 0),
        (form.recourse_rows.technology, height, 0),
        (form.recourse_rows.recourse_matrix, height, width),
    ]:
        rows, columns, values = block.cells(table)
        cells.append((rows + down, columns + right, values[0]))
    rows, columns, values = map(np.concatenate, zip(*cells, strict=True))
    if not width or not len(values):
        return None
    cost = form.plan.cost.followed_by(form.recourse.cost).realised(table)[0]
    matrix = from_cells(rows, columns, values, (height + len(form.recourse_rows), len(cost)))
    program = _program(form, table, cost / cost_unit(sample.cost_sizes()), matrix)
    model = form.solver.load(program, relative_gap=options.tolerance)
    point = solve_mip(model, program.integer, options.deadline).point
    if point is None:
        return None
    return rounded_and_clipped(point[:width], FeasibleRegion(form).bounds, form.plan.integer)


def _program(form: MatrixForm, table: Array, cost: Array, matrix: object) -> LinearProgram:
    """This matrix, with the first stage's bounds followed by those of each row of the table."""

    def stacked(first: Vector, second: Vector) -> Array:
        return np.concatenate([first.base, second.realised(table).ravel()])

    lower = stacked(form.plan.lower, form.recourse.lower)
    upper = stacked(form.plan.upper, form.recourse.upper)
    row_lower = stacked(form.first_stage_rows.lower, form.recourse_rows.lower)
    row_upper = stacked(form.first_stage_rows.upper, form.recourse_rows.upper)
    integer = np.concatenate([form.plan.integer, np.tile(form.recourse.integer, len(table))])
    return LinearProgram(cost, (lower, upper), matrix, (row_lower, row_upper), integer)


def _scenario_costs(sample: Sample, width: int) -> ScenarioCosts:
    plan = sample.form.plan
    count = len(sample)
    prices = sample.form.recourse.cost.realised(sample.table)
    recourse_columns = len(plan) + np.arange(prices.size).reshape(prices.shape)
    columns = np.hstack([np.tile(plan.cost.at, (count, 1)), recourse_columns])
    values = np.hstack([sample.random_prices, prices])
    rows, at = values.nonzero()
    random = sparse.coo_array((values[rows, at], (rows, columns[rows, at])), (count, width))
    certain = sparse.coo_array(np.pad(plan.cost.base, (0, width - len(plan)))[None])
    return ScenarioCosts(
        sparse.vstack([random, certain], format="csr"),
        np.append(sample.random_plan_costs(np.zeros(len(plan))), sample.form.constant.base[0]),
        cost_unit(sample.cost_sizes()),
    )
