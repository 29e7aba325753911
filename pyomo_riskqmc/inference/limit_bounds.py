"""Confidence bounds on the true risks that a plan's limits constrain.

A risk is bounded as a gap is: by independent samples, scored with thresholds from a fresh one. A
probability from independent draws is bounded exactly, by Clopper and Pearson's method.

A scenario is *unusual* for a limit if its score differs from the median score, as where a chance
constraint fails or a CVaR's threshold is passed. If hardly any fresh scenario is unusual, we try
importance sampling.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import tolerances
from .._checks import Array, Mask
from ..backend import Outcomes, RiskConstraint, check_deadline
from ..errors import InputError
from ..parallel.tasks import outcomes_of_plans
from ..parallel.workers import Workers
from ..risk.measure import RiskMeasure
from ..risk.scores import has_supremum
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler
from ..sampling.streams import Stream
from ..solving.job import Job
from ..solving.samples import balanced_size
from .confidence_bounds import chance_upper_bound, mean_upper_bound, unseen_allowance
from .replication import Failures, Replication
from .thresholds import FixedThresholds, heavy_tail_doubt, power_law_doubt, require_score

# The size of each sample, as a multiple of a replication's.
_MULTIPLE = 16  # Scoring so many scenarios takes about as long as solving the replication.
_COSTLY_MULTIPLE = 2  # Where scenarios are costly to build or to solve.
_SMALLEST_SIZE = 2048  # Where they are not, this many take no time.
_LARGE_SIZE = 2**17  # Beyond this size, the smaller multiple will do.
_FEW_IN_FRESH = 20  # With fewer unusual scenarios in the fresh sample, a limit is on a rare event.
_FEW_IN_ALL = 100  # With fewer in all samples, the t bound alone is not to be trusted.


def require_sampled_bounds(measures: Iterable[RiskMeasure]) -> None:
    """Refuse the measures whose limits no sample can certify."""
    for risk in measures:
        require_score(risk)
        if has_supremum(risk):
            raise InputError(
                f"No sample certifies a limit on {risk}, since a sample's supremum can "
                "err either way. Limit a CVaR or, if the laws are finite, use sampler='exact'."
            )


def scoring_size(replication: Replication) -> int:
    """The size of each sample that checks the limits."""
    size = _COSTLY_MULTIPLE * replication.n
    if not replication.backend.costly:
        size = min(max(_MULTIPLE * replication.n, _SMALLEST_SIZE), max(_LARGE_SIZE, size))
    return balanced_size(size, replication.source.law)


@dataclass(frozen=True)
class _ScoredSample:
    """What one sample shows. The arrays have an entry for each limit.

    Attributes:
        scores: The score with the fresh thresholds, which errs high on average.
        risks: The sample's own risk, which errs low.
        unusual: How many scenarios are unusual.
        effects: The most that one unusual scenario moves the score.
        objective: The objective's score, with its fresh thresholds.
    """

    scores: Array
    risks: Array
    unusual: Array
    effects: Array
    largest_weight: float
    failures: Failures
    objective: float = math.nan


@dataclass(frozen=True)
class LimitBounds:
    """What independent samples show of a plan's limits, as risks of costs: lower is better.

    Attributes:
        values, upper: For each limit, the estimate and the confidence bound.
        risks: Each sample's own risk of each limit, with a row for each sample.
        thresholds: For each limit, the thresholds from the fresh sample.
        failures: For each sample, its sampler and the plan's failures in it.
        unmoved: The positions of the limits without an unusual scenario, chance constraints apart.
        is_rare: Whether so few scenarios were unusual that importance sampling took over.
        objectives: The objective's score in each sample.
    """

    values: Array
    upper: Array
    risks: Array
    thresholds: tuple[FixedThresholds, ...]
    failures: list[tuple[Sampler, Failures]]
    unmoved: list[int]
    doubt: str = ""
    is_rare: bool = False
    objectives: Sequence[float] = ()


@dataclass(frozen=True)
class LimitSamples:
    """Bounds the limits of a `replication`'s plan from `count` samples.

    `error_rate` is the chance that any given limit's bound is false.
    """

    job: Job
    replication: Replication
    count: int
    error_rate: float
    workers: Workers
    stream: Stream

    def bounds(self) -> LimitBounds:
        base = self.replication
        constraints = self.job.constraints
        sampler, outcomes, weights = self._sampler_and_fresh_sample()
        failures = [(sampler, Failures.among(outcomes, weights))]
        if outcomes.infeasible_share(weights):
            unknown = np.full(len(constraints), math.inf)
            return LimitBounds(unknown, unknown, unknown[None], (), failures, [])

        thresholds = _thresholds(constraints, outcomes, weights)
        of_objective = FixedThresholds.of(base.risk, outcomes.costs, weights)
        scorer = replace(base, sampler=sampler, n=self._size, thresholds=of_objective)
        task = partial(_score_new_sample, scorer, constraints, thresholds)
        # The first two streams are for the fresh samples.
        streams = [self._stream(2 + index) for index in range(self.count)]
        samples = self.workers.map(task, streams, "limits")
        failures += [(sampler, sample.failures) for sample in samples]
        total_unusual = np.sum([sample.unusual for sample in samples], axis=0)
        convex = [at for at in range(len(constraints)) if not self.job.limits.is_chance[at]]
        return LimitBounds(
            values=np.mean([sample.scores for sample in samples], axis=0),
            upper=np.array(
                [self._upper_bound(at, samples, sampler) for at in range(len(constraints))]
            ),
            risks=np.array([sample.risks for sample in samples]),
            thresholds=thresholds,
            failures=failures,
            unmoved=[at for at in convex if not total_unusual[at]],
            doubt=_tail_doubt([constraints[at] for at in convex], outcomes, weights),
            is_rare=sampler is not base.sampler,
            objectives=[sample.objective for sample in samples],
        )

    def _sampler_and_fresh_sample(self) -> tuple[Sampler, Outcomes, Array]:
        """The replication's sampler, or `Importance` if that shows a rare event far more often."""
        base = self.replication
        outcomes, weights = self._fresh(base.sampler, 0)
        unusual = self._unusual(outcomes, weights)
        is_rare = self._is_rare(unusual)
        if is_rare.any() and not isinstance(base.sampler, Importance):
            fitted = self.job.suited(Importance(), None, base.risk, [base.plan], base.deadline)
            fitted = self.workers.first(fitted)
            tilted = self._fresh(fitted, 1)
            if (self._unusual(*tilted) > 2 * unusual + _FEW_IN_FRESH)[is_rare].any():
                return fitted, *tilted
        return base.sampler, outcomes, weights

    @property
    def _size(self) -> int:
        return scoring_size(self.replication)

    def _stream(self, index: int) -> Stream:
        assert isinstance(self.stream.index, tuple)
        return replace(self.stream, index=(*self.stream.index, index))

    def _fresh(self, sampler: Sampler, index: int) -> tuple[Outcomes, Array]:
        base = self.replication
        sample = base.source.draw(sampler, self._size, self._stream(index))
        [outcomes] = outcomes_of_plans(
            base.backend, [base.plan], sample, self.workers, "limits", base.scoring_deadline
        )
        return outcomes, sample.weights

    def _unusual(self, outcomes: Outcomes, weights: Array) -> Array:
        constraints = self.job.constraints
        if outcomes.infeasible_share(weights):
            return np.full(len(constraints), math.inf)
        thresholds = _thresholds(constraints, outcomes, weights)
        return _scored(outcomes, weights, constraints, thresholds).unusual

    def _is_rare(self, unusual: Array) -> Mask:
        """Which limits are on rare events.

        A chance constraint that allows many failures is easy to check, even if none occur.
        """
        pairs = zip(self.job.constraints, self.job.limits.is_chance, strict=True)
        allowed = [
            constraint.bound * self._size if is_chance else 0 for constraint, is_chance in pairs
        ]
        return np.asarray(np.maximum(unusual, allowed) < _FEW_IN_FRESH)

    def _upper_bound(self, at: int, samples: Sequence[_ScoredSample], sampler: Sampler) -> float:
        """The confidence bound on the risk of the limit at this position."""
        scores = np.array([sample.scores[at] for sample in samples])
        confidence = 1 - self.error_rate
        is_chance = self.job.limits.is_chance[at]
        if is_chance and sampler.iid:
            trials = self._size * len(samples)
            return chance_upper_bound(round(scores.mean() * trials), trials, confidence)
        bound = mean_upper_bound(scores, confidence, stratified=not sampler.iid)
        effect = max(sample.effects[at] for sample in samples)
        unusual = sum(sample.unusual[at] for sample in samples)
        if is_chance and unusual < _FEW_IN_ALL:
            effect = max(sample.largest_weight for sample in samples)
        if bound < math.inf and (unusual < _FEW_IN_ALL or np.ptp(scores) < effect):
            bound += unseen_allowance(effect, self.error_rate, len(samples))
        return min(bound, 1.0) if is_chance else bound


