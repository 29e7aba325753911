"""The back end for linear programs whose scenarios are built one by one.

For each sample it stacks the scenarios' numbers into a matrix form, and hands that to the engine.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from hashlib import sha256

import numpy as np

from ..._checks import Array, Mask
from ...backend import Backend, ChanceNames, SampledProblem, SolverOptions, SubgradientOracle
from ...engine.backend import MatrixBackend, MatrixProblem
from ...engine.form.matrix_form import MatrixForm
from ...engine.form.sample import merge_repeats
from ...engine.lp.solver import Solver
from ...parallel.workers import Workers
from ...policy import Policy
from ...sampling.scenarios import Scenarios
from ..compiler.linear import NotLinear
from .builds import Builds
from .memory import request_for
from .stacking import Lookup, Stack, require_small, stacked


@dataclass
class BuiltBackend:
    """The `Backend` for built scenarios. A row is first-stage only if all `probes` agree on it.

    The probes are a few fixed scenarios that are stacked with every sample. So a sample's
    first-stage rows are among those that `checked_plan` checks. Any other row is checked scenario
    by scenario.

    Attributes:
        expressions: The names of the constrained expressions.
        general: Makes the back end for a sample that turns out to have no matrix form.

    Raises:
        NotLinear: If the probes have no matrix form.
    """

    builds: Builds
    plan_names: tuple[str, ...]
    expressions: tuple[str, ...]
    probes: Array
    general: Callable[[], Backend]
    solver: Solver
    chances: ChanceNames = ()
    policy: Policy | None = None

    name = "matrix"  # Until a sample needs the general back end.
    doubt = ""
    certain_constraints = False  # A scenario that was not built may have any.
    costly = True
    smallest_batch = 16  # Scenarios. Building this many takes longer than setting up their stack.

    def __post_init__(self) -> None:
        self._first_stage = self.engine(self.stack(self.probes))

    def stack(self, values: Array) -> Stack:
        """The numbers of these scenarios and of the probes."""
        values = _distinct(np.concatenate([values, self.probes]))
        numbers = stacked(self.builds.reference, self.builds.changes(values, self.expressions))
        return Stack(numbers, values, self.builds.maker.value_names)

    def engine(self, stack: Stack) -> MatrixBackend:
        """The engine's back end for the scenarios of a stack, and for no others."""
        form = stack.form(self.plan_names, self.builds.sign, self.expressions)
        backend = MatrixBackend(replace(form, solver=self.solver), policy=self.policy)
        return backend.with_chances(self.chances)

    def prepare(self, values: Array, workers: Workers) -> None:
        """Have the workers build these scenarios."""
        width = len(self._first_stage.form.coefficients.places)
        require_small(len(_distinct(values)), width)
        self.builds.prepare(values, self.expressions, workers)

    def averaged(self, scenarios: Scenarios) -> SampledProblem:
        """The mean-value problem: each number of the models has its mean over these scenarios."""
        stack = self.stack(scenarios.values)
        form = self.engine(stack).form
        if stack.has_masks:
            raise NotLinear("A row or a bound that only some scenarios have has no mean.")
        means = scenarios.weights @ form.coefficients.table(scenarios.values)
        first = scenarios.values[:1]  # Any values may stand for that scenario.
        source = Lookup(form.coefficients.places, {request_for(first[0]): 0}, means[None])
        return MatrixBackend(replace(form, coefficients=source)).sampled(Scenarios(first))

    def with_options(self, options: SolverOptions) -> "BuiltBackend":
        return replace(self, solver=self.solver.with_options(options))

    def with_chances(self, chances: ChanceNames) -> "BuiltBackend":
        return replace(self, chances=chances) if chances else self

    def with_policy(self, policy: Policy | None) -> "BuiltBackend":
        return self if policy == self.policy else replace(self, policy=policy)

    def warm_started(self, plan: Array, pilot: Scenarios) -> "BuiltBackend":
        return self  # A basis of one sample's form may not fit another's.

    def content(self) -> bytes:
        numbers = [sorted(self.builds.numbers(values).items()) for values in self.probes]
        known = self.plan_names, self.expressions, sorted(self.builds.reference.items()), numbers
        return sha256(repr((known, self.chances, self.policy)).encode()).digest()

    def fixed_values(self) -> dict[str, float]:
        return self._first_stage.fixed_values()

    def checked_plan(self, plan: Array) -> Array:
        return self._first_stage.checked_plan(plan)

    def sampled(self, scenarios: Scenarios) -> SampledProblem:
        with suppress(NotLinear):
            stack = self.stack(scenarios.values)
            unused = stack.unused_in(scenarios.values)
            return _BuiltProblem(self.engine(stack), scenarios, unused)
        general = self.general().with_options(self.solver.options)
        general = general.with_chances(self.chances).with_policy(self.policy)
        self.name = general.name
        return general.sampled(scenarios)

    def subgradients(self, scenarios: Scenarios) -> SubgradientOracle:
        return self.engine(self.stack(scenarios.values)).subgradients(scenarios)


def _distinct(values: Array) -> Array:
    """Each row once, in the order of their first appearance."""
    first, _, _ = merge_repeats(values, np.ones(len(values)))
    return values[first]


class _BuiltProblem(MatrixProblem):
    """The engine's problem, in which a variable has no value where a scenario does not use it."""

    def __init__(
        self, backend: MatrixBackend, scenarios: Scenarios, unused: Mapping[str, Mask]
    ) -> None:
        super().__init__(backend, scenarios)
        self._unused = unused

    def decisions(self, plan: Array) -> dict[str, Array]:
        return {
            name: np.where(self._unused.get(name, False), np.nan, values)
            for name, values in super().decisions(plan).items()
        }


def matrix_form_on(backend: Backend, scenarios: Scenarios) -> MatrixForm | None:
    """A matrix form of the program that holds for these scenarios, or None if it is not linear."""
    if isinstance(backend, BuiltBackend):
        with suppress(NotLinear):
            return backend.engine(backend.stack(scenarios.values)).form
    if isinstance(backend, MatrixBackend) and not backend.form.is_quadratic:
        return backend.form
    return None
