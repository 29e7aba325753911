"""Pyomo expressions as linear forms whose coefficients depend on the uncertain Params.

Pyomo's own standard representation calls ``Expr_if(param, ...) * x`` nonlinear, and leaves the
coefficients as trees that would need a second walk.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ...engine.form.formulas import FUNCTIONS
from ...errors import InputError
from ..access.components import expression_name
from ..access.evaluator import walker
from ..access.structure import known_value, require_in_model, variable_in_bound
from .algebra import ONE, Algebra, Coefficient, add_to, certain

Linear = dict[int, Coefficient]  # Coefficients by the id of their variable.
CONSTANT = 0  # The key of the constant term, which is no object's id.
Product = tuple[Coefficient, Linear, Linear]  # A weight times two linear forms.


class NotLinear(InputError):
    """The model has no matrix form, so it needs the Pyomo back end."""


class _Unsupported(Exception):
    """The node at hand has no linear form, for the reason given."""


class LinearReader:
    """Reads the expressions of one model, whose uncertain Params are `params`."""

    def __init__(self, model: Any, params: Sequence[Any]) -> None:
        self.algebra = Algebra(len(params))
        self.variables: dict[int, Any] = {}  # The free variables met so far, by id, in that order.
        self.fixed: dict[int, Any] = {}  # The fixed variables, likewise.
        self.used: set[int] = set()  # The positions of the `params` met so far.
        self._root = model.model()
        self._position = {id(param): position for position, param in enumerate(params)}
        self._named: dict[int, Linear] = {}
        self._place = ""
        # While a quadratic is read, the key -1 - i stands for the product of pair i.
        self._pairs: list[tuple[Linear, Linear]] | None = None
        self._walk = walker(self._enter, self._combine)
        self._rules: dict[type, Callable[[Any, list[Linear]], Linear]] = {
            nodes.SumExpression: self._sum,
            nodes.NegationExpression: lambda node, args: self._times(args[0], {ONE: -1.0}),
            nodes.ProductExpression: self._product,
            nodes.DivisionExpression: self._division,
            nodes.PowExpression: self._power,
            nodes.Expr_ifExpression: self._choice,
            nodes.UnaryFunctionExpression: lambda node, args: self._call(node.getname(), args),
            MaxExpression: partial(self._extreme, "max"),
            MinExpression: partial(self._extreme, "min"),
            nodes.EqualityExpression: lambda node, args: self._call("==", args),
            nodes.InequalityExpression: lambda node, args: self._below(node.strict, args),
            nodes.RangedExpression: self._between,
        }

    def read(self, expression: Any, place: str) -> Linear:
        """The linear form of `expression`. `place` names its component in messages."""
        self._place = place
        return self._walk(expression)

    def read_quadratic(self, expression: Any, place: str) -> tuple[Linear, list[Product]]:
        """An expression as a linear form plus products of two linear forms."""
        pairs: list[tuple[Linear, Linear]] = []
        self._pairs = pairs
        terms = self.read(expression, place)
        self._pairs = None
        self._named = {key: named for key, named in self._named.items() if _is_linear(named)}
        linear = {key: factor for key, factor in terms.items() if key >= 0}
        products = [(factor, *pairs[-1 - key]) for key, factor in terms.items() if key < 0]
        return linear, [product for product in products if certain(product[0]) != 0]

    def read_number(self, expression: Any, place: str) -> Coefficient:
        """The value of an expression that must hold no free variable, such as a bound."""
        if type(expression) in (int, float):
            return {ONE: float(expression)}
        linear = self.read(expression, place)
        if not _is_constant(linear):
            raise variable_in_bound(place)
        return linear.get(CONSTANT, {})

    def _enter(self, node: Any) -> tuple[bool, Linear | None]:
        if node is None:
            raise InputError(f"An Expression in {self._place} has not been given a value.")
        if type(node) in native_types:
            return False, {CONSTANT: {ONE: float(node)}}
        if node.is_expression_type():
            if id(node) in self._named:
                return False, _copied(self._named[id(node)])
            if type(node) is nodes.ProductExpression and self._is_zero_times_nonlinear(node):
                return False, {}
            return True, None
        if id(node) in self._position:
            self.used.add(self._position[id(node)])
            return False, {CONSTANT: {1 + self._position[id(node)]: 1.0}}
        if id(node) not in self.variables:
            require_in_model(node, self._root, self._place)
            if node.is_variable_type():
                group = self.fixed if node.fixed else self.variables
                group[id(node)] = node
        if id(node) in self.variables:
            return False, {id(node): {ONE: 1.0}}
        return False, {CONSTANT: {ONE: known_value(node)}}

    def _is_zero_times_nonlinear(self, product: Any) -> bool:
        """Whether a product is like ``0 * y**2``, as power models write for each linear unit."""
        for factor, other in product.args, product.args[::-1]:
            is_number = type(factor) in native_types or factor.is_parameter_type()
            is_certain = is_number and id(factor) not in self._position
            if is_certain and pyo.value(factor, exception=False) == 0:
                return type(other) not in native_types and other.polynomial_degree() not in (0, 1)
        return False

    def _combine(self, node: Any, args: list[Linear]) -> Linear:
        if node.is_named_expression_type():
            self._named[id(node)] = _copied(args[0])
            return args[0]
        try:
            for kind in type(node).__mro__:
                if kind in self._rules:
                    return self._rules[kind](node, args)
            raise _Unsupported("is of a kind that cannot be evaluated for many scenarios at once")
        except _Unsupported as reason:
            raise NotLinear(f"In {self._place}, {expression_name(node)} {reason}.") from None

    def _sum(self, node: Any, args: list[Linear]) -> Linear:
        total = max(args, key=len, default={})  # Adding into the longest copies the least.
        for linear in args:
            if linear is not total:
                for key, coefficient in linear.items():
                    add_to(total.setdefault(key, {}), coefficient)
        return total

    def _times(self, linear: Linear, factor: Coefficient) -> Linear:
        return {key: self.algebra.product(old, factor) for key, old in linear.items()}

    def _product(self, node: Any, args: list[Linear]) -> Linear:
        left, right = args if _is_constant(args[1]) else args[::-1]
        if self._may_pair(left, right):
            return self._paired(left, right)
        return self._times(left, _constant(right, "multiplies variables"))

    def _may_pair(self, left: Linear, right: Linear) -> bool:
        if self._pairs is None or _is_constant(right):
            return False
        return _is_linear(left) and _is_linear(right)

    def _paired(self, left: Linear, right: Linear) -> Linear:
        assert self._pairs is not None
        self._pairs.append((left, right))
        return {-len(self._pairs): {ONE: 1.0}}

    def _division(self, node: Any, args: list[Linear]) -> Linear:
        divisor = _constant(args[1], "divides by a variable")
        return {key: self.algebra.quotient(old, divisor) for key, old in args[0].items()}

    def _power(self, node: Any, args: list[Linear]) -> Linear:
        exponent = certain(_constant(args[1], "has a variable exponent"))
        if exponent == 0:
            return {CONSTANT: {ONE: 1.0}}
        if exponent == 2 and self._may_pair(args[0], args[0]):
            return self._paired(args[0], args[0])
        return args[0] if exponent == 1 else self._call("power", args)

    def _choice(self, node: Any, args: list[Linear]) -> Linear:
        condition, then, other = args
        test = _constant(condition, "tests a variable")
        outcome = certain(test)
        if outcome in (0, 1):
            return then if outcome else other
        return {
            key: self.algebra.apply("if", test, then.get(key, {}), other.get(key, {}))
            for key in then | other
        }

    def _call(self, function: str, args: list[Linear]) -> Linear:
        numbers = [_constant(linear, "is not linear") for linear in args]
        if function not in FUNCTIONS:
            raise _Unsupported("calls an unknown function")
        return {CONSTANT: self.algebra.apply(function, *numbers)}

    def _extreme(self, function: str, node: Any, args: list[Linear]) -> Linear:
        numbers = [_constant(linear, "is not linear") for linear in args]
        return {CONSTANT: reduce(partial(self.algebra.apply, function), numbers)}

    def _below(self, strict: bool, args: list[Linear]) -> Linear:
        return self._call("<" if strict else "<=", args)

    def _between(self, node: Any, args: list[Linear]) -> Linear:
        sides = [self._below(node.strict[0], args[:2]), self._below(node.strict[1], args[1:])]
        return self._product(node, sides)


def _copied(linear: Linear) -> Linear:
    return {key: dict(coefficient) for key, coefficient in linear.items()}


def _is_linear(terms: Linear) -> bool:
    """Whether no term is a product of two linear forms. Those have negative keys."""
    return min(terms, default=CONSTANT) >= CONSTANT


def _is_constant(linear: Linear) -> bool:
    for key, value in linear.items():  # noqa: SIM110 (a generator would slow the compiler down)
        if key != CONSTANT and certain(value) != 0:
            return False
    return True


def _constant(linear: Linear, otherwise: str) -> Coefficient:
    if not _is_constant(linear):
        raise _Unsupported(otherwise)
    return linear.get(CONSTANT, {})