def _thresholds(
    constraints: Sequence[RiskConstraint], outcomes: Outcomes, weights: Array
) -> tuple[FixedThresholds, ...]:
    def fixed(constraint: RiskConstraint) -> FixedThresholds:
        values = outcomes.of(constraint.expression)
        if np.isposinf(values).any():
            return FixedThresholds.arbitrary(constraint.risk)
        return FixedThresholds.of(constraint.risk, values, weights)

    return tuple(map(fixed, constraints))


def _score_new_sample(
    replication: Replication,
    constraints: Sequence[RiskConstraint],
    thresholds: Sequence[FixedThresholds],
    stream: Stream,
) -> _ScoredSample:
    assert replication.thresholds
    check_deadline(replication.scoring_deadline)
    sample = replication.source.draw(replication.sampler, replication.n, stream)
    outcomes = replication.backend.sampled(sample).evaluate(
        replication.plan, replication.scoring_deadline
    )
    objective = replication.thresholds.score(outcomes.costs, sample.weights)
    return replace(_scored(outcomes, sample.weights, constraints, thresholds), objective=objective)


def _scored(
    outcomes: Outcomes,
    weights: Array,
    constraints: Sequence[RiskConstraint],
    thresholds: Sequence[FixedThresholds],
) -> _ScoredSample:
    rows = []
    for constraint, fixed in zip(constraints, thresholds, strict=True):
        values = outcomes.of(constraint.expression)
        integrand = fixed.fitted.integrand(np.where(np.isfinite(values), values, 0))
        median = np.quantile(integrand, 0.5, weights=weights, method="inverted_cdf")
        distances = np.abs(integrand - median)
        unusual = distances > tolerances.SAME_COST * max(abs(median), constraint.unit)
        effect = np.max(weights * distances * unusual)
        score = fixed.score(values, weights)
        rows.append((score, constraint.value(outcomes, weights), unusual.sum(), effect))
    scores, risks, counts, effects = np.array(rows, float).T
    return _ScoredSample(
        scores, risks, counts, effects, weights.max(), Failures.among(outcomes, weights)
    )


def _tail_doubt(constraints: Sequence[RiskConstraint], outcomes: Outcomes, weights: Array) -> str:
    for constraint in constraints:
        values = outcomes.of(constraint.expression)
        if np.isfinite(values).all():
            heavy = heavy_tail_doubt(constraint.risk, values, weights, "fresh scenarios")
            if doubt := heavy or power_law_doubt(values, weights, "A limit's values"):
                return doubt
    return ""
