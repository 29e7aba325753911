"""The engine as a `Backend`. It chooses the oracle for the recourse, and the method for a solve."""

import math
import pickle
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._checks import Array
from .._threads import one_thread
from ..backend import (
    ChanceNames,
    Outcomes,
    OutOfTime,
    RiskConstraint,
    SolveOptions,
    SolveResult,
    SolverOptions,
    Status,
)
from ..errors import InputError
from ..policy import Policy
from ..risk.measure import RiskMeasure
from ..sampling.scenarios import Scenarios
from .diagnosis import explain_infeasible
from .extensive.build import extensive_model, fits_extensive_form
from .extensive.cut_loop import MAX_ROUNDS, refine
from .extensive.risk_rows import RiskRows
from .form.first_stage import FeasibleRegion, checked_plan
from .form.matrix_form import MatrixForm
from .form.sample import Sample, merge_repeats
from .limits.chances import Chances
from .limits.following import Follower
from .limits.solver import LimitedSolver
from .lshaped.branch_and_cut import branching_obstacle
from .lshaped.driver import decompose, decompose_binary
from .routes import choose_method, patience_with_branching, warn_of_obstacle
from .subproblems.bunching import KnownBasis
from .subproblems.decisions import recourse_decisions, recourse_duals
from .subproblems.integer_recourse import IntegerRecourse
from .subproblems.lanes import Lanes, lane_count
from .subproblems.layout import Layout
from .subproblems.linear_recourse import LinearRecourse
from .subproblems.oracle import Oracle
from .subproblems.stochastic_gradients import LinearSubgradients

_FEW_ROUNDS = 12  # After so many rounds of cuts in the extensive form, decomposition is faster.
_TINY_ROWS = 16  # A recourse this small has few optimal bases, so bunching solves nearly all.
_COSTLY_SIZE = 20_000  # An LP with so many columns, rows and entries takes milliseconds.
_SMALLEST_BATCH = 512  # The fewest LPs that are worth sending to a worker.
_SMALLEST_TINY_BATCH = 2**14  # The same for scenarios that bunching solves.
# Of the time. Decomposition gets the rest, since an unfinished interior-point solve gives no plan.
_INTERIOR_POINT_SHARE = 0.75


