"""Any marginal laws, joined by a Gaussian or a t copula."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from ... import _checks, tolerances
from ..._checks import Array
from ...errors import InputError
from ...tables.labels import numbering, row_labels, unlabelled
from ..combinators import Independent
from ..law import Law, inside_cube
from .covariance import aligned, correlations, factor_of
from .scipy_laws import as_law, as_laws


class Copula(Law):
    """Numbers that each have their own law, and move together as `correlation` says.

    Args:
        marginals: A law of one number for each row of `correlation`, as a list or as a dict by
            label. A single law stands for all.
        correlation: The correlation matrix of the underlying normal or t scores. It may be
            singular. The numbers' own correlation is somewhat weaker, the more so the less alike
            their laws are.
        df: None for the Gaussian copula, in which extremes are in the limit independent. Otherwise
            the t copula's degrees of freedom: the fewer, the more extremes come together.
        factor: As in `Normal`.

    >>> from scipy import stats
    >>> law = Copula([stats.uniform(0, 10), stats.uniform(0, 20)], [[1, 1], [1, 1]])
    >>> law.transform(np.array([[0.25]])).round(6)
    array([[2.5, 5. ]])
    """

    def __init__(
        self, marginals: Any, correlation: Any, df: float | None = None, *, factor: str = "pca"
    ) -> None:
        matrix, labels = correlations("The correlation", correlation)
        self.dimension = len(matrix)
        if isinstance(marginals, Mapping | list | tuple) or hasattr(marginals, "iloc"):
            laws = as_laws(unlabelled(marginals))
        else:  # A scipy distribution with array parameters is several laws.
            given = as_law(marginals)
            laws = list(given.parts) if isinstance(given, Independent) else [given] * self.dimension
        univariate = all(law.dimension == 1 and law.coordinates == 1 for law in laws)
        if len(laws) != self.dimension or not univariate:
            raise InputError(
                f"The correlation has {self.dimension} rows, so it needs as many laws of one "
                f"number each, but got {len(laws)} laws of {sum(law.dimension for law in laws)}."
            )
        names = tuple(law.labels[0] for law in laws if law.labels)
        others = row_labels(marginals) or (names if len(set(names)) == len(laws) else None)
        axes = getattr(marginals, "index", None), getattr(correlation, "columns", None)
        matrix, self.labels, self._hints = aligned(
            matrix,
            labels,
            others,
            alike=all(law is laws[0] for law in laws),
            numbers=numbering(*axes),
            what="The marginals and the correlation",
        )
        self._factor = factor_of("The correlation", matrix, factor)
        self._marginals: Law = Independent(laws)
        self._df = None if df is None else _checks.positive("df", df)

    @property
    def coordinates(self) -> int:
        rank = int(self._factor.shape[1])
        return rank if self._df is None else rank + 1

    def transform(self, points: Array) -> Array:
        if self._df is None:
            levels = special.ndtr(special.ndtri(points) @ self._factor.T)
        else:
            # The scale that all numbers share matters much, so it comes second in the cube.
            scores = special.ndtri(np.delete(points, 1, axis=1)) @ self._factor.T
            chi_square = 2 * special.gammaincinv(self._df / 2, points[:, [1]])
            chi_square = np.maximum(chi_square, tolerances.TINY_DIVISOR)
            levels = special.stdtr(self._df, scores * np.sqrt(self._df / chi_square))
        return self._marginals.transform(inside_cube(levels))

    def _wrapped(self) -> Sequence[Law]:
        return (self._marginals,)

    def _expectation(self) -> Array:
        return self._marginals._expectation()

    def smoothed(self, delta: float) -> Law:
        twin = copy.copy(self)
        twin._marginals = self._marginals.smoothed(delta)
        return twin

    def __repr__(self) -> str:
        return f"<Copula of {self.dimension}>"
