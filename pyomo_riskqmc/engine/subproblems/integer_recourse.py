"""Integer recourse as an oracle. Its costs come from MIPs, and its cuts from their LP relaxations.

A MIP solver spends milliseconds on the smallest problem. So each scenario's relaxation is solved
first, from the basis of the one before. We branch on it ourselves, for as long as that pays.
"""

import math
from contextlib import ExitStack

import numpy as np

from ..._checks import Array
from ...backend import check_deadline
from ..form.first_stage import FeasibilityCut
from ..form.sample import Sample
from ..lp.mip import branch_briefly
from .batch import Batch, batches
from .feasibility import crossed_bounds_cuts, feasibility_cut, solve_scenario
from .layout import Layout
from .linear_recourse import LinearRecourse
from .oracle import CostsAndCuts, ScenarioCuts, describe_fault
from .scenario_lp import ScenarioLP

_MIP_WORK = 50  # A call of the MIP solver takes at least as long as so many warm LPs.
_MAX_NODES = 100  # A MIP that needs more is better left to the solver's presolve and cuts.


class IntegerRecourse:
    """An `Oracle`. The costs in `costs_and_cuts` are those of the relaxation."""

    def __init__(self, sample: Sample, layout: Layout, share_of_job: float = 1.0) -> None:
        self._layout = layout
        self._unit = sample.recourse_cost_unit()
        self._integers = np.flatnonzero(layout.form.recourse.integer)
        relaxed = Layout(layout.form.relaxed())
        self._mip = ScenarioLP(layout, self._unit)
        self._lp = ScenarioLP(relaxed, self._unit)
        self._relaxation = LinearRecourse(sample, relaxed, share_of_job=share_of_job)
        self._last_scored: tuple[Sample, Array, Array] | None = None
        self._spare_nodes = 2 * _MAX_NODES  # A first stake, plus what branching has saved so far.
        self.work = 0

    def costs(self, sample: Sample, plan: Array, deadline: float = math.inf) -> tuple[Array, str]:
        self.work = 0
        if self._last_scored:  # A solve often starts, or ends, at the plan that was just scored.
            scored_sample, scored_plan, costs = self._last_scored
            if scored_sample is sample and np.array_equal(scored_plan, plan):
                return costs, ""
        costs = np.full(len(sample), np.inf)
        faults: list[FeasibilityCut] = []  # These only name the constraints. They cut off nothing.
        for batch in batches(self._layout, sample, plan):
            faults += crossed_bounds_cuts(batch)
            faults += self._score(batch, costs[batch.rows], deadline)
        costs += sample.random_plan_costs(plan)
        self._last_scored = None if faults else (sample, plan.copy(), costs)
        return costs, describe_fault(sample, faults)

    def _score(self, batch: Batch, costs: Array, deadline: float) -> list[FeasibilityCut]:
        """Fill in the costs. Returns a cut for each infeasible scenario."""
        faults = []
        with ExitStack() as stack:
            is_first_mip = True
            for scenario in np.flatnonzero(~batch.crossed).tolist():
                check_deadline(deadline)
                cost = self._by_branching(batch, scenario, deadline)
                if cost is None:
                    if is_first_mip:
                        stack.enter_context(self._layout.form.solver.kind.without_helpers())
                        is_first_mip = False
                    self.work += _MIP_WORK * self._layout.size
                    cost, violation = solve_scenario(self._mip, batch, scenario, deadline)
                    if violation and cost == np.inf:
                        faults.append(feasibility_cut(violation, batch, scenario))
                costs[scenario] = cost
        return faults

    def _by_branching(self, batch: Batch, scenario: int, deadline: float) -> float | None:
        """A scenario's cost, if a few LPs prove it."""
        self._lp.load(batch, scenario)
        lower, upper = (side[self._integers] for side in batch.bounds(scenario))
        max_nodes = min(max(self._spare_nodes, 1), _MAX_NODES)
        model = self._lp.model
        value, nodes = branch_briefly(model, self._integers, (lower, upper), max_nodes, deadline)
        self.work += nodes * self._layout.size
        if nodes > 1:
            self._spare_nodes += (0 if value is None else _MIP_WORK) - nodes
        return None if value is None else value * self._unit

    def costs_and_cuts(self, sample: Sample, plan: Array, deadline: float) -> CostsAndCuts:
        relaxed = self._relaxation.costs_and_cuts(sample, plan, deadline)
        self.work = self._relaxation.work
        return relaxed

    def cheap_cuts(self, sample: Sample, plan: Array) -> ScenarioCuts | None:
        return self._relaxation.cheap_cuts(sample, plan)
