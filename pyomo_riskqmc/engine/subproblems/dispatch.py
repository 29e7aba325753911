"""Solving one batch of LP subproblems, each in the cheapest way that applies.

1. Bunching with the bases that were kept from earlier plans.
2. The LP solver, as long as its new bases keep finding bunches.
3. The simplex kernel, if enough scenarios are left.
4. The LP solver again, for what the kernel left: infeasible, unbounded or troublesome LPs.

`solver_choice` estimates which way pays. The kernel is taken once the LP solver would need about 40
ms, and ten times the kernel's cold start, or if costs span more than seven powers of ten. It takes
up to 5000 rows, and is dropped if its pivots cost more than it saves. Each of its LPs starts from
its last basis, or else from that of the dual pool's best vertex, or else from that of the LP
before.

A small recourse problem has few optimal bases. A gap run finds them once, on the start of its first
sample, and hands the same frozen set to every task.
"""

import math

import numpy as np

from ..._checks import Array, Indices
from ...backend import check_deadline
from ..form.first_stage import FeasibilityCut
from .batch import Batch
from .feasibility import Violation, crossed_bounds_cuts, feasibility_cut, screen, solve_scenario
from .layout import Duals
from .solver_choice import SolverChoice

_MAX_WASTED_MICROSECONDS = 2000  # After so long without a bunch, we expect no more of them.
_FIRST_KERNEL_CALL = 32  # Scenarios. Their bases join the pool, and give the others warm starts.
_KERNEL_CALL_GROWTH = 3  # Few calls, each of which starts from what the last one learned.


