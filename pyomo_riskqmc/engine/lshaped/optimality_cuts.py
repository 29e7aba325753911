"""Where optimality cuts are made: the scenarios' cuts are aggregated into a few on the risk.

The master's variables are the plan x, the estimates theta, and a threshold u for each term of the
measure that has a single one, as CVaR has in Rockafellar and Uryasev's formula.

Given u, such a term is an expectation ``E r(cost, u)``. So each group of scenarios gets its own
theta and cut, as in the multicut method. If w are the term's worst-case weights and p the
probabilities, then ``(w/p, 1 - w/p)`` is a subgradient of r in (cost, u) at the best u. Cutting
there, and not at the master's u as is usual, keeps the master bounded in u without bounds on it.

All other terms share one theta. Their cuts hold only when summed over all scenarios.

That one cut a round is too little for a wide plan. So we then add a second level, which is our own.
The master gets an estimate m of each group's mean cost, with plain cuts that hold under any
measure. The cut on that theta weighs each m by the least w/p in its group, and only what is left of
w goes on x directly. These groups are of scenarios with like costs, so that little is left.

References: Birge and Louveaux, "A multicut algorithm for two-stage stochastic linear programs";
Künzi-Bay and Mayer, "Computational aspects of minimizing conditional value-at-risk".
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ...risk.measure import (
    RiskMeasure,
    ThresholdForm,
    WeightedSum,
    summed_weights,
    without_minus_inf,
)
from ..subproblems.oracle import ScenarioCuts
from .groups import Groups, RankGroups

_GROUPS = 32  # More groups mean fewer passes, but a larger master.
_MEAN_GROUPS = 128  # The same for the second level.
_WIDE_PLAN = 16  # With fewer variables, one cut a round does well enough.


@dataclass(frozen=True)
class OptimalityCuts:
    """A cut for each estimate: ``estimate >= values + slopes @ (variables - point)``.

    The variables are x, u and m, and the estimates are m and then theta.
    """

    point: Array
    values: Array
    slopes: Array


class CutAggregator:
    """Makes the optimality cuts for one measure on one set of weighted scenarios.

    Args:
        costs: The scenarios' costs at a good plan of this `width`.

    Attributes:
        weights: The weight of each theta in the risk.
        threshold_count, mean_count: The lengths of u and of m.
        total_weight: What a certain cost of 1 adds to the risk.
    """

    def __init__(self, risk: RiskMeasure, probabilities: Array, costs: Array, width: int) -> None:
        self.total_weight = risk.total_weight
        self._probabilities = probabilities
        self._separable: list[tuple[float, RiskMeasure, ThresholdForm]] = []
        self._coupled: list[tuple[float, RiskMeasure]] = []
        for factor, term in risk.terms():
            form = term.threshold_form()
            if form and (form.pieces or form.tangents):
                self._separable.append((factor, term, form))
            else:
                self._coupled.append((factor, term))
        self.threshold_count = sum(_has_threshold(form) for *_, form in self._separable)
        self._groups = Groups(probabilities, _GROUPS)
        self.weights = np.empty(0)
        if self._separable:
            total = math.fsum(factor for factor, *_ in self._separable)
            self.weights = total * self._groups.sums(probabilities)
        if self._coupled:
            self.weights = np.append(self.weights, math.fsum(factor for factor, _ in self._coupled))

        self._mean_groups = None
        if self._coupled and width >= _WIDE_PLAN and np.isfinite(costs).all():
            worst, _ = self._coupled_weights(costs)
            self._mean_groups = RankGroups(costs, probabilities, worst, _MEAN_GROUPS)
        self.mean_count = len(self._mean_groups or ())

    @property
    def column_count(self) -> int:
        """The master's variables besides x."""
        return self.threshold_count + self.mean_count + len(self.weights)

    def risk(self, cuts: OptimalityCuts) -> float:
        """The risk of the scenarios' values from which these cuts were made."""
        return float(self.weights @ cuts.values[self.mean_count :])

    def optimality_cuts(self, cuts: ScenarioCuts) -> OptimalityCuts:
        """The aggregated cuts. They are tight at the plan, its best thresholds and its means."""
        costs = without_minus_inf(cuts.values)
        probabilities = self._probabilities
        width = len(cuts.plan)
        point = np.append(cuts.plan, np.zeros(self.threshold_count + self.mean_count))
        values = np.zeros(len(self.weights))
        slopes = np.zeros((len(values), len(point)))

        groups = self._groups
        grouped = slice(len(groups))
        column = width
        scenario_weights = np.zeros(len(costs))
        for factor, term, form in self._separable:
            worst, _ = term.worst_weights(costs, probabilities)
            best_u = form.fit(costs, probabilities)
            scenario_weights += factor * worst
            values[grouped] += factor * groups.sums(probabilities * form.integrand(costs, best_u))
            if _has_threshold(form):
                slopes[grouped, column] = factor * groups.sums(probabilities - worst)
                point[column] = best_u[0]
                column += 1
        if self._separable:
            slopes[grouped, :width] = groups.weighted_sums(scenario_weights, cuts.gradients)

        if self._coupled:
            worst, penalty = self._coupled_weights(costs)
            values[-1] = worst @ costs - penalty
            if self._mean_groups:
                slopes[-1, column:], worst = self._mean_groups.split(worst)
            slopes[-1, :width] = worst @ cuts.gradients
        values /= self.weights
        slopes /= self.weights[:, None]

        if self._mean_groups:
            point[column:] = self._mean_groups.means(costs)
            mean_slopes = self._mean_groups.means(cuts.gradients)
            values = np.append(point[column:], values)
            slopes = np.vstack([np.pad(mean_slopes, ((0, 0), (0, len(point) - width))), slopes])
        return OptimalityCuts(point, values, slopes)

    def _coupled_weights(self, costs: Array) -> tuple[Array, float]:
        """The worst-case weights and the penalty of the terms that share one theta."""
        return summed_weights(WeightedSum(tuple(self._coupled)), costs, self._probabilities)


def _has_threshold(form: ThresholdForm) -> bool:
    """Whether a term has a u. The mean has none."""
    return len(form.pieces or ()) > 1 or form.tangents is not None
