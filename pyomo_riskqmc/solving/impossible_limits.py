"""Why no plan meets the limits, and the best level that one can reach."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from ..backend import RiskConstraint, SampledProblem, SolveOptions, SolveResult, Status
from ..errors import InputError, short
from ..risk.polyhedral import Mean
from .job import Job

_SECONDS = 10  # For the best level of a chance constraint, which is a hard integer program.
_MOST_TRIED = 8  # So many limits are each minimised subject to the others, by one solve each.
# A chance constraint's big-M values rest on the probability of failure that it allows. So that is
# not dropped, but multiplied by this until the problem is feasible.
_LOOSER = 4


def explain_infeasible(job: Job, problem: SampledProblem, options: SolveOptions) -> str:
    """Why the problem is infeasible: even without limits, or else which limit is out of reach.

    Each limit is minimised alone, and then subject to the others.
    """
    options = replace(options, method="auto", sign=None, finds_policy=False, crew=None)
    unlimited = problem.solve(Mean(), options)
    if unlimited.status is Status.INFEASIBLE:
        return unlimited.message
    constraints = job.constraints
    trials: list[tuple[int, list[RiskConstraint]]] = [(at, []) for at in range(len(constraints))]
    if len(constraints) > 1:
        tried = range(min(len(constraints), _MOST_TRIED))
        trials += [(at, [*constraints[:at], *constraints[at + 1 :]]) for at in tried]
    for at, others in trials:
        with suppress(InputError):  # Looser chance constraints may lack a big-M value.
            best = _best_level(problem, options, constraints[at], others, job.limits.is_chance[at])
            if constraints[at].bound < best.lower < math.inf:
                check = job.limits.check(at, job.sign, best.lower, met=False)
                beside = "beside the other limits " if others else ""
                at_best = "" if best.status is Status.OPTIMAL else "no better than "
                return (
                    f"The limit on {check.subject} is {short(check.bound, 7)}, but {beside}the "
                    f"best that any plan achieves is {at_best}{short(check.value, 7)}."
                )
    return "There are feasible plans, but none that meets all limits. Loosen them."


def _best_level(
    problem: SampledProblem,
    options: SolveOptions,
    constraint: RiskConstraint,
    others: Sequence[RiskConstraint],
    is_chance: bool,
) -> SolveResult:
    """The solve that minimises one constraint's risk, subject to the `others`."""
    options = replace(options, ignores_objective=True)
    if not is_chance:
        alone = replace(constraint, bound=math.inf, price=1.0)
        return problem.solve(Mean(), options, None, [alone, *others])
    options = replace(options, deadline=min(options.deadline, time.monotonic() + _SECONDS))
    allowed = constraint.bound
    while True:
        allowed = min(_LOOSER * allowed, 1.0)
        looser = replace(constraint, bound=allowed, price=1.0)
        best = problem.solve(Mean(), options, None, [looser, *others])
        if best.status is not Status.INFEASIBLE or allowed == 1:
            return best
