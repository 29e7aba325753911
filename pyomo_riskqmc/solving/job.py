"""The boundary between a user's program and a back end: names, senses, samples and options."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks, tolerances
from .._checks import Array
from .._defaults import DEFAULT_SIZE
from ..backend import Backend, RiskConstraint, SampledProblem, SolverOptions
from ..errors import InputError, listing, short, warn
from ..formats.plan_arrays import PlanArray
from ..formats.plan_names import NamedPlan, matched, quoted, require_fit
from ..formats.plan_tables import PlanTable
from ..modeling.importance_fit import Goal, fitted_importance
from ..modeling.program import Program, reader_of
from ..modeling.readers import Reader
from ..parallel.workers import Workers
from ..policy import Policy
from ..risk.measure import RiskMeasure
from ..sampling.law import Law
from ..sampling.parsing import LENT_EXACT, UNNAMED
from ..sampling.points.padded import Padded
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler, most_scenarios
from ..sampling.scenarios import Scenarios
from ..sampling.sizes import power_of_two_above, power_of_two_below
from ..sampling.source import Source
from ..sampling.streams import Stream
from .solver_options import checked_options
from .stated_limits import Followed, GivenLimits, Limits

FEWEST_IN_TAIL = 10  # With fewer scenarios, a plan fits those few and an interval misleads.

_Values = Mapping[str, float] | PlanTable | PlanArray


@dataclass(frozen=True)
class Job:
    """A program as it stands now, prepared for a back end, which minimises ``sign * objective``.

    Workers are sent its `backend` and its `source` only.
    """

    backend: Backend
    source: Source
    sign: float
    reader: Reader
    solver: str
    solver_options: SolverOptions
    limits: Limits

    @classmethod
    def of(
        cls,
        program: Program,
        solver: str = "highs",
        limits: GivenLimits = None,
        followed: Followed | None = None,
        *,
        options: SolverOptions | None = None,
    ) -> "Job":
        """Prepare the program for a back end. `followed` is for scoring a plan with a policy."""
        reader = reader_of(program)
        stated = Limits(reader.model, limits, followed)
        job = cls._read(reader, solver, checked_options(solver, options), stated)
        return job.following(followed.policy) if followed else job

    @classmethod
    def _read(cls, reader: Reader, solver: str, options: SolverOptions, limits: Limits) -> "Job":
        backend, sign = reader.backend(solver, limits.expressions)
        if options:
            backend = backend.with_options(options)
        backend = backend.with_chances(limits.chances)
        return cls(backend, reader.source, sign, reader, solver, options, limits)

    def variant(self, reader: Reader) -> "Job":
        """The job of the same program with another first stage, for the same solver."""
        return self._read(reader, self.solver, self.solver_options, self.limits)

    def following(self, policy: Policy | None) -> "Job":
        """The job that scores plans under this policy."""
        return replace(self, backend=self.backend.with_policy(policy))

    @cached_property
    def constraints(self) -> list[RiskConstraint]:
        """The limits, as the back end takes them."""
        return self.limits.risk_constraints(self.sign)

    @property
    def limit_rules(self) -> list[str]:
        """The limits in words."""
        positions = range(len(self.constraints))
        return [self.limits.check(at, self.sign, risk=0, met=True).rule for at in positions]

    @property
    def has_chance(self) -> bool:
        return any(self.limits.is_chance)

    def suited(
        self,
        sampler: Sampler,
        n: int | None,
        risk: RiskMeasure,
        plans: Sequence[Array] = (),
        deadline: float = math.inf,
    ) -> Sampler:
        """The sampler for about n scenarios, fitted to this measure and to any plans to score.

        Its pilot runs take at most a third of the time until the caller's `deadline`.
        """
        deadline = (2 * time.monotonic() + deadline) / 3
        if n is not None and isinstance(sampler, Importance | Padded):
            sampler.size(self.source.law, n)  # A bad n is refused before the pilots run.
        if isinstance(sampler, Importance):
            goal = Goal(self.backend, risk, plans, deadline, self.constraints)
            return fitted_importance(sampler, self.source, goal)
        if sampler is LENT_EXACT and self.source.law.outcome_count is None:
            sampler = UNNAMED
        return self.reader.suited(sampler, n, deadline)

    def prepare(self, workers: Workers, scenarios: Scenarios | None = None) -> None:
        """Let the workers build the models that these scenarios need, or that drawing any needs."""
        self.reader.prepare(self.backend, workers, scenarios)

    def sampled(self, scenarios: Scenarios, workers: Workers) -> SampledProblem:
        """The problem on a sample that is solved here, though the workers may build it."""
        self.prepare(workers, scenarios)
        return self.backend.sampled(scenarios)

    @property
    def sense(self) -> str:
        """The model's sense, in Pyomo's words."""
        return "minimize" if self.sign > 0 else "maximize"

    def objective(self, cost: float) -> float:
        """A back end's cost as a value of the model's objective."""
        return float(self.sign * cost) + 0.0  # Adding 0.0 turns -0.0 into 0.0.

    def named(self, plan: Array) -> dict[str, float]:
        """A back end's plan by variable name."""
        return dict(zip(self.backend.plan_names, plan.tolist(), strict=True))

    def vector(self, plan: _Values, risk: RiskMeasure | None = None, sparse: bool = False) -> Array:
        """A plan by name as a back end takes it, checked against the first stage."""
        return self.backend.checked_plan(self.unchecked_vector(plan, risk, sparse))

    def unchecked_vector(self, plan: _Values, risk: RiskMeasure | None, sparse: bool) -> Array:
        """A plan's values in the back end's order. Fixed variables may be left out.

        With `sparse`, so may variables that are 0. mpi-sppy counts thresholds as part of the plan,
        and we drop them: by their names or, in an array, by how many `risk` has.
        """
        names = self.backend.plan_names
        plan = plan.read(names) if isinstance(plan, PlanTable) else plan
        if isinstance(plan, PlanArray):
            plan.warn_if_unsorted(self.reader.plan())
            plan = plan.read(names, risk)
        given = plan if isinstance(plan, NamedPlan) else NamedPlan(plan)
        keys, unknown = matched(given, names)
        values = dict.fromkeys(names, 0.0) if _checks.flag("sparse", sparse) else {}
        values |= self.backend.fixed_values()
        missing = [name for name in names if name not in keys and name not in values]
        require_fit(given, unknown, missing, names, self.sense)
        values = values | {
            name: _checks.number(f"The plan's value of {name}", _bool_as_float(given[key]))
            for name, key in keys.items()
        }
        _warn_of_other_uncertainty(given, self.source.names)
        return np.array([values[name] for name in names], float)


