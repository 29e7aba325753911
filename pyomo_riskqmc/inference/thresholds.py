"""A plan's risk, estimated with thresholds that were fixed on another, fresh sample.

A measure is ``min over u of E r(cost, u)``, with thresholds u. A sample's own risk minimises over
u too, and so errs low. Its *score*, the mean of r at a u from elsewhere, errs high.

References:
    van Beesten, Koning and Morton, "Assessing solution quality in risk-averse stochastic programs".
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .. import tolerances
from .._checks import Array
from ..errors import InputError, short
from ..risk.measure import RiskMeasure, risk_of, without_minus_inf
from ..risk.scores import Score, fitted_score, tight_member

_FEW_SCENARIOS = 10  # A measure whose weight rests on fewer is far from its central limit.
_HILL_COUNTS = (12, 48, 192)  # How many of the highest costs each estimate of a tail index takes.
_HEAVY_INDEX = 2.2  # An estimate below this shows an index below 3, beyond its own error.
_FOLDS = 8  # The parts of a fresh sample whose disagreement shows the error in its thresholds.
_CHI_SQUARED_95 = 3.84  # The 95% quantile, with one degree of freedom.
# Costs and weights on which to ask a measure what it can do, before any sample is drawn.
TRIAL_SAMPLE = np.array([0.0, 1.0]), np.full(2, 0.5)


@dataclass(frozen=True)
class FixedThresholds:
    """A measure with its thresholds fixed, for costs that may be infinite."""

    risk: RiskMeasure
    fitted: Score

    @classmethod
    def of(cls, risk: RiskMeasure, costs: Array, weights: Array) -> "FixedThresholds":
        """With the best thresholds for these feasible outcomes."""
        return cls(risk, fitted_score(risk, *_usable(costs, weights)))

    @classmethod
    def arbitrary(cls, risk: RiskMeasure) -> "FixedThresholds":
        """With thresholds that were fitted to no real sample. Refuses a measure without a score."""
        if risk.gap_obstacle:
            raise InputError(
                f"No sample bounds a gap under this measure: {risk.gap_obstacle} If the laws are "
                "finite, use sampler='exact'."
            )
        return cls.of(risk, *TRIAL_SAMPLE)

    def score(self, costs: Array, weights: Array) -> float:
        """The score of one sample. It is infinite where the risk of the costs is."""
        if not np.isfinite(costs).all():
            sample_risk = risk_of(self.risk, costs, weights)
            if math.isinf(sample_risk):
                return sample_risk
        return self.fitted(*_usable(costs, weights))

    def possible_excess(self, costs: Array, weights: Array) -> float:
        """What the error in thresholds from this sample may add to the risk, in 19 of 20 cases.

        We cut the sample into k folds. A fold's own best thresholds lower its score by about k - 1
        times the mean excess of the whole sample's thresholds. That excess is about chi-squared.
        """
        costs, weights = _usable(costs, weights)
        count = min(_FOLDS, len(costs))
        if count < 2:
            return math.inf
        parts = zip(np.array_split(costs, count), np.array_split(weights, count), strict=True)
        folds = [(values, chances / chances.sum()) for values, chances in parts]
        gains = [self.fitted(*fold) - risk_of(self.risk, *fold) for fold in folds]
        return _CHI_SQUARED_95 * max(float(np.mean(gains)), 0.0) / (count - 1)


def require_score(risk: RiskMeasure) -> None:
    """Refuse a measure under which no sample bounds a gap."""
    FixedThresholds.arbitrary(risk)


def best_integrand(risk: RiskMeasure, costs: Array, weights: Array) -> Array | None:
    """Each scenario's ``r(cost, u)`` at this sample's own best u, or None if any is infeasible."""
    costs = without_minus_inf(costs)
    if not np.isfinite(costs).all():
        return None
    return FixedThresholds.of(risk, costs, weights).fitted.integrand(costs)


def any_member(risk: RiskMeasure) -> RiskMeasure:
    """Some measure without suprema that never exceeds the risk."""
    return tight_member(risk, *TRIAL_SAMPLE)


def best_thresholds(risk: RiskMeasure, costs: Array, weights: Array) -> list[float]:
    """The best thresholds for these outcomes, if the measure has any and the costs are finite."""
    if np.isfinite(costs).all():
        with suppress(InputError):
            return FixedThresholds.of(risk, costs, weights).fitted.thresholds
    return []


def one_scenario_effect(risk: RiskMeasure, costs: Array, weights: Array) -> float:
    """The most that one of these scenarios adds to the risk, beyond the lowest finite cost."""
    finite = np.isfinite(costs)
    excesses = costs[finite] - costs[finite].min(initial=math.inf)
    shares = weights[finite] / np.maximum(
        weights[finite], max(risk.tail_probability, tolerances.TINY_DIVISOR)
    )
    return float(np.max(excesses * shares, initial=0)) * risk.total_weight


def heavy_tail_doubt(risk: RiskMeasure, costs: Array, weights: Array, kind: str) -> str:
    """A warning if a term that assumes light tails puts its weight on a few of these scenarios."""
    costs, weights = _usable(costs, weights)
    for _, term in risk.terms():
        if not term.gap_assumption:
            continue
        worst = term.worst_weights(costs, weights)[0]
        count = 1 / float(worst @ worst)  # The effective sample size of those weights.
        if count < min(_FEW_SCENARIOS, 0.1 * len(costs)):
            return (
                f"{term} rests on about {count:.0f} of the {len(costs):,} {kind}, so the "
                "stated confidence is doubtful. Use a milder measure, or far larger samples."
            )
    return ""


def power_law_doubt(costs: Array, weights: Array, subject: str = "The plan's costs") -> str:
    """A warning if the costs have a heavy tail, as ``1 / x`` or a product of light laws may.

    We take Hill's estimate of the tail index, from the highest of equally likely costs. A kink in
    the costs can mimic a power law at one scale, so the estimates at three scales must agree.
    """
    if np.ptp(weights) or len(costs) < 8 * _HILL_COUNTS[-1]:
        return ""
    highest = np.sort(costs - np.median(costs))[::-1][: _HILL_COUNTS[-1] + 1]
    if not 0 < highest[-1] <= highest[0] < math.inf:
        return ""
    exponents = [float(np.log(highest[:count] / highest[count]).mean()) for count in _HILL_COUNTS]
    if min(exponents) < max(1 / _HEAVY_INDEX, max(exponents) / 2):
        return ""
    return (
        f"{subject} have a heavy tail, of index about {short(1 / exponents[1], 2)}, so the stated "
        "confidence is doubtful. Use sampler='importance'."
    )


def _usable(costs: Array, weights: Array) -> tuple[Array, Array]:
    """The scenarios of positive weight, with a finite stand-in for any cost of -inf."""
    return without_minus_inf(costs[weights > 0]), weights[weights > 0]
