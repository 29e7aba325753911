"""Reading a model's objective, constraints and leaves, and refusing what we cannot take."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.piecewise import PiecewiseData

from ...errors import InputError, listing, shown

# By the convention of LP solvers, a bound this large stands for none.
INFINITE_BOUND = 1e20
# Any active component but these would be ignored by the compiler, and so change the answer.
_ALGEBRA = {pyo.Block, pyo.Constraint, pyo.Expression, pyo.ExternalFunction, pyo.Objective, pyo.Var}
_DATA = {pyo.BuildAction, pyo.BuildCheck, pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix}
# These state nothing until a transformation turns them into constraints.
_PASSIVE = {"Port", "Connector", "ContinuousSet", "BooleanVar"}


def require_concrete(model: Any, role: str = "The model") -> None:
    """Refuse anything but a constructed Pyomo model."""
    if not isinstance(model, BlockData):
        raise InputError(f"{role} must be a Pyomo ConcreteModel, got {shown(model)}.")
    if not model.parent_component().is_constructed():
        raise InputError("The model is abstract. Pass model.create_instance(data) instead.")


def active_objective(model: Any) -> Any:
    """The one active objective of a model that has no active component of an unknown kind."""
    kinds = {component.ctype for component in model.component_objects(active=True)}
    for kind in sorted(kinds - _ALGEBRA - _DATA, key=str):
        unknown = next(model.component_data_objects(kind, active=True), None)
        if unknown is not None and kind.__name__ not in _PASSIVE:
            raise InputError(
                f"{unknown.name} is a {kind.__name__}, which the library cannot take. "
                f"{_way_out(unknown)}"
            )
    suffixes = model.component_objects(pyo.Suffix, active=True) if pyo.Suffix in kinds else ()
    for suffix in suffixes:
        if suffix.local_name == "sosno" and any(suffix.values()):
            raise InputError(
                f"The Suffix {suffix.name} declares special ordered sets (SOS), which the library "
                "cannot take. Write them with binary variables, and deactivate the Suffix."
            )
    return only_objective(model)


def _way_out(unknown: Any) -> str:
    block = unknown.parent_block()
    if isinstance(block, PiecewiseData):
        return f'Give the Piecewise {block.name} pw_repn="INC", which uses binary variables.'
    return (
        "Rewrite it as plain constraints, for example with a Pyomo transformation, or "
        "deactivate it."
    )


def only_objective(model: Any) -> Any:
    """The one active objective, whatever else the model holds."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = listing([objective.name for objective in objectives]) or "none"
        raise InputError(f"The model must have exactly one active Objective, but has {names}.")
    return objectives[0]


def sign_of(objective: Any) -> float:
    """1 for a minimised objective, and -1 for a maximised one."""
    return -1.0 if objective.sense == pyo.maximize else 1.0


def require_in_model(leaf: Any, root: Any, place: str) -> None:
    """Refuse a leaf of another model: its Var would pass for recourse, its Param for certain."""
    is_variable = leaf.is_variable_type()
    owner = leaf.model() if is_variable or leaf.is_parameter_type() else None
    if owner is not root and (is_variable or owner is not None):
        raise InputError(
            f"{place} uses {leaf.name}, which is not part of this model. It belongs to "
            "another one, such as the original of a clone, or it was deleted or replaced."
        )


def is_integer(variable: Any) -> bool:
    """Whether a variable is free and integer. Refuses a domain that is no interval."""
    if variable.fixed or variable.is_continuous():
        return False
    if not variable.is_integer():
        raise InputError(
            f"The domain of {variable.name} must be an interval of reals or of integers, got "
            f"{variable.domain}. Model other sets with binary variables."
        )
    return True


def sides_of(constraint: Any) -> tuple[Any, Any, Any]:
    """A constraint's lower side, body and upper side. The sides may be None."""
    try:
        return constraint.to_bounded_expression()
    except ValueError as error:
        raise InputError(f"{error} Write {constraint.name} as two constraints.") from None


def variable_in_bound(place: str) -> InputError:
    """The error for a bound that is no number."""
    return InputError(
        f"A bound of {place} holds a variable that is not fixed. Write it as a constraint."
    )


def value_or_nan(leaf: Any) -> float:
    """The present value of a Param or a variable, or NaN if it has none."""
    number = pyo.value(leaf, exception=False)
    return math.nan if number is None else number


def known_value(leaf: Any) -> float:
    """The value of a certain Param, a unit or a fixed variable."""
    number = pyo.value(leaf, exception=False)
    try:
        return float(number)
    except (TypeError, ValueError):
        kind = "fixed variable" if leaf.is_variable_type() else "Param"
        way_out = "" if leaf.is_variable_type() else ", or declare it as uncertain"
        raise InputError(
            f"The {kind} {leaf.name} has no numeric value. Give it one{way_out}."
        ) from None
