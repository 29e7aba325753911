"""Influence functions: how much each observation moves a measure's estimate.

Their variance is that of the estimate's normal limit, which exists only where the measure is
differentiable. `kinks` looks for signs in a sample that it is not, by rules of thumb of our own.

Reference: Guigues, Krätschmer and Shapiro, "A central limit theorem and hypotheses testing for
risk-averse stochastic programs".
"""

import math

import numpy as np

from .._checks import Array
from ..errors import InputError
from .measure import RiskMeasure, risk_of

KINK_STANDARD_ERRORS = 2.5  # What lies this close to a kink may be on it.
ATOM_COUNT = 5  # This many equal observations are an atom, and no accident of rounding.
# A kink is ignored if it is smaller than the influence function's spread divided by these.
_SMALL_JUMP = 4  # For a quantile's jump.
_SMALL_TIE = 10  # For the difference between two tied members of a supremum.


def influence(risk: RiskMeasure, costs: Array, weights: Array) -> Array:
    """The influence function at each cost, but for a constant. Refuses a measure without one."""
    total = np.zeros(len(costs))
    for factor, term in risk.terms():
        special = term._influence(costs, weights)
        form = term.threshold_form()
        if special is not None:
            total += factor * special
        elif members := term.members():
            highest = max(members, key=lambda member: risk_of(member, costs, weights))
            total += factor * influence(highest, costs, weights)
            for member in members:  # Any may be the highest under the true law, so check them all.
                influence(member, costs, weights)
        elif form and not term.gap_obstacle:
            total += factor * form.integrand(costs, form.fit(costs, weights))
        else:
            reason = term.gap_obstacle or "it has no threshold_form."
            raise InputError(
                f"{term} has no central limit interval: {reason} For observed costs with known "
                "bounds, use method='dkw'."
            )
    return total


def kinks(risk: RiskMeasure, costs: Array) -> list[str]:
    """Why the measure of these iid costs may not be normal, however many there are."""
    weights = np.full(len(costs), 1 / len(costs))
    spread = float(influence(risk, costs, weights).std())
    reasons = []
    for factor, term in risk.terms():
        form = term.threshold_form()
        if term.members():
            reasons += _kinks_of_supremum(term, costs, weights)
        elif form and form.pieces:
            jump = factor * _quantile_jump(costs, term.tail_probability)
            if jump > spread / _SMALL_JUMP:
                reasons.append(f"The level of {term} lies at the edge of an atom.")
        if reason := term._kink(costs):
            reasons.append(reason)
    return reasons


def _quantile_jump(costs: Array, tail: float) -> float:
    """The spread that a quantile adds to CVaR by jumping between an atom and its neighbour."""
    values, counts = np.unique(costs, return_counts=True)
    beyond = 1 - np.cumsum(counts)[:-1] / len(costs)
    noise = math.sqrt(tail * (1 - tail))
    near = np.abs(beyond - tail) < KINK_STANDARD_ERRORS * noise / math.sqrt(len(costs))
    least_count = max(ATOM_COUNT, KINK_STANDARD_ERRORS * noise * len(costs) ** 0.5)
    beside_atom = np.maximum(counts[:-1], counts[1:]) >= least_count
    return float(np.diff(values)[near & beside_atom].max(initial=0)) * noise / tail


def _kinks_of_supremum(supremum: RiskMeasure, costs: Array, weights: Array) -> list[str]:
    highest, *others = sorted(supremum.members(), key=lambda one: -risk_of(one, costs, weights))
    function = influence(highest, costs, weights)
    for other in others:
        apart = float((function - influence(other, costs, weights)).std())
        lead = risk_of(highest, costs, weights) - risk_of(other, costs, weights)
        tied = lead < KINK_STANDARD_ERRORS * apart / math.sqrt(len(costs))
        if tied and apart > function.std() / _SMALL_TIE:
            return [f"The members {highest} and {other} may be tied."]
    return kinks(highest, costs)
