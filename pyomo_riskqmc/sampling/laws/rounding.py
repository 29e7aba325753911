"""Rounding and clipping any law."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks import Array
from ...errors import InputError
from ..combinators import Derived
from ..law import Evidence, Law
from .by_column import bounds_by_column, by_column
from .history import HistoryLaw
from .scipy_laws import as_law


def clipped(law: Any, lower: Any = None, upper: Any = None) -> Law:
    """The law in which a value beyond a bound is moved to that bound.

    The bound gets all the probability beyond it, so the mean changes.

    Args:
        law: Any law, or a scipy distribution.
        lower, upper: One number for all of the law's numbers, a list with one for each, or a dict
            by label, in which ``"wind"`` also stands for ``wind[3]``. None is no bound.

    >>> from scipy import stats
    >>> clipped(stats.uniform(0, 80), upper=50).transform(np.array([[0.25], [0.75]]))
    array([[20.],
           [50.]])

    Notes:
        A label such as ``"wind[3]"`` goes before ``"wind"``. `clipped` and `rounded` take each
        other's laws. The outer one has the last word, so clip last if a bound is no multiple of the
        step.

        For both, the sampler ``"exact"`` works if the inner law is finite, and Gauss rules are
        refused. Smoothing stays within the bounds. The mean for `information_value` is exact if the
        law is finite, and otherwise comes from a sample.
    """
    law = as_law(law)
    if lower is None and upper is None:
        raise InputError("clipped needs lower, upper or both.")
    bounds = bounds_by_column(law, lower, upper)
    return _adjusted(law, np.vstack([bounds, np.full(bounds.shape[1], np.nan)]))


def rounded(law: Any, step: Any = 1) -> Law:
    """The law in which each value is moved to the nearest multiple of `step`.

    A value halfway between two multiples goes to the even one.

    Args:
        law: Any law, or a scipy distribution. The result is never smoothed.
        step: In any form that a bound of `clipped` takes. A number without one is not rounded.

    >>> from scipy import stats
    >>> rounded(stats.uniform(0, 80), 25).transform(np.array([[0.25], [0.75]]))
    array([[25.],
           [50.]])
    """
    law = as_law(law)
    steps = by_column("step", step, law)
    if np.isnan(steps).all() or (steps <= 0).any() or np.isinf(steps).any():
        raise InputError(f"step must be positive and finite, got {step!r}.")
    return _adjusted(law, np.vstack([np.full((2, len(steps)), np.nan), steps]))


def _adjusted(law: Law, rules: Array) -> Law:
    """`rules` has each column's lower bound, upper bound and step, or NaN, as three rows."""
    return _AdjustedHistory(law, rules) if isinstance(law, HistoryLaw) else Adjusted(law, rules)


class Adjusted(Derived):
    """Another law's values, rounded or clipped."""

    def __init__(self, law: Law, rules: Array) -> None:
        super().__init__(law, law.dimension)
        self._lower = np.where(np.isnan(rules[0]), -np.inf, rules[0])
        self._upper = np.where(np.isnan(rules[1]), np.inf, rules[1])
        self._steps = rules[2]
        self._rounds = ~np.isnan(self._steps)
        self.labels = law.labels
        self._hints = law._hints
        self._evidence = law._evidence

    def on_marginal(self, marginal: Law, column: int) -> Law:
        """The law of one column, from its law before it was rounded or clipped."""
        return Adjusted(marginal, np.array([self._lower, self._upper, self._steps])[:, [column]])

    def _apply(self, values: Array) -> Array:
        values = np.clip(values, self._lower, self._upper, dtype=float)
        steps = self._steps[self._rounds]
        multiples = np.round(values[:, self._rounds] / steps) + 0.0  # Not -0.0.
        # 3 / 10 is the float that people mean by 0.3, and 3 * 0.1 is not.
        values[:, self._rounds] = np.where(steps < 1, multiples / (1 / steps), multiples * steps)
        return values

    def _expectation(self) -> Array:
        if not np.isfinite(self._upper - self._lower).all():
            try:
                self._law._expectation()
            except InputError as error:
                raise InputError(f"{error} Clip it on both sides.") from None
        return Law._expectation(self)

    def smoothed(self, delta: float) -> Law:
        return self if self._rounds.any() else super().smoothed(delta)

    def gauss_rule(self, counts: Sequence[int]) -> tuple[Array, Array]:
        raise InputError(
            f"A Gauss rule needs a smooth law, but {self!r} has kinks or jumps. Use the sampler "
            "'sobol', or 'exact' if the law is finite."
        )

    def _coordinates_behind(self, column: int) -> range:
        return self._law._coordinates_behind(column)

    def __repr__(self) -> str:
        return f"{'rounded' if self._rounds.any() else 'clipped'}({self._law!r})"


class _AdjustedHistory(HistoryLaw):
    """`Adjusted` for a history, whose columns are chosen once the Params are known."""

    def __init__(self, law: HistoryLaw, rules: Array) -> None:
        self._prefix = law._prefix
        super().__init__(law._history)
        self._law = law
        self._rules = rules

    def _law_of(self, values: Array, columns: Sequence[int], evidence: Evidence) -> Law:
        return Adjusted(self._law._law_of(values, columns, evidence), self._rules[:, columns])

    def gauss_rule(self, counts: Sequence[int]) -> tuple[Array, Array]:
        return self._all_columns.gauss_rule(counts)

    def __repr__(self) -> str:
        return f"{'clipped' if np.isnan(self._rules[2]).all() else 'rounded'}({self._law!r})"
