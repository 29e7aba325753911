"""Finding the components of a model that a user gives, as objects, slices, names or lists."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Number
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from ...errors import InputError, listing, shown
from ..names import NameIndex, plain, shortened, suggestion

_LONGEST_PARENT = 1000  # Each bracket in a name costs a look-up, so only its start is searched.


def family_name(part: Any) -> str:
    """The name of a member's component, with ``[*]`` for the index of each Block around it."""
    names = [part.parent_component().local_name]
    block = part.parent_block()
    while block is not None and block.parent_block() is not None:
        component = block.parent_component()
        names.append(component.local_name + ("[*]" if component.is_indexed() else ""))
        block = block.parent_block()
    return ".".join(reversed(names))


def plan_variables(model: Any, first_stage: Any) -> list[Any]:
    """The variables that `first_stage` stands for, each once."""
    components = Finder(model, pyo.Var, "first_stage").components(first_stage)
    return without_repeats([var for component in components for var in members(component)])


def without_repeats(components: Sequence[Any]) -> list[Any]:
    """Each component once, in order. Pyomo's members cannot be hashed, so they go by their ids."""
    return list(dict(zip(map(id, components), components, strict=True)).values())


def limit_target(model: Any, given: Any) -> Any:
    """What a limit is on: an expression itself, or the Expression or the Var with that name."""
    if isinstance(given, str):
        with suppress(InputError):
            return next(Finder(model, pyo.Var, "A limit").components(given))
        return next(Finder(model, pyo.Expression, "A limit").components(given))
    if isinstance(given, ComponentBase) and given.ctype in (pyo.Var, pyo.Expression):
        return given
    if not (hasattr(given, "is_numeric_type") and given.is_numeric_type()):
        is_constraint = getattr(given, "ctype", None) is pyo.Constraint
        hint = " To let a constraint fail now and then, use Chance." if is_constraint else ""
        raise InputError(
            f"A limit must be on an Expression, a Var or its name, got {shown(given)}.{hint}"
        )
    return given


def expression_name(expression: Any) -> str:
    """A component's name, or the start of a bare expression's text."""
    if isinstance(expression, str | ComponentBase):
        return str(getattr(expression, "name", expression))
    return shortened(str(expression))


def as_lists(given: Any) -> Any:
    """`given` with every iterator in it read into a list, so that it can be resolved again."""
    if isinstance(given, str | bytes | ComponentBase | IndexedComponent_slice):
        return given
    if isinstance(given, Mapping):
        given = given.values()
    return list(map(as_lists, given)) if isinstance(given, Iterable) else given


@dataclass(frozen=True)
class Finder:
    """Finds components of one `kind` in a model. `role` is what messages call the user's input."""

    model: Any
    kind: type
    role: str

    def components(self, given: Any) -> Iterator[Any]:
        """The components and members that `given` stands for, in order. Apply `as_lists` first."""
        if isinstance(given, str):
            yield self.checked(self._named(given))
        elif isinstance(given, ComponentBase):
            yield self.checked(given)
        elif isinstance(given, list | IndexedComponent_slice):
            items = list(given)
            if not items and not isinstance(given, list):
                raise InputError(f"{self.role} holds a slice that matches nothing: {given}.")
            for item in items:
                yield from self.components(item)
        elif isinstance(given, Number) and self.kind is pyo.Param:
            raise InputError(
                f"{self.role} holds the plain number {given}, which is what a member of an "
                f"immutable Param is{self._examples(given)}. Declare the Param with mutable=True."
            )
        else:
            got = given if hasattr(given, "is_expression_type") else shown(given)
            kind = self.kind.__name__
            raise InputError(f"{self.role} takes {kind}s, their members or their names, got {got}.")

    def accepts(self, component: Any) -> bool:
        return component.ctype is self.kind

    def _examples(self, number: Number) -> str:
        """The members of immutable Params that hold this very number, for a message."""
        names = [
            f"{param.name}[{index}]"
            for param in self.model.component_objects(pyo.Param)
            if param.is_indexed() and not param.is_reference() and not param.mutable
            for index, held in param.sparse_items()
            if held is number
        ]
        return f" (such as {listing(names)})" if names else ""

    @cached_property
    def _by_name(self) -> dict[str, Any]:
        # Pyomo's find_component unpickles parts of a name, so it must not see users' text.
        exact = {component.name: component for component in self.model.component_objects()}
        return {plain(name): component for name, component in exact.items()} | exact

    def _named(self, name: str) -> Any:
        """The component or member with this name: as it is written, or else in its `plain` form."""
        if name.isidentifier() and self.model.parent_block() is None:  # Saves listing all names.
            component = self.model.component(name)
            if component is not None:
                return component
        known = self._by_name
        for spelling in name, plain(name):
            if spelling in known:
                return known[spelling]
        candidates = [key for key, component in known.items() if self.accepts(component)]
        # It may be a member. Any of its brackets may be the one that opens the index.
        brackets = [at for at, letter in enumerate(name[:_LONGEST_PARENT]) if letter == "["]
        for bracket in brackets:
            parent = known.get(plain(name[:bracket]))
            if parent is None or not parent.is_indexed() or not name.endswith("]"):
                continue
            if parent.ctype is pyo.Block and "]." in name[bracket:]:  # Such as b in b[u].x[1].
                continue
            if not self.accepts(parent) or not getattr(parent, "mutable", True):
                self.checked(parent)  # Refuses it, with the reason.
            by_name = {member.name: member for member in members(parent)}
            if name in by_name:
                return by_name[name]
            candidates = list(by_name)
            alike = NameIndex(candidates, plain).find(name)
            if len(alike) == 1:
                return by_name[candidates[alike[0]]]
        nested = [key for key in candidates if key.endswith(f".{name}")]
        hint = f" Did you mean {nested[0]}?" if nested else suggestion(name, candidates)
        raise InputError(
            f"{self.role} names {name!r}, but the model has no such {self.kind.__name__}.{hint}"
        )

    def checked(self, component: Any) -> Any:
        """The component, if it is of the right kind and is still part of the model."""
        if not self.accepts(component):
            indicator = component.name.endswith(".indicator_var")
            hint = " Give its binary_indicator_var." if indicator else ""
            raise InputError(
                f"{self.role} takes {self.kind.__name__}s, but {component.name} is a "
                f"{component.ctype.__name__}.{hint}"
            )
        if component.is_indexed() and component.is_reference():
            for member in component.values():
                self.checked(member)
            return component
        if component.model() is None:
            raise InputError(
                f"{self.role} holds {component.name}, which is not part of the model. If it was "
                "deleted or replaced, make the Program anew."
            )
        if component.model() is not self.model.model():
            raise InputError(
                f"{self.role} holds {component.name}, which belongs to another model. "
                "Give this model's own component, or its name."
            )
        if component.ctype is pyo.Param and not component.parent_component().mutable:
            raise InputError(
                f"The uncertain Param {component.name} is immutable, so its value is baked into "
                "the model. Declare it with mutable=True."
            )
        return component


def members(component: Any) -> list[Any]:
    """The members of an indexed component in the order of its index, or the component itself.

    A Param's members include those that Pyomo makes only on first use, unless the Param is sparse:
    it has values for some indices, and no default for the others.
    """
    if not component.is_indexed():
        return [component]
    if component.ctype is pyo.Param and not component.is_reference():
        has_values = any(
            member(exception=False) is not None for member in component.sparse_values()
        )
        is_sparse = has_values and component.default() is pyo.Param.NoValue
        if component.index_set().isfinite() and not is_sparse:
            return [component[index] for index in component.index_set()]
    return list(component.values())
