"""The sample that scores plans out of sample, and its statistics with their intervals.

A risk's interval comes from its influence function, and a quantile's is Woodruff's. Points of one
scramble are not independent, so such a sample is drawn as a few independent batches.

References:
    Woodruff, "Confidence intervals for medians and other position measures".
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks, tolerances
from .._checks import Array, Indices, Mask
from ..errors import InputError
from ..inference.confidence_bounds import checked_confidence
from ..inference.estimates import Replicated
from ..risk.influence import influence
from ..risk.measure import RiskMeasure, risk_of
from ..sampling.law import Law
from ..sampling.parsing import UNNAMED, as_sampler
from ..sampling.rare.importance import FEWEST_POINTS, Importance
from ..sampling.sampler import Exact, Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Purpose, Stream
from ..solving.job import Job
from ..solving.result import Result
from ..solving.samples import FEWEST_IN_TAIL, is_exact, scenarios_for

_BATCHES = 8  # More would show the error better, but each would be spread less evenly.
_FEWEST_SCENARIOS = 16  # For any interval: two in each batch.


@dataclass(frozen=True)
class Statistic(Result):
    """An estimate with its confidence interval, whose ends are None if the sample gives none."""

    estimate: float
    low: float | None = None
    high: float | None = None

    def __contains__(self, value: float) -> bool:
        if self.low is None or self.high is None:
            raise InputError("This statistic has no interval.")
        return self.low <= value <= self.high


@dataclass(frozen=True, eq=False)
class ScoringSample:
    """Scenarios on which to score plans.

    Attributes:
        sign: What turns a cost into the model's objective.
        confidence: The level of the intervals, or None if there are none.
        basis: What the intervals rest on, or why there are none.
        starts: The first row of each independent batch. None if each row is independent.
    """

    scenarios: Scenarios
    sign: float
    confidence: float | None
    basis: str
    starts: Indices | None = None

    @classmethod
    def of(
        cls,
        job: Job,
        given: Any,
        n: int | None,
        sampler: Sampler,
        seed: int,
        confidence: float | None,
    ) -> "ScoringSample":
        """The given scenarios, or n new ones that no solve has seen, from a `suited` sampler."""
        confidence = None if confidence is None else checked_confidence(confidence)
        if given is None and confidence and sampler.unbiased and sampler.uses_n and not sampler.iid:
            assert n is not None
            weighted = isinstance(sampler, Importance)
            fewest = 2 * _BATCHES * FEWEST_POINTS if weighted else _FEWEST_SCENARIOS
            if sampler.size(job.source.law, n) >= fewest:
                scenarios, starts = _in_batches(job, n, sampler, seed)
                basis = f"from {len(starts)} independent batches"
                return cls(scenarios, job.sign, confidence, basis, starts)
        scenarios = scenarios_for(job.reader, given, n, sampler, Stream(seed, Purpose.EVALUATION))
        obstacle = _obstacle(scenarios) if confidence else "none were asked for"
        if obstacle:
            return cls(scenarios, job.sign, None, obstacle)
        if scenarios.sampler is None:
            basis = "if the given rows are independent observations"
        else:
            basis = "from all outcomes" if is_exact(scenarios) else "from independent draws"
        return cls(scenarios, job.sign, confidence, basis)

    def given_that(self, holds: Mask) -> "ScoringSample":
        """The scenarios in which a condition holds, as a sample of the law under that condition."""
        scenarios = self.scenarios
        weights = scenarios.weights[holds] / scenarios.weights[holds].sum()
        part = Scenarios(
            scenarios.values[holds], weights, scenarios.names, sampler=scenarios.sampler
        )
        # What is left of a batch is not of a fixed size, as its interval assumes.
        confidence = None if self.starts is not None or _obstacle(part) else self.confidence
        return ScoringSample(part, self.sign, confidence, self.basis)

    def in_model_sense(self, of_costs: Statistic) -> Statistic:
        """A statistic of costs as one of the model's objective."""
        ends = [self.sign * end + 0.0 for end in (of_costs.low, of_costs.high) if end is not None]
        return Statistic(self.sign * of_costs.estimate + 0.0, *sorted(ends))

    def risk(self, risk: RiskMeasure, costs: Array, baseline: Array | None = None) -> Statistic:
        """`cost_risk` in the model's own sense."""
        return self.in_model_sense(self.cost_risk(risk, costs, baseline))

    def cost_risk(self, risk: RiskMeasure, costs: Array, baseline: Array | None) -> Statistic:
        """The risk of the costs, less that of any `baseline` costs in the same scenarios."""
        weights = self.scenarios.weights
        estimate = risk_of(risk, costs, weights)
        both = costs
        if baseline is not None:
            baseline_risk = risk_of(risk, baseline, weights)
            if math.isinf(estimate) and estimate == baseline_risk:
                return Statistic(0.0)  # Neither is better, and nothing more can be said.
            if baseline is costs:
                return Statistic(0.0, 0.0, 0.0)
            estimate -= baseline_risk
            both = np.append(costs, baseline)
        if is_exact(self.scenarios):
            return Statistic(estimate, estimate, estimate)
        if not self._gives_interval(risk.tail_probability) or not np.isfinite(both).all():
            return Statistic(estimate)
        try:
            influences = influence(risk, costs, weights)
            if baseline is not None:
                influences = influences - influence(risk, baseline, weights)
        except InputError:
            return Statistic(estimate)
        # A spread that rests on a few scenarios is often missed altogether.
        round_off = tolerances.SAME_COST * np.abs(both).max()
        if np.sum(np.abs(influences - np.median(influences)) > round_off) < FEWEST_IN_TAIL - 1:
            return Statistic(estimate)
        below, above = self._margins(influences)
        return Statistic(estimate, estimate - below, estimate + above)

    def quantile(self, values: Array, level: float) -> Statistic:
        """The least value that reaches this level, with Woodruff's interval."""
        order = np.argsort(values)
        order = order[self.scenarios.weights[order] > 0]
        reached = np.cumsum(self.scenarios.weights[order])

        def quantile_at(share: float) -> float:
            if not 0 < share < 1:
                return math.copysign(math.inf, share - 0.5)
            rank = np.searchsorted(reached[:-1], share - tolerances.QUANTILE_ROUND_OFF)
            return float(values[order[rank]])

        estimate = quantile_at(level)
        if is_exact(self.scenarios):
            return Statistic(estimate, estimate, estimate)
        if not self._gives_interval(min(level, 1 - level)):
            return Statistic(estimate)
        indicators = [values < estimate, values <= estimate]  # They differ at an atom.
        margin = max(max(self._margins(indicator.astype(float))) for indicator in indicators)
        return Statistic(estimate, quantile_at(level - margin), quantile_at(level + margin))

    def _gives_interval(self, tail: float) -> bool:
        """Whether there are intervals, and a tail of this probability holds enough scenarios."""
        enough = FEWEST_IN_TAIL - tolerances.TAIL_COUNT_ROUND_OFF
        fills_tail = isinstance(self.scenarios.sampler, Importance)
        return bool(self.confidence) and (fills_tail or len(self.scenarios) * tail >= enough)

    def _margins(self, values: Array) -> tuple[float, float]:
        """How far below and above the mean of these numbers their true mean may lie."""
        assert self.confidence is not None
        weights = self.scenarios.weights
        means = values
        one_scenario_effect = 0.0
        if self.starts is not None:
            sums = np.add.reduceat(values * weights, self.starts)
            means = sums / np.add.reduceat(weights, self.starts)
            largest_share = float(np.max(weights * (values - values.min())))
            one_scenario_effect = largest_share * len(self.starts)
        means = means - means.mean()
        spread = Replicated(means, means, one_scenario_effect, stratified=self.starts is not None)
        low, high = spread.bounds((1 - self.confidence) / 2)
        return max(-low, 0.0), max(high, 0.0)


