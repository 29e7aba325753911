"""Recourse costs smoothed by log-sum-exp, for studies of convergence.

With r dual vertices of values v, the cost ``max(v)`` becomes ``t log(mean(exp(v / t)))``. That lies
below it by at most ``t log(r)``, so its optimum is biased.

References: Homem-de-Mello, "On rates of convergence for stochastic optimization problems under
non-independent and identically distributed sampling", equation 4.8.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ... import tolerances
from ..._checks import Array
from ..._threads import one_thread
from ...backend import Backend, RiskConstraint, SolveOptions, SolveResult
from ...errors import InputError, SolveError
from ...risk.measure import RiskMeasure
from ...sampling.scenarios import Scenarios
from ..backend import MatrixBackend, MatrixProblem
from ..form.sample import Sample
from ..lshaped.driver import decompose
from ..subproblems.batch import Batch
from ..subproblems.layout import Duals, Layout
from ..subproblems.oracle import CostsAndCuts, ScenarioCuts
from .dual_vertices import dual_vertices

_BLOCK_SIZE = 2**17  # Vertices times scenarios computed at a time, which then stay in the cache.
_CHECKED_SCENARIOS = 256  # Each takes an LP.
_LOWEST_EXPONENT = -60  # Lower terms vanish in the sum, and their underflow is slow.


@dataclass(frozen=True, kw_only=True)
class SmoothedBackend(MatrixBackend):
    """A back end that solves under the smoothed costs. `evaluate` still gives the true ones."""

    vertices: Duals = field(repr=False)
    temperature: float

    @classmethod
    def of(cls, backend: Backend, temperature: float) -> "SmoothedBackend":
        """The smoothed twin of a compiled program. Refuses any other."""
        if not isinstance(backend, MatrixBackend) or backend.form.is_quadratic:
            raise InputError(
                "Smoothing the recourse needs a linear model with mutable Params, solved by HiGHS."
            )
        return cls(backend.form, vertices=dual_vertices(backend.layout), temperature=temperature)

    def sampled(self, scenarios: Scenarios) -> MatrixProblem:
        return _SmoothedProblem(self, scenarios)


class _SmoothedProblem(MatrixProblem):
    def __init__(self, backend: SmoothedBackend, scenarios: Scenarios) -> None:
        super().__init__(backend, scenarios)
        self._smoothed = _SmoothedRecourse(backend.layout, backend.vertices, backend.temperature)

    def solve(
        self,
        risk: RiskMeasure,
        options: SolveOptions,
        start: Array | None = None,
        risk_constraints: Sequence[RiskConstraint] = (),
    ) -> SolveResult:
        with one_thread():
            result = decompose(self._support, risk, options, self._smoothed, start)
        if result.plan is not None:
            self._check_vertices(result.plan)
        return result

    def _check_vertices(self, plan: Array) -> None:
        """At this plan, the highest vertex must give each scenario's true cost."""
        if fault := self.evaluate(plan).fault:
            raise SolveError(
                "Smoothed costs do not see infeasible recourse, and the plan that they chose has "
                f"some. Give the model complete recourse. {fault}"
            )
        sample = self._support.part(slice(_CHECKED_SCENARIOS))
        true = self.oracle.costs(sample, plan)[0] - sample.random_plan_costs(plan)
        features = self._smoothed.layout.features(sample.table, plan)
        highest = self._smoothed.vertices.values(plan, features).max(axis=1)
        if not np.abs(highest - true).max() <= tolerances.VERTEX_COST * np.abs(true).max(initial=1):
            raise SolveError(
                "Round-off has lost a dual vertex. Choose units that bring the numbers of the "
                "recourse closer in size."
            )


@dataclass
class _SmoothedRecourse:
    """A `CutOracle` that solves no LP."""

    layout: Layout
    vertices: Duals
    temperature: float
    work: int = 0

    def cheap_cuts(self, sample: Sample, plan: Array) -> None:
        return None

    def costs_and_cuts(self, sample: Sample, plan: Array, deadline: float) -> CostsAndCuts:
        step = max(_BLOCK_SIZE // len(self.vertices), 1)
        tables = (sample.table[start : start + step] for start in range(0, len(sample), step))
        parts = [self._costs_and_gradients(Batch(self.layout, table, plan)) for table in tables]
        costs, gradients = map(np.concatenate, zip(*parts, strict=True))
        cuts = ScenarioCuts(plan, costs, gradients).add_plan_costs(sample)
        return CostsAndCuts(cuts.values, cuts)

    def _costs_and_gradients(self, batch: Batch) -> tuple[Array, Array]:
        """The gradients are those of a mix of the vertices, with softmax weights."""
        values = self.vertices.values(batch.plan, batch.features)
        highest = values.max(axis=1)
        below = np.maximum(values - highest[:, None], _LOWEST_EXPONENT * self.temperature)
        weights = np.exp(below / self.temperature)
        costs = highest + self.temperature * np.log(weights.mean(axis=1))
        weights /= weights.sum(axis=1, keepdims=True)
        mixed = Duals(*(weights @ array for array in self.vertices.arrays))
        return costs, batch.cuts(mixed, np.arange(len(costs)))[1]
