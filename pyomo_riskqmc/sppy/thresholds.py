"""Bounds that provably hold the best thresholds, and units in which one rho suits them all.

Let W be each scenario's optimum alone, so that every plan costs at least W, and let R be the risk
of any one plan. Thresholds rise with the costs, so the best are no lower than those of W. And the
form with W in place of the costs stays below R at the best thresholds, which limits them above.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._checks import Array
from ..errors import InputError
from ..risk.formulation import Formulation
from ..risk.measure import RiskMeasure

_MARGIN = 1e-6
_WALL = 1e30
# Of values from 1/4 to 64, this served progressive hedging best on most of the tests' models.
_STIFFNESS = 4.0


class _Term:
    """``u + E regret(cost - u)`` for a piecewise linear regret, and its factor in the risk."""

    def __init__(self, factor: float, pieces: Sequence[tuple[float, float]]) -> None:
        self.factor = factor
        lines: list[tuple[float, float]] = []
        for slope, level in sorted(pieces):  # Only the upper envelope is kept.
            line = min(slope, _WALL), level
            while lines and (
                lines[-1][0] == line[0]
                or (len(lines) > 1 and _meeting(lines[-2], line) <= _meeting(*lines[-2:]))
            ):
                lines.pop()
            lines.append(line)
        self._slopes, self._levels = np.array(lines).T
        self._kinks = -np.diff(self._levels) / np.diff(self._slopes)

    def value(self, u: float, costs: Array, weights: Array) -> float:
        piece = np.searchsorted(self._kinks, costs - u)
        return u + float(weights @ (self._slopes[piece] * (costs - u) + self._levels[piece]))

    def best(self, costs: Array, weights: Array) -> float:
        """The highest threshold that is best for these costs, or just above it."""
        return _crossing(
            lambda u: bool(
                weights @ self._slopes[np.searchsorted(self._kinks, costs - u)] < 1 - 1e-12
            ),
            costs,
        )


def _meeting(flatter: tuple[float, float], steeper: tuple[float, float]) -> float:
    return (flatter[1] - steeper[1]) / (steeper[0] - flatter[0])


def _crossing(holds: Callable[[float], bool], near: Array) -> float:
    """The least number at which a condition holds, for one that holds from some point on."""
    low, high, step = float(near.min()), float(near.max()), 1e-3 * float(np.abs(near).max()) + 1
    while holds(low) or not holds(high):
        if (step := 4 * step) > 1e18:
            raise unbounded_thresholds("the measure leaves one of them free")
        low, high = low - step * holds(low), high + step * (not holds(high))
    for _ in range(70):
        low, high = (low, middle) if holds(middle := (low + high) / 2) else (middle, high)
    return high


def unbounded_thresholds(reason: str) -> InputError:
    """The error for thresholds that the user has to bound."""
    return InputError(
        f"The measure's thresholds need finite bounds, or mpi-sppy's would be false, but {reason}. "
        "Give threshold_bounds=(low, high), or --riskqmc-threshold-bounds='LOW HIGH': a range that "
        "holds every outcome of the best plan."
    )


class Thresholds:
    """Those of a measure's form for a single scenario. Refuses a measure without such a form."""

    def __init__(self, risk: RiskMeasure, accuracy: float) -> None:
        self.formulation = Formulation(None, accuracy)
        self.value, self._total = self.formulation.write(risk), risk.total_weight
        factors = self.value.dense(self.formulation.sheet.width)
        self._terms = [_Term(factors[column], own) for column, own in self.formulation.regrets]

    def __len__(self) -> int:
        return len(self._terms)

    def units(self, spread: float) -> list[float]:
        """What one unit of each threshold's variable is worth, for costs of this spread.

        With them a rho of 1 moves a threshold across the spread in a few iterations. They are
        powers of 2, so that no two ranks differ in them.
        """
        sizes = (math.sqrt(spread / (_STIFFNESS * term.factor)) for term in self._terms)
        return [2.0 ** round(math.log2(size)) for size in sizes]

    def least(self, costs: Array, weights: Array) -> float:
        """The form's value for these costs."""
        linear = self._total - sum(term.factor for term in self._terms)
        own = (t.factor * t.value(t.best(costs, weights), costs, weights) for t in self._terms)
        return float(linear * (weights @ costs) + self.value.constant + sum(own))

    def bounds(self, alone: Array, weights: Array, known: float) -> list[tuple[float, float]]:
        """Each threshold's range, from W = `alone` and R = `known`, as costs."""
        room = max(known - self.least(alone, weights), 0) + _MARGIN * max(abs(known), 1)
        return [self._range(term, alone, weights, room) for term in self._terms]

    @staticmethod
    def _range(term: _Term, alone: Array, weights: Array, room: float) -> tuple[float, float]:
        low = term.best(alone, weights)
        most = term.value(low, alone, weights) + room / term.factor
        high = _crossing(lambda u: u > low and term.value(u, alone, weights) > most, alone)
        return low - _MARGIN * max(abs(low), 1), high
