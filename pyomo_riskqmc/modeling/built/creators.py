"""An mpi-sppy scenario creator as a `Maker`. mpi-sppy's models are known by their attributes.

A scenario is nothing but its name, so a sample has one column: a number that stands for the name.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ... import _checks
from ..._checks import Array
from ...errors import InputError, listing, shown
from ..access.components import without_repeats
from ..transformation.rewriting import BLOCK

COLUMN = "scenario"
# An endless supply is drawn from the names numbered 1 to this. Creators seed numpy with that
# number, often plus an offset, and numpy takes no seed from 2^32 on.
SUPPLY = 10**9


class Names(tuple[str, ...]):
    """A creator's `value_names`: its one column. It also maps that column's numbers to names.

    Attributes:
        listed: The names by number, or None for an endless supply. A name's number is the one that
            it ends in if all names end in distinct numbers, and otherwise its position.
    """

    listed: dict[int, str] | None
    _supply: Any

    @classmethod
    def of(cls, given: Any) -> "Names":
        """From a list of names, or a function ``(count, start=)`` that gives such lists."""
        names = cls([COLUMN])
        names._supply = given if callable(given) else None
        names.listed = None if callable(given) else _numbered(given)
        return names

    def first_few(self, count: int) -> Array:
        """The values of the first scenarios. A supply starts at 1, since some have no name 0."""
        numbers = list(self.listed or range(1, count + 1))[:count]
        values = np.array(numbers, float)[:, None]
        if len(set(map(self.scenario_name, values))) < len(values):
            raise InputError(
                "An endless supply needs another name for each start, but "
                f"names(1, start=...) gives {listing(list(map(self.scenario_name, values)))}."
            )
        return values

    def scenario_name(self, values: Array) -> str:
        """The name of the scenario with these values."""
        number = float(values[0])
        if not number.is_integer() or number < 0 or (self.listed and number not in self.listed):
            known = f" The numbers are {listing(list(self.listed))}." if self.listed else ""
            raise InputError(f"No scenario of the creator has the number {number:.10g}.{known}")
        if self.listed:
            return self.listed[int(number)]
        try:
            (name,) = self._supply(1, start=int(number))
        except Exception as error:
            raise InputError(
                f"An endless supply needs one name for any start, but names(1, start={number:.0f}) "
                f"failed with {type(error).__name__}: {error}. If the scenarios are limited, list "
                "them all (in a command, leave out --sampled)."
            ) from error
        return str(name)


def _numbered(given: Any) -> dict[int, str]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    names = list(given) if is_list else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            "names must be a list of the scenarios' names, or a function (count, start=) that "
            f"gives such lists, got {shown(names or given)}."
        )
    if isinstance(given, set | frozenset):
        names.sort()  # Each process would have another order.
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Each scenario is named once, but names repeats {listing(twice)}.")
    # A float holds any number of up to 15 digits exactly.
    endings = [re.search(r"(?<![0-9])[0-9]{1,15}$", name) for name in names]
    by_ending = {int(end[0]): name for end, name in zip(endings, names, strict=True) if end}
    return by_ending if len(by_ending) == len(names) else dict(enumerate(names))


@dataclass(frozen=True)
class Creator:
    """``create(name, **keywords)`` returns a scenario's model, with its root node."""

    create: Callable[..., Any]
    keywords: Mapping[str, Any]
    value_names: Names
    title = "scenario creator"

    @classmethod
    def of(cls, create: Any, names: Any, keywords: Any) -> "Creator":
        """From the user's arguments, checked."""
        if not callable(create):
            raise InputError(f"The scenario creator must be a function, got {shown(create)}.")
        if not isinstance(keywords, Mapping | None):
            raise InputError(f"kwargs must be a dict of keywords, got {shown(keywords)}.")
        return cls(create, keywords or {}, Names.of(names))

    def model(self, values: Array) -> Any:
        return self.create(self.value_names.scenario_name(values), **self.keywords)

    def plan(self, model: Any) -> list[Any]:
        nodes = getattr(model, "_mpisppy_node_list", None)
        if not nodes:
            raise InputError(
                "It has no root node, which names the first stage. Call "
                "mpisppy.utils.sputils.attach_root_node in the creator."
            )
        if len(nodes) > 1:
            raise InputError(
                f"It has {len(nodes) + 1} stages (the nodes {listing([n.name for n in nodes])}), "
                "but the library takes two-stage programs only."
            )
        if model.component(BLOCK) is not None:
            raise InputError(
                "It has been rewritten for a risk measure already. Give the creator or module that "
                "was wrapped, and the measure as risk=."
            )
        # As in mpi-sppy's own extensive form, supplementary variables count and surrogates do not.
        root = nodes[0]
        tied = [*root.nonant_vardata_list, *getattr(root, "nonant_ef_suppl_vardata_list", ())]
        surrogates = set(map(id, getattr(root, "surrogate_vardatas", ())))
        return without_repeats([var for var in tied if id(var) not in surrogates])

    def probability(self, model: Any) -> float | None:
        stated = getattr(model, "_mpisppy_probability", None)
        if stated is None or (isinstance(stated, str) and stated == "uniform"):
            return None
        stated = pyo.value(stated, exception=False) if hasattr(stated, "is_fixed") else stated
        probability = _checks.number("Its _mpisppy_probability", stated)
        if probability < 0:
            raise InputError(f"Its _mpisppy_probability is {probability:g}, which is negative.")
        return probability