class Dispatch:
    """Solves one batch.

    Args:
        bases: For each scenario the basis to start from, or None. It is updated in place. The
            kernel's bases are `bytes`, and the LP solver's are its own objects.

    Attributes:
        lp_count: How many LPs it has solved.
        forgave_round_off: Whether some scenario was feasible only thanks to `Batch.round_off`.
    """

    def __init__(self, solvers: SolverChoice, batch: Batch, bases: np.ndarray) -> None:
        self._solvers = solvers
        self._batch = batch
        self._bases = bases
        self._costs = np.full(len(batch.table), np.inf)
        self._feasibility_cuts = crossed_bounds_cuts(batch)
        self._duals: list[Duals] = []
        self._dual_count = 0
        self._dual_of = np.full(len(batch.table), -1)  # Each scenario's row in the joined duals.
        self._unshared: dict[int, Array] = {}  # The multipliers that serve one scenario each.
        self._not_yet_pooled: list[int] = []
        self.lp_count = 0
        self.forgave_round_off = False

    def run(self, deadline: float, max_cuts: float) -> list[FeasibilityCut]:
        """Solve every scenario, or stop at that many feasibility cuts. Returns those cuts."""
        solvers = self._solvers
        pending: Indices = np.flatnonzero(~self._batch.crossed)
        solvers.count_scenarios(len(pending))
        if solvers.bunching and not solvers.kernel_pays(expected_lps=0):
            for duals, bunch, others in solvers.bunching.try_kept_bases(self._batch, pending):
                self._assign(duals, bunch)
                pending = others
        wasted = 0 if solvers.bunching else math.inf  # Microseconds since the last bunch.
        kernel_was_tried = False
        while len(pending) and len(self._feasibility_cuts) < max_cuts:
            expected_lps = len(pending) if wasted >= _MAX_WASTED_MICROSECONDS else 0
            if not kernel_was_tried and solvers.kernel_pays(expected_lps):
                kernel_was_tried = True
                if solvers.kernel_is_in_time(deadline):
                    pending = self._solve_with_kernel(pending, deadline)
                continue
            spent = solvers.spent
            others = pending[1:]
            pending = self._solve_one(int(pending[0]), others, deadline)
            found_bunch = len(others) - len(pending) > 1
            wasted = 0 if found_bunch else wasted + solvers.spent - spent
        return self._feasibility_cuts

    def _assign(self, duals: Duals, scenarios: Indices) -> None:
        """Record one optimal dual solution for all these scenarios, or one for each."""
        offsets = np.arange(len(duals)) if len(duals) > 1 else 0
        self._dual_of[scenarios] = self._dual_count + offsets
        self._duals.append(duals)
        self._dual_count += len(duals)

    def _solve_with_kernel(self, pending: Indices, deadline: float) -> Indices:
        """Returns the scenarios that the kernel leaves unsolved."""
        solvers = self._solvers
        batch = self._batch
        largest = solvers.largest_kernel_call
        first = 2 if batch.layout.is_long else _FIRST_KERNEL_CALL  # HiGHS may suit long LPs better.
        size = first if self._bases[pending[0]] is None else largest
        unsolved = []
        while len(pending) and solvers.kernel_pays(len(pending)):
            check_deadline(deadline)
            tried, pending = np.split(pending, [min(size, largest)])
            starts = self._bases[tried]
            if solvers.pool and not isinstance(starts[0], bytes):
                starts = solvers.pool.bases[solvers.pool.best(batch.plan, batch.features[tried])]
            solved = solvers.kernel.solve(batch, tried, starts)
            solvers.count_kernel_call(len(tried), solved.failures, solved.pivots)
            self.lp_count += len(tried)
            size *= _KERNEL_CALL_GROWTH
            unsolved.append(np.setdiff1d(tried, solved.scenarios, assume_unique=True))
            if len(solved.scenarios):
                duals = batch.duals(solved.costs, solved.multipliers, solved.scenarios)
                self._assign(duals, solved.scenarios)
                self._costs[solved.scenarios] = solved.costs
                self._bases[solved.scenarios] = solved.bases
                if solvers.pool is not None:
                    solvers.pool.add(duals, solved.bases)
        return np.concatenate([*unsolved, pending])

    def _solve_one(self, scenario: int, others: Indices, deadline: float) -> Indices:
        """Solve a scenario with the LP solver. Returns the others that this does not settle."""
        check_deadline(deadline)
        solvers = self._solvers
        batch = self._batch
        lp = solvers.lp
        basis = None if isinstance(self._bases[scenario], bytes) else self._bases[scenario]
        cost, violation = solve_scenario(lp, batch, scenario, deadline, basis)
        self._costs[scenario] = cost
        self.lp_count += 1
        solvers.spend(solvers.lp_cost)
        if violation and cost == np.inf:
            return self._cut_off(violation, scenario, others)
        self.forgave_round_off |= violation is not None
        if cost == -np.inf:
            return others
        self._bases[scenario] = lp.model.basis() if lp.model.supports_basis else None
        self._not_yet_pooled.append(scenario)
        bunching = solvers.bunching if lp.model.supports_basis and not violation else None
        if not bunching or not bunching.is_worth_trying(len(others)):
            self._unshared[scenario] = lp.multipliers()
            return others
        duals = batch.duals(self._costs[[scenario]], lp.multipliers(), [scenario])
        solvers.spend(bunching.trial_cost(len(others)))
        bunch, others = bunching.try_new_basis(lp.model, batch, scenario, duals, others)
        self._assign(duals, np.append(bunch, scenario))
        return others

    def _cut_off(self, violation: Violation, scenario: int, others: Indices) -> Indices:
        """Make a feasibility cut. Returns the others that it does not prove infeasible."""
        rows = self._batch.layout.form.recourse_rows
        if not len(rows.recourse_matrix.entry):  # With a certain W, the certificate serves all.
            infeasible, scenario = screen(violation, self._batch, np.append(scenario, others))
            others = np.setdiff1d(others, infeasible, assume_unique=True)
        self._feasibility_cuts.append(feasibility_cut(violation, self._batch, scenario))
        return others

    def costs_and_gradients(self) -> tuple[Array, Array]:
        """The results for the whole batch. The LP solver's new duals join the pool."""
        costs = self._costs
        gradients = np.zeros((len(costs), len(self._batch.plan)))
        if self._unshared:
            alone = np.array(list(self._unshared))
            multipliers = np.concatenate(list(self._unshared.values()))
            self._assign(self._batch.duals(costs[alone], multipliers, alone), alone)
        if not self._duals:
            return costs, gradients
        duals = Duals.joined(self._duals)
        solved = slice(None) if self._dual_of.min() >= 0 else np.flatnonzero(self._dual_of >= 0)
        values, gradients[solved] = self._batch.cuts(duals, self._dual_of[solved], solved)
        # A bunched scenario had no LP, so its cost is the value of its cut.
        costs[solved] = np.where(costs[solved] < np.inf, costs[solved], values)
        new = self._not_yet_pooled
        if self._solvers.pool is not None and new:
            self._solvers.pool.add(duals[self._dual_of[new]], self._bases[new])
        return costs, gradients
