"""Bunching: one optimal basis is tested on many scenarios at once, and solves all that it fits.

With fixed recourse, a basis stays dual feasible in every scenario. Where it is primal feasible too
it is optimal. We write that test as linear in the plan as well, so that a basis serves later plans,
and we stop testing new bases while that does not pay. Costs are as in `solver_choice`.

References: the method is Wets's. See Birge and Louveaux, "Introduction to Stochastic Programming".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices
from ..lp.model import LPModel
from .batch import Batch
from .layout import Duals, Layout

_MAX_NUMBERS = 2**22  # The memory for working out one test, and for all the kept ones.
_MAX_KEPT = 128  # A problem with more optimal bases is better left to the kernel.
_FREE_FAILURES = 3  # Each further basis that fits too few doubles the wait until the next trial.
_MAX_FAILURES = 14  # This limits the wait to about 2000 LPs.
_MAX_PLAN_RATIO = 1e4  # A test from a plan this many times larger has lost too many digits.


@dataclass(frozen=True)
class KnownBasis:
    """A basis that is optimal where ``feature_slopes @ features + plan_slopes @ plan >= lower``."""

    feature_slopes: Array
    plan_slopes: Array
    lower: Array
    duals: Duals
    found_at: Array  # The plan.

    def split(self, batch: Batch, scenarios: Indices) -> tuple[Indices, Indices]:
        """The scenarios that it fits, which are its *bunch*, and the others."""
        lower = self.lower - self.plan_slopes @ batch.plan
        fits = (self.feature_slopes @ batch.features.take(scenarios, 0).T >= lower[:, None]).all(0)
        bunch = scenarios[fits]
        return bunch, scenarios[~fits] if len(bunch) else scenarios


class Bunching:
    """The kept `bases`, and the record of how well new ones have paid."""

    def __init__(self, layout: Layout, lp_cost: float, bases: Sequence[KnownBasis]) -> None:
        self._layout = layout
        self._lp_cost = lp_cost
        self._parameters = layout.feature_count + len(layout.form.plan)
        self.bases = list(bases)
        self._hits = [0.0] * len(bases)  # The scenarios that each has fitted, halved every batch.
        self._failures = self._wait = 0

    def try_kept_bases(
        self, batch: Batch, pending: Indices
    ) -> Iterator[tuple[Duals, Indices, Indices]]:
        """For each kept basis that fits: its duals, its bunch, and the scenarios still left."""
        if not self.bases:
            return
        sizes = np.abs([basis.found_at for basis in self.bases])
        usable = np.flatnonzero((sizes <= _MAX_PLAN_RATIO * (1 + np.abs(batch.plan))).all(axis=1))
        order = sorted(usable.tolist(), key=self._hits.__getitem__, reverse=True)[:_MAX_KEPT]
        self.bases = [self.bases[at] for at in order]
        self._hits = [self._hits[at] / 2 for at in order]
        # Tests may cost a quarter of what the LPs would, plus whatever they save.
        budget = len(pending) * self._lp_cost / 4
        for at, basis in enumerate(self.bases):
            budget -= self._test_cost(len(pending))
            if not len(pending) or budget < 0:
                return
            bunch, pending = basis.split(batch, pending)
            budget += len(bunch) * self._lp_cost
            self._hits[at] += len(bunch)
            if len(bunch):
                yield basis.duals, bunch, pending

    def _test_cost(self, scenarios: int) -> float:
        """Estimated microseconds to test a kept basis on this many scenarios."""
        return 8 + scenarios * self._layout.height * (self._layout.feature_count + 20) * 1e-4

    def trial_cost(self, scenarios: int) -> float:
        """Estimated microseconds to test a new basis on this many scenarios."""
        setting_up = 100 + self._parameters * (3 + 0.05 * self._layout.height)
        return setting_up + self._test_cost(scenarios)

    def is_worth_trying(self, scenarios: int) -> bool:
        """Whether to try the basis just found on so many scenarios. Each call shortens the wait."""
        too_large = self._parameters * self._layout.size > _MAX_NUMBERS
        if too_large or scenarios * self._lp_cost < 2 * self.trial_cost(scenarios):
            return False
        self._wait -= 1
        return self._wait < 0

    def try_new_basis(
        self, model: LPModel, batch: Batch, solved: int, duals: Duals, pending: Indices
    ) -> tuple[Indices, Indices]:
        """Keep the model's basis, optimal for scenario `solved`. Returns its `split`."""
        slopes, slack = self._primal_slacks(model, batch, solved)
        parameters = np.concatenate([batch.features[solved], batch.plan])
        # Digits that huge numbers cost here must not let the basis pass where numbers are small.
        error = tolerances.BUNCHING_ROUND_OFF * (np.abs(slopes) @ np.abs(parameters) + slack)
        lower = slopes @ parameters - slack - tolerances.STRICT_FEASIBILITY + error
        count = self._layout.feature_count
        basis = KnownBasis(slopes[:, :count].copy(), slopes[:, count:], lower, duals, batch.plan)
        bunch, others = basis.split(batch, pending)
        if slopes.size * _MAX_KEPT <= _MAX_NUMBERS and len(self.bases) < 2 * _MAX_KEPT:
            self.bases.append(basis)
            self._hits.append(len(bunch) + 1)
        self._wait = 0
        if len(bunch) * self._lp_cost >= self.trial_cost(len(pending)) / 2:
            self._failures = max(self._failures - 2, 0)
        else:
            self._failures = min(self._failures + 1, _MAX_FAILURES)
            if self._failures > _FREE_FAILURES:
                self._wait = 2 ** (self._failures - _FREE_FAILURES)
        return bunch, others

    def _primal_slacks(self, model: LPModel, batch: Batch, solved: int) -> tuple[Array, Array]:
        """The basic variables' distances from their bounds: their slopes, and their values now."""
        layout = self._layout
        # Leave out the model's spare column, which precedes the rows, and its spare row.
        basic = model.basic_variables()
        is_real = (basic != layout.width) & (basic != layout.size + 1)
        positions = np.where(basic > layout.width, basic - 1, basic)[is_real]
        z = np.concatenate([model.values()[:-1], model.row_activities()[:-1]])
        duals = np.concatenate([model.reduced_costs()[:-1], model.row_duals()[:-1]])

        # The nonbasic variables move with their bounds, and the basic ones make up for that.
        lower, upper = batch.bounds(solved)
        is_fixed = upper - lower < tolerances.EQUAL_BOUNDS
        at_upper = np.where(is_fixed, duals < 0, upper - z < z - lower)
        lower_slopes, upper_slopes = layout.bound_slopes
        nonbasic = np.where(at_upper[:, None], upper_slopes, lower_slopes)
        nonbasic[positions] = 0
        right_hand_sides = np.vstack([-(layout.system @ nonbasic), np.zeros(self._parameters)])
        moves = model.basis_solve(right_hand_sides)[is_real]

        slack = np.concatenate([(z - lower)[positions], (upper - z)[positions]])
        slopes = np.concatenate([moves - lower_slopes[positions], upper_slopes[positions] - moves])
        can_bind = np.isfinite(slack) & slopes.any(axis=1)
        return slopes[can_bind], slack[can_bind]
