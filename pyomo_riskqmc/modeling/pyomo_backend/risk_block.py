"""Writing a risk measure's linear rows, which `risk.formulation` gives, as Pyomo components.

For CVaR they are those of Rockafellar and Uryasev: the `threshold` is their auxiliary variable,
and `excess` is each scenario's cost above it. Other measures bring more kinds of variable.

References: Rockafellar and Uryasev, "Optimization of conditional value-at-risk".
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types

from ... import _checks, tolerances
from ...engine.extensive.risk_rows import RiskRows
from ...errors import InputError, short, warn
from ...risk.formulation import RAREST, Formulation
from ...risk.linear_rows import RiskExpression
from ...risk.measure import RiskMeasure
from .extensive_form import ExtensiveForm

# The accuracy of an approximated measure, as a share of the outcomes' range. Finer takes more rows.
_FINEST = 1e-7  # Solvers cannot tell finer differences.
_COARSEST = 0.1  # A coarser form would say little about the measure.
_DEFAULT_FOR_ANY_SIZE = 1e-4  # For one of mpi-sppy's scenarios, which cannot see the others.
_SIZE_SCALE = 8000  # The default is (scenarios / this) ** 2: more scenarios get fewer rows each.
_DEFAULT_RANGE = (1e-6, 1e-3)  # No finer than the default gap, and never visibly coarse.
_ROUNDING_MARGIN = 1.05  # An error that is shown to two digits must not be understated.


class RiskBlock:
    """Keeps a block up to date with a formulation over these cost expressions.

    The block gets a Var for each kind of column, such as `threshold` and `excess`, and the
    constraints `rows`. If there are any, a Var `cost` stands for the expressions. One unit of a
    threshold's Var is worth `units` of cost: -1 puts it in the sense of a model that maximises.
    """

    def __init__(
        self, block: Any, formulation: Formulation, costs: Sequence[Any], units: Any
    ) -> None:
        self._block = block
        self._costs = costs
        rows = formulation.rows
        self._rows = rows
        self._columns: list[Any] = [*costs, 0.0]  # The last input is the cost common to all.
        matrix, lower = rows.new_rows()
        if len(lower):
            index = range(len(costs))
            block.cost = pyo.Var(index)
            block.cost_rows = pyo.Constraint(index, rule=lambda _, i: _tie(block.cost[i], costs[i]))
            self._columns[:-1] = block.cost.values()
        for kind in dict.fromkeys(rows.kinds):
            block.add_component(kind, pyo.VarList(starting_index=0))
        for kind, floor in zip(rows.kinds, rows.lower_bounds, strict=True):
            variable = block.component(kind).add()
            variable.setlb(None if floor == -np.inf else floor)
            self._columns.append(variable)
        self._units = np.ones(rows.width)
        self._units[rows.inputs :][np.array(rows.kinds, str) == "threshold"] = units
        block.rows = pyo.ConstraintList(starting_index=0)
        self._add(matrix, lower)

    def start(self) -> None:
        """Start the costs at their present values, and thresholds and the like at the highest."""
        if not hasattr(self._block, "cost"):
            return
        with suppress(ArithmeticError, ValueError, TypeError):
            values = [float(pyo.value(cost)) for cost in self._costs]
            top = max(values)
            levels = [0.0 if kind in ("excess", "length") else top for kind in self._rows.kinds]
            starts = np.array([*values, 0, *levels]) / self._units
            for column, start in zip(self._columns, starts.tolist(), strict=True):
                if type(column) not in native_types:
                    column.set_value(start, skip_validation=True)

    def write_new_rows(self) -> None:
        """Write the cuts that the formulation has gained."""
        self._add(*self._rows.new_rows())

    def _add(self, matrix: Any, lower: Any) -> None:
        matrix.data[np.abs(matrix.data) < tolerances.NEGLIGIBLE_COEFFICIENT] = 0
        matrix.eliminate_zeros()
        for row, limit in enumerate(lower.tolist()):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            body = self._sum(matrix.indices[entries], matrix.data[entries])
            self._block.rows.add((limit, body, None))

    def expression(self, value: RiskExpression) -> Any:
        """The linear expression whose least value over the rows is the risk of the costs."""
        factors = value.dense(self._rows.width)
        return self._sum(np.flatnonzero(factors), factors[factors != 0]) + value.constant

    def _sum(self, columns: Any, factors: Any) -> Any:
        pairs = zip((factors * self._units[columns]).tolist(), columns.tolist(), strict=True)
        return pyo.quicksum(factor * self._columns[column] for factor, column in pairs)


def write_risk(form: ExtensiveForm, risk_rows: RiskRows) -> tuple[Any, list[RiskBlock]]:
    """Add the blocks `risk` and `limit[i]`. Return the expression to minimise, and the blocks."""
    model = form.model
    model.risk = pyo.Block()
    model.limit = pyo.Block(range(len(risk_rows.risk_constraints)))
    blocks = []
    for block, part in zip([model.risk, *model.limit.values()], risk_rows.parts, strict=True):
        if part.expression is None:
            blocks.append(RiskBlock(block, part.formulation, form.costs, form.sign))
        else:
            copies = form.constrained_expressions[part.expression]
            blocks.append(RiskBlock(block, part.formulation, copies, 1.0))
    objective = sum(
        part.weight * block.expression(part.value)
        for part, block in zip(risk_rows.parts, blocks, strict=True)
        if part.weight
    )
    return objective, blocks


def _tie(variable: Any, cost: Any) -> Any:
    """The row that ties a variable to a scenario's cost.

    For a nonlinear cost it is an inequality, which stays convex, and suffices for a monotone risk.
    """
    linear = type(cost) in native_types or cost.polynomial_degree() in (0, 1)
    return variable == cost if linear else variable >= cost


def chosen_accuracy(accuracy: float | None, scenarios: int | None) -> float:
    """The user's accuracy, checked, or one that keeps the rows of this many scenarios few."""
    if accuracy is None and scenarios is not None:
        return float(np.clip((scenarios / _SIZE_SCALE) ** 2, *_DEFAULT_RANGE))
    if accuracy is None:
        return _DEFAULT_FOR_ANY_SIZE
    if not _FINEST <= _checks.number("accuracy", accuracy) <= _COARSEST:
        raise InputError(f"accuracy must be in [{_FINEST:g}, {_COARSEST:g}], got {accuracy:g}.")
    return float(accuracy)


def stated_error(
    risk: RiskMeasure, formulation: Formulation, value: RiskExpression, *, asked: bool
) -> str:
    """A sentence on the form's error. It is also a warning, unless an accuracy was `asked` for."""
    if not value.error:
        return f"{risk} is written exactly."
    rare = not formulation.known or formulation.weights.min() < RAREST
    exception = f", but for scenarios of probability below {RAREST:g}" if rare else ""
    statement = (
        f"{risk} is approximated. The form never overstates the risk, and understates it by at "
        f"most {short(_ROUNDING_MARGIN * value.error, 2)} times the range of the "
        f"outcomes{exception}."
    )
    if not asked:
        warn(f"{statement} Set accuracy= to choose that share.")
    return statement
