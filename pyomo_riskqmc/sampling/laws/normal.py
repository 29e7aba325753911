"""Multivariate normal and lognormal laws: independent normal scores, times a root of `cov`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ... import _checks
from ..._checks import Array
from ...errors import InputError
from ...tables.labels import numbering, row_labels, unlabelled
from ..combinators import Derived
from ..law import Law, product
from .covariance import Aligned, aligned, factor_of, square


def hermite_rule(counts: Sequence[int]) -> tuple[Array, Array]:
    """The Gauss rule for independent standard normal numbers."""
    rules = map(special.roots_hermitenorm, counts)
    return product([(nodes[:, None], weights / weights.sum()) for nodes, weights in rules])


def _mean_and_covariance(mean: Any, cov: Any) -> tuple[Array, Aligned]:
    """The mean and the covariance, checked and put in one order."""
    centre = _checks.finite_array("The mean", unlabelled(mean))
    matrix, labels = square("The covariance", cov)
    if centre.shape not in [(), (len(matrix),)]:
        raise InputError(
            f"The mean must hold {len(matrix)} numbers, as the covariance has that many rows, but "
            f"has shape {centre.shape}."
        )
    centre = np.broadcast_to(centre, len(matrix))
    return centre, aligned(
        matrix,
        labels,
        row_labels(mean),
        alike=bool(np.ptp(centre) == 0),
        numbers=numbering(getattr(mean, "index", None), getattr(cov, "columns", None)),
        what="The mean and the covariance",
    )


class Normal(Law):
    """Jointly normal numbers.

    A labelled `mean` (a Series or a dict) and `cov` (a DataFrame) are matched to each other and to
    the Params by label.

    Args:
        mean: One number for each row of `cov`, or one for all.
        cov: The covariance matrix. It may be singular.
        factor: How `cov` is factored. That does not change the law, only how well quasi-Monte Carlo
            does. ``"pca"`` gives the first coordinates, which are the most even, to the directions
            of most variance. ``"cholesky"`` gives them to the first numbers, which suits costs that
            depend mostly on those.

    >>> Normal([10, 20], [[4, 0], [0, 1]]).transform(np.array([[0.975, 0.5]])).round(2)
    array([[13.92, 20.  ]])
    """

    def __init__(self, mean: Any, cov: Any, factor: str = "pca") -> None:
        self._mean, (matrix, self.labels, self._hints) = _mean_and_covariance(mean, cov)
        self._factor = factor_of("The covariance", matrix, factor)
        self.dimension = len(matrix)

    @property
    def coordinates(self) -> int:
        return int(self._factor.shape[1])

    def transform(self, points: Array) -> Array:
        return np.asarray(self._mean + special.ndtri(points) @ self._factor.T)

    def gauss_rule(self, counts: Sequence[int]) -> tuple[Array, Array]:
        scores, weights = hermite_rule(counts)
        return self._mean + scores @ self._factor.T, weights

    def _expectation(self) -> Array:
        return self._mean

    def __repr__(self) -> str:
        return f"<Normal of {self.dimension}>"


class LogNormal(Derived):
    """Numbers whose *logarithms* are `Normal`.

    If you know the numbers' own mean and covariance, use `from_moments`.

    Args:
        log_mean: The mean of the logarithms.
        log_cov: Their covariance matrix.
        factor: As in `Normal`.
    """

    def __init__(self, log_mean: Any, log_cov: Any, factor: str = "pca") -> None:
        normal = Normal(log_mean, log_cov, factor)
        super().__init__(normal, normal.dimension)
        self.labels = normal.labels
        self._hints = normal._hints

    @classmethod
    def from_moments(cls, mean: Any, cov: Any, factor: str = "pca") -> "LogNormal":
        """The lognormal law that has this mean and covariance.

        Args:
            mean: The numbers' own mean, above 0.
            cov: Their own covariance matrix. Not every one belongs to a lognormal law.
            factor: As in `Normal`.

        >>> law = LogNormal.from_moments([100], [[400]])
        >>> values, weights = law.gauss_rule([9])
        >>> float((weights @ values[:, 0]).round(6))
        100.0
        """
        centre, (matrix, labels, hints) = _mean_and_covariance(mean, cov)
        if centre.min() <= 0:
            raise InputError(f"A lognormal mean must be above 0, got {centre.min():g}.")
        relative = matrix / np.outer(centre, centre)
        try:
            if relative.min() <= -1:
                raise InputError("A covariance is below minus the product of its two means.")
            logs = np.log1p(relative)
            law = cls(np.log(centre) - np.diag(logs) / 2, logs, factor)
        except InputError as error:
            message = f"No lognormal law has these moments. For the logarithms: {error}"
            raise InputError(message) from None
        law.labels = labels
        law._hints = hints
        return law

    def _expectation(self) -> Array:
        normal = self._law
        assert isinstance(normal, Normal)
        return np.asarray(np.exp(normal._mean + (normal._factor**2).sum(axis=1) / 2))

    def _apply(self, values: Array) -> Array:
        with np.errstate(over="ignore"):  # An infinite value is refused with its Param's name.
            return np.exp(values)
