"""A scenario creator whose mutable Params, or fixed Vars, get laws in place of its own draws.

The first scenario's model then stands for all. That is right only if the creator's models differ in
nothing else, so we compare them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from .._checks import Array
from ..errors import InputError, describe_scenario, listing
from .access.structure import sign_of
from .access.templates import View, in_order
from .built.creators import Creator
from .built.makers import made, naming_scenario
from .built.numbers import Numbers, difference
from .built.reading import numbers_of
from .model_reader import ModelReader

_COMPARED = 32  # The models of an endless supply that are compared. A list's are all compared.


class CreatorWithLaws(ModelReader):
    """A `ModelReader` of the first scenario's model."""

    def __init__(self, creator: Creator, uncertainty: Any, convex: bool) -> None:
        names = creator.value_names
        first, *others = names.first_few(len(names.listed or ()) or _COMPARED)
        view = made(creator, first)
        super().__init__(view.model, view.plan, uncertainty, convex)
        probe = self.probes()[0]
        for values in others:
            real = made(creator, values)
            with naming_scenario(creator, values):
                mismatch = next(filter(None, self._differences(real, probe)), "")
            if mismatch:
                raise InputError(
                    f"With the same values of {listing(list(self.inputs()))}, the models of "
                    f"{describe_scenario(names, first)} and {describe_scenario(names, values)} "
                    f"still differ: {mismatch}. Either other data are uncertain too, and need "
                    "laws, or the creator has baked a value in. Use the Param itself in every "
                    "rule, and not value(...) of it, or the number that it came from."
                )

    def _differences(self, real: View, probe: Array) -> Iterator[str]:
        """How a real model differs from the first: at its own uncertain values, and at a probe's.

        The probe shows what its own values hide, such as other data that they multiply by 0.
        """
        template = self.template(())
        if real.model is self.model:
            raise InputError("The creator must make a new model for each name.")
        if sign_of(real.objective) != sign_of(template.shared.objective):
            raise InputError("Every scenario must have the same sense.")
        real = replace(real, plan=in_order(real, [variable.name for variable in self.plan()]))
        params = self._counterparts(real.model)
        stated = [pyo.value(param, exception=False) for param in params]
        trials = [probe.tolist()] if None in stated else [stated, probe.tolist()]
        for numbers in trials:
            ours = _numbers_at(template.shared, template.params, numbers)
            yield difference(ours, _numbers_at(real, params, numbers))

    def _counterparts(self, model: Any) -> list[Any]:
        """The uncertain Params or fixed Vars of another of the creator's models."""
        components = {part.name: part for part in model.component_objects((pyo.Param, pyo.Var))}
        counterparts = []
        for param in self._uncertain.params:
            component = components.get(param.parent_component().name)
            if component is None or param.index() not in component.index_set():
                raise InputError(f"It has no {param.name}, which is uncertain.")
            member = component[param.index()]
            if not (hasattr(member, "is_fixed") and member.is_fixed()):
                raise InputError(f"Its {param.name} is neither a mutable Param nor a fixed Var.")
            counterparts.append(member)
        return counterparts


def _numbers_at(view: View, params: Any, values: list[float]) -> Numbers:
    """A model's numbers at these values of its Params.

    Named Expressions are included, since a limit or a table may read them.
    """
    named = view.model.component_data_objects(pyo.Expression, active=True)
    expressions = [expression for expression in named if expression.expr is not None]
    numbers = dict(zip(map(id, params), values, strict=True))
    return numbers_of(replace(view, numbers=numbers, constrained_expressions=expressions))
