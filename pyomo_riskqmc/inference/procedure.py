"""The samples behind one gap estimate, and what they showed. Everything here minimises."""

import math
from dataclasses import replace

import numpy as np

from .. import _checks
from .._checks import Array
from ..engine.contract import Status
from ..errors import SolveError
from ..sampling.points.basic import MonteCarlo
from ..sampling.sampler import Sampler, most_scenarios
from ..sampling.sizes import power_of_two_above, power_of_two_below
from ..sampling.streams import Purpose, Stream
from ..solving.evaluation import infeasible_message, plan_outcomes
from ..solving.workers import Workers
from .bounds import chance_upper_bound
from .replication import Failures, Replicate, Replication
from .thresholds import Scoring


class Procedure:
    """Runs the samples, by `exact` or by `sampled`, and then answers for them.

    Attributes:
        value: The plan's mean score: inf if it failed anywhere.
        fresh: The size of the fresh sample, or 0 if none was needed.
    """

    def __init__(self, replication: Replication, workers: Workers, seed: int) -> None:
        self._replication, self._workers, self._seed = replication, workers, seed
        self.value, self.fresh = math.inf, 0
        self.thresholds: list[float] = []
        self._endings: list[Status | None] = []
        self._seen: list[tuple[Sampler, Failures]] = []

    def exact(self) -> Array:
        """The one gap that all outcomes give."""
        (replicate,) = self._replicates(self._replication, 1)
        self.thresholds = replicate.own_thresholds
        return np.array([replicate.gap])

    def sampled(self, count: int, fresh: int | None) -> Array:
        """The gap estimates of `count` independent samples, all scored with one fresh threshold."""
        replication = self._replication
        # A trial fit shows whether there are thresholds at all. The mean has none.
        scoring = Scoring(replication.risk).fitted(np.array([0.0, 1.0]), np.full(2, 0.5))
        size = self._fresh_size(fresh)
        if scoring.thresholds:
            self.fresh = size
            sample = self._outcomes(replication.sampler, size, Purpose.FRESH, "fresh sample")
            scoring = scoring if self.fault else scoring.fitted(*sample)
        if not replication.sampler.iid and not replication.backend.certain_constraints:
            # Points of one scramble are not independent trials, so they bound no probability.
            most = min(30_000, most_scenarios(replication.source.law))
            size = min(max(count * replication.n // 4, 300), most)
            self._outcomes(MonteCarlo(), size, Purpose.FEASIBILITY, "feasibility")
        if self.fault:
            return np.full(count, math.inf)
        self.thresholds = scoring.thresholds
        replicates = self._replicates(replace(replication, scoring=scoring), count)
        return np.array([replicate.gap for replicate in replicates])

    def _fresh_size(self, fresh: int | None) -> int:
        source = self._replication.source
        if fresh is not None:
            return source.check(self._replication.sampler, _checks.whole("fresh", fresh))
        wanted = max(power_of_two_above(16 * self._replication.n), 2048)
        return min(wanted, power_of_two_below(most_scenarios(source.law)))

    def _outcomes(
        self, sampler: Sampler, n: int, purpose: Purpose, task: str
    ) -> tuple[Array, Array]:
        replication = self._replication
        scenarios = replication.source.draw(sampler, n, Stream(self._seed, purpose))
        outcomes = plan_outcomes(
            replication.backend, replication.plan, scenarios, self._workers, task
        )
        self._seen.append((sampler, Failures.among(outcomes, scenarios.weights)))
        return outcomes.costs, scenarios.weights

    def _replicates(self, replication: Replication, count: int) -> list[Replicate]:
        streams = [Stream(self._seed, Purpose.REPLICATION, index) for index in range(count)]
        replicates = self._workers.map(replication, streams, "replications")
        self._seen += [(replication.sampler, replicate.failures) for replicate in replicates]
        self._endings = [replicate.status for replicate in replicates]
        if Status.INFEASIBLE in self._endings:
            raise SolveError(
                "A replication was reported infeasible although the plan is feasible in it, so the "
                "plan meets a constraint only to within round-off. Give it with more digits."
            )
        if not self.fault:
            self.value = float(np.mean([replicate.score for replicate in replicates]))
        return replicates

    @property
    def fault(self) -> str:
        """The first scenario in which the plan failed, if there is one."""
        return next((failures.fault for _, failures in self._seen if failures.fault), "")

    @property
    def infeasible_share(self) -> float:
        """The share of all scenarios tried in which the plan failed."""
        shares, sizes = zip(*((seen.share, seen.scenarios) for _, seen in self._seen), strict=True)
        return float(np.average(shares, weights=sizes))

    def infeasible_bound(self, confidence: float) -> float:
        """A bound on the chance of infeasible recourse, from the independent draws alone."""
        if self._replication.sampler.exact or self._replication.backend.certain_constraints:
            return self.infeasible_share
        independent = [failures for sampler, failures in self._seen if sampler.iid]
        hits, trials = sum(f.count for f in independent), sum(f.scenarios for f in independent)
        return chance_upper_bound(hits, trials, confidence)

    def message(self) -> str:
        """Why the bound is infinite, or wider than it need be."""
        if self.fault:
            return f"{infeasible_message(self.infeasible_share, self.fault)} Its gap is infinite."
        among = f"of {len(self._endings)} replications"
        if unbounded := self._endings.count(Status.UNBOUNDED):
            return (
                f"The sampled problem is unbounded in {unbounded} {among}, so the bound is "
                "infinite. Bound the variables, or use a larger n."
            )
        if cut_short := self._endings.count(Status.TIME_LIMIT):
            return f"The time limit ran out in {cut_short} {among}, which widens the bound."
        if stalled := self._endings.count(Status.STALLED):
            return f"Round-off stopped the solve in {stalled} {among}, which widens the bound."
        return ""
