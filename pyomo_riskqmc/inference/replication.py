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
from .thresholds import FixedThresholds, best_integrand, best_thresholds, one_scenario_effect


@dataclass(frozen=True)
class Failures:
    """How often a plan's recourse was infeasible in one sample.

    Attributes:
        scenarios: The size of the sample.
        count, share: The number and the probability of the infeasible scenarios.
        fault: One of those scenarios in words, or nothing.
    """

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
        best_thresholds: The sample's own best thresholds, if it was scored with them.
        differences: In each scenario, the plan's score less the optimum's, if asked for.
        left_open: How far apart the solve's bounds ended.
        priced_limits: The part of `score` that is the limits' scores times their prices.
    """

    score: float
    lower: float
    status: Status | None
    failures: Failures
    best_thresholds: list[float] = field(default_factory=list)
    differences: Array | None = None
    one_scenario_effect: float = 0.0
    left_open: float = 0.0
    priced_limits: float = 0.0

    @property
    def gap(self) -> float:
        """The score less the bound. Only round-off could make that negative."""
        return math.inf if math.isinf(self.lower) else max(float(self.score - self.lower), 0.0)


@dataclass(frozen=True)
class Replication:
    """Scores a plan on a new sample and bounds the optimum there, once for each stream.

    Attributes:
        seconds, deadline: Each solve ends after so many seconds, and at the latest by the deadline.
        scoring_deadline: At this deadline, scoring the plan raises `OutOfTime`.
        thresholds: Without them the score is the sample's own risk, which is valid only if the
            sample holds all outcomes.
        mixture: The measure to minimise in place of `risk`.
        solve_after_failure: Whether a sample is solved even if the plan fails in it.
        paired: Whether to find the `Replicate.differences`, as SRP and A2RP need.
        stop_early: Whether a solve may stop once its own gap is small beside the plan's.
        mip_gap: With `stop_early`, the share of the risk that a hard MIP may leave open besides.
        constraints: The risk constraints of each solve.
        limit_thresholds: For each constraint, the thresholds that score it if it has a price.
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
        priced_limits = sum(
            constraint.price * fixed.score(outcomes.of(constraint.expression), weights)
            for constraint, fixed in zip(self.constraints, self.limit_thresholds, strict=False)
            if constraint.price
        )
        score += priced_limits
        risk = self.mixture or self.risk
        solved = problem.solve(risk, self.options(score), self.plan, self.constraints)
        if not self.thresholds:
            thresholds = best_thresholds(self.risk, costs, weights)
            return Replicate(score, solved.lower, solved.status, failures, thresholds)
        differences = None
        if self.paired and solved.plan is not None:
            at_optimum = best_integrand(self.risk, problem.evaluate(solved.plan).costs, weights)
            if at_optimum is not None:
                at_plan = self.thresholds.fitted.integrand(without_minus_inf(costs))
                differences = at_plan - at_optimum
        return Replicate(
            score,
            solved.lower,
            solved.status,
            failures,
            differences=differences,
            one_scenario_effect=one_scenario_effect(self.risk, costs, weights),
            left_open=min(solved.upper, score) - solved.lower,
            priced_limits=priced_limits,
        )
