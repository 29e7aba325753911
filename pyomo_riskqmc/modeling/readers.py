"""A `Reader` is what stands behind a `Program`: it draws scenarios and chooses the back end.

`model_reader` fills it in for a model with uncertain Params. `builder_reader` and `creator_reader`
do so for functions that build each scenario's model.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, Protocol, Self

import numpy as np

from .. import _checks
from .._checks import Array
from ..backend import Backend, OutOfTime, SampledProblem
from ..engine.backend import MatrixBackend
from ..errors import InputError, listing
from ..parallel.workers import Workers
from ..risk.polyhedral import Mean
from ..sampling.laws.empirical import Empirical
from ..sampling.points.basic import LatinHypercube, MonteCarlo
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.source import Source
from ..sampling.streams import Stream
from .access.components import as_lists, plan_variables
from .access.templates import Template
from .binding.targets import label_order, rows_for
from .coordinate_ranking import ranked_coordinates
from .importance_fit import Goal, fitted_importance
from .pyomo_backend.backend import PyomoBackend
from .pyomo_backend.solver_calls import require_solver

PROBES = 4  # Fixed scenarios that show a model's structure. Every call copies the model for each.
_IDENTIFYING_DRAWS = 256  # A law may be any code, so it is known by what it draws.

# The names of some columns, a row for each scenario, and the columns that belong together.
DataTable = tuple[list[str], Array, dict[str, list[int]]]


class Uncertain(Protocol):
    """What the columns of a program's scenarios stand for, and their law."""

    @property
    def source(self) -> Source: ...

    def inputs(self) -> dict[str, list[int]]:
        """The columns of each uncertain component or argument."""

    def columns_of(self, name: str) -> list[int]:
        """The columns of the component, argument or member with this name."""


