"""Null hypotheses as linear contrasts of costs, and the statistics that test them.

The tests follow Guigues, Krätschmer and Shapiro (see `optimum`). We apply Hotelling's and Perlman's
statistics to the contrasts and not to the costs, which makes Perlman's far less conservative.

References:
    Perlman, "One-sided testing problems in multivariate analysis".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from .. import _checks, tolerances
from .._checks import Array
from ..errors import InputError, shown
from .estimates import Estimate, NormalEstimate

_WORDS = {
    "equal": "all are equally good",
    "first_is_best": "the first is at least as good as every other",
    "ordered": "each is at least as good as the next",
}
_LEAST_P = 1e-12  # Where the bisection for a p-value starts.
_BISECTIONS = 30  # On a log scale, which leaves about seven digits.


@dataclass(frozen=True, eq=False)
class NullHypothesis:
    """``matrix @ costs`` is 0 or, unless it is an `equality`, at most 0.

    `matrix` has independent rows. `rows` also has the contrasts that those imply, such as all
    pairs, which gives more power to a test that looks at one row at a time.
    """

    name: str
    words: str
    matrix: Array
    rows: Array
    equality: bool

    @classmethod
    def of(cls, given: Any, count: int, sign: float) -> "NullHypothesis":
        """The hypothesis about `count` values that are `sign` times the costs."""
        if isinstance(given, str) and given in _WORDS:
            eye = np.eye(count)
            matrix = eye[:1] - eye[1:] if given == "first_is_best" else eye[:-1] - eye[1:]
            pairs = np.array([first - second for first, second in combinations(eye, 2)])
            rows = matrix if given == "first_is_best" else pairs
            return cls(given, _WORDS[given], matrix, rows, given == "equal")
        pair = isinstance(given, tuple | list) and len(given) == 2 and isinstance(given[1], str)
        if not pair or given[1] not in ("==", "<="):
            raise InputError(
                f"The hypothesis must be one of {', '.join(_WORDS)}, or (A, '==') or (A, '<=') for "
                f"A @ values against 0, got {shown(given)}."
            )
        matrix = np.atleast_2d(_checks.finite_array("The hypothesis's matrix", given[0]))
        fits = matrix.ndim == 2 and matrix.shape[1] == count
        if not fits or np.linalg.matrix_rank(matrix) < len(matrix):
            raise InputError(
                f"The hypothesis's matrix must have {count} columns and independent rows, got "
                f"shape {matrix.shape}."
            )
        text = f"{matrix.tolist()} @ values {given[1]} 0"
        return cls(text, text, sign * matrix, sign * matrix, given[1] == "==")

    @property
    def one_sided(self) -> Array:
        """Rows that must all be at most 0."""
        return np.vstack([self.rows, -self.rows]) if self.equality else self.rows


def _least(rows: Array, bounds: Array) -> Array:
    """Each row's least value for costs within these bounds, which may be infinite."""
    ends = np.where(rows > 0, bounds[:, 0], np.where(rows < 0, bounds[:, 1], 0))
    terms = rows * ends
    round_off = tolerances.SUM_ROUND_OFF * np.abs(np.where(np.isinf(terms), 0, terms)).sum(axis=1)
    return np.asarray(terms.sum(axis=1) - round_off)


def by_intervals(
    null: NullHypothesis, estimates: Sequence[Estimate], level: float
) -> tuple[float, float]:
    """How far the bounds are from allowing the hypothesis, and the least level at which they are.

    The level is shared among the ends that can count against the hypothesis.
    """
    rows = null.one_sided
    ends = max(int((rows > 0).any(axis=0).sum() + (rows < 0).any(axis=0).sum()), 2)

    def distance(level: float) -> float:
        bounds = np.array([estimate.bounds(level / ends) for estimate in estimates])
        return float(_least(rows, bounds).max())

    low, high = (_LEAST_P, level) if distance(level) > 0 else (level, 1.0)
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        if distance(middle) > 0:
            high = middle
        else:
            low = middle
    return distance(level), high


def by_z(null: NullHypothesis, estimates: Sequence[NormalEstimate]) -> tuple[float, float]:
    """The largest z of a row, and the p-value, with Bonferroni's allowance for several rows.

    The variance of a tail's estimate rests on few observations, and by the normal law the test
    would reject too often. So it takes Student's, with Satterthwaite's degrees of freedom.
    """
    rows = null.one_sided
    apart = _least(rows, np.array([(estimate.lower, estimate.upper) for estimate in estimates]))
    variances = rows**2 * [estimate.error**2 for estimate in estimates]
    errors = np.sqrt(variances.sum(axis=1))
    with np.errstate(all="ignore"):
        scores = np.where(errors > 0, apart / errors, np.where(apart > 0, math.inf, -math.inf))
        shares = np.nan_to_num(variances / errors[:, None] ** 2)
        freedoms = 1 / (shares**2 @ [1 / estimate.freedom for estimate in estimates])
    highest = float(scores.max())
    p_value = min(len(rows) * float(special.stdtr(freedoms, -scores).min()), 1.0)
    statistic = max(highest, 0) if null.equality else highest
    return statistic, p_value


def by_replicates(null: NullHypothesis, costs: Array) -> tuple[float, float]:
    """Hotelling's T^2, or for an inequality Perlman's cone statistic, and its p-value.

    `costs` has a row for each replication.
    """
    from scipy.optimize import nnls

    contrasts = costs @ null.matrix.T
    count, k = contrasts.shape
    if count <= k:
        raise InputError(f"replications must exceed the {k} rows of the hypothesis, got {count}.")
    mean = contrasts.mean(axis=0)
    spreads = contrasts.std(axis=0)
    sizes = np.abs(null.matrix) @ np.abs(costs).mean(axis=0)
    invertible = (spreads > tolerances.CONSTANT_CONTRAST * sizes).all()
    if invertible:
        values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(contrasts.T)))
        invertible = values[0] >= tolerances.SINGULAR_CORRELATION
    if not invertible:
        raise InputError(
            "Some contrast does not vary between the replications, so it has no covariance to "
            "invert. Use method='intervals'."
        )
    whiten = (vectors / np.sqrt(values)).T / spreads

    def p_value(distance: float, df: int) -> float:
        """The tail of an F law, with `df` degrees of freedom in the numerator."""
        return float(special.betainc((count - df) / 2, df / 2, 1 / (1 + distance))) if df else 0.0

    if null.equality:
        distance = float(np.sum((whiten @ mean) ** 2))
        return (count - 1) * distance, p_value(distance, k)
    distance = float(nnls(whiten, -whiten @ mean)[1]) ** 2 if (mean > 0).any() else 0.0
    if not distance:
        return 0.0, 1.0
    return distance, (p_value(distance, k - 1) + p_value(distance, k)) / 2
