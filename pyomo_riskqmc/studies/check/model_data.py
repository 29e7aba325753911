"""A model's data, cut into items such as one right-hand side, and the uncertain values in each."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import ProductExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from ..._checks import Array
from ...modeling.access.copier import Copier
from ...modeling.access.structure import sides_of
from ...modeling.access.templates import Template, View

_Key = tuple[str, str]
COST = "the cost of"
_TERMS = "the terms of"
OF_OBJECTIVE = COST, _TERMS


@dataclass(frozen=True)
class DataItem:
    """Numbers that play one role in one component, and the free variables that they bear on."""

    role: str
    component: Any
    numbers: Sequence[Any]
    variables: Sequence[Any]

    @property
    def key(self) -> _Key:
        """What identifies the item in every scenario's model."""
        return self.role, self.component.name


def data_items(view: View) -> Iterator[DataItem]:
    """The data of the objective, of the constraints, and of the bounds of the variables in use."""
    used = {id(variable): variable for variable in view.plan}
    for item in (*_of_objective(view.objective), *_of_constraints(view.model)):
        used |= {id(variable): variable for variable in item.variables}
        yield item
    for variable in used.values():
        yield DataItem("the bounds of", variable, [variable.lower, variable.upper], [variable])


def _of_objective(objective: Any) -> Iterator[DataItem]:
    terms = generate_standard_repn(objective.expr, compute_values=False, quadratic=False)
    for variable, cost in zip(terms.linear_vars, terms.linear_coefs, strict=True):
        yield DataItem(COST, variable, [cost], [variable])
    yield DataItem("the constant in", objective, [terms.constant], [])
    if terms.nonlinear_expr is not None:
        yield DataItem(_TERMS, objective, [terms.nonlinear_expr], _free(terms.nonlinear_expr))


def _of_constraints(model: Any) -> Iterator[DataItem]:
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        low, body, high = sides_of(constraint)
        terms = generate_standard_repn(body, compute_values=False, quadratic=False)
        variables = _free(body)
        factors = [*terms.linear_coefs, terms.nonlinear_expr]
        yield DataItem("the right-hand side of", constraint, [low, high, terms.constant], variables)
        yield DataItem("the coefficients of", constraint, factors, variables)


def _free(expression: Any) -> list[Any]:
    return list(identify_variables(expression, include_fixed=False))


def params_by_item(
    view: View, items: Iterable[DataItem], inputs: Mapping[str, Sequence[int]]
) -> dict[_Key, set[str]]:
    """The uncertain families whose Params each item holds."""
    ids = list(view.numbers)
    family = {ids[column]: name for name, columns in inputs.items() for column in columns}
    return {
        item.key: {family[id(leaf)] for leaf in _leaves(item.numbers) if id(leaf) in family}
        for item in items
    }


def _leaves(expressions: Sequence[Any]) -> Iterator[Any]:
    """All leaves but those in a product with 0, which Pyomo keeps in a linear form's constant."""
    waiting = list(expressions)
    while waiting:
        node = waiting.pop()
        if type(node) in native_types:
            continue
        if not node.is_expression_type():
            yield node
        elif not _is_zero(node):
            waiting += node.args


def _is_zero(node: Any) -> bool:
    if isinstance(node, ProductExpression):
        return any(map(_is_zero, node.args))
    return type(node) in native_types and node == 0


def arguments_by_item(
    template: Template, inputs: Mapping[str, Sequence[int]], probes: Array
) -> dict[_Key, set[str]]:
    """The arguments of a builder that change each item when they alone are changed."""
    base = _texts(template.view(probes[0]))
    arguments: dict[_Key, set[str]] = defaultdict(set)
    for name, columns in inputs.items():
        for probe in probes[1:]:
            row = probes[0].copy()
            row[columns] = probe[columns]
            for key, _ in base.items() - _texts(template.view(row)).items():
                arguments[key].add(name)
    return arguments


def _texts(view: View) -> dict[_Key, str]:
    copy = Copier(view.model, {}, lambda variable: variable).copy
    return {
        item.key: " ".join(str(copy(one, item.role)) for one in item.numbers if one is not None)
        for item in data_items(view)
    }
