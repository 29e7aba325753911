"""Binding the laws in ``uncertainty=`` to the mutable Params, or fixed Vars, that they describe."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from ..._checks import Array
from ...errors import InputError, listing, short, shown, warn
from ...sampling.combinators import Reordered, parts_of
from ...sampling.law import Law
from ...sampling.laws.history import HistoryLaw
from ...sampling.laws.scipy_laws import as_law
from ...sampling.scenarios import Scenarios
from ...tables.labels import label_text
from ..access.components import Finder, as_lists, family_name, members
from . import targets
from .long_format import warn_of_long_format

_INTEGERS = (pyo.Binary, pyo.Boolean, pyo.Integers, pyo.NonNegativeIntegers, pyo.PositiveIntegers)
_MOST_VALIDATED = 2**16  # Calls of the user's rules for one sample, which take about 0.2 seconds.


class _TargetFinder(Finder):
    """Finds mutable Params, and fixed Vars, in which some frameworks keep their data."""

    def accepts(self, component: Any) -> bool:
        return component.ctype in (pyo.Param, pyo.Var)

    def checked(self, component: Any) -> Any:
        super().checked(component)
        variables = members(component) if component.ctype is pyo.Var else []
        if free := [variable.name for variable in variables if not variable.fixed]:
            raise InputError(
                f"{self.role} takes Params, but {free[0]} is a Var, and is not fixed. If it holds "
                "data, fix it. Or give only the members that are fixed."
            )
        return component


def data_leaves(expression: Any) -> Iterator[Any]:
    """The leaves of an expression that may be uncertain: its mutable Params and its fixed Vars."""
    yield from identify_mutable_parameters(expression)
    yield from (variable for variable in identify_variables(expression) if variable.fixed)


class UncertainParams:
    """A model's uncertain `params`, in the order of the scenario columns, and their `source`."""

    def __init__(self, model: Any, uncertainty: Any) -> None:
        self._model = model
        self.params: list[Any] = []
        self._declared: list[tuple[Any, range]] = []  # Each component as given, with its columns.
        finder = _TargetFinder(model, pyo.Param, "uncertainty")
        laws: list[Law] = []
        for target, law in _pairs(uncertainty):
            components = list(finder.components(as_lists(target)))
            params = [param for component in components for param in self._add(component)]
            title = listing([component.name for component in components], most=3)
            if not params:
                raise InputError(f"An uncertain target has no members: {title or 'an empty list'}.")
            with targets.binding_to(title):
                laws += _laws_for(params, law)
        aliases = _aliases(self.params)
        self.source = targets.joint_source("Param", [names[0] for names in aliases], laws, aliases)

    def _add(self, component: Any) -> list[Any]:
        """Give the component's members the next columns, and return them."""
        first = len(self.params)
        self.params += members(component)
        self._declared.append((component, range(first, len(self.params))))
        return self.params[first:]

    def inputs(self) -> dict[str, list[int]]:
        """The columns of each Param, together with its namesakes in indexed Blocks."""
        columns: dict[str, list[int]] = {}
        for column, param in enumerate(self.params):
            columns.setdefault(family_name(param), []).append(column)
        return columns

    def columns_of(self, name: str) -> list[int]:
        """The columns of a Param, or of a member of one."""
        (component,) = _TargetFinder(self._model, pyo.Param, "The sampler").components(name)
        return self._columns(members(component))

    def _columns(self, params: Iterable[Any]) -> list[int]:
        ids = set(map(id, params))
        return [column for column, param in enumerate(self.params) if id(param) in ids]

    def require_current(self) -> None:
        """Refuse Params that were replaced or extended since their laws were given."""
        finder = _TargetFinder(self._model, pyo.Param, "uncertainty")
        for component, columns in self._declared:
            if len(members(finder.checked(component))) != len(columns):
                raise InputError(
                    f"The uncertain Param {component.name} has other members than when it was "
                    "given its law. Make the Program anew."
                )

    def unused_components(self, used: set[int]) -> list[str]:
        """The declared components that have none of the `used` columns."""
        return [component.name for component, columns in self._declared if used.isdisjoint(columns)]

    def unused_members(self, used: set[int]) -> list[str]:
        """The members that the model ignores. Refuses a component that it ignores entirely.

        Being in a named Expression counts as a use, since a limit may be on that.
        """
        if len(used) < len(self.params):
            expressions = self._model.component_data_objects(pyo.Expression, active=True)
            held = [leaf for named in expressions for leaf in data_leaves(named.expr)]
            used = used.union(self._columns(held))
        if unused := self.unused_components(used):
            raise InputError(
                f"The uncertain Param {unused[0]} is in no active constraint, bound, objective or "
                f"Expression, so its law would have no effect. If a rule reads value({unused[0]}), "
                "or another Param is initialised from it, its number was baked in: use the "
                "Param itself."
            )
        return [name for column, name in enumerate(self.source.names) if column not in used]

    def warn_outside_domains(self, scenarios: Scenarios) -> None:
        """Warn of the first Param with values against its ``within=`` or its ``validate=``."""
        validated = {
            id(param)
            for param in self.params
            if getattr(param.parent_component(), "_validate", None)
        }
        for param, column in zip(self.params, scenarios.values.T, strict=True):
            domain = (param if param.is_variable_type() else param.parent_component()).domain
            if fault := _outside(domain, column):
                warn(f"{param.name} is declared within {domain}, but its scenarios {fault}.")
                return
            if id(param) not in validated:
                continue
            for value in _spread(column, _MOST_VALIDATED // len(validated)):
                if not _is_valid(param, value):
                    warn(
                        f"{param.name} is declared with a validate= rule, but its scenarios hold "
                        f"{short(value, 6)}, which breaks it. They are used as they are."
                    )
                    return


def _spread(values: Array, most: int) -> list[float]:
    """At most `most` of the distinct values, evenly spaced in rank, with both extremes."""
    distinct = np.unique(values)
    count = min(len(distinct), max(most, 2))
    return distinct[np.linspace(0, len(distinct) - 1, count).round().astype(int)].tolist()


def _is_valid(param: Any, value: float) -> bool:
    """Whether a value passes ``validate=``. Pyomo's public test would change the model."""
    try:
        param.parent_component()._validate_value(param.index(), value, validate_domain=False)
    except Exception:  # A rule may object by raising anything.
        return False
    return True


def _outside(domain: Any, values: Array) -> str:
    """How the values leave the domain, as the end of a sentence, or nothing if they do not."""
    least, most = (None, None) if domain is pyo.Any else domain.bounds()
    if all(isinstance(end, int | float | None) for end in (least, most)):
        too_low = least is not None and values.min() < least
        too_high = most is not None and values.max() > most
        if too_low or too_high:
            span = f"{short(values.min(), 6)} to {short(values.max(), 6)}"
            return f"run from {span}. They are used as they are"
    if any(domain is integers for integers in _INTEGERS) and (values % 1).any():
        return (
            "are not whole numbers. If they are smoothed, opt out with Discrete(..., smooth=False)"
        )
    listed = _spread(values, min(len(domain) + 1, _MOST_VALIDATED)) if domain.isfinite() else []
    stray = [value for value in listed if value not in domain]
    return f"hold {short(stray[0], 6)}. They are used as they are" if stray else ""


def _pairs(uncertainty: Any) -> Iterable[Sequence[Any]]:
    if isinstance(uncertainty, Mapping):
        return uncertainty.items()
    listed = isinstance(uncertainty, Iterable) and not isinstance(uncertainty, str | ComponentBase)
    pairs = list(uncertainty) if listed else [uncertainty]
    for pair in pairs:
        if not listed or not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(
                "uncertainty must be a list of (Param, law) pairs or a dict keyed by name, but "
                f"holds {pair.name if isinstance(pair, ComponentBase) else shown(pair)}."
            )
    return pairs


def _laws_for(params: list[Any], given: Any) -> list[Law]:
    """Independent laws that together give one number for each of `params`."""
    if isinstance(given, Mapping):
        order = targets.label_order(list(map(label_text, given)), _aliases(params))
        laws = list(given.values())
        given = [laws[at] for at in order]
    if isinstance(given, list | tuple):
        if len(given) != len(params):
            raise InputError(f"There are {len(given)} laws for {len(params)} values.")
        pairs = zip(params, given, strict=True)
        return [law for param, entry in pairs for law in _laws_for([param], entry)]
    law = as_law(given)
    if isinstance(law, HistoryLaw) and law._history.labels:
        return _laws_from_table(params, law)
    # A single number that bears the name of an indexed Param stands for each of its members.
    if law.labels and law.labels != (_common_parent(params),):
        order = targets.label_order(law.labels, _aliases(params))
        if order == sorted(order):
            return [law]
        if law._hints == law.labels:
            raise InputError(
                f"Only some of its inputs have labels, and their order ({listing(law.labels)}) is "
                "not that of the Params, so the order of the others is unclear. Label them too, "
                "with a dict or a Series."
            )
        return [Reordered(law, order)]
    if law._hints:
        targets.require_no_other_order(law._hints, _aliases(params))
    if law.dimension == 1:
        if isinstance(law, HistoryLaw):
            warn_of_long_format(law._history, params)
        return [law] * len(params)
    if law.dimension != len(params):
        raise InputError(f"It gives {law.dimension} numbers for {len(params)} values.")
    return list(parts_of(law))


def _laws_from_table(params: list[Any], law: HistoryLaw) -> list[Law]:
    """One law of the Params' columns, or copies of the column that bears their common name."""
    wanted = _aliases(params)
    parent = _common_parent(params)
    members_named = targets.has_column(law, *(name for names in wanted for name in names))
    if parent is not None and targets.has_column(law, parent) and not members_named:
        shared = targets.law_of_columns(law, [[parent]])
        warn_of_long_format(law._history, params)
        return [shared] * len(params)
    return [targets.law_of_columns(law, wanted)]


def _common_parent(params: Sequence[Any]) -> str | None:
    parents = {param.parent_component().name for param in params}
    return parents.pop() if len(parents) == 1 else None


def _aliases(params: Sequence[Any]) -> list[tuple[str, ...]]:
    """The names that each Param goes by. One without an index takes that of its Block, if any."""
    aliases: list[tuple[str, ...]] = []
    for param in params:
        index = param.index() if param.index() is not None else param.parent_block().index()
        if index is None:
            aliases.append((param.name,))
        else:
            aliases.append(targets.member_aliases(param.name, param.parent_component().name, index))
    return aliases
