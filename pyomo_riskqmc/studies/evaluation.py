"""`evaluate`: a plan's value out of sample, and the statistics that explain it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from .. import _checks, tolerances
from .._checks import Array
from .._progress import Listener, silent
from ..backend import Outcomes, SolverOptions
from ..errors import InputError, warn
from ..inference.thresholds import power_law_doubt
from ..modeling.access.structure import only_objective
from ..modeling.program import Program
from ..parallel.tasks import LOCAL_RECOURSE, outcomes_of_plans
from ..parallel.workers import Workers
from ..risk.measure import RiskMeasure, risk_of
from ..risk.parsing import as_risk
from ..risk.polyhedral import CVaR, Mean
from ..sampling.parsing import as_sampler
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.streams import chosen_seed
from ..solving.candidate import Candidate, Plan, lent
from ..solving.doubts import doubt_about_score
from ..solving.job import Job
from ..solving.limits import Chance, Limit, LimitCheck
from ..solving.result import Plotted
from ..solving.row_labels import failure_note, infeasible_rows
from ..solving.samples import is_exact, warn_of_thin_tail
from .dataframes import replayed, scenario_frame
from .drivers import Driver, Explanatory, Sensitivity
from .out_of_sample import ScoringSample, Statistic

if TYPE_CHECKING:
    from pandas import DataFrame

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)  # The quantiles of a box plot.
_USUAL_TAIL = 0.1  # What is shown as the bad tail under a measure that has none.


@dataclass(frozen=True, eq=False)
class Evaluation(Plotted):
    """A plan's objective in each scenario, with the best recourse or that of its policy.

    A scenario without feasible recourse has the worst outcome there is: an infinite one. `plot`
    draws the distribution of the outcomes, with VaR and CVaR.

    Attributes:
        value: The risk of the outcomes.
        mean: Their weighted mean.
        outcomes, weights: The whole objective in each scenario, and its probability.
        objective_name: The name of the model's Objective.
        alpha: Where the bad tail starts: at the measure's own highest level, or else at 0.9.
        confidence: The confidence level of each interval by itself. None if there are none.
        basis: What the intervals rest on, or why there are none.
        infeasible_share: The probability of the scenarios without feasible recourse.
        infeasible_rows: If the scenarios were given, the labels of those rows: their dates, or else
            their index, their line in the file, or their position from 0.
        limits: Each limit, with the plan's risk on these scenarios.
        message: An infeasible scenario and the constraints at fault. Also any doubt about the
            solver, or about rare outcomes and heavy tails.

    Notes:
        A measure's interval comes from its influence function, widened for skew, and a quantile's
        is Woodruff's. Quasi-random scenarios are drawn in 8 independent batches, or up to 15 to
        divide n evenly. There is no interval for a biased sampler, for fewer than 16 scenarios, for
        a tail that holds fewer than 10, or if all but a few scenarios count alike.

        Without a column of dates, a row's label is a DataFrame's index, or a file's first column if
        that is text or a saved index.
    """

    value: float
    mean: float
    outcomes: Array = field(repr=False)
    weights: Array = field(repr=False)
    objective_name: str
    alpha: float
    confidence: float | None
    basis: str
    infeasible_share: float
    infeasible_rows: tuple[str, ...]
    limits: tuple[LimitCheck, ...]
    risk: RiskMeasure
    n: int
    sampler: Sampler | None
    seed: int | None
    sense: str
    message: str
    _sample: ScoringSample = field(repr=False)
    _explanatory: Explanatory = field(repr=False)
    _replay: Callable[..., "DataFrame"] | None = field(repr=False)
    _derived = (
        "statistics",
        "quantiles",
        "drivers",
        "grouped_drivers",
        "feasible_statistics",
        "feasible_quantiles",
    )

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_replay": None}  # A model with lambda rules would not pickle.

    @property
    def scenarios(self) -> Scenarios:
        """The scenarios, in the order of the outcomes."""
        return self._sample.scenarios

    @cached_property
    def statistics(self) -> dict[str, Statistic]:
        """The ``value``, the ``mean``, and ``var`` and ``cvar`` at `alpha`, with intervals."""
        return {
            "value": self.statistic(self.risk),
            "mean": self.statistic(Mean()),
            "var": self._sample.in_model_sense(self._sample.quantile(self._costs, self.alpha)),
            "cvar": self.statistic(CVaR(self.alpha)),
        }

    @cached_property
    def quantiles(self) -> dict[float, Statistic]:
        """The outcomes' quantiles at 0.05, 0.25, 0.5, 0.75 and 0.95."""
        return {level: self.quantile(level) for level in _LEVELS}

    @cached_property
    def drivers(self) -> tuple[Driver, ...]:
        """How the outcome goes with each uncertain value, the strongest first."""
        return self._sensitivity.drivers()

    @cached_property
    def grouped_drivers(self) -> tuple[Driver, ...]:
        """The `drivers` as reports show them: a Param of five or more members counts as one."""
        return self._sensitivity.grouped_drivers()

    @property
    def feasible_statistics(self) -> dict[str, Statistic] | None:
        """`statistics` without the infeasible scenarios, which flatters the plan.

        It is None if all scenarios are feasible, or none is.
        """
        return self._feasible_part.statistics if self._feasible_part else None

    @property
    def feasible_quantiles(self) -> dict[float, Statistic] | None:
        """`quantiles` without the infeasible scenarios. None if `feasible_statistics` is."""
        return self._feasible_part.quantiles if self._feasible_part else None

    def statistic(self, risk: RiskMeasure | str) -> Statistic:
        """Any measure of the outcomes, with its interval."""
        return self._sample.risk(as_risk(risk), self._costs)

    def quantile(self, level: float) -> Statistic:
        """The least outcome with this much probability at or below it, in either sense."""
        return self._sample.quantile(self.outcomes, _checks.fraction("level", level))

    def tail(self, alpha: float | None = None) -> "DataFrame":
        """The scenarios that CVaR averages over, the worst first, with their uncertain values.

        The first two columns are the ``outcome``, and the ``tail weight``, which adds up to 1.
        """
        weights = self._tail_weights(alpha)
        rows = np.flatnonzero(weights > tolerances.NEGLIGIBLE_TAIL)
        rows = rows[np.argsort(-self._costs[rows], kind="stable")]
        table = np.column_stack([self.outcomes[rows], weights[rows], self.scenarios.values[rows]])
        columns = ["outcome", "tail weight", *(self.scenarios.names or ())]
        return scenario_frame(table, columns, rows)

    def by_scenario(self, *components: Any) -> "DataFrame":
        """The values of Vars, named Expressions or Params, with one row for each scenario.

        A Constraint gives its dual value, as a ``dual`` Suffix does for that scenario alone with
        the plan fixed: the rate at which the objective changes with the right-hand side.

        One indexed component has its own indices as columns, and several have their full names.
        The recourse is solved again for this. If it has several optima, each call gives the same
        one. A value is NaN in a scenario without an optimum, and for a variable that no active
        component holds.

        Notes:
            A dual value is not weighted by probability. With variables on both sides, Pyomo writes
            a constraint as ``smaller - larger <= 0``, or as ``left - right == 0``. If several duals
            are optimal, it is one of them. It is 0 in a scenario whose own model lacks the
            constraint. For a quadratic model on the default solver it has about four digits.

            A first-stage or inactive constraint is an error, or NaN beside members that have duals.
            Duals are refused for integer recourse, under a policy, and for solvers other than
            HiGHS, Ipopt, GLPK, CBC, Gurobi, CPLEX and Xpress.
        """
        if self._replay is None:
            raise InputError("A copied or unpickled Evaluation has no model. Evaluate again.")
        return self._replay(components, self.scenarios.values, self.outcomes)

    @property
    def _costs(self) -> Array:
        return self._sample.sign * self.outcomes

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self._explanatory, self.outcomes, self.weights, self._tail_weights())

    @cached_property
    def _feasible_part(self) -> "Evaluation | None":
        """The feasible scenarios, if only some are. It serves for its statistics only."""
        feasible = (self._costs < np.inf) & (self.weights > 0)
        if not (self.infeasible_share and feasible.any()):
            return None
        sample = self._sample.given_that(feasible)
        outcomes = self.outcomes[feasible]
        return replace(self, outcomes=outcomes, n=len(outcomes), _sample=sample, _replay=None)

    def _tail_weights(self, alpha: float | None = None) -> Array:
        tail = CVaR(self.alpha if alpha is None else alpha)
        possible = self.weights > 0
        weights = np.zeros(self.n)
        weights[possible] = tail.worst_weights(self._costs[possible], self.weights[possible])[0]
        return weights


