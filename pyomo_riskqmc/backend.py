"""The interface of a back end, which solves sample average approximations (SAA) of a program.

`engine` implements it for linear programs, and `modeling.pyomo_backend` for any Pyomo model.
Everything here minimises: the callers convert from and to the model's own sense.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Protocol, TypeVar

import numpy as np

from . import tolerances
from ._checks import Array
from ._progress import Listener, logger, silent
from .errors import InputError
from .policy import Policy
from .risk.measure import RiskMeasure, risk_of
from .sampling.scenarios import Scenarios

METHODS = ("auto", "extensive", "decomposition")
GRACE_SECONDS = 1.5  # A time limit may be overrun by this, to score a plan and prove a bound.
EARLY_STOP_SHARE = 0.05  # Stopping early makes a replication's gap at most 5% too large.

SolverOptions = Mapping[str, Any]  # A solver's own options, by its own names.
ChanceNames = tuple[tuple[str, ...], ...]  # The constraints of each chance constraint.
_Result = TypeVar("_Result")


class OutOfTime(Exception):
    """A deadline passed. Whoever set it catches this."""


class _Thread(threading.local):
    """A thread that helps with a solve never sees Ctrl-C, so it asks `is_dismissed` instead."""

    is_dismissed: Callable[[], bool] = bool  # Until it is replaced: bool() is False.


THIS_THREAD = _Thread()


def check_deadline(deadline: float) -> None:
    """Raise `OutOfTime` if `time.monotonic` has reached the deadline, or in a dismissed thread."""
    if time.monotonic() >= deadline or THIS_THREAD.is_dismissed():
        raise OutOfTime


class Status(StrEnum):
    """How a solve ended. Its two bounds hold whatever the status."""

    OPTIMAL = "optimal"
    """The bounds meet within the tolerance."""
    LOCALLY_OPTIMAL = "locally_optimal"
    """A local solver converged on a model that is not known to be convex. There is no bound."""
    TIME_LIMIT = "time_limit"
    """Time ran out first."""
    STALLED = "stalled"
    """Round-off kept the bounds further apart than the tolerance."""
    INFEASIBLE = "infeasible"
    """No plan has feasible recourse in every scenario."""
    UNBOUNDED = "unbounded"
    """The objective can be made as good as one likes."""


class Crew(Protocol):
    """The threads or MPI ranks that share one solve."""

    def lead(
        self,
        work: Callable[[Callable[[Any], list[Any]]], _Result],
        tasks: Callable[[Any], Sequence[Callable[[], Any]]],
        *,
        threads: bool,
    ) -> _Result:
        """Run ``work(ask)`` in one process, and return its result in every process.

        ``ask(request)`` runs ``tasks(request)`` and returns their results. The task at a position
        always runs in the same process. Only if `threads`, several may run there at once.
        """


@dataclass(frozen=True)
class SolveOptions:
    """Which method a solve uses, and when it stops. `deadline` is a reading of `time.monotonic`.

    A gap replication only needs to know by how much the optimum beats its candidate plan. It gives
    that plan's `candidate_value`, and the solve may leave a small share of the difference open.

    Attributes:
        mip_gap: The share of the risk that a hard mixed-integer extensive form may leave open.
        warm_start: Whether to solve the start's recourse, so that the solver of an extensive form
            gets a whole solution to begin with.
        sign: Turns a cost into the model's objective, for the log. With None nothing is logged:
            the solve is an auxiliary one, whose bounds are not the user's.
        proves_bounds: False keeps a lower bound that may be false out of the log.
        crew: Who may share the subproblems. The result does not depend on it.
        finds_policy: Whether the plan is to be used, and so needs a policy for limits on recourse.
        ignores_objective: Whether to minimise the priced risk constraints alone.
    """

    method: str = "auto"
    tolerance: float = tolerances.DEFAULT_GAP
    deadline: float = math.inf
    progress: Listener = field(default=silent, compare=False)
    candidate_value: float = -math.inf
    mip_gap: float = 0.0
    warm_start: bool = False
    sign: float | None = None
    proves_bounds: bool = True
    crew: Crew | None = field(default=None, compare=False)
    finds_policy: bool = False
    ignores_objective: bool = False

    def allowed_gap(self, upper: float) -> float:
        """How far below `upper` the lower bound may end."""
        gap = self.tolerance * max(1.0, abs(upper))
        if self.candidate_value > upper > -math.inf:
            return max(gap, EARLY_STOP_SHARE * (self.candidate_value - upper))
        return gap

    def gap_closed(self, lower: float, upper: float) -> bool:
        """Whether the bounds are close enough to stop."""
        return math.isfinite(upper) and upper - lower <= self.allowed_gap(upper)

    def checked_bound(self, lower: float, upper: float) -> float:
        """`lower`, or -inf if a known plan beats it, which shows that round-off made it false."""
        leeway = max(self.tolerance * max(1.0, abs(upper)), tolerances.CROSSED_BOUNDS * abs(upper))
        return lower if lower <= upper + leeway else -math.inf

    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def with_grace(self) -> "SolveOptions":
        """The options of a last step, which may overrun the deadline a little."""
        return replace(self, deadline=self.deadline + GRACE_SECONDS)

    def with_share_of_time(self, share: float) -> "SolveOptions":
        """The options of a step that may take this share of the time that is left."""
        return replace(self, deadline=(1 - share) * time.monotonic() + share * self.deadline)

    def with_relative_gap(self, gap: float, value: float) -> "SolveOptions":
        """The options that also accept a gap of this share of `value`."""
        size = min(abs(value), 1)  # Below 1 the tolerance is an absolute one.
        return replace(self, tolerance=max(self.tolerance, gap * size))

    @property
    def is_logged(self) -> bool:
        return self.sign is not None and logger.isEnabledFor(logging.INFO)

    def log_bounds(self, step: str, lower: float, upper: float) -> None:
        """Log the bounds on the sampled optimum after a step, in the model's own sense."""
        if self.sign is None or not self.is_logged:
            return
        lower = self.checked_bound(lower, upper) if self.proves_bounds else -math.inf
        low, high = sorted(self.sign * bound + 0.0 for bound in (min(lower, upper), upper))
        logger.info("%s: lower bound %.10g, upper bound %.10g", step, low, high)


