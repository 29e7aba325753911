"""Spectral risk measures: weighted means of the quantiles, in which worse ones weigh more.

A continuous spectrum mixes the CVaRs of all levels, so its threshold is a function of the level,
and the best one is the quantile function (van Beesten, Koning and Morton, section 5.2; see
`scores`). Spectra go by the tail probability t = 1 - p, which keeps its digits where it is small.

Reference: Acerbi, "Spectral measures of risk: a coherent representation of subjective risk
aversion".
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks, tolerances
from .._checks import Array, Mask
from .._notation import number_text, value_text
from ..errors import InputError
from .approximation import chord_tails, reachable_tails
from .formulation import Formulation
from .linear_rows import RiskExpression
from .measure import RiskMeasure, ThresholdForm, WeightedSum, matched_weights, summed_weights
from .polyhedral import CVaR, Mean
from .scores import quantile_function
from .tabulation import name_of, on_arrays, tabulate

MAX_LEVELS = 1000  # Each level adds a variable and a row per scenario to the extensive form.
# An exact form with this many excess variables is solved faster than a series of cuts.
_SMALL_FORM = 5000
_HALVINGS = 48  # A table reaches the tail 2^-48. Much closer to p = 1 a float cannot go.
_GROWTH_HALVINGS = 8  # The growth over the last few halvings is taken to go on, as a power.


@dataclass(frozen=True, init=False)
class Spectral(RiskMeasure):
    """A mix of the CVaRs at `levels`, with `weights` that add up to 1. Level 0 is the mean.

    >>> Spectral([0, 0.5], [0.5, 0.5]).value([1, 2, 3, 4])
    3.0

    The class methods make measures from a *spectrum* instead: a non-decreasing density over the
    quantile level p, from the best outcome at 0 to the worst at 1.

    >>> Spectral.power(2).value([1, 2, 3, 4])  # (1 * 1 + 3 * 2 + 5 * 3 + 7 * 4) / 16
    3.125

    Attributes:
        levels: The CVaRs' levels, each in [0, 1). There may be up to 1000.
        weights: One for each level, none of them negative.
    """

    levels: tuple[float, ...]
    weights: tuple[float, ...]

    def __init__(self, levels: Sequence[float], weights: Sequence[float]) -> None:
        given = _checks.finite_array("levels", levels)
        if given.ndim != 1 or not 0 < len(given) <= MAX_LEVELS:
            raise InputError(
                f"levels must be a list of 1 to {MAX_LEVELS:,} numbers, got shape {given.shape}."
            )
        checked = [_checks.fraction("A level", level, allow_zero=True) for level in given]
        weights = matched_weights(levels, weights, "The levels and their weights")
        shares = _checks.finite_array("weights", weights)
        if shares.shape != given.shape:
            raise InputError(
                f"There must be one weight for each of {len(given)} levels, got {shares.size}."
            )
        shares = _checks.probabilities("weights", shares, len(given))
        object.__setattr__(self, "levels", tuple(checked))
        object.__setattr__(self, "weights", tuple(shares.tolist()))

    @staticmethod
    def exponential(k: float) -> RiskMeasure:
        """The spectrum ``k exp(-k (1 - p)) / (1 - exp(-k))``, for k > 0."""
        return ExponentialSpectrum(_checks.positive("k", k))

    @staticmethod
    def power(k: float) -> RiskMeasure:
        """The spectrum ``k p^(k - 1)``, for k >= 1: the expected worst of k independent draws."""
        if _checks.number("k", k) < 1:
            raise InputError(f"k must be at least 1, got {k:g}: good outcomes would weigh most.")
        return PowerSpectrum(float(k))

    @staticmethod
    def from_spectrum(function: Callable[[Any], Any]) -> RiskMeasure:
        """Your own spectrum, a function of one level p or of an array. Its integral must be 1.

        It is tabulated once, to about eight digits. One that grows without limit toward p = 1 has
        no sampled gap.
        """
        return TabulatedSpectrum(function)

    def terms(self) -> tuple[tuple[float, RiskMeasure], ...]:
        pairs = zip(self.weights, self.levels, strict=True)
        return tuple(
            (weight, CVaR(level) if level else Mean()) for weight, level in pairs if weight
        )

    def worst_weights(self, costs: Array, weights: Array) -> tuple[Array, float]:
        return summed_weights(self, costs, weights)

    def __str__(self) -> str:
        return f"spectral({value_text(self.levels)}, {value_text(self.weights)})"


class Spectrum(RiskMeasure):
    """The measure of a continuous spectrum. A subclass gives the spectrum and its integral."""

    @abstractmethod
    def _density(self, tails: Array) -> Array:
        """The spectrum at the levels ``1 - tails``."""

    @abstractmethod
    def _mass(self, tails: Array) -> Array:
        """The weight of the worst `tails` of the probability: a concave function, from 0 to 1."""

    @property
    def tail_probability(self) -> float:
        return min(1 / float(self._density(np.zeros(1))[0]), 1.0)

    def worst_weights(self, costs: Array, weights: Array) -> tuple[Array, float]:
        order = np.argsort(-costs)
        worst = np.empty(len(costs))
        reached = np.minimum(np.cumsum(weights[order]), 1)
        reached[-1] = 1
        worst[order] = np.maximum(np.diff(self._mass(reached), prepend=0), 0)
        return worst, 0.0

    def threshold_form(self) -> ThresholdForm:
        return ThresholdForm(quantile_function, self._integrand)

    def _integrand(self, costs: Array, function: Array) -> Array:
        """The mix over all levels of CVaR's r, each with its threshold from the function.

        That is piecewise linear in the cost, with the spectrum at the cost's level as its slope.
        Its constant follows from its being exact for the law that the function came from.
        """
        centre = function[0, len(function[0]) // 2]
        u = function[0] - centre
        reached = np.append(function[1], 0)
        slopes = self._density(reached)
        heights = np.append(0, np.cumsum(slopes[1:-1] * np.diff(u)))
        heights += np.diff(reached) @ heights - np.diff(self._mass(reached)) @ u
        below = np.searchsorted(u, costs - centre)
        knot = np.maximum(below - 1, 0)
        return np.asarray(centre + heights[knot] + slopes[below] * (costs - centre - u[knot]))

    def _linear_form(self, formulation: Formulation) -> RiskExpression | None:
        """The mix of CVaRs whose mass function is made of chords of this one."""
        reachable = reachable_tails(formulation.weights) if formulation.known else None
        small = reachable is not None and len(reachable) * len(formulation.costs) <= _SMALL_FORM
        accuracy = formulation.accuracy or 0.0
        if not accuracy and not small:
            return None
        tails, error = chord_tails(self._mass, reachable, formulation.rarest, accuracy)
        parts = []
        for share, tail in self._chords(tails):
            pieces = [(0.0, 0.0), (1 / tail, 0.0)] if tail < 1 else [(1.0, 0.0)]
            parts.append((share, formulation.write_regret(pieces)))
        return replace(RiskExpression.sum(parts), error=error)

    def _cvars_below(self, count: int, accuracy: float) -> RiskMeasure:
        tails, _ = chord_tails(self._mass, None, 1 / count, accuracy)
        return WeightedSum(tuple((share, CVaR(1 - tail)) for share, tail in self._chords(tails)))

    def _chords(self, tails: Array) -> list[tuple[float, float]]:
        """The share and the tail of each CVaR, in the mix whose mass has kinks at these tails."""
        slopes = np.append(np.diff(self._mass(tails)) / np.diff(tails), 0)
        pairs = zip((-tails[1:] * np.diff(slopes)).tolist(), tails[1:].tolist(), strict=True)
        return [(share, tail) for share, tail in pairs if share > 0]


@dataclass(frozen=True)
class ExponentialSpectrum(Spectrum):
    """What `Spectral.exponential` gives."""

    k: float

    def _density(self, tails: Array) -> Array:
        return self.k / -math.expm1(-self.k) * np.exp(-self.k * tails)

    def _mass(self, tails: Array) -> Array:
        return np.expm1(-self.k * tails) / math.expm1(-self.k)

    def __str__(self) -> str:
        return f"spectral.exponential({number_text(self.k)})"

    def __repr__(self) -> str:
        return f"Spectral.exponential({self.k})"


@dataclass(frozen=True)
class PowerSpectrum(Spectrum):
    """What `Spectral.power` gives."""

    k: float

    def _density(self, tails: Array) -> Array:
        return self.k * (1 - tails) ** (self.k - 1)

    def _mass(self, tails: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return -np.expm1(self.k * np.log1p(-tails))

    def __str__(self) -> str:
        return f"spectral.power({number_text(self.k)})"

    def __repr__(self) -> str:
        return f"Spectral.power({self.k})"


class TabulatedSpectrum(Spectrum):
    """What `Spectral.from_spectrum` gives: straight lines between the points of a table."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._name = name_of(function)
        density = on_arrays(function, "spectrum")
        # An even grid, and ever thinner tails beyond its last point.
        thin = 2.0 ** -np.arange(11, _HALVINGS + 1)
        start = np.concatenate([[2.0**-60], np.arange(1, 1024) / 1024, 1 - thin])
        levels, values = tabulate(density, start, _too_coarse, "spectrum")
        _require_spectrum(levels, values)
        tails, first = np.unique(1 - levels, return_index=True)
        values = np.maximum.accumulate(np.maximum(values, 0))[first]
        earlier = float(density(1 - thin[[-1 - _GROWTH_HALVINGS]])[0])
        growth = values[0] / max(earlier, tolerances.TINY_DIVISOR)
        self._bounded = bool(growth < tolerances.BOUNDED_SPECTRUM_GROWTH)
        exponent = 0.0 if self._bounded else math.log2(growth) / _GROWTH_HALVINGS
        end = values[0] * tails[0] / (1 - exponent) if exponent < 1 else math.inf
        masses = np.append(0, np.cumsum(np.diff(tails) * (values[1:] + values[:-1]) / 2)) + end
        total = masses[-1]
        if not abs(total - 1) < tolerances.SPECTRUM_INTEGRAL:
            raise InputError(
                f"The spectrum must have the integral 1, got {total:.6g}. Divide it by that."
            )
        self._tails = tails
        self._values = values / total
        self._masses = masses / total

    @property
    def tail_probability(self) -> float:
        return super().tail_probability if self._bounded else 0.0

    @property
    def gap_obstacle(self) -> str:
        if self._bounded:
            return ""
        return (
            f"{self} grows without limit toward p = 1, so a cost beyond the fresh sample's worst "
            "would score infinitely."
        )

    def _density(self, tails: Array) -> Array:
        return np.asarray(np.interp(tails, self._tails, self._values))

    def _mass(self, tails: Array) -> Array:
        knot = np.maximum(np.searchsorted(self._tails, tails, side="right") - 1, 0)
        beyond = (tails - self._tails[knot]) * (self._values[knot] + self._density(tails)) / 2
        thinnest = self._masses[0] * tails / self._tails[0]
        return np.where(tails < self._tails[0], thinnest, self._masses[knot] + beyond)

    def __str__(self) -> str:
        return f"spectral.from_spectrum({self._name})"

    def __repr__(self) -> str:
        return f"Spectral.from_spectrum({self._name})"


