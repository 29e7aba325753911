"""The matrix engine behind the back-end contract: the choice of method, and the final status."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._checks import Array
from .._threads import one_thread
from ..errors import warn
from ..risk.measure import RiskMeasure
from ..sampling.scenarios import Scenarios
from . import highs
from .contract import GRACE_SECONDS, Cap, Effort, Outcomes, Solved, Status
from .decomposition import decompose
from .diagnosis import checked_plan, explain_infeasible
from .extensive import extensive_relaxation, separable
from .form import MatrixForm
from .goal import Goal
from .layout import Layout
from .recourse import Recourse
from .refinement import MOST_ROUNDS, refine
from .region import Region
from .sample import Sample, merge_repeats
from .stepping import Stepper

# The extensive forms up to these sizes are solved faster whole.
_SMALL_FIXED, _SMALL_RANDOM, _SMALL_INTEGER = 8_000, 100_000, 15_000
_FEW_SCENARIOS = 16
_WIDE_COSTS = 1e7
# After this many rounds of cuts in the extensive form, decomposition is the faster way on.
_FEW_ROUNDS = 12


@dataclass(frozen=True)
class MatrixBackend:
    """A compiled linear program, solved with HiGHS.

    Each of `watched` has an expression in the same plan as its objective, and no constraints.
    """

    form: MatrixForm
    watched: tuple[MatrixForm, ...] = ()
    name = "matrix"
    doubt = ""

    @property
    def plan_names(self) -> tuple[str, ...]:
        return self.form.plan.names

    @property
    def certain_constraints(self) -> bool:
        return self.form.certain_constraints

    def content(self) -> bytes:
        return pickle.dumps((self.form, self.watched))

    def fixed_values(self) -> dict[str, float]:
        plan = self.form.plan
        fixed = np.flatnonzero(plan.lower.base == plan.upper.base)
        return {plan.names[at]: float(plan.lower.base[at]) for at in fixed}

    def checked_plan(self, plan: Array) -> Array:
        return checked_plan(self.form, plan)

    def sampled(self, scenarios: Scenarios) -> "MatrixProblem":
        return MatrixProblem(self._layout, self.watched, scenarios)

    def steps(self, scenarios: Scenarios) -> Stepper:
        return Stepper(Sample.of(self.form, scenarios.values, scenarios.weights))

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.form)


class MatrixProblem:
    """A form on fixed scenarios. Repeated scenarios are solved once."""

    def __init__(self, layout: Layout, watched: Sequence[MatrixForm], scenarios: Scenarios) -> None:
        self._layout, form, values = layout, layout.form, scenarios.values
        distinct, self._place, weights = merge_repeats(values, scenarios.weights)
        self._all = Sample.of(
            form, values if len(distinct) == len(values) else values[distinct], weights
        )
        self._watched = [Sample.of(own, self._all.values, weights) for own in watched]
        self._possible = _possible(self._all)

    @cached_property
    def _recourse(self) -> Recourse:
        return Recourse(self._all, self._layout)

    def evaluate(self, plan: Array) -> Outcomes:
        with one_thread():
            found = self._recourse.costs(self._all, plan)
        faults = (f"In {self._all.describe(cut.scenario)}, {cut.blame()}." for cut in found.cuts)
        costs = (found.costs + self._all.certain_cost(plan))[self._place]
        watched = tuple(_values(part, plan)[self._place] for part in self._watched)
        return Outcomes(costs, next(faults, ""), watched)

    def solve(
        self,
        risk: RiskMeasure,
        effort: Effort,
        start: Array | None = None,
        caps: Sequence[Cap] = (),
    ) -> Solved:
        with one_thread():
            if self._method(risk, effort.method, caps) == "extensive":
                solved = self._extensive(risk, effort, caps)
            else:
                solved = decompose(self._possible, risk, effort, self._recourse, start)
            if solved.status is Status.INFEASIBLE and not caps:
                return replace(solved, message=explain_infeasible(self._possible, effort.deadline))
        return solved

    def _method(self, risk: RiskMeasure, asked: str, caps: Sequence[Cap]) -> str:
        form, count = self._possible.form, len(self._possible)
        if caps or form.recourse.integer.any():
            if asked == "decomposition" and caps:
                warn("Decomposition takes no limits, so the extensive form is used.")
            elif asked == "decomposition":
                name = form.recourse.names[form.recourse.integer.argmax()]
                warn(f"The recourse variable {name} is integer, so the extensive form is used.")
            return "extensive"
        if asked != "auto":
            return asked
        if not separable(risk):
            return "decomposition"
        small = _SMALL_FIXED if form.fixed_recourse else _SMALL_RANDOM
        small = _SMALL_INTEGER if form.plan.integer.any() else small
        whole = count <= _FEW_SCENARIOS or count * form.scenario_size <= small
        return "extensive" if whole else "decomposition"

    def _extensive(self, risk: RiskMeasure, effort: Effort, caps: Sequence[Cap]) -> Solved:
        """HiGHS's answer, checked by decomposition where that can be done and it is in doubt."""
        sample, goal = self._possible, Goal(risk, self._possible.weights, caps)
        checkable = not caps and not sample.form.recourse.integer.any()
        relaxation = extensive_relaxation(sample, goal, list(map(_possible, self._watched)))
        rounds = _FEW_ROUNDS if checkable else MOST_ROUNDS
        solved = refine(goal, relaxation, self._scored, effort, rounds)
        if solved.status is Status.UNBOUNDED and not checkable and not caps:
            relaxed = sample.under(sample.form.relaxed())
            check = decompose(relaxed, risk, effort, Recourse(relaxed), None)
            if check.status is not Status.UNBOUNDED:
                return Solved.between(check.lower, math.inf, None, solved.method, effort)
        if solved.status is Status.INFEASIBLE or not checkable:
            return solved
        plan, upper = solved.plan, math.inf if solved.plan is None else solved.upper
        # Tolerances blur small costs beside very large ones, so HiGHS's bound may then be false.
        lower = -math.inf if _has_wide_costs(sample) else solved.lower
        if not effort.closed(lower, upper):
            other = decompose(sample, risk, effort, self._recourse, plan)
            if other.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return replace(other, method=solved.method)
            plan, upper = (other.plan, other.upper) if other.upper < upper else (plan, upper)
            lower = max(effort.credible(bound, upper) for bound in (lower, other.lower))
        return Solved.between(lower, upper, plan, solved.method, effort)

    def _scored(self, plan: Array, found: Outcomes, deadline: float) -> tuple[Array, Outcomes]:
        """HiGHS's plan without its round-off, and with the best recourse in every scenario."""
        sample, region = self._possible, Region(self._possible.form)
        plan = region.tidied(plan, region.bounds, region.integer)
        try:
            costs = self._recourse.costs(sample, plan, deadline + GRACE_SECONDS).costs
        except highs.OutOfTime:
            return plan, found
        return plan, replace(found, costs=costs + sample.certain_cost(plan))


def _possible(sample: Sample) -> Sample:
    return sample if sample.weights.all() else sample.part(np.flatnonzero(sample.weights))


def _values(expression: Sample, plan: Array) -> Array:
    return expression.random_plan_costs(plan) + expression.certain_cost(plan)


def _has_wide_costs(sample: Sample) -> bool:
    sizes = sample.cost_sizes()
    return bool(sizes.max(initial=0) > _WIDE_COSTS * sizes[sizes > 0].min(initial=math.inf))
