"""The extensive form, or deterministic equivalent, as one plain Pyomo model without Params.

Each scenario gets a copy of the recourse, and all share one copy of the first stage, so there are
no nonanticipativity constraints. `risk_block` adds the objective.

References: Birge and Louveaux, "Introduction to Stochastic Programming".
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types

from ... import tolerances
from ..._checks import Array, Mask
from ...backend import Outcomes
from ...errors import InputError, describe_scenario
from ..access import structure
from ..access.components import expression_name
from ..access.copier import Copier
from ..access.templates import Template, View, in_order

MAX_COMPONENTS = 3_000_000  # Each takes some hundred bytes as Pyomo objects.
_INTERIOR_MARGIN = 0.01  # Off a bound, where a square root would have no slope, but still near it.


@dataclass(frozen=True)
class Breach:
    """A constraint without free variables, or a pair of bounds, that one scenario cannot meet."""

    scenario: int
    name: str
    excess: float


class ExtensiveForm:
    """The model has `plan[name]`, the `first_stage` constraints, and blocks `scenario[i]`.

    A block has `recourse[name]`, `constraints[name]`, and the objective's value as `outcome`.
    Constraints on the plan alone are kept once, since copies of an equation upset some solvers.
    Given a `plan`, its numbers take the place of the first-stage variables.

    `may_fail` tells by name which constraints belong to a chance constraint. Those are left out,
    and listed in `set_aside` as their scenario, name, lower bound, body and upper bound.
    """

    def __init__(
        self,
        template: Template,
        names: Sequence[str],
        values: Array,
        plan: Array | None = None,
        may_fail: Callable[[str], bool] = lambda name: False,
    ) -> None:
        self.may_fail = may_fail
        self.set_aside: list[tuple[int, str, float, Any, float]] = []
        self.recourse_in_limit = ""  # A limit's expression that holds recourse, in words.
        model = pyo.ConcreteModel("extensive form")
        model.plan = pyo.Var(list(names) if plan is None else [])
        model.first_stage = pyo.Constraint(pyo.Any)
        model.scenario = pyo.Block(range(len(values)))
        self.model = model
        self.plan = list(model.plan.values())
        self.values = values
        self.sign = 0.0  # Becomes 1 if the objective is minimised, and -1 if it is maximised.
        self.constrained_expressions: list[list[Any]] = []  # Each one's copy in each scenario.
        self.breaches: list[Breach] = []  # They are left out of the model.
        # The bounds that each scenario puts on the plan.
        self.plan_lower, self.plan_upper = np.empty((2, len(values), len(names)))
        self.used: set[int] = set()  # The scenario columns that the model depends on.
        self.random_constraints = False  # Whether a constraint or a bound depends on one.
        self._value_names = template.value_names
        self._first_stage_texts: set[str] = set()
        for index, row in enumerate(values):
            _Scenario(self, index, template.view(row), names, plan).copy()
            if index == 0:
                self._require_small(len(values))
        for variable, lower, upper in zip(self.plan, *bounds_of(self.plan), strict=True):
            if lower > upper:
                self.breaches.append(Breach(0, f"the bounds of {variable.index()}", lower - upper))
            start_within_bounds(variable)

    def describe(self, scenario: int) -> str:
        """A scenario by its values, for messages."""
        return describe_scenario(self._value_names, self.values[scenario])

    def explain(self, breach: Breach) -> str:
        return f"In {self.describe(breach.scenario)}, {breach.name} cannot be met."

    def add_first_stage_row(self, name: str, scenario: int, row: tuple[Any, ...]) -> None:
        """Add a constraint on the plan alone, unless the model has it already."""
        text = " ".join(map(str, row))
        if text not in self._first_stage_texts:
            self._first_stage_texts.add(text)
            self.model.first_stage[name, scenario] = row

    def _require_small(self, count: int) -> None:
        first = self.model.scenario[0]
        size = count * (1 + len(first.recourse) + len(first.constraints))
        if size > MAX_COMPONENTS:
            raise InputError(
                f"A Pyomo model of {count:,} scenarios would have {size:,} variables and "
                f"constraints, but the limit is {MAX_COMPONENTS:,}. Use fewer scenarios."
            )

    @property
    def costs(self) -> list[Any]:
        """Each scenario's objective, turned into a cost."""
        return [self.sign * block.outcome.expr for block in self.model.scenario.values()]

    def variables(self) -> Iterator[Any]:
        """The plan, and then each scenario's recourse."""
        yield from self.plan
        for block in self.model.scenario.values():
            yield from block.recourse.values()

    def constraints(self) -> Iterator[tuple[str, Any]]:
        """Each constraint, with the name of its original."""
        for (name, _), constraint in self.model.first_stage.items():
            yield name, constraint
        for block in self.model.scenario.values():
            yield from block.constraints.items()

    def expressions(self) -> Iterator[tuple[str, Any]]:
        """Each scenario's objective and constraints, and the expressions of limits, with names."""
        for block in self.model.scenario.values():
            yield "the objective", block.outcome.expr
        for name, constraint in self.constraints():
            yield name, constraint.body
        for copies in self.constrained_expressions:
            for copy in copies:
                yield "the expression of a limit", copy

    def start_from(self, plan: Array, recourse: Mapping[str, Array]) -> None:
        """Give the variables a plan's values, and its recourse's in each scenario unless NaN."""
        for variable, value in zip(self.plan, plan.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        for index, block in self.model.scenario.items():
            for name, variable in block.recourse.items():
                if name in recourse and not math.isnan(recourse[name][index]):
                    variable.set_value(float(recourse[name][index]), skip_validation=True)

    def outcomes(self) -> Outcomes:
        """The outcomes at the variables' present values."""
        costs, *constrained = (
            np.array([pyo.value(copy) for copy in copies], float)
            for copies in (self.costs, *self.constrained_expressions)
        )
        return Outcomes(costs, constrained_values=tuple(constrained))


class _Scenario:
    """Copies one scenario's model into its block of the extensive form."""

    def __init__(
        self, form: ExtensiveForm, index: int, view: View, names: Sequence[str], plan: Array | None
    ) -> None:
        self._form = form
        self._index = index
        self._view = view
        self._block = form.model.scenario[index]
        self._block.recourse = pyo.Var(pyo.Any, dense=False)
        self._block.constraints = pyo.Constraint(pyo.Any)
        shared = form.plan if plan is None else plan.tolist()
        self._plan = list(zip(in_order(view, names), shared, strict=True))  # Originals and copies.
        self._plan_sizes = {id(old): abs(new) for old, new in self._plan if plan is not None}
        self._column = {key: column for column, key in enumerate(view.numbers)}
        self._recourse: dict[int, Any] = {}
        given = dict(view.numbers)
        for original, copy in self._plan:
            given[id(original)] = structure.known_value(original) if original.fixed else copy
        self._copier = Copier(view.model, given, self._new_variable)

    def copy(self) -> None:
        objective = self._view.objective
        if self._form.sign not in (0, structure.sign_of(objective)):
            raise InputError("The objective must have the same sense in every scenario.")
        self._form.sign = structure.sign_of(objective)
        self._block.outcome = pyo.Expression(expr=self._expression(objective.expr, objective.name))
        for position, expression in enumerate(self._view.constrained_expressions):
            self._constrained_expression(position, expression)
        for constraint in self._view.model.component_data_objects(pyo.Constraint, active=True):
            self._constraint(constraint)
        for column, (original, copy) in enumerate(self._plan):
            self._plan_bounds(column, original, copy)
        for original in list(self._recourse.values()):
            self._recourse_bounds(original)
        for original in self._copier.fixed:
            self._uncertain_bounds_of_fixed(original)

    def _new_variable(self, original: Any) -> Any:
        self._recourse[id(original)] = original
        return self._block.recourse[original.name]

    def _expression(self, expression: Any, name: str, *, in_constraint: bool = False) -> Any:
        copy = self._copier.copy(expression, name)
        columns = {self._column[key] for key in self._copier.leaves if key in self._column}
        self._form.used |= columns
        if in_constraint and columns:
            self._form.random_constraints = True
        number = copy if isinstance(copy, float) else 0.0
        if math.isnan(number) or (math.isinf(number) and not in_constraint):
            raise InputError(
                f"A part of {name} has no finite value in {self._form.describe(self._index)}. "
                "Choose laws, and a plan, that keep it defined."
            )
        return copy

    def _constrained_expression(self, position: int, expression: Any) -> None:
        if self._index == 0:
            self._form.constrained_expressions.append([])
        copy = self._expression(expression, expression_name(expression))
        self._form.constrained_expressions[position].append(copy)
        if held := self._copier.leaves & self._recourse.keys():
            variable = min(self._recourse[key].name for key in held)
            self._form.recourse_in_limit = f"{expression_name(expression)} holds {variable}"

    def _sides(self, low: Any, high: Any, name: str) -> tuple[float, float]:
        lower = -math.inf if low is None else self._expression(low, name, in_constraint=True)
        upper = math.inf if high is None else self._expression(high, name, in_constraint=True)
        if type(lower) not in native_types or type(upper) not in native_types:
            raise structure.variable_in_bound(name)
        return (
            float(lower) if lower > -structure.INFINITE_BOUND else -math.inf,
            float(upper) if upper < structure.INFINITE_BOUND else math.inf,
        )

    def _constraint(self, original: Any) -> None:
        name = original.name
        low, body, high = structure.sides_of(original)
        lower, upper = self._sides(low, high, name)
        copy = self._expression(body, name, in_constraint=True)
        if self._form.may_fail(name):
            self._form.set_aside.append((self._index, name, lower, copy, upper))
        elif type(copy) in native_types:
            size = sum(self._plan_sizes.get(key, 0.0) for key in self._copier.leaves)
            self._check(name, lower, copy, upper, plan_size=size or None)
        elif lower > upper and not self._check(name, lower, upper, upper):
            return
        elif lower > -math.inf or upper < math.inf:
            # Sides that cross only by round-off make an equation too.
            row = (copy, upper) if lower >= upper else (_finite(lower), copy, _finite(upper))
            if self._copier.leaves.isdisjoint(self._recourse):
                self._form.add_first_stage_row(name, self._index, row)
            else:
                self._block.constraints[name] = row

    def _check(
        self, name: str, lower: float, value: float, upper: float, plan_size: float | None = None
    ) -> bool:
        """Whether a value meets its bounds, or else record a breach. A given plan gets leeway."""
        if plan_size is None:
            allowed = tolerances.CONSTANT_ROW * (1 + abs(value))
        else:
            allowed = tolerances.PLAN_FEASIBILITY * (1 + plan_size)
        excess = max(lower - value, value - upper)
        if excess > allowed:
            self._form.breaches.append(Breach(self._index, name, excess))
            return False
        return True

    def _plan_bounds(self, column: int, original: Any, copy: Any) -> None:
        name = f"the bounds of {original.name}"
        if original.fixed:
            self._uncertain_bounds_of_fixed(original)
            lower = upper = structure.known_value(original)
        else:
            lower, upper = self._sides(original.lower, original.upper, name)
        self._form.plan_lower[self._index, column] = lower
        self._form.plan_upper[self._index, column] = upper
        if isinstance(copy, float):
            self._check(name, lower, copy, upper, plan_size=abs(copy))
            return
        if structure.is_integer(original):
            copy.domain = pyo.Integers
        copy.setlb(_finite(lower if copy.lb is None else max(lower, copy.lb)))
        copy.setub(_finite(upper if copy.ub is None else min(upper, copy.ub)))
        if copy.value is None:
            copy.set_value(original.value, skip_validation=True)

    def _recourse_bounds(self, original: Any) -> None:
        name = f"the bounds of {original.name}"
        lower, upper = self._sides(original.lower, original.upper, name)
        if lower > upper:
            self._check(name, lower, upper, upper)
        copy = self._block.recourse[original.name]
        copy.domain = pyo.Integers if structure.is_integer(original) else pyo.Reals
        copy.bounds = _finite(min(lower, upper)), _finite(upper)
        copy.set_value(original.value, skip_validation=True)
        start_within_bounds(copy)

    def _uncertain_bounds_of_fixed(self, original: Any) -> None:
        """A fixed variable may lie outside certain bounds, as Pyomo allows, but not random ones."""
        name = f"the bounds of {original.name}"
        for low, high in (original.lower, None), (None, original.upper):
            lower, upper = self._sides(low, high, name)
            if not self._copier.leaves.isdisjoint(self._column):
                self._check(name, lower, structure.known_value(original), upper)


def _finite(bound: float) -> float | None:
    return None if math.isinf(bound) else bound


def bounds_of(variables: Sequence[Any]) -> tuple[Array, Array]:
    """The lower and upper bounds, with infinities for None."""
    lower = [-math.inf if variable.lb is None else variable.lb for variable in variables]
    upper = [math.inf if variable.ub is None else variable.ub for variable in variables]
    return np.array(lower, float), np.array(upper, float)


def integrality_of(variables: Iterable[Any]) -> Mask:
    return np.array([variable.is_integer() for variable in variables], bool)


def start_within_bounds(variable: Any) -> None:
    """Give a variable a starting value within its bounds. A solver keeps it if no row uses it."""
    (lower,), (upper,) = bounds_of([variable])
    interior = variable.value is None and not variable.is_integer()
    margin = _INTERIOR_MARGIN * min(upper - lower, 1) if interior else 0.0
    start = min(max(variable.value or 0.0, lower + margin), upper - margin)
    if variable.is_integer():
        start = math.ceil(start)
    variable.set_value(float(start), skip_validation=True)
