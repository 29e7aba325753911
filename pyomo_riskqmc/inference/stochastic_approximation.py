"""Confidence bounds that hold at any sample size, by robust stochastic approximation (RSA).

One projected subgradient step is taken for each scenario, in the plan and the thresholds together.
The mean of the values met on the way is then near the optimum, with a known chance. The bounds are
from the paper of Guigues, Krätschmer and Shapiro (see `optimum`). Where its constants are not
given, we adapt the steps to the subgradients and use Hoeffding's inequality.

References:
    Nemirovski, Juditsky, Lan and Shapiro, "Robust stochastic approximation approach to stochastic
    programming", for the method itself.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks, tolerances
from .._checks import Array
from ..backend import SubgradientOracle
from ..errors import InputError, shown
from ..risk.measure import RiskMeasure
from .estimates import Estimate

_NAMES = ("D", "L", "M1", "M2")


@dataclass(frozen=True)
class Constants:
    """The paper's constants, over the plan and the thresholds together.

    D is the farthest that a feasible point is from the start. L bounds the mean subgradient's norm.
    M1 and M2 bound, almost surely, how far a value and a subgradient are from their means.
    """

    D: float
    L: float
    M1: float
    M2: float

    @classmethod
    def given(cls, constants: Any) -> "Constants":
        """The user's constants, checked."""
        if not isinstance(constants, Mapping) or set(constants) != set(_NAMES):
            raise InputError(
                f"constants must be a dict of {', '.join(_NAMES)}, got {shown(constants)}."
            )
        return cls(*(_checks.positive(name, constants[name]) for name in _NAMES))

    @property
    def step_divisor(self) -> float:
        return math.sqrt(2 * (self.M2**2 + self.L**2)) or 1.0


@dataclass(frozen=True)
class _ByConstants(Estimate):
    """The paper's bounds (49) and (50), around the `mean` of `count` values."""

    mean: float
    constants: Constants
    count: int

    @property
    def centre(self) -> float:
        return self.mean

    def bounds(self, error_rate: float) -> tuple[float, float]:
        from scipy.optimize import brentq

        c = self.constants
        half = error_rate / 2
        theta_1 = 2 * math.sqrt(-math.log(error_rate))
        theta_2 = brentq(lambda t: math.exp(1 - t * t) + math.exp(-t * t / 4) - half, 0, 99)
        theta_3 = 2 * math.sqrt(-math.log(half))
        drift = c.D * (c.M2**2 + 2 * c.L**2) / c.step_divisor
        noise = c.D * c.M2**2 / c.step_divisor + 2 * c.D * c.M2
        below = drift + theta_2 * noise + theta_3 * c.M1
        root = math.sqrt(self.count)
        return self.mean - below / root, self.mean + theta_1 * c.M1 / root


@dataclass(frozen=True)
class _ByTangents(Estimate):
    """Bounds that need no limit on the subgradients, from Hoeffding's inequality.

    Above: each value met is unbiased for an objective that is no better than the optimum. Below:
    the mean of the tangents is, at the true optimum, at most a mean of iid values whose expectation
    is the optimum. `lowest` is the minimum of that mean tangent.
    """

    mean: float
    lowest: float
    error: float

    @property
    def centre(self) -> float:
        return self.mean

    def bounds(self, error_rate: float) -> tuple[float, float]:
        reach = self.error * math.sqrt(-math.log(error_rate) / 2)
        return self.lowest - reach, self.mean + reach


class _Integrand:
    """``H(cost, u)`` for a sum of the mean and CVaRs, with costs and thresholds in the support."""

    def __init__(self, risk: RiskMeasure, support: tuple[float, float]) -> None:
        self.support = support
        self.linear = 0.0  # The weight of the mean.
        self.tails: list[tuple[float, float]] = []  # Each CVaR's weight, and 1 / (1 - alpha).
        for factor, term in risk.terms():
            form = term.threshold_form()
            match sorted(form.pieces) if form and form.pieces else []:
                case [(1.0, 0.0)]:
                    self.linear += factor
                case [(0.0, 0.0), (slope, 0.0)] if slope < math.inf:
                    self.tails.append((factor, slope))
                case _:
                    raise InputError(
                        f"method='rsa' takes the mean, CVaRs and their sums, got {term}."
                    )

    def constants(self) -> Constants:
        """The constants of a problem without a plan, as in the paper's (56)."""
        width = self.support[1] - self.support[0]
        return Constants(
            D=width / 2 * math.sqrt(len(self.tails)),
            L=math.hypot(*(factor * max(1, slope - 1) for factor, slope in self.tails)),
            M1=width * (self.linear + sum(factor * slope for factor, slope in self.tails)),
            M2=math.hypot(*(factor * slope for factor, slope in self.tails)),
        )

    def start(self) -> list[float]:
        return [sum(self.support) / 2] * len(self.tails)

    def at(self, cost: float, thresholds: list[float]) -> tuple[float, float, list[float]]:
        """The value, and its slopes in the cost and in the thresholds."""
        value = self.linear * cost
        cost_slope = self.linear
        threshold_slopes = []
        for (factor, slope), u in zip(self.tails, thresholds, strict=True):
            steep = slope if cost >= u else 0.0
            value += factor * (u + steep * (cost - u))
            cost_slope += factor * steep
            threshold_slopes.append(factor * (1 - steep))
        return value, cost_slope, threshold_slopes

    def stepped(self, thresholds: list[float], slopes: list[float], step: float) -> list[float]:
        """The thresholds after one projected step."""
        low, high = self.support
        pairs = zip(thresholds, slopes, strict=True)
        return [min(max(u - step * slope, low), high) for u, slope in pairs]