def _warn_of_other_uncertainty(plan: NamedPlan, uncertain: Sequence[str]) -> None:
    if plan.uncertain is None:
        return
    then = set(plan.uncertain)
    now = set(uncertain)
    added = [name for name in uncertain if name not in then]
    dropped = [quoted(name) for name in plan.uncertain if name not in now]
    changes = {"Now uncertain": added, "No longer uncertain": dropped}
    if notes := [f"{change}: {listing(names)}." for change, names in changes.items() if names]:
        warn(f"{plan.title} was made with other uncertain Params. {' '.join(notes)}")


def _bool_as_float(value: Any) -> Any:
    return float(value) if isinstance(value, bool | np.bool_) else value


def scenarios_for(
    reader: Reader, given: Scenarios | None, n: int | None, sampler: Sampler, stream: Stream
) -> Scenarios:
    """The given scenarios in the program's order, or else n new ones, by default 1024."""
    if given is None:
        return reader.draw(DEFAULT_SIZE if n is None else n, sampler, stream)
    scenarios = reader.aligned(given)
    if n not in (None, len(scenarios)):
        raise InputError(f"n is {n}, but {len(scenarios):,} scenarios were given. Leave n out.")
    return scenarios


def scenarios_to_solve(
    reader: Reader, given: Scenarios | None, n: int, sampler: Sampler, seed: int
) -> Scenarios:
    """The sample of `solve` and `extensive_form`.

    Their default for n is a number, and cannot be told from that number passed on purpose. So
    beside given scenarios it counts as left out, whereas any other n must be their count.
    """
    left_out = given is not None and n == DEFAULT_SIZE
    return scenarios_for(reader, given, None if left_out else n, sampler, Stream(seed))


def is_exact(scenarios: Scenarios) -> bool:
    """Whether the scenarios are the law itself."""
    return scenarios.sampler is not None and scenarios.sampler.exact


def size_for_tail(count: int, tail: float) -> int:
    """The least sample size at which a tail of this probability holds `count` scenarios."""
    return math.ceil(count / tail - tolerances.TAIL_SIZE_ROUND_OFF)


def balanced_size(least: float, law: Law) -> int:
    """The first power of 2 that is at least `least`, or the largest that a sample may have."""
    return min(power_of_two_above(math.ceil(least)), power_of_two_below(most_scenarios(law)))


def checked_tolerance(tolerance: float) -> float:
    """A tolerance that floating point can deliver."""
    finest = tolerances.FINEST_GAP
    if not finest <= _checks.number("tolerance", tolerance) < 1:
        raise InputError(f"tolerance must be in [{finest:g}, 1), got {tolerance:g}.")
    return float(tolerance)


def checked_seconds(time_limit: float | None) -> float:
    """A time limit in seconds, which is infinite if none was given."""
    if time_limit is None or time_limit == math.inf:
        return math.inf
    if _checks.number("time_limit", time_limit) < 0:
        raise InputError(f"time_limit must not be negative, got {time_limit:g}.")
    return float(time_limit)


def warn_of_thin_tail(risk: RiskMeasure, scenarios: Scenarios) -> None:
    """Warn if a sample is too small to tell the measure from its worst scenario."""
    tail = risk.tail_probability
    sampled = scenarios.sampler is not None and not scenarios.sampler.exact
    one_scenario = scenarios.weights.min() * (1 + tolerances.TAIL_COUNT_ROUND_OFF)
    if sampled and 0 < tail < 1 and tail <= one_scenario:
        count = len(scenarios)
        enough = size_for_tail(FEWEST_IN_TAIL, tail)
        warn(
            f"{risk} averages the worst {short(100 * tail, 4)}% of outcomes, but among {count:,} "
            f"scenarios that is just the worst one. Use n of at least {enough:,}."
        )
