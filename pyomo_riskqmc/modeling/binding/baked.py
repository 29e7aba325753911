"""Refusing a model in which Pyomo has baked in a number that does not suit every scenario.

The transformations of disjunctions (Pyomo.GDP) and `Piecewise` compute plain numbers from the
values that Params have at that moment. Both leave their input on the model, so it can be checked.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.expression_bounds_walker import ExpressionBoundsVisitor
from pyomo.core.base.piecewise import PiecewiseData
from pyomo.core.base.util import flatten_tuple
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.gdp import Disjunct, GDP_Error
from pyomo.gdp.util import get_transformed_constraints
from pyomo.repn import generate_standard_repn

from ... import tolerances
from ..._checks import Array
from ...errors import InputError, listing, short, warn
from ..access.evaluator import evaluator
from ..access.structure import value_or_nan
from .params import data_leaves

# These transformations get their numbers from solves, or merge constraints. We cannot check them.
_UNCHECKED = ("mbigm", "bound_pretransformation", "cuttingplane", "partition_disjuncts")
_USE_BUILDER = "Or build the model for each scenario's numbers, with Program.from_builder."
_USE_BIG_M = "Use gdp.bigm, with a bigM that suits every scenario."

Range = tuple[Any, Any]  # The least and the greatest value, as numbers or as arrays by scenario.


def may_have_baked(model: Any) -> bool:
    """Whether the model has any component that `require_unbaked` looks at."""
    blocks = model.component_objects((pyo.Block, Disjunct), descend_into=pyo.Block)
    return any(block.ctype is Disjunct or isinstance(block, pyo.Piecewise) for block in blocks)


def require_unbaked(model: Any, params: Sequence[Any] = (), columns: Iterable[Array] = ()) -> None:
    """Refuse a baked number that does not suit some scenario.

    `columns` has the values of each of the `params`, by scenario. Other Params keep their values.
    """
    if may_have_baked(model) and (fault := next(_Check(model, params, columns).faults(), "")):
        raise InputError(f"{fault} {_USE_BUILDER}")


def _exceeds(needed: Any, allowed: Any) -> bool:
    return bool(np.any(needed > allowed + tolerances.BAKED_NUMBER * (1 + np.abs(allowed))))


def _leaves_behind(constraint: Any) -> list[Any]:
    """The mutable Params and fixed Vars in a constraint, and in the bounds of its variables."""
    variables = identify_variables(constraint.expr, include_fixed=False)
    bounds = [bound for variable in variables for bound in (variable.lower, variable.upper)]
    return [leaf for part in [constraint.expr, *bounds] for leaf in data_leaves(part)]


def _names(leaves: list[Any]) -> str:
    return listing(list(dict.fromkeys(leaf.name for leaf in leaves)))


class _Check:
    """Looks for unsuitable baked numbers. Each public method yields messages about them."""

    def __init__(self, model: Any, params: Sequence[Any], columns: Iterable[Array]) -> None:
        self._model = model
        self._params = params
        self._numbers = dict(zip(map(id, params), columns, strict=True))
        self._value = evaluator(dict(self._numbers), value_or_nan)

    def faults(self) -> Iterator[str]:
        kinds = (pyo.Block, Disjunct)
        blocks = list(self._model.component_data_objects(kinds, descend_into=kinds))
        added = " ".join(b.local_name for b in blocks if b.local_name.startswith("_pyomo_gdp_"))
        unchecked = [name for name in _UNCHECKED if name in added]
        for block in blocks:
            if isinstance(block, PiecewiseData) and block.active:
                yield from self.piecewise(block)
            elif block.ctype is Disjunct:
                for constraint in block.component_data_objects(pyo.Constraint):
                    yield from self.disjunctive(constraint, block, unchecked)

    def disjunctive(self, constraint: Any, disjunct: Any, unchecked: list[str]) -> Iterator[str]:
        leaves = _leaves_behind(constraint)
        if unchecked and (changing := self._changing(leaves)):
            yield (
                f"gdp.{unchecked[0]} has used the current value of {changing} for "
                f"{constraint.name}, which need not suit other scenarios. {_USE_BIG_M}"
            )
        if not _is_transformed(constraint):
            return
        method = disjunct.transformation_block.parent_block().local_name
        if method.startswith("_pyomo_gdp_bigm") and leaves:
            yield from self.big_m(constraint, _names(leaves))
        elif method.startswith("_pyomo_gdp_hull"):
            yield from self.hull(constraint, disjunct)

    def big_m(self, constraint: Any, data: str) -> Iterator[str]:
        """An estimated M must make the constraint hold wherever its variables meet their bounds."""
        sources = pyo.TransformationFactory("gdp.bigm").get_M_value_src(constraint)
        # For each side: Pyomo's estimate of M, and where the user gave an M instead, if anywhere.
        sides = zip(sources, (constraint.lower, constraint.upper), (-1, 1), strict=True)
        for (estimate, given_in, _), bound, sign in sides:
            if estimate is None or given_in is not None:
                continue
            least, most = self._range(constraint.body)
            needed = sign * ((most if sign > 0 else least) - self._value(bound))
            if _exceeds(needed, sign * self._value(estimate)):
                yield (
                    f"gdp.bigm has estimated M for {constraint.name} from one value of {data}, and "
                    f"it is too small for others: they need up to {short(np.max(needed), 6)}. Give "
                    "it a bigM that suits every scenario."
                )

    def hull(self, constraint: Any, disjunct: Any) -> Iterator[str]:
        """gdp.hull bakes in the body's numbers and the variables' bounds, but not the sides."""
        hull = pyo.TransformationFactory("gdp.hull")
        copied = set()
        for variable in identify_variables(constraint.body):
            if not variable.fixed and "_pyomo_gdp_" not in variable.name:
                yield from self.erased_bounds(variable)
            copy = hull.get_disaggregated_var(variable, disjunct, raise_exception=False)
            if copy is None or copy is variable:
                continue
            copied.add(id(variable))
            if variable.fixed and id(variable) not in self._numbers:
                continue
            least, most = self._bounds(variable)
            low, high = _hull_bounds(hull, variable, copy, disjunct)
            if _exceeds(most, high) or _exceeds(-least, -low):
                yield (
                    f"gdp.hull has confined {variable.name} to its bounds at that moment, "
                    f"[{short(low, 6)}, {short(high, 6)}], but the scenarios need "
                    f"[{short(np.min(least), 6)}, {short(np.max(most), 6)}]. Give it bounds that "
                    "suit every scenario, and write the uncertain ones as constraints."
                )
        in_body = [leaf for leaf in data_leaves(constraint.body) if id(leaf) not in copied]
        if changing := self._changing(in_body):
            yield f"gdp.hull has baked one value of {changing} into {constraint.name}. {_USE_BIG_M}"

    def erased_bounds(self, variable: Any) -> Iterator[str]:
        """gdp.hull overwrites a variable's bounds with their values, and so may erase a Param.

        The Var remembers the bounds that it was declared with, but none that `setub` gave it.
        """
        rule = variable.parent_component()._rule_bounds
        declared: Range = None, None
        if rule is not None and (self._numbers or rule.constant()):
            with suppress(Exception):  # The rule may need what existed only during the build.
                declared = rule(variable.parent_block(), variable.index()) or declared
        present = variable.lower, variable.upper
        sides = zip(present, declared, variable.domain.bounds(), (min, max), strict=True)
        for given, original, of_domain, wider in sides:
            if given is None or list(data_leaves(given)):  # It was set after the transformation.
                continue
            bound = pyo.value(given)
            leaves = list(data_leaves(original))
            # A local variable's bounds are also widened to take in 0.
            known = [self._value(end) for end in (original, of_domain) if end is not None]
            is_known = any(np.all(bound == end) or bound == wider(0, np.max(end)) for end in known)
            if self._changing(leaves) or (leaves and not is_known):
                yield _erased(variable, bound, f"in place of {original}")
            elif not is_known and self._changing(list(self._params)):
                alike = [param for param in self._params if bound and value_or_nan(param) == bound]
                if changing := self._changing(alike):
                    yield _erased(variable, bound, f"which is the current value of {changing}")
                warn(_erased(variable, bound, "and we cannot tell whether it held a Param"))

    def piecewise(self, block: Any) -> Iterator[str]:
        """A Piecewise bakes in its function values, and may rely on the bounds of its argument."""
        values = _function_values(block) if self._numbers else []
        if changing := self._changing([leaf for value in values for leaf in data_leaves(value)]):
            yield (
                f"The Piecewise {block.name} has baked one value of {changing} into its function "
                "values. Write it as constraints that hold the Param itself."
            )
        # A convex or one-piece function has no variables of its own to keep x between its ends.
        x, _ = block.referenced_variables()
        if next(block.component_objects(pyo.Var), None) is not None:
            return
        least, most = self._bounds(x)
        for side, bound, beyond in (
            ("lower", x.lower, _exceeds(-least, -pyo.value(block._domain_pts[0]))),
            ("upper", x.upper, _exceeds(most, pyo.value(block._domain_pts[-1]))),
        ):
            is_kept = hasattr(block, f"simplified_piecewise_domain_constraint_{side}")
            if beyond and not is_kept and self._changing(list(data_leaves(bound))):
                yield (
                    f"The Piecewise {block.name} relies on the {side} bound of {x.name}, which "
                    "lies beyond its breakpoints in some scenarios. Let them cover every scenario."
                )

    def _changing(self, leaves: list[Any]) -> str:
        """The names of those leaves that have another value in some scenario than they have now."""
        uncertain = [leaf for leaf in leaves if id(leaf) in self._numbers]
        return _names(
            [leaf for leaf in uncertain if (self._numbers[id(leaf)] != value_or_nan(leaf)).any()]
        )

    def _bounds(self, variable: Any) -> Range:
        if variable.fixed:
            return self._value(variable), self._value(variable)
        return self._value(variable.lower), self._value(variable.upper)

    def _range(self, body: Any) -> Range:
        """The least and the greatest value of an expression within its variables' bounds."""
        form = generate_standard_repn(body, compute_values=False, quadratic=False)
        if form.nonlinear_expr is not None:
            return self._overall_range(body)
        least = most = self._value(form.constant)
        for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            ends = [self._value(coefficient) * bound for bound in self._bounds(variable)]
            least = least + np.minimum(*ends)
            most = most + np.maximum(*ends)
        return least, most

    def _overall_range(self, body: Any) -> Range:
        """One range for all scenarios, by the interval arithmetic with which Pyomo estimates M."""
        visitor = ExpressionBoundsVisitor()
        for variable in identify_variables(body):
            least, most = self._bounds(variable)
            visitor.leaf_bounds[variable] = float(np.min(least)), float(np.max(most))
        stand_ins = {}
        for key in self._numbers.keys() & set(map(id, data_leaves(body))):
            values = self._numbers[key]
            stand_ins[key] = pyo.Var(bounds=(float(values.min()), float(values.max())))
            stand_ins[key].construct()
        return visitor.walk_expression(replace_expressions(body, stand_ins))


