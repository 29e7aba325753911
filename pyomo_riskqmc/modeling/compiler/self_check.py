"""The compiler's check of itself: Pyomo and the matrix form must agree at random points."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ... import tolerances
from ..._checks import Array
from ...engine.form.matrix_form import MatrixForm, Rows
from ...errors import RiskQMCError
from ...sampling.points.basic import MonteCarlo
from ...sampling.source import Source
from ...sampling.streams import Stream
from ..access.evaluator import Evaluator, evaluator
from .assembly import Row
from .compiler import Compiled
from .linear import NotLinear

_CHECKED_DRAWS = 3  # A wrong coefficient shows at almost any draw, and each costs a walk.
_SIGN_DRAWS = 256  # To find a square's factor below 0. A rarer one is refused when it is sampled.
# A name, our value, Pyomo's value, and the size of the terms that were added up.
_Pair = tuple[str, float, float, float]


def check_against_model(compiled: Compiled, params: Sequence[Any], source: Source) -> None:
    """Compare the objective, every row and every bound at a few draws, with random variables."""
    form = compiled.form
    if len(form.square_weights):  # With other squares, the sum may be convex all the same.
        table = form.coefficients.table(source.draw(MonteCarlo(), _SIGN_DRAWS, Stream(0)).values)
        if (table[:, form.square_weights] < 0).any():
            raise NotLinear(f"In {compiled.objective.name}, a square's factor may change its sign.")
    rng = np.random.default_rng(0)
    for values in source.draw(MonteCarlo(), _CHECKED_DRAWS, Stream(0)).values:
        x = rng.uniform(1, 2, len(compiled.plan))
        y = rng.uniform(1, 2, len(compiled.recourse))
        variables = zip([*compiled.plan, *compiled.recourse], [*x, *y], strict=True)
        point = {id(variable): float(value) for variable, value in variables if not variable.fixed}
        point |= zip(map(id, params), values.tolist(), strict=True)
        table = form.coefficients.table(values[None])
        if not np.isfinite(table).all():
            continue  # The solve refuses such a scenario by name.
        for name, ours, theirs, size in _pairs(compiled, evaluator(point), table, x, y):
            allowed = tolerances.COMPILER_CHECK * (1 + size + abs(ours))
            if math.isfinite(ours) and abs(ours - theirs) > allowed:
                raise RiskQMCError(
                    f"The compiled form of {name} gives {ours:.12g} where Pyomo gives "
                    f"{theirs:.12g}. Either its terms cancel beyond the reach of floating point, "
                    "or this is a fault in pyomo-riskqmc. Try writing it more simply."
                )


def _pairs(
    compiled: Compiled, evaluate: Evaluator, table: Array, x: Array, y: Array
) -> Iterator[_Pair]:
    """Our value beside Pyomo's, for the objective, each bound and each row's two slacks."""
    form = compiled.form
    y = _with_roots(form, table, x, y)
    plan_costs = form.plan.cost.realised(table)[0] * x
    recourse_costs = form.recourse.cost.realised(table)[0] * y
    parts = np.concatenate([form.constant.realised(table)[0], plan_costs, recourse_costs])
    parts = np.concatenate([parts, *(squares.costs(table, x) for squares in form.plan_squares)])
    if form.recourse.curvature:
        parts = np.append(parts, form.recourse.curvature.realised(table)[0] * y**2)
    theirs = compiled.sign * evaluate(compiled.objective.expr)
    yield compiled.objective.name, parts.sum(), theirs, np.abs(parts).sum()
    for columns, variables in (form.plan, compiled.plan), (form.recourse, compiled.recourse):
        lower = columns.lower.realised(table)[0]
        upper = columns.upper.realised(table)[0]
        for name, variable, low, high in zip(columns.names, variables, lower, upper, strict=False):
            if not variable.fixed:
                yield name, low, evaluate(variable.lower), 0.0
                yield name, high, evaluate(variable.upper), 0.0
    stages = form.first_stage_rows, form.recourse_rows
    for rows, sources in zip(stages, compiled.rows, strict=True):
        yield from _slacks(rows, sources, evaluate, table, x, y)


def _with_roots(form: MatrixForm, table: Array, x: Array, y: Array) -> Array:
    """The recourse, followed by the values of the variables that stand for squares' roots."""
    rows = form.recourse_rows
    activity, _ = _activities(rows, table, x, np.pad(y, (0, form.root_count)))
    roots = activity - rows.lower.realised(table)[0]
    return np.append(y, roots[len(rows) - form.root_count :])


def _activities(rows: Rows, table: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Each row's value, and the size of its terms."""
    activity, sizes = np.zeros((2, len(rows)))
    for matrix, point in (rows.technology, x), (rows.recourse_matrix, y):
        places, columns, entries = matrix.cells(table)
        terms = entries[0] * point[columns]
        np.add.at(activity, places, terms)
        np.add.at(sizes, places, np.abs(terms))
    return activity, sizes


def _slacks(
    rows: Rows, sources: Sequence[Row], evaluate: Evaluator, table: Array, x: Array, y: Array
) -> Iterator[_Pair]:
    activity, sizes = _activities(rows, table, x, y)
    lower = rows.lower.realised(table)[0]
    upper = rows.upper.realised(table)[0]
    for row, component in enumerate(source.component for source in sources):
        if component.is_variable_type():
            low, body, high = map(evaluate, (component.lower, component, component.upper))
        else:
            low, body, high = map(evaluate, component.to_bounded_expression())
        size = sizes[row] + abs(body)
        yield rows.names[row], activity[row] - lower[row], body - low, size
        yield rows.names[row], upper[row] - activity[row], high - body, size
