"""The engine as a `Backend`. It chooses the oracle for the recourse, and the method for a solve."""

import math
import pickle
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._checks import Array
from .._threads import one_thread
from ..backend import (
    Outcomes,
    OutOfTime,
    RiskConstraint,
    SolveOptions,
    SolveResult,
    SolverOptions,
    Status,
)
from ..errors import warn
from ..risk.measure import RiskMeasure
from ..sampling.scenarios import Scenarios
from .diagnosis import explain_infeasible
from .extensive.build import extensive_model
from .extensive.cut_loop import MAX_ROUNDS, refine
from .extensive.risk_rows import RiskRows
from .form.first_stage import FeasibleRegion, checked_plan, rounded_and_clipped
from .form.matrix_form import MatrixForm
from .form.sample import Sample, merge_repeats
from .lshaped.driver import decompose
from .subproblems.bunching import KnownBasis
from .subproblems.decisions import recourse_decisions, recourse_duals
from .subproblems.integer_recourse import IntegerRecourse
from .subproblems.layout import Layout
from .subproblems.linear_recourse import LinearRecourse
from .subproblems.oracle import CutOracle, RecourseOracle
from .subproblems.stochastic_gradients import LinearSubgradients

# Up to these sizes (columns, rows and entries), the extensive form beats decomposition.
_SMALL_SIZE = 8_000  # With fixed recourse and a continuous plan, which suit decomposition best.
_SMALL_SIZE_OTHERWISE = 15_000  # With random W or q, or an integer plan.
_FEW_SCENARIOS = 16  # So few leave decomposition nothing to share, whatever their size.
_FEW_ROUNDS = 12  # After so many rounds of cuts in the extensive form, decomposition is faster.
_TINY_ROWS = 16  # A recourse this small has few optimal bases, so bunching solves nearly all.
_TINY_SIZE = 320  # The same, in columns, rows and entries.
_COSTLY_SIZE = 20_000  # An LP with so many columns, rows and entries takes milliseconds.
_SMALLEST_BATCH = 512  # So many LPs take longer than setting up for them.
_SMALLEST_TINY_BATCH = 2**14  # The same for bunched scenarios.


@dataclass(frozen=True)
class MatrixBackend:
    """A compiled linear program.

    Attributes:
        constrained: Each constrained expression, as the objective of a form without constraints.
        bases: Optimal bases of the recourse, with which every sampled problem starts out.
    """

    form: MatrixForm
    constrained: tuple[MatrixForm, ...] = ()
    bases: tuple[KnownBasis, ...] = ()
    name = "matrix"
    doubt = ""

    def oracle(self, sample: Sample) -> RecourseOracle:
        """What solves the subproblems. A new kind of recourse is chosen here."""
        if self.form.recourse.integer.any():
            return IntegerRecourse(sample, self.layout)
        return LinearRecourse(sample, self.layout, self.bases)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.form)

    @property
    def plan_names(self) -> tuple[str, ...]:
        return self.form.plan.names

    @property
    def certain_constraints(self) -> bool:
        return self.form.certain_constraints

    @property
    def smallest_batch(self) -> int:
        return _SMALLEST_TINY_BATCH if self._has_few_bases else _SMALLEST_BATCH

    @property
    def costly(self) -> bool:
        return bool(self.form.recourse.integer.any()) or self.form.scenario_size > _COSTLY_SIZE

    @property
    def _has_few_bases(self) -> bool:
        form = self.form
        is_tiny = len(form.recourse_rows) <= _TINY_ROWS and form.scenario_size <= _TINY_SIZE
        return form.shares_bases and is_tiny

    def with_options(self, options: SolverOptions) -> "MatrixBackend":
        return replace(self, form=replace(self.form, solver=self.form.solver.with_options(options)))

    def warm_started(self, plan: Array, pilot: Scenarios) -> "MatrixBackend":
        if self._has_few_bases:
            problem = self.sampled(pilot)
            if isinstance(problem.oracle, LinearRecourse):
                problem.evaluate(plan)
                return replace(self, bases=problem.oracle.known_bases)
        return self

    def content(self) -> bytes:
        return pickle.dumps((self.form, self.constrained))

    def fixed_values(self) -> dict[str, float]:
        plan = self.form.plan
        fixed = np.flatnonzero(plan.lower.base == plan.upper.base)
        return {plan.names[at]: float(plan.lower.base[at]) for at in fixed}

    def checked_plan(self, plan: Array) -> Array:
        return checked_plan(self.form, plan)

    def sampled(self, scenarios: Scenarios) -> "MatrixProblem":
        return MatrixProblem(self, scenarios)

    def subgradients(self, scenarios: Scenarios) -> LinearSubgradients:
        return LinearSubgradients(Sample.of(self.form, scenarios.values, scenarios.weights))


