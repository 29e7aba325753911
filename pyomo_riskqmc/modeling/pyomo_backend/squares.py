"""Splitting a convex quadratic expression into a linear part plus squares of linear forms.

`quadratic` then approximates each square by its tangents. A square that the user wrote is kept,
and the other terms are split by an eigendecomposition, which also tests that they are convex.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ..._checks import Array, Indices
from ...engine.form.squares import square_roots
from ...errors import InputError

_LINEAR = (nodes.LinearExpression, nodes.MonomialTermExpression)


class NotConvexQuadratic(InputError):
    """An expression is of a higher degree, or curves the wrong way. The argument says which."""


@dataclass(frozen=True)
class Linear:
    """``constant + sum(factor * z[column])``."""

    terms: dict[int, float]
    constant: float

    def times(self, factor: float) -> "Linear":
        terms = {column: factor * term for column, term in self.terms.items()}
        return Linear(terms, factor * self.constant)


class SquareReader:
    """Reads expressions over the given variables. Each distinct square gets a column after them."""

    def __init__(self, variables: list[Any]) -> None:
        self._column = {id(variable): column for column, variable in enumerate(variables)}
        self._square_column: dict[tuple[Any, ...], int] = {}
        self._roots: dict[tuple[bytes, bytes], list[tuple[Indices, Array]]] = {}
        self.squares: list[Linear] = []  # What each of those columns is the square of.

    @property
    def width(self) -> int:
        """The number of columns so far."""
        return len(self._column) + len(self.squares)

    def cost(self, expression: Any, name: str) -> Linear:
        """An expression that must be convex."""
        return self._with_squares(*self._parts(expression, 1.0, name))

    def row(self, constraint: Any, name: str) -> tuple[Linear, float, float, float]:
        """A convex constraint, its lower and upper limit, and the factor that it was scaled by."""
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        sign = -1.0 if high is None else 1.0
        linear, squares = self._parts(body, sign, name)
        if squares and None not in (low, high):
            raise NotConvexQuadratic(f"{name} is quadratic and limited on both sides")
        lower = -math.inf if None in (low, high) else low
        upper = -low if high is None else high  # A lone lower limit was turned into an upper one.
        room = upper - linear.constant
        if squares and not linear.terms and room > 0:
            # In these units the squares are of size 1, whatever the user's are.
            scaled = [square.times(room**-0.5) for square in squares]
            return self._with_squares(Linear({}, 0.0), scaled), lower, 1.0, sign / room
        return self._with_squares(linear, squares), lower, upper, sign

    def _with_squares(self, linear: Linear, squares: list[Linear]) -> Linear:
        """Add the squares' columns to the linear form, in place, and return it."""
        for square in squares:
            key = (square.constant, *square.terms.items())
            if key not in self._square_column:
                self._square_column[key] = self.width
                self.squares.append(square)
            column = self._square_column[key]
            linear.terms[column] = linear.terms.get(column, 0.0) + 1
        return linear

    def _parts(self, expression: Any, sign: float, name: str) -> tuple[Linear, list[Linear]]:
        """``sign * expression`` as a linear part, and the linear forms whose squares add to it.

        What is written as a square stays one, since expanding (x - 1e8)^2 would lose its digits.
        """
        written, rest = _written_squares(expression, sign)
        if written:
            with suppress(NotConvexQuadratic):
                linear, squares = self._expanded(sum(rest), name)
                roots = (self._linear(base).times(math.sqrt(factor)) for factor, base in written)
                return linear, [*squares, *roots]
        return self._expanded(expression if sign == 1 else -expression, name)

    def _linear(self, repn: Any) -> Linear:
        pairs = zip(repn.linear_vars, repn.linear_coefs, strict=True)
        return Linear({self._column[id(var)]: factor for var, factor in pairs}, repn.constant)

    def _expanded(self, expression: Any, name: str) -> tuple[Linear, list[Linear]]:
        repn = generate_standard_repn(expression, quadratic=True)
        if repn.nonlinear_expr is not None:
            raise NotConvexQuadratic(f"{name} is neither linear nor quadratic")
        if not repn.quadratic_vars:
            return self._linear(repn), []
        cells = [self._column[id(variable)] for pair in repn.quadratic_vars for variable in pair]
        columns, places = np.unique(cells, return_inverse=True)
        factors = np.array(repn.quadratic_coefs, float)
        key = (places.tobytes(), factors.tobytes())  # Scenarios often share a quadratic form.
        if key not in self._roots:
            self._roots[key] = _roots(places, factors, len(columns), name)
        return self._linear(repn), [
            Linear(dict(zip(columns[block].tolist(), root.tolist(), strict=True)), 0.0)
            for block, root in self._roots[key]
        ]


def _written_squares(expression: Any, sign: float) -> tuple[list[tuple[float, Any]], list[Any]]:
    """The terms that are a positive factor times a linear form squared, and the other terms."""
    waiting = [(sign, expression)]
    squares = []
    rest = []
    while waiting:
        factor, node = waiting.pop()
        if type(node) in native_types or node.is_variable_type() or isinstance(node, _LINEAR):
            rest.append(factor * node)
        elif isinstance(node, nodes.SumExpression):
            waiting += [(factor, term) for term in node.args]
        elif isinstance(node, nodes.NegationExpression):
            waiting.append((-factor, node.arg(0)))
        elif multiple := _multiple(node):
            number, inner = multiple
            waiting.append((factor * number, inner))
        elif base := _squared_form(factor, node):
            squares.append((factor, base))
        else:
            rest.append(factor * node)
    return squares, rest


def _multiple(node: Any) -> tuple[float, Any] | None:
    """The number and the expression that a node multiplies, if it does."""
    if isinstance(node, nodes.DivisionExpression) and type(node.arg(1)) in native_types:
        return 1 / node.arg(1), node.arg(0)
    if isinstance(node, nodes.ProductExpression):
        for number, other in node.args, node.args[::-1]:
            if type(number) in native_types:
                return number, other
    return None


def _squared_form(factor: float, node: Any) -> Any:
    """The linear form L, if ``factor * node`` is a positive multiple of ``L**2``. Else None."""
    is_power = isinstance(node, nodes.PowExpression) and type(node.arg(1)) in native_types
    if not (factor > 0 and is_power and node.arg(1) == 2):
        return None
    repn = generate_standard_repn(node.arg(0), quadratic=False)
    return repn if repn.nonlinear_expr is None and repn.linear_vars else None


def _roots(places: Indices, factors: Array, size: int, name: str) -> list[tuple[Indices, Array]]:
    half = sparse.csr_array((factors / 2, (places[::2], places[1::2])), shape=(size, size))
    roots = square_roots(half + half.T)
    if roots is None:
        raise NotConvexQuadratic(f"{name} is not convex: it curves the wrong way")
    return roots


def stacked(forms: list[Linear], width: int) -> tuple[Any, Array]:
    """The forms as the rows of a matrix, and their constants."""
    starts = np.cumsum([0, *(len(form.terms) for form in forms)])
    columns = np.array([column for form in forms for column in form.terms], int)
    factors = np.array([factor for form in forms for factor in form.terms.values()], float)
    matrix = sparse.csr_array((factors, columns, starts), shape=(len(forms), width))
    matrix.eliminate_zeros()
    return matrix, np.array([form.constant for form in forms], float)