def evaluate(
    program: Program,
    plan: Plan,
    *,
    risk: RiskMeasure | str | None = None,
    n: int | None = None,
    sampler: Sampler | str | None = None,
    seed: int | None = None,
    scenarios: Any = None,
    confidence: float | None = 0.95,
    solver: str | None = None,
    solver_options: SolverOptions | None = None,
    limits: Iterable[Limit | Chance] | None = None,
    sparse: bool = False,
    workers: int | None = None,
    progress: Listener | None = None,
) -> Evaluation:
    """Score a plan on new scenarios, which share none with a solve from the same seed.

    The risk of a sample leans to the optimistic side, so for a guarantee use `gap`.

    Args:
        plan: A `Solution` or its saved file, which lends its risk, size, sampler, solver and limits
            as defaults. With a dict they are the mean, 1024 Sobol points, HiGHS and none.
        limits: The limits to report on. They do not change the recourse, which follows the plan's
            own policy. Without a policy it is the cheapest that keeps each chance constraint
            wherever it can.
        sparse: Whether the first-stage variables that the plan leaves out are 0.
        scenarios: `Scenarios` or an `Empirical`, such as a holdout, in place of new ones.
        confidence: The level of the intervals, for which quasi-random scenarios are drawn in 8
            independent batches. None gives no intervals, and a somewhat closer estimate from one
            point set.
    """
    candidate = Candidate.of(plan)
    risk = (lent(candidate.risk) or Mean()) if risk is None else as_risk(risk)
    sampler = lent(candidate.sampler) if sampler is None else as_sampler(sampler)
    limits = lent(candidate.limits) if limits is None else limits
    solver = lent(candidate.solver) if solver is None else solver
    job = Job.of(program, solver, limits, candidate.followed, options=solver_options)
    vector = job.vector(candidate.plan, risk, sparse)
    n = candidate.n if n is None and scenarios is None else n
    with Workers(workers, progress or silent) as pool:  # Under MPI each rank does it all.
        if scenarios is None:
            job.prepare(pool)
            sampler = job.suited(sampler, n, risk, [vector])
        sample = ScoringSample.of(job, scenarios, n, sampler, chosen_seed(seed), confidence)
        given = scenarios
        scenarios = sample.scenarios
        warn_of_thin_tail(risk, scenarios)
        job.prepare(pool, scenarios)  # The drivers need the numbers here, and not in a worker.
        [scored] = outcomes_of_plans(job.backend, [vector], scenarios, pool, "evaluate")
    weights = scenarios.weights
    share = scored.infeasible_share(weights)
    notes = [failure_note(given, scored, scenarios)] if share else []
    doubt = doubt_about_score(job.source, scenarios, risk)
    if not (doubt or share or given is not None or is_exact(scenarios)):
        doubt = power_law_doubt(scored.costs, weights)
    notes += filter(None, [doubt])
    if notes:
        warn(" ".join(notes))
    if job.backend.doubt:
        notes.append(LOCAL_RECOURSE)
    outcomes = job.sign * scored.costs + 0.0
    outcomes.flags.writeable = False
    has_tail = tolerances.NEGLIGIBLE_TAIL < risk.tail_probability < 1
    return Evaluation(
        value=job.objective(risk_of(risk, scored.costs, weights)),
        mean=job.objective(risk_of(Mean(), scored.costs, weights)),
        outcomes=outcomes,
        weights=weights,
        objective_name=only_objective(program.model).name,
        alpha=round(1 - (risk.tail_probability if has_tail else _USUAL_TAIL), 14),
        confidence=sample.confidence,
        basis=sample.basis,
        infeasible_share=share,
        infeasible_rows=infeasible_rows(given, scored, scenarios),
        limits=_limit_checks(job, sample, scored),
        risk=risk,
        n=len(scenarios),
        sampler=scenarios.sampler,
        seed=scenarios.seed,
        sense=job.sense,
        message=" ".join(notes),
        _sample=sample,
        _explanatory=Explanatory.of(job, scenarios),
        _replay=partial(replayed, job, vector),
    )


def _limit_checks(job: Job, sample: ScoringSample, scored: Outcomes) -> tuple[LimitCheck, ...]:
    """Each limit on the sample, with an interval for its true value where one can be had."""
    weights = sample.scenarios.weights
    slack = tolerances.LIMIT_SPREAD_SHARE, tolerances.SAME_COST
    checks = list(job.limits.checked(scored, weights, job.sign, *slack))
    if not sample.confidence or is_exact(sample.scenarios):
        return tuple(checks)
    for at, constraint in enumerate(job.constraints):
        values = scored.of(constraint.expression)
        risk = sample.cost_risk(constraint.risk, values, None)
        ends = [end for end in (risk.low, risk.high) if end is not None]
        if not ends and job.limits.is_chance[at] and not np.ptp(weights):
            # Too few failures for the central limit theorem. Clopper and Pearson need none.
            failures = stats.binomtest(np.count_nonzero(values), len(values))
            ends = list(failures.proportion_ci(sample.confidence))
        if ends:
            low, high = sorted(job.limits.in_own_terms(at, job.sign, float(end)) for end in ends)
            checks[at] = replace(checks[at], interval=(low, high))
    return tuple(checks)
