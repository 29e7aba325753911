"""Compiling a Pyomo model with linear rows and a linear or convex quadratic cost into matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo

from ...engine.backend import MatrixBackend
from ...engine.form.matrix_form import MatrixForm
from ...engine.lp.solver import Solver
from ..access import structure
from ..access.components import expression_name
from ..access.templates import ModelTemplate
from .algebra import ONE, Coefficient, add_to, certain
from .assembly import NO_LOWER, NO_UPPER, Assembler, Column, Row, Square, by_stage
from .linear import CONSTANT, Linear, LinearReader, NotLinear
from .quadratic import as_squares

_Bounds = tuple[Coefficient, Coefficient]


@dataclass(frozen=True)
class Compiled:
    """A matrix form that minimises ``sign * objective``, and the components behind it."""

    form: MatrixForm
    sign: float
    objective: Any
    plan: Sequence[Any]
    recourse: Sequence[Any]
    rows: tuple[Sequence[Row], Sequence[Row]]  # The first stage's rows, and the recourse's.
    used: set[int]  # The scenario columns that the model depends on.
    used_in_limits: set[int]  # It has at least those that the constrained expressions depend on.

    def backend(self, solver: str) -> MatrixBackend:
        """The engine on this form, with a solver that serves it."""
        if self.form.is_quadratic and solver != "highs":
            raise NotLinear(f"{self.objective.name} is quadratic, which is left to {solver}.")
        return MatrixBackend(replace(self.form, solver=Solver(solver)))


class Compiler:
    """Makes one matrix form from the model as it stands now. The model is only read."""

    def __init__(self, template: ModelTemplate) -> None:
        self._template = template
        self._view = template.shared
        self._rows: list[Row] = []
        self._reader = LinearReader(self._view.model, template.params)

    def compile(self) -> Compiled:
        """The form of the objective, the active constraints and the bounds, and the limits."""
        view = self._view
        sign = structure.sign_of(view.objective)
        costs, squares = self._objective(view.objective, sign)
        for constraint in view.model.component_data_objects(pyo.Constraint, active=True):
            self._add_constraint(constraint)
        plan = [_column(variable, self._plan_bounds(variable), costs) for variable in view.plan]
        fixed = self._reader.fixed | {id(var): var for var in view.plan if var.fixed}
        for variable in fixed.values():  # They must meet their random bounds, as a plan must.
            self._split_bounds(variable, body={}, offset={ONE: structure.known_value(variable)})
        used = set(self._reader.used)
        names = map(expression_name, view.constrained_expressions)
        expressions = [
            (name, self._reader.read(expression, name))
            for name, expression in zip(names, view.constrained_expressions, strict=True)
        ]
        used_in_limits = set(self._reader.used)
        recourse = self._recourse()
        self._reader.used = used  # `_form` adds the columns that the recourse's bounds use.
        form = self._form(view.objective.name, costs, plan, squares, expressions)
        return Compiled(
            form=form,
            sign=sign,
            objective=view.objective,
            plan=view.plan,
            recourse=recourse,
            rows=by_stage(self._rows, plan),
            used=used,
            used_in_limits=used_in_limits,
        )

    def _objective(self, objective: Any, sign: float) -> tuple[Linear, list[Square]]:
        """``sign * objective``, as linear costs and squares."""
        terms, products = self._reader.read_quadratic(objective.expr, objective.name)
        signed = [(add_to({}, weight, sign), left, right) for weight, left, right in products]
        costs, squares = as_squares(signed, self._reader.algebra, objective.name)
        for key, cost in terms.items():
            add_to(costs.setdefault(key, {}), cost, sign)
        return costs, squares

    def _recourse(self) -> list[Any]:
        planned = set(map(id, self._view.plan))
        return [var for key, var in self._reader.variables.items() if key not in planned]

    def _form(
        self,
        name: str,
        costs: Linear,
        plan: list[Column],
        squares: Sequence[Square],
        expressions: Sequence[tuple[str, Linear]],
    ) -> MatrixForm:
        recourse = [
            _column(var, self._bounds(var.lower, var.upper, var.name, {}), costs)
            for var in self._recourse()
        ]
        assembler = Assembler(self._reader.algebra, plan, recourse, expressions)
        parts = name, costs.get(CONSTANT, {}), self._rows, self._template.value_names
        if not squares:
            return assembler.form(*parts)
        if integers := [column.name for column in [*plan, *recourse] if column.integer]:
            raise NotLinear(f"{name} is quadratic, and {integers[0]} is integer.")
        return assembler.quadratic_form(*parts, squares)

    def _add_constraint(self, constraint: Any) -> None:
        name = constraint.name
        low, expression, high = structure.sides_of(constraint)
        body = self._reader.read(expression, name)
        lower, upper = self._bounds(low, high, name, offset=body.pop(CONSTANT, {}))
        self._rows.append(Row(name, lower, body, upper, constraint))

    def _bounds(self, low: Any, high: Any, name: str, offset: Coefficient) -> _Bounds:
        """Both bounds less `offset`."""
        read = self._reader.read_number
        lower = NO_LOWER if low is None else add_to(read(low, name), offset, -1)
        upper = NO_UPPER if high is None else add_to(read(high, name), offset, -1)
        return (
            NO_LOWER if (certain(lower) or 0) <= -structure.INFINITE_BOUND else lower,
            NO_UPPER if (certain(upper) or 0) >= structure.INFINITE_BOUND else upper,
        )

    def _split_bounds(self, variable: Any, body: Linear, offset: Coefficient) -> _Bounds:
        """The certain bounds of a planned or fixed variable, whose value is ``body + offset``.

        A random bound must hold in every scenario, so it becomes a row.
        """
        lower, upper = self._bounds(variable.lower, variable.upper, variable.name, offset)
        if certain(lower) is None or certain(upper) is None:
            self._rows.append(Row(f"the bounds of {variable.name}", lower, body, upper, variable))
        return (
            NO_LOWER if certain(lower) is None else lower,
            NO_UPPER if certain(upper) is None else upper,
        )

    def _plan_bounds(self, variable: Any) -> _Bounds:
        if variable.fixed:
            return {ONE: structure.known_value(variable)}, {ONE: structure.known_value(variable)}
        return self._split_bounds(variable, body={id(variable): {ONE: 1.0}}, offset={})


def _column(variable: Any, bounds: _Bounds, costs: Linear) -> Column:
    cost = costs.get(id(variable), {})
    return Column(id(variable), variable.name, *bounds, cost, structure.is_integer(variable))