def of_costs(risk: RiskMeasure, costs: Array, support: tuple[float, float]) -> Estimate:
    """For observed costs. They are shuffled, since steps through a sorted file would go astray."""
    integrand = _Integrand(risk, support)
    constants = integrand.constants()
    thresholds = integrand.start()
    step = constants.D / constants.step_divisor / math.sqrt(len(costs))
    total = 0.0
    for cost in np.random.default_rng(0).permutation(costs).tolist():
        value, _, slopes = integrand.at(cost, thresholds)
        total += value
        thresholds = integrand.stepped(thresholds, slopes, step)
    return _ByConstants(total / len(costs), constants, len(costs))


def of_program(
    risk: RiskMeasure,
    oracle: SubgradientOracle,
    count: int,
    support: tuple[float, float],
    constants: Constants | None,
    sign: float,
) -> Estimate:
    """For an optimal value. Without constants, the plan's steps adapt to its subgradients.

    `sign` turns a cost into the model's own sense, for messages.
    """
    integrand = _Integrand(risk, support)
    lower, upper = oracle.bounding_box()
    diameter = float(np.linalg.norm(upper - lower))
    adaptive = constants is None and diameter != 0
    known = constants or integrand.constants()
    step = known.D / known.step_divisor / math.sqrt(count)
    plan = oracle.project((lower + upper) / 2)
    thresholds = integrand.start()
    start = np.append(plan, thresholds)
    slopes = np.zeros(len(start))  # With `intercept`, the sum of the tangents so far.
    total = intercept = squared_norms = 0.0
    lowest = math.inf
    highest = -math.inf
    for scenario in range(count):
        cost, gradient = oracle.cost_and_subgradient(scenario, plan)
        round_off = tolerances.SAME_COST * abs(cost)
        if not support[0] - round_off <= cost <= support[1] + round_off:
            raise InputError(
                "support must hold the objective of every plan in every scenario, but one is "
                f"{sign * cost:.7g}."
            )
        value, cost_slope, threshold_slopes = integrand.at(cost, thresholds)
        point = np.append(plan, thresholds)
        slope = np.append(cost_slope * gradient, threshold_slopes)
        if constants:
            lowest = min(lowest, value)
            highest = max(highest, value)
            _require_kept(constants, point - start, slope, highest - lowest)
        total += value
        intercept = intercept + value - slope @ point
        slopes += slope
        squared_norms += cost_slope**2 * float(gradient @ gradient)
        plan_step = diameter / (math.sqrt(2 * squared_norms) or 1.0) if adaptive else step
        plan = oracle.project(plan - plan_step * cost_slope * gradient)
        thresholds = integrand.stepped(thresholds, threshold_slopes, step)
    if not adaptive:
        return _ByConstants(total / count, known, count)
    on_plan, on_thresholds = np.split(slopes / count, [len(plan)])
    least_in_thresholds = float(np.outer(on_thresholds, support).min(axis=1).sum())
    least = oracle.linear_minimum(on_plan) + least_in_thresholds
    return _ByTangents(total / count, intercept / count + least, known.M1 / math.sqrt(count))


def _require_kept(c: Constants, displacement: Array, slope: Array, spread: float) -> None:
    """Refuse constants that the steps have disproved."""
    claims = [
        ("L + M2", c.L + c.M2, "every subgradient's norm", float(np.linalg.norm(slope))),
        ("D", c.D, "the distance from the start", float(np.linalg.norm(displacement))),
        ("2 M1 + 2 L D", 2 * c.M1 + 2 * c.L * c.D, "the range of the values", spread),
    ]
    for name, limit, subject, size in claims:
        if size > tolerances.RSA_CONSTANT_SLACK * limit:
            raise InputError(f"{name} must bound {subject}, but that has reached {size:.7g}.")
