"""One replication of a gap estimate. It runs in the workers, which need not import Pyomo for it."""

import math
import time
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..engine.contract import Backend, Effort, Outcomes, Status
from ..risk.measure import RiskMeasure, risk_of
from ..sampling.sampler import Sampler
from ..sampling.source import Source
from ..sampling.streams import Stream
from .thresholds import Scoring, own_thresholds


@dataclass(frozen=True)
class Failures:
    """How often a plan's recourse was infeasible in one sample, and an example."""

    scenarios: int
    count: int
    share: float
    fault: str

    @classmethod
    def among(cls, outcomes: Outcomes, weights: Array) -> "Failures":
        """The failures among these outcomes."""
        share = outcomes.infeasible_share(weights)
        count = int(np.isposinf(outcomes.costs).sum())
        return cls(len(weights), count, share, outcomes.fault if share else "")


@dataclass(frozen=True)
class Replicate:
    """A plan's score on one sample, and a lower bound on that sample's optimum.

    There is no status if the plan failed, since the sample is then not solved.
    """

    score: float
    lower: float
    status: Status | None
    failures: Failures
    own_thresholds: list[float]

    @property
    def gap(self) -> float:
        """The score less the bound. Only round-off could make that negative."""
        return math.inf if self.lower == -math.inf else max(self.score - self.lower, 0.0)


@dataclass(frozen=True)
class Replication:
    """Scores a plan on a new sample and bounds the optimum there, once for each stream.

    Without `scoring` the score is the sample's own risk, which is valid for all outcomes only.
    A `mixture` takes the place of the risk in the optimum.
    """

    backend: Backend
    source: Source
    plan: Array
    risk: RiskMeasure
    sampler: Sampler
    n: int
    tolerance: float
    seconds: float
    scoring: Scoring | None = None
    mixture: RiskMeasure | None = None

    def effort(self) -> Effort:
        """That of a solve which starts now."""
        return Effort(tolerance=self.tolerance, deadline=time.monotonic() + self.seconds)

    def __call__(self, stream: Stream) -> Replicate:
        scenarios = self.source.draw(self.sampler, self.n, stream)
        problem, weights = self.backend.sampled(scenarios), scenarios.weights
        outcomes = problem.evaluate(self.plan)
        failures = Failures.among(outcomes, weights)
        if failures.share:
            return Replicate(math.inf, -math.inf, None, failures, [])
        solved = problem.solve(self.mixture or self.risk, self.effort(), start=self.plan)
        thresholds: list[float] = []
        if self.scoring:
            score = self.scoring.score(outcomes.costs, weights)
        else:
            score = risk_of(self.risk, outcomes.costs, weights)
            thresholds = own_thresholds(self.risk, outcomes.costs, weights)
        return Replicate(score, solved.lower, solved.status, failures, thresholds)
