"""One pass over a scenario's model, which lists its bare numbers and says what they stand for.

This is done for every scenario, and is to take less time than building it. So it names nothing: the
keys that go with a model's `Shape` are worked out once, for all models of that shape.
"""

import itertools
import math
import zlib
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.base.component_namer import index_repr, name_repr
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from ..._checks import Array
from ...errors import InputError
from ..access import structure
from ..access.components import without_repeats
from ..access.copier import Copier
from ..access.evaluator import evaluator
from ..access.structure import INFINITE_BOUND
from ..access.templates import View
from .numbers import (
    CONSTANT,
    CONTINUOUS,
    COST,
    DOMAIN,
    ENTRY,
    INTEGER,
    LOWER,
    NONLINEAR,
    UPPER,
    Key,
    Numbers,
    default_of,
    place_of,
)

_Linear = tuple[Sequence[Any], Sequence[float], float]  # Variables, factors and a constant.
_quoted = lru_cache(maxsize=1024)(name_repr)
# What Pyomo raises for an expression that has no value.
_UNDEFINED = (ArithmeticError, ValueError, TypeError, AttributeError)


class Shape(NamedTuple):
    """What a model's numbers stand for. Variables and rows go by their place among the `members`.

    Attributes:
        members: For each component met, its name, and its indices if it has any.
        costs: The name of each constrained expression, after "" for the objective.
        term_counts, term_variables: How many terms each cost and then each row has, and each term's
            variable.
        nonlinear: The positions, among the costs and then the rows, of those with a nonlinear part.
    """

    members: tuple[tuple[str, tuple[Hashable, ...] | None], ...]
    costs: tuple[str, ...]
    rows: tuple[int, ...]
    variables: tuple[int, ...]
    term_counts: tuple[int, ...]
    term_variables: tuple[int, ...]
    nonlinear: tuple[int, ...]

    def number_keys(self) -> Iterator[Key]:
        """The key of each number, in the order in which `read` lists them."""
        names = [
            component + ("" if indices is None else index_repr(index))
            for component, indices in self.members
            for index in ([None] if indices is None else indices)
        ]
        names = _distinct(names)
        rows = [names[at] for at in self.rows]
        owners = [(COST, cost) for cost in self.costs] + [(ENTRY, row) for row in rows]
        variables = iter(self.term_variables)
        for owner, count in zip(owners, self.term_counts, strict=True):
            yield from ((*owner, names[next(variables)]) for _ in range(count))
        yield from ((CONSTANT, cost, "") for cost in self.costs)
        yield from ((role, row, "") for row in rows for role in (LOWER, UPPER))
        yield from ((role, "", names[at]) for at in self.variables for role in (LOWER, UPPER))
        yield from ((DOMAIN, "", names[at]) for at in self.variables)
        yield from ((NONLINEAR, owners[at][1], "") for at in self.nonlinear)


def _distinct(names: list[str]) -> list[str]:
    """Indices that are the user's own objects may print alike. Later ones then get a count."""
    if len(set(names)) == len(names):
        return names
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


def read(view: View) -> tuple[Shape, Array]:
    """A model's shape and numbers. Those that are not finite are left for `require_usable`."""
    if not view.numbers:
        try:
            return _Pass(view, copies=False).read()
        except InputError:
            raise
        except _UNDEFINED:  # The slower pass says which leaf has no value, or gives NaN.
            pass
    return _Pass(view, copies=True).read()


def numbers_of(view: View) -> Numbers:
    """A model's numbers by key."""
    shape, values = read(view)
    pairs = zip(shape.number_keys(), values.tolist(), strict=True)
    numbers = {key: number for key, number in pairs if number != default_of(key)}
    require_usable(numbers)
    return numbers


def require_usable(numbers: Numbers) -> None:
    """Refuse a number that is undefined, or infinite other than as the lack of a bound."""
    for key, number in numbers.items():
        if not math.isfinite(number) and number != default_of(key):
            raise InputError(f"Its numbers must be finite, but {place_of(key)} is {number}.")


