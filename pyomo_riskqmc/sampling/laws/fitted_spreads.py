"""Measures whether a law keeps the spread that linear combinations of columns have in the rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import qmc

from ..._checks import Array
from ..law import Law, inside_cube
from ..sizes import power_of_two_above
from .fitted_correlation import correlation_of, effective_rows

_LEAST_PILOT = 2**12  # So many Sobol points give a spread to about 1%.
_PILOT_PER_ROW = 4  # With fewer, a pilot would miss the rare rows that make a heavy tail.
_MOST_PILOT_NUMBERS = 2**22  # It limits the memory that this takes.
# The error allowed in a spread is the first, plus the second over the root of the rows. That is
# under the standard error of a deviation, 0.71 / root, yet rows from a Gaussian copula mostly pass.
_TOLERANCE = 0.015, 0.45
_LONE_FACTOR = 3  # One combination may err by so many times what its family may on average.
_NOISE_FACTOR = 2  # A lone Winsorised deviation may err by more still: nothing averages its noise.
_ORDINARY_SHARE = 0.8  # So many of the rows are taken to be no spikes,
_SPIKE_FACTOR = 2.5  # and one lies this much further out: 3.2 deviations, for normal rows.
_THIN = 0.02  # A combination with this share of a column's deviation is all but an identity.
_ZERO = 1e-6  # And with this share it is constant, but for round-off.


class Spreads:
    """The spreads of the rows, in the combinations that models are made of.

    These are the columns, their sum, their first and second differences, each one's hedge by the
    one most like it, and the principal components. A spread is taken both as a standard and as
    a Winsorised mean deviation, since spikes rule the first and ordinary rows the second.

    Attributes:
        identities: As its columns, the combinations that the rows show to be all but constant, in
            units of the `deviations`.
        short: Whether other combinations are constant only because there are too few rows.
    """

    def __init__(self, values: Array, chances: Array) -> None:
        rows = effective_rows(chances)
        self._tolerance = _TOLERANCE[0] + _TOLERANCE[1] / np.sqrt(rows)
        pilot = min(_PILOT_PER_ROW * len(values), _MOST_PILOT_NUMBERS // values.shape[1])
        self._pilot = power_of_two_above(max(pilot, _LEAST_PILOT))
        self._mean = chances @ values
        ranges = np.ptp(values, axis=0)  # They keep squares from overflowing.
        self.deviations = ranges * np.sqrt(chances @ ((values - self._mean) / ranges) ** 2)
        correlation = correlation_of(values, chances)
        eigenvalues, vectors = np.linalg.eigh(correlation)
        rank = int(np.sum(eigenvalues > _ZERO**2))
        # A few repeated rows add no dimension. If most repeat, there are just no others.
        distinct = max(len(np.unique(values, axis=0)), len(values) // 2)
        self.short = distinct - 1 <= rank < len(correlation) or rows <= rank
        # Each family comes with its leeway: how far chance alone lowers its spreads in the rows.
        self._families = [(family, 0.0) for family in _in_order(self.deviations)]
        self._families.append((_hedges(correlation), np.log(len(correlation)) / rows))
        # The least component is only this share of the truth (Marchenko and Pastur).
        least = 1 - np.sqrt(rank / rows)
        if not self.short:
            self._families.append((vectors, -np.log(least)))
        self.identities = vectors[:, eigenvalues < max(_THIN * least, _ZERO) ** 2]
        if self.short:  # Then only a constant total is no accident.
            total = self.deviations / self.deviations.sum()
            total /= np.linalg.norm(total)
            self.identities = total[:, None][:, [total @ correlation @ total < _THIN**2]]
        self._bodies = [_body(combined) for combined in self._combined(values)]
        self._observed = self._log_spreads(values, chances, np.sqrt(rows / (rows - 1)))

    def misfit(self, law: Law, *, deviations_only: bool) -> float:
        """The law's largest error in a mean or a spread, as a multiple of what is allowed."""
        points = qmc.Sobol(law.coordinates, seed=0).random(self._pilot)
        values = law.transform(inside_cube(points))
        drawn = self._log_spreads(values, np.full(len(values), 1 / len(values)))
        worst = np.max(np.abs((values - self._mean).mean(axis=0)) / self.deviations)
        for of_law, observed, (_, leeway) in zip(
            drawn, self._observed, self._families, strict=True
        ):
            errors = (of_law - observed)[: 1 if deviations_only else 2]
            errors -= errors.clip(0, leeway)
            lone = np.abs(errors)
            lone[1:] /= _NOISE_FACTOR
            shared = np.abs(errors.mean(axis=1)) if errors.shape[1] > 1 else lone
            worst = np.max([worst, shared.max(), lone.max() / _LONE_FACTOR])
        return float(worst / self._tolerance)

    def _log_spreads(self, values: Array, chances: Array, factor: float = 1) -> list[Array]:
        """For each family, two rows: the standard and the Winsorised mean deviations."""
        by_family = []
        for combined, (median, reach) in zip(self._combined(values), self._bodies, strict=True):
            distances = np.minimum(np.abs(combined - median), reach)
            spreads = factor * np.array([np.sqrt(chances @ combined**2), chances @ distances])
            by_family.append(np.log(spreads + _ZERO))
        return by_family

    def _combined(self, values: Array) -> Iterator[Array]:
        standard = (values - self._mean) / self.deviations
        return (standard @ family for family, _ in self._families)


def _body(combined: Array) -> tuple[Array, Array]:
    """Each combination's median, and the distance from it at which a value counts as a spike."""
    median = np.median(combined, axis=0)
    return median, _SPIKE_FACTOR * np.quantile(np.abs(combined - median), _ORDINARY_SHARE, axis=0)


def _in_order(deviations: Array) -> list[Any]:
    """The columns, their sum, and their first and second differences, in standard units."""
    columns = sparse.diags_array(deviations, format="csc")
    total = sparse.csc_array(deviations[:, None])
    steps = columns[:, 1:] - columns[:, :-1]
    bends = steps[:, 1:] - steps[:, :-1]
    families = [family for family in (columns, total, steps, bends) if family.shape[1]]
    return [family @ sparse.diags_array(1 / abs(family).sum(axis=0)) for family in families]


def _hedges(correlation: Array) -> Any:
    """Each column less its regression on the one most like it."""
    count = len(correlation)
    partners = (np.abs(correlation) - 2 * np.eye(count)).argmax(axis=1)
    slopes = correlation[np.arange(count), partners]
    columns = sparse.eye_array(count, format="csc")
    return columns - columns[:, partners] @ sparse.diags_array(slopes)
