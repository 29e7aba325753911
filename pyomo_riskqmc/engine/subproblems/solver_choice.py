"""The ways to solve LP subproblems, and the rule for when the simplex kernel takes over.

Costs are microseconds that we estimate from sizes. A clock would make seeded results vary.
"""

import time
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from ..form.sample import Sample
from .bunching import Bunching, KnownBasis
from .dual_pool import DualPool
from .layout import Layout
from .scenario_lp import ScenarioLP

if TYPE_CHECKING:
    from .kernel_lp import KernelLP
    from .kernel_qp import KernelQP

_KERNEL_LOADING_COST = 40_000  # A smaller job is over before numba has loaded.
_KERNEL_START_COST = 0.01  # The kernel's first LP costs this times the square of its rows.
_TRIAL_SHARE = 0.1  # The kernel may prove slower, so its first LP may be this share of the work.
_MAX_KERNEL_CALL = 2**20  # Scenarios times their size. The deadline is checked between calls.
_COMPILING_SECONDS = 60  # With less time left, compiling the kernel could use up too much of it.
_MAX_KERNEL_ROWS = 5_000  # HiGHS has the better methods for larger bases.
_PIVOT_COST = 5.0  # In HiGHS, on a long LP.
_KERNEL_PIVOT_COST = 0.003  # In the kernel, for each row.
_FREE_FAILURES = 16  # The kernel is given up after so many, plus `_FAILURE_SHARE` of its LPs.
_FAILURE_SHARE = 0.25  # Each failure is solved twice, so more would eat much of the gain.


class SolverChoice:
    """The LP solver, the kernel and, if scenarios `share` their duals, bunching and a dual pool.

    Attributes:
        lp_cost: The cost of one warm solve in the LP solver.
        spent: What all scenarios so far would have cost without the kernel.
        largest_kernel_call: The most scenarios to give the kernel at a time.
    """

    def __init__(
        self,
        layout: Layout,
        sample: Sample,
        bases: Sequence[KnownBasis],
        share: bool,
        share_of_job: float,
    ) -> None:
        self._layout = layout
        cold_start = _KERNEL_START_COST * layout.height**2
        self._loading_cost = max(share_of_job * _KERNEL_LOADING_COST, cold_start / _TRIAL_SHARE)
        self._entry_sizes = sample.entry_sizes
        self._unit = sample.recourse_cost_unit()
        self.lp_cost = (60 + 0.25 * layout.size) * (1 if layout.form.fixed_recourse else 3)
        self._kernel_cost = 3 + 0.1 * layout.size
        self.largest_kernel_call = max(_MAX_KERNEL_CALL // max(layout.size, 1), 1)
        bunches = share and not layout.is_long
        self.bunching = Bunching(layout, self.lp_cost, bases) if bunches else None
        self.pool = DualPool(layout) if share else None
        self.kernel_is_usable = 0 < layout.height <= _MAX_KERNEL_ROWS
        # HiGHS lets a penalised variable go slightly below 0: beside tiny costs, a large rebate.
        self._needs_kernel = sample.is_ill_scaled()
        if layout.form.recourse.curvature:  # The QP kernel takes no time to load.
            self.kernel_is_usable = layout.suits_dense_solver
            self._needs_kernel = True
        self.spent = self._kernel_gain = 0.0
        self._scenarios = self._kernel_lps = self._kernel_failures = 0

    @cached_property
    def lp(self) -> ScenarioLP:
        return ScenarioLP(self._layout, self._unit)

    @cached_property
    def kernel(self) -> "KernelLP | KernelQP":
        if self._layout.form.recourse.curvature:
            from .kernel_qp import KernelQP

            return KernelQP(self._layout, self._unit)
        from .kernel_lp import KernelLP  # Loads numba, which small jobs do without.

        return KernelLP(self._layout, self._unit, self._entry_sizes)

    def kernel_is_in_time(self, deadline: float) -> bool:
        """Whether the kernel is needed, or can be compiled in time, or is compiled already."""
        if self._needs_kernel or deadline - time.monotonic() > _COMPILING_SECONDS:
            return True
        from .kernel_lp import is_compiled

        return is_compiled()

    def kernel_pays(self, expected_lps: int) -> bool:
        """Whether the kernel should take over, if so many more scenarios each need an LP."""
        return (self.kernel_is_usable and self._needs_kernel) or self.kernel_is_faster(expected_lps)

    def kernel_is_faster(self, expected_lps: int) -> bool:
        without_kernel = self.spent + expected_lps * self.lp_cost
        with_kernel = max(self._loading_cost, self._kernel_cost * self._scenarios)
        return self.kernel_is_usable and without_kernel > with_kernel

    def spend(self, cost: float) -> None:
        self.spent += cost

    def count_scenarios(self, count: int) -> None:
        self._scenarios += count

    def count_kernel_call(self, lps: int, failures: int, pivots: int) -> None:
        self.spend(lps * self.lp_cost)
        self._kernel_lps += lps
        self._kernel_failures += failures
        allowed = _FREE_FAILURES + _FAILURE_SHARE * self._kernel_lps
        # Each of the kernel's pivots looks at every row, and HiGHS's do not.
        self._kernel_gain += lps * (self.lp_cost - self._kernel_cost)
        self._kernel_gain += pivots * (_PIVOT_COST - _KERNEL_PIVOT_COST * self._layout.height)
        is_faster = self._kernel_gain > 0 or self._needs_kernel
        self.kernel_is_usable = self._kernel_failures <= allowed and is_faster
