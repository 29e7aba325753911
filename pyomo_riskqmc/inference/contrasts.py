"""Null hypotheses as contrasts of several costs, and the statistics that test them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from .. import _checks
from .._checks import Array
from ..errors import InputError, shown
from .estimates import Estimate, Normal

_WORDS = {
    "equal": "all are equally good",
    "first_is_best": "the first is at least as good as every other",
    "ordered": "each is at least as good as the next",
}
_LEAST_P, _ROUND_OFF = 1e-12, 1e-12


@dataclass(frozen=True, eq=False)
class Null:
    """``matrix @ costs`` is 0 or, unless it is an `equality`, at most 0.

    `rows` say the same, but may repeat themselves, which gives a test of each row more power.
    """

    name: str
    words: str
    matrix: Array
    rows: Array
    equality: bool

    @classmethod
    def of(cls, given: Any, count: int, sign: float) -> "Null":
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
        if (
            matrix.ndim != 2
            or matrix.shape[1] != count
            or np.linalg.matrix_rank(matrix) < len(matrix)
        ):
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
    round_off = _ROUND_OFF * np.abs(np.where(np.isinf(terms), 0, terms)).sum(axis=1)
    return np.asarray(terms.sum(axis=1) - round_off)


def by_intervals(null: Null, estimates: Sequence[Estimate], level: float) -> tuple[float, float]:
    """How far the bounds are from allowing the hypothesis, and the least level at which they are.

    The level is shared among the ends that can count against the hypothesis.
    """
    rows = null.one_sided
    ends = max(int((rows > 0).any(axis=0).sum() + (rows < 0).any(axis=0).sum()), 2)

    def distance(level: float) -> float:
        return float(_least(rows, np.array([own.bounds(level / ends) for own in estimates])).max())

    low, high = (_LEAST_P, level) if distance(level) > 0 else (level, 1.0)
    for _ in range(30):
        low, high = (
            (low, middle) if distance(middle := math.sqrt(low * high)) > 0 else (middle, high)
        )
    return distance(level), high


def by_z(null: Null, estimates: Sequence[Normal]) -> tuple[float, float]:
    """The largest z of a row, and its p-value, with Bonferroni's allowance for several rows."""
    rows = null.one_sided
    apart = _least(rows, np.array([(own.lower, own.upper) for own in estimates]))
    errors = np.sqrt(rows**2 @ [own.error**2 for own in estimates])
    with np.errstate(all="ignore"):
        scores = np.where(errors > 0, apart / errors, np.where(apart > 0, math.inf, -math.inf))
    highest = float(scores.max())
    return max(highest, 0) if null.equality else highest, min(
        len(rows) * float(special.ndtr(-highest)), 1.0
    )


def by_replicates(null: Null, costs: Array) -> tuple[float, float]:
    """Hotelling's T^2, or for an inequality Perlman's cone statistic, and its p-value.

    `costs` has a row for each of M replications. Both statistics are those of the k contrasts,
    which makes the cone test far less conservative than that of the costs themselves.
    """
    from scipy.optimize import nnls

    contrasts = costs @ null.matrix.T
    count, k = contrasts.shape
    if count <= k:
        raise InputError(f"replications must exceed the {k} rows of the hypothesis, got {count}.")
    mean, spreads = contrasts.mean(axis=0), contrasts.std(axis=0)
    noisy = (spreads > 1e-8 * (np.abs(null.matrix) @ np.abs(costs).mean(axis=0))).all()
    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(contrasts.T))) if noisy else ([0], 0)
    if values[0] < 1e-10:
        raise InputError(
            "Some contrast does not vary between the replications, so it has no covariance to "
            "invert. Use method='intervals'."
        )
    whiten = (vectors / np.sqrt(values)).T / spreads

    def beyond(statistic: float, top: int) -> float:
        return (
            float(special.betainc((count - top) / 2, top / 2, 1 / (1 + statistic))) if top else 0.0
        )

    if null.equality:
        distance = float(np.sum((whiten @ mean) ** 2))
        return (count - 1) * distance, beyond(distance, k)
    distance = float(nnls(whiten, -whiten @ mean)[1]) ** 2 if (mean > 0).any() else 0.0
    return distance, (beyond(distance, k - 1) + beyond(distance, k)) / 2 if distance else 1.0
