"""The integer L-shaped method: branch and cut over binary plans, with integer recourse.

All cuts come from the recourse's LP relaxation. It costs no more than the recourse in any scenario,
so under a monotone measure the master's bound holds for the true risk. As in Angulo, Ahmed and Dey,
a plan gets its MIPs only after its LPs. We search best first, so that it gets them only when no
other plan has a lower bound. Then it is excluded by a no-good cut, which takes the place of Laporte
and Louveaux's optimality cut and also deals with infeasible recourse.

References: Laporte and Louveaux, "The integer L-shaped method for stochastic integer programs with
complete recourse"; Angulo, Ahmed and Dey, "Improving the integer L-shaped method".

The plan with the lowest bound is refined in ever costlier steps: cuts from known duals and from
four conditional mean scenarios, then a pass over the LP relaxations, and then its MIPs, a few at a
time. Under ``method="auto"``, the extensive form takes over after a number of LPs that grows with
the square of the sample size.
"""

import heapq
import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ... import tolerances
from ..._checks import Array, Mask
from ...backend import SolveOptions, check_deadline
from ...risk.measure import risk_of
from ..form.first_stage import FeasibilityCut, FeasibleRegion
from ..form.matrix_form import MatrixForm
from ..form.sample import Sample
from ..lp.model import Box
from ..subproblems.lanes import Lanes
from ..subproblems.linear_recourse import LinearRecourse
from ..subproblems.oracle import Oracle
from .master import Candidate
from .method import Impasse, LShapedMethod, Point

# The duals at a binary plan are degenerate. Those at a point this far toward the centre of the
# cube are among them, and give stronger cuts (Magnanti and Wong, "Accelerating Benders
# decomposition").
_NUDGE = 1e-4
_MEANS = 4  # Conditional mean scenarios: of the cheapest quarter, of the next, and so on.
_STEPS = 32  # A plan's MIPs are solved in about so many steps, with a pause after each.
_MAX_PAUSED = 64  # Later plans get their MIPs without a pause, so that there is an incumbent.


def branching_obstacle(form: MatrixForm) -> str:
    """Why this method does not apply, or nothing. Variables that no scenario sees may be real."""
    plan = form.plan
    lower, upper = FeasibleRegion(form).bounds
    technology = form.recourse_rows.technology
    matters = plan.integer.copy()
    matters[np.concatenate([technology.base.indices, technology.columns, plan.cost.at])] = True
    is_binary = plan.integer & (lower >= 0) & (upper <= 1)
    others = np.flatnonzero(matters & ~is_binary & (lower != upper))
    if not len(others):
        return ""
    integer = form.recourse.names[form.recourse.integer.argmax()]
    return f"the recourse variable {integer} is integer, and {plan.names[others[0]]} is not binary"


@dataclass(order=True)
class _Node:
    """Plans whose risk is at least the bound. Among equal bounds the newest node comes first.

    Attributes:
        plans: A box of them or, for one plan, the rising bounds that its MIPs give.
    """

    bound: float
    age: int
    plans: Box | Iterator[float] = field(compare=False)


