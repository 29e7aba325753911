"""A master with a proximal term, for plans of hundreds of variables.

In a box, the master's plan is a corner: it moves every variable by the whole radius, whatever its
slope. In many dimensions such steps gain little. A quadratic penalty on the step moves each by its
slope, as in the proximal bundle method. The cuts are dense, so DAQP solves that problem. It only
proposes plans: every bound still comes from the LP.

References: Ruszczyński, "A regularized decomposition method for minimizing a sum of polyhedral
functions"; Kiwiel, "Proximity control in bundle methods for convex nondifferentiable minimization".
"""

import math
from typing import Any

import daqp
import numpy as np

from ... import tolerances
from ..._checks import Array, Indices
from ..form.first_stage import FeasibleRegion, rounded_and_clipped
from ..lp.matrices import dense
from ..lp.model import Box
from .master import Candidate, Master, Scaling
from .optimality_cuts import CutAggregator

_NARROWEST = 32  # First-stage variables. With fewer, the box and a warm LP are the faster.
_WIDE = 128  # From here on the box is hopeless, even from a good start or with a second level.
_LARGEST = 3000  # First-stage variables and rows. Beyond, dense algebra is too slow.
_BOX_PASSES = 4  # From a start near the optimal vertex, the box needs no more.
_SETTINGS = {"primal_tol": tolerances.STRICT_FEASIBILITY, "eps_prox": -1e-4}


def passes_before_proximal(
    region: FeasibleRegion, aggregator: CutAggregator, box_first: bool
) -> float:
    """After how many passes the proximal term should replace the box. It is inf for never."""
    width = len(region.integer)
    if region.integer.any() or width + len(region.form.first_stage_rows) > _LARGEST:
        return math.inf
    if width >= _WIDE:
        return 0
    if width < _NARROWEST or aggregator.mean_count:
        return math.inf
    return _BOX_PASSES if box_first else 0


class ProximalMaster(Master):
    """A `Master` that can also `solve_near` a centre. For that it keeps its rows dense too."""

    def __init__(self, region: FeasibleRegion, aggregator: CutAggregator, scaling: Scaling) -> None:
        self._matrix = np.empty((0, len(region.integer) + aggregator.column_count))
        self._row_bounds = np.empty((2, 0))
        self._multipliers = np.zeros(len(region.integer))  # Of the bounds on x, and of the rows.
        super().__init__(region, aggregator, scaling)

    def _add_rows(self, rows: Any, lower: Array, upper: Array, idle_solves: float) -> None:
        super()._add_rows(rows, lower, upper, idle_solves)
        padded = np.pad(dense(rows), ((0, 0), (0, self._columns - rows.shape[1])))
        self._matrix = np.vstack([self._matrix, padded])
        self._row_bounds = np.hstack([self._row_bounds, [lower, upper]])
        self._multipliers = np.append(self._multipliers, np.zeros(len(lower)))

    def _droppable(self, idle: Indices) -> Indices:
        # Beside proximal steps, the LP is solved too seldom for its basis to matter.
        return idle if self._multipliers.any() else super()._droppable(idle)

    def _delete_rows(self, rows: Indices) -> None:
        super()._delete_rows(rows)
        self._matrix = np.delete(self._matrix, rows, axis=0)
        self._row_bounds = np.delete(self._row_bounds, rows, axis=1)
        self._multipliers = np.delete(self._multipliers, self._width + rows)

    def solve_near(self, centre: Array, radius: float, box: Box) -> Candidate | None:
        """The best step from the centre, which is about `radius` long at a typical slope.

        The candidate's bound is only what the cuts give at its plan. None is a numerical failure.
        """
        scaling = self.scaling
        width = self._width
        penalty = scaling.typical_slope / radius
        curvature = np.pad(np.full(width, penalty), (0, self._columns - width))
        cost = self._objective.copy()
        cost[:width] -= penalty * (centre - scaling.origin) / scaling.sizes
        lower, upper = np.hstack([scaling.scaled(box), self._row_bounds])
        point, _, flag, details = daqp.solve(
            np.diag(curvature),
            cost,
            self._matrix,
            upper,
            lower,
            dual_start=self._multipliers,
            **_SETTINGS,
        )
        z = np.append(point[:width], self._matrix @ point)
        if flag <= 0 or not np.maximum(lower - z, z - upper).max() <= tolerances.SOLVER_FEASIBILITY:
            return None
        self._multipliers = details["lam"]
        self._note_solution(point, binding=self._multipliers[width:] != 0)
        plan = rounded_and_clipped(scaling.unscaled(point[:width]), box)
        return Candidate(plan, self._offset + scaling.unit * float(self._objective @ point))
