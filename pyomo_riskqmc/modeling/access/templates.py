"""Each scenario's Pyomo model: the user's, with other numbers for its Params, or one of its own.

A `Template` of either kind gives the `view` for one scenario's values, or the `views` for runs of a
table's rows, whose `numbers` are then arrays over the run. It pickles, with cloudpickle.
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
    """One scenario's model, to be read at once. `numbers` replace the leaves with those ids."""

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
    found = {variable.name: variable for variable in view.plan}
    if not found.keys() >= set(plan_names):  # A study has moved recourse into the plan.
        found = {var.name: var for var in view.model.component_data_objects(pyo.Var)}
    plan = [found[name] for name in plan_names if name in found]
    constrained = [limit_target(view.model, name) for name in expressions]
    return replace(view, plan=plan, constrained_expressions=constrained)


def in_order(view: View, names: Sequence[str]) -> list[Any]:
    """The view's first-stage variables in the order of `names`, which they must match."""
    found = {variable.name: variable for variable in view.plan}
    if differing := sorted(found.keys() ^ set(names)):
        raise InputError(
            f"Every scenario must have the same first-stage variables, but only some have "
            f"{listing(differing)}."
        )
    return [found[name] for name in names]