def _in_batches(job: Job, n: int, sampler: Sampler, seed: int) -> tuple[Scenarios, Indices]:
    """n scenarios in independent batches, and the first row of each."""
    n = job.source.check(sampler, n)
    # Equal batches keep the balance that n has, whether it is a power of 2 or of 3.
    count = next((count for count in range(_BATCHES, 2 * _BATCHES) if not n % count), _BATCHES)
    parts = [
        job.source.draw(sampler, (n + at) // count, Stream(seed, Purpose.EVALUATION, at))
        for at in range(count)
    ]
    values = np.concatenate([part.values for part in parts])
    weights = np.concatenate([part.weights * len(part) / len(values) for part in parts])
    scenarios = Scenarios._without_copy(values, weights, job.source.names, sampler, seed)
    job.reader.warn_outside_domains(scenarios)
    return scenarios, np.cumsum([0, *map(len, parts[:-1])])


def sampler_or_best(given: Sampler | str | None, law: Law, n: int, samples: int = 1) -> Sampler:
    """The user's sampler. By default all outcomes, if they are no more than the samples hold."""
    if given is not None:
        return as_sampler(given)
    few = (law.outcome_count or math.inf) <= _checks.whole("n", n) * samples
    return Exact() if few else UNNAMED


def _obstacle(scenarios: Scenarios) -> str:
    """Why these scenarios, taken as one sample, give no intervals."""
    sampler = scenarios.sampler
    if is_exact(scenarios):
        return ""
    if sampler is not None and not sampler.unbiased:
        return f"the sampler '{sampler}' is biased"
    if len(scenarios) < _FEWEST_SCENARIOS:
        return f"they need at least {_FEWEST_SCENARIOS} scenarios"
    if sampler is not None and not sampler.iid:
        return f"one set of '{sampler}' points does not show its own error"
    return "the scenarios have uneven weights" if np.ptp(scenarios.weights) else ""
