"""A risk measure for mpi-sppy's scenario models, and the bounds and units of its thresholds.

A measure ``min over u of E r(cost, u)`` is an expectation once u joins the nonanticipative
(first-stage) variables. So mpi-sppy's risk-neutral methods can minimise it. They need bounds that
provably hold the best thresholds, and units in which one penalty rho suits them all.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import tolerances
from .._checks import Array
from ..errors import InputError
from ..modeling.access.structure import only_objective, sign_of
from ..modeling.pyomo_backend.risk_block import chosen_accuracy, stated_error
from ..modeling.transformation.rewriting import checked_bounds, rewrite_scenario
from ..modeling.transformation.thresholds import watch
from ..risk.formulation import Formulation
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk

Ranges = list[tuple[float, float]]
_VERTICAL = 1e30  # Stands in for an infinite slope, which would give NaN when multiplied by 0.
_FURTHEST = 1e18  # A threshold that is not bracketed within this distance is unbounded.
_BISECTIONS = 70  # More than the 53 bits of a float, since the bracket may be wide.
# How stiff the proximal term is in u. From 1/4 to 64, this served best on most test models.
_STIFFNESS = 4.0


class ScenarioRisk:
    """A measure and its options. One that couples scenarios is refused here, before any work."""

    def __init__(
        self, risk: RiskMeasure | str, threshold_bounds: Any, accuracy: float | None
    ) -> None:
        self.measure = as_risk(risk)
        self._bounds = checked_bounds(threshold_bounds)  # For all thresholds, in the model's sense.
        self._accuracy = chosen_accuracy(accuracy, None)
        formulation = Formulation(None, self._accuracy)
        self._value = formulation.write(self.measure)
        factors = self._value.dense(formulation.rows.width)
        self._terms = [_Term(factors[u], pieces) for u, pieces in formulation.regrets]
        self.lacks_bounds = bool(self._terms) and not self._bounds  # They must then be derived.
        # The costs' spread sets the thresholds' units. It comes with the bounds, given or derived.
        # Given bounds are taken to span four standard deviations.
        self.spread = (self._bounds[1] - self._bounds[0]) / 4 if self._bounds else None
        stated_error(self.measure, formulation, self._value, asked=bool(accuracy))

    def _given_ranges(self, sign: float) -> Ranges:
        """Each threshold's range as a cost, if the user gave bounds."""
        if not self._bounds:
            return []
        low, high = sorted(sign * end for end in self._bounds)
        return [(low, high)] * len(self._terms)

    def derived_ranges(self, costs: Array, weights: Array, upper_bound: float) -> Ranges:
        """Each threshold's range, from the wait-and-see `costs` and an upper bound on the optimum.

        No plan undercuts those costs in any scenario, and optimal thresholds rise with the costs.
        So the best thresholds for `costs` are lower limits. For the same reason, the threshold form
        of `costs` is at most `upper_bound` at the optimal thresholds, which gives upper limits.
        """
        margin = tolerances.THRESHOLD_RANGE_MARGIN * max(abs(upper_bound), 1)
        room = max(upper_bound - self.least(costs, weights), 0) + margin
        return [term.range(costs, weights, room) for term in self._terms]

    def least(self, costs: Array, weights: Array) -> float:
        """The least value of the threshold form, for these costs."""
        linear = self.measure.total_weight - sum(term.factor for term in self._terms)
        terms = (
            term.factor * term.value(term.best(costs, weights), costs, weights)
            for term in self._terms
        )
        return float(linear * (weights @ costs) + self._value.constant + sum(terms))

    def apply(self, model: Any, ranges: Ranges | None = None) -> None:
        """Rewrite a scenario. The ranges default to the user's bounds."""
        sign = sign_of(only_objective(model))
        units = [term.unit(self.spread or 1.0) for term in self._terms]
        variables = rewrite_scenario(model, self.measure, self._accuracy, units, quiet=True)
        ranges = ranges or self._given_ranges(sign)
        for variable, unit, ends in zip(variables, units, ranges, strict=True):
            variable.bounds = tuple(sorted(sign * end / unit for end in ends))
        if self._bounds:
            watch(variables, self._bounds)


class _Term:
    """``u + E regret(cost - u)`` for a piecewise linear regret, and its factor in the risk."""

    def __init__(self, factor: float, pieces: Sequence[tuple[float, float]]) -> None:
        self.factor = factor
        lines: list[tuple[float, float]] = []
        for slope, intercept in sorted(pieces):  # Only the upper envelope is kept.
            line = min(slope, _VERTICAL), intercept
            while lines and _hides_last(line, lines):
                lines.pop()
            lines.append(line)
        self._slopes, self._intercepts = np.array(lines).T
        self._kinks = -np.diff(self._intercepts) / np.diff(self._slopes)

    def unit(self, spread: float) -> float:
        """What one unit of the threshold's variable is worth, for costs of this spread.

        With it a rho of 1 moves the threshold across the spread in a few iterations. It is a power
        of 2, so that no two ranks differ in it.
        """
        size = math.sqrt(spread / (_STIFFNESS * self.factor))
        return 2.0 ** round(math.log2(size))

    def value(self, u: float, costs: Array, weights: Array) -> float:
        piece = np.searchsorted(self._kinks, costs - u)
        return u + float(weights @ (self._slopes[piece] * (costs - u) + self._intercepts[piece]))

    def best(self, costs: Array, weights: Array) -> float:
        """The highest threshold that is best for these costs, or just above it."""

        def is_too_high(u: float) -> bool:
            mean_slope = weights @ self._slopes[np.searchsorted(self._kinks, costs - u)]
            return bool(mean_slope < 1 - tolerances.SAME_PROBABILITY)

        return _first_true(is_too_high, costs)

    def range(self, costs: Array, weights: Array, room: float) -> tuple[float, float]:
        """From the best threshold for these costs, up to where the term has risen by `room`."""
        low = self.best(costs, weights)
        most = self.value(low, costs, weights) + room / self.factor
        high = _first_true(lambda u: u > low and self.value(u, costs, weights) > most, costs)
        return low - tolerances.THRESHOLD_RANGE_MARGIN * max(abs(low), 1), high


def _hides_last(line: tuple[float, float], lines: list[tuple[float, float]]) -> bool:
    """Whether a line, no flatter than the others, takes the last of them off the envelope."""
    if lines[-1][0] == line[0]:
        return True
    return len(lines) > 1 and _crossing(lines[-2], line) <= _crossing(*lines[-2:])


def _crossing(flatter: tuple[float, float], steeper: tuple[float, float]) -> float:
    return (flatter[1] - steeper[1]) / (steeper[0] - flatter[0])


def _first_true(holds: Callable[[float], bool], near: Array) -> float:
    """By bisection, the least number at which a condition holds, if it holds from there on.

    The first bracket is the range of `near`, and is widened as needed.
    """
    low = float(near.min())
    high = float(near.max())
    step = 1e-3 * float(np.abs(near).max()) + 1
    while holds(low) or not holds(high):
        step *= 4
        if step > _FURTHEST:
            raise unbounded_thresholds("the measure leaves one of them free")
        low = low - step if holds(low) else low
        high = high if holds(high) else high + step
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if holds(middle):
            high = middle
        else:
            low = middle
    return high


def unbounded_thresholds(reason: str) -> InputError:
    """The error for thresholds that the user has to bound."""
    return InputError(
        f"The measure's thresholds need finite bounds, or mpi-sppy's would be false, but {reason}. "
        "Give threshold_bounds=(low, high), or --riskqmc-threshold-bounds='LOW HIGH': a range that "
        "holds every outcome of the best plan."
    )
