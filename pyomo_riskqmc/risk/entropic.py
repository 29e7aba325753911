"""The entropic risk measure (Föllmer and Schied, "Stochastic Finance").

Its worst-case weights are the probabilities times ``exp(theta * cost)``, scaled to add up to 1.
Its threshold form has the regret ``(exp(theta * t) - 1) / theta``.
"""

import math
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._checks import Array
from .._notation import number_text
from .measure import RiskMeasure, ThresholdForm

_LARGEST_EXPONENT = 600.0  # exp overflows at 710, and its value is still to be multiplied.


@dataclass(frozen=True)
class Entropic(RiskMeasure):
    """``log(E exp(theta * cost)) / theta``: the certainty equivalent under exponential utility.

    >>> round(Entropic(1).value([1, 2, 3, 4]), 3), Entropic(1).value([1e9, 1e9])
    (3.054, 1000000000.0)

    Do not use it on costs with heavy tails, such as lognormal ones: it is then infinite, although
    every sample gives a number.

    Attributes:
        theta: The aversion to risk, above 0 and per unit of cost. For normal costs the measure is
            the mean plus theta / 2 times the variance.
    """

    theta: float
    gap_assumption = (
        "The bound assumes that exp(theta * cost) has a finite mean and variance, which "
        "heavy-tailed costs, such as lognormal ones, lack."
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", _checks.positive("theta", self.theta))

    def worst_weights(self, costs: Array, weights: Array) -> tuple[Array, float]:
        below = costs - costs.max()
        worst, value = self._tilted(below, weights)
        return worst, float(worst @ below - value)

    def _tilted(self, below: Array, weights: Array) -> tuple[Array, float]:
        """The worst-case weights and the value, for costs whose highest is 0."""
        with np.errstate(over="ignore"):
            exponents = self.theta * below
        tilted = weights * np.exp(exponents)
        total = float(tilted.sum())
        # Near 1 the sum has lost the digits that a small theta would magnify.
        log = math.log1p(weights @ np.expm1(exponents)) if total > 0.5 else math.log(total)
        return tilted / total, log / self.theta

    def threshold_form(self) -> ThresholdForm:
        return ThresholdForm(self._fit, self._integrand, tangents=self._tangents)

    def _fit(self, costs: Array, weights: Array) -> Array:
        return costs.max(keepdims=True) + self._tilted(costs - costs.max(), weights)[1]

    def _integrand(self, costs: Array, u: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(u[0] + np.expm1(self.theta * (costs - u[0])) / self.theta)

    def _tangents(self, points: Array) -> tuple[Array, Array]:
        reach = _LARGEST_EXPONENT / self.theta
        exponents = self.theta * np.clip(points, -reach, reach)
        slopes = np.exp(exponents)
        return slopes, (np.expm1(exponents) - slopes * exponents) / self.theta

    def __str__(self) -> str:
        return f"entropic({number_text(self.theta)})"