class BranchAndCut:
    """The search on one sample. `relaxed` is the L-shaped method on its relaxation, after a pass.

    Attributes:
        incumbent: The best plan that has been scored.
        plan_deadline: When to give up, if there is no incumbent by then.
    """

    def __init__(self, sample: Sample, relaxed: LShapedMethod, oracle: Oracle) -> None:
        self._sample = sample
        self._relaxed = relaxed
        self._oracle = oracle
        self._oracle_of_means = LinearRecourse(relaxed.sample)
        self._bounds = lower, upper = FeasibleRegion(sample.form).bounds
        self._binary: Mask = sample.form.plan.integer & (lower < upper)  # Any others are fixed.
        self._ages = itertools.count(step=-1)
        self._plan_numbers = itertools.count()
        self._open = [self._node(-math.inf, self._bounds)]
        self._closed_bound = math.inf  # The least among the nodes that were pruned.
        self._cheaply_cut: set[bytes] = set()  # The plans at which the oracle gave cheap cuts.
        self._relaxed_costs: dict[bytes, Array] = {}  # At the plans whose LPs have been solved.
        self._nudge = _NUDGE
        self._lp_count = 0
        self._lp_size = len(sample.form.recourse) + len(sample.form.recourse_rows)
        self._least_step = 2 * len(oracle) if isinstance(oracle, Lanes) else 1
        self.incumbent: Point | None = None
        self.plan_deadline = math.inf

    @property
    def upper_bound(self) -> float:
        return self.incumbent.risk if self.incumbent else math.inf

    @property
    def lower_bound(self) -> float:
        least_open = max(self._open[0].bound, self._relaxed.lower_bound) if self._open else math.inf
        return min(least_open, self._closed_bound, self.upper_bound)

    def start_from(self, plan: Array, options: SolveOptions) -> None:
        """Score a plan that meets the first-stage constraints."""
        costs, _ = self._oracle.costs(self._sample, plan, options.deadline)
        self._take(plan, costs, options)

    def search(self, options: SolveOptions, max_lps: float, dive_time: float) -> None:
        """Close the gap, or stop after about so many LPs. With no plan by `dive_time`, go deep."""
        while self._open and self._lp_count < max_lps:
            if options.gap_closed(self.lower_bound, self.upper_bound):
                return
            check_deadline(self._deadline(options))
            dives = self.incumbent is None and time.monotonic() > dive_time
            node = min(self._open, key=lambda node: node.age) if dives else self._open[0]
            if isinstance(node.plans, tuple):
                children = self._refine_box(node.bound, node.plans, options)
            else:
                bound = next(node.plans, math.inf)
                children = [self._node(max(bound, node.bound), node.plans)]
            # The node leaves the queue only now, so that its bound counts if time runs out.
            if dives:
                self._open.remove(node)
                heapq.heapify(self._open)
            else:
                heapq.heappop(self._open)
            for child in children:
                if child.bound == math.inf or options.gap_closed(child.bound, self.upper_bound):
                    self._closed_bound = min(self._closed_bound, child.bound)
                else:
                    heapq.heappush(self._open, child)

    def _deadline(self, options: SolveOptions) -> float:
        """The first plan may overrun the time limit a little."""
        if self.incumbent:
            return options.deadline
        return min(options.with_grace().deadline, self.plan_deadline)

    def _node(self, bound: float, plans: Box | Iterator[float]) -> _Node:
        return _Node(bound, next(self._ages), plans)

    def _refine_box(self, old_bound: float, box: Box, options: SolveOptions) -> list[_Node]:
        """Take the cheapest step that tells more of a box. Returns the nodes that replace it."""
        # 1. Solve the master problem.
        candidate = self._solve_master(box, options)
        if candidate is None:
            return []
        bound = max(candidate.bound, old_bound)
        plan = np.where(self._binary, np.round(candidate.plan), candidate.plan) + 0.0
        fractions = np.abs(candidate.plan - plan)
        acceptable = candidate.bound + options.allowed_gap(candidate.bound)
        is_cut_off = self._relaxed.cut_off_by_stored_cuts(candidate.plan, acceptable)

        # 2. Branch on the most fractional variable.
        if fractions.max(initial=0) > tolerances.STRICT_FEASIBILITY:
            at = int(fractions.argmax())
            return [self._node(bound, _fixed(box, at, side)) for side in (1 - plan[at], plan[at])]

        # 3. Come back later if a known cut rejects the plan, or another node may now be lower.
        again = [self._node(bound, box)]
        next_bounds = [node.bound for node in self._open[1:3]]  # The heap's second lowest is here.
        lowest = max(old_bound, min([self.upper_bound, *next_bounds]))
        if is_cut_off or bound > lowest + options.allowed_gap(bound):
            return again

        # 4. Learn of the plan in ever costlier ways.
        key = plan[self._binary].tobytes()
        if key not in self._cheaply_cut:
            self._store_cheap_cuts(self._nudged(plan), options)
            self._cheaply_cut.add(key)
            self._relaxed.cut_off_by_stored_cuts(plan, acceptable)
        elif key not in self._relaxed_costs:
            if self._solve_relaxations(plan, options):
                self._relaxed_costs[key] = self._relaxed.known_costs(plan)
        else:
            again.append(self._node(bound, self._split_off(plan, options)))
        return again

    def _solve_master(self, box: Box, options: SolveOptions) -> Candidate | None:
        master = self._relaxed.master
        assert master is not None
        candidate = master.solve(box, options.deadline)
        self._lp_count += 1
        if candidate and candidate.bound == -math.inf:
            raise Impasse
        # Cuts are dropped only after progress, so that none can come back for ever.
        if candidate and candidate.bound > self._open[0].bound:
            master.drop_idle_cuts()
        return candidate

    def _nudged(self, plan: Array) -> Array:
        return np.asarray(plan + self._nudge * (0.5 - plan) * self._binary)

    def _store_cheap_cuts(self, plan: Array, options: SolveOptions) -> None:
        """Store the cuts from known duals, and from those of a few conditional mean scenarios.

        Binary plans lie far apart, so the duals from other plans say little by themselves.
        """
        relaxed = self._relaxed
        relaxed.store_cheap_cuts(plan, self._oracle)
        if relaxed.sample.form.shares_bases and len(self._sample) >= 2 * _MEANS:
            by_cost = np.argsort(relaxed.known_costs(plan))
            means = relaxed.sample.averaged(np.array_split(by_cost, _MEANS))
            self._oracle_of_means.costs_and_cuts(means, plan, options.deadline)
            relaxed.store_cheap_cuts(plan, self._oracle_of_means)

    def _solve_relaxations(self, plan: Array, options: SolveOptions) -> bool:
        """Make a pass. False if it must be made again, since the nudge may have made it fail."""
        unlogged = replace(options, sign=None)  # The relaxation's risks are no upper bounds.
        self._lp_count += len(self._sample)
        if self._relaxed.solve_subproblems(self._nudged(plan), unlogged) or not self._nudge:
            return True
        self._nudge = 0.0
        return False

    def _split_off(self, plan: Array, options: SolveOptions) -> Iterator[float]:
        """Take a plan out of all boxes by a no-good cut. Returns the bounds from its MIPs."""
        relaxed = self._relaxed
        assert relaxed.master is not None
        # The rounded plan must meet the first stage, and any real variables must suit it.
        exact = self._solve_master(_fixed(self._bounds, self._binary, plan[self._binary]), options)
        signs = np.where(self._binary, 2 * plan - 1, 0)
        no_good = FeasibilityCut(signs, float(plan[self._binary].sum()) - 1, 0, ())
        if not relaxed.region.add([no_good]):
            raise Impasse  # Only round-off can bring such a plan back.
        relaxed.master.add_feasibility_cuts()
        if exact is None or (self.incumbent and np.array_equal(exact.plan, self.incumbent.plan)):
            return iter(())
        return self._rising_bounds(exact.plan, options)

    def _rising_bounds(self, plan: Array, options: SolveOptions) -> Iterator[float]:
        """Replace the scenarios' bounds by their costs, those that weigh most in the risk first."""
        may_pause = next(self._plan_numbers) < _MAX_PAUSED
        sample = self._sample
        costs = self._relaxed_costs.pop(plan[self._binary].tobytes())
        weights, penalty = self._relaxed.risk.worst_weights(costs, sample.weights)
        bound = self._relaxed.certain_risk(plan) + float(weights @ costs) - penalty
        if may_pause or bound >= self.upper_bound:
            yield bound
        by_weight = np.argsort(-weights, kind="stable")
        for step in np.array_split(by_weight, min(_STEPS, max(len(sample) // self._least_step, 1))):
            mip_costs, _ = self._oracle.costs(sample.part(step), plan, self._deadline(options))
            self._lp_count += self._oracle.work // self._lp_size
            if (mip_costs == math.inf).any():
                return
            bound += float(weights[step] @ (mip_costs - costs[step]))
            costs[step] = mip_costs
            if may_pause or bound >= self.upper_bound:
                yield bound
        self._take(plan, costs, options)

    def _take(self, plan: Array, costs: Array, options: SolveOptions) -> None:
        """Make a plan with these costs the incumbent, if it is better."""
        relaxed = self._relaxed
        risk = relaxed.certain_risk(plan) + risk_of(relaxed.risk, costs, self._sample.weights)
        if risk == -math.inf:
            raise Impasse
        if risk < self.upper_bound:
            self.incumbent = Point(plan, risk)
        options.log_bounds("branch and cut", self.lower_bound, self.upper_bound)


def _fixed(box: Box, at: int | Mask, values: float | Array) -> Box:
    lower, upper = box[0].copy(), box[1].copy()
    lower[at] = upper[at] = values
    return lower, upper
