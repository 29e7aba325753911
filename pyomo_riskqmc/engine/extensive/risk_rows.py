"""The linear rows that put a risk objective and its risk constraints into an extensive form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ...backend import Outcomes, RiskConstraint
from ...risk.formulation import Formulation
from ...risk.linear_rows import RiskExpression
from ...risk.measure import RiskMeasure

_SMALLEST_ENTRY = 1e-8  # Solvers take entries for 0 from about 1e-9 on.
_LARGEST_FACTOR = 1e7  # A larger `bound_factor` would make the other entries of its row too large.


@dataclass(frozen=True)
class Part:
    """One measure's rows and `value`, over the costs or the constrained `expression`.

    `weight` is its factor in the objective.
    """

    formulation: Formulation
    value: RiskExpression
    expression: int | None
    weight: float


@dataclass
class RiskRows:
    """The rows for scenarios with these positive weights. See `Formulation` for `accuracy`.

    Attributes:
        parts: The objective's, and then one for each constraint.
    """

    risk: RiskMeasure
    weights: Array
    risk_constraints: Sequence[RiskConstraint] = ()
    accuracy: float | None = None
    ignores_objective: bool = False

    def __post_init__(self) -> None:
        objective = Formulation(self.weights, self.accuracy)
        weight = 0.0 if self.ignores_objective else 1.0
        self.parts = [Part(objective, objective.write(self.risk), None, weight)]
        for constraint in self.risk_constraints:
            formulation = Formulation(self.weights, self.accuracy)
            value = formulation.write(constraint.risk)
            if constraint.bound < math.inf:
                scaled = RiskExpression.sum([(self.bound_factor, value)])
                formulation.rows.add_upper_bound(scaled, limit=self.bound_factor * constraint.bound)
            self.parts.append(Part(formulation, value, constraint.expression, constraint.price))

    @property
    def bound_factor(self) -> float:
        """The factor on each bound's row, so that a solver keeps the rarest scenarios in it."""
        return float(np.clip(_SMALLEST_ENTRY / self.weights.min(), 1, _LARGEST_FACTOR))

    @property
    def complete(self) -> bool:
        """Whether no cut can be added, so that one solve is enough."""
        return all(part.formulation.complete for part in self.parts)

    def risks(self, outcomes: Outcomes) -> tuple[float, ...]:
        """The risk of each part."""
        return outcomes.risks(self.risk, self.risk_constraints, self.weights)

    def objective(self, outcomes: Outcomes) -> float:
        """The risk of the costs, plus that of each constraint times its price."""
        if np.isposinf(outcomes.costs).any():
            return math.inf
        pairs = zip(self.parts, self.risks(outcomes), strict=True)
        return sum(part.weight * risk for part, risk in pairs if part.weight)

    def met(self, outcomes: Outcomes, tolerance: float, round_off: float) -> bool:
        """Whether a plan with these outcomes meets every constraint. See `RiskConstraint.met`."""
        return all(
            constraint.met(outcomes.of(constraint.expression), self.weights, tolerance, round_off)
            for constraint in self.risk_constraints
        )

    def refine(self, outcomes: Outcomes) -> None:
        """Add the cuts that make every part exact at these outcomes."""
        for part in self.parts:
            values = outcomes.of(part.expression)
            if not np.isposinf(values).any():
                part.formulation.refine(values)
