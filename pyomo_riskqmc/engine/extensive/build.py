"""The matrices of the extensive form, and of the mean-value problem.

The extensive form's columns are the plan, each scenario's recourse, any that stand for quadratic
costs, and those that `model` adds for the risk measures.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._checks import Array
from ...backend import SolveOptions
from ...errors import InputError
from ...risk.polyhedral import Mean
from ..form.first_stage import FeasibleRegion, rounded_and_clipped
from ..form.matrix_form import MatrixForm, Vector
from ..form.sample import Sample
from ..lp.epigraphs import Epigraphs
from ..lp.matrices import from_cells
from ..lp.mip import solve_mip
from ..lp.model import LinearProgram
from ..lp.scaling import cost_unit
from .model import ExtensiveModel, ScenarioCosts
from .risk_rows import RiskRows

_MAX_SIZE = 30_000_000  # Columns, rows and entries. The solver would need several GB for more.


def extensive_model(sample: Sample, risk_rows: RiskRows) -> ExtensiveModel:
    """The extensive form, in the solver."""
    constraints, costs, epigraphs = extensive_parts(sample)
    form = sample.form
    return ExtensiveModel(constraints, len(form.plan), risk_rows, costs, form.solver, epigraphs)


def extensive_parts(sample: Sample) -> tuple[LinearProgram, list[ScenarioCosts], Epigraphs | None]:
    """The extensive form's constraints, its costs and constrained expressions, and its squares."""
    form = sample.form
    if not fits_extensive_form(sample):
        size = len(sample) * form.scenario_size
        raise InputError(
            f"The extensive form of {len(sample):,} scenarios would have {size:,} columns, rows "
            f"and entries, but the limit is {_MAX_SIZE:,}. Use fewer scenarios or, with no "
            "chance constraint and with continuous recourse or a binary plan, "
            "method='decomposition'."
        )
    technology = form.recourse_rows.technology.stacked(sample.table)
    recourse = form.recourse_rows.recourse_matrix.stacked(sample.table, diagonal=True)
    blocks = [[form.first_stage_rows.technology.base, None], [technology, recourse]]
    matrix = sparse.block_array(blocks)
    epigraphs = _epigraphs(sample, matrix.shape[1]) if form.is_quadratic else None
    width = epigraphs.roots.shape[1] if epigraphs else matrix.shape[1]
    matrix.resize((matrix.shape[0], width))
    constraints = _program(form, sample.table, np.zeros(width), matrix)
    constrained = [replace(sample, form=form.with_cost(function)) for function in form.expressions]
    return constraints, [_scenario_costs(part, width) for part in [sample, *constrained]], epigraphs


def fits_extensive_form(sample: Sample) -> bool:
    """Whether the sample's extensive form is within the limit on size."""
    return len(sample) * sample.form.scenario_size <= _MAX_SIZE


def _epigraphs(sample: Sample, first: int) -> Epigraphs:
    """A column for each scenario's squares from `first` on, and then one for the certain ones."""
    form = sample.form
    count = len(sample)
    blocks = []  # The roots, their shifts and weights, and their owners counted from `first`.
    for squares in form.plan_squares:
        table = sample.table[:1] if squares.is_certain else sample.table
        weights = squares.weights.realised(table)
        owners = np.repeat([count] if squares.is_certain else np.arange(count), weights.shape[1])
        shifts = squares.shifts.realised(table)
        blocks.append((squares.roots.stacked(table), shifts.ravel(), weights.ravel(), owners))
    if form.recourse.curvature:
        weights = form.recourse.curvature.realised(sample.table)
        curved = np.flatnonzero(weights)
        roots = sparse.eye_array(first, format="csr")[len(form.plan) + curved]
        owners = curved // len(form.recourse)
        blocks.append((roots, np.zeros(len(curved)), weights.ravel()[curved], owners))
    for roots, *_ in blocks:
        roots.resize((roots.shape[0], first + count + 1))
    all_roots, *vectors = zip(*blocks, strict=True)
    shifts, weights, owners = map(np.concatenate, vectors)
    factors = np.sqrt(weights / cost_unit(sample.cost_sizes()))
    roots = sparse.diags_array(factors) @ sparse.vstack(all_roots, "csr")
    return Epigraphs(roots, factors * shifts, first + owners)


def mean_value_plan(sample: Sample, options: SolveOptions) -> Array | None:
    """The best plan if every random coefficient took its mean, if the solver finds one."""
    form = sample.form
    table = (sample.weights @ sample.table)[None]
    width = len(form.plan)
    if form.is_quadratic:
        mean = replace(sample.part(slice(1)), table=table)
        point = extensive_model(mean, RiskRows(Mean(), mean.weights)).solve(options).point
        return None if point is None else rounded_and_clipped(point, FeasibleRegion(form).bounds)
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
    return None if point is None else FeasibleRegion(form).without_round_off(point[:width])


def _program(form: MatrixForm, table: Array, cost: Array, matrix: object) -> LinearProgram:
    """This matrix, with the first stage's bounds followed by those of each row of the table."""

    def stacked(first: Vector, second: Vector) -> Array:
        return np.concatenate([first.base, second.realised(table).ravel()])

    lower = stacked(form.plan.lower, form.recourse.lower)
    upper = stacked(form.plan.upper, form.recourse.upper)
    row_lower = stacked(form.first_stage_rows.lower, form.recourse_rows.lower)
    row_upper = stacked(form.first_stage_rows.upper, form.recourse_rows.upper)
    integer = np.concatenate([form.plan.integer, np.tile(form.recourse.integer, len(table))])
    epigraphs = (0, len(cost) - len(lower))
    bounds = np.pad(lower, epigraphs), np.pad(upper, epigraphs, constant_values=np.inf)
    return LinearProgram(cost, bounds, matrix, (row_lower, row_upper), np.pad(integer, epigraphs))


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
    matrix = sparse.vstack([random, certain], format="csr")
    unit = cost_unit(sample.cost_sizes())
    if sample.form.is_quadratic:
        matrix += unit * sparse.eye_array(count + 1, width, k=width - count - 1)
    constants = np.append(sample.random_constants(), sample.form.constant.base[0])
    return ScenarioCosts(matrix, constants, unit)
