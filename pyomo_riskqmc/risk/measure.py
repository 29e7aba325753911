"""The base class of convex risk measures, and weighted sums of measures.

A measure describes itself in up to two ways. `worst_weights` solves its dual representation,
``max over probabilities q of q @ costs - penalty(q)``, which gives its value and a subgradient.
`threshold_form` is ``min over u of E r(cost, u)``. We call the auxiliary variable u a threshold.

References: Föllmer and Schied, "Stochastic Finance". Van Beesten, Koning and Morton, "Assessing
solution quality in risk-averse stochastic programs".
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, tolerances
from .._checks import Array
from .._notation import number_text
from ..errors import InputError
from ..tables.labels import in_order_of, numbering, row_labels

if TYPE_CHECKING:
    from .formulation import Formulation
    from .linear_rows import RiskExpression
    from .scores import Score

_FAR_BELOW = 1e6  # A cost of -inf is replaced by minus this times (1 + the largest finite size).


@dataclass(frozen=True)
class ThresholdForm:
    """A measure written as ``min over u of E r(cost, u)``. `gap` needs this form.

    Attributes:
        fit: ``fit(costs, weights)`` gives the best thresholds u, as a 1-D array. A threshold
            function takes two rows: its values, and the probability that each is reached.
        integrand: ``integrand(costs, u)`` gives r for each cost.
        pieces: For a polyhedral measure, the (slope, intercept) pairs for which
            ``r(cost, u) = u + max(slope * (cost - u) + intercept)``. A Pyomo model needs
            either these or `tangents`.
        tangents: If ``r(cost, u) = u + v(cost - u)`` for a curved regret v, ``tangents(t)`` gives
            the slopes and the intercepts of v's tangents at the points t.
    """

    fit: Callable[[Array, Array], Array]
    integrand: Callable[[Array, Array], Array]
    pieces: tuple[tuple[float, float], ...] | None = None
    tangents: Callable[[Array], tuple[Array, Array]] | None = None


class RiskMeasure(ABC):
    """A monotone convex function of a random cost. Adding c to it adds ``c * total_weight``.

    A subclass fills in `worst_weights`, which is enough for `solve` and `evaluate`. With
    `threshold_form` it works in `gap` too. Measures add up and take non-negative factors:

    >>> from pyomo_riskqmc import CVaR, Mean
    >>> risk = 0.5 * Mean() + 0.5 * CVaR(0.5)
    >>> print(risk, "=", risk.value([1, 2, 3, 4]))
    0.5*mean + 0.5*cvar(0.5) = 3.0
    """

    __array_ufunc__ = None  # A numpy factor then defers to __rmul__.

    @abstractmethod
    def worst_weights(self, costs: Array, weights: Array) -> tuple[Array, float]:
        """The weights q and the penalty for which the measure equals ``q @ costs - penalty``.

        They attain its dual representation: for other costs that expression must not exceed it.

        Args:
            costs: A 1-D array, already checked to be finite.
            weights: Their probabilities, already checked to be positive and to add up to 1.
        """

    def threshold_form(self) -> ThresholdForm | None:
        """The measure as ``min over u of E r(cost, u)``, or None. A sum leaves it to its terms."""
        return None

    def terms(self) -> tuple[tuple[float, RiskMeasure], ...]:
        """The (factor, measure) pairs that this measure is the sum of, none of them a sum."""
        return ((1.0, self),)

    def members(self) -> tuple[RiskMeasure, ...]:
        """The measures that this one is the supremum of. Empty if it is no supremum."""
        return ()

    @property
    def tail_probability(self) -> float:
        """The probability of the thinnest tail that the measure averages over, or else 1.

        It sets the default size of a gap's fresh sample, and when a sample counts as too
        small. Override it in a measure that looks at rare outcomes only.
        """
        return min((part.tail_probability for part in self._constituents()), default=1.0)

    @property
    def gap_obstacle(self) -> str:
        """Why no sample can bound a gap under this measure. Empty if one can."""
        return next(filter(None, (part.gap_obstacle for part in self._constituents())), "")

    @property
    def gap_assumption(self) -> str:
        """What a sampled gap takes for granted about the costs. Empty if there is nothing."""
        assumptions = dict.fromkeys(part.gap_assumption for part in self._constituents())
        return " ".join(filter(None, assumptions))

    @property
    def total_weight(self) -> float:
        """The measure of the constant 1, which differs from 1 only for a sum."""
        return math.fsum(factor for factor, _ in self.terms())

    def value(self, costs: ArrayLike, weights: ArrayLike | None = None) -> float:
        """The risk of a random cost with finitely many outcomes.

        Args:
            costs: The outcomes, which must be finite. High ones are bad.
            weights: Their probabilities, which must add up to 1. Equal by default. Two Series
                are matched by their labels.
        """
        outcomes = _checks.finite_array("costs", costs)
        if outcomes.ndim != 1 or not outcomes.size:
            raise InputError(f"costs must be a non-empty 1-D array, got shape {outcomes.shape}.")
        weights = matched_weights(costs, weights, "The costs and their weights")
        return risk_of(self, outcomes, _checks.probabilities("weights", weights, outcomes.size))

    def _constituents(self) -> list[RiskMeasure]:
        return [*self.members(), *(term for _, term in self.terms() if term is not self)]

    # Hooks for the other modules of this package. They are no part of the public contract.

    def _linear_form(self, formulation: Formulation) -> RiskExpression | None:
        """Linear rows for a term whose threshold form and members give none."""
        return None

    def _cvars_below(self, count: int, accuracy: float) -> RiskMeasure:
        """For a continuous spectrum: a mix of CVaRs that is nearly as high on so many scenarios."""
        return self

    def _score(self, costs: Array, weights: Array) -> Score | None:
        """For a supremum of infinitely many measures: its score, fitted to these costs."""
        return None

    def _influence(self, costs: Array, weights: Array) -> Array | None:
        """The influence function of a term whose threshold form and members give none."""
        return None

    def _kink(self, costs: Array) -> str:
        """Why the measure may not be differentiable at the law of these iid costs, or nothing."""
        return ""

    def _tight_member(self, costs: Array, weights: Array) -> RiskMeasure | None:
        """For a supremum: a member that attains it at these costs."""
        return max(self.members(), key=lambda one: risk_of(one, costs, weights), default=None)

    def __add__(self, other: RiskMeasure) -> RiskMeasure:
        if not isinstance(other, RiskMeasure):
            return NotImplemented
        return WeightedSum(_parts(self) + _parts(other))

    def __radd__(self, other: int) -> RiskMeasure:
        return self if other == 0 else NotImplemented  # The built-in sum() starts from 0.

    def __mul__(self, factor: float) -> RiskMeasure:
        if not isinstance(factor, Real):
            return NotImplemented
        scale = _checks.number(f"The weight of {self}", factor)
        return WeightedSum(tuple((scale * weight, part) for weight, part in _parts(self)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> RiskMeasure:
        return self * (1 / _checks.positive(f"The divisor of {self}", divisor))

    def __str__(self) -> str:
        return type(self).__name__.lower()


@dataclass(frozen=True)
class WeightedSum(RiskMeasure):
    """Measures added with non-negative weights, which are not normalised."""

    parts: tuple[tuple[float, RiskMeasure], ...]

    def __post_init__(self) -> None:
        for weight, part in self.parts:
            if _checks.number(f"The weight of {part}", weight) < 0:
                raise InputError(
                    f"The weight of {part} must not be negative, got {weight:g}: the sum would "
                    "reward bad outcomes. To maximise, set the sense of the model's Objective."
                )

    def terms(self) -> tuple[tuple[float, RiskMeasure], ...]:
        terms = tuple(
            (weight * factor, term)
            for weight, part in self.parts
            for factor, term in part.terms()
            if weight * factor > 0
        )
        if not terms:
            raise InputError(f"A risk measure needs a weight above 0, got {self}.")
        return terms

    def worst_weights(self, costs: Array, weights: Array) -> tuple[Array, float]:
        return summed_weights(self, costs, weights)

    def __str__(self) -> str:
        return " + ".join(
            str(part) if weight == 1 else f"{number_text(weight)}*{part}"
            for weight, part in self.parts
        )

    def __repr__(self) -> str:
        return " + ".join(f"{number_text(weight)} * {part!r}" for weight, part in self.parts)


def _parts(measure: RiskMeasure) -> tuple[tuple[float, RiskMeasure], ...]:
    return measure.parts if isinstance(measure, WeightedSum) else ((1.0, measure),)


def summed_weights(risk: RiskMeasure, costs: Array, weights: Array) -> tuple[Array, float]:
    """The worst-case weights and the penalty of a sum, from those of its terms."""
    total = np.zeros(len(costs))
    total_penalty = 0.0
    for factor, term in risk.terms():
        worst, penalty = term.worst_weights(costs, weights)
        total += factor * worst
        total_penalty += factor * penalty
    return total, total_penalty


def without_minus_inf(costs: Array) -> Array:
    """The costs with each -inf replaced by one number far below all the others."""
    unbounded = costs == -math.inf
    if not unbounded.any():
        return costs
    return np.where(unbounded, -_FAR_BELOW * (1 + np.abs(costs[~unbounded]).max(initial=0)), costs)


def risk_of(risk: RiskMeasure, costs: Array, weights: Array) -> float:
    """The measure of costs that may be infinite, as those of infeasible or unbounded recourse are.

    A cost of -inf counts only if the measure puts weight on it. Outcomes of weight 0 never count.
    """
    if not weights.all():
        return risk_of(risk, costs[weights > 0], weights[weights > 0])
    if (costs == math.inf).any():
        return math.inf
    finite = without_minus_inf(costs)
    worst, penalty = risk.worst_weights(finite, weights)
    if worst[costs == -math.inf].sum() > tolerances.NEGLIGIBLE_RISK_WEIGHT:
        return -math.inf
    return float(np.sum(worst * finite) - penalty)


def matched_weights(values: Any, weights: Any, what: str) -> Any:
    """The weights in the order of the values.

    Two Series are matched by label, but by position if one has names and the other just 0, 1, ...
    """
    counting = numbering(getattr(values, "index", None), getattr(weights, "index", None))
    names = row_labels(values) or row_labels(weights)
    if counting and names and set(names) != set(counting):
        return weights
    return in_order_of(values, weights, what)
