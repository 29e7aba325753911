"""Continuous recourse as an oracle. A *pass* solves every scenario's LP or QP for one plan."""

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from ... import tolerances
from ..._checks import Array
from ..form.first_stage import FeasibilityCut
from ..form.sample import Sample
from .batch import batches
from .bunching import KnownBasis
from .dispatch import Dispatch
from .layout import Layout
from .oracle import CostsAndCuts, ScenarioCuts, describe_fault
from .solver_choice import SolverChoice

_ENOUGH_FEASIBILITY_CUTS = 32  # The plan has to move anyway, so further cuts are not worth an LP.
_MAX_KEPT_NUMBERS = 2**22  # The memory for remembering a scored plan's cuts and bases.


class LinearRecourse:
    """An `Oracle`, which keeps duals and bases from pass to pass.

    Args:
        bases: Optimal bases to begin with.
        remember: Whether to keep duals and bases. That does not pay if scenarios come singly.
        share_of_job: The part of a solve's subproblems that this oracle gets.
    """

    def __init__(
        self,
        sample: Sample,
        layout: Layout | None = None,
        bases: Sequence[KnownBasis] = (),
        *,
        remember: bool = True,
        share_of_job: float = 1.0,
    ) -> None:
        self.layout = layout or Layout(sample.form)
        share = remember and self.layout.form.shares_bases
        self.solvers = SolverChoice(self.layout, sample, bases, share, share_of_job)
        self.work = 0
        self._starts: WeakKeyDictionary[Sample, np.ndarray] = WeakKeyDictionary()
        self._last_scored: tuple[Sample, ScenarioCuts, np.ndarray] | None = None

    @property
    def known_bases(self) -> tuple[KnownBasis, ...]:
        """The bases that bunching has kept for later plans."""
        return tuple(self.solvers.bunching.bases) if self.solvers.bunching else ()

    def costs(self, sample: Sample, plan: Array, deadline: float = math.inf) -> tuple[Array, str]:
        # A solve often starts at the plan that was just scored, so a small pass is kept for that.
        keep = len(sample) * max(len(plan), self.layout.basis_size) <= _MAX_KEPT_NUMBERS
        cuts = _empty_cuts(sample, plan.copy(), with_gradients=keep)
        bases = np.empty(len(sample), object)
        feasibility_cuts, forgave = self._make_pass(sample, cuts, bases, deadline, given=True)
        reusable = keep and not forgave and not feasibility_cuts
        self._last_scored = (sample, cuts, bases) if reusable else None
        return cuts.values, describe_fault(sample, feasibility_cuts)

    def costs_and_cuts(self, sample: Sample, plan: Array, deadline: float) -> CostsAndCuts:
        if self._last_scored:
            scored_sample, cuts, bases = self._last_scored
            self._last_scored = None
            if scored_sample is sample and np.array_equal(cuts.plan, plan):
                self._starts[sample] = bases
                return CostsAndCuts(cuts.values, cuts)
        cuts = _empty_cuts(sample, plan)
        starts = self._starts.setdefault(sample, np.empty(len(sample), object))
        feasibility_cuts, _ = self._make_pass(sample, cuts, starts, deadline, given=False)
        return CostsAndCuts(cuts.values, cuts, feasibility_cuts)

    def cheap_cuts(self, sample: Sample, plan: Array) -> ScenarioCuts | None:
        """Each scenario's best cut from the dual pool."""
        pool = self.solvers.pool
        if not pool:
            return None
        cuts = _empty_cuts(sample, plan)
        for batch in batches(self.layout, sample, plan):
            best = pool.best(plan, batch.features)
            cuts.values[batch.rows], cuts.gradients[batch.rows] = batch.cuts(pool.duals, best)
        return cuts.add_plan_costs(sample)

    def _make_pass(
        self, sample: Sample, cuts: ScenarioCuts, bases: np.ndarray, deadline: float, *, given: bool
    ) -> tuple[list[FeasibilityCut], bool]:
        """Fill in `cuts`. Returns the feasibility cuts, and whether round-off was forgiven.

        A `given` plan, unlike the master's, is scored in every scenario however many fail.
        """
        round_off = tolerances.GIVEN_PLAN_ROUND_OFF if given else tolerances.COMPUTED_PLAN_ROUND_OFF
        max_cuts = math.inf if given else _ENOUGH_FEASIBILITY_CUTS
        self.work = 0
        feasibility_cuts: list[FeasibilityCut] = []
        forgave = False
        for batch in batches(self.layout, sample, cuts.plan, round_off):
            dispatch = Dispatch(self.solvers, batch, bases[batch.rows])
            feasibility_cuts += dispatch.run(deadline, max_cuts - len(feasibility_cuts))
            cuts.values[batch.rows], gradients = dispatch.costs_and_gradients()
            if len(cuts.gradients):
                cuts.gradients[batch.rows] = gradients
            else:
                bases[batch.rows] = None  # The pass is too large to keep.
            self.work += dispatch.lp_count * self.layout.size
            forgave |= dispatch.forgave_round_off
        cuts.add_plan_costs(sample)
        return feasibility_cuts, forgave


def _empty_cuts(sample: Sample, plan: Array, with_gradients: bool = True) -> ScenarioCuts:
    gradients = np.empty((len(sample) if with_gradients else 0, len(plan)))
    return ScenarioCuts(plan, np.empty(len(sample)), gradients)
