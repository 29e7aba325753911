"""Scoring outcomes with thresholds that were fitted on another sample."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..errors import InputError
from ..risk.measure import RiskMeasure, floored, risk_of


@dataclass(frozen=True)
class Scoring:
    """``E r(cost, u)`` for fixed u, summed over the terms. On average it is at least the risk."""

    risk: RiskMeasure
    fits: tuple[Array, ...] = ()

    @staticmethod
    def possible(risk: RiskMeasure) -> bool:
        """Whether every term has a threshold form."""
        return all(term.threshold_form() for _, term in risk.terms())

    def __post_init__(self) -> None:
        for _, term in self.risk.terms():
            if term.threshold_form() is None:
                raise InputError(
                    f"A sampled gap needs the measure as min over u of E r(cost, u), but {term} "
                    "has no threshold_form. Give it one, or use sampler='exact'."
                )

    @property
    def thresholds(self) -> list[float]:
        """All fitted thresholds, term after term."""
        return [float(u) for fit in self.fits for u in fit]

    def fitted(self, costs: Array, weights: Array) -> "Scoring":
        """The scoring with the best thresholds for these feasible outcomes."""
        costs, weights = floored(costs[weights > 0]), weights[weights > 0]
        forms = (term.threshold_form() for _, term in self.risk.terms())
        return Scoring(self.risk, tuple(form.fit(costs, weights) for form in forms if form))

    def score(self, costs: Array, weights: Array) -> float:
        """The weighted mean of r. It is infinite where the risk of the costs is."""
        if not np.isfinite(costs).all() and np.isinf(own := risk_of(self.risk, costs, weights)):
            return own
        costs, weights = floored(costs[weights > 0]), weights[weights > 0]
        total = 0.0
        for (factor, term), fit in zip(self.risk.terms(), self.fits, strict=True):
            form = term.threshold_form()
            assert form is not None
            total += factor * float(np.sum(weights * form.integrand(costs, fit)))
        return total
