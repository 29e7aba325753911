"""A program from an mpi-sppy scenario creator: with its own scenarios, or with the user's laws."""

import math
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.param import ParamData

from .. import _checks
from .._checks import Array
from ..backend import Backend, SampledProblem
from ..errors import InputError, warn
from ..parallel.workers import Workers
from ..sampling.laws.empirical import Empirical
from ..sampling.parsing import UNNAMED
from ..sampling.points.base import PointSet
from ..sampling.points.basic import MonteCarlo
from ..sampling.sampler import Exact, Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.source import Source
from .built.backend import BuiltBackend
from .built.builds import Builds
from .built.creators import COLUMN, Creator
from .built.name_laws import EndlessNames, ListedNames
from .built.numbers import Key, place_of
from .built_reader import BuiltReader
from .compiler.linear import NotLinear
from .readers import PROBES, DataTable

_MODELS_MATCHED = 8  # A number takes a Param's name if the two are equal in this many models.


def _params_of(model: Any) -> dict[str, float]:
    """The values of a model's Params, by name."""
    values = {}
    for param in model.component_objects(pyo.Param):
        for index, held in param.sparse_items():
            value = held(exception=False) if isinstance(held, ParamData) else held
            if isinstance(value, Real):
                values[param.name + (index_repr(index) if param.is_indexed() else "")] = float(
                    value
                )
    return values


@dataclass(frozen=True)
class _NameColumn:
    """The `Uncertain` of a creator: one column, whose number stands for a scenario's name."""

    source: Source

    def inputs(self) -> dict[str, list[int]]:
        return {COLUMN: [0]}

    def columns_of(self, name: str) -> list[int]:
        return self.inputs().get(name, [])


class CreatorReader(BuiltReader):
    """Reads a creator's own scenarios, of which nothing is known but their models."""

    def __init__(self, creator: Creator, convex: bool) -> None:
        self._creator = creator
        self._convex = convex
        self._load()

    def _load(self) -> None:
        names = self._creator.value_names
        builds = Builds(self._creator, self.probes()[0])
        listed = names.first_few(len(names.listed)) if names.listed else None
        law = EndlessNames() if listed is None else ListedNames(builds, listed)
        column = _NameColumn(Source(law, (COLUMN,), [(COLUMN,)]))
        self._start(builds)
        super().__init__(column, self._creator.plan(self.model), self._convex)
        if listed is None:
            self._require_equally_likely()
        self.backend("highs")  # Refuses a faulty model at once.

    def probes(self) -> Array:
        return self._creator.value_names.first_few(PROBES)

    def _require_equally_likely(self) -> None:
        probes = self.probes()
        first, *others = (changes.probability for changes in self._builds.changes(probes))
        for values, other in zip(probes[1:], others, strict=True):
            if not math.isclose(other or 0, first or 0):
                raise InputError(
                    "The names of an endless supply are equally likely draws, but "
                    f"{self._builds.describe(probes[0])} states the probability {first} and "
                    f"{self._builds.describe(values)} states {other}. List all the names instead "
                    "(in a command, leave out --sampled)."
                )

    def suited(self, sampler: Sampler, n: int | None = None, deadline: float = math.inf) -> Sampler:
        count = self.source.law.outcome_count
        if sampler is UNNAMED and count is None:
            return MonteCarlo()
        if sampler is UNNAMED and count and n is not None and count <= _checks.whole("n", n):
            return Exact()
        if count is None and isinstance(sampler, PointSet) and not sampler.iid:
            warn(
                f"The creator makes its own draws, so '{sampler}' does no better than Monte Carlo. "
                "For it to pay, give laws for the creator's Params, as uncertainty=."
            )
        return super().suited(sampler, n, deadline)

    def aligned(self, given: Scenarios | Empirical) -> Scenarios:
        scenarios = super().aligned(given)
        for values in scenarios.values:
            self._creator.value_names.scenario_name(values)  # Refuses a number without a name.
        return scenarios

    def prepare(self, backend: Backend, workers: Workers, scenarios: Scenarios | None) -> None:
        law = self.source.law
        if scenarios is None and isinstance(law, ListedNames):  # A draw needs all probabilities.
            self._builds.prepare(law.values, (), workers)
        super().prepare(backend, workers, scenarios)

    def averaged(self) -> SampledProblem:
        """A name has no mean, so each number of the models is averaged instead."""
        law = self.source.law
        obstacle = "an endless supply has no known mean"
        if isinstance(law, ListedNames):
            obstacle = "the models are not linear, or differ in their rows or variables"
            with suppress(NotLinear):
                return self._built_backend("highs", ()).averaged(Scenarios(*law.outcomes()))
        raise InputError(
            f"The VSS needs a mean scenario, but {obstacle}. For a list of linear models that "
            "differ in numbers only, those are averaged. Otherwise give laws, as uncertainty=."
        )

    def data_behind(self, backend: Backend, scenarios: Scenarios) -> DataTable:
        """The numbers in which linear models differ, since a scenario's name explains nothing."""
        numbers: dict[Key, Array] = {}
        if isinstance(backend, BuiltBackend):
            with suppress(NotLinear):
                numbers = backend.stack(scenarios.values).random_in(scenarios.values)
        numbers_by_name = self._by_param(numbers, scenarios.values) if numbers else {}
        names = list(numbers_by_name)
        groups = defaultdict(list)
        for column, name in enumerate(names):
            groups[re.sub(r"\[.*?\]", "", name)].append(column)
        table = np.reshape(list(numbers_by_name.values()), (len(names), len(scenarios))).T
        return names, table, dict(groups)

    def _by_param(self, numbers: dict[Key, Array], values: Array) -> dict[str, Array]:
        """The numbers by name: the Param that each one copies, or else its place in the model.

        A number copies a Param if it equals that Param alone, up to sign, in the first few models.
        """
        few = slice(_MODELS_MATCHED)
        models = (self._builds.view(row).model for row in values[few])
        params = [_params_of(model) for model in models]
        params_by_values = defaultdict(list)
        for name in params[0]:
            params_by_values[tuple(in_model.get(name) for in_model in params)].append(name)
        named: dict[str, Array] = {}
        for key, column in numbers.items():
            copies = [
                (name, sign * column)
                for sign in (1, -1)
                for name in params_by_values[tuple((sign * column[few]).tolist())]
            ]
            varies = np.ptp(column[few]) > 0
            if varies and len(copies) == 1 and copies[0][0] not in named:
                named.update(copies)
            else:
                named[place_of(key).removeprefix("the ")] = column
        return named

    def identity(self) -> object:
        names = self._creator.value_names
        return names.listed or list(map(names.scenario_name, self.probes()))
