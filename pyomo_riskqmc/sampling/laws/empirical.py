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

    Notes:
        **Columns.** A label is a Param's full name, such as ``price[3]``, or its index. Other
        letter case is accepted, but the exact spelling wins. A Param without a column, or with two,
        is an error. A spare column that looks like another member, such as ``price[0]``, gets a
        warning. If one column is named after an indexed Param, each member gets an independent draw
        from it. If the table then looks like long format, a warning gives the ``pivot`` call that
        mends it. A Series counts as an array. If a Param is called ``weight``, the probabilities
        are in ``scenario weight``.

        **Files** are read by these rules. What they refuse, you can read with pandas and pass as a
        DataFrame.

        - Text is split at commas, semicolons, tabs or bars, or as Excel's ``sep=`` line says. It is
          UTF-8, UTF-16 with a byte-order mark, or Windows-1252. It may be compressed as ``.gz``,
          ``.bz2``, ``.xz`` or ``.zip``. Of a workbook, the first sheet with numbers is read.
        - The labels are the last full row of text above the observations. Titles above it are
          skipped, and a row of units below it is an error. Levels are joined: ``price`` above
          ``north`` is ``price[north]``.
        - Every other row is an observation, unless it is blank or a comment that starts with ``#``
          or ``//``. A name such as ``#1`` is no comment. Each row needs a cell for each column of
          numbers, and none beyond the labels. In a file of one column, an empty line is skipped.
        - A file has one decimal mark, which numbers such as ``0,5`` or ``1,539.49`` show. The other
          mark then separates thousands. If no number shows it, a point between commas is decimal. A
          comma between semicolons, or a point in a single column, is decimal with a warning, unless
          a number such as ``980`` stands beside it. Any other ``1,250`` or ``1.250`` is an error.
        - A cell that is used must be a plain number, and not ``n/a``, ``5%``, ``$5`` or ``(5)``.

        **Traps** are looked for in DataFrames too.

        - A row marked ``Total``, ``Average`` or the like is an error among dates, or at the end if
          it holds that statistic.
        - An unmarked last row that is the sum or the mean of five or more others gets a warning.
        - So does one far value that repeats, such as -99.99 for "missing".
        - In a file, a number in a column of notes is an error or a warning, since a bare comma may
          have split ``1,180``.
        - An unused column named like ``wieght`` or ``probability`` is an error until you pass
          `weights`. One that adds up to 1 gets a warning. Counts and percentages under another name
          are not noticed.

        **Sampling.** One coordinate of the unit cube picks a row, so evenly spread points help only
        if neighbouring rows are alike. The rows are therefore ordered along the first principal
        component of their standardised columns.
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

        Notes:
            Time is the first column or index of dates, weeks (``2025-W07``) or quarters. Failing
            that, it is a column of numbers under a label such as ``date``, ``year``, ``month``,
            ``week`` or ``day``. Up to 200 evenly spaced rows are looked at. Dates that are out of
            order get a warning, and the last rows are held out. Dates such as ``01/02/2025`` are an
            error if swapping the day and the month reverses their order.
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
        'a distribution fitted to 5 observed rows'

        Notes:
            **Marginals.** A column's values are plotted against their normal scores. That curve is
            continued in straight lines, smoothed, and then shifted and stretched to the column's
            moments. `lower` and `upper` replace the bounds that these rules would infer.

            - A value in at least 4 rows and 10% of all, such as 0 or a cap, keeps its share. At
              either end it is a bound.
            - Whole numbers stay whole.
            - A column keeps its observed values if they are whole with a standard deviation below
              3, or if it has fewer than 3 values besides the repeated ones.
            - It also keeps them if the curve misses them, as with one huge spike: by a
              Kolmogorov-Smirnov distance above both ``1.36 / sqrt(rows)`` and 0.05.

            **Dependence.** The fit is the first of these laws that keeps the spreads of the rows.

            - A Gaussian copula, which suits loads, wind and counts. It gives the columns their
              observed correlation, shrunk towards their main factors and strongest links.
            - A smoothed bootstrap, which suits spikes, heavy tails, solar power and shares. It is a
              row with noise on its normal scores, at the widest of seven bandwidths that passes.
              Atoms stay, and so do up to 64 identities, such as a constant total.
            - The rows themselves, with a warning, as for indicators of which exactly one is on.

            The test takes the columns, their sum, their first and second differences, each one's
            hedge by its closest partner, and the principal components. On average over each kind,
            the standard and the Winsorised deviations must be within ``0.015 + 0.45 / sqrt(rows)``
            of those of the rows. A single combination may miss by more, above all one that few rows
            make look too steady.

            With no more rows than columns, some combinations are constant in the rows by accident.
            The copula's shrinkage gives them a variance. The other two laws give them little or
            none, and a warning says so. With `df` the fit is always a t copula, with a warning if
            that is far from keeping the spreads.

            50 columns take under a second, and 1,000 about 8 seconds.
        """
        return Fitted(self._history, df, self._smooth, lower, upper)

    def _law_of(self, values: Array, columns: Sequence[int], evidence: Evidence) -> Law:
        return FiniteLaw(values, self._history.chances, self._smooth, evidence)


class Fitted(HistoryLaw):
    """What `Empirical.fitted` returns."""

    _prefix = "a distribution fitted to "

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
