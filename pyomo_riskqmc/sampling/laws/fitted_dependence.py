"""Joins fitted marginals by the smoothest law that keeps the spreads of the rows.

A Gaussian copula generalises best from few rows, and suits quasi-Monte Carlo best. But it cannot
follow spikes, regimes or identities. So it is tested, and failing that, ever narrower kernels are.
"""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from ..._checks import Array
from ...errors import warn
from ..law import Law
from .copula import Copula
from .covariance import factor_of
from .discrete import FiniteLaw
from .fitted_correlation import correlation_of, effective_rows, matching, shrinkage
from .fitted_kernel import Kernel
from .fitted_marginal import Marginal
from .fitted_spreads import Spreads

_SHRINKAGES = 1, 0.25  # Shares of the full shrinkage. With less, few rows offer riskless hedges.
_BANDWIDTHS = 0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05  # Each has about half the variance of the last.
_GROSS_MISFIT = 3  # A t copula was asked for, so it is doubted only if it errs by so much more.


def joined(marginals: Sequence[Marginal], rows: Array, chances: Array, df: float | None) -> Law:
    """The joint law of the rows' columns, none of which is constant. With `df`, a t copula."""
    if len(marginals) == 1:
        return marginals[0].law
    spreads = Spreads(rows, chances)
    candidates = _copulas(marginals, rows, chances, df)
    copula_only = df is not None or not any(marginal.on_curve.any() for marginal in marginals)
    if not copula_only:
        candidates = chain(candidates, _kernels(marginals, rows, chances, spreads))
    for law in candidates:
        misfit = spreads.misfit(law, deviations_only=copula_only)
        if misfit <= 1:
            break
    if df is not None and misfit > _GROSS_MISFIT:
        warn(
            "A t copula does not keep the spread that sums or differences of the columns have in "
            "these rows. Leave out df, and the fit will."
        )
    if df is None and not misfit <= 1:
        law = FiniteLaw(rows, chances)
        warn(
            "No smooth law keeps the spread that sums and differences of the columns have in "
            "these rows, so the fit is the rows as they are."
        )
    if spreads.short and not isinstance(law, Copula):
        warn(
            f"The fit stays close to its {len(rows):,} rows, which are too few for "
            f"{len(marginals):,} columns. Some combinations of them will look almost riskless, "
            "but are not. Check the plan with gap(..., holdout=), or use a longer history."
        )
    return law


def _copulas(
    marginals: Sequence[Marginal], rows: Array, chances: Array, df: float | None
) -> Iterator[Law]:
    laws = [marginal.law for marginal in marginals]
    sample = correlation_of(rows, chances)
    change = shrinkage(sample, effective_rows(chances))
    for share in _SHRINKAGES:
        yield Copula(laws, matching(sample + share * change, laws), df)


def _kernels(
    marginals: Sequence[Marginal], rows: Array, chances: Array, spreads: Spreads
) -> Iterator[Law]:
    sample = correlation_of(np.column_stack([marginal.scores for marginal in marginals]), chances)
    noise = sample + _SHRINKAGES[-1] * shrinkage(sample, effective_rows(chances))
    factor = factor_of("The correlation", noise, "pca")
    for bandwidth in _BANDWIDTHS:
        yield Kernel(rows, chances, marginals, factor, bandwidth, spreads)
