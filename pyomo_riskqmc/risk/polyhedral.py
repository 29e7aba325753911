"""The mean, conditional value-at-risk (CVaR) and the worst case, whose regrets are polyhedral.

CVaR's threshold form is Rockafellar and Uryasev's formula, ``min over u of u + E max(cost - u, 0)
/ (1 - alpha)``. The best threshold u is the value-at-risk.

Reference: Rockafellar and Uryasev, "Conditional value-at-risk for general loss distributions".
"""

import math
from dataclasses import dataclass

import numpy as np

from .. import _checks, tolerances
from .._checks import Array
from .._notation import number_text
from .measure import RiskMeasure, ThresholdForm


@dataclass(frozen=True)
class Mean(RiskMeasure):
    """The expected cost, which is risk neutral.

    >>> Mean().value([1, 2, 3, 4])
    2.5
    """

    def worst_weights(self, costs: Array, weights: Array) -> tuple[Array, float]:
        return weights, 0.0

    def threshold_form(self) -> ThresholdForm:
        return ThresholdForm(
            fit=lambda costs, weights: np.empty(0),
            integrand=lambda costs, thresholds: costs,
            pieces=((1.0, 0.0),),
        )


@dataclass(frozen=True)
class CVaR(RiskMeasure):
    """Conditional value-at-risk: the average of the worst ``1 - alpha`` of the probability.

    An outcome that straddles the level counts in part. `CVaR(0)` is the mean.

    >>> CVaR(0.5).value([1, 2, 3, 4])
    3.5
    >>> round(CVaR(0.6).value([1, 2, 3, 4]), 3)  # (0.25 * 4 + 0.15 * 3) / 0.4
    3.625

    Alone it is indifferent to all outcomes outside the tail. Add some `Mean` to break those ties.

    Attributes:
        alpha: The level, in [0, 1). For the worst 10%, write 0.9.
    """

    alpha: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", _checks.fraction("alpha", self.alpha, allow_zero=True))

    @property
    def tail_probability(self) -> float:
        return 1 - self.alpha

    def worst_weights(self, costs: Array, weights: Array) -> tuple[Array, float]:
        if self.alpha == 0:
            return weights, 0.0
        threshold = self._value_at_risk(costs, weights)[0]
        worst = np.where(costs > threshold, weights / self.tail_probability, 0.0)
        tied = costs == threshold
        worst[tied] = max(1 - worst.sum(), 0.0) * weights[tied] / weights[tied].sum()
        return worst, 0.0

    def threshold_form(self) -> ThresholdForm:
        if self.alpha == 0:
            return Mean().threshold_form()
        return ThresholdForm(
            fit=self._value_at_risk,
            integrand=lambda costs, u: u[0] + np.maximum(costs - u[0], 0) / self.tail_probability,
            pieces=((0.0, 0.0), (1 / self.tail_probability, 0.0)),
        )

    def _value_at_risk(self, costs: Array, weights: Array) -> Array:
        """The lowest cost that leaves no more than the tail's probability above it."""
        limit = self.tail_probability * (1 + tolerances.SAME_TAIL_MASS)
        # It is enough to sort the tail with a margin, if those costs clearly hold its probability.
        few = int(1.25 * self.tail_probability * len(costs)) + 32
        if 2 * few < len(costs):
            worst = np.argpartition(costs, -few)[-few:]
            if weights[worst].sum() > 1.01 * limit:
                costs = costs[worst]
                weights = weights[worst]
        order = np.argsort(costs)[::-1]
        # Summed from the top, so that a thin tail keeps its digits.
        inside = np.searchsorted(np.cumsum(weights[order]), limit, side="right")
        return costs[order[[min(int(inside), len(costs) - 1)]]]

    def __str__(self) -> str:
        return f"cvar({number_text(self.alpha)})"


@dataclass(frozen=True)
class WorstCase(RiskMeasure):
    """The highest cost that has any probability.

    >>> WorstCase().value([1, 2, 3, 4])
    4.0

    The worst of a sample is not the worst there is, so `gap` needs ``sampler="exact"``.
    """

    tail_probability = 0.0
    gap_obstacle = "worstcase depends on outcomes however rare, which every sample may miss."

    def worst_weights(self, costs: Array, weights: Array) -> tuple[Array, float]:
        tied = np.where(costs == costs.max(), weights, 0.0)
        return tied / tied.sum(), 0.0

    def threshold_form(self) -> ThresholdForm:
        return ThresholdForm(
            fit=lambda costs, weights: costs.max(keepdims=True),
            integrand=lambda costs, u: np.where(costs > u[0], math.inf, u[0]),
            pieces=((0.0, 0.0), (math.inf, 0.0)),
        )
