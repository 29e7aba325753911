"""Finding the components that a user points at, and checking what a model is made of."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from numbers import Number
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ..errors import InputError, listing

# Anything else that is active would be ignored by the compiler, and so change the answer.
_UNDERSTOOD = {
    pyo.Block,
    pyo.BuildAction,
    pyo.BuildCheck,
    pyo.Constraint,
    pyo.Expression,
    pyo.ExternalFunction,
    pyo.Objective,
    pyo.Param,
    pyo.RangeSet,
    pyo.Set,
    pyo.SetOf,
    pyo.Suffix,
    pyo.Var,
}
_PASSIVE = {"Port", "Connector", "ContinuousSet", "BooleanVar"}


def plain(name: str) -> str:
    """A name without the quotes and blanks that people put in or leave out of indices."""
    return name.replace("'", "").replace('"', "").replace(", ", ",").strip()


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    nearest = difflib.get_close_matches(name[:200], list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def require_concrete(model: Any) -> None:
    """Refuse anything but a constructed Pyomo model."""
    if not isinstance(model, BlockData):
        raise InputError(f"The model must be a Pyomo ConcreteModel, got {reprlib.repr(model)}.")
    if not model.parent_component().is_constructed():
        raise InputError("The model is abstract. Pass model.create_instance(data) instead.")


def active_objective(model: Any) -> Any:
    """The one active objective of a model that has no active component of an unknown kind."""
    for kind in sorted(model.collect_ctypes(active=True) - _UNDERSTOOD, key=str):
        found = next(model.component_data_objects(kind, active=True), None)
        if found is not None and kind.__name__ not in _PASSIVE:
            raise InputError(
                f"{found.name} is a {kind.__name__}, which the compiler cannot take. Rewrite it as "
                "linear constraints, for example with a Pyomo transformation, or deactivate it."
            )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = listing([objective.name for objective in objectives]) or "none"
        raise InputError(f"The model must have exactly one active Objective, but has {names}.")
    return objectives[0]


class Finder:
    """Resolves components, members, slices, names and lists of these, of one kind in one model."""

    def __init__(self, model: Any, kind: type, role: str) -> None:
        self._model, self._kind, self._role = model, kind, role

    def components(self, given: Any) -> Iterator[Any]:
        """The components and members that `given` stands for, in its order."""
        if isinstance(given, str):
            yield self._checked(self._named(given))
        elif isinstance(given, ComponentBase):
            yield self._checked(given)
        elif isinstance(given, Iterable | IndexedComponent_slice) and not isinstance(given, bytes):
            for item in given.values() if isinstance(given, Mapping) else given:
                yield from self.components(item)
        elif isinstance(given, Number) and self._kind is pyo.Param:
            raise InputError(
                f"{self._role} holds the plain number {given}, which is what a member of an "
                f"immutable Param is{self._holders(given)}. Declare the Param with mutable=True."
            )
        else:
            shown = given if hasattr(given, "is_expression_type") else reprlib.repr(given)
            raise InputError(
                f"{self._role} takes {self._kind.__name__}s, their members or their names, "
                f"got {shown}."
            )

    def _holders(self, number: Number) -> str:
        names = [
            f"{param.name}[{index}]"
            for param in self._model.component_objects(pyo.Param)
            if not param.mutable and param.is_indexed()
            for index, held in param.sparse_items()
            if held is number
        ]
        return f" (such as {listing(names)})" if names else ""

    @cached_property
    def _by_name(self) -> dict[str, Any]:
        # Pyomo's find_component unpickles parts of a name, so it must not see users' text.
        found: dict[str, Any] = {}
        for component in self._model.component_objects(self._kind):
            found[component.name] = component
            if component.is_indexed() and getattr(component, "mutable", True):
                found.update((member.name, member) for member in members(component))
        return found

    def _named(self, name: str) -> Any:
        if name in self._by_name:
            return self._by_name[name]
        alike = [known for known in self._by_name if plain(known) == plain(name)]
        if len(alike) == 1:
            return self._by_name[alike[0]]
        parent = self._by_name.get(name.rpartition("[")[0])
        if parent is not None and not getattr(parent, "mutable", True):
            return parent  # To be refused as immutable.
        raise InputError(
            f"{self._role} names {name!r}, but the model has no such {self._kind.__name__}."
            + suggestion(name, self._by_name)
        )

    def _checked(self, component: Any) -> Any:
        if component.ctype is not self._kind:
            raise InputError(
                f"{self._role} takes {self._kind.__name__}s, but {component.name} is a "
                f"{component.ctype.__name__}."
            )
        if component.model() is not self._model.model():
            raise InputError(
                f"{self._role} holds {component.name}, which belongs to another model. "
                "Give this model's own component, or its name."
            )
        if self._kind is pyo.Param and not component.parent_component().mutable:
            raise InputError(
                f"The uncertain Param {component.name} is immutable, so its value is baked into "
                "the model. Declare it with mutable=True."
            )
        return component


def members(component: Any) -> list[Any]:
    """The members of an indexed component in the order of its index, or the component itself."""
    if not component.is_indexed():
        return [component]
    if component.ctype is pyo.Param and component.index_set().isfinite():
        return [component[index] for index in component.index_set()]  # Unset members too.
    return list(component.values())
