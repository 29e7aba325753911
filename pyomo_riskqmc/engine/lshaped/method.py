"""The main loop: a multicut L-shaped method with a box trust region, for any convex risk measure.

Our main departures from Linderoth and Wright: The cuts bound a risk and not a mean, as explained
in `optimality_cuts`. Before solving the subproblems, we test the master's candidate against
stored cuts, then against the dual pool. And the lower bound comes from the master without its
trust region, so that it holds for all plans.

References: Van Slyke and Wets, "L-shaped linear programs with applications to optimal control and
stochastic programming"; Birge and Louveaux, "A multicut algorithm for two-stage stochastic linear
programs"; Linderoth and Wright, "Decomposition algorithms for stochastic programming on a
computational grid".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._progress import Progress
from ...backend import SolveOptions, check_deadline
from ...errors import SolveError
from ...risk.measure import RiskMeasure, risk_of
from ..form.first_stage import FeasibleRegion
from ..form.sample import Sample
from ..lp.model import Box
from ..subproblems.oracle import CutOracle, ScenarioCuts
from .master import Candidate, Master, Scaling
from .optimality_cuts import CutAggregator
from .proximal import ProximalMaster, passes_before_proximal
from .stalling import StallDetector
from .stored_cuts import StoredCuts
from .trust_region import FIRST_RADIUS, TrustRegion

# A candidate is rejected if known cuts raise its bound by this share of its predicted gain.
_REJECTING_SHARE = 0.1
_LONGEST_PROXIMAL_STEP = 1e4  # A radius beyond it leaves a quadratic term that is round-off.
_NEGLIGIBLE_GAIN = 0.25  # Of the allowed gap. A smaller predicted gain is not worth a pass.


class Unbounded(Exception):
    """A feasible plan exists, and the risk has no lower limit. The argument says why."""


class Impasse(Exception):
    """Decomposition cannot settle this problem, but the extensive form may."""


@dataclass(frozen=True)
class Point:
    """A plan with feasible recourse, and its true risk."""

    plan: Array
    risk: float


@dataclass
class LShapedMethod:
    """The state of the method on one sampled problem. It treats the plan as continuous.

    `check_bounded` is called whenever the trust region has grown far. It may raise `Unbounded`.

    Attributes:
        starts_in_a_box: Whether to try the box first, unless the plan is very wide.
        incumbent: The best plan so far whose integer variables are integer.
        centre: The centre of the trust region: the best plan of the latest `minimise`.
        lower_bound: No plan's risk is below it.
        reserve_bound: Another such bound, for when time runs out.
    """

    sample: Sample
    risk: RiskMeasure
    oracle: CutOracle
    region: FeasibleRegion
    check_bounded: Callable[[Sample, RiskMeasure, Array, float], None] | None = None
    first_radius: float = FIRST_RADIUS
    starts_in_a_box: bool = True

    def __post_init__(self) -> None:
        width = len(self.sample.form.plan)
        self._trust_region = TrustRegion(self.first_radius)
        self._total_weight = self.risk.total_weight
        self._stored_cuts = StoredCuts(len(self.sample), width)
        self._box_passes = math.inf
        self._stall = StallDetector(width)
        self._passes = 0
        self.master: Master | None = None
        self.incumbent: Point | None = None
        self.centre: Point | None = None
        self.lower_bound = -math.inf
        self.reserve_bound = -math.inf

    def minimise(
        self,
        start: Point,
        options: SolveOptions,
        box: Box | None = None,
        cutoff: float = math.inf,
        max_passes: float = math.inf,
    ) -> None:
        """Close the gap, over all plans or those in a `box`, or show that none beats `cutoff`."""
        self.centre = start
        self._stall.reset()
        last_pass = self._passes + max_passes
        while self._passes < last_pass and not (self._stall.stalled or self._trust_region.is_huge):
            upper = min(self.centre.risk, cutoff)
            allowed_gap = options.allowed_gap(upper)

            # 1. Solve the master problem within the trust region, adding known cuts as they bind.
            candidate = self._next_candidate(self.centre, upper, options, box)
            if candidate is None:
                if self._restart(self.centre, options):
                    continue
                break

            # 2. Stop if the master promises nothing more, even without the trust region.
            predicted_gain = upper - candidate.bound
            if predicted_gain <= allowed_gap:
                lower = self.prove_bound(options, box)
                if options.gap_closed(lower, upper):
                    return
            if predicted_gain <= _NEGLIGIBLE_GAIN * allowed_gap:
                self._trust_region.widen()
            else:
                # 3. Solve the subproblems, and add feasibility or optimality cuts.
                trial = self.solve_subproblems(candidate.plan, options)
                # 4. Move to a better plan, and resize the trust region.
                if trial:
                    self._take_step(self.centre, trial, candidate)

            if self.check_bounded and self._trust_region.has_grown_far():
                sizes = self._trust_region.sizes
                self.check_bounded(self.sample, self.risk, sizes, options.deadline)
        self.prove_bound(options, box)
        if self.master and (self._stall.stalled or self._trust_region.is_huge):
            self.master.forget_basis()  # Another optimal one may have less round-off in its duals.
            self.prove_bound(options, box)

    def solve_subproblems(self, plan: Array, options: SolveOptions) -> Point | None:
        """Make a pass, and add its cuts. Returns None if some scenario is infeasible."""
        sample = self.sample
        solved = self.oracle.costs_and_cuts(sample, plan, options.deadline)
        self._passes += 1
        options.progress(Progress("solve", self._passes, note=f"{len(sample):,} scenarios"))
        if solved.feasibility_cuts:
            self._stall.note_pass(learned=self.region.add(solved.feasibility_cuts) > 0)
            if self.master:
                self.master.add_feasibility_cuts()
            self._log_pass(options)
            return None

        risk = self.certain_risk(plan) + risk_of(self.risk, solved.costs, sample.weights)
        if risk == -math.inf:
            scenario = sample.describe(int(solved.costs.argmin()))
            raise Unbounded(f"The recourse alone is unbounded in {scenario}.")
        point = Point(plan, risk)
        is_integer = not (plan[self.region.integer] % 1).any()
        if is_integer and (not self.incumbent or risk < self.incumbent.risk):
            self.incumbent = point

        improves = self.centre is None or risk < self.centre.risk
        if self.master is None or (improves and not self.master.scaling.suits(plan, risk)):
            self.master = self._new_master(point, solved.cuts)
        self._stored_cuts.add(solved.cuts)
        optimality_cuts = self.master.aggregator.optimality_cuts(solved.cuts)
        added = self.master.add_optimality_cuts(optimality_cuts)
        self._stall.note_pass(learned=added > 0 or improves)
        self._log_pass(options)
        # At the deadline, a wide master's cold LP could take too long to prove any bound. So one is
        # proved in advance, after passes 1, 2, 4, 8 and so on.
        if self.is_proximal and options.deadline < math.inf and self._passes.bit_count() == 1:
            self.reserve_bound = max(self.reserve_bound, self.master.peek_bound(options.deadline))
        return point

    def _log_pass(self, options: SolveOptions) -> None:
        if options.is_logged:
            lower = max(self.lower_bound, self.master.peek_bound() if self.master else -math.inf)
            upper = self.incumbent.risk if self.incumbent else math.inf
            options.log_bounds(f"decomposition, pass {self._passes}", lower, upper)

    def feasible_point(
        self, start: Array, options: SolveOptions, box: Box | None = None, *, integer: bool = False
    ) -> Point | None:
        """Add feasibility cuts until the plan nearest to `start` is feasible, or none is left."""
        plan: Array | None = start
        self._stall.reset()
        while plan is not None:
            if point := self.solve_subproblems(plan, options):
                return point
            if self._stall.stalled:
                raise SolveError(
                    "Round-off leaves it open whether any plan is feasible. Choose units that "
                    "bring the model's numbers closer in size, or use method='extensive'."
                )
            plan = self.region.nearest(start, options.deadline, box, integer=integer)
        return None

    def prove_bound(self, options: SolveOptions, box: Box | None = None) -> float:
        """The master's optimum without the trust region. With no `box`, it bounds all plans."""
        deadline = options.with_grace().deadline
        candidate = self.master.solve(box or self.region.bounds, deadline) if self.master else None
        bound = candidate.bound if candidate else -math.inf
        if self.centre:
            bound = options.checked_bound(bound, self.centre.risk)
        if box is None:
            self.raise_lower_bound(bound)
        return bound

    def raise_lower_bound(self, bound: float) -> None:
        """Take note of a bound on the risk of all plans."""
        self.lower_bound = max(self.lower_bound, bound)

    def _next_candidate(
        self, centre: Point, upper: float, options: SolveOptions, box: Box | None
    ) -> Candidate | None:
        """The master's first solution that known cuts do not reject. None if round-off broke it."""
        assert self.master is not None
        while True:
            candidate = self._solve_master(centre, box or self.region.bounds, options.deadline)
            if candidate is None or candidate.bound == -math.inf:
                return None
            self._stall.note_bound(centre, self._trust_region.radius, candidate.bound)
            gain = upper - candidate.bound
            if gain <= _NEGLIGIBLE_GAIN * options.allowed_gap(upper) or self._stall.stalled:
                break
            check_deadline(options.deadline)
            self.master.drop_idle_cuts()
            acceptable = candidate.bound + _REJECTING_SHARE * gain
            if self.cut_off_by_stored_cuts(candidate.plan, acceptable):
                continue
            if not self.store_cheap_cuts(candidate.plan, self.oracle):
                break
            if not self.cut_off_by_stored_cuts(candidate.plan, acceptable):
                break
        invalid = options.checked_bound(candidate.bound, centre.risk) == -math.inf
        return None if invalid else candidate

    @property
    def is_proximal(self) -> bool:
        """Whether a proximal term has taken the place of the trust region's box."""
        return self._passes >= self._box_passes

    def _solve_master(self, centre: Point, box: Box, deadline: float) -> Candidate | None:
        """Solve it near the centre. Any trouble with the proximal term ends that for good."""
        assert self.master is not None
        radius = self._trust_region.radius
        if self.is_proximal and isinstance(self.master, ProximalMaster):
            is_sound = radius < _LONGEST_PROXIMAL_STEP and not self._stall.is_idle
            if is_sound and (candidate := self.master.solve_near(centre.plan, radius, box)):
                return candidate
            self._box_passes = math.inf
        return self.master.solve(self._trust_region.around(centre.plan, box), deadline)

    def store_cheap_cuts(self, plan: Array, oracle: CutOracle) -> bool:
        """Store the cuts that an oracle gives without solving anything. False if it has none."""
        cuts = oracle.cheap_cuts(self.sample, plan)
        if cuts is not None:
            self._stored_cuts.add(cuts)
        return cuts is not None

    def cut_off_by_stored_cuts(self, plan: Array, acceptable: float) -> bool:
        """If they put the plan's risk above `acceptable`, add them to the master and say so."""
        assert self.master is not None
        aggregator = self.master.aggregator
        cuts = aggregator.optimality_cuts(self._stored_cuts.highest_at(plan))
        risk = self.certain_risk(plan) + aggregator.risk(cuts)
        return bool(risk > acceptable) and self.master.add_optimality_cuts(cuts) > 0

    def known_costs(self, plan: Array) -> Array:
        """What the stored cuts prove that the plan costs at least, in each scenario."""
        return self._stored_cuts.highest_at(plan).values

    def _take_step(self, centre: Point, trial: Point, candidate: Candidate) -> None:
        ratio = (centre.risk - trial.risk) / (centre.risk - candidate.bound)
        if ratio > 0:
            self.centre = trial
        if self.is_proximal:
            self._trust_region.resize_penalty(ratio)
        else:
            self._trust_region.resize(trial.plan - centre.plan, ratio)

    def certain_risk(self, plan: Array) -> float:
        """What the cost that is the same in every scenario adds to the risk."""
        return self._total_weight * self.sample.certain_cost(plan)

    def _new_master(self, point: Point, cuts: ScenarioCuts) -> Master:
        """A master scaled around a point. It starts empty, and the stored cuts refill it."""
        form = self.sample.form
        weight = self._total_weight
        slopes = np.abs(form.plan.cost.base) + self.sample.weights @ np.abs(cuts.gradients)
        level = (point.risk - self.certain_risk(point.plan)) / weight
        scaling = Scaling.around(point.plan, point.risk, level, weight * slopes, self.region)
        self._trust_region.rescale(scaling.ranges, reset=self.master is not None)
        # The old scaling may have made the bounds false.
        self.lower_bound = self.reserve_bound = -math.inf
        aggregator = CutAggregator(self.risk, self.sample.weights, cuts.values, len(slopes))
        self._box_passes = passes_before_proximal(self.region, aggregator, self.starts_in_a_box)
        kind = Master if self._box_passes == math.inf else ProximalMaster
        return kind(self.region, aggregator, scaling)

    def _restart(self, centre: Point, options: SolveOptions) -> bool:
        """Replace a master that round-off has broken. False if that has been tried too often."""
        if not self._stall.allows_restart():
            return False
        self.master = None
        self._trust_region.narrow()
        return self.solve_subproblems(centre.plan, options) is not None
