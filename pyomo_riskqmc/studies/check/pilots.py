"""Small solves that show whether recourse is complete, and what deciding later gains."""

import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ... import tolerances
from ...backend import Backend, SolveOptions, SolveResult, Status
from ...errors import RiskQMCError
from ...modeling.readers import Reader
from ...risk.measure import RiskMeasure
from ...risk.polyhedral import Mean
from ...sampling.points.basic import LatinHypercube, MonteCarlo
from ...sampling.scenarios import Scenarios
from ...sampling.streams import Purpose, Stream
from ...solving.impossible_limits import explain_infeasible
from ...solving.job import Job

# A check is to take seconds, so its samples are small.
_SOLVED = 32  # Scenarios in the pilot problem.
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
        sample = job.source.draw(LatinHypercube(), _SOLVED, Stream(0, Purpose.PILOT, 2))
        return cls(job, sample, _roughly_solved(job.backend, sample))

    def completeness(self) -> tuple[bool | None, str]:
        """Whether the recourse looks complete, and on what evidence. None if there is none.

        The pilot's own plan may steer clear of failures, so plans for single scenarios try too.
        """
        if self.solved.plan is None:
            cause = f"The pilot problem of {_SOLVED} scenarios ended as {self.solved.status}."
            complete = False if self.solved.status is Status.INFEASIBLE else None
            return complete, f"{cause} {self.solved.message}".strip()
        trial = self.job.source.draw(MonteCarlo(), _TRIED, Stream(0, Purpose.PILOT, 3))
        problem = self.job.backend.sampled(trial)
        rows = self.sample.values[:_ONE_SCENARIO_PLANS]
        others = (_roughly_solved(self.job.backend, Scenarios(row[None])).plan for row in rows)
        plans = [self.solved.plan, *(plan for plan in others if plan is not None)]
        deadline = time.monotonic() + _SECONDS
        for tried, plan in enumerate(plans, start=1):
            outcomes = problem.evaluate(plan)
            if failed := int(np.isposinf(outcomes.costs).sum()):
                which = "A plan for one scenario"
                if tried == 1:
                    which = f"The plan for {_SOLVED} scenarios"
                return False, f"{which} fails in {failed} of {_TRIED} others. {outcomes.fault}"
            if tried > 1 and time.monotonic() > deadline:
                break
        return True, f"None of {tried} plans failed in any of {_TRIED} scenarios."

    def if_decided_now(self, reader: Reader) -> "Pilot | None":
        """The pilot of a variant with a larger first stage, if it has an optimum that is worse."""
        with suppress(RiskQMCError):
            job = self.job.variant(reader)
            other = _roughly_solved(job.backend, self.sample)
            lower = other.upper if other.status is Status.LOCALLY_OPTIMAL else other.lower
            slack = tolerances.CHECK_PILOT_GAP * max(abs(lower), 1)
            if other.plan is not None and lower > self.solved.upper + slack:
                return Pilot(job, self.sample, other)
        return None


def doubt_about_limits(job: Job, risk: RiskMeasure) -> str:
    """What a small solve under the limits runs into, or nothing."""
    sample = job.source.draw(LatinHypercube(), _TRIED, Stream(0, Purpose.PILOT, 2))
    deadline = time.monotonic() + _SECONDS
    options = SolveOptions(
        tolerance=tolerances.ROUGH_PLAN_GAP, deadline=deadline, finds_policy=True
    )
    try:
        problem = job.backend.sampled(sample)
        if problem.solve(risk, options, None, job.constraints).status is not Status.INFEASIBLE:
            return ""
        cause = explain_infeasible(job, problem, options)
    except RiskQMCError as error:
        return str(error)
    return f"No plan meets the limits on a pilot of {_TRIED} scenarios. {cause}"


def _roughly_solved(backend: Backend, sample: Scenarios) -> SolveResult:
    deadline = time.monotonic() + _SECONDS
    options = SolveOptions(tolerance=tolerances.CHECK_PILOT_GAP, deadline=deadline)
    return backend.sampled(sample).solve(Mean(), options)
