"""The boundary between a user's program and a back end: names, senses, samples and options."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from ..backend import Backend, RiskConstraint, SampledProblem, SolverOptions
from ..errors import listing, warn
from ..formats.plan_arrays import PlanArray
from ..formats.plan_names import NamedPlan, matched, quoted, require_fit
from ..formats.plan_tables import PlanTable
from ..modeling.importance_fit import Goal, fitted_importance
from ..modeling.program import Program, reader_of
from ..modeling.readers import Reader
from ..parallel.workers import Workers
from ..policy import Policy
from ..risk.measure import RiskMeasure
from ..sampling.parsing import LENT_EXACT, UNNAMED
from ..sampling.points.padded import Padded
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.source import Source
from .solver_options import checked_options
from .stated_limits import Followed, GivenLimits, Limits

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
