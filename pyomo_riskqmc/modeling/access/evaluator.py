"""Evaluating Pyomo expressions at given numbers, or arrays of them, without setting any value."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor
from pyomo.environ import value

Evaluator = Callable[[Any], Any]  # An expression's value, which is NaN where it has none.
# The nodes whose operation takes arrays and Pyomo expressions as well as numbers.
ARITHMETIC = (
    nodes.SumExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
    nodes.NegationExpression,
)


def walker(enter: Callable[[Any], tuple[bool, Any]], combine: Callable[[Any, Any], Any]) -> Any:
    """A function that folds an expression from its leaves up.

    `enter(node)` says whether to descend into the node, and gives its result if not.
    `combine(node, results)` makes a node's result from those of its children.
    """
    return StreamBasedExpressionVisitor(
        initializeWalker=enter, beforeChild=lambda _, child, index: enter(child), exitNode=combine
    ).walk_expression


def evaluator(point: dict[int, Any], otherwise: Callable[[Any], Any] = value) -> Evaluator:
    """A function that evaluates expressions, with the leaves' values by id from `point`.

    `otherwise` gives the value of any other leaf. Named Expressions are cached in `point`.
    """

    def enter(node: Any) -> tuple[bool, Any]:
        if type(node) in native_types:
            return False, math.nan if node is None else node
        if id(node) in point:
            return False, point[id(node)]
        return (True, None) if node.is_expression_type() else (False, otherwise(node))

    def combine(node: Any, args: list[Any]) -> Any:
        if node.is_named_expression_type():
            point[id(node)] = args[0]
            return args[0]
        if np.ndarray not in map(type, args):
            return _applied(node, args)
        with np.errstate(all="ignore"):
            if isinstance(node, ARITHMETIC):
                return node._apply_operation(args)
            return np.vectorize(lambda *numbers: _applied(node, numbers), [float])(*args)

    return walker(enter, combine)


def _applied(node: Any, numbers: Any) -> float:
    try:
        return float(node._apply_operation(numbers))
    except (ArithmeticError, ValueError, TypeError):
        return math.nan  # As in the branch of an Expr_if that is not taken.
