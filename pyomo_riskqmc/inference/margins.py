"""The margin by which `certify` tightens the limits, so that its plan can be proved to meet them.

A plan that is solved at the bound breaks it in truth about half of the time, or more. So a pilot
checks the plan as the certificate will, and the bound is lowered by what the pilot finds lacking.
The pilot has samples of its own, and so does not weaken the certificate.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .. import tolerances
from .._checks import Array
from ..backend import OutOfTime, RiskConstraint, SolveResult
from ..solving.job import Job
from .limit_bounds import LimitBounds

# In widths of the pilot's confidence bound. The check needs one, and the rest is for noise.
_AIM = 1.9  # This much room is aimed at,
_ENOUGH = 1.6  # and this much will do.
_MOST_SOLVES = 5


def with_margin(
    job: Job,
    solve: Callable[[Sequence[RiskConstraint]], SolveResult],
    pilot: Callable[[SolveResult], LimitBounds],
) -> tuple[SolveResult, Array]:
    """A result, with the lower bound of the stated limits, and the margin of each."""
    constraints = job.constraints
    is_chance = list(map(job.limits.is_chance, range(len(constraints))))
    stated = np.array([one.bound for one in constraints])
    solved = solve(constraints)
    lower = solved.lower
    round_off = tolerances.SAME_COST * np.array([one.unit for one in constraints])
    bounds = stated
    tried = None
    for _ in range(_MOST_SOLVES - 1 if solved.plan is not None else 0):
        in_sample = np.minimum(solved.risks[1:], bounds)
        if tried is None:
            try:
                found = pilot(solved)
            except OutOfTime:
                break
            if not np.isfinite(found.upper).all():
                break
            widths = found.upper - found.values
            is_short = found.values + _ENOUGH * widths > stated + round_off
            if not is_short.any():
                break
            aims = stated - _AIM * widths
            # A probability goes by ratios, and cannot fall below 0.
            ratios = np.clip(aims / np.maximum(found.values, np.finfo(float).tiny), 0, 1)
            lowered = np.where(is_chance, in_sample * ratios, in_sample - (found.values - aims))
            tried = np.where(is_short, lowered, bounds)
            if np.array_equal(tried, bounds):
                break
        pairs = zip(constraints, tried.tolist(), strict=True)
        tighter = solve([replace(one, bound=bound) for one, bound in pairs])
        if tighter.plan is None:  # No plan is that safe, so go half of the way.
            tried = np.where(tried < bounds, (tried + in_sample) / 2, bounds)
            continue
        solved, bounds, tried = tighter, tried, None
    return replace(solved, lower=min(lower, solved.upper)), stated - bounds