def _erased(variable: Any, bound: float, doubt: str) -> str:
    return (
        f"gdp.hull has left the number {short(bound, 6)} as a bound of {variable.name}, {doubt}. "
        "Declare the Var with bounds= that suit every scenario, and write uncertain ones as "
        "constraints."
    )


def _is_transformed(constraint: Any) -> bool:
    with suppress(GDP_Error):  # It was not active.
        return bool(get_transformed_constraints(constraint))
    return False


def _hull_bounds(hull: Any, variable: Any, copy: Any, disjunct: Any) -> Range:
    """The bounds in the rows ``low * indicator <= copy <= high * indicator``, which omit a 0."""
    rows = hull.get_var_bounds_constraint(copy, disjunct)
    when_chosen = evaluator({}, lambda leaf: 1)
    low = when_chosen(rows["lb"].expr.args[0]) if "lb" in rows else 0
    high = when_chosen(rows["ub"].expr.args[1]) if "ub" in rows else 0
    # Where a constraint is undefined at 0, the copies are measured from another point.
    owner = disjunct.transformation_block.parent_block().parent_block()
    has_points = hasattr(hull, "get_well_defined_points_map")  # Older Pyomos lack them.
    points = hull.get_well_defined_points_map(owner) if has_points else {}
    for disjunction, point in points.items():
        if any(member is disjunct for member in disjunction.disjuncts):
            return low + point[variable], high + point[variable]
    return low, high


def _function_values(block: Any) -> list[Any]:
    """What the user's rule, list or dict gives at the breakpoints, before Pyomo evaluates it."""
    component = block.parent_component()
    rule = component._f_rule
    if isinstance(rule, dict):
        return list(rule[block.index()])
    if not callable(rule):
        return list(rule)
    index = [] if block.index() is None else [block.index()]
    with suppress(Exception):  # The rule may need what existed only while the model was built.
        points = map(pyo.value, block._domain_pts)
        return [rule(component.parent_block(), *flatten_tuple((*index, x))) for x in points]
    return []
