"""A plan as `evaluate` and `gap` take it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError, shown
from ..risk.measure import RiskMeasure
from ..sampling.points.basic import Sobol
from ..sampling.sampler import Sampler
from ..sampling.sizes import power_of_two_above
from .job import (
    DEFAULT_SIZE,
)
from .limits import Limit
from .solution import Solution

Plan = Solution | Mapping[str, float] | str | os.PathLike[str]


@dataclass(frozen=True)
class Candidate:
    """A plan to be scored, with the defaults that it lends."""

    plan: Mapping[str, float] | Path
    risk: RiskMeasure | None = None
    n: int = DEFAULT_SIZE
    sampler: Sampler = field(default_factory=Sobol)
    solver: str = "highs"
    limits: tuple[Limit, ...] = ()

    @classmethod
    def of(cls, plan: Plan) -> "Candidate":
        """A solution lends its risk, size, solver and limits, and its sampler if unbiased."""
        if isinstance(plan, Mapping):
            return cls(plan)
        if isinstance(plan, str | os.PathLike):
            return cls(Path(plan))
        if not isinstance(plan, Solution):
            raise InputError(
                f"The plan must be a Solution, a dict by name or a file, got {shown(plan)}."
            )
        sampler = plan.sampler
        size = plan.n if sampler is None or sampler.uses_n else DEFAULT_SIZE
        if sampler is None or not sampler.unbiased:
            sampler, size = Sobol(), power_of_two_above(size)
        named = tuple(Limit(check.risk, check.bound, check.on) for check in plan.limits)
        limits = vars(plan).get("_limits", named)
        return cls(plan._required_plan(), plan.risk, size, sampler, plan.solver, limits)