class _Pass:
    """One reading of a model. With `copies`, it reads copies that hold the view's numbers."""

    def __init__(self, view: View, copies: bool) -> None:
        self._view = view
        self._copier = Copier(view.model, view.numbers, lambda var: var) if copies else None
        self._members: list[tuple[str, tuple[Hashable, ...] | None]] = []
        self._place_of: dict[int, int] = {}

    def read(self) -> tuple[Shape, Array]:
        view = self._view
        costs = [view.objective, *view.constrained_expressions]
        rows = list(view.model.component_data_objects(pyo.Constraint, active=True))
        sides = [structure.sides_of(row) for row in rows]
        bodies = [getattr(cost, "expr", cost) for cost in costs]  # A limit may be on a Var.
        bodies += [body for _, body, _ in sides]
        if self._copier:
            owners = zip(bodies, costs + rows, strict=True)
            bodies = [self._copier.copy(body, owner.name) for body, owner in owners]
        terms = _Terms()
        constants = list(map(terms.add, bodies))
        in_use = [*view.plan, *terms.variables, *terms.nonlinear_variables]
        variables = without_repeats(in_use)

        # In the order of `Shape.number_keys`.
        numbers = terms.factors + constants[: len(costs)]
        for row, (low, _, high), constant in zip(rows, sides, constants[len(costs) :], strict=True):
            numbers += self._bounds(row, low, high, constant)
        planned = len(view.plan)
        for at, variable in enumerate(variables):
            if at < planned and variable.fixed:  # Any other fixed one has counted as a constant.
                numbers += self._bounds(variable, variable, variable)
            elif self._copier:
                numbers += self._bounds(variable, variable.lower, variable.upper)
            else:
                numbers += self._bounds(variable, *variable.bounds)
        numbers += _domains(variables)
        numbers += terms.nonlinear.values()
        places = self._places(rows), self._places(variables)
        shape = Shape(
            tuple(self._members),
            ("", *(cost.name for cost in costs[1:])),
            *places,
            term_counts=tuple(terms.counts),
            term_variables=tuple([self._place_of[id(variable)] for variable in terms.variables]),
            nonlinear=tuple(terms.nonlinear),
        )
        return shape, np.array(numbers, float)

    def _places(self, members: Sequence[Any]) -> tuple[int, ...]:
        """The places of these rows or variables. A new component's members get the next ones."""
        place_of = self._place_of
        for member in members:
            if id(member) not in place_of:
                structure.require_in_model(member, self._view.model.model(), "It")
                component = member.parent_component()
                by_index = component._data  # Its keys() and values() take ten times as long.
                indices = tuple(by_index) if component.is_indexed() else None
                self._members.append((quick_name(component), indices))
                place_of.update(zip(map(id, by_index.values()), itertools.count(len(place_of))))
        return tuple([place_of[id(member)] for member in members])

    def _bounds(self, owner: Any, low: Any, high: Any, constant: float = 0) -> tuple[float, float]:
        """Both bounds less the constant, with an infinity for one that is absent or too far out."""
        if type(low) not in native_types or type(high) not in native_types:
            low = self._number(low, owner)
            high = self._number(high, owner)
        return (
            -math.inf if low is None or low - constant <= -INFINITE_BOUND else low - constant,
            math.inf if high is None or high - constant >= INFINITE_BOUND else high - constant,
        )

    def _number(self, bound: Any, owner: Any) -> float | None:
        if type(bound) in native_types:
            return bound
        if self._copier:
            bound = self._copier.copy(bound, owner.name)
        if not pyo.is_fixed(bound):
            raise structure.variable_in_bound(owner.name)
        return pyo.value(bound)


class _Terms:
    """The terms of several expressions, one expression after the other."""

    def __init__(self) -> None:
        self.counts: list[int] = []
        self.variables: list[Any] = []
        self.factors: list[float] = []
        self.nonlinear: dict[int, float] = {}  # By the position of the expression.
        self.nonlinear_variables: list[Any] = []

    def add(self, expression: Any) -> float:
        """Add the terms that hold variables, and return the constant."""
        variables, factors, constant = _plain_sum(expression) or self._standard_form(expression)
        self.counts.append(len(variables))
        self.variables += variables
        self.factors += factors
        return constant

    def _standard_form(self, expression: Any) -> _Linear:
        form = generate_standard_repn(expression, quadratic=False)
        if form.nonlinear_expr is not None:
            self.nonlinear[len(self.counts)] = _arbitrary_value(form)
            self.nonlinear_variables += form.nonlinear_vars
        return form.linear_vars, form.linear_coefs, form.constant


def _plain_sum(expression: Any) -> _Linear | None:
    """A shortcut for the usual row: a sum of numbers, and of multiples of distinct variables."""
    if type(expression) is not LinearExpression:
        return None
    variables = []
    factors = []
    constant = 0.0
    for term in expression.args:
        if type(term) in native_types:
            constant += term
            continue
        factor, variable = term.args if type(term) is MonomialTermExpression else (1, term)
        if type(factor) not in native_types:
            factor = pyo.value(factor)
        if not factor or not variable.is_variable_type() or variable.fixed:
            return None
        variables.append(variable)
        factors.append(factor)
    return (variables, factors, constant) if len(set(map(id, variables))) == len(factors) else None


def quick_name(component: Any) -> str:
    """``component.name``, several times faster for one at the top of its model."""
    block = component.parent_block()
    is_on_top = block is not None and block.parent_block() is None
    return _quoted(component.local_name) if is_on_top else component.name


def _domains(variables: Sequence[Any]) -> list[float]:
    """Each variable's DOMAIN. Pyomo is slow to tell, so we ask one variable for each domain."""
    kinds = [(id(variable.domain), variable.fixed) for variable in variables]
    examples = dict(zip(kinds, variables, strict=True))
    is_integer = {kind: structure.is_integer(variable) for kind, variable in examples.items()}
    return [INTEGER if is_integer[kind] else CONTINUOUS for kind in kinds]


def _arbitrary_value(form: Any) -> float:
    """A checksum of a nonlinear part: its value at a point in [1, 2) that the names determine."""
    point = {id(var): 1 + zlib.crc32(var.name.encode()) / 2**32 for var in form.nonlinear_vars}
    value = evaluator(point)(form.nonlinear_expr)
    return value if value and math.isfinite(value) else 1.0  # With 0 it would count as absent.