class MatrixProblem:
    """A `SampledProblem`. Repeated scenarios are solved once."""

    def __init__(self, backend: MatrixBackend, scenarios: Scenarios) -> None:
        self._backend = backend
        self._form = backend.form
        values = scenarios.values
        distinct, self._distinct_row, weights = merge_repeats(values, scenarios.weights)
        if len(distinct) < len(values):
            values = values[distinct]
        self._sample = Sample.of(backend.form, values, weights)
        self._constrained = [Sample.of(form, values, weights) for form in backend.constrained]
        self._support = self._sample.support()

    @cached_property
    def oracle(self) -> RecourseOracle:
        return self._backend.oracle(self._sample)

    def evaluate(self, plan: Array, deadline: float = math.inf) -> Outcomes:
        with one_thread():
            costs, fault = self.oracle.costs(self._sample, plan, deadline)
        costs = costs + self._sample.certain_cost(plan)
        constrained = tuple(
            (expression.random_plan_costs(plan) + expression.certain_cost(plan))[self._distinct_row]
            for expression in self._constrained
        )
        return Outcomes(costs[self._distinct_row], fault, constrained)

    def decisions(self, plan: Array) -> dict[str, Array]:
        with one_thread():
            table = recourse_decisions(self._sample, self._backend.layout, plan)
        return dict(zip(self._form.recourse.names, table[self._distinct_row].T, strict=True))

    def duals(self, plan: Array) -> dict[str, Array]:
        with one_thread():
            found = recourse_duals(self._sample, self._backend.layout, plan)
        return {name: values[self._distinct_row] for name, values in found.items()}

    def route(self, risk: RiskMeasure) -> tuple[str, str]:
        form = self._form
        if form.recourse.integer.any():
            name = form.recourse.names[form.recourse.integer.argmax()]
            return "extensive", f"the recourse variable {name} is integer"
        threshold_forms = [term.threshold_form() for _, term in risk.terms()]
        if not all(term and term.pieces for term in threshold_forms):
            return "decomposition", "the measure has no compact linear form"
        is_plain = form.fixed_recourse and not form.plan.integer.any()
        small = _SMALL_SIZE if is_plain else _SMALL_SIZE_OTHERWISE
        count = len(self._support)
        if count <= _FEW_SCENARIOS or count * form.scenario_size <= small:
            return "extensive", "the sampled problem is small"
        return "decomposition", "the sampled problem is large"

    def solve(
        self,
        risk: RiskMeasure,
        options: SolveOptions,
        start: Array | None = None,
        risk_constraints: Sequence[RiskConstraint] = (),
    ) -> SolveResult:
        automatic, reason = self.route(risk)
        method = automatic if options.method == "auto" else options.method
        with one_thread():
            if risk_constraints or not isinstance(self.oracle, CutOracle):
                if options.method == "decomposition":
                    reason = "decomposition takes no limits" if risk_constraints else reason
                    warn(f"{reason[0].upper()}{reason[1:]}, so the extensive form is used.")
                risk_rows = RiskRows(risk, self._support.weights, risk_constraints)
                result = self._solve_extensive(risk_rows, options, MAX_ROUNDS, start)
                if result.status is Status.UNBOUNDED and not risk_constraints:
                    result = self._confirm_unbounded(result, risk, options)
            elif method == "extensive":
                risk_rows = RiskRows(risk, self._support.weights)
                result = self._solve_extensive(risk_rows, options, _FEW_ROUNDS, start)
                result = self._finish_by_decomposition(result, risk, options, self.oracle)
            else:
                result = decompose(self._support, risk, options, self.oracle, start)
            if result.status is Status.INFEASIBLE and not risk_constraints:
                return replace(result, message=explain_infeasible(self._support, options.deadline))
        return result

    def _solve_extensive(
        self, risk_rows: RiskRows, options: SolveOptions, max_rounds: int, start: Array | None
    ) -> SolveResult:
        constrained = [expression.support() for expression in self._constrained]
        model = extensive_model(self._support, risk_rows, constrained)
        is_mip = model.program.integer.any()
        if options.warm_start and start is not None and is_mip:
            with suppress(OutOfTime):
                layout = self._backend.layout
                recourse = recourse_decisions(self._support, layout, start, options.deadline)
                model.start = np.append(start, recourse)
        options = replace(options, proves_bounds=not self._support.is_ill_scaled())
        return refine(risk_rows, model, self._score, options, max_rounds)

    def _score(self, plan: Array, found: Outcomes, deadline: float) -> tuple[Array, Outcomes]:
        """The solver's plan without its round-off, and with the best recourse in every scenario."""
        plan = rounded_and_clipped(plan, FeasibleRegion(self._form).bounds, self._form.plan.integer)
        try:
            costs, _ = self.oracle.costs(self._support, plan, deadline)
        except OutOfTime:
            return plan, found
        return plan, replace(found, costs=costs + self._support.certain_cost(plan))

    def _confirm_unbounded(
        self, result: SolveResult, risk: RiskMeasure, options: SolveOptions
    ) -> SolveResult:
        """An integer program is unbounded only if its relaxation is. If not, there is no plan."""
        relaxed = replace(self._support, form=self._form.relaxed())
        check = decompose(relaxed, risk, replace(options, sign=None), LinearRecourse(relaxed), None)
        if check.status is Status.UNBOUNDED:
            return result
        return SolveResult.between(check.lower, math.inf, None, result.method, options)

    def _finish_by_decomposition(
        self, result: SolveResult, risk: RiskMeasure, options: SolveOptions, oracle: CutOracle
    ) -> SolveResult:
        """Go on from the extensive form's plan, if its bounds are apart or cannot be trusted."""
        if result.status is Status.INFEASIBLE:
            return result
        plan = result.plan
        upper = math.inf if plan is None else result.upper
        lower = -math.inf if self._support.is_ill_scaled() else result.lower
        if not options.gap_closed(lower, upper):
            second = decompose(self._support, risk, options, oracle, plan)
            if second.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return replace(second, method=result.method)
            if second.upper < upper:
                plan = second.plan
                upper = second.upper
            lower = max(options.checked_bound(bound, upper) for bound in (lower, second.lower))
        return SolveResult.between(lower, upper, plan, result.method, options)