@dataclass(frozen=True)
class MatrixBackend:
    """A compiled program.

    Attributes:
        bases: Optimal bases of the recourse, with which every sampled problem starts out.
        chances: The chance constraints, whose rows the `form` lacks.
    """

    form: MatrixForm
    bases: tuple[KnownBasis, ...] = ()
    chances: Chances | None = None
    policy: Policy | None = None
    name = "matrix"
    doubt = ""

    def oracle(self, sample: Sample) -> Oracle:
        """What solves the subproblems. A new kind of recourse is chosen here."""
        count = 1 if self._has_few_bases else lane_count(self.layout, len(sample))

        def lane() -> Oracle:
            if self.form.recourse.integer.any():
                return IntegerRecourse(sample, self.layout, 1 / count)
            return LinearRecourse(sample, self.layout, self.bases, share_of_job=1 / count)

        return Lanes(self.form, [lane() for _ in range(count)]) if count > 1 else lane()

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
        recourse = self.form.recourse
        is_large_qp = bool(recourse.curvature) and not self.layout.suits_dense_solver
        return bool(recourse.integer.any()) or is_large_qp or self.form.scenario_size > _COSTLY_SIZE

    @property
    def _has_few_bases(self) -> bool:
        return self.form.is_tiny and len(self.form.recourse_rows) <= _TINY_ROWS

    def with_options(self, options: SolverOptions) -> "MatrixBackend":
        solver = self.form.solver.with_options(options)
        chances = self.chances and replace(
            self.chances, form=replace(self.chances.form, solver=solver)
        )
        return replace(self, form=replace(self.form, solver=solver), chances=chances)

    def with_chances(self, chances: ChanceNames) -> "MatrixBackend":
        if not chances:
            return self
        located = Chances.of(self.form, chances)
        return replace(self, form=located.keeping(()), chances=located)

    def with_policy(self, policy: Policy | None) -> "MatrixBackend":
        return replace(self, policy=policy)

    def warm_started(self, plan: Array, pilot: Scenarios) -> "MatrixBackend":
        if self._has_few_bases:
            problem = self.sampled(pilot)
            if isinstance(problem.oracle, LinearRecourse):
                problem.evaluate(plan)
                return replace(self, bases=problem.oracle.known_bases)
        return self

    def content(self) -> bytes:
        chances = self.chances and (self.chances.form, self.chances.rows)
        return pickle.dumps((self.form, chances, repr(self.policy)))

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
        self._chances = backend.chances or Chances(backend.form)
        self._policy = backend.policy or Policy()
        self._support = self._sample.support()

    @cached_property
    def oracle(self) -> Oracle:
        return self._backend.oracle(self._sample)

    def _cheapest(self, sample: Sample, plan: Array, deadline: float) -> tuple[Array, str]:
        """The oracle's costs, also for a form that keeps some chance constraints."""
        if sample.form is self._form:
            return self.oracle.costs(sample, plan, deadline)
        return MatrixBackend(sample.form).oracle(sample).costs(sample, plan, deadline)

    def _follower(self, plan: Array, deadline: float = math.inf) -> Follower:
        return Follower(self._sample, self._chances, self._cheapest, plan, deadline)

    def _limited(self) -> LimitedSolver:
        return LimitedSolver(self._support, self._chances, self._cheapest, _problem_on)

    def evaluate(self, plan: Array, deadline: float = math.inf) -> Outcomes:
        with one_thread():
            return self._follower(plan, deadline).outcomes(self._policy).rows(self._distinct_row)

    def decisions(self, plan: Array) -> dict[str, Array]:
        with one_thread():
            table = self._follower(plan).decisions(self._policy)
        names = self._form.recourse.names[: len(self._form.recourse) - self._form.root_count]
        return dict(zip(names, table[self._distinct_row].T, strict=False))

    def duals(self, plan: Array) -> dict[str, Array]:
        if self._backend.policy or self._chances.on_recourse:
            raise InputError(
                "Constraints have no dual values here, since the recourse follows a policy that "
                "weighs its cost against the limits. Each limit has its own shadow price."
            )
        with one_thread():
            duals = recourse_duals(self._sample, self._backend.layout, plan)
        return {name: values[self._distinct_row] for name, values in duals.items()}

    def route(
        self, risk: RiskMeasure, risk_constraints: Sequence[RiskConstraint] = ()
    ) -> tuple[str, str]:
        if risk_constraints:
            return self._limited().route(risk, risk_constraints)
        return choose_method(self._support, self._backend.layout, risk)

    def big_ms(self, constraints: Sequence[RiskConstraint]) -> dict[tuple[int, str, float], Array]:
        """Each scenario's big M, by chance constraint, row name and side. No weight may be 0."""
        with one_thread():
            sides_by_chance = self._limited().chance_sides(constraints)
        return {
            (chance, side.name, side.sign): side.big_m[self._distinct_row]
            for chance, sides in sides_by_chance.items()
            for side in sides
            if not side.is_implied
        }

    def can_share(self, risk: RiskMeasure, method: str) -> bool:
        method = self.route(risk)[0] if method == "auto" else method
        return method == "decomposition" and isinstance(self.oracle, Lanes)

    def solve(
        self,
        risk: RiskMeasure,
        options: SolveOptions,
        start: Array | None = None,
        risk_constraints: Sequence[RiskConstraint] = (),
    ) -> SolveResult:
        solve = partial(self._solve, risk, options, start)
        with one_thread():
            if risk_constraints:
                return self._limited().solve(risk, options, start, risk_constraints)
            if options.crew and isinstance(self.oracle, Lanes):
                return self.oracle.shared(options.crew, solve)
            return solve()

    def _solve(self, risk: RiskMeasure, options: SolveOptions, start: Array | None) -> SolveResult:
        has_integer_recourse = self._form.recourse.integer.any()
        obstacle = branching_obstacle(self._form) if has_integer_recourse else ""
        if obstacle and options.method == "decomposition":
            warn_of_obstacle(obstacle)
        method = self.route(risk)[0] if options.method == "auto" else options.method
        if not has_integer_recourse:
            result = self._solve_continuous(risk, options, start, method)
        elif obstacle or method == "extensive":
            result = self._solve_integer_extensive(risk, options, start)
        else:
            result = self._solve_binary(risk, options, start)
        if result.status is Status.INFEASIBLE:
            return replace(result, message=explain_infeasible(self._support, options.deadline))
        return result

    def _solve_continuous(
        self, risk: RiskMeasure, options: SolveOptions, start: Array | None, method: str
    ) -> SolveResult:
        """For continuous recourse. Where one method cannot finish, the other goes on."""
        sample = self._support
        is_quadratic = self._form.is_quadratic
        extensive = partial(self._solve_extensive, RiskRows(risk, sample.weights))
        if method == "decomposition":
            first = decompose(sample, risk, options, self.oracle, start)
            # With quadratic costs decomposition looks for no ray, so a stall may hide one.
            if is_quadratic and first.status is Status.STALLED and fits_extensive_form(sample):
                return _best_of(first, extensive(options, _FEW_ROUNDS, first.plan), options)
            return first
        timed = options.with_share_of_time(_INTERIOR_POINT_SHARE) if is_quadratic else options
        first = extensive(timed, _FEW_ROUNDS, start)
        if first.status is Status.INFEASIBLE or (first.status is Status.UNBOUNDED and is_quadratic):
            return first
        if first.status is Status.UNBOUNDED or sample.is_ill_scaled():  # HiGHS may be wrong.
            upper = math.inf if first.plan is None else first.upper
            first = SolveResult.between(-math.inf, upper, first.plan, first.method, options)
        if first.status is Status.OPTIMAL or (first.plan is not None and options.expired()):
            return first
        return _best_of(first, decompose(sample, risk, options, self.oracle, first.plan), options)

    def _solve_binary(
        self, risk: RiskMeasure, options: SolveOptions, start: Array | None
    ) -> SolveResult:
        """For integer recourse and a binary plan."""
        sample = self._support
        max_lps = patience_with_branching(sample) if options.method == "auto" else math.inf
        first = decompose_binary(sample, risk, options, self.oracle, start, max_lps)
        if first.status is not Status.STALLED or not fits_extensive_form(sample):
            return first
        options = replace(options, warm_start=True)
        second = self._solve_integer_extensive(risk, options, first.plan)
        best = _best_of(second, first, options)
        # A replication's extensive form may have been content with a looser gap.
        return replace(best, status=second.status) if second.status is Status.OPTIMAL else best

    def _solve_integer_extensive(
        self, risk: RiskMeasure, options: SolveOptions, start: Array | None
    ) -> SolveResult:
        result = self._solve_extensive(
            RiskRows(risk, self._support.weights), options, MAX_ROUNDS, start
        )
        if result.status is not Status.UNBOUNDED:
            return result
        # An integer program is unbounded only if its relaxation is. If not, there is no plan.
        relaxed = replace(self._support, form=self._form.relaxed())
        check = decompose(relaxed, risk, replace(options, sign=None), self.oracle, None)
        if check.status is Status.UNBOUNDED:
            return result
        return SolveResult.between(check.lower, math.inf, None, result.method, options)

    def _solve_extensive(
        self, risk_rows: RiskRows, options: SolveOptions, max_rounds: int, start: Array | None
    ) -> SolveResult:
        model = extensive_model(self._support, risk_rows)
        is_mip = model.program.integer.any()
        if options.warm_start and start is not None and is_mip:
            with suppress(OutOfTime):
                layout = self._backend.layout
                recourse = recourse_decisions(self._support, layout, start, options.deadline)
                model.start = np.append(start, recourse)
        options = replace(options, proves_bounds=not self._support.is_ill_scaled())
        if not (is_mip and options.mip_gap):
            return refine(risk_rows, model, self._score, options, max_rounds)
        # Only the bound is wanted, so the solver's plan is scored only if cuts need that.
        score = _unscored if risk_rows.complete else self._score
        return refine(risk_rows, model, score, model.stop_on_bound(options), max_rounds)

    def _score(self, plan: Array, outcomes: Outcomes, deadline: float) -> tuple[Array, Outcomes]:
        """The solver's plan without its round-off, and with the best recourse in every scenario."""
        plan = FeasibleRegion(self._form).without_round_off(plan)
        try:
            costs, _ = self.oracle.costs(self._support, plan, deadline)
        except OutOfTime:
            return plan, outcomes
        return plan, replace(outcomes, costs=costs + self._support.certain_cost(plan))


def _problem_on(form: MatrixForm, scenarios: Scenarios) -> MatrixProblem:
    return MatrixBackend(form).sampled(scenarios)


def _unscored(plan: Array, outcomes: Outcomes, deadline: float) -> tuple[Array, Outcomes]:
    return plan, outcomes


def _best_of(first: SolveResult, second: SolveResult, options: SolveOptions) -> SolveResult:
    """The better plan and the better bound of two solves, under the name of the first's method."""
    for result in first, second:
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return replace(result, method=first.method)
    best = second if second.upper < first.upper else first
    lower = max(options.checked_bound(result.lower, best.upper) for result in (first, second))
    return SolveResult.between(lower, best.upper, best.plan, first.method, options)
