"""Fits a smooth law to one column of observations, by a recipe of our own.

The values are plotted against their normal scores, on a scale that keeps them within their bounds.
That curve is continued in straight lines, smoothed, and then shifted and stretched to the moments.
Normal data thus give about a normal law, and lognormal data about a lognormal one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import interpolate, ndimage, optimize, special

from ... import tolerances
from ..._checks import Array
from ..law import Law, inside_cube
from .discrete import FiniteLaw
from .fitted_correlation import effective_rows

_STEP = 0.05  # The spacing of the normal scores at which a curve is stored.
_SCORES = _STEP * np.arange(-170, 171)  # To 8.5, beyond the score of any point inside the cube.
_DENSITY = special.softmax(-(_SCORES**2) / 2)
_TAIL = 0.25  # The share of the rows at either end whose slope is continued beyond the data.
_ATOM_SHARE = 0.1  # A value is an atom if it makes up this share of the rows,
_ATOM_ROWS = 4  # and at least this many.
_COARSE = 3.0  # Integers with a smaller standard deviation are too few to round a smooth law to.
_MISFIT = 1.36  # Over the root of n: the Kolmogorov-Smirnov test's critical distance at 5%.
_LEAST_MISFIT = 0.05  # A smaller distance is accepted however many rows there are.
_BANDWIDTH = 0.8  # Times n^(-1/5), the usual rate of kernel smoothing.
_OUT_OF_REACH = 1e4  # In ranges of the data. A bound further off would only cost digits.
_STRETCHES = (0.1, 4.0)  # A curve stretched beyond these no longer resembles the data.


class Marginal:
    """The fit of a column that is not constant. A bound is NaN if the user stated none.

    Attributes:
        law: The column's own law. Its atoms keep their observed shares.
        low, high: Its bounds, stated or inferred.
        on_curve: Which rows are not atoms. All are atoms if there are too few values for a curve.
        scores: The normal scores at which the curve gives those rows' values. An atom takes the
            score of the nearest value within their range.
    """

    def __init__(
        self, column: Array, chances: Array, lower: float, upper: float, smooth: bool
    ) -> None:
        values, value_of, counts = np.unique(column, return_inverse=True, return_counts=True)
        masses = np.bincount(value_of, chances).astype(float)
        self.integer = not (values % 1).any()
        if self.integer:  # Or rounding could cross them.
            lower = np.ceil(lower)
            upper = np.floor(upper)
        atoms = (masses >= _ATOM_SHARE) & (counts >= _ATOM_ROWS)
        scale = self._scale = _Scale.of(values, atoms, lower, upper)
        self.low = scale.low
        self.high = scale.high
        atoms |= (values == scale.low) | (values == scale.high)
        self.law: Law = FiniteLaw(values[:, None], masses, smooth)
        self.on_curve = np.zeros(len(column), bool)
        self.scores = np.zeros(len(column))
        if (~atoms).sum() < 3 or (self.integer and _moments(values, masses)[1] < _COARSE):
            return
        self.on_curve = ~atoms[value_of]
        self._chances = chances[self.on_curve] / chances[self.on_curve].sum()
        rows = effective_rows(self._chances)
        others = values[~atoms]
        shares = masses[~atoms] / masses[~atoms].sum()
        self._mean, deviation = _moments(others, shares)
        self._deviation = deviation * np.sqrt(rows / max(rows - 1, 1))
        self._curve = _curve(others, shares, rows, scale)
        curve = self._with_moments(_DENSITY)
        # To match the moments of a lone spike, the curve may have left all the other values behind.
        levels = special.ndtr(np.interp(scale.free(others), curve, _SCORES))
        distance = np.max(np.abs(levels - (np.cumsum(shares) - shares / 2)))
        if distance <= max(_MISFIT / np.sqrt(rows), _LEAST_MISFIT):
            self._curve = curve
            self.law = _Quantiles(curve, scale, values[atoms], masses[atoms], self.integer)
        free = scale.free(column.clip(others[0], others[-1]))
        self.scores = np.interp(free, self._curve, _SCORES)

    def curve_around(self, centres: Array, bandwidth: float) -> Callable[[Array], Array]:
        """The map from scores to values, if each row's score is normal around its centre."""
        places = (centres[self.on_curve] - _SCORES[0]) / _STEP
        below = np.minimum(places.astype(int), len(_SCORES) - 2)
        above = self._chances * (places - below)
        density = np.bincount(below, self._chances - above, len(_SCORES))
        density += np.bincount(below + 1, above, len(_SCORES))
        density = ndimage.gaussian_filter1d(density, bandwidth / _STEP, truncate=_SCORES[-1])
        return partial(_value_at, self._with_moments(density), self._scale)

    def _with_moments(self, density: Array) -> Array:
        """The curve, shifted to the mean and stretched to the deviation, as far as is sensible."""
        scale = self._scale
        centre = scale.free(np.array([self._mean]))[0]
        shape = self._curve - density @ self._curve

        def shifted(stretch: float) -> Array:
            def excess(shift: float) -> float:
                return float(density @ scale.bounded(centre + stretch * shape + shift) - self._mean)

            reach = stretch * np.ptp(shape) + tolerances.FIT_BRACKET * (1 + abs(centre))
            return np.asarray(centre + stretch * shape + optimize.brentq(excess, -reach, reach))

        def too_wide(stretch: float) -> float:
            return _moments(scale.bounded(shifted(stretch)), density)[1] / self._deviation - 1

        least, most = _STRETCHES
        if too_wide(least) >= 0:
            return shifted(least)
        if too_wide(most) <= 0:
            return shifted(most)
        return shifted(optimize.brentq(too_wide, least, most, xtol=tolerances.FIT_STRETCH))