@dataclass(frozen=True)
class SolveResult:
    """The best plan found, if any. Its risk is at most `upper`, and no plan's is below `lower`.

    Attributes:
        policy: What its recourse must follow to meet the risk constraints, if anything.
        prices: The shadow price of each risk constraint, or NaN. Empty if none is known.
        risks: Under risk constraints, the `Outcomes.risks` of the plan.
        outcomes: The outcomes behind `risks`. The back end may have merged or dropped scenarios.
    """

    status: Status
    plan: Array | None
    upper: float
    lower: float
    method: str
    message: str = ""
    policy: Policy | None = None
    prices: tuple[float, ...] = ()
    risks: tuple[float, ...] = ()
    outcomes: "Outcomes | None" = None

    @classmethod
    def between(
        cls, lower: float, upper: float, plan: Array | None, method: str, options: SolveOptions
    ) -> "SolveResult":
        """The result of a solve that ended with these bounds."""
        lower = options.checked_bound(lower, upper)
        unfinished = Status.TIME_LIMIT if options.expired() else Status.STALLED
        status = Status.OPTIMAL if options.gap_closed(lower, upper) else unfinished
        return cls(status, plan if upper < math.inf else None, upper, min(lower, upper), method)

    @classmethod
    def infeasible(cls, method: str, message: str = "") -> "SolveResult":
        return cls(Status.INFEASIBLE, None, math.inf, math.inf, method, message)

    @classmethod
    def unbounded(cls, method: str, message: str = "") -> "SolveResult":
        return cls(Status.UNBOUNDED, None, -math.inf, -math.inf, method, message)


