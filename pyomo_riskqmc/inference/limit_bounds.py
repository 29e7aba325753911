"""Confidence bounds on what a plan's limits come to under the true laws.

A risk is bounded as a gap is: by independent samples, scored with thresholds from a fresh one. A
probability from independent draws is bounded exactly, by Clopper and Pearson's method. If the
fresh sample shows that hardly any scenario matters to a limit, we try importance sampling.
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
from ..solving.job import Job, balanced_size
from .confidence_bounds import chance_upper_bound, mean_upper_bound
from .replication import Failures, Replication
from .thresholds import FixedThresholds, heavy_tail_doubt, power_law_doubt

_MULTIPLE = 16  # Of a replication's size. Scoring so many takes about as long as solving that.
_COSTLY_MULTIPLE = 2  # The same where scenarios are costly to build or to solve.
_SMALLEST_SIZE = 2048  # If they are not, this many take no time.
_LARGE_SIZE = 2**17  # From here on, the smaller multiple will do.
_FEW_IN_FRESH = 20  # If fewer of the fresh scenarios matter to a limit, that is a rare event.
_FEW_IN_ALL = 100  # If fewer of all scenarios do, the t bound alone is not to be trusted.


def require_sampled_bounds(measures: Iterable[RiskMeasure]) -> None:
    """Refuse the measures whose limits no sample can certify."""
    for risk in measures:
        FixedThresholds.arbitrary(risk)
        if has_supremum(risk):
            raise InputError(
                f"No sample certifies a limit on {risk}, since a sample's supremum can "
                "err either way. Limit a CVaR or, if the laws are finite, use sampler='exact'."
            )


@dataclass(frozen=True)
class _Scored:
    """One sample. The arrays have an entry for each limit.

    Attributes:
        scores, risks: They err high and low on average.
        unusual: How many scenarios score other than the middle one.
        effects: The most that one of them adds to the score.
    """

    scores: Array
    risks: Array
    unusual: Array
    effects: Array
    largest_weight: float
    failures: Failures


@dataclass(frozen=True)
class LimitBounds:
    """What samples of their own show of a plan's limits. Everything here minimises.

    Attributes:
        values, upper: For each limit, the estimate and the confidence bound.
        risks: For each sample (a row), its own risk of each limit.
        unmoved: The limits whose expressions scored alike in all scenarios.
        is_rare: Whether some limit turns on so few scenarios that importance sampling took over.
    """

    values: Array
    upper: Array
    risks: Array
    thresholds: tuple[FixedThresholds, ...]
    failures: list[tuple[Sampler, Failures]]
    unmoved: list[int]
    doubt: str = ""
    is_rare: bool = False


@dataclass(frozen=True)
class LimitCheckRun:
    """Bounds the limits for the plan of a `replication`, each with this `error_rate`."""

    job: Job
    replication: Replication
    count: int
    error_rate: float
    workers: Workers
    stream: Stream

    def bounds(self) -> LimitBounds:
        base = self.replication
        constraints = self.job.constraints
        sampler = base.sampler
        outcomes, weights = self._fresh(sampler, 0)
        unusual = self._unusual(outcomes, weights)
        if (is_rare := self._is_rare(unusual)).any() and not isinstance(sampler, Importance):
            fitted = self.job.suited(Importance(), None, base.risk, [base.plan], base.deadline)
            fitted = self.workers.first(fitted)
            tilted = self._fresh(fitted, 1)
            if (self._unusual(*tilted) > 2 * unusual + _FEW_IN_FRESH)[is_rare].any():
                sampler = fitted
                outcomes, weights = tilted
        failures = [(sampler, Failures.among(outcomes, weights))]
        if outcomes.infeasible_share(weights):
            unknown = np.full(len(constraints), math.inf)
            return LimitBounds(unknown, unknown, unknown[None], (), failures, [])

        thresholds = _thresholds(constraints, outcomes, weights)
        task = partial(
            _sampled, replace(base, sampler=sampler, n=self._size), constraints, thresholds
        )
        streams = [self._stream(2 + index) for index in range(self.count)]
        samples = self.workers.map(task, streams, "limits")
        failures += [(sampler, sample.failures) for sample in samples]
        everywhere = np.sum([sample.unusual for sample in samples], axis=0)
        convex = [at for at in range(len(constraints)) if not self.job.limits.is_chance(at)]
        return LimitBounds(
            values=np.mean([sample.scores for sample in samples], axis=0),
            upper=np.array([self._upper(at, samples, sampler) for at in range(len(constraints))]),
            risks=np.array([sample.risks for sample in samples]),
            thresholds=thresholds,
            failures=failures,
            unmoved=[at for at in convex if not everywhere[at]],
            doubt=_doubt([constraints[at] for at in convex], outcomes, weights),
            is_rare=sampler is not base.sampler,
        )

    @property
    def _size(self) -> int:
        base = self.replication
        if base.backend.costly:
            return balanced_size(_COSTLY_MULTIPLE * base.n, base.source.law)
        size = min(
            max(_MULTIPLE * base.n, _SMALLEST_SIZE), max(_LARGE_SIZE, _COSTLY_MULTIPLE * base.n)
        )
        return balanced_size(size, base.source.law)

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
        """A chance constraint that allows many failures is easy to check, even if none occur."""
        allowed = [
            one.bound * self._size if self.job.limits.is_chance(at) else 0
            for at, one in enumerate(self.job.constraints)
        ]
        return np.asarray(np.maximum(unusual, allowed) < _FEW_IN_FRESH)

    def _upper(self, at: int, samples: Sequence[_Scored], sampler: Sampler) -> float:
        scores = np.array([sample.scores[at] for sample in samples])
        confidence = 1 - self.error_rate
        is_chance = self.job.limits.is_chance(at)
        if is_chance and sampler.iid:
            trials = self._size * len(samples)
            return chance_upper_bound(round(scores.mean() * trials), trials, confidence)
        bound = mean_upper_bound(scores, confidence, stratified=not sampler.iid)
        effect = max(sample.effects[at] for sample in samples)
        unusual = sum(sample.unusual[at] for sample in samples)
        if is_chance and unusual < _FEW_IN_ALL:
            effect = max(sample.largest_weight for sample in samples)
        # So many scenarios more, each with the largest effect seen, could have gone unseen.
        if bound < math.inf and (unusual < _FEW_IN_ALL or np.ptp(scores) < effect):
            bound -= effect * math.log(self.error_rate) / len(samples)
        return min(bound, 1.0) if is_chance else bound


def _thresholds(
    constraints: Sequence[RiskConstraint], outcomes: Outcomes, weights: Array
) -> tuple[FixedThresholds, ...]:
    def fixed(one: RiskConstraint) -> FixedThresholds:
        values = outcomes.of(one.expression)
        is_usable = not np.isposinf(values).any()
        return (
            FixedThresholds.of(one.risk, values, weights)
            if is_usable
            else FixedThresholds.arbitrary(one.risk)
        )

    return tuple(map(fixed, constraints))


def _sampled(
    draw: Replication,
    constraints: Sequence[RiskConstraint],
    thresholds: Sequence[FixedThresholds],
    stream: Stream,
) -> _Scored:
    check_deadline(draw.scoring_deadline)
    sample = draw.source.draw(draw.sampler, draw.n, stream)
    outcomes = draw.backend.sampled(sample).evaluate(draw.plan, draw.scoring_deadline)
    return _scored(outcomes, sample.weights, constraints, thresholds)


def _scored(
    outcomes: Outcomes,
    weights: Array,
    constraints: Sequence[RiskConstraint],
    thresholds: Sequence[FixedThresholds],
) -> _Scored:
    rows = []
    for constraint, fixed in zip(constraints, thresholds, strict=True):
        values = outcomes.of(constraint.expression)
        each = fixed.fitted.integrand(np.where(np.isfinite(values), values, 0))
        usual = np.quantile(each, 0.5, weights=weights, method="inverted_cdf")
        distances = np.abs(each - usual)
        unusual = distances > tolerances.SAME_COST * max(abs(usual), constraint.unit)
        effect = np.max(weights * distances * unusual)
        score = fixed.score(values, weights)
        rows.append((score, constraint.value(outcomes, weights), unusual.sum(), effect))
    scores, risks, counts, effects = np.array(rows, float).T
    return _Scored(scores, risks, counts, effects, weights.max(), Failures.among(outcomes, weights))


def _doubt(constraints: Sequence[RiskConstraint], outcomes: Outcomes, weights: Array) -> str:
    for one in constraints:
        values = outcomes.of(one.expression)
        if np.isfinite(values).all():
            heavy = heavy_tail_doubt(one.risk, values, weights, "fresh scenarios")
            if doubt := heavy or power_law_doubt(values, weights, "A limit's values"):
                return doubt
    return ""
