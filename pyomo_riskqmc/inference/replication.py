"""One replication of the multiple replications procedure."""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from .. import tolerances
from .._checks import Array
from ..backend import Backend, Outcomes, RiskConstraint, SolveOptions, Status
from ..risk.measure import RiskMeasure, risk_of, without_minus_inf
from ..sampling.sampler import Sampler
from ..sampling.source import Source
from ..sampling.streams import Stream
from .thresholds import FixedThresholds, best_thresholds, one_scenario_effect


@dataclass(frozen=True)
class Failures:
    """How often a plan's recourse was infeasible in one sample, and an example."""

    scenarios: int
    count: int
    share: float
    fault: str

    @classmethod
    def among(cls, outcomes: Outcomes, weights: Array) -> "Failures":
        share = outcomes.infeasible_share(weights)
        count = int(np.isposinf(outcomes.costs).sum())
        return cls(len(weights), count, share, outcomes.fault if share else "")


@dataclass(frozen=True)
class Replicate:
    """A plan's score on one sample, and a lower bound on that sample's optimum.

    Attributes:
        status: None if the plan failed, since the sample is then not solved.
        best_thresholds: Those of this sample, if it was scored with them.
        differences: In each scenario, the plan's score less the optimum's, if asked for.
        left_open: How far apart the solve's bounds ended.
        for_limits: The part of the score that is the limits' own scores times their prices.
    """

    score: float
    lower: float
    status: Status | None
    failures: Failures
    best_thresholds: list[float] = field(default_factory=list)
    differences: Array | None = None
    one_scenario_effect: float = 0.0
    left_open: float = 0.0
    for_limits: float = 0.0

    @property
    def gap(self) -> float:
        """The score less the bound. Only round-off could make that negative."""
        return math.inf if math.isinf(self.lower) else max(float(self.score - self.lower), 0.0)


@dataclass(frozen=True)
class Replication:
    """Scores a plan on a new sample and bounds the optimum there, once for each stream.

    Attributes:
        seconds, deadline: Each solve ends after that long, and by that reading of the clock.
        scoring_deadline: At this reading, scoring the plan raises `OutOfTime`.
        thresholds: Without them the score is the sample's own risk, valid only if it is exact.
        mixture: The measure to minimise in place of `risk`.
        solve_after_failure: Whether a sample is solved even if the plan fails in it.
        paired: Whether to find the `Replicate.differences`, as SRP and A2RP need.
        stop_early: Whether a solve may stop once its own gap is small beside the plan's.
        mip_gap: If so, the share of the risk that a hard MIP may leave open besides.
        constraints: Those of each solve. One with a price needs its `limit_thresholds`.
    """

    backend: Backend
    source: Source
    plan: Array
    risk: RiskMeasure
    sampler: Sampler
    n: int
    tolerance: float = tolerances.REPLICATION_GAP
    seconds: float = math.inf
    deadline: float = math.inf
    scoring_deadline: float = math.inf
    thresholds: FixedThresholds | None = None
    mixture: RiskMeasure | None = None
    solve_after_failure: bool = False
    paired: bool = False
    stop_early: bool = False
    mip_gap: float = tolerances.REPLICATION_MIP_GAP
    method: str = "auto"
    constraints: tuple[RiskConstraint, ...] = ()
    limit_thresholds: tuple[FixedThresholds, ...] = ()

    def options(self, score: float = math.inf) -> SolveOptions:
        """The options of a solve that starts now, on a sample in which the plan has this score."""
        deadline = min(time.monotonic() + self.seconds, self.deadline)
        early = self.stop_early and score < math.inf and not (self.paired or self.sampler.exact)
        options = SolveOptions(self.method, self.tolerance, deadline)
        return replace(options, candidate_value=score, mip_gap=self.mip_gap) if early else options

    def __call__(self, stream: Stream) -> Replicate:
        scenarios = self.source.draw(self.sampler, self.n, stream)
        weights = scenarios.weights
        problem = self.backend.sampled(scenarios)
        outcomes = problem.evaluate(self.plan, self.scoring_deadline)
        costs = outcomes.costs
        failures = Failures.among(outcomes, weights)
        if failures.share and not self.solve_after_failure:
            return Replicate(math.inf, -math.inf, None, failures)
        if self.thresholds:
            score = self.thresholds.score(costs, weights)
        else:
            score = risk_of(self.risk, costs, weights)
        for_limits = sum(
            one.price * fixed.score(outcomes.of(one.expression), weights)
            for one, fixed in zip(self.constraints, self.limit_thresholds, strict=False)
            if one.price
        )
        score += for_limits
        risk = self.mixture or self.risk
        solved = problem.solve(risk, self.options(score), self.plan, self.constraints)
        if not self.thresholds:
            thresholds = best_thresholds(self.risk, costs, weights)
            return Replicate(score, solved.lower, solved.status, failures, thresholds)
        differences = None
        if self.paired and solved.plan is not None:
            best = without_minus_inf(problem.evaluate(solved.plan).costs)
            if np.isfinite(best).all():
                at_optimum = FixedThresholds.of(self.risk, best, weights).fitted.integrand(best)
                at_plan = self.thresholds.fitted.integrand(without_minus_inf(costs))
                differences = at_plan - at_optimum
        effect = one_scenario_effect(self.risk, costs, weights)
        found = Replicate(score, solved.lower, solved.status, failures, [], differences, effect)
        return replace(
            found, left_open=min(solved.upper, score) - solved.lower, for_limits=for_limits
        )