@dataclass(frozen=True)
class Outcomes:
    """A plan's total cost in each scenario: inf where recourse is infeasible, -inf if unbounded.

    `fault` describes one infeasible scenario, with its values and its constraints.
    `constrained_values` has each scenario's value of every constrained expression. Then comes,
    for every chance constraint, 1 where it fails or is dropped and 0 where it holds.
    """

    costs: Array
    fault: str = ""
    constrained_values: tuple[Array, ...] = ()

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        """The outcomes of several batches of scenarios, one after the other."""
        by_expression = zip(*(part.constrained_values for part in parts), strict=True)
        fault = next((part.fault for part in parts if part.fault), "")
        costs = np.concatenate([part.costs for part in parts])
        return cls(costs, fault, tuple(map(np.concatenate, by_expression)))

    @classmethod
    def mixed(cls, parts: Sequence["Outcomes"], shares: Sequence[float]) -> "Outcomes":
        """The outcomes of a convex combination of a linear program's solutions. No share is 0."""
        tables = [np.array([part.costs, *part.constrained_values]) for part in parts]
        costs, *constrained = sum(map(np.multiply, shares, tables), np.zeros_like(tables[0]))
        return cls(costs, parts[0].fault, tuple(constrained))

    def rows(self, chosen: Any) -> "Outcomes":
        """The outcomes in these scenarios."""
        constrained = tuple(values[chosen] for values in self.constrained_values)
        return Outcomes(self.costs[chosen], self.fault, constrained)

    def of(self, expression: int | None) -> Array:
        """The values of the constrained expression with this index, or with None the costs."""
        return self.costs if expression is None else self.constrained_values[expression]

    def risks(
        self, risk: RiskMeasure, constraints: Sequence["RiskConstraint"], weights: Array
    ) -> tuple[float, ...]:
        """The risk of the costs, and then the value of each constraint."""
        values = [constraint.value(self, weights) for constraint in constraints]
        return risk_of(risk, self.costs, weights), *values

    def infeasible_share(self, weights: Array) -> float:
        """The probability of the scenarios without feasible recourse."""
        return min(float(weights[self.costs == math.inf].sum()), 1.0)


@dataclass(frozen=True)
class RiskConstraint:
    """``risk(expression) <= bound``, for the constrained values with this index or the cost.

    A `price` adds that multiple of its risk to the objective, as in a Lagrangian relaxation. The
    bound may then be inf. A chance constraint is one on the mean of its failures.
    """

    risk: RiskMeasure
    bound: float
    expression: int | None = None
    price: float = 0.0

    @property
    def unit(self) -> float:
        """The least size to which round-off is relative, however small the values are."""
        return abs(self.bound) or 1.0

    def value(self, outcomes: Outcomes, weights: Array) -> float:
        return risk_of(self.risk, outcomes.of(self.expression), weights)

    def slack(self, values: Array, weights: Array, tolerance: float, round_off: float) -> float:
        """`tolerance` of the values' spread, plus `round_off` of their size."""
        finite = np.where(np.isinf(values), 0, values)
        spread = float(weights @ np.abs(finite - weights @ finite))
        size = float(weights @ np.abs(finite))
        return tolerance * spread + round_off * max(size, self.unit)

    def met(self, values: Array, weights: Array, tolerance: float, round_off: float) -> bool:
        """Whether the risk of these values exceeds the bound by no more than the `slack`."""
        slack = self.slack(values, weights, tolerance, round_off)
        return bool(risk_of(self.risk, values, weights) <= self.bound + slack)


def no_duals(integer: str) -> InputError:
    """The error for recourse with this integer variable."""
    return InputError(
        f"Constraints have no dual values, since the recourse variable {integer} is integer. Fix "
        "it or make it continuous, or evaluate again with a changed right-hand side."
    )


