"""One optimal basis, tried on many scenarios at once.

With a certain recourse matrix and costs, a basis stays dual feasible in every scenario. Where it
is primal feasible too it is optimal, and that test is linear in the scenario's features.
"""

import numpy as np

from .._checks import Array, Indices, Mask
from . import highs
from .layout import Layout
from .scenario_lp import Batch, ScenarioLP

_TOLERANCE = 1e-9
_LARGEST_TEST = 2**22
_FREE_FAILURES = 3


class BasisReuse:
    """Tries bases while that pays, and ever more rarely while it does not.

    The costs below are rough microseconds. They come from sizes and never from a clock, so that
    a seed reproduces a result.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._height = height = len(layout.form.links)
        self._lp_cost = 40 + 0.25 * (height + layout.width)
        self._failures = self._wait = 0

    def _trial_cost(self, candidates: int) -> float:
        features, height = self._layout.feature_count, self._height
        return 120 + features * (3 + 0.05 * height) + candidates * height * (features + 20) * 1e-4

    def fits(self, lp: ScenarioLP, batch: Batch, solved: int, candidates: Indices) -> Mask | None:
        """The candidates for which the basis just found is optimal, or None if it was not tried."""
        cost = self._trial_cost(len(candidates))
        too_large = self._layout.feature_count * (self._height + len(self._layout.moving))
        if len(candidates) * self._lp_cost < 4 * cost or too_large > _LARGEST_TEST:
            return None
        if self._wait:
            self._wait -= 1
            return None
        fits = self._test(lp, batch, solved, candidates)
        paid = np.count_nonzero(fits) * self._lp_cost >= cost
        self._failures = max(self._failures - 2, 0) if paid else min(self._failures + 1, 14)
        if not paid and self._failures > _FREE_FAILURES:
            self._wait = 2 ** (self._failures - _FREE_FAILURES)
        return fits

    def _test(self, lp: ScenarioLP, batch: Batch, solved: int, candidates: Indices) -> Mask:
        layout, solver = self._layout, lp.solver
        code, basic = solver.getBasicVariables()
        highs.require(code)
        own = (basic != layout.width) & (basic != -1 - self._height)  # All but the spare.
        positions = np.where(basic < 0, layout.width - 1 - basic, basic)[own]
        solution = solver.getSolution()
        z = np.array(solution.col_value[:-1] + solution.row_value[:-1])
        duals = np.array(solution.col_dual[:-1] + solution.row_dual[:-1])
        lower, upper = batch.bounds(solved)
        at_upper = np.where(upper - lower < 1e-6, duals < 0, upper - z < z - lower)[layout.moving]
        maps = np.zeros((2, len(z), layout.feature_count))
        maps[:, layout.moving] = _dense(layout.lower_map), _dense(layout.upper_map)
        own_maps = maps[:, positions]
        maps[:, positions] = 0
        nonbasic = np.where(at_upper[:, None], maps[1, layout.moving], maps[0, layout.moving])
        change = self._basis_solve(lp, -(layout.moving_system @ nonbasic))[own]
        change[positions >= layout.width] *= -1  # HiGHS's slacks are minus the rows' activities.
        z, lower, upper = z[positions], lower[positions], upper[positions]
        slack = np.concatenate([z - lower, upper - z]) + _TOLERANCE * (1 + np.abs(np.tile(z, 2)))
        slopes = np.vstack([change - own_maps[0], own_maps[1] - change])
        tested = np.isfinite(slack) & slopes.any(axis=1)
        moved = slopes[tested] @ (batch.features[candidates] - batch.features[solved]).T
        return np.asarray((moved >= -slack[tested, None]).all(axis=0))

    def _basis_solve(self, lp: ScenarioLP, sides: Array) -> Array:
        solutions = np.zeros((self._height + 1, sides.shape[1]))
        for column in np.flatnonzero(sides.any(axis=0)):
            code, solutions[:, column] = lp.solver.getBasisSolve(np.append(sides[:, column], 0))
            highs.require(code)
        return solutions


def _dense(matrix: Array) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
