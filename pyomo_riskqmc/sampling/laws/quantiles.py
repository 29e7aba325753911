"""Fast inverse CDFs for the scipy families that have no formula for theirs.

scipy finds each quantile of such a family by a search of its own, which takes up to 10 ms. For a
continuous one we interpolate instead, with scipy's `NumericalInversePolynomial`.

References:
    Derflinger, Hörmann and Leydold, "Random variate generation by numerical inversion when only
    the density is known" (2010).
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats.sampling import NumericalInversePolynomial

from ... import tolerances
from ..._checks import Array

InverseCDF = Callable[[Array], Array]

_MOST_DENSITIES = 50_000  # The usual families need about 15,000. A circular one never ends.
# Their densities are integrals themselves, so that the set-up takes longer than 1024 searches.
_SLOW_DENSITIES = ("levy_stable", "studentized_range")
_CHECKED_LEVELS = np.array([1e-3, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - 1e-3])


def faster_inverse_cdf(family: Any, shapes: Sequence[Any]) -> InverseCDF | None:
    """The inverse CDF for these shapes, without loc and scale, or None if scipy's is the best."""
    if type(family)._ppf is not stats.rv_continuous._ppf:  # Discrete families inherit the same.
        return None
    if isinstance(family, stats.rv_discrete):
        return partial(_by_atom, family(*shapes))
    if type(family)._pdf is stats.rv_continuous._pdf or family.name in _SLOW_DENSITIES:
        return None
    return _interpolated(family, shapes)


def _by_atom(discrete: Any, points: Array) -> Array:
    """The quantiles of a discrete law, with one search for each atom that occurs."""
    levels, level_of = np.unique(points, return_inverse=True)
    atoms = np.empty(len(levels))
    start = 0
    while start < len(levels):
        atom = discrete.ppf(levels[start])
        stop = max(start + 1, int(np.searchsorted(levels, discrete.cdf(atom), side="right")))
        atoms[start:stop] = atom
        start = stop
    return atoms[level_of].reshape(points.shape)


class _Density:
    """A distribution's density, which gives up when the interpolation asks for too many values."""

    def __init__(self, family: Any, shapes: Sequence[Any]) -> None:
        self._family = family
        self._shapes = shapes
        self._calls = 0

    def pdf(self, x: float) -> float:
        self._calls += 1
        if self._calls > _MOST_DENSITIES:
            raise RuntimeError("The interpolation does not converge.")
        # As in scipy's own wrapper: the public `pdf` spends nine tenths of its time on checks.
        return max(np.asarray(self._family._pdf(np.float64(x), *self._shapes)).item(), 0.0)


def _interpolated(family: Any, shapes: Sequence[Any]) -> InverseCDF | None:
    """An interpolated inverse CDF, or None if there is none that agrees with the CDF.

    The method fails at a pole of the density, and silently misses whatever lies beyond a gap in it.
    """
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        polynomials = NumericalInversePolynomial(
            _Density(family, shapes),
            center=family.median(*shapes),
            domain=family.support(*shapes),
            u_resolution=tolerances.INTERPOLATED_LEVEL,
        )
        errors = family.cdf(polynomials.ppf(_CHECKED_LEVELS), *shapes) - _CHECKED_LEVELS
        if np.abs(errors).max() <= tolerances.INTEGRATED_CDF:
            return polynomials.ppf
    return None
