"""Small solves that show whether recourse is complete, and what deciding later gains."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ... import tolerances
from ...backend import SolveOptions, SolveResult, Status
from ...errors import RiskQMCError
from ...modeling.readers import Reader
from ...risk.polyhedral import Mean
from ...sampling.points.basic import LatinHypercube, MonteCarlo
from ...sampling.scenarios import Scenarios
from ...sampling.streams import Purpose, Stream
from ...solving.impossible_limits import explain_infeasible
from ...solving.job import Job

# A check is to take seconds, so its samples are small.
_SOLVED = 32  # Scenarios in the pilot problem.
_SOLVED_WITH_LIMITS = 128  # A limit may rest on a small part of them.
_TRIED = 256  # Scenarios on which plans are tried.
_ONE_SCENARIO_PLANS = 3  # Further plans that are tried.
_SECONDS = 5  # For each solve, and for trying the plans.


@dataclass(frozen=True)
class Pilot:
    """The risk-neutral problem on a small sample, which is the same in every call."""

    job: Job
    sample: Scenarios
    solved: SolveResult

    @classmethod
    def of(cls, job: Job) -> "Pilot":
        """Draw the sample and solve it."""
        size = _SOLVED_WITH_LIMITS if job.constraints else _SOLVED
        sample = job.source.draw(LatinHypercube(), size, Stream(0, Purpose.PILOT, 2))
        return cls(job, sample, _roughly_solved(job, sample))

    def completeness(self) -> tuple[bool | None, str]:
        """Whether the recourse looks complete, and on what evidence. None if there is none.

        The pilot's plan may steer clear of failures, so we also try plans for single scenarios.
        """
        count = len(self.sample)
        if self.solved.plan is None:
            cause = f"The pilot problem of {count} scenarios ended as {self.solved.status}."
            is_to_blame = self.solved.status is Status.INFEASIBLE and not self.job.constraints
            complete = False if is_to_blame else None
            return complete, f"{cause} {self.solved.message}".strip()
        trial = self.job.source.draw(MonteCarlo(), _TRIED, Stream(0, Purpose.PILOT, 3))
        problem = self.job.backend.sampled(trial)
        rows = self.sample.values[:_ONE_SCENARIO_PLANS]
        others = (_roughly_solved(self.job, Scenarios(row[None])).plan for row in rows)
        plans = [self.solved.plan, *(plan for plan in others if plan is not None)]
        deadline = time.monotonic() + _SECONDS
        for tried, plan in enumerate(plans, start=1):
            outcomes = problem.evaluate(plan)
            if failed := int(np.isposinf(outcomes.costs).sum()):
                which = "A plan for one scenario"
                if tried == 1:
                    which = f"The plan for {count} scenarios"
                return False, f"{which} fails in {failed} of {_TRIED} others. {outcomes.fault}"
            if tried > 1 and time.monotonic() > deadline:
                break
        return True, f"None of {tried} plans failed in any of {_TRIED} scenarios."

    def if_decided_now(self, reader: Reader) -> "Pilot | None":
        """The pilot of a variant with a larger first stage, if its optimum is clearly worse."""
        with suppress(RiskQMCError):
            job = self.job.variant(reader)
            other = _roughly_solved(job, self.sample)
            lower = other.upper if other.status is Status.LOCALLY_OPTIMAL else other.lower
            slack = tolerances.CHECK_PILOT_GAP * max(abs(lower), 1)
            if other.plan is not None and lower > self.solved.upper + slack:
                return Pilot(job, self.sample, other)
        return None


def _roughly_solved(job: Job, sample: Scenarios) -> SolveResult:
    deadline = time.monotonic() + _SECONDS
    options = SolveOptions(tolerance=tolerances.CHECK_PILOT_GAP, deadline=deadline)
    problem = job.backend.sampled(sample)
    solved = problem.solve(Mean(), options, None, job.constraints)
    if job.constraints and solved.status is Status.INFEASIBLE:
        return replace(solved, message=explain_infeasible(job, problem, options))
    return solved
