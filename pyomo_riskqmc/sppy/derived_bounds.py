"""Bounds on the thresholds and the plan that hold a sample's optimum, for a linear program.

A Lagrangian subproblem may be unbounded unless its nonanticipative variables have bounds. We derive
them from each scenario's wait-and-see cost, which no plan undercuts, and from the risk of one
feasible plan, which the optimum does not exceed.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from .. import tolerances
from ..backend import SolveOptions
from ..engine.analysis.wait_and_see import plan_box, wait_and_see
from ..errors import SolveError, describe_scenario, warn
from ..modeling.built.backend import matrix_form_on
from ..risk.measure import RiskMeasure, risk_of
from ..sampling.points.basic import LatinHypercube
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Purpose, Stream
from ..solving.job import Job
from .scenario_risk import Ranges, ScenarioRisk, unbounded_thresholds

_PILOT = 64  # Scenarios that estimate the costs' spread, whose order of magnitude is enough.
_LEAST_SPREAD = 1e-3  # As a share of the costs' size, for costs that hardly vary.
_FEW = 64  # The scenarios on which a first plan is chosen. A rough one gives valid bounds too.
_FEW_INTEGER = 4  # The same with integer recourse, which is much slower.
_ROUGH = SolveOptions(tolerance=tolerances.ROUGH_PLAN_GAP)


@dataclass(frozen=True)
class DerivedBounds:
    """The thresholds' ranges, unless the user gave them, and the plan's bounds by variable name."""

    thresholds: Ranges = field(default_factory=list)
    plan: dict[str, tuple[float, float]] = field(default_factory=dict)


def derive(job: Job, scenarios: Scenarios, risk: ScenarioRisk, training: bool) -> DerivedBounds:
    """The bounds for a sample. A training sample also settles the units of the thresholds."""
    form = matrix_form_on(job.backend, scenarios)
    if form is None:
        if risk.lacks_bounds:
            raise unbounded_thresholds("only a linear model shows them")
        return DerivedBounds()
    needs_box = training and np.isinf([form.plan.lower.base, form.plan.upper.base]).any()
    if not risk.lacks_bounds and not needs_box:
        return DerivedBounds()
    optima = wait_and_see(form, scenarios)
    if np.isposinf(optima).any():
        worst = describe_scenario(form.value_names, scenarios.values[optima.argmax()])
        raise SolveError(f"The sampled problem is infeasible: no plan suits {worst}.")
    if np.isneginf(optima).any():
        worst = describe_scenario(form.value_names, scenarios.values[optima.argmin()])
        cause = (
            f"{worst} is unbounded alone. Only the extensive form can take that, unless you "
            "give the first-stage variables bounds"
        )
        if risk.lacks_bounds:
            raise unbounded_thresholds(cause)
        warn(f"In this sample, {cause}.")
        return DerivedBounds()
    upper_bound = _risk_of_rough_plan(
        job, scenarios, risk.measure, bool(form.recourse.integer.any())
    )
    ranges = []
    if risk.lacks_bounds:
        ranges = risk.derived_ranges(optima, scenarios.weights, upper_bound)
        if training or risk.spread is None:  # A plan must have the same units in every batch.
            risk.spread = _spread(job)
    if not needs_box:
        return DerivedBounds(ranges)
    # A measure is at least its value at 0 plus the mean, scaled by its weight.
    max_mean = (upper_bound - risk.least(np.zeros(1), np.ones(1))) / risk.measure.total_weight
    ends = np.transpose(plan_box(form, scenarios, optima, max_mean)).tolist()
    return DerivedBounds(ranges, dict(zip(job.backend.plan_names, ends, strict=True)))


def _spread(job: Job) -> float:
    """The spread of the wait-and-see costs, on a pilot sample that is always the same."""
    pilot = job.source.draw(LatinHypercube(), _PILOT, Stream(0, Purpose.PILOT, 2))
    form = matrix_form_on(job.backend, pilot)
    costs = np.empty(0) if form is None else wait_and_see(form, pilot)
    costs = costs[np.isfinite(costs)]
    if not len(costs):
        return 1.0
    return max(float(costs.std()), _LEAST_SPREAD * float(np.abs(costs).mean())) or 1.0


def _risk_of_rough_plan(job: Job, scenarios: Scenarios, risk: RiskMeasure, integer: bool) -> float:
    """An upper bound on the optimum: the risk of the plan that is best for a few scenarios.

    If that plan is infeasible in others, the whole sample is solved roughly.
    """
    count = _FEW_INTEGER if integer else _FEW
    few = scenarios.values[np.argsort(-scenarios.weights, kind="stable")[:count]]
    plan = job.backend.sampled(Scenarios(few)).solve(risk, _ROUGH).plan
    problem = job.backend.sampled(scenarios)
    if plan is not None:
        value = risk_of(risk, problem.evaluate(plan).costs, scenarios.weights)
        if value != math.inf:
            return value
    solved = problem.solve(risk, _ROUGH)
    if solved.upper == math.inf:
        raise SolveError(f"The sampled problem is {solved.status}. {solved.message}")
    return solved.upper