class SampledProblem(Protocol):
    """A program on fixed scenarios. It may carry what one call learned into the next."""

    def can_share(self, risk: RiskMeasure, method: str) -> bool:
        """Whether a solve would have work for a `Crew`."""

    def evaluate(self, plan: Array, deadline: float = math.inf) -> Outcomes:
        """Optimise the recourse in every scenario, or raise `OutOfTime` at the deadline.

        This, `decisions` and `duals` follow the back end's policy, if it has one.
        """

    def decisions(self, plan: Array) -> dict[str, Array]:
        """Each recourse variable's optimal value in every scenario, or NaN where it has none."""

    def duals(self, plan: Array) -> dict[str, Array]:
        """By name, the dual value in every scenario of each constraint that holds recourse.

        It is the rate at which that scenario's cost rises with the constraint's bounds. It is NaN
        or 0 where there is no such constraint, and NaN without an optimum. Refuses integers.
        """

    def route(
        self, risk: RiskMeasure, risk_constraints: Sequence[RiskConstraint] = ()
    ) -> tuple[str, str]:
        """The method that ``"auto"`` takes, and why."""

    def solve(
        self,
        risk: RiskMeasure,
        options: SolveOptions,
        start: Array | None = None,
        risk_constraints: Sequence[RiskConstraint] = (),
    ) -> SolveResult:
        """Minimise the risk over all plans that meet the constraints. `start` is a hint."""


class SubgradientOracle(Protocol):
    """A convex program as stochastic approximation sees it: one scenario at a time."""

    def cost_and_subgradient(self, scenario: int, plan: Array) -> tuple[float, Array]:
        """The plan's total cost in one scenario, and a subgradient of that cost."""

    def project(self, point: Array) -> Array:
        """The feasible plan nearest to a point."""

    def linear_minimum(self, slopes: Array) -> float:
        """The least ``slopes @ plan`` over all feasible plans."""

    def bounding_box(self) -> tuple[Array, Array]:
        """The smallest box that holds all feasible plans."""


class Backend(Protocol):
    """A program in a form that can be solved. It pickles, so that workers can have it."""

    @property
    def name(self) -> str:
        """What results call it."""

    @property
    def doubt(self) -> str:
        """Why its solves find local optima only, or nothing if they prove their bounds."""

    @property
    def plan_names(self) -> tuple[str, ...]:
        """The first-stage variables, in the order of a plan's entries."""

    @property
    def certain_constraints(self) -> bool:
        """Whether a plan that is feasible in one scenario is known to be feasible in all."""

    @property
    def smallest_batch(self) -> int:
        """The smallest batch of scenarios that is worth sending to a worker."""

    @property
    def costly(self) -> bool:
        """Whether a scenario takes a millisecond or more to build or to solve, by its kind."""

    def with_options(self, options: SolverOptions) -> "Backend":
        """The same back end, with these options for its solver, which it keeps when pickled.

        They are known to be harmless. It refuses those that the solver itself does not take.
        """

    def with_chances(self, chances: ChanceNames) -> "Backend":
        """The same back end, in which these constraints may fail. It may refuse them."""

    def with_policy(self, policy: Policy | None) -> "Backend":
        """The same back end, whose recourse follows this policy when a plan is scored.

        With None the recourse is the cheapest, and keeps each chance constraint wherever it can.
        """

    def warm_started(self, plan: Array, pilot: Scenarios) -> "Backend":
        """The same back end with whatever a pilot sample teaches about solving near this plan."""

    def content(self) -> bytes:
        """Bytes that are equal in two processes only if both have the same program."""

    def fixed_values(self) -> dict[str, float]:
        """The first-stage variables that have only one possible value."""

    def checked_plan(self, plan: Array) -> Array:
        """The plan without round-off at its bounds. Refuses one that breaks the first stage."""

    def sampled(self, scenarios: Scenarios) -> SampledProblem:
        """The program on these scenarios."""

    def subgradients(self, scenarios: Scenarios) -> SubgradientOracle:
        """The program, one scenario at a time. A back end without subgradients refuses."""
