"""A linear program as the `SubgradientOracle` that stochastic approximation needs."""

import math

import numpy as np

from ..._checks import Array
from ...errors import InputError, SolveError
from ..form.first_stage import FeasibleRegion
from ..form.projection import SparsePolyhedron
from ..form.sample import Sample
from ..lp.model import Box, LPStatus
from .linear_recourse import LinearRecourse


class LinearSubgradients:
    """A continuous program with complete recourse, on these scenarios in this order."""

    def __init__(self, sample: Sample) -> None:
        form = sample.form
        for columns in form.plan, form.recourse:
            if columns.integer.any():
                name = columns.names[columns.integer.argmax()]
                raise InputError(
                    f"Stochastic approximation needs convexity, but {name} is integer."
                )
        self._sample = sample
        self._recourse = LinearRecourse(sample, remember=False)
        first_stage = FeasibleRegion(form).program()
        self._model = form.solver.load(first_stage)
        self._polyhedron = SparsePolyhedron(first_stage, form.solver)

    def cost_and_subgradient(self, scenario: int, plan: Array) -> tuple[float, Array]:
        single = self._sample.part(slice(scenario, scenario + 1))
        solved = self._recourse.costs_and_cuts(single, plan, math.inf)
        if not np.isfinite(solved.costs[0]):
            raise InputError(
                "Stochastic approximation needs a finite cost for every plan, but one has none in "
                f"{single.describe(0)}. Use method='replications'."
            )
        cost = float(solved.costs[0]) + single.certain_cost(plan)
        return cost, solved.cuts.gradients[0] + single.form.plan.cost.base

    def linear_minimum(self, slopes: Array) -> float:
        if not len(slopes):
            return 0.0
        self._model.set_costs(np.arange(len(slopes)), slopes)
        status = self._model.solve_decisively()
        if status is LPStatus.INFEASIBLE:
            raise SolveError("The first stage has no solution.")
        return self._model.objective_value() if status is LPStatus.OPTIMAL else -math.inf

    def bounding_box(self) -> Box:
        names = self._sample.form.plan.names
        axes = np.eye(len(names))
        lower = np.array([self.linear_minimum(axis) for axis in axes])
        upper = np.array([-self.linear_minimum(-axis) for axis in axes])
        unbounded = np.isinf(upper - lower)
        if unbounded.any():
            name = names[unbounded.argmax()]
            raise InputError(f"Stochastic approximation needs bounded plans, but {name} is not.")
        return lower, upper

    def project(self, point: Array) -> Array:
        return self._polyhedron.nearest(point)
