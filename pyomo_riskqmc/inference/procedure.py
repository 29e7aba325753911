"""The samples behind one gap estimate, and what they showed. Everything here minimises."""

import math
from dataclasses import replace

import numpy as np

from .. import _checks
from .._checks import Array
from ..engine.contract import Status
from ..errors import SolveError
from ..risk.measure import RiskMeasure
from ..risk.scores import has_supremum
from ..sampling.points.basic import MonteCarlo
from ..sampling.sampler import Sampler, most_scenarios
from ..sampling.sizes import power_of_two_above, power_of_two_below
from ..sampling.streams import Purpose, Stream
from ..solving.evaluation import infeasible_message, plan_outcomes
from ..solving.workers import Workers
from .bounds import chance_upper_bound
from .mixture import saddle_mixture
from .replication import Failures, Replicate, Replication
from .thresholds import Scoring, heavy_tail_doubt


class Procedure:
    """Runs the samples, by `exact` or by `sampled`, and then answers for them.

    Attributes:
        value: The plan's mean score: inf if it failed anywhere.
        fresh, third: The sizes of those samples, or 0 where none was needed.
        mixture: What the third sample put in place of a supremum.
    """

    def __init__(self, replication: Replication, workers: Workers, seed: int) -> None:
        self._replication, self._workers, self._seed = replication, workers, seed
        self.value, self.fresh, self.third, self._doubt = math.inf, 0, 0, ""
        self.mixture: RiskMeasure | None = None
        self.thresholds: list[float] = []
        self._endings: list[Status | None] = []
        self._seen: list[tuple[Sampler, Failures]] = []

    def exact(self) -> Array:
        """The one gap that all outcomes give."""
        (replicate,) = self._replicates(self._replication, 1)
        self.thresholds = replicate.own_thresholds
        return np.array([replicate.gap])

    def sampled(self, count: int, fresh: int | None, third: int | None) -> Array:
        """The gap estimates of `count` independent samples, all scored with one fresh threshold."""
        replication, risk = self._replication, self._replication.risk
        scoring = Scoring.on_trial(risk)
        sizes = self._size("fresh", fresh, 16, 2048), self._size("third", third, 4, 256)
        if scoring.fitted.thresholds:
            self.fresh = sizes[0]
            sample = self._outcomes(replication.sampler, self.fresh, Purpose.FRESH, "fresh sample")
            if not self.fault:
                scoring, self._doubt = Scoring.of(risk, *sample), heavy_tail_doubt(risk, *sample)
        if not replication.sampler.iid and not replication.backend.certain_constraints:
            # Points of one scramble are not independent trials, so they bound no probability.
            most = min(30_000, most_scenarios(replication.source.law))
            size = min(max(count * replication.n // 4, 300), most)
            self._outcomes(MonteCarlo(), size, Purpose.FEASIBILITY, "feasibility")
        if has_supremum(risk) and not self.fault:
            self.third, self.mixture = sizes[1], self._mixture(sizes[1])
        if self.fault:
            return np.full(count, math.inf)
        self.thresholds = scoring.fitted.thresholds
        scored = replace(replication, scoring=scoring, mixture=self.mixture)
        return np.array([replicate.gap for replicate in self._replicates(scored, count)])

    def _size(self, name: str, given: int | None, multiple: int, least: int) -> int:
        source = self._replication.source
        if given is not None:
            return source.check(self._replication.sampler, _checks.whole(name, given))
        wanted = max(power_of_two_above(multiple * self._replication.n), least)
        return min(wanted, power_of_two_below(most_scenarios(source.law)))

    def _mixture(self, n: int) -> RiskMeasure | None:
        own = self._replication
        scenarios = own.source.draw(own.sampler, n, Stream(self._seed, Purpose.MIXTURE))
        problem, weights = own.backend.sampled(scenarios), scenarios.weights
        self._seen.append((own.sampler, Failures.among(problem.evaluate(own.plan), weights)))
        if self.fault:
            return None
        return saddle_mixture(problem, weights, own.risk, own.plan, own.effort())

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
        """Why the bound is infinite, wider than it need be, or doubtful."""
        return " ".join(filter(None, [self._trouble(), self._doubt]))

    def _trouble(self) -> str:
        if self.fault:
            return f"{infeasible_message(self.infeasible_share, self.fault)} Its gap is infinite."
        if self.value == math.inf:
            return "A cost far above the fresh threshold scored infinitely. Raise fresh."
        among = f"of {len(self._endings)} replications"
        if unbounded := self._endings.count(Status.UNBOUNDED):
            return (
                f"The sampled problem is unbounded in {unbounded} {among}, so the bound is "
                "infinite. Bound the variables, or use a larger n."
            )
        if local := self._endings.count(Status.LOCALLY_OPTIMAL):
            return f"The model was not convex in {local} {among}, so the solver proved no bound."
        if cut_short := self._endings.count(Status.TIME_LIMIT):
            return f"The time limit ran out in {cut_short} {among}, which widens the bound."
        if stalled := self._endings.count(Status.STALLED):
            return f"Round-off stopped the solve in {stalled} {among}, which widens the bound."
        return ""
