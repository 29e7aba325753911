"""Which stage each variable and constraint falls in, and where each uncertain value enters.

A *family* is a component, together with its namesakes in the other members of indexed Blocks.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from ..._checks import Array
from ...modeling.access.components import family_name
from ...modeling.access.templates import Template
from .model_data import COST, OF_OBJECTIVE, DataItem, arguments_by_item, data_items, params_by_item

Families = dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class Stages:
    """A program's parts by stage. The first five fields are those of a `Check`.

    Attributes:
        suspects: The families with recourse that look like forgotten first-stage variables, with
            the names of their components.
        contracts: The suspects that resemble forward contracts. They count only if the recourse
            stays complete when they are decided in advance.
    """

    first_stage: Families
    recourse: Families
    first_stage_constraints: Families
    recourse_constraints: Families
    uncertain: Families
    suspects: Families
    contracts: frozenset[str]

    @classmethod
    def of(cls, template: Template, inputs: Mapping[str, Sequence[int]], probes: Array) -> "Stages":
        """`inputs` has each uncertain family's columns. `probes` are some distinct scenarios."""
        view = template.view(probes[0])
        items = list(data_items(view))
        planned = set(map(id, view.plan))
        if view.numbers:
            inputs_by_item = params_by_item(view, items, inputs)
        else:
            inputs_by_item = arguments_by_item(template, inputs, probes)
        places: dict[str, dict[str, None]] = {name: {} for name in inputs}
        uncertain = [item for item in items if inputs_by_item.get(item.key)]
        for item in uncertain:
            for name in inputs_by_item[item.key]:
                places[name][f"{item.role} {family_name(item.component)}"] = None
        recourse = {id(v): v for item in items for v in item.variables if id(v) not in planned}
        with_recourse = [item for item in items if not planned.issuperset(map(id, item.variables))]
        second_stage = {id(item.component) for item in uncertain + with_recourse}
        rows = list(view.model.component_data_objects(pyo.Constraint, active=True))
        clues = _Clues(items, uncertain, recourse.keys())
        bookkeeping = clues.bookkeeping()
        exposed = clues.families_in(uncertain)
        contracts = (clues.contracts(view.objective.sense) & exposed) - bookkeeping
        reacting = (exposed | bookkeeping) - contracts
        first_stage = _families(view.plan)
        components = {id(v.parent_component()): v.parent_component() for v in recourse.values()}
        return cls(
            first_stage=first_stage,
            recourse=_families(recourse.values()),
            first_stage_constraints=_families(row for row in rows if id(row) not in second_stage),
            recourse_constraints=_families(row for row in rows if id(row) in second_stage),
            uncertain={name: tuple(where) for name, where in places.items()},
            suspects={
                family: names
                for family, names in _families(components.values()).items()
                if family in first_stage or family not in reacting
            },
            contracts=frozenset(contracts - first_stage.keys()),
        )


@dataclass(frozen=True)
class _Clues:
    """What speaks for and against each family being recourse. `recourse` has its variables' ids."""

    items: Sequence[DataItem]
    uncertain: Sequence[DataItem]
    recourse: Collection[int]

    def families_in(self, items: Iterable[DataItem]) -> set[str]:
        """The recourse families that these items bear on."""
        return {name for item in items for name in self._names(item)}

    def bookkeeping(self) -> set[str]:
        """The families that an equation holds twice, as a stock's does, or holds at no cost."""
        priced = self.families_in(item for item in self.items if item.role in OF_OBJECTIVE)
        families = set()
        for item in filter(_in_equation, self.items):
            counts = Counter(self._names(item))
            if len(counts) > 1:
                families |= {
                    name for name, count in counts.items() if count > 1 or name not in priced
                }
        return families

    def contracts(self, sense: int) -> set[str]:
        """The families that trade at known prices and need no planned capacity, as forwards do.

        They either earn, or stand in an equation beside something whose price is uncertain.
        """
        families = self.families_in
        floating = families(item for item in self.uncertain if item.role in OF_OBJECTIVE)
        costs = [item for item in self.items if item.role == COST]
        known = [cost for cost in costs if not floating & families([cost])]
        earning = families(c for c in known if sense * (pyo.value(c.numbers[0], False) or 0) < 0)
        equations = filter(_in_equation, self.uncertain)
        hedging = families(row for row in equations if floating & families([row])) & families(known)
        tied = families(item for item in self.items if len(self._names(item)) < len(item.variables))
        capped = families(item for item in self.uncertain if not _in_equation(item))
        return (earning | hedging) - tied - capped

    def _names(self, item: DataItem) -> list[str]:
        return [family_name(one) for one in item.variables if id(one) in self.recourse]


def _in_equation(item: DataItem) -> bool:
    return getattr(item.component, "equality", False)


def _families(parts: Iterable[Any]) -> Families:
    members = defaultdict(list)
    for part in parts:
        members[family_name(part)].append(part.name)
    return {family: tuple(names) for family, names in members.items()}
