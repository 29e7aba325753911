"""A pass: the recourse problem of every scenario, solved for one plan."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._checks import Array, Indices
from ..errors import SolveError
from . import highs
from .basis_reuse import BasisReuse
from .feasibility import Conflict, FeasibilityCut, crossing_cut, find_conflict, screen
from .layout import Duals, Layout
from .pool import DualPool
from .sample import Sample
from .scenario_lp import Batch, ScenarioLP

_ENOUGH_CUTS = 32
# Round-off in a plan that someone gives, and in one that the search computes, relative to its size.
_GIVEN, _COMPUTED = 2e-7, 1e-10


@dataclass(frozen=True)
class Tangents:
    """Each scenario's cost at `plan`, or a lower bound on it, with a gradient that keeps it one.

    Costs leave out the sample's `certain_cost`. There are no gradients if only the costs were
    asked for. `cuts` are not empty if some scenario is infeasible.
    """

    plan: Array
    costs: Array
    gradients: Array
    cuts: list[FeasibilityCut] = field(default_factory=list)


class Recourse:
    """Solves recourse problems of one form, and remembers their duals from sample to sample.

    `work` measures the latest pass for tangents: its LPs, times their rows and columns.
    """

    def __init__(self, sample: Sample, layout: Layout | None = None) -> None:
        form = sample.form
        self.layout = layout or Layout(form)
        self.lp = ScenarioLP(self.layout, highs.cost_unit(sample.cost_sizes()[len(form.plan) :]))
        shared = form.fixed_recourse and not self.lp.integer
        self.pool = DualPool(self.layout) if shared else None
        self.reuse = BasisReuse(self.layout) if shared else None
        widest = max(len(form.links), len(form.plan), self.layout.feature_count, 1)
        self._batch_size = min(2**15, max(2**22 // widest, 16))
        self.work = 0

    @cached_property
    def elastic(self) -> ScenarioLP:
        """The problem of least violation, built when a scenario first turns out infeasible."""
        return ScenarioLP(self.layout, 1.0, elastic=True)

    def costs(self, sample: Sample, plan: Array, deadline: float = math.inf) -> Tangents:
        """The costs alone, in every scenario, however many are infeasible."""
        result = _blank(sample, plan, rows=0)
        for part, batch in self._batches(sample, plan):
            sweep = _Sweep(self, batch, part.start, result.cuts, _GIVEN)
            sweep.run(self._pool_starts(batch), deadline, most_cuts=math.inf)
            result.costs[part] = sweep.finish()[0]
        return _with_plan_costs(result, sample)

    def tangents(self, sample: Sample, plan: Array, bases: np.ndarray, deadline: float) -> Tangents:
        """Costs and gradients. If the result has cuts, the pass may have stopped early.

        Each scenario's LP starts from its entry in `bases`, and leaves its optimal basis there.
        """
        result, self.work = _blank(sample, plan, rows=len(sample)), 0
        for part, batch in self._batches(sample, plan):
            sweep = _Sweep(self, batch, part.start, result.cuts, _COMPUTED)
            starts = self._pool_starts(batch) if bases[part.start] is None else bases[part]
            sweep.run(starts, deadline, most_cuts=_ENOUGH_CUTS)
            result.costs[part], result.gradients[part], bases[part] = sweep.finish()
        return _with_plan_costs(result, sample)

    def estimate(self, sample: Sample, plan: Array) -> Tangents | None:
        """The best bounds that the pool gives without any LP, if there is a pool."""
        if not self.pool:
            return None
        result = _blank(sample, plan, rows=len(sample))
        for part, batch in self._batches(sample, plan):
            chosen = self.pool.best(plan, batch.features)
            result.costs[part], result.gradients[part] = self.layout.tangents(
                self.pool.duals, chosen, batch.table, plan, batch.features
            )
        return _with_plan_costs(result, sample)

    def _batches(self, sample: Sample, plan: Array) -> Iterator[tuple[slice, Batch]]:
        for start in range(0, len(sample), self._batch_size):
            part = slice(start, start + self._batch_size)
            yield part, Batch.of(self.layout, sample.table[part], plan)

    def _pool_starts(self, batch: Batch) -> np.ndarray | None:
        return self.pool.bases[self.pool.best(batch.plan, batch.features)] if self.pool else None


def _blank(sample: Sample, plan: Array, rows: int) -> Tangents:
    return Tangents(plan, np.empty(len(sample)), np.empty((rows, len(plan))))


def _with_plan_costs(tangents: Tangents, sample: Sample) -> Tangents:
    tangents.costs[:] += sample.random_plan_costs(tangents.plan)
    if len(tangents.gradients):
        tangents.gradients[:, sample.form.plan.cost.at] += sample.random_prices
    return tangents


class _Sweep:
    """The work list of one batch. Each LP settles its own scenario, and often many more."""

    def __init__(
        self,
        recourse: Recourse,
        batch: Batch,
        first: int,
        cuts: list[FeasibilityCut],
        round_off: float,
    ) -> None:
        self._recourse, self._batch, self._first, self._cuts = recourse, batch, first, cuts
        self._round_off = round_off
        self._costs = np.full(len(batch.table), np.inf)
        self._owner = np.full(len(batch.table), -1)
        self._solved: list[int] = []
        self._duals: list[tuple[Array, Array]] = []
        self._bases: list[highs.Basis] = []

    def run(self, starts: np.ndarray | None, deadline: float, most_cuts: float) -> None:
        batch, lp = self._batch, self._recourse.lp
        crossed = batch.crossed()
        if crossed.any():
            self._cuts.append(crossing_cut(batch, int(crossed.argmax()), self._first))
        pending: Indices = np.flatnonzero(~crossed)
        while len(pending) and len(self._cuts) < most_cuts:
            if time.monotonic() >= deadline:
                raise highs.OutOfTime
            # The scenario leaves the list whatever its own basis test would say.
            scenario, pending = int(pending[0]), pending[1:]
            lp.load(batch, scenario)
            if starts is not None and starts[scenario] is not None:
                highs.require(lp.solver.setBasis(starts[scenario]))
            self._recourse.work += lp.height + batch.layout.width
            self._costs[scenario] = cost = lp.solve(deadline)
            if cost == np.inf:
                pending = self._infeasible(scenario, pending)
            elif cost > -np.inf and not lp.integer:
                pending = self._share(scenario, pending)

    def _keep(self, scenario: int) -> None:
        self._owner[scenario] = len(self._solved)
        self._solved.append(scenario)
        self._duals.append(self._recourse.lp.duals())
        self._bases.append(self._recourse.lp.solver.getBasis())

    def _share(self, scenario: int, pending: Indices) -> Indices:
        self._keep(scenario)
        reuse = self._recourse.reuse
        fits = reuse.fits(self._recourse.lp, self._batch, scenario, pending) if reuse else None
        if fits is None:
            return pending
        self._owner[pending[fits]] = self._owner[scenario]
        return pending[~fits]

    def _infeasible(self, scenario: int, pending: Indices) -> Indices:
        conflict = find_conflict(self._recourse.elastic, self._batch, scenario, self._round_off)
        if conflict.size <= conflict.negligible:
            self._forgive(scenario, conflict)
            return pending
        form = self._batch.layout.form
        shared = not len(form.links.on_recourse.entry) and not self._recourse.lp.integer
        tested = np.append(scenario, pending if shared else pending[:0])
        failed, cut = screen(conflict, self._batch, tested, self._first)
        self._cuts.append(cut)
        return np.setdiff1d(pending, failed, assume_unique=True) if shared else pending

    def _forgive(self, scenario: int, conflict: Conflict) -> None:
        """Solve with the rows moved by what round-off in the plan took from them."""
        lp, (lower, upper) = self._recourse.lp, self._batch.bounds(scenario)
        rows = slice(self._batch.layout.width, None)
        lower[rows] -= 1.01 * np.maximum(conflict.violations, 0)
        upper[rows] -= 1.01 * np.minimum(conflict.violations, 0)
        lp.set_bounds(lower, upper)
        lp.solver.clearSolver()
        self._costs[scenario] = cost = lp.solve()
        if cost == np.inf:
            raise SolveError(
                "HiGHS finds a scenario's recourse infeasible, yet its constraints can be met. "
                "The likely cause is numbers too far apart in size: choose other units."
            )
        if cost > -np.inf and not lp.integer:
            self._keep(scenario)

    def finish(self) -> tuple[Array, Array, np.ndarray]:
        """The costs, gradients and bases of the batch. The new duals join the pool."""
        batch, layout, unit = self._batch, self._batch.layout, self._recourse.lp.unit
        gradients = np.zeros((len(self._costs), len(batch.plan)))
        starts = np.empty(len(self._costs), object)
        if not self._solved:
            return self._costs, gradients, starts
        columns, rows = (unit * np.array(side) for side in zip(*self._duals, strict=True))
        exact = self._costs[self._solved]
        duals: Duals = layout.duals(exact, columns, rows, batch.plan, batch.features[self._solved])
        bases = np.fromiter(self._bases, object, len(self._bases))
        owned = slice(None) if self._owner.min() >= 0 else np.flatnonzero(self._owner >= 0)
        self._costs[owned], gradients[owned] = layout.tangents(
            duals, self._owner[owned], batch.table[owned], batch.plan, batch.features[owned]
        )
        self._costs[self._solved] = exact
        starts[owned] = bases[self._owner[owned]]
        if self._recourse.pool is not None:
            self._recourse.pool.add(duals, bases)
        return self._costs, gradients, starts