class Reader(ABC):
    """Reads a program anew for each call. Limits are on the `constrained_expressions`."""

    model: Any

    def __init__(self, uncertain: Uncertain, first_stage: Any, convex: bool) -> None:
        self._uncertain = uncertain
        self.source = uncertain.source
        self._first_stage = as_lists(first_stage)
        self._convex = _checks.flag("convex", convex)
        self._probes: Array | None = None
        self._ranking: list[int] = []
        self._ranked_form: bytes | None = None

    def refresh(self) -> None:  # noqa: B027 (a model with Params keeps nothing)
        """Forget whatever was kept of a program that has changed since the last call."""

    def prepare(self, backend: Backend, workers: Workers, scenarios: Scenarios | None) -> None:  # noqa: B027
        """Have the workers build these scenarios' models or, with None, those that a draw needs."""

    def averaged(self) -> SampledProblem | None:
        """The mean-value problem, or None if the mean of the uncertain values defines it."""
        return None

    def data_behind(self, backend: Backend, scenarios: Scenarios) -> DataTable | None:
        """The data that explain these scenarios' outcomes, or None if their own values do."""
        return None

    def identity(self) -> object:
        """Something whose `repr` is the same in two processes only if the law is."""
        draws = self.source.draw(MonteCarlo(), _IDENTIFYING_DRAWS, Stream(0)).values
        return draws.astype(np.float32).tobytes()  # Other processors may give other last digits.

    def plan(self) -> list[Any]:
        """The first-stage variables, found anew lest a new member silently become recourse."""
        return plan_variables(self.model, self._first_stage)

    @abstractmethod
    def template(self, constrained_expressions: Sequence[Any]) -> Template:
        """The program as the Pyomo back end reads it."""

    @abstractmethod
    def instance(self, values: Array) -> tuple[Any, list[Any], Callable[[Any], bool]]:
        """A new model for one scenario, its plan, and a test for expressions that may vary."""

    @abstractmethod
    def reason(self, solver: str) -> str:
        """Why the program gets the back end that it does."""

    def backend(
        self, solver: str, constrained_expressions: Sequence[Any] = ()
    ) -> tuple[Backend, float]:
        """The back end that can take the program, and the sign that makes its objective a cost."""
        backend = self._pyomo_backend(solver, constrained_expressions)
        return backend, backend.sign

    def _pyomo_backend(self, solver: str, expressions: Sequence[Any]) -> PyomoBackend:
        require_solver(solver)
        return PyomoBackend(self.template(expressions), self.probes(), solver, self._convex)

    def warn_outside_domains(self, scenarios: Scenarios) -> None:  # noqa: B027
        """Warn of values that the model did not expect. Only Params have domains."""

    def inputs(self) -> dict[str, list[int]]:
        """The scenario columns of each uncertain component or argument."""
        return self._uncertain.inputs()

    def with_first_stage(self, names: Sequence[str]) -> Self:
        """The program in which the Vars with these names are decided now, too."""
        return self._staged([self._first_stage, list(names)])

    def wait_and_see(self) -> Self:
        """The wait-and-see program, in which everything is decided once the scenario is known."""
        return self._staged([])

    def _staged(self, first_stage: list[Any]) -> Self:
        variant = copy.copy(self)
        variant._first_stage = first_stage
        return variant

    def suited(self, sampler: Sampler, n: int | None = None, deadline: float = math.inf) -> Sampler:
        """The sampler, adapted to this program. If the user named none, the best one for `n`.

        A pilot run that ranks the coordinates ends at the `deadline`.
        """
        if isinstance(sampler, Importance) and not sampler._suits(self.source.law):
            return fitted_importance(sampler, self.source, Goal(self.backend("highs")[0], Mean()))
        ranked = partial(self.ranked_coordinates, deadline)
        subject = SimpleNamespace(coordinates_of=self.coordinates_of, ranked_coordinates=ranked)
        return sampler.suited_to(subject)

    def draw(self, n: int, sampler: Sampler, stream: Stream) -> Scenarios:
        """New scenarios, with any warnings that they deserve."""
        sampler.size(self.source.law, n)  # A bad n is refused before any pilot runs.
        sampler = self.suited(sampler, n)
        self.source.check(sampler, n)
        scenarios = self.source.draw(sampler, n, stream)
        self.warn_outside_domains(scenarios)
        return scenarios

    def aligned(self, given: Scenarios | Empirical) -> Scenarios:
        """Given scenarios, with their columns in this program's order."""
        if isinstance(given, Empirical):
            history = given._history
            given = Scenarios(rows_for(history, self.source.aliases), history.chances)
        if not isinstance(given, Scenarios):
            raise InputError(
                f"scenarios must be a Scenarios object or an Empirical, got {type(given).__name__}"
                ". Use program.scenarios(...), Scenarios(values, weights) or Empirical(rows)."
            )
        names = self.source.names
        if given.names == names:
            return given
        values = given.values
        if given.names is not None:
            values = values[:, label_order(given.names, self.source.aliases)]
        elif values.shape[1] != len(names):
            raise InputError(
                f"The scenarios have {values.shape[1]} columns, but the program has "
                f"{len(names)} uncertain values: {listing(names)}."
            )
        aligned = Scenarios(values, given.weights, names, sampler=given.sampler, seed=given.seed)
        self.warn_outside_domains(aligned)
        return aligned

    def load(self, plan: Mapping[str, float]) -> None:
        """Set the model's first-stage variables to a plan."""
        variables = self.plan()
        if missing := [variable.name for variable in variables if variable.name not in plan]:
            raise InputError(f"The model has changed: the plan omits {listing(missing)}.")
        for variable in variables:
            if not variable.fixed:
                variable.set_value(plan[variable.name], skip_validation=True)

    def coordinates_of(self, name: str) -> list[int]:
        """The coordinates of the unit cube behind the uncertain values with this name."""
        columns = self._uncertain.columns_of(name)
        if not columns:
            raise InputError(f"The sampler names {name}, which is not uncertain.")
        behind = self.source.law._coordinates_behind
        return [coordinate for column in columns for coordinate in behind(column)]

    def ranked_coordinates(self, deadline: float = math.inf) -> list[int]:
        """The coordinates by their effect on the cost or, if time runs out, in their own order."""
        backend, _ = self.backend("highs")
        # The pilot is expensive, but only a matrix form shows for sure that the model is unchanged.
        form = backend.content() if isinstance(backend, MatrixBackend) else None
        if form is None or form != self._ranked_form:
            try:
                self._ranking = ranked_coordinates(backend, self.source, deadline)
            except OutOfTime:
                return list(range(self.source.law.coordinates))
            self._ranked_form = form
        return self._ranking

    def probes(self) -> Array:
        """The values of a few fixed scenarios, spread over the laws."""
        if self._probes is None:
            self._probes = self.source.draw(LatinHypercube(), PROBES, Stream(0)).values
        return self._probes
