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
from ...policy import Penalty, Policy, Rule
from ...risk.measure import RiskMeasure, WeightedSum
from ...risk.polyhedral import Mean
from ...sampling.scenarios import Scenarios
from ..extensive.build import fits_extensive_form
from ..form.first_stage import FeasibleRegion
from ..form.matrix_form import MatrixForm
from ..form.sample import Sample
from ..routes import warn_of_obstacle
from .big_m import BigM, Side
from .chances import Chances
from .extensive import LimitedForm
from .following import Cheapest, Follower
from .lagrangian import maximise_dual
from .penalties import has_few_kinks, penalised, penalty_of, threshold_costs
from .policy_search import require_rule, traded_off, with_policy
from .spectra import needs_mixes, solve_with_mixes

# Up to so many columns, rows and entries, the extensive form beats a series of decompositions.
_SMALL_SIZE = 60_000
_FEW_LIMITS = 4  # With more, that size grows with the square of their number.
_SUBSAMPLE_RATIO = 8  # A solve of so small a share of the scenarios gives the first prices.
_SMALLEST_SUBSAMPLE = 16  # A smaller one says nothing of a limit.
_SUBSAMPLE_GAP = 1e-5  # Its prices need not be exact, but a limit may be a small part of the cost.
_SUBSAMPLE_SHARE = 0.25  # Of the time. The rest is for the whole sample.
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
        if self.chances.allowed_failures(constraints):
            return "a chance constraint is not convex"
        is_bounded = [constraint.bound < math.inf for constraint in constraints]
        if any(is_bounded) and (form.plan.integer.any() or form.recourse.integer.any()):
            return "decomposition takes limits only without integer variables"
        if any(is_bounded) and not all(is_bounded):
            return "decomposition cannot keep one limit's price fixed while it searches for others"
        if all(constraint.expression is None for constraint in constraints):
            return ""
        measures = [risk, *(constraint.risk for constraint in constraints)]
        if form.is_quadratic or not all(map(has_few_kinks, measures)):
            return (
                "decomposition takes limits on expressions only with linear costs, means and CVaRs"
            )
        return ""

    def chance_sides(self, constraints: Sequence[RiskConstraint]) -> dict[int, list[Side]]:
        """The rows of each chance constraint among them, with their big-M values."""
        allowed = self.chances.allowed_failures(constraints)
        return BigM(self.chances, self.sample, allowed, math.inf).sides()

    def _ties_recourse(self, constraints: Sequence[RiskConstraint]) -> bool:
        """Whether the limits may keep a scenario from taking its cheapest recourse."""
        return bool(traded_off(self.sample.form, constraints) or self.chances.on_recourse)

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
        measures = [risk, *(constraint.risk for constraint in constraints)]
        if traded_off(self.sample.form, constraints) and needs_mixes(measures, len(self.sample)):
            return solve_with_mixes(
                lambda mix, mixes: self.solve(mix, options, start, mixes),
                risk,
                constraints,
                self.sample.weights,
                options,
            )
        if not (options.finds_policy and self._ties_recourse(constraints)):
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
        """Solve without looking for a policy."""
        obstacle = self._obstacle(risk, constraints)
        if obstacle and options.method == "decomposition" and options.finds_policy:
            warn_of_obstacle(obstacle)
        if not obstacle and all(constraint.bound == math.inf for constraint in constraints):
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
        limits_cost = any(constraint.expression is None for constraint in constraints)
        if options.ignores_objective and not limits_cost:  # The squares can then be left out.
            sample = replace(sample, form=sample.form.with_cost(sample.form.function(None)))
        extensive = LimitedForm(sample, self.chances, risk, constraints, options)
        return extensive.solve(partial(self._score, self._ties_recourse(constraints)))

    def _score(
        self, is_tied: bool, plan: Array, outcomes: Outcomes, deadline: float
    ) -> tuple[Array, Outcomes]:
        """A `Scorer`. If limits tie the scenarios' recourse, it must stay as the solver has it."""
        form = self.sample.form
        plan = FeasibleRegion(form).without_round_off(plan)
        first = len(form.expressions)
        values = outcomes.constrained_values
        failures = [
            np.round(dropped)
            if chance in self.chances.on_recourse
            else self.chances.fails(chance, self.sample.table, plan).astype(float)
            for chance, dropped in enumerate(values[first:])
        ]
        outcomes = replace(outcomes, constrained_values=(*values[:first], *failures))
        if not is_tied:
            with suppress(OutOfTime):
                costs, _ = self.cheapest(self.sample, plan, deadline)
                outcomes = replace(outcomes, costs=costs + self.sample.certain_cost(plan))
        return plan, outcomes

    def _decomposed(
        self,
        risk: RiskMeasure,
        options: SolveOptions,
        start: Array | None,
        constraints: Sequence[RiskConstraint],
    ) -> SolveResult:
        """Dantzig-Wolfe decomposition on the limits, from the prices of a subsample."""
        rough = self._on_subsample(risk, options, constraints)
        if rough and rough.prices:
            pairs = zip(constraints, rough.prices, strict=True)
            constraints = [replace(constraint, price=price) for constraint, price in pairs]
            start = rough.plan
        inner = replace(options, method="decomposition")
        dual = maximise_dual(partial(self._priced, risk), constraints, inner, start)
        if dual.bound == math.inf:
            return SolveResult.infeasible("decomposition")
        if dual.mix is None:
            return SolveResult.between(dual.bound, math.inf, None, "decomposition", options)
        answers = dual.mix.answers
        shares = dual.mix.shares
        plan = np.array(shares) @ np.array([answer.plan for answer in answers])
        mixed = Outcomes.mixed([answer.outcomes for answer in answers if answer.outcomes], shares)
        is_tied = bool(traded_off(self.sample.form, constraints))
        plan, outcomes = self._score(is_tied, plan, mixed, options.with_grace().deadline)
        risks = outcomes.risks(risk, constraints, self.sample.weights)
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
        rough = replace(options.with_share_of_time(_SUBSAMPLE_SHARE), sign=None, finds_policy=False)
        rough = replace(rough, method="auto", tolerance=max(options.tolerance, _SUBSAMPLE_GAP))
        return problem.solve(risk, rough, None, constraints)

    def _priced(
        self,
        risk: RiskMeasure,
        options: SolveOptions,
        start: Array | None,
        constraints: Sequence[RiskConstraint],
    ) -> SolveResult:
        """The Lagrangian subproblem: with prices alone, it is a program without limits."""
        sample = self.sample
        terms = [constraint for constraint in constraints if constraint.price]
        if not options.ignores_objective:
            terms.insert(0, RiskConstraint(risk, math.inf, None, 1.0))
        options = replace(options, ignores_objective=False)
        if all(term.expression is None for term in terms):
            measure = WeightedSum(tuple((term.price, term.risk) for term in terms))
            problem = self.problem_on(sample.form, Scenarios(sample.values, sample.weights))
            solved = problem.solve(measure, options, start)
            policy = Policy()
        else:
            solved, policy = self._with_thresholds_in_plan(terms, options, start)
        if solved.plan is None:
            return solved
        with suppress(OutOfTime):
            outcomes = self._follower(solved.plan, options.with_grace().deadline).outcomes(policy)
            self._latest = outcomes
            risks = outcomes.risks(risk, constraints, sample.weights)
            return replace(solved, risks=risks, outcomes=outcomes)
        return solved

    def _with_thresholds_in_plan(
        self, terms: Sequence[RiskConstraint], options: SolveOptions, start: Array | None
    ) -> tuple[SolveResult, Policy]:
        """Minimise the priced sum of the terms. With their thresholds in the plan, it is a mean.

        The result has the plan alone. The thresholds go into the policy that its recourse follows.
        """
        sample = self.sample
        costs = [term.price * cost for term in terms for cost in threshold_costs(term.risk)]
        if costs and start is not None and self._latest is None:
            with suppress(OutOfTime):
                self._latest = self._follower(start, options.deadline).outcomes(Policy())
        penalties: list[Penalty] = []
        for term in terms:
            values = self._latest.of(term.expression) if self._latest else None
            penalty = penalty_of(term.risk, term.expression, values, sample.weights)
            penalties.append(penalty.times(term.price))
        if start is not None:
            start = np.append(start, [u for penalty in penalties for u in penalty.thresholds])
        form = penalised(sample.form, penalties, costs)
        problem = self.problem_on(form, Scenarios(sample.values, sample.weights))
        solved = problem.solve(Mean(), options, start)
        if solved.plan is None:
            return solved, Policy()

        plan, optimal = np.split(solved.plan, [len(sample.form.plan)])
        thresholds = iter(optimal.tolist())
        fixed = tuple(
            replace(penalty, thresholds=tuple(next(thresholds) for _ in penalty.jumps))
            for penalty in penalties
        )
        return replace(solved, plan=plan), Policy(fixed, (Rule(1.0, (1.0,) * len(fixed)),))