def _too_coarse(ends: Array, values: Array, miss: Array) -> Mask:
    near_pole = ends[1] > 0.999
    enough = np.where(near_pole, tolerances.SPECTRUM_POLE_ERROR * values[0], 0)
    rising = np.isfinite(miss) & (values[1] > values[0]) & (np.abs(miss) > enough)
    area = np.abs(miss) * (ends[1] - ends[0])
    return np.asarray(rising & (area > tolerances.SPECTRUM_TABLE_ERROR))


def _require_spectrum(levels: Array, values: Array) -> None:
    broken = ~np.isfinite(values) | (values < -tolerances.SAME_PROBABILITY)
    if broken.any():
        at = int(broken.argmax())
        raise InputError(
            f"The spectrum must be finite and not negative inside (0, 1), but is {values[at]:g} at "
            f"p = {levels[at]:.6g}."
        )
    highest = np.maximum.accumulate(values)
    if (values < highest * (1 - tolerances.TABULATED_SHAPE) - tolerances.SPECTRUM_NOISE).any():
        at = int((highest - values).argmax())
        raise InputError(
            f"The spectrum must not decrease, but falls from {highest[at]:.6g} to {values[at]:.6g} "
            f"by p = {levels[at]:.6g}. p runs from the best outcome to the worst, in either sense."
        )