def _moments(values: Array, masses: Array) -> tuple[float, float]:
    """The mean and the standard deviation."""
    mean = masses @ values
    unit = np.abs(values - mean).max() or 1.0
    return float(mean), float(unit * np.sqrt(masses @ ((values - mean) / unit) ** 2))


@dataclass(frozen=True)
class _Scale:
    """A map from the values between `low` and `high` to all numbers.

    Beside a single bound it is logarithmic for as far as `unit`, and then linear, so that a few
    rows cannot give an enormous tail.
    """

    low: float
    high: float
    unit: float

    @classmethod
    def of(cls, values: Array, atoms: np.ndarray, lower: float, upper: float) -> "_Scale":
        """Unless one is stated, an atom at an end is a bound, as are 0 and 1 if the values obey."""
        least = values[0]
        most = values[-1]
        low = 0.0 if least >= 0 else -np.inf
        high = 1.0 if least >= 0 and most <= 1 else np.inf
        if most <= 0:
            high = 0.0
        low = least if atoms[0] else low
        high = most if atoms[-1] else high
        far = _OUT_OF_REACH * (most - least)
        if not np.isnan(lower):
            low = lower if lower >= least - far else -np.inf
        if not np.isnan(upper):
            high = upper if upper <= most + far else np.inf
        if np.isfinite(low):
            reach = most - low
        else:
            reach = high - least if np.isfinite(high) else most - least
        return cls(float(low), float(high), 2 * float(reach))

    def free(self, values: Array) -> Array:
        if np.isfinite(self.low) and np.isfinite(self.high):
            return np.asarray(np.log(values - self.low) - np.log(self.high - values))
        if np.isfinite(self.low):
            return np.asarray(np.log(np.expm1((values - self.low) / self.unit)))
        if np.isfinite(self.high):
            return np.asarray(-np.log(np.expm1((self.high - values) / self.unit)))
        return values / self.unit

    def bounded(self, free: Array) -> Array:
        if np.isfinite(self.low) and np.isfinite(self.high):
            values = self.low + (self.high - self.low) * special.expit(free)
            return np.asarray(np.minimum(values, self.high))
        if np.isfinite(self.low):
            return np.asarray(self.low + self.unit * np.logaddexp(0, free))
        if np.isfinite(self.high):
            return np.asarray(self.high - self.unit * np.logaddexp(0, -free))
        return free * self.unit


def _curve(values: Array, masses: Array, rows: float, scale: _Scale) -> Array:
    """The quantiles at `_SCORES`, on the free scale. The weights are worth `rows` equal ones."""
    levels = inside_cube(np.cumsum(masses) - masses / 2)
    scores = special.ndtri(levels)
    free = scale.free(values)
    curve = np.interp(_SCORES, scores, free)
    lower = slice(max(int(np.sum(levels < _TAIL)), 3))
    upper = slice(-max(int(np.sum(levels > 1 - _TAIL)), 3), None)
    curve += _slope(scores[lower], free[lower]) * np.minimum(_SCORES - scores[0], 0)
    curve += _slope(scores[upper], free[upper]) * np.maximum(_SCORES - scores[-1], 0)
    bandwidth = _BANDWIDTH * rows**-0.2
    return np.asarray(ndimage.gaussian_filter1d(curve, bandwidth / _STEP, mode="nearest"))


def _slope(scores: Array, free: Array) -> float:
    centred = scores - scores.mean()
    return max(float(centred @ (free - free.mean()) / (centred @ centred or 1)), 0)


def _value_at(curve: Array, scale: _Scale, scores: Array) -> Array:
    return scale.bounded(np.interp(scores, _SCORES, curve))


class _Quantiles(Law):
    """A smooth inverse CDF, with a flat stretch put in for each atom."""

    def __init__(
        self, curve: Array, scale: _Scale, atoms: Array, masses: Array, integer: bool
    ) -> None:
        self._curve = interpolate.PchipInterpolator(_SCORES, curve)
        self._scale = scale
        self._integer = integer
        self._atoms = atoms
        self._before = np.append(0, np.cumsum(masses))  # The probability of the earlier atoms.
        self._rest = 1 - masses.sum()
        below = special.ndtr(np.interp(atoms, scale.bounded(curve), _SCORES))
        below[atoms == scale.high] = 1
        below[atoms == scale.low] = 0
        starts = self._rest * below + self._before[:-1]
        self._edges = np.column_stack([starts, starts + masses]).ravel()

    def transform(self, points: Array) -> Array:
        passed, on_atom = np.divmod(np.searchsorted(self._edges, points[:, 0]), 2)
        levels = inside_cube((points[:, 0] - self._before[passed]) / self._rest)
        values = self._scale.bounded(self._curve(special.ndtri(levels)))
        values[on_atom == 1] = self._atoms[passed[on_atom == 1]]
        return (values.round() if self._integer else values)[:, None]
