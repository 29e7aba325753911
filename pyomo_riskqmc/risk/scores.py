"""Estimators of a risk whose bias has a known sign, as a bound on an optimality gap needs.

The risk of a sample is too low on average, since its thresholds are fitted to that same sample. A
*score* fixes them beforehand, from an independent sample, and so is too high on average. We extend
this to suprema, whose sample risk can err either way: `tight_member` gives one that errs low.

Reference: van Beesten, Koning and Morton, "Assessing solution quality in risk-averse stochastic
programs".
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .. import tolerances
from .._checks import Array
from ..errors import InputError
from .measure import RiskMeasure, WeightedSum

_SHOWN_TAILS = np.arange(9, 0, -1) / 10  # A threshold function is reported at its deciles.


class Score(ABC):
    """A measure with its thresholds fixed. Over independent samples its mean is at least the risk.

    It pickles, and takes finite costs with positive weights.
    """

    @property
    @abstractmethod
    def thresholds(self) -> list[float]:
        """The thresholds, term after term and member after member."""

    @abstractmethod
    def __call__(self, costs: Array, weights: Array) -> float:
        """The score of one sample."""

    def integrand(self, costs: Array) -> Array:
        """Each scenario's ``r(cost, u)``, of which the score is the mean. A supremum has none."""
        raise InputError(
            "SRP and A2RP need a measure that is an expectation once its thresholds are fixed, "
            "which a supremum or a semideviation is not. Use method='mrp'."
        )


def quantile_function(costs: Array, weights: Array) -> Array:
    """Two rows: the costs in rising order, and the probability of reaching each."""
    order = np.argsort(costs)
    # Summed from the top, so that a thin tail keeps its digits.
    reached = np.minimum(np.cumsum(weights[order][::-1])[::-1], 1)
    reached[0] = 1
    return np.array([costs[order], reached])


def shown_thresholds(fit: Array) -> list[float]:
    """The thresholds themselves, or a threshold function at the levels 0.1 to 0.9."""
    if fit.ndim == 2:
        values, reached = fit
        fit = values[np.searchsorted(-reached, -_SHOWN_TAILS - tolerances.SAME_PROBABILITY) - 1]
    return [float(u) for u in fit]


def fitted_score(risk: RiskMeasure, costs: Array, weights: Array) -> Score:
    """The score with the best thresholds for these costs. Refuses a measure that has none."""
    return _Sum(tuple((factor, _of_term(term, costs, weights)) for factor, term in risk.terms()))


def _of_term(term: RiskMeasure, costs: Array, weights: Array) -> Score:
    if form := term.threshold_form():
        return _Expectation(term, np.asarray(form.fit(costs, weights), float))
    if members := term.members():
        return _Highest(tuple(fitted_score(member, costs, weights) for member in members))
    if score := term._score(costs, weights):
        return score
    raise InputError(
        f"A sampled gap needs the measure as min over u of E r(cost, u), but {term} "
        "has no threshold_form. Give it one, or use sampler='exact'."
    )


def has_supremum(risk: RiskMeasure) -> bool:
    """Whether a measure that has a score may err high on a sample, as a supremum does."""
    return not all(term.threshold_form() for _, term in risk.terms())


def tight_member(risk: RiskMeasure, costs: Array, weights: Array) -> RiskMeasure:
    """A measure without suprema that never exceeds `risk`, and equals it at these costs."""
    parts = []
    for factor, term in risk.terms():
        member = None if term.threshold_form() else term._tight_member(costs, weights)
        parts.append((factor, tight_member(member, costs, weights) if member else term))
    return WeightedSum(WeightedSum(tuple(parts)).terms())


@dataclass(frozen=True, eq=False)
class _Expectation(Score):
    term: RiskMeasure
    fit: Array

    @property
    def thresholds(self) -> list[float]:
        return shown_thresholds(self.fit)

    def __call__(self, costs: Array, weights: Array) -> float:
        return float(np.sum(weights * self.integrand(costs)))

    def integrand(self, costs: Array) -> Array:
        form = self.term.threshold_form()
        assert form is not None
        return form.integrand(costs, self.fit)


@dataclass(frozen=True)
class _Sum(Score):
    parts: tuple[tuple[float, Score], ...]

    @property
    def thresholds(self) -> list[float]:
        return [u for _, part in self.parts for u in part.thresholds]

    def __call__(self, costs: Array, weights: Array) -> float:
        return sum(factor * part(costs, weights) for factor, part in self.parts)

    def integrand(self, costs: Array) -> Array:
        return np.asarray(sum(factor * part.integrand(costs) for factor, part in self.parts))


@dataclass(frozen=True)
class _Highest(Score):
    members: tuple[Score, ...]

    @property
    def thresholds(self) -> list[float]:
        return [u for member in self.members for u in member.thresholds]

    def __call__(self, costs: Array, weights: Array) -> float:
        return max(member(costs, weights) for member in self.members)
