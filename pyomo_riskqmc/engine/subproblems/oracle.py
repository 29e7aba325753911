"""What the rest of the engine asks of the second stage.

A new kind of recourse implements these protocols in a module beside `linear_recourse`, and
`engine.backend` chooses it. With a `RecourseOracle` its plans can be scored. With a `CutOracle`
whose cuts are tight, the L-shaped method can solve it. Integer recourse needs branching besides.

Costs here include the random part of ``c @ x``, but leave out `Sample.certain_cost`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ..._checks import Array
from ...errors import listing
from ..form.first_stage import FeasibilityCut
from ..form.sample import Sample


@dataclass(frozen=True)
class ScenarioCuts:
    """For every x, scenario s costs at least ``values[s] + gradients[s] @ (x - plan)``."""

    plan: Array
    values: Array
    gradients: Array

    def add_plan_costs(self, sample: Sample) -> "ScenarioCuts":
        """Add to cuts on the recourse, in place, what the plan costs at each scenario's prices."""
        self.values[:] += sample.random_plan_costs(self.plan)
        if len(self.gradients):
            self.gradients[:, sample.form.plan.cost.at] += sample.random_prices
            for squares in sample.form.plan_squares:
                self.gradients[:] += squares.gradients(sample.table, self.plan)
        return self


@dataclass(frozen=True)
class CostsAndCuts:
    """A plan's cost in each scenario, with any integer recourse relaxed, and cuts that meet it.

    If there are `feasibility_cuts`, the plan is infeasible, and the other fields may be incomplete.
    """

    costs: Array
    cuts: ScenarioCuts
    feasibility_cuts: Sequence[FeasibilityCut] = ()


class RecourseOracle(Protocol):
    """Scores plans."""

    def costs(self, sample: Sample, plan: Array, deadline: float = math.inf) -> tuple[Array, str]:
        """Each scenario's cost (inf if infeasible, -inf if unbounded), and `describe_fault`."""


class CutOracle(Protocol):
    """Gives the L-shaped method its cuts.

    Attributes:
        work: The size of the latest call: its LPs, times their rows and columns.
    """

    work: int

    def costs_and_cuts(self, sample: Sample, plan: Array, deadline: float) -> CostsAndCuts:
        """Solve every subproblem. It may keep warm starts for as long as the sample lives."""

    def cheap_cuts(self, sample: Sample, plan: Array) -> ScenarioCuts | None:
        """Valid cuts for much less than a pass, or None."""


class Oracle(RecourseOracle, CutOracle, Protocol):
    """Scores plans, and gives cuts."""


def describe_fault(sample: Sample, cuts: Sequence[FeasibilityCut]) -> str:
    """A sentence on the first infeasible scenario and its constraints, or nothing."""
    if not cuts:
        return ""
    names = cuts[0].names
    together = " together" if len(names) > 1 else ""
    return f"In {sample.describe(cuts[0].scenario)}, {listing(names)} cannot be met{together}."
