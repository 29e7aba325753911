"""Each scenario's Pyomo model: the user's, with other numbers for its Params, or one of its own.

A `Template` of either kind gives the `view` for one scenario's values. For a table of scenarios,
`views` gives slices of its rows, each with a view. A shared model takes all rows in one slice, and
its `numbers` are then arrays. A template pickles, with cloudpickle.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo

from ..._checks import Array
from ...errors import InputError, listing
from .components import limit_target


@dataclass(frozen=True)
class View:
    """One scenario's model. `numbers` replace the leaves with those ids.

    Read it before asking for the next view, since a builder may reuse its model.
    """

    model: Any
    objective: Any
    plan: Sequence[Any]
    constrained_expressions: Sequence[Any]
    numbers: Mapping[int, Any]


@dataclass(frozen=True)
class ModelTemplate:
    """One model for all scenarios, whose uncertain Params are read as each one's values."""

    shared: View
    params: Sequence[Any]
    value_names: tuple[str, ...]

    def view(self, values: Array) -> View:
        return self._with(values.tolist())

    def views(self, table: Array) -> Iterator[tuple[slice, View]]:
        yield slice(None), self._with(table.T)

    def _with(self, numbers: Any) -> View:
        return replace(self.shared, numbers=dict(zip(map(id, self.params), numbers, strict=True)))


@dataclass(frozen=True)
class BuiltTemplate:
    """A model for each scenario, in which the plan and the limits' expressions go by name.

    `built` gives the view of a scenario's model with its own first stage.
    """

    built: Callable[[Array], View]
    value_names: tuple[str, ...]
    plan_names: tuple[str, ...]
    constrained_expressions: tuple[str, ...]

    def view(self, values: Array) -> View:
        return restaged(self.built(values), self.plan_names, self.constrained_expressions)

    def views(self, table: Array) -> Iterator[tuple[slice, View]]:
        return ((slice(at, at + 1), self.view(row)) for at, row in enumerate(table))


Template = ModelTemplate | BuiltTemplate


def restaged(view: View, plan_names: Sequence[str], expressions: Sequence[str]) -> View:
    """The view whose plan and constrained expressions are its components with these names."""
    by_name = {variable.name: variable for variable in view.plan}
    if not by_name.keys() >= set(plan_names):  # A study has moved recourse into the plan.
        by_name = {var.name: var for var in view.model.component_data_objects(pyo.Var)}
    plan = [by_name[name] for name in plan_names if name in by_name]
    constrained = [limit_target(view.model, name) for name in expressions]
    return replace(view, plan=plan, constrained_expressions=constrained)


def in_order(view: View, names: Sequence[str]) -> list[Any]:
    """The view's first-stage variables in the order of `names`, which they must match."""
    by_name = {variable.name: variable for variable in view.plan}
    if differing := sorted(by_name.keys() ^ set(names)):
        raise InputError(
            f"Every scenario must have the same first-stage variables, but only some have "
            f"{listing(differing)}."
        )
    return [by_name[name] for name in names]
