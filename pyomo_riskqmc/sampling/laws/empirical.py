"""Laws from data: the rows as they are, or smooth marginals and a copula fitted to them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks, tolerances
from ..._checks import Array, Mask
from ..._threads import one_thread
from ...errors import InputError, short
from ..combinators import Derived
from ..law import Evidence, Law
from .by_column import bounds_by_column
from .discrete import FiniteLaw
from .fitted_correlation import effective_rows
from .fitted_dependence import joined
from .fitted_marginal import Marginal
from .history import History, HistoryLaw

FEWEST_ROWS = 5  # Fewer say next to nothing about a marginal's shape.
_MOST_COLUMNS = 2**12  # Factoring the correlation takes time cubic in this.


class Empirical(HistoryLaw):
    """Observed rows, drawn whole so that their columns keep their dependence.

    A gap is then relative to these rows, not to the process that produced them.

    Args:
        rows: One row per observation. An array has one column per Param, by position. The columns
            of a DataFrame or a file (CSV, workbook or Parquet) go by label, and those that no
            Param claims are ignored. So cells are checked only when the `Program` is made.
        weights: The rows' probabilities, the label of the column that holds them, or ``"equal"``.
            By default they are in the column ``weight`` if there is one, and else equal.
        smooth: As in `Discrete`. Rows of several numbers are never smoothed.

    >>> import numpy as np
    >>> Empirical([[1, 10], [2, 20]], weights=[0.75, 0.25]).transform(np.array([[0.7], [0.8]]))
    array([[ 1., 10.],
           [ 2., 20.]])
    """

    _surely_finite = True

    def __init__(
        self, rows: Any, weights: ArrayLike | str | None = None, *, smooth: bool = True
    ) -> None:
        super().__init__(rows if isinstance(rows, History) else History.read(rows, weights))
        self._smooth = _checks.flag("smooth", smooth)

    def split(self, holdout: float = 0.25) -> tuple["Empirical", "Empirical"]:
        """The past, to plan on, and the latest rows, to score plans on as ``scenarios=``.

        The latest rows are the last ones, or the first if a column of dates runs newest first.

        Args:
            holdout: A share of the rows if it is a float, and a count if it is an int.

        >>> Empirical([10, 20, 30, 40]).split(0.25)
        (<Empirical: 3 observed rows>, <Empirical: 1 observed row>)
        """
        past, latest = self._history.split(holdout)
        return Empirical(past, smooth=self._smooth), Empirical(latest, smooth=self._smooth)

    def fitted(self, *, df: float | None = None, lower: Any = None, upper: Any = None) -> Law:
        """Smooth marginals and a copula, fitted to the rows. There may be more columns than rows.

        Each column keeps its mean, its sign, its atoms and roughly its variance. A fraction
        stays in [0, 1]. Sums and differences of columns keep their spread: where a Gaussian
        copula would change it, the law stays closer to the rows. Tails beyond the data are an
        extrapolation, which no fit can check.

        Args:
            df: As in `Copula`. It is not estimated: a short history says little about it.
            lower, upper: Bounds for the law, in any form that `clipped` takes. The rows must obey
                them. Unlike clipping, they keep the mean and put no new probability on a bound.

        >>> Empirical([10.5, 20, 30, 40, 55]).fitted().origin
        'a copula fitted to 5 observed rows'
        """
        return Fitted(self._history, df, self._smooth, lower, upper)

    def _law_of(self, values: Array, columns: Sequence[int], evidence: Evidence) -> Law:
        return FiniteLaw(values, self._history.chances, self._smooth, evidence)


class Fitted(HistoryLaw):
    """What `Empirical.fitted` returns."""

    _prefix = "a copula fitted to "

    def __init__(
        self, history: History, df: float | None, smooth: bool, lower: Any, upper: Any
    ) -> None:
        super().__init__(history)
        self._df = None if df is None else _checks.positive("df", df)
        self._smooth = smooth
        self._bounds = bounds_by_column(self, lower, upper)
        rows = effective_rows(history.chances)
        if rows < FEWEST_ROWS - tolerances.EFFECTIVE_ROWS:
            raise InputError(
                f"A fit needs at least {FEWEST_ROWS} rows, or weights that are worth as many equal "
                f"ones, but has {short(rows)}. Use the rows as they are, or state a law."
            )

    def _law_of(self, values: Array, columns: Sequence[int], evidence: Evidence) -> Law:
        if values.shape[1] > _MOST_COLUMNS:
            raise InputError(
                f"A fit takes at most {_MOST_COLUMNS:,} columns, got {values.shape[1]:,}. Use the "
                "rows as they are, or a factor model with Affine."
            )
        kept = self._history.chances > 0
        values = values[kept]
        chances = self._history.chances[kept]
        lower, upper = self._bounds[:, columns]
        for row, at in np.argwhere((values < lower) | (values > upper))[:1]:
            name = self._history.labels[columns[at]] if self._history.labels else at
            raise InputError(
                f"The column {name} holds {values[row, at]:.15g}, which is beyond its stated "
                "bounds. Correct the rows or the bounds, or use clipped(law, lower, upper)."
            )
        varying = values.min(axis=0) < values.max(axis=0)
        if not varying.any():
            return FiniteLaw(values[:1], None, evidence=evidence)
        fits = zip(values.T[varying], lower[varying], upper[varying], strict=True)
        with one_thread():
            marginals = [
                Marginal(column, chances, low, high, self._smooth) for column, low, high in fits
            ]
            law = joined(marginals, values[:, varying], chances, self._df)
        return _WithConstants(law, values[0], varying, evidence)


class _WithConstants(Derived):
    """A row in which another law fills the places that vary."""

    def __init__(self, law: Law, row: Array, varying: Mask, evidence: Evidence) -> None:
        super().__init__(law, len(row))
        self._row = row.copy()
        self._varying = varying
        self._evidence = evidence

    def _apply(self, values: Array) -> Array:
        if self._varying.all():
            return values
        filled = np.tile(self._row, (len(values), 1))
        filled[:, self._varying] = values
        return filled

    def _destinations(self) -> Sequence[int]:
        return np.flatnonzero(self._varying).tolist()

    def __repr__(self) -> str:
        return f"<Fitted: {self.origin}>"
