"""The margin by which `certify` tightens the limits, so that its plan can be proved to meet them.

A plan that is solved at a limit's bound breaks it in truth about half of the time, or more. So a
pilot checks the plan as the certificate will. Where that finds too little room, we tighten the
bound by what is lacking and solve again. The pilot has samples of its own, and so does not weaken
the certificate.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .. import tolerances
from .._checks import Array
from ..backend import OutOfTime, RiskConstraint, SolveResult
from ..solving.job import Job
from .limit_bounds import LimitBounds

# The room between a limit's estimate and its bound, in widths of the pilot's confidence bound. The
# certificate needs one width, and the rest is for noise.
_AIMED_ROOM = 1.9
_ENOUGH_ROOM = 1.6
_MOST_SOLVES = 5  # If those do not settle the margins, the next round has a larger sample.


def with_margin(
    job: Job,
    solve: Callable[[Sequence[RiskConstraint]], SolveResult],
    pilot: Callable[[SolveResult], LimitBounds],
) -> tuple[SolveResult, Array]:
    """The result of a solve under tightened limits, and by how much each was tightened.

    The result's lower bound is still the one for the limits as stated.
    """
    constraints = job.constraints
    stated = np.array([constraint.bound for constraint in constraints])
    solved = solve(constraints)
    lower = solved.lower
    bounds = stated  # Those that `solved` meets.
    trial = None  # The bounds to try next, if they need no new pilot.
    for _ in range(_MOST_SOLVES - 1 if solved.plan is not None else 0):
        in_sample = np.minimum(solved.risks[1:], bounds)
        if trial is None:
            try:
                trial = _tightened(job, bounds, in_sample, pilot(solved))
            except OutOfTime:
                break
            if np.array_equal(trial, bounds):
                break
        pairs = zip(constraints, trial.tolist(), strict=True)
        tighter = solve([replace(constraint, bound=bound) for constraint, bound in pairs])
        if tighter.plan is None:  # No plan is that safe, so go half of the way.
            trial = np.where(trial < bounds, (trial + in_sample) / 2, bounds)
        else:
            solved = tighter
            bounds = trial
            trial = None
    return replace(solved, lower=min(lower, solved.upper)), stated - bounds


def _tightened(job: Job, bounds: Array, in_sample: Array, pilot: LimitBounds) -> Array:
    """The bounds, lowered for each limit in which the pilot finds too little room.

    `in_sample` has the plan's risks on its own sample. They must fall as far as the true risks.
    """
    if not np.isfinite(pilot.upper).all():
        return bounds
    stated = np.array([constraint.bound for constraint in job.constraints])
    round_off = tolerances.SAME_COST * np.array([constraint.unit for constraint in job.constraints])
    widths = pilot.upper - pilot.values
    lacks_room = pilot.values + _ENOUGH_ROOM * widths > stated + round_off
    if not lacks_room.any():
        return bounds
    aims = stated - _AIMED_ROOM * widths
    # A probability is scaled rather than shifted, so that it cannot fall below 0.
    ratios = np.clip(aims / np.maximum(pilot.values, np.finfo(float).tiny), 0, 1)
    lowered = np.where(job.limits.is_chance, in_sample * ratios, in_sample - (pilot.values - aims))
    return np.where(lacks_room, lowered, bounds)
