"""How far a plan is from optimal, by multiple replications with a threshold from a fresh sample.

The method is that of van Beesten, Koning and Morton; docs/gap.md says why it is valid.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._checks import Array
from .._progress import Listener, silent
from ..engine.contract import Outcomes, Status
from ..errors import InputError, SolveError, warn
from ..modeling.program import Program
from ..risk.measure import RiskMeasure, risk_of
from ..risk.text import as_risk
from ..sampling.points.basic import MonteCarlo
from ..sampling.sampler import Sampler, most_scenarios
from ..sampling.streams import Purpose, Stream, chosen_seed
from ..sampling.text import as_sampler
from ..solving.evaluation import infeasible_message, infeasible_share, plan_outcomes
from ..solving.job import Job, checked_seconds, checked_tolerance
from ..solving.result import Result
from ..solving.solution import Candidate, Solution
from ..solving.tasks import Replicate, Replication
from ..solving.workers import Workers
from .bounds import chance_upper_bound, mean_upper_bound
from .thresholds import Scoring

MAX_REPLICATIONS = 100_000


@dataclass(frozen=True)
class Gap(Result):
    """A bound on how much worse a plan's true risk is than the best plan's. Never negative.

    Attributes:
        bound: The gap is at most this, with the stated `confidence`. It is infinite if the plan
            was seen to have infeasible recourse.
        estimate: The mean of the replicates. It leans high.
        value: The plan's out-of-sample risk, in the model's sense. It leans to the bad side.
        replicates: The gap estimate of each replication.
        thresholds: The thresholds u from the fresh sample, in the model's sense, by term.
        infeasible_bound: The chance that the plan's recourse is infeasible is at most this, with
            the same confidence. Unless it is 0, `bound` assumes that the recourse never is.
        infeasible_share: The share of the scenarios tried that had infeasible recourse.
        exact: Whether every outcome was used, so that the gap is known.
        n, fresh: The size of each replication's sample, and of the fresh one (0 if none is needed).
        message: Why the bound is infinite or wider than it need be, if it is.
    """

    bound: float
    estimate: float
    confidence: float
    value: float
    replicates: tuple[float, ...]
    thresholds: tuple[float, ...]
    infeasible_bound: float
    infeasible_share: float
    exact: bool
    risk: RiskMeasure
    method: str
    n: int
    fresh: int
    sampler: Sampler
    seed: int | None
    sense: str
    message: str


def gap(
    program: Program,
    plan: Solution | Mapping[str, float],
    *,
    risk: RiskMeasure | str | None = None,
    n: int | None = None,
    sampler: Sampler | str | None = None,
    replications: int = 20,
    fresh: int | None = None,
    confidence: float = 0.95,
    method: str = "mrp",
    seed: int | None = None,
    workers: int | None = None,
    skew_correction: bool = True,
    tolerance: float = 1e-7,
    time_limit: float | None = None,
    progress: Listener | None = None,
) -> Gap:
    """Bound a plan's optimality gap under the program's true laws.

    Do not repeat this with new seeds or sizes until the bound looks good: the best of several
    bounds has less than the stated confidence.

    Args:
        plan: A `Solution`, which lends its risk, size and sampler, or a dict, which needs `risk`.
        n, sampler: Each replication's sample. The sampler must be unbiased. With ``"exact"`` the
            gap is computed, not estimated.
        replications: How many independent samples to solve.
        fresh: The size of the sample that sets the thresholds: by default 16 n, and at least 2048.
            A small one widens the bound and cannot break it.
        method: ``"mrp"``, the multiple replications procedure.
        seed: It may be the solve's, since the samples come from streams of their own.
        workers: How many processes to use. By default, all cores if the work takes some seconds.
        skew_correction: False gives the textbook t bound, which covers too rarely.
        tolerance, time_limit: For each replication's solve. A loose one only widens the bound.
        progress: Called with a `Progress` now and then.
    """
    candidate = Candidate.of(plan)
    if risk is None and candidate.risk is None:
        raise InputError("A gap depends on the measure, so a plan given as a dict needs risk=.")
    measure = as_risk(risk if risk is not None else candidate.risk or "")
    drawer = _unbiased(candidate.sampler if sampler is None else as_sampler(sampler))
    count, confidence = checked_replications(replications), checked_confidence(confidence)
    if method != "mrp":
        raise InputError(f"method must be 'mrp', got {method!r}.")
    skew_correction = _checks.flag("skew_correction", skew_correction)
    job = Job.of(program)
    drawer = program._suited(drawer)
    size = job.source.check(drawer, candidate.n if n is None else n)
    replication = Replication(
        job.backend,
        job.source,
        job.vector(candidate.plan),
        measure,
        drawer,
        size,
        checked_tolerance(tolerance),
        checked_seconds(time_limit),
    )
    with Workers(workers, progress or silent) as pool:
        run = _Run(job, replication, pool, chosen_seed(seed))
        gaps = run.exact() if drawer.exact else run.sampled(count, fresh)
    estimate = float(gaps.mean())
    bound = estimate
    if not drawer.exact:
        bound = mean_upper_bound(gaps, confidence, skew_correction=skew_correction)
    if message := run.message():
        warn(message)
    return Gap(
        bound=math.inf if run.fault else bound,
        estimate=math.inf if run.fault else estimate,
        confidence=confidence,
        value=job.own(math.inf if run.fault else run.value),
        replicates=tuple(gaps.tolist()),
        thresholds=tuple(map(job.own, run.thresholds)),
        infeasible_bound=run.infeasible_bound(confidence),
        infeasible_share=run.infeasible_share,
        exact=drawer.exact,
        risk=measure,
        method=method,
        n=size,
        fresh=run.fresh,
        sampler=drawer,
        seed=None if drawer.exact else run.seed,
        sense=job.sense,
        message=message,
    )


def checked_replications(replications: int) -> int:
    """A number of replications from which a spread can be estimated."""
    if _checks.whole("replications", replications, least=2) > MAX_REPLICATIONS:
        raise InputError(
            f"replications must be at most {MAX_REPLICATIONS:,}, got {replications:,}."
        )
    return int(replications)


def checked_confidence(confidence: float) -> float:
    """A confidence level, as opposed to a percentage or an error rate."""
    if _checks.fraction("confidence", confidence) < 0.5:
        raise InputError(
            f"confidence must be at least 0.5, got {confidence:g}. For an error rate of "
            f"{confidence:g} write {1 - confidence:g}."
        )
    return float(confidence)


def _unbiased(sampler: Sampler) -> Sampler:
    if not sampler.unbiased:
        raise InputError(
            f"The sampler '{sampler}' is biased: it may pick a plan but cannot certify one. "
            "Use sampler='sobol'."
        )
    return sampler


class _Run:
    """The samples of one gap estimate, and what they showed. Everything here minimises."""

    def __init__(self, job: Job, replication: Replication, workers: Workers, seed: int) -> None:
        self._job, self._replication, self._workers, self.seed = job, replication, workers, seed
        self.value, self.fresh, self.fault = math.inf, 0, ""
        self.thresholds: list[float] = []
        self._endings: list[Status | None] = []
        self._tried = self._trials = self._failures = 0
        self._failed = 0.0

    def exact(self) -> Array:
        """The one gap that all outcomes give."""
        (replicate,) = self._replicates(1)
        costs, weights, risk = replicate.outcomes.costs, replicate.weights, self._replication.risk
        self.value = risk_of(risk, costs, weights)
        if np.isfinite(costs).all() and Scoring.possible(risk):
            self.thresholds = Scoring(risk).fitted(costs, weights).thresholds
        return _gaps([self.value], [replicate])

    def sampled(self, count: int, fresh: int | None) -> Array:
        """The gap estimates of `count` independent samples, all scored with one fresh threshold."""
        sampler, n = self._replication.sampler, self._replication.n
        # A trial fit shows whether there are thresholds at all. The mean has none.
        scoring = Scoring(self._replication.risk).fitted(np.array([0.0, 1.0]), np.full(2, 0.5))
        size = self._fresh_size(fresh)
        if scoring.thresholds:
            self.fresh = size
            costs, weights = self._outcomes(sampler, size, Purpose.FRESH, "fresh sample")
            if not self.fault:
                scoring = scoring.fitted(costs, weights)
        if not sampler.iid and not self._job.backend.certain_constraints:
            # Points of one scramble are not independent trials, so they bound no probability.
            size = min(max(count * n // 4, 300), 30_000, most_scenarios(self._job.source.law))
            self._outcomes(MonteCarlo(), size, Purpose.FEASIBILITY, "feasibility")
        if self.fault:
            return np.full(count, math.inf)
        self.thresholds = scoring.thresholds
        replicates = self._replicates(count)
        scores = [scoring.score(each.outcomes.costs, each.weights) for each in replicates]
        self.value = math.inf if self.fault else float(np.mean(scores))
        return _gaps(scores, replicates)

    def _fresh_size(self, fresh: int | None) -> int:
        source, sampler = self._job.source, self._replication.sampler
        if fresh is not None:
            return source.check(sampler, _checks.whole("fresh", fresh))
        wanted = max(1 << (16 * self._replication.n - 1).bit_length(), 2048)
        return min(wanted, 1 << (most_scenarios(source.law).bit_length() - 1))

    def _outcomes(
        self, sampler: Sampler, n: int, purpose: Purpose, task: str
    ) -> tuple[Array, Array]:
        scenarios = self._job.source.draw(sampler, n, Stream(self.seed, purpose))
        plan = self._replication.plan
        outcomes = plan_outcomes(self._job.backend, plan, scenarios, self._workers, task)
        self._tally(outcomes, scenarios.weights, sampler)
        return outcomes.costs, scenarios.weights

    def _replicates(self, count: int) -> list[Replicate]:
        streams = [Stream(self.seed, Purpose.REPLICATION, index) for index in range(count)]
        replicates = self._workers.map(self._replication, streams, "replications")
        for replicate in replicates:
            self._tally(replicate.outcomes, replicate.weights, self._replication.sampler)
            self._endings.append(replicate.status)
        if Status.INFEASIBLE in self._endings:
            raise SolveError(
                "A replication was reported infeasible although the plan is feasible in it, so the "
                "plan meets a constraint only to within round-off. Give it with more digits."
            )
        return replicates

    def _tally(self, outcomes: Outcomes, weights: Array, sampler: Sampler) -> None:
        share = infeasible_share(outcomes.costs, weights)
        self._tried += len(weights)
        self._failed += share * len(weights)
        self.fault = self.fault or (outcomes.fault if share else "")
        if sampler.iid:
            self._trials += len(weights)
            self._failures += int(np.isposinf(outcomes.costs).sum())

    @property
    def infeasible_share(self) -> float:
        return self._failed / self._tried

    def infeasible_bound(self, confidence: float) -> float:
        """A bound on the chance of infeasible recourse, from the independent draws alone."""
        if self._replication.sampler.exact or self._job.backend.certain_constraints:
            return self.infeasible_share
        return chance_upper_bound(self._failures, self._trials, confidence)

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
        return ""


def _gaps(scores: list[float], replicates: list[Replicate]) -> Array:
    """Each score less the bound on its sample's optimum. Only round-off makes one negative."""
    pairs = zip(scores, replicates, strict=True)
    return np.array([math.inf if r.lower == -math.inf else max(s - r.lower, 0.0) for s, r in pairs])
