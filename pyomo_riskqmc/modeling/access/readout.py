"""The values of Vars and Expressions in each scenario, for `Evaluation.by_scenario`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ..._checks import Array
from ...errors import InputError, shown
from ..names import suggestion
from .components import Finder, as_lists, members
from .evaluator import evaluator
from .structure import value_or_nan
from .templates import Template

_VALUED = (pyo.Var, pyo.Expression, pyo.Objective, pyo.Param)
_KINDS = (*_VALUED, pyo.Constraint)  # A Constraint's dual comes from the back end.
_ROLE = "by_scenario"


def readable(model: Any, given: Any) -> list[Any]:
    """The components that `given` stands for: components, members, slices, names or lists."""
    given = as_lists(given)
    if isinstance(given, list | IndexedComponent_slice):
        return [component for item in given for component in readable(model, item)]
    if isinstance(given, str):
        return [_named(model, given)]
    if isinstance(given, ComponentBase) and given.ctype in _KINDS:
        return [Finder(model, given.ctype, _ROLE).checked(given)]
    got = given.name if isinstance(given, ComponentBase) else shown(given)
    raise InputError(
        f"{_ROLE} takes Vars, named Expressions, Objectives, mutable Params and Constraints, "
        f"got {got}."
    )


def _named(model: Any, name: str) -> Any:
    for kind in _KINDS:
        with suppress(InputError):
            return next(Finder(model, kind, _ROLE).components(name))
    known = [component.name for component in model.component_objects(_KINDS)]
    raise InputError(
        f"The model has no Var, Expression, Objective, mutable Param or Constraint {name!r}."
        + suggestion(name, known)
    )


def readout(
    template: Template, wanted: Sequence[Any], values: Array, variables: Mapping[str, Array]
) -> Array:
    """One row for each scenario: its objective, and then each of the `wanted` members.

    `variables` gives values by name. Any other free variable has none, which is NaN.
    """
    table = np.full((len(values), 1 + len(wanted)), np.nan)
    for rows, view in template.views(values):
        evaluate = evaluator(dict(view.numbers), partial(_leaf_value, variables, rows))
        for column, part in enumerate([view.objective, *_counterparts(view.model, wanted)]):
            table[rows, column] = evaluate(part)
    return table


def _leaf_value(variables: Mapping[str, Array], rows: slice, leaf: Any) -> Any:
    if leaf.is_variable_type() and leaf.name in variables:
        return variables[leaf.name][rows]
    return value_or_nan(leaf) if leaf.is_fixed() else np.nan


def _counterparts(model: Any, wanted: Sequence[Any]) -> Sequence[Any]:
    """The `wanted` members in this model. A builder makes them anew, so they are found by name."""
    if not wanted or wanted[0].model() is model.model():
        return wanted
    mutable = [part for part in model.component_objects(_VALUED) if getattr(part, "mutable", True)]
    by_name = {member.name: member for component in mutable for member in members(component)}
    return [by_name.get(member.name) for member in wanted]
