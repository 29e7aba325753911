"""A solve under risk constraints: by the extensive form, or by decomposition with prices."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._checks import Array
from ...backend import (
    Outcomes,
    OutOfTime,
    RiskConstraint,
    SampledProblem,
    SolveOptions,
    SolveResult,
    Status,
)
from ...errors import warn
from ...policy import Policy, Rule
from ...risk.measure import RiskMeasure, WeightedSum
from ...risk.polyhedral import Mean
from ...sampling.scenarios import Scenarios
from ..extensive.build import fits_extensive_form
from ..form.first_stage import FeasibleRegion, rounded_and_clipped
from ..form.matrix_form import MatrixForm
from ..form.sample import Sample
from .big_m import BigM, Side
from .chances import Chances
from .extensive import LimitedForm
from .following import Cheapest, Follower
from .lagrangian import maximise_dual
from .penalties import has_few_kinks, penalised, penalty_of, threshold_costs
from .policy_search import in_policy, require_rule, with_policy
from .spectra import needs_mixes, solve_with_mixes

# Up to so many columns, rows and entries, the extensive form beats a series of decompositions.
_SMALL_SIZE = 60_000
_FEW_LIMITS = 4  # With more, that size grows with the square of their number.
_SUBSAMPLE_RATIO = 8  # A solve of so small a share of the scenarios gives the first prices.
_SMALLEST_SUBSAMPLE = 16  # A smaller one says nothing of a limit.
_SUBSAMPLE_GAP = 1e-5  # Its prices need not be exact, but a limit may be a small part of the cost.
_SOLVING_SHARE = 0.75  # Of the time. The rest is for finding the policy.


@dataclass
class LimitedSolver:
    """Solves one sample, whose weights are positive and whose form lacks the chance constraints.

    `problem_on` gives the engine's problem for another form or sample.
    """

    sample: Sample
    chances: Chances
    cheapest: Cheapest
    problem_on: Callable[[MatrixForm, Scenarios], SampledProblem]
    _latest: Outcomes | None = None  # Its thresholds are the start of the next priced solve.

    def route(self, risk: RiskMeasure, constraints: Sequence[RiskConstraint]) -> tuple[str, str]:
        """The method that ``"auto"`` takes, and why."""
        if obstacle := self._obstacle(risk, constraints):
            return "extensive", obstacle
        size = len(self.sample) * self.sample.form.scenario_size
        small = _SMALL_SIZE * max(len(constraints) / _FEW_LIMITS, 1) ** 2
        is_few = len(self.sample) <= _SMALLEST_SUBSAMPLE
        if (size <= small or is_few) and fits_extensive_form(self.sample):
            return "extensive", "the sampled problem is small"
        return "decomposition", "the sampled problem is large"

    def _obstacle(self, risk: RiskMeasure, constraints: Sequence[RiskConstraint]) -> str:
        """Why decomposition cannot take the constraints, or nothing."""
        form = self.sample.form
        if self._allowed_failures(constraints):
            return "a chance constraint is not convex"
        has_bounds = any(one.bound < math.inf for one in constraints)
        if has_bounds and (form.plan.integer.any() or form.recourse.integer.any()):
            return "decomposition takes limits only without integer variables"
        if has_bounds and any(one.bound == math.inf for one in constraints):
            return "decomposition cannot keep one limit's price fixed while it searches for others"
        if all(one.expression is None for one in constraints):
            return ""
        measures = [risk, *(one.risk for one in constraints)]
        if form.is_quadratic or not all(map(has_few_kinks, measures)):
            return (
                "decomposition takes limits on expressions only with linear costs, means and CVaRs"
            )
        return ""

    def _allowed_failures(self, constraints: Sequence[RiskConstraint]) -> dict[int, float]:
        """For each chance constraint among them, the probability with which it may fail."""
        first = len(self.sample.form.expressions)
        return {
            one.expression - first: min(one.bound, 1.0)
            for one in constraints
            if one.expression is not None and one.expression >= first
        }

    def chance_sides(self, constraints: Sequence[RiskConstraint]) -> dict[int, list[Side]]:
        """The rows of each chance constraint among them, with their big-M values."""
        return BigM(
            self.chances, self.sample, self._allowed_failures(constraints), math.inf
        ).sides()

    def _follower(self, plan: Array, deadline: float) -> Follower:
        return Follower(self.sample, self.chances, self.cheapest, plan, deadline)

    def solve(
        self,
        risk: RiskMeasure,
        options: SolveOptions,
        start: Array | None,
        constraints: Sequence[RiskConstraint],
    ) -> SolveResult:
        """See `SampledProblem.solve`."""
        traded = in_policy(self.sample.form, constraints)
        if traded and needs_mixes([risk, *(one.risk for one in constraints)], len(self.sample)):
            return solve_with_mixes(
                lambda mix, mixes: self.solve(mix, options, start, mixes),
                risk,
                constraints,
                self.sample.weights,
                options,
            )
        if not (options.finds_policy and (traded or self.chances.on_recourse)):
            return self._solve(risk, options, start, constraints)
        require_rule(self.sample.form, risk, constraints)
        first = replace(options.with_share_of_time(_SOLVING_SHARE), tolerance=options.tolerance / 2)
        solved = self._solve(risk, first, start, constraints)
        if solved.plan is None:
            return solved
        with suppress(OutOfTime):
            follower = self._follower(solved.plan, options.deadline)
            return with_policy(follower, risk, constraints, solved, options)
        return SolveResult(Status.TIME_LIMIT, None, math.inf, solved.lower, solved.method)

    def _solve(
        self,
        risk: RiskMeasure,
        options: SolveOptions,
        start: Array | None,
        constraints: Sequence[RiskConstraint],
    ) -> SolveResult:
        obstacle = self._obstacle(risk, constraints)
        if obstacle and options.method == "decomposition" and options.finds_policy:
            warn(f"{obstacle[0].upper()}{obstacle[1:]}, so the extensive form is used.")
        if not obstacle and all(one.bound == math.inf for one in constraints):
            return self._priced(risk, options, start, constraints)
        method = self.route(risk, constraints)[0] if options.method == "auto" else options.method
        if obstacle or method == "extensive":
            return self._extensive(risk, options, constraints)
        solved = self._decomposed(risk, options, start, constraints)
        if solved.status is Status.STALLED and fits_extensive_form(self.sample):
            return replace(self._extensive(risk, options, constraints), method=solved.method)
        return solved

    def _extensive(
        self, risk: RiskMeasure, options: SolveOptions, constraints: Sequence[RiskConstraint]
    ) -> SolveResult:
        sample = self.sample
        if options.ignores_objective and all(one.expression is not None for one in constraints):
            sample = replace(sample, form=sample.form.with_cost(sample.form.function(None)))
        allowed = self._allowed_failures(constraints)
        is_tied = bool(in_policy(sample.form, constraints) or self.chances.on_recourse)
        extensive = LimitedForm(sample, self.chances, risk, constraints, allowed, options)
        return extensive.solve(partial(self._score, is_tied))

    def _score(
        self, is_tied: bool, plan: Array, found: Outcomes, deadline: float
    ) -> tuple[Array, Outcomes]:
        """A `Scorer`. If limits tie the scenarios' recourse, it must stay as the solver has it."""
        form = self.sample.form
        plan = rounded_and_clipped(plan, FeasibleRegion(form).bounds, form.plan.integer)
        first = len(form.expressions)
        values = found.constrained_values
        failures = [
            np.round(dropped)
            if chance in self.chances.on_recourse
            else self.chances.fails(chance, self.sample.table, plan).astype(float)
            for chance, dropped in enumerate(values[first:])
        ]
        found = replace(found, constrained_values=(*values[:first], *failures))
        if not is_tied:
            with suppress(OutOfTime):
                costs, _ = self.cheapest(self.sample, plan, deadline)
                found = replace(found, costs=costs + self.sample.certain_cost(plan))
        return plan, found

    def _decomposed(
        self,
        risk: RiskMeasure,
        options: SolveOptions,
        start: Array | None,
        constraints: Sequence[RiskConstraint],
    ) -> SolveResult:
        rough = self._on_subsample(risk, options, constraints)
        if rough and rough.prices:
            pairs = zip(constraints, rough.prices, strict=True)
            constraints = [replace(one, price=price) for one, price in pairs]
            start = rough.plan
        inner = replace(options, method="decomposition")
        dual = maximise_dual(partial(self._priced, risk), constraints, inner, start)
        if dual.bound == math.inf:
            return SolveResult.infeasible("decomposition")
        if dual.mix is None:
            return SolveResult.between(dual.bound, math.inf, None, "decomposition", options)
        solves = dual.mix.answers
        plan = np.array(dual.mix.shares) @ np.array([one.plan for one in solves])
        mixed = Outcomes.mixed([one.outcomes for one in solves if one.outcomes], dual.mix.shares)
        is_tied = bool(in_policy(self.sample.form, constraints))
        plan, outcomes = self._score(is_tied, plan, mixed, options.with_grace().deadline)
        risks = _risks(risk, constraints, outcomes, self.sample.weights)
        solved = SolveResult.between(dual.bound, risks[0], plan, "decomposition", options)
        return replace(solved, prices=tuple(dual.prices.tolist()), risks=risks, outcomes=outcomes)

    def _on_subsample(
        self, risk: RiskMeasure, options: SolveOptions, constraints: Sequence[RiskConstraint]
    ) -> SolveResult | None:
        size = len(self.sample) // _SUBSAMPLE_RATIO
        if size < _SMALLEST_SUBSAMPLE:
            return None
        part = self.sample.part(slice(size))
        problem = self.problem_on(part.form, Scenarios(part.values, part.weights))
        rough = replace(options.with_share_of_time(0.25), sign=None, finds_policy=False)
        rough = replace(rough, method="auto", tolerance=max(options.tolerance, _SUBSAMPLE_GAP))
        return problem.solve(risk, rough, None, constraints)

    def _priced(
        self,
        risk: RiskMeasure,
        options: SolveOptions,
        start: Array | None,
        constraints: Sequence[RiskConstraint],
    ) -> SolveResult:
        """Solve with prices alone, as a program without limits."""
        sample = self.sample
        form = sample.form
        terms = [one for one in constraints if one.price]
        if not options.ignores_objective:
            terms.insert(0, RiskConstraint(risk, math.inf, None, 1.0))
        options = replace(options, ignores_objective=False)
        scenarios = Scenarios(sample.values, sample.weights)
        deadline = options.with_grace().deadline
        is_plain = all(one.expression is None for one in terms)
        if is_plain:
            measure = WeightedSum(tuple((one.price, one.risk) for one in terms))
            solved = self.problem_on(form, scenarios).solve(measure, options, start)
        else:
            # The thresholds join the plan, and what is left is a mean.
            costs = [one.price * cost for one in terms for cost in threshold_costs(one.risk)]
            if costs and start is not None and self._latest is None:
                with suppress(OutOfTime):
                    self._latest = self._follower(start, options.deadline).outcomes(Policy())
            penalties = [
                penalty_of(
                    one.risk,
                    one.expression,
                    self._latest.of(one.expression) if self._latest else None,
                    sample.weights,
                ).times(one.price)
                for one in terms
            ]
            if start is not None:
                start = np.append(start, [u for one in penalties for u in one.thresholds])
            problem = self.problem_on(penalised(form, penalties, costs), scenarios)
            solved = problem.solve(Mean(), options, start)
        if solved.plan is None:
            return solved

        plan, thresholds = np.split(solved.plan, [len(form.plan)])
        solved = replace(solved, plan=plan)
        policy = Policy()
        if not is_plain:
            found = iter(thresholds.tolist())
            fixed = [
                replace(one, thresholds=tuple(next(found) for _ in one.jumps)) for one in penalties
            ]
            policy = Policy(tuple(fixed), (Rule(1.0, (1.0,) * len(fixed)),))
        with suppress(OutOfTime):
            self._latest = outcomes = self._follower(plan, deadline).outcomes(policy)
            risks = _risks(risk, constraints, outcomes, sample.weights)
            return replace(solved, risks=risks, outcomes=outcomes)
        return solved


def _risks(
    risk: RiskMeasure, constraints: Sequence[RiskConstraint], outcomes: Outcomes, weights: Array
) -> tuple[float, ...]:
    everything = [RiskConstraint(risk, math.inf), *constraints]
    return tuple(one.value(outcomes, weights) for one in everything)
